"""Two searches for multipliers: those that give the highest bound, and those whose policy meets the target."""

from collections.abc import Callable

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.progress import report

from ....search.service import Served

_NARROWING = 0.8  # of the box, after a round that gains nothing
_NARROWEST = 0.01
_FIRST_RAISES = 0.15, 0.04, 0.015  # of a multiplier's logarithm, in each pass
_MOST_TRIALS = 14  # in one pass, or four times as many while none has met the target
_SLACK = 0.95  # the usage below which a multiplier is lowered for the next pass


def highest_bound(
    dual: Callable[[Floats], tuple[float, Floats]], start: Floats, tolerance: float, most_rounds: int
) -> Floats:
    """By column generation. Each policy found so far is a plane above the bound, and a small linear programme finds the
    highest point below them all. It looks only within a box around the best so far, which takes far fewer rounds."""
    from scipy.optimize import linprog

    best = trial = start
    highest = -np.inf
    width = 1.0
    planes = []
    for rounds in range(most_rounds):
        report("pricing the service target", rounds)
        bound, slopes = dual(trial)
        planes.append([bound - slopes @ trial, *slopes])
        if bound > highest:
            best, highest = trial, bound
            width = min(width / _NARROWING, 1.0)
        else:
            width = max(width * _NARROWING, _NARROWEST)
        scale = best.mean() + 1e-3 * start.mean()  # the programme's tolerances are absolute
        reach = width * (best + scale / 2)
        box = np.column_stack([np.maximum(best - reach, 0.0), best + reach]) / scale
        heights, rises = np.split(np.array(planes), [1], axis=1)
        rows = np.column_stack([np.ones(len(planes)), -rises])
        found = linprog(-np.eye(1, rows.shape[1])[0], rows, (heights - highest) / scale, bounds=[(None, None), *box])
        if not found.success or found.x[0] * scale <= tolerance * width * abs(highest):
            break
        trial = scale * found.x[1:].clip(0.0)
    return best


def meeting_the_target(trial: Callable[[Floats], Served], start: Floats, least: float) -> Floats | None:
    """Raises the multipliers of the constraints that are broken, ever faster, until none is. It then lowers those that
    have room to spare, and does the same in smaller steps. None is ever below `least`."""
    best = None
    cheapest = np.inf
    multipliers = np.maximum(start, least)
    for first_raise in _FIRST_RAISES:
        raises = np.full(len(start), first_raise)
        for trials in range(_MOST_TRIALS if best is not None else 4 * _MOST_TRIALS):
            report("meeting the service target", trials)
            served = trial(multipliers)
            if served.surely_meets or served.cost > cheapest:
                break
            broken = served.usage + served.noise > 1
            multipliers = multipliers * np.exp(raises * broken)
            raises = np.where(broken, np.minimum(1.6 * raises, 1.0), raises)
        if served.surely_meets and served.cost < cheapest:
            best, cheapest, usage = multipliers, served.cost, served.usage + served.noise
        if best is None or usage.min() > _SLACK:
            break
        lowering = np.clip(usage, np.exp(-2 * first_raise), 1.0) * np.exp(-first_raise / 3)
        multipliers = np.maximum(best * lowering, least)
    return best
