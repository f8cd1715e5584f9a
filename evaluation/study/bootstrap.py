"""The interquartile mean and the probability of improvement, with stratified bootstrap intervals.

They are defined as in Agarwal, Schwarzer, Castro, Courville and Bellemare (2021), and their library rliable. A method's
scores have a row for each instance and a column for each training run, after any leading axes. Lower is better.
"""

from collections.abc import Callable

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.printing import Table

from .results import Row, by_policy

_RESAMPLES = 2000
_NUMBERS_AT_ONCE = 2**22
_INTERVALS = ["over runs", "over instances and runs"]


def interquartile_mean(scores: Floats) -> Floats:
    """Of all runs on all instances, without the lowest and the highest quarter."""
    ranked = np.sort(scores.reshape(*scores.shape[:-2], -1))
    quarter = ranked.shape[-1] // 4
    return ranked[..., quarter : ranked.shape[-1] - quarter].mean(axis=-1)


def probability_of_improvement(scores: Floats, others: Floats) -> Floats:
    """That a run is better than one of the `others`, on an instance drawn at random. A tie counts half."""
    return (np.sign(others[..., None, :] - scores[..., None]).mean(axis=(-3, -2, -1)) + 1) / 2


def interval(statistic: Callable[..., Floats], methods: list[Floats], confidence: float, instances: bool) -> Floats:
    """By percentiles. Each method's runs are drawn again on each instance, and if asked the `instances` too."""
    rng = np.random.default_rng(0)
    count = len(methods[0])
    at_once = max(_NUMBERS_AT_ONCE // int(count * np.prod([scores.shape[1] for scores in methods])), 1)
    values = []
    for first in range(0, _RESAMPLES, at_once):
        size = min(at_once, _RESAMPLES - first)
        rows = rng.integers(count, size=(size, count, 1)) if instances else np.arange(count)[:, None]
        drawn = [scores[rows, rng.integers(scores.shape[1], size=(size, *scores.shape))] for scores in methods]
        values.append(statistic(*drawn))
    return np.quantile(np.concatenate(values), [(1 - confidence) / 2, (1 + confidence) / 2])


def interquartile_means(rows: list[Row], runs: list[Row]) -> Table:
    body = []
    for policy, by_instance in _scores(rows, runs, "gap").items():
        gaps = 100 * np.array(list(by_instance.values()))
        body.append([policy, len(gaps), *_cells(interquartile_mean, [gaps], _confidence(rows))])
    return Table(["policy", "instances", "interquartile mean gap %", *_INTERVALS], body)


def improvement(rows: list[Row], runs: list[Row], baseline: str) -> Table:
    """Over the `baseline`, or if the study has none, over its first method; on the instances where both ran."""
    costs = _scores([row for row in rows if row["meets_target"] is not False], runs, "mean")
    baseline = baseline if baseline in costs else next(iter(costs), "")
    body = []
    for policy, own in costs.items():
        if policy != baseline and (shared := [name for name in own if name in costs[baseline]]):
            both = [np.array([some[name] for name in shared]) for some in (own, costs[baseline])]
            body.append([policy, len(shared), *_cells(probability_of_improvement, both, _confidence(rows))])
    return Table(["policy", "instances", f"probability of improving on {baseline}", *_INTERVALS], body)


def _scores(rows: list[Row], runs: list[Row], figure: str) -> dict[str, dict[str, list[float]]]:
    """For each method and instance, that `figure` of each run. An instance that lacks a run is left out."""
    of_runs: dict[tuple[str, str], list[float]] = {}
    for run in (run for run in runs if run[figure] is not None):
        of_runs.setdefault((run["policy"], run["instance"]), []).append(run[figure])
    scores = {}
    for policy, some in by_policy([row for row in rows if row[figure] is not None]).items():
        found = {row["instance"]: of_runs.get((policy, row["instance"]), [row[figure]]) for row in some}
        most = max(map(len, found.values()))
        scores[policy] = {name: values for name, values in found.items() if len(values) == most}
    return scores


def _confidence(rows: list[Row]) -> float:
    return float(next(row["confidence"] for row in rows if row["confidence"]))


def _cells(statistic: Callable[..., Floats], methods: list[Floats], confidence: float) -> list[str]:
    """The figure and its two intervals. One that has nothing to draw from is left blank, and not shown as exact."""
    has_runs = any(scores.shape[1] > 1 for scores in methods)
    cells = [f"{statistic(*methods):z.2f}"]
    for instances, possible in (False, has_runs), (True, len(methods[0]) > 1):
        cells.append(
            "{:z.2f} to {:z.2f}".format(*interval(statistic, methods, confidence, instances)) if possible else ""
        )
    return cells
