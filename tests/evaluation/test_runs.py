"""Kept costs, lists of training runs, and the tables that compare methods."""

import numpy as np
import pytest
from scipy import stats
from support import certain, corrlot_json, problem_of

from corrlot_env import MVNDemand
from evaluation import compare, evaluate, run_study
from policies import BaseStock, RecedingHorizon

KNOWN = problem_of(certain([10, 10]), fixed_cost=0)


def test_the_tail_of_kept_costs_has_its_closed_form():
    problem = problem_of(MVNDemand.from_correlation([50], sd=5), fixed_cost=0)  # ordering 100 costs N(50, 25)
    result = compare({"a": BaseStock(problem, 100)}, problem, episodes=40_000, keep_costs=True)
    np.testing.assert_allclose(result["a"].costs, 100 - problem.demand.sample(40_000, seed=0)[:, 0])
    z = stats.norm.ppf(0.95)
    assert (result["a"].quantile(), result["a"].tail_mean()) == pytest.approx(
        (50 + 5 * z, 50 + 100 * stats.norm.pdf(z)), abs=0.15
    )
    assert "95% quantile" in str(result)
    with pytest.raises(ValueError, match="keep_costs=True"):
        evaluate(BaseStock(problem), problem, episodes=5).quantile()


def test_a_list_of_runs_is_one_row_with_students_interval():
    costs, runs = [2, 6, 16], [BaseStock(KNOWN, level) for level in (11, 13, 18)]
    result = compare({"runs": runs, "one": BaseStock(KNOWN, 12)}, KNOWN, episodes=3)
    interval = stats.t.interval(0.98, 2, np.mean(costs), stats.sem(costs))
    assert (
        list(result) == ["runs", "one"]
        and result["runs"].interval == pytest.approx(interval)
        and result["runs"].runs == 3
    )
    assert result.difference("runs", "one").interval == pytest.approx(np.subtract(interval, 4)) and "(3 runs)" in str(
        result
    )


def test_the_command_takes_lists(tmp_path):
    (tmp_path / "m.py").write_text("a = lambda obs: 9\nb = lambda obs: 12\nboth = [a, b]")
    specs = "mine=m.py:a,m.py:b", "m.py:both", "m.py:a", "m.py:b"
    rows = corrlot_json("compare", *(f"--policy={s}" for s in specs), "--episodes", 9, "--keep-costs", cwd=tmp_path)[
        "policies"
    ]
    assert rows["mine"] == rows["both"] and rows["mine"]["mean"] == pytest.approx(
        (rows["a"]["mean"] + rows["b"]["mean"]) / 2
    )
    assert rows["mine"]["tail_mean"] >= rows["mine"]["quantile"]


@pytest.mark.slow
def test_the_report_compares_methods_over_the_suite(tmp_path):
    policies = {"rhc": "rhc", "sdp": "sdp", "levels": [lambda problem, s=s: BaseStock(problem, s) for s in (20, 30)]}
    study = run_study("paper/LCY1", tmp_path, policies=policies, episodes=2000, jobs=1)
    gaps = {name: np.array([100 * row["gap"] for row in study.rows if row["policy"] == name]) for name in policies}
    means, profile, differences = (
        (tmp_path / f"tables/{n}.tex").read_text() for n in ("means", "profile", "differences")
    )
    assert f"rhc & 10 & 1 & {gaps['rhc'].mean():.2f} $\\pm$" in means and "levels & 10 & 2 &" in means
    assert f"& {np.mean(gaps['rhc'] <= 2):.0%} &".replace("%", "\\%") in profile
    assert (
        f"sdp & {np.mean(gaps['sdp'] - gaps['rhc']):.2f} $\\pm$" in differences
        and (tmp_path / "figures/profile.pdf").exists()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mmfe/add-h3-18", {"rel_error": 0.01}),
        ("paper/LCY1-9", {"rel_error": 5e-4}),
        ("long-run/bijvank", {"episodes": 70}),
    ],
)
def test_a_studys_differences_are_paired_as_those_of_compare_are(tmp_path, name, settings):
    coarse = {"coarse": lambda problem: RecedingHorizon(problem, regions=6)}
    run_study([name], tmp_path, policies=coarse, jobs=1, **settings)
    rows = run_study([name], tmp_path, policies=["rhc"], jobs=1, **settings).rows  # on another day
    result = compare({"rhc": RecedingHorizon(name), "coarse": coarse["coarse"](name)}, name, **settings)
    row, paired = next(row for row in rows if row["policy"] == "coarse"), result.difference("coarse", "rhc")
    assert row["paired"] and row["difference"] == pytest.approx(paired.mean, abs=0.1 * paired.half_width)
    assert row["difference_half_width"] == pytest.approx(paired.half_width, rel=0.25)


def test_a_study_gives_each_runs_own_figure_and_keeps_costs_when_asked(tmp_path):
    policies = {"rhc": "rhc", "runs": [lambda problem, s=s: BaseStock(problem, s) for s in (11, 13, 18)]}
    first = run_study([KNOWN], tmp_path, policies=policies, episodes=3, jobs=1)
    assert [run["mean"] for run in first.runs] == [2, 6, 16] and first.rows[1]["costs"] is None
    assert "problem-1,runs,2,16.0" in (tmp_path / "runs.csv").read_text()
    half_width = stats.t.ppf(0.99, 2) * stats.sem([2, 6, 16])
    assert (first.rows[1]["difference"], first.rows[1]["difference_half_width"]) == pytest.approx((8, half_width))
    row = run_study([KNOWN], tmp_path, policies=policies, episodes=3, jobs=1, keep_costs=True).rows[1]
    assert np.load(tmp_path / row["costs"]).tolist() == [2] * 3 + [6] * 3 + [16] * 3 and row["quantile"] == 16


@pytest.mark.slow
def test_the_study_command_keeps_costs(tmp_path):
    flags = "--policy", "rhc", "--episodes", 9, "--jobs", 1, "--keep-costs"
    (row,) = corrlot_json("study", "paper/STA-10", "--out", tmp_path, *flags)["results"]
    assert row["quantile"] == pytest.approx(np.quantile(np.load(tmp_path / row["costs"]), 0.95))
