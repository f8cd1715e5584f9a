"""The exact (R,S) optimum when the shortest path would need a negative order.

Write Y for the total ordered so far, which must never fall. Some optimal plan has every Y at 0 or on a
breakpoint of one of its cycles, so a backward recursion over (start, breakpoint) is exact. Two facts keep
it small. A cycle can be in an optimal plan only if the shortest path through it is no longer than the
cost of a feasible plan. And no Y need lie above all the best levels of the cycles up to it, or below all
those from it on.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, inlined

from .breakpoints import HIGH, INHERITED, LAST, LOW, recurse
from .model import FIXED, RELAXED_SLOPE, RELAXED_UNIT, UNIT, step_cost
from .partition import MEAN
from .shortest_path import DEMAND, NET, STOP, VALUE, WORK_ROWS, follow, solve_starts


@helper
def resolve(rates: Floats, spread: Floats, pieces: Floats, solved: Floats, bound: float, plan: Floats) -> None:
    """Replaces the shortest path in `plan`, of length `bound`, by the optimal plan."""
    steps, net, sd = rates.shape[1], solved[NET], spread[0]
    ceiling = _repaired_cost(rates, sd, pieces, net, plan)
    size = abs(ceiling)
    work, cycles = np.empty((WORK_ROWS, steps + 1)), np.empty((2, steps, steps))
    for t in range(steps):
        work[DEMAND, t], work[NET, t] = solved[DEMAND, t], net[t]
        size += abs(rates[RELAXED_SLOPE, t] * net[t])
    ceiling += 1e-9 * size + 1e-300  # rounding must not prune the optimum
    solve_starts(rates, spread, pieces, work, steps - 1, max(ceiling - bound, 1e-300), cycles)
    if not follow(rates, spread, pieces, work, plan)[1]:
        recurse(rates, sd, pieces, net, cycles, _surviving(rates, sd, pieces, work, cycles, ceiling), plan)


@helper
def _repaired_cost(rates: Floats, sd: Floats, pieces: Floats, net: Floats, plan: Floats) -> float:
    """The cost of `plan` made feasible, by raising later levels or by lowering earlier ones."""
    steps, best = rates.shape[1], np.inf
    lowered, least = np.empty(steps), np.inf
    for t in range(steps - 1, -1, -1):
        least = min(least, plan[t]) if plan[t] >= 0.0 else least
        lowered[t] = min(least, plan[t])
    for levels in (plan, lowered):
        cost, total, start = 0.0, 0.0, 0
        for t in range(steps):
            if levels[t] >= 0.0:
                order = max(levels[t] - total, 0.0)
                cost += rates[FIXED, t] + (rates[UNIT, t] - rates[RELAXED_UNIT, t]) * order
                total, start = total + order, t
            cost += step_cost(rates, rates[RELAXED_SLOPE, t], t, total - net[t], sd[start, t], pieces)
        best = min(best, cost)
    return best


@helper
def _surviving(rates: Floats, sd: Floats, pieces: Floats, work: Floats, cycles: Floats, ceiling: float) -> Floats:
    """The `limits` of `recurse`. Cycles that cannot be optimal get an infinite cost in `cycles`."""
    steps, net = rates.shape[1], work[NET]
    before, limits = np.empty(steps + 1), np.empty((4, steps))  # `before` is the shortest path up to each start
    before[0] = largest = 0.0
    true_costs = True
    for t in range(steps):
        limits[LAST, t], limits[LOW, t], limits[HIGH, t], limits[INHERITED, t] = -1.0, np.inf, -np.inf, 0.0
        before[t + 1] = before[t] + step_cost(rates, rates[RELAXED_SLOPE, t], t, -net[t], sd[0, t], pieces)
        true_costs = true_costs and rates[UNIT, t] == rates[RELAXED_UNIT, t]
        for j in range(t, int(work[STOP, t]) + 1):
            largest = max(largest, net[j] + sd[t, j] * pieces[MEAN, -1])
    for i in range(steps):
        limits[INHERITED, i] = max(limits[INHERITED, i], limits[INHERITED, max(i - 1, 0)])
        for j in range(i, int(work[STOP, i]) + 1):
            before[j + 1] = min(before[j + 1], before[i] + cycles[0, i, j])
            allowed, low, high = ceiling - before[i] - work[VALUE, j + 1], cycles[1, i, j], cycles[1, i, j]
            if cycles[0, i, j] > allowed:
                cycles[0, i, j] = np.inf
                continue
            if not true_costs:  # relaxed best levels say nothing of the true ones, so only the cost limits Y
                low = _reach(rates, sd, pieces, net, i, j, low, 0.0, allowed)
                high = _reach(rates, sd, pieces, net, i, j, high, largest, allowed)
                cycles[0, i, j], cycles[1, i, j] = -np.inf, low
            limits[LAST, i], limits[LOW, i], limits[HIGH, i] = j, min(limits[LOW, i], low), max(limits[HIGH, i], high)
            if j + 1 < steps:
                limits[INHERITED, j + 1] = max(limits[INHERITED, j + 1], high)
    for i in range(steps - 1, -1, -1):
        if true_costs:
            limits[LOW, i] = min(limits[LOW, i], limits[LOW, min(i + 1, steps - 1)])
            limits[HIGH, i] = max(limits[HIGH, i], limits[INHERITED, i])
        else:
            limits[INHERITED, i] = limits[HIGH, i]
    return limits


@inlined
def _reach(
    rates: Floats, sd: Floats, pieces: Floats, net: Floats, i: int, j: int, inner: float, outer: float, allowed: float
) -> float:
    """A Y between `inner` and `outer` beyond which the cycle's relaxed cost exceeds `allowed`."""
    for _ in range(14):
        middle, cost = (inner + outer) / 2, rates[FIXED, i]
        for t in range(i, j + 1):
            cost += step_cost(rates, rates[RELAXED_SLOPE, t], t, middle - net[t], sd[i, t], pieces)
        inner, outer = (inner, middle) if cost > allowed else (middle, outer)
    return outer
