"""Tables that compare methods over a whole suite: mean gaps, profiles, interquartile means and more.

The interquartile mean and the probability of improvement are defined as in Agarwal, Schwarzer, Castro, Courville and
Bellemare (2021), and their library rliable. A method's scores have the shape `(instances, training runs)`, and lower is
better.

Their bootstrap draws the runs anew on each instance. That is far too narrow where one trained agent plays every
instance. So the intervals here are the jackknife's, which leaves out a run on all instances at once.
"""

import math
from collections.abc import Callable

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.printing import PrintedTable

from ..comparing.methods import spread_of_runs
from ..scoring.statistics import plus_minus
from .results import Row, by_policy, gaps

_MOST_GROUPS = 200  # of instances that are left out together
_ANY = -math.inf, math.inf
_INTERVALS = ["over runs", "over instances and runs"]
PROFILE = (0.1, 0.25, 0.5, 1, 2, 5, 10)  # gaps, in percent


def interquartile_mean(scores: Floats) -> float:
    """Returns the mean of all runs on all instances, without the lowest and the highest quarter."""
    from scipy.stats import trim_mean

    return float(trim_mean(scores, 0.25, axis=None))


def probability_of_improvement(scores: Floats, others: Floats) -> float:
    """Returns the probability that a run beats one of the `others` on a random instance. A tie counts half."""
    return float(np.sign(others[:, None, :] - scores[:, :, None]).mean() + 1) / 2


def half_width(statistic: Callable[..., float], methods: list[Floats], confidence: float, instances: bool) -> float:
    """Returns the jackknife's half-width. It leaves out each run of each method in turn, and the `instances` too if
    asked."""
    jackknives = []
    for place, scores in enumerate(methods):
        if scores.shape[1] > 1:
            without = (np.delete(scores, run, axis=1) for run in range(scores.shape[1]))
            jackknives.append([statistic(*methods[:place], own, *methods[place + 1 :]) for own in without])
    if instances:
        groups = np.arange(len(methods[0])) % _MOST_GROUPS
        jackknives.append([statistic(*(scores[groups != group] for scores in methods)) for group in np.unique(groups)])
    return math.hypot(*((len(values) - 1) * spread_of_runs(values, confidence) for values in jackknives))


def interquartile_means(rows: list[Row], runs: list[Row]) -> PrintedTable:
    body = []
    for policy, by_instance in _scores(rows, runs, "gap").items():
        gaps = 100 * np.array(list(by_instance.values()))
        body.append([policy, len(gaps), *_cells(interquartile_mean, [gaps], _confidence(rows))])
    return PrintedTable(["policy", "instances", "interquartile mean gap %", *_INTERVALS], body)


def improvement(rows: list[Row], runs: list[Row], baseline: str) -> PrintedTable:
    """Compares each method with the `baseline`, or else with the first method, on the instances where both ran."""
    costs = _scores([row for row in rows if row["trusted"] and row["meets_target"] is not False], runs, "mean")
    baseline = baseline if baseline in costs else next(iter(costs), "")
    body = []
    for policy, own in costs.items():
        if policy != baseline and (shared := [name for name in own if name in costs[baseline]]):
            both = [np.array([some[name] for name in shared]) for some in (own, costs[baseline])]
            body.append([policy, len(shared), *_cells(probability_of_improvement, both, _confidence(rows), (0, 1))])
    return PrintedTable(["policy", "instances", f"probability of improving on {baseline}", *_INTERVALS], body)


def _scores(rows: list[Row], runs: list[Row], figure: str) -> dict[str, dict[str, list[float]]]:
    """Returns that `figure` of each run, by method and instance. An instance that lacks a run is left out."""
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


def _measured(rows: list[Row]) -> dict[str, list[Row]]:
    return by_policy([row for row in rows if row["gap"] is not None])


def half_width_of_mean(errors: list[float], rows: list[Row], runs: list[Row]) -> float:
    """Returns the half-width of one method's mean gap over its `rows`, in percent.

    Instances share their seeds, so their sampling errors may all lie on one side: those are averaged. A training run is
    one draw for the whole suite, so its part comes from the spread between the runs' own means over the suite.

    Args:
        errors: each row's half-width in percent, which includes the spread between its runs.
    """
    confidence = rows[0]["confidence"]
    by_instance: dict[str, list[float]] = {}
    for run in runs:
        if run["policy"] == rows[0]["policy"] and run["gap"] is not None:
            by_instance.setdefault(run["instance"], []).append(100 * run["gap"])
    own = [by_instance.get(row["instance"], []) for row in rows]
    if len({len(some) for some in own}) > 1 or not own[0]:
        return float(np.mean(errors))
    spreads = [spread_of_runs(some, confidence) for some in own]
    sampling = np.sqrt(np.maximum(np.square(errors) - np.square(spreads), 0.0)).mean()
    return math.hypot(sampling, spread_of_runs(np.mean(own, axis=0).tolist(), confidence))


def _like_these(values: list[float], errors: list[float], rows: list[Row], runs: list[Row]) -> list[str]:
    """Returns the mean with its interval on these instances, and the half-width if they are a sample of similar
    ones."""
    error = half_width_of_mean(errors, rows, runs)
    others = f"± {math.hypot(spread_of_runs(values, rows[0]['confidence']), error):.2f}" if len(values) > 1 else ""
    return [plus_minus(float(np.mean(values)), error), others]


def mean_gaps(rows: list[Row], runs: list[Row]) -> PrintedTable:
    body = [
        [
            policy,
            len(some),
            max(row["runs"] or 1 for row in some),
            *_like_these(gaps(some), [100 * row["gap_half_width"] for row in some], some, runs),
        ]
        for policy, some in _measured(rows).items()
    ]
    return PrintedTable(["policy", "instances", "runs", "mean gap %", "on others like them"], body)


def profile(rows: list[Row]) -> PrintedTable:
    """Returns the share of instances within each gap. A policy that failed on an instance is not within any gap
    there."""
    body = [
        [policy, *(f"{sum(gap <= most for gap in gaps(some)) / len(some):.0%}" for most in PROFILE)]
        for policy, some in by_policy(rows).items()
        if gaps(some)
    ]
    return PrintedTable(["policy", *(f"{most:g}%" for most in PROFILE)], body)


def differences(rows: list[Row], runs: list[Row], baseline: str) -> PrintedTable:
    """Returns each policy's cost less the baseline's, in points of the gap, on the instances where both ran."""
    body = []
    for policy, some in _measured([row for row in rows if row["difference"] is not None]).items():
        points = 100 / np.abs([row["reference"] or 1.0 for row in some])
        values = points * [row["difference"] for row in some]
        errors = points * [row["difference_half_width"] for row in some]
        better = int((values < -errors).sum())
        worse = int((values > errors).sum())
        name = policy if all(row["paired"] for row in some) else f"{policy} (not paired)"
        means = _like_these(values.tolist(), errors.tolist(), some, runs)
        body.append([name, *means, better, len(some) - better - worse, worse])
    return PrintedTable(["policy", f"gap less {baseline}'s", "on others like them", "better", "tied", "worse"], body)


def training_runs(runs: list[Row]) -> PrintedTable:
    """Returns each training run's own gaps over the suite."""
    body = []
    for policy, some in _measured(runs).items():
        for number in sorted({run["run"] for run in some}):
            own = gaps([run for run in some if run["run"] == number])
            body.append([policy, number, *(f"{measure(own):z.2f}" for measure in (np.mean, np.median, np.max))])
    return PrintedTable(["policy", "run", "mean gap %", "median gap %", "worst gap %"], body, 2)
