"""Draws the manual's figures, for results.py. Each comes from the example on its own page."""

import contextlib
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from corrlot_env import TASKS
from evaluation import compare, evaluate, plot_comparison, plot_episode
from evaluation.study.report import plot_gaps
from policies import SDP, BaseStock, RecedingHorizon, StaticRS

ROOT = Path(__file__).resolve().parents[1]
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
PAGES_THAT_DRAW = (*sorted(ROOT.glob("docs/tutorials/*.md")), ROOT / "docs/how-to/unknown-demand.md")


def run_page(page, folder):
    """Runs the page's Python, keeps the pictures that it saves, and returns its variables."""
    variables = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.symlink(ROOT / "examples", "examples")
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page.read_text("utf-8"))), variables)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, folder)
    return variables


def comparison():
    problem = "paper/LCY1-9"
    kinds = {"static-rs": StaticRS, "rhc": RecedingHorizon, "sdp": SDP, "base-stock": BaseStock}
    return plot_comparison(compare({name: kind(problem) for name, kind in kinds.items()}, problem))


def forecast_update(example):
    figure = Figure((7, 3), layout="constrained")
    axes = figure.subplots()
    demand = example["demand"]
    for first, mean, colour, label in (
        (0, demand.mean, BLUE, "before"),
        (1, example["obs"]["forecast"][:5], ORANGE, "after"),
    ):
        periods = np.arange(first, 6)
        sd = np.sqrt(demand.conditional_covariance(first).diagonal())
        axes.plot(periods, mean, "o-", color=colour, label=f"the forecast {label}, ± 1 sd")
        axes.fill_between(periods, mean - sd, mean + sd, color=colour, alpha=0.15)
    axes.plot(0, 140, "k*", markersize=12, label="the first demand")
    axes.set(xlabel="period", ylabel="demand")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def estimators(example):
    figure = Figure((7, 2.8), layout="constrained")
    policy, problem = example["policy"], example["problem"]
    truth = evaluate(policy, problem, seed=999).mean
    panels = figure.subplots(1, 3, sharey=True)
    for axes, estimator in zip(panels, ("realised", "expected", "control")):
        for seed in range(30):
            found = evaluate(policy, problem, episodes=100, estimator=estimator, interval="plain", seed=seed)
            axes.errorbar(seed, found.mean, found.half_width, color=BLUE)
        axes.axhline(truth, color=ORANGE, linewidth=1)
        axes.set(title=estimator, xlabel="seed")
    panels[0].set_ylabel("cost, 98% interval")
    return figure


def optimum_and_bound(example):
    figure = Figure((8, 3), layout="constrained")
    values, costs = figure.subplots(1, 2)
    shown = (example["stock"] >= 0) & (example["stock"] <= 35)
    values.plot(example["stock"][shown], example["W"][shown], color=BLUE, label="W, once you have ordered")
    values.plot(example["stock"][shown], example["V"][0][shown], "--", color=ORANGE, label="V, before")
    values.set(xlabel="stock", ylabel="cost to come")
    values.legend(frameon=False)
    for share, colour, label in ((0, BLUE, "no penalty"), (0.7, GREEN, "0.7 V")):
        costs.hist(example["costs"][share], np.arange(25.5, 75), color=colour, alpha=0.6, label=label)
    costs.axvline(example["optimum"], color=ORANGE, label="V: the optimum")
    costs.set(xlabel="the planner's cost on a path", ylabel="paths")
    costs.legend(frameon=False)
    return figure


def draw_tasks(folder):
    """Draws one episode of the receding horizon on each task of the benchmark."""
    (folder / "tasks").mkdir(exist_ok=True)
    for task in TASKS:
        figure = plot_episode(RecedingHorizon(task.problem), task.problem)
        for axes in figure.axes:  # leaves room for the legend
            axes.set_ylim(top=1.25 * axes.get_ylim()[1])
        figure.savefig(folder / "tasks" / f"{task.name}.png", dpi=80)


def draw_all(folder, paper_rows):
    draw_tasks(folder)
    for page in PAGES_THAT_DRAW:
        run_page(page, folder)
    figures = {"comparison": comparison(), "paper-gaps": plot_gaps(paper_rows)}
    for page, draw in (("model", forecast_update), ("intervals", estimators), ("optimum", optimum_and_bound)):
        figures[draw.__name__.replace("_", "-")] = draw(run_page(ROOT / f"docs/explanation/{page}.md", folder))
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
