"""Tables that compare methods over a whole suite."""

import math

import numpy as np

from corrlot_env.printing import Table

from ..comparing.methods import spread_of_runs
from ..scoring.statistics import plus_minus
from .results import Row, by_policy, gaps

PROFILE = (0.1, 0.25, 0.5, 1, 2, 5, 10)  # gaps, in percent


def _measured(rows: list[Row]) -> dict[str, list[Row]]:
    return by_policy([row for row in rows if row["gap"] is not None])


def _like_these(values: list[float], errors: list[float], rows: list[Row], runs: list[Row]) -> list[str]:
    """The mean with its interval on these instances, and the half-width if they are a sample of others like them.

    Instances share their seeds, so their sampling errors may all lean one way: those are averaged. A training run is
    one draw for the whole suite, so its part comes from the spread between the runs' own means over the suite.

    Args:
        values, errors: for each of `rows`, in points of the gap. An error includes the spread between its runs.
    """
    confidence = rows[0]["confidence"]
    by_instance: dict[str, list[float]] = {}
    for run in runs:
        if run["policy"] == rows[0]["policy"] and run["gap"] is not None:
            by_instance.setdefault(run["instance"], []).append(100 * run["gap"])
    own = [by_instance.get(row["instance"], []) for row in rows]
    error = float(np.mean(errors))
    if len({len(some) for some in own}) == 1 and own[0]:
        spreads = [spread_of_runs(some, confidence) for some in own]
        sampling = np.sqrt(np.maximum(np.square(errors) - np.square(spreads), 0.0)).mean()
        error = math.hypot(sampling, spread_of_runs(np.mean(own, axis=0).tolist(), confidence))
    others = f"± {math.hypot(spread_of_runs(values, confidence), error):.2f}" if len(values) > 1 else ""
    return [plus_minus(float(np.mean(values)), error), others]


def mean_gaps(rows: list[Row], runs: list[Row]) -> Table:
    body = [
        [
            policy,
            len(some),
            max(row["runs"] or 1 for row in some),
            *_like_these(gaps(some), [100 * row["gap_half_width"] for row in some], some, runs),
        ]
        for policy, some in _measured(rows).items()
    ]
    return Table(["policy", "instances", "runs", "mean gap %", "on others like them"], body)


def profile(rows: list[Row]) -> Table:
    """A policy that failed on an instance is not within any gap there."""
    body = [
        [policy, *(f"{sum(gap <= most for gap in gaps(some)) / len(some):.0%}" for most in PROFILE)]
        for policy, some in by_policy(rows).items()
        if gaps(some)
    ]
    return Table(["policy", *(f"{most:g}%" for most in PROFILE)], body)


def differences(rows: list[Row], runs: list[Row], baseline: str) -> Table:
    """Each policy's cost less the baseline's, in points of the gap, on the instances where both ran."""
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
    return Table(["policy", f"gap less {baseline}'s", "on others like them", "better", "tied", "worse"], body)


def training_runs(runs: list[Row]) -> Table:
    """Each training run's own gaps over the suite."""
    body = []
    for policy, some in _measured(runs).items():
        for number in sorted({run["run"] for run in some}):
            own = gaps([run for run in some if run["run"] == number])
            body.append([policy, number, *(f"{measure(own):z.2f}" for measure in (np.mean, np.median, np.max))])
    return Table(["policy", "run", "mean gap %", "median gap %", "worst gap %"], body, 2)
