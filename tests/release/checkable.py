"""Stored orders, transcripts and answers files. Run with a release on the path, this freezes them:

python tests/release/checkable.py FOLDER
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

from corrlot_env import ARMADemand, CountDemand, LotSizing, MVNDemand, Problem, RecordedDemand
from evaluation import evaluate, run_study
from policies import BaseStock, RecedingHorizon, TextPolicy

EXPORT = str(Path(__file__).parents[2] / "examples/data/export.csv")
ORDER = ["order", EXPORT, "--fixed-cost", "50", "--holding-cost", "0.5", "--fill-rate", "0.95", "--jobs", "1", "--json"]
ANSWERS = ["--role", "Item=item", "--keep", "Item=Bolt", "--keep", "Item=Gasket", "--missing", "zero"]
ASKED = "arma/ar1-pos-12"


class Cautious:
    """A user's policy that calls two built-in ones."""

    def __init__(self, problem):
        self.rules = RecedingHorizon(problem), BaseStock(problem)

    def act(self, obs):
        return max(rule.act(obs) for rule in self.rules)


def wrongly_solved():
    """Release 0.3.0 gave each of these too high a reference."""
    minimum = LotSizing(holding_cost=0.1, penalty_cost=5, unit_cost=10, min_order=300)
    set_up = LotSizing(holding_cost=1, penalty_cost=9, fixed_cost=4000)
    late_demand = MVNDemand.from_correlation([0, 0, 0, 100], cv=0.2)
    return {
        "minimum": Problem(ARMADemand([20] * 12, sigma=4), system=minimum),
        "fixed-cost": Problem(CountDemand.poisson([40] * 6), system=set_up),
        "target-no-demand": Problem(late_demand, fixed_cost=100, holding_cost=1, service_level=0.95),
    }


def series():
    rng = np.random.default_rng(0)
    demand = RecordedDemand(rng.poisson(rng.uniform(10, 60, (12, 1)), (12, 20)), history=8)
    return {"sales": Problem(demand, fixed_cost=100, holding_cost=1, penalty_cost=9, information="demand")}


KEPT = ["paper/STA-1", "counts/lumpy-24", "terms/packs", "terms/outages-minimum-lead", "service/level-normal"]
RUNS = {"rhc": "rhc", "adp": "adp", "runs": ["rhc", "static-rs"]}
# By folder: the suite, and the keywords of `run_study`.
STUDIES = {
    "kept-study": (lambda: KEPT, {"policies": RUNS, "keep_orders": True}),
    "series-study": (series, {"policies": ["smoothed", "empirical"], "keep_orders": True}),
    "wrong-study": (wrongly_solved, {"policies": ["adp", "static-rs"], "keep_orders": True}),
    "calling-study": (lambda: "paper/STA-1", {"policies": {"cautious": Cautious}}),
}


def study(name, folder):
    suite, keywords = STUDIES[name]
    return run_study(suite(), folder, episodes=12 if name == "series-study" else 30, jobs=1, **keywords)


def model(prompt):
    return f"I would order {80 + len(prompt) % 40}."


def text_cost(ask, transcript):
    policy = TextPolicy(ask, ASKED, transcript=transcript)
    return evaluate(policy, ASKED, episodes=2, interval="plain", estimator="realised").mean


def orders(*flags):
    command = [sys.executable, "-c", "from evaluation.cli import main; main()", *ORDER, *map(str, flags)]
    listed = json.loads(subprocess.check_output(command))
    return {item: entry["order"] for item, entry in listed["items"].items()}


def freeze(folder):
    expected = {name: study(name, folder / name).rows for name in STUDIES}
    expected["transcript"] = text_cost(model, folder / "transcript.jsonl")
    expected["answers"] = orders(*ANSWERS, "--save-answers", folder / "answers.toml")
    (folder / "checkable.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from release import checkable  # so that a study names `Cautious` as a test imports it

    with warnings.catch_warnings(action="ignore"):
        checkable.freeze(Path(sys.argv[1]).resolve())
