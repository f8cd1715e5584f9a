"""The exact (R,S) optimum when the shortest path would need a negative order.

Write Y for the total ordered so far, which must never fall. Some optimal plan has every Y at 0 or on a
breakpoint of one of its cycles, so a backward recursion over (start, breakpoint) is exact. Two facts keep
it small. A cycle can be in an optimal plan only if the shortest path through it is no longer than the
cost of a feasible plan. And no Y need lie above all the best levels of the cycles up to it, or below all
those from it on.
"""

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import helper, inlined

from .breakpoints import LIMITS, recurse
from .model import step_cost
from .shortest_path import CYCLE, STEP, follow, solve_starts


@helper
def resolve(rates: Records, spread: Floats, pieces: Records, solved: Records, bound: float, plan: Floats) -> None:
    """Replaces the shortest path in `plan`, of length `bound`, by the optimal plan."""
    steps = len(rates)
    sd = spread[0]
    net = np.empty(len(rates))
    for t in range(steps):
        net[t] = solved[t].net
    ceiling = _repaired_cost(rates, sd, pieces, net, plan)
    size = abs(ceiling)
    work = np.empty(steps + 1, STEP)
    cycles = np.empty((steps, steps), CYCLE)
    for t in range(steps):
        work[t].demand = solved[t].demand
        work[t].net = net[t]
        size += abs(rates[t].relaxed_slope * net[t])
    ceiling += 1e-9 * size + 1e-300  # rounding must not prune the optimum
    solve_starts(rates, spread, pieces, work, steps - 1, max(ceiling - bound, 1e-300), cycles)
    if not follow(rates, spread, pieces, work, plan)[1]:
        recurse(rates, sd, pieces, net, cycles, _surviving(rates, sd, pieces, net, work, cycles, ceiling), plan)


@helper
def _repaired_cost(rates: Records, sd: Floats, pieces: Records, net: Floats, plan: Floats) -> float:
    """The cost of `plan` made feasible, by raising later levels or by lowering earlier ones."""
    steps = len(rates)
    best = np.inf
    lowered = np.empty(steps)
    least = np.inf
    for t in range(steps - 1, -1, -1):
        least = min(least, plan[t]) if plan[t] >= 0.0 else least
        lowered[t] = min(least, plan[t])
    for levels in (plan, lowered):
        cost = 0.0
        total = 0.0
        start = 0
        for t in range(steps):
            if levels[t] >= 0.0:
                order = max(levels[t] - total, 0.0)
                cost += rates[t].fixed + (rates[t].unit - rates[t].relaxed_unit) * order
                total = total + order
                start = t
            cost += step_cost(rates, rates[t].relaxed_slope, t, total - net[t], sd[start, t], pieces)
        best = min(best, cost)
    return best


@helper
def _surviving(
    rates: Records, sd: Floats, pieces: Records, net: Floats, work: Records, cycles: Records, ceiling: float
) -> Records:
    """The `limits` of `recurse`. Cycles that cannot be optimal get an infinite cost in `cycles`."""
    steps = len(rates)
    # `before` is the shortest path up to each start.
    before = np.empty(steps + 1)
    limits = np.empty(steps, LIMITS)
    before[0] = largest = 0.0
    true_costs = True
    for t in range(steps):
        limits[t].last = -1
        limits[t].low = np.inf
        limits[t].high = -np.inf
        limits[t].inherited = 0.0
        before[t + 1] = before[t] + step_cost(rates, rates[t].relaxed_slope, t, -net[t], sd[0, t], pieces)
        true_costs = true_costs and rates[t].unit == rates[t].relaxed_unit
        for j in range(t, work[t].stop + 1):
            largest = max(largest, net[j] + sd[t, j] * pieces[-1].mean)
    for i in range(steps):
        limits[i].inherited = max(limits[i].inherited, limits[max(i - 1, 0)].inherited)
        for j in range(i, work[i].stop + 1):
            before[j + 1] = min(before[j + 1], before[i] + cycles[i, j].cost)
            allowed = ceiling - before[i] - work[j + 1].value
            low = cycles[i, j].total
            high = cycles[i, j].total
            if cycles[i, j].cost > allowed:
                cycles[i, j].cost = np.inf
                continue
            if not true_costs:  # relaxed best levels say nothing of the true ones, so only the cost limits Y
                low = _reach(rates, sd, pieces, net, i, j, low, 0.0, allowed)
                high = _reach(rates, sd, pieces, net, i, j, high, largest, allowed)
                cycles[i, j].cost = -np.inf
                cycles[i, j].total = low
            limits[i].last, limits[i].low, limits[i].high = j, min(limits[i].low, low), max(limits[i].high, high)
            if j + 1 < steps:
                limits[j + 1].inherited = max(limits[j + 1].inherited, high)
    for i in range(steps - 1, -1, -1):
        if true_costs:
            limits[i].low = min(limits[i].low, limits[min(i + 1, steps - 1)].low)
            limits[i].high = max(limits[i].high, limits[i].inherited)
        else:
            limits[i].inherited = limits[i].high
    return limits


@inlined
def _reach(
    rates: Records, sd: Floats, pieces: Records, net: Floats, i: int, j: int, inner: float, outer: float, allowed: float
) -> float:
    """A Y between `inner` and `outer` beyond which the cycle's relaxed cost exceeds `allowed`."""
    for _ in range(14):
        middle = (inner + outer) / 2
        cost = rates[i].fixed
        for t in range(i, j + 1):
            cost += step_cost(rates, rates[t].relaxed_slope, t, middle - net[t], sd[i, t], pieces)
        inner, outer = (inner, middle) if cost > allowed else (middle, outer)
    return outer
