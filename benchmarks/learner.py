"""Trains `NeuralPolicy` beyond the benchmark, and prints its gaps beside those of `rhc`. It takes about 20 minutes.

python benchmarks/learner.py FOLDER [arma] [mmfe] [zipkin]
"""

import sys
from pathlib import Path

from corrlot_env import list_problems, load_problem
from evaluation import run_study

EPISODES = {"arma": 4096, "mmfe": 4096, "zipkin": 256}  # one of Zipkin's is a run of about 1,000 periods


def main(folder, suites):
    for suite in suites or EPISODES:
        names = [
            name for name in list_problems(f"{suite}/") if suite != "zipkin" or 2 <= load_problem(name).lead_time <= 4
        ]
        study = run_study(names, folder / suite, policies=["neural", "rhc"], episodes=EPISODES[suite], progress=True)
        for neural, rhc in zip(*([row for row in study.rows if row["policy"] == name] for name in ("neural", "rhc"))):
            gaps = (f"{100 * row['gap']:.2f} ± {100 * row['gap_half_width']:.2f}" for row in (neural, rhc))
            print(neural["instance"], *gaps, sep=" | ")


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= EPISODES.keys():
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
