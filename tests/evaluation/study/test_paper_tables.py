"""The table of problems by methods, the baseline, and rliable's figures."""

import numpy as np
import pytest
from scipy import stats

from evaluation import compare, run_study
from evaluation.study.aggregates import half_width, interquartile_mean, probability_of_improvement
from policies import SDP, BaseStock

NAMES = ["paper/STA-1", "paper/LCY1-9"]
POLICIES = {
    "sdp": "sdp",
    "again": SDP,
    "base-stock": "base-stock",
    "runs": [lambda problem: BaseStock(problem, 20), BaseStock],
}


@pytest.mark.slow
def test_the_best_is_marked_and_differences_are_from_the_baseline(tmp_path):
    rows = run_study(
        NAMES, tmp_path, policies=POLICIES, episodes=32, jobs=1, baseline="base-stock", interval="plain"
    ).rows
    assert [row["standing"] for row in rows if row["policy"] != "runs"] == ["best", None, "tied"] * 2
    direct = compare({"sdp": SDP(NAMES[0]), "base": BaseStock(NAMES[0])}, NAMES[0], episodes=32, interval="plain")
    assert (
        rows[0]["difference"] == pytest.approx(direct.difference("sdp", "base").mean) and rows[1]["difference"] is None
    )
    _, _, header, _, first, second, *_ = (tmp_path / "tables/problem-costs.tex").read_text().splitlines()
    assert header == r"problem & reference & sdp & base-stock & again & runs \\"
    assert second.startswith(r"paper/LCY1-9 & 439.291 & \textbf{439.") and r"\dagger" in first.split("&")[4]
    assert "Differences from base-stock" in (tmp_path / "report.html").read_text("utf-8")
    assert "sdp & 2 & 1.00 &  & 1.00 to 1.00" in (tmp_path / "tables/improvement.tex").read_text()
    again = run_study(NAMES, tmp_path, policies=["sdp"], episodes=32, jobs=1, interval="plain").rows
    assert again[0]["difference"] == rows[0]["difference"]


def test_a_baseline_must_be_one_of_the_methods(tmp_path):
    with pytest.raises(ValueError, match="unknown baseline 'spd'; did you mean 'sdp'"):
        run_study(NAMES, tmp_path, policies=["sdp"], baseline="spd")
    assert not (tmp_path / "study.json").exists()


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (7, 3), (10, 5)])
def test_the_figures_are_the_trimmed_mean_and_mann_whitney(shape):
    mine, others = np.random.default_rng(0).integers(0, 6, (2, *shape)).astype(float)
    assert interquartile_mean(mine) == pytest.approx(
        np.sort(mine, None)[mine.size // 4 : mine.size - mine.size // 4].mean()
    )
    wins = [stats.mannwhitneyu(b, a).statistic / shape[1] ** 2 for a, b in zip(mine, others)]
    assert probability_of_improvement(mine, others) == pytest.approx(np.mean(wins))


def test_the_interval_of_a_plain_mean_is_students_over_whole_runs():
    scores = np.random.default_rng(1).normal(np.arange(6)[:, None], 1, (6, 5))
    low, high = stats.ttest_1samp(scores.mean(axis=0), 0).confidence_interval(0.9)
    over_runs, over_both = (half_width(np.mean, [scores], 0.9, instances) for instances in (False, True))
    assert over_runs == pytest.approx((high - low) / 2)
    assert over_both > 2 * over_runs
