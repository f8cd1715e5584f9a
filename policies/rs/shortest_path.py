"""The (R,S) model without its rule against negative orders: a shortest path over cycles.

A cycle `i … j` has one level S, the expected closing inventory of step `i`. Its cost is convex and
piecewise linear in S. `net[t]` is the cumulative expected demand to step `t` less the opening position, so
`S + net[i]` is the total ordered so far.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined

from .model import FIXED, HOLDING, PENALTY, RELAXED_SLOPE, RELAXED_UNIT, UNIT, step_cost
from .partition import ERROR, MASS, MEAN

# Rows of the work array, which has a column for each step and one more.
DEMAND, NET = 0, 1
VALUE, END, LEVEL = 2, 3, 4  # of the best plan that starts with a review here
TAIL = 5  # a lower bound on the cost from here on when an earlier cycle runs through this step
STOP = 6  # the last end tried for a cycle from here
# For the start in hand. Above all breakpoints a cycle costs BASE + RISE·S.
_OFFSET, _HIGHEST, _BASE, _RISE, _BOUND, _NEXT, _REGION = range(7, 14)
WORK_ROWS = 14

_STEEPEST = 0.4  # the loss function grows by at most this for each unit of sd, before the pieces' error


@inlined
def solve_starts(
    rates: Floats, spread: Floats, pieces: Floats, work: Floats, last: int, margin: float, cycles: Floats
) -> int:
    """Fills `work` for the starts `last … 0`; later ones must be there already.

    Each cycle gets a quick lower bound, and its exact cost only if it could win. It stops growing once it
    cannot come within `margin` of the best. With a margin, every cycle's exact cost and level go into
    `cycles`. Returns the last start whose result depends on the opening position.
    """
    steps, top = rates.shape[1], pieces.shape[1] - 1
    work[VALUE, steps] = work[TAIL, steps] = 0.0
    touched = -1
    for i in range(last, -1, -1):
        best = tail = hope = np.inf
        base = rise = slack = offset = 0.0
        highest, hopeful, stop = -np.inf, i, i
        for j in range(i, steps):
            weight, sd = rates[HOLDING, j] + rates[PENALTY, j], spread[0, i, j]
            offset += work[DEMAND, j] if j > i else 0.0
            highest = max(highest, offset + sd * pieces[MEAN, top])
            base += weight * sd * pieces[ERROR, 0] - rates[RELAXED_SLOPE, j] * offset
            rise += rates[RELAXED_SLOPE, j]
            slack += weight * spread[1, i, j] * (_STEEPEST + pieces[ERROR, 0])
            work[_OFFSET, j], work[_HIGHEST, j], work[_BASE, j], work[_RISE, j] = offset, highest, base, rise
            if margin > 0.0 or work[NET, i] < 0.0:  # the quick bound knows nothing of the opening stock
                cost, level = _best_level(rates, spread, pieces, work, i, j)
                touched = max(touched, i) if level == -work[NET, i] else touched
                if margin > 0.0:
                    cycles[0, i, j], cycles[1, i, j] = rates[FIXED, i] + cost, level + work[NET, i]
            else:
                cost = _quick_bound(rates, spread, pieces, work, i, j)
            work[_BOUND, j], stop = cost + work[VALUE, j + 1], j
            if work[_BOUND, j] < hope:
                hope, hopeful = work[_BOUND, j], j
            tail = min(tail, work[_BOUND, j] - slack)
            longer = cost + work[TAIL, j + 1]  # no longer cycle can cost less
            if longer >= min(hope, best) + margin or j + 1 == steps:
                while hope < best:
                    cost, level = _best_level(rates, spread, pieces, work, i, hopeful)
                    touched = max(touched, i) if level == -work[NET, i] else touched
                    if cost + work[VALUE, hopeful + 1] < best:
                        best, work[END, i], work[LEVEL, i] = cost + work[VALUE, hopeful + 1], hopeful, level
                    work[_BOUND, hopeful] = hope = np.inf
                    for k in range(i, j + 1):
                        if work[_BOUND, k] < hope:
                            hope, hopeful = work[_BOUND, k], k
                if longer >= best + margin:
                    tail = min(tail, longer - slack)
                    break
        work[VALUE, i], work[TAIL, i], work[STOP, i] = rates[FIXED, i] + best, tail, stop
    return touched


@inlined
def _quick_bound(rates: Floats, spread: Floats, pieces: Floats, work: Floats, i: int, j: int) -> float:
    """`_best_level`'s cost if the steps' breakpoints did not interleave; never more than it."""
    cost, slope = work[_BASE, j], work[_RISE, j]
    for t in range(j, i - 1, -1):
        weight, sd = rates[HOLDING, t] + rates[PENALTY, t], spread[0, i, t]
        if slope >= weight:  # the regions' means average to zero
            cost, slope = cost + weight * work[_OFFSET, t], slope - weight
            continue
        cost += slope * work[_OFFSET, t]
        for k in range(pieces.shape[1] - 1, -1, -1):
            drop = min(weight * pieces[MASS, k], slope)
            cost, slope = cost + drop * sd * pieces[MEAN, k], slope - drop
            if slope <= 0.0:
                break
        break
    return cost


@inlined
def _best_level(rates: Floats, spread: Floats, pieces: Floats, work: Floats, i: int, j: int) -> tuple[float, float]:
    """The least cost of the cycle and its S, found by lowering S past one breakpoint at a time."""
    cost, slope, seen, top = work[_BASE, j], work[_RISE, j], j + 1, pieces.shape[1] - 1
    while True:
        level, owner = -np.inf, j
        for t in range(j, i - 1, -1):
            if work[_HIGHEST, t] <= level:
                break
            if t < seen:
                seen, work[_REGION, t] = t, top
                work[_NEXT, t] = work[_OFFSET, t] + spread[0, i, t] * pieces[MEAN, top]
            if work[_NEXT, t] > level:
                level, owner = work[_NEXT, t], t
        if level <= -work[NET, i]:
            return cost - slope * work[NET, i], -work[NET, i]
        k = int(work[_REGION, owner])
        drop = (rates[HOLDING, owner] + rates[PENALTY, owner]) * pieces[MASS, k]
        if slope - drop <= 1e-12 * work[_RISE, j]:
            return cost + slope * level, level
        cost, slope = cost + drop * level, slope - drop
        work[_REGION, owner], work[_NEXT, owner] = k - 1, -np.inf
        if k:
            work[_NEXT, owner] = work[_OFFSET, owner] + spread[0, i, owner] * pieces[MEAN, k - 1]


@inlined
def follow(rates: Floats, spread: Floats, pieces: Floats, work: Floats, plan: Floats) -> tuple[float, bool]:
    """Writes the shortest path to `plan`: the total ordered at each review, and -1 elsewhere.

    Returns its length, and whether it is feasible at its true cost and so solves the full model.
    """
    steps = rates.shape[1]
    best, first, waited = work[VALUE, 0], 0, 0.0
    for t in range(steps):
        waited += step_cost(rates, rates[RELAXED_SLOPE, t], t, -work[NET, t], spread[0, 0, t], pieces)
        if waited + work[VALUE, t + 1] <= best:
            best, first = waited + work[VALUE, t + 1], t + 1
        if waited + work[TAIL, t + 1] > best:
            break
    for t in range(steps):
        plan[t] = -1.0
    i, ordered, exact = first, 0.0, True
    while i < steps:
        total = work[LEVEL, i] + work[NET, i]
        if total < ordered or (total > ordered and rates[RELAXED_UNIT, i] < rates[UNIT, i]):
            exact = False
        plan[i], ordered = max(total, 0.0), total
        i = int(work[END, i]) + 1
    return best, exact
