"""The (R,S) model without its rule against negative orders: a shortest path over cycles.

A cycle `i … j` has one level S, the expected closing inventory of step `i`. Its cost is convex and
piecewise linear in S. `net[t]` is the cumulative expected demand to step `t` less the opening position, so
`S + net[i]` is the total ordered so far.
"""

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, record

from .model import step_cost

# The work array has an entry for each step, and one more:
#   value, end, level    the best plan that starts with a review here: its cost, and its first cycle
#   tail                 a lower bound on the cost from here on, when an earlier cycle runs through this step
#   stop                 the last end tried for a cycle from here
# and, for the cycle from the start in hand to this step:
#   offset, highest      the demand since its first step, and its highest breakpoint
#   base, rise           above all breakpoints it costs base + rise·S
#   bound                a lower bound on the cost of the plan that starts with it
#   region, next_point   this step's next breakpoint, as S is lowered
STEP = record("demand net value level tail offset highest base rise bound next_point", whole="end stop region")
CYCLE = record("cost total")  # its least cost with the fixed cost, and the total ordered at its best level

_STEEPEST = 0.4  # the loss function grows by at most this for each unit of sd, before the pieces' error


@inlined
def solve_starts(
    rates: Records, spread: Floats, pieces: Records, work: Records, last: int, margin: float, cycles: Records
) -> int:
    """Fills `work` for the starts `last … 0`; later ones must be there already.

    Each cycle gets a quick lower bound, and its exact cost only if it could win. It stops growing once it
    cannot come within `margin` of the best. With a margin, every cycle's exact cost and level go into
    `cycles`. Returns the last start whose result depends on the opening position.
    """
    steps = len(rates)
    top = len(pieces) - 1
    work[steps].value = work[steps].tail = 0.0
    touched = -1
    steepest = 0.0
    for k in range(len(pieces)):
        steepest += pieces[k].mass * max(pieces[k].mean, 0.0)
    steepest = max(steepest, _STEEPEST)  # a floor on the stock makes it steeper
    for i in range(last, -1, -1):
        best = tail = hope = np.inf
        base = rise = slack = offset = 0.0
        highest = -np.inf
        hopeful = i
        stop = i
        for j in range(i, steps):
            weight = rates[j].holding + rates[j].penalty
            sd = spread[0, i, j]
            offset += work[j].demand if j > i else 0.0
            highest = max(highest, offset + sd * pieces[top].mean)
            base += weight * sd * pieces[0].error - rates[j].relaxed_slope * offset
            rise += rates[j].relaxed_slope
            slack += weight * spread[1, i, j] * (steepest + pieces[0].error)
            work[j].offset = offset
            work[j].highest = highest
            work[j].base = base
            work[j].rise = rise
            if margin > 0.0 or work[i].net < 0.0:  # the quick bound knows nothing of the opening stock
                cost, level = _best_level(rates, spread, pieces, work, i, j)
                touched = max(touched, i) if level == -work[i].net else touched
                if margin > 0.0:
                    cycles[i, j].cost = rates[i].fixed + cost
                    cycles[i, j].total = level + work[i].net
            else:
                cost = _quick_bound(rates, spread, pieces, work, i, j)
            work[j].bound = cost + work[j + 1].value
            stop = j
            if work[j].bound < hope:
                hope = work[j].bound
                hopeful = j
            tail = min(tail, work[j].bound - slack)
            longer = cost + work[j + 1].tail  # no longer cycle can cost less
            if longer >= min(hope, best) + margin or j + 1 == steps:
                while hope < best:
                    cost, level = _best_level(rates, spread, pieces, work, i, hopeful)
                    touched = max(touched, i) if level == -work[i].net else touched
                    if cost + work[hopeful + 1].value < best:
                        best = cost + work[hopeful + 1].value
                        work[i].end = hopeful
                        work[i].level = level
                    work[hopeful].bound = hope = np.inf
                    for k in range(i, j + 1):
                        if work[k].bound < hope:
                            hope = work[k].bound
                            hopeful = k
                if longer >= best + margin:
                    tail = min(tail, longer - slack)
                    break
        work[i].value = rates[i].fixed + best
        work[i].tail = tail
        work[i].stop = stop
    return touched


@inlined
def _quick_bound(rates: Records, spread: Floats, pieces: Records, work: Records, i: int, j: int) -> float:
    """Returns a lower bound on `_best_level`'s cost. It is exact if the steps' breakpoints do not interleave."""
    cost = work[j].base
    slope = work[j].rise
    for t in range(j, i - 1, -1):
        weight = rates[t].holding + rates[t].penalty
        sd = spread[0, i, t]
        if slope >= weight:  # the regions' means average to zero
            cost = cost + weight * work[t].offset
            slope = slope - weight
            continue
        cost += slope * work[t].offset
        for k in range(len(pieces) - 1, -1, -1):
            drop = min(weight * pieces[k].mass, slope)
            cost = cost + drop * sd * pieces[k].mean
            slope = slope - drop
            if slope <= 0.0:
                break
        break
    return cost


@inlined
def _best_level(rates: Records, spread: Floats, pieces: Records, work: Records, i: int, j: int) -> tuple[float, float]:
    """Returns the least cost of the cycle and its S, found by lowering S past one breakpoint at a time."""
    cost = work[j].base
    slope = work[j].rise
    seen = j + 1
    top = len(pieces) - 1
    while True:
        level = -np.inf
        owner = j
        for t in range(j, i - 1, -1):
            if work[t].highest <= level:
                break
            if t < seen:
                seen = t
                work[t].region = top
                work[t].next_point = work[t].offset + spread[0, i, t] * pieces[top].mean
            if work[t].next_point > level:
                level = work[t].next_point
                owner = t
        if level <= -work[i].net:
            return cost - slope * work[i].net, -work[i].net
        k = work[owner].region
        drop = (rates[owner].holding + rates[owner].penalty) * pieces[k].mass
        if slope - drop <= 1e-12 * work[j].rise:
            return cost + slope * level, level
        cost = cost + drop * level
        slope = slope - drop
        work[owner].region = k - 1
        work[owner].next_point = -np.inf
        if k:
            work[owner].next_point = work[owner].offset + spread[0, i, owner] * pieces[k - 1].mean


@inlined
def follow(rates: Records, spread: Floats, pieces: Records, work: Records, plan: Floats) -> tuple[float, bool]:
    """Writes the shortest path to `plan`: the total ordered at each review, and -1 elsewhere.

    Returns its length, and whether it is feasible at its true cost and so solves the full model.
    """
    steps = len(rates)
    best = work[0].value
    first = 0
    waited = 0.0
    for t in range(steps):
        waited += step_cost(rates, rates[t].relaxed_slope, t, -work[t].net, spread[0, 0, t], pieces)
        if waited + work[t + 1].value <= best:
            best = waited + work[t + 1].value
            first = t + 1
        if waited + work[t + 1].tail > best:
            break
    for t in range(steps):
        plan[t] = -1.0
    i = first
    ordered = 0.0
    exact = True
    while i < steps:
        total = work[i].level + work[i].net
        if total < ordered or (total > ordered and rates[i].relaxed_unit < rates[i].unit):
            exact = False
        plan[i] = max(total, 0.0)
        ordered = total
        i = work[i].end + 1
    return best, exact
