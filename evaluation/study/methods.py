"""Tables that compare methods over a whole suite."""

import numpy as np

from corrlot_env.printing import Table

from ..scoring.statistics import plus_minus
from .results import Row, by_policy, gaps

BASELINE = "rhc"
PROFILE = (0.1, 0.25, 0.5, 1, 2, 5, 10)  # gaps, in percent


def _measured(rows: list[Row]) -> dict[str, list[Row]]:
    return by_policy([row for row in rows if row["gap"] is not None])


def _like_these(values: list[float], errors: list[float], confidence: float) -> list[str]:
    """The mean with its interval on these instances, and the half-width if they are a sample of others like them.

    Instances share their seeds and their trained agents, so their errors may all lean one way: they are averaged.
    """
    from scipy.special import stdtrit

    mean, error, count = float(np.mean(values)), float(np.mean(errors)), len(values)
    spread = stdtrit(count - 1, (1 + confidence) / 2) * np.std(values, ddof=1) / count**0.5 if count > 1 else None
    return [plus_minus(mean, error), "" if spread is None else f"± {np.hypot(spread, error):.2f}"]


def mean_gaps(rows: list[Row]) -> Table:
    body = [
        [
            policy,
            len(some),
            max(row["runs"] or 1 for row in some),
            *_like_these(gaps(some), [100 * row["gap_half_width"] for row in some], some[0]["confidence"]),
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


def differences(rows: list[Row]) -> Table:
    """In points of the gap, on the instances where both ran."""
    groups, body = _measured(rows), []
    baseline = {row["instance"]: row for row in groups.pop(BASELINE, ())}
    for policy, some in groups.items():
        pairs = [(row, baseline[row["instance"]]) for row in some if row["instance"] in baseline]
        values = [100 * (mine["gap"] - other["gap"]) for mine, other in pairs]
        errors = [
            100 * (mine["half_width"] + other["half_width"]) / (mine["reference"] or 1.0) for mine, other in pairs
        ]
        if pairs:
            better, worse = int(np.less(values, np.negative(errors)).sum()), int(np.greater(values, errors).sum())
            body.append(
                [
                    policy,
                    *_like_these(values, errors, some[0]["confidence"]),
                    better,
                    len(pairs) - better - worse,
                    worse,
                ]
            )
    return Table(["policy", f"gap less {BASELINE}'s", "on others like them", "better", "tied", "worse"], body)
