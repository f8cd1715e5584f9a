import csv
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import corrlot, problem_of

from evaluation import compare, plot_comparison, plot_decisions, plot_episode, run_study
from policies import SDP, BaseStock

NAMES = ["<script>document.title='x'</script>", "=1+1", r"$a_b$ & \input{c}"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    policies = {"rhc": "rhc", **dict.fromkeys(NAMES, BaseStock)}
    return run_study("paper/LCY1", tmp_path_factory.mktemp("study"), policies=policies, episodes=200, jobs=1)


@pytest.mark.slow
def test_awkward_names_stay_text_in_the_csv_and_the_latex(study):
    with (study.folder / "results.csv").open(encoding="utf-8", newline="") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {"rhc", NAMES[0], "'=1+1", NAMES[2]}
    latex = (study.folder / "tables/summary.tex").read_text()
    assert r"\textless{}script\textgreater{}" in latex and r"\$a\_b\$ \& \textbackslash{}input\{c\}" in latex
    assert (study.folder / "figures/gaps.pdf").read_bytes().startswith(b"%PDF")


def test_the_pivot_table_has_the_median_and_iqr_of_each_level(study):
    gaps = [100 * row["gap"] for row in study.rows if row["policy"] == "rhc" and row["fixed_cost"] == 150]
    low, median, high = np.percentile(gaps, [25, 50, 75])
    assert f"K & 150 & {median:.2f} & {high - low:.2f} &" in (study.folder / "tables/pivot.tex").read_text()
    assert "452.61" in (study.folder / "tables/published-costs.tex").read_text()


def test_the_report_loads_in_a_browser_with_no_network(study, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path}", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    address = (study.folder / "report.html").as_uri()
    page = subprocess.run([browser, *flags, address], capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>CorrLot study: paper/LCY1</title>" in page and "<script" not in page and "&lt;script&gt;" in page
    assert [source[:19] for source in re.findall(r'(?:src|href)="([^"]*)"', page)] == ["data:image/svg+xml;"] * 3
    assert re.findall(r'<table id="([\w-]+)"', page) == [
        "summary",
        "problem-gaps",
        "problem-costs",
        "problem-differences",
        "means",
        "profile",
        "differences",
        "iqm",
        "improvement",
        "pivot",
        "worst",
        "costs",
        "published-costs",
        "published-best",
    ]


def test_plots_show_the_numbers():
    problem = problem_of("mvn")
    result = compare({"sdp": SDP(problem), "$": BaseStock(problem)}, problem, episodes=200)
    bars = plot_comparison(result).axes[0].patches
    assert sum(bar.get_width() for bar in bars[1::2]) == pytest.approx(result["$"].mean)
    demand = plot_episode(BaseStock(problem), problem, seed=3, period=2).axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(demand, problem.demand.sample(1, seed=3)[0])
    mine, best = (axes.collections[0].get_array() for axes in plot_decisions(lambda obs: 7, problem).axes[:2])
    assert (mine == 7).all() and best.mask[:, -1].all() and not best.mask[:, 0].any()


@pytest.mark.slow
def test_commands_write_plots_but_never_over_a_file(tmp_path):
    corrlot("plan", "systems/lead-1", "--plot", tmp_path / "a.svg")
    corrlot("compare", "--episodes", 50, "--plot", tmp_path / "b.png")
    assert b"<svg" in (tmp_path / "a.svg").read_bytes() and (tmp_path / "b.png").read_bytes()[1:4] == b"PNG"
    assert "--overwrite" in corrlot("compare", "--plot", tmp_path / "a.svg", status=2).stderr
