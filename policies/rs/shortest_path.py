"""The (R,S) model without its rule against negative orders: a shortest path over cycles.

A cycle `i … j` has one level S, the expected closing inventory of step `i`. Its cost is convex and
piecewise linear in S. `net[t]` is the cumulative expected demand to step `t` less the opening position, so
`S + net[i]` is the total ordered so far.
"""

import numpy as np

from corrlot_env.checks import Floats

from ..compiled import inlined
from .model import FIXED, HOLDING, PENALTY, RELAXED_SLOPE, RELAXED_UNIT, UNIT, step_cost
from .partition import ERROR, MASS, MEAN

# Rows of the work array, which has a column for each step and one more.
DEMAND, NET = 0, 1
VALUE, END, LEVEL = 2, 3, 4  # of the best plan that starts with a review here
TAIL = 5  # a lower bound on the cost from here on when an earlier cycle runs through this step
STOP = 6  # the last end tried for a cycle from here
_OFFSET, _HIGHEST, _NEXT, _REGION = 7, 8, 9, 10
WORK_ROWS = 11

_STEEPEST = 0.4  # the loss function grows by at most this for each unit of sd, before the pieces' error


@inlined
def solve_starts(
    rates: Floats, spread: Floats, pieces: Floats, work: Floats, last: int, margin: float, cycles: Floats
) -> int:
    """Fills `work` for the starts `last … 0`; later ones must be there already.

    A cycle stops growing once it cannot come within `margin` of the best. With a margin, each cycle's
    cost and level go into `cycles`. Returns the last start whose result depends on the opening position.
    """
    steps, top = rates.shape[1], pieces.shape[1] - 1
    work[VALUE, steps] = work[TAIL, steps] = 0.0
    touched = -1
    for i in range(last, -1, -1):
        floor = -work[NET, i]
        best = tail = np.inf
        base = rise = slack = offset = 0.0
        highest = -np.inf
        for j in range(i, steps):
            weight, sd = rates[HOLDING, j] + rates[PENALTY, j], spread[0, i, j]
            offset += work[DEMAND, j] if j > i else 0.0
            highest = max(highest, offset + sd * pieces[MEAN, top])
            work[_OFFSET, j], work[_HIGHEST, j] = offset, highest
            base += weight * sd * pieces[ERROR, 0] - rates[RELAXED_SLOPE, j] * offset
            rise += rates[RELAXED_SLOPE, j]
            slack += weight * spread[1, i, j] * (_STEEPEST + pieces[ERROR, 0])

            # Lower S from above all breakpoints, one at a time, while the cost `cost + slope·S` falls.
            cost, slope, seen = base, rise, j + 1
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
                if level <= floor:
                    level, touched = floor, max(touched, i)
                    break
                k = int(work[_REGION, owner])
                drop = (rates[HOLDING, owner] + rates[PENALTY, owner]) * pieces[MASS, k]
                if slope - drop <= 1e-12 * rise:
                    break
                cost, slope = cost + drop * level, slope - drop
                work[_REGION, owner], work[_NEXT, owner] = k - 1, -np.inf
                if k:
                    work[_NEXT, owner] = work[_OFFSET, owner] + spread[0, i, owner] * pieces[MEAN, k - 1]
            cost += slope * level

            if margin > 0.0:
                cycles[0, i, j], cycles[1, i, j] = rates[FIXED, i] + cost, level - floor
            if cost + work[VALUE, j + 1] < best:
                best, work[END, i], work[LEVEL, i] = cost + work[VALUE, j + 1], j, level
            tail = min(tail, cost - slack + work[VALUE, j + 1])
            work[STOP, i] = j
            if cost + work[TAIL, j + 1] >= best + margin:
                tail = min(tail, cost - slack + work[TAIL, j + 1])
                break
        work[VALUE, i], work[TAIL, i] = rates[FIXED, i] + best, tail
    return touched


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
