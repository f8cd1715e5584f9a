"""A sample of the figures that the README and the manual quote, computed afresh."""

import csv
import re

import pytest
from support import ROOT

from corrlot_env import list_problems, load_problem
from evaluation import compare
from evaluation.registry.names import build

RESULTS = list(csv.DictReader((ROOT / "docs/results.csv").read_text("utf-8").splitlines()))


def quoted(suite):
    """Each row of the suite's table, by its problem and then by its column."""
    return {row["problem"]: row for row in RESULTS if row["suite"] == suite}


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("paper/LCY1-9", "rhc"),
        ("arma/ar1-pos-12", "static-rs"),
        ("counts/lumpy-24", "rhc"),
        ("zipkin/poisson-p9-L2", "myopic"),
        ("dual-sourcing/d4-h5-b95-L2-c10", "dual-index"),
        ("unknown/demand-steady", "empirical"),
    ],
)
def test_a_row_of_the_results_holds_on_other_episodes(name, policy):
    suite, _, instance = name.partition("/")
    row, problem = quoted(suite)[instance], load_problem(name)
    result = compare({policy: build(policy, problem)}, problem, rel_error=0.005, seed=1)
    assert float(row["reference"]) == pytest.approx(result.reference.mean, rel=1e-4)
    allowed = float(row["half_width"]) + 100 * result.gap_half_width(policy)
    assert float(row[policy]) == pytest.approx(100 * result.gap(policy), abs=allowed)


def test_the_results_have_every_problem():
    suites = {name.partition("/")[0] for name in list_problems()}
    assert {f"{suite}/{name}" for suite in suites for name in quoted(suite) if name != "mean"} == set(list_problems())


def test_the_readme_quotes_the_results():
    readme, rows = (ROOT / "README.md").read_text("utf-8"), quoted("paper")
    for policy in ("rhc", "static-rs"):
        *gaps, mean = (float(row[policy]) for row in rows.values())
        assert re.search(rf"{mean:.2f}%[a-z ,\n]+{max(gaps):.1f}% at worst", readme)
        shown = re.search(rf"(?m)^{policy} .* ([\d.]+)% ±", readme)[1]
        assert float(shown) == pytest.approx(float(rows["LCY1-9"][policy]), abs=0.01)


def test_the_readme_quotes_the_scoreboard():
    line = re.search(r"\| \*\*Score.*", (ROOT / "docs/benchmark.md").read_text("utf-8"))[0]
    scores = sorted(f"{float(score):.2f}" for score in re.findall(r"([\d.]+) ±", line))
    assert re.findall(r"([\d.]+)% \|", (ROOT / "README.md").read_text("utf-8")) == scores
