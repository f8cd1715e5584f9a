"""The interquartile mean and the probability of improvement, with jackknife intervals.

They are defined as in Agarwal, Schwarzer, Castro, Courville and Bellemare (2021), and their library rliable. A method's
scores have a row for each instance and a column for each training run. Lower is better.

Their bootstrap draws the runs anew on each instance. That is far too narrow where one trained agent plays every
instance, so here a run is left out on all instances at once, and the interval is Student's.
"""

import math
from collections.abc import Callable

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.printing import Table

from ..comparing.methods import spread_of_runs
from .results import Row, by_policy

_MOST_GROUPS = 200  # of instances that are left out together
_ANY = -math.inf, math.inf
_INTERVALS = ["over runs", "over instances and runs"]


def interquartile_mean(scores: Floats) -> float:
    """Returns the mean of all runs on all instances, without the lowest and the highest quarter."""
    from scipy.stats import trim_mean

    return float(trim_mean(scores, 0.25, axis=None))


def probability_of_improvement(scores: Floats, others: Floats) -> float:
    """Returns the probability that a run beats one of the `others` on a random instance. A tie counts half."""
    return float(np.sign(others[:, None, :] - scores[:, :, None]).mean() + 1) / 2


def half_width(statistic: Callable[..., float], methods: list[Floats], confidence: float, instances: bool) -> float:
    """Leaves out each run of each method in turn, and if asked each of the `instances` too."""
    jackknives = []
    for place, scores in enumerate(methods):
        if scores.shape[1] > 1:
            without = (np.delete(scores, run, axis=1) for run in range(scores.shape[1]))
            jackknives.append([statistic(*methods[:place], own, *methods[place + 1 :]) for own in without])
    if instances:
        groups = np.arange(len(methods[0])) % _MOST_GROUPS
        jackknives.append([statistic(*(scores[groups != group] for scores in methods)) for group in np.unique(groups)])
    return math.hypot(*((len(values) - 1) * spread_of_runs(values, confidence) for values in jackknives))


def interquartile_means(rows: list[Row], runs: list[Row]) -> Table:
    body = []
    for policy, by_instance in _scores(rows, runs, "gap").items():
        gaps = 100 * np.array(list(by_instance.values()))
        body.append([policy, len(gaps), *_cells(interquartile_mean, [gaps], _confidence(rows))])
    return Table(["policy", "instances", "interquartile mean gap %", *_INTERVALS], body)


def improvement(rows: list[Row], runs: list[Row], baseline: str) -> Table:
    """Over the `baseline`, or if the study has none, over its first method; on the instances where both ran."""
    costs = _scores([row for row in rows if row["trusted"] and row["meets_target"] is not False], runs, "mean")
    baseline = baseline if baseline in costs else next(iter(costs), "")
    body = []
    for policy, own in costs.items():
        if policy != baseline and (shared := [name for name in own if name in costs[baseline]]):
            both = [np.array([some[name] for name in shared]) for some in (own, costs[baseline])]
            body.append([policy, len(shared), *_cells(probability_of_improvement, both, _confidence(rows), (0, 1))])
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


def _cells(
    statistic: Callable[..., float], methods: list[Floats], confidence: float, within: tuple[float, float] = _ANY
) -> list[str]:
    """Returns the figure and its two intervals. One that has nothing to vary is left blank, and not shown as exact."""
    has_runs = any(scores.shape[1] > 1 for scores in methods)
    figure = statistic(*methods)
    cells = [f"{figure:z.2f}"]
    for instances, possible in (False, has_runs), (True, len(methods[0]) > 1):
        error = half_width(statistic, methods, confidence, instances) if possible else 0.0
        low, high = np.clip([figure - error, figure + error], *within)
        cells.append(f"{low:z.2f} to {high:z.2f}" if possible else "")
    return cells
