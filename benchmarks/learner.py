"""Trains `NeuralPolicy` beyond the benchmark, and writes its gaps beside those of `rhc` to docs/neural.csv.

python benchmarks/learner.py FOLDER

It takes about 25 minutes on two cores. The studies are kept in FOLDER, and resume.
"""

import sys
from pathlib import Path

from corrlot_env import list_problems, load_problem
from evaluation import run_study

OUTPUT = Path(__file__).resolve().parents[1] / "docs/neural.csv"
EPISODES = {"arma": 4096, "mmfe": 4096, "zipkin": 256}  # one of Zipkin's is a run of about 1,000 periods
POLICIES = "neural", "rhc"


def problems_of(suite):
    names = list_problems(f"{suite}/")
    return [name for name in names if suite != "zipkin" or 2 <= load_problem(name).lead_time <= 4]


def main(folder):
    lines = ["problem,gap is to,neural %,rhc %,half-width %"]
    for suite, episodes in EPISODES.items():
        study = run_study(problems_of(suite), folder / suite, policies=[*POLICIES], episodes=episodes, progress=True)
        rows = {(row["instance"], row["policy"]): row for row in study.rows}
        for name in problems_of(suite):
            own = [rows[name, policy] for policy in POLICIES]
            figures = *(row["gap"] for row in own), max(row["gap_half_width"] for row in own)
            lines.append(",".join([name, own[0]["reference_kind"], *(f"{100 * figure:z.2f}" for figure in figures)]))
    OUTPUT.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
