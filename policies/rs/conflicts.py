"""The exact (R,S) optimum when the shortest path would need a negative order.

Write Y for the total ordered so far, which must never fall. Some optimal plan has every Y at 0 or on a
breakpoint of one of its cycles, so a backward recursion over (start, breakpoint) is exact. Two facts keep
it small. A cycle can be in an optimal plan only if the shortest path through it is no longer than the
cost of a feasible plan. And no Y need lie above all the best levels of the cycles up to it, or below all
those from it on.
"""

import numpy as np

from corrlot_env.checks import Floats

from ..compiled import helper, inlined
from .model import FIXED, RELAXED_SLOPE, RELAXED_UNIT, SLOPE, UNIT, step_cost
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
        ends, ranges = _surviving(rates, sd, pieces, work, cycles, ceiling)
        _recurse(rates, sd, pieces, net, ends, ranges, plan)


@inlined
def _cycle_cost(rates: Floats, sd: Floats, pieces: Floats, net: Floats, i: int, j: int, total: float) -> float:
    cost = rates[FIXED, i]
    for t in range(i, j + 1):
        cost += step_cost(rates, rates[RELAXED_SLOPE, t], t, total - net[t], sd[i, t], pieces)
    return cost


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
def _surviving(
    rates: Floats, sd: Floats, pieces: Floats, work: Floats, cycles: Floats, ceiling: float
) -> tuple[Floats, Floats]:
    """For each start, the first and last end of a cycle that can be optimal, and the range of its Y."""
    steps, net = rates.shape[1], work[NET]
    before, lowest, highest = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps)
    ends, ranges = np.empty((2, steps)), np.empty((2, steps))
    before[0], lowest[steps] = 0.0, np.inf  # `before` is the shortest path up to each start
    for t in range(steps):
        ends[0, t], ends[1, t], lowest[t], highest[t] = -1.0, -1.0, np.inf, 0.0
        before[t + 1] = before[t] + step_cost(rates, rates[RELAXED_SLOPE, t], t, -net[t], sd[0, t], pieces)
    true_costs, largest = True, 0.0
    for i in range(steps):
        true_costs = true_costs and rates[UNIT, i] == rates[RELAXED_UNIT, i]
        for j in range(i, int(work[STOP, i]) + 1):
            before[j + 1] = min(before[j + 1], before[i] + cycles[0, i, j])
            if before[i] + cycles[0, i, j] + work[VALUE, j + 1] <= ceiling:
                ends[0, i], ends[1, i] = j if ends[0, i] < 0 else ends[0, i], j
                lowest[i], highest[j] = min(lowest[i], cycles[1, i, j]), max(highest[j], cycles[1, i, j])
            largest = max(largest, net[j] + sd[i, j] * pieces[MEAN, -1])
    for t in range(1, steps):
        highest[t] = max(highest[t], highest[t - 1])
        lowest[steps - 1 - t] = min(lowest[steps - 1 - t], lowest[steps - t])

    for i in range(steps):
        ranges[0, i], ranges[1, i] = np.inf, -np.inf
        for j in range(max(int(ends[0, i]), i), int(ends[1, i]) + 1):
            allowed = ceiling - before[i] - work[VALUE, j + 1]
            if cycles[0, i, j] > allowed + 1e-12 * abs(ceiling):
                continue
            for side in range(2):
                # The best levels are those of the relaxed costs, so they bound Y only if these are true.
                outer = (highest[j] if side else lowest[i]) if true_costs else largest * side
                inner = cycles[1, i, j]
                if outer != inner and _cycle_cost(rates, sd, pieces, net, i, j, outer) > allowed:
                    for _ in range(4 if true_costs else 12):
                        middle = (inner + outer) / 2
                        if _cycle_cost(rates, sd, pieces, net, i, j, middle) > allowed:
                            outer = middle
                        else:
                            inner = middle
                ranges[0, i] = min(ranges[0, i], outer - 1e-12 * largest)
                ranges[1, i] = max(ranges[1, i], outer + 1e-12 * largest)
    return ends, ranges


@helper
def _breakpoints(sd: Floats, pieces: Floats, net: Floats, ends: Floats, ranges: Floats) -> Floats:
    """0 and the surviving cycles' breakpoints that lie in range, sorted."""
    steps = ends.shape[1]
    terms = 0
    for i in range(steps):
        terms += max(int(ends[1, i]) + 1 - i, 0)
    points, count = np.empty(terms * pieces.shape[1] + 1), 1
    points[0] = 0.0
    for i in range(steps):
        for t in range(i, int(ends[1, i]) + 1):
            for k in range(pieces.shape[1] if sd[i, t] > 0.0 else 1):
                point = net[t] + sd[i, t] * pieces[MEAN, k]
                if point > 0.0 and ranges[0, i] <= point <= ranges[1, i]:
                    points[count] = point
                    count += 1
    points = points[:count]
    # A Shell sort: the points come nearly in order, and numba's own sort takes seconds to compile.
    for gap in (8929, 2161, 505, 109, 19, 5, 1):
        for i in range(gap, count):
            point, place = points[i], i
            while place >= gap and points[place - gap] > point:
                points[place] = points[place - gap]
                place -= gap
            points[place] = point
    return points


@inlined
def _count_below(points: Floats, value: float) -> int:
    low, high = 0, len(points)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle] < value else (low, middle)
    return low


@helper
def _recurse(
    rates: Floats, sd: Floats, pieces: Floats, net: Floats, ends: Floats, ranges: Floats, plan: Floats
) -> None:
    steps, points = rates.shape[1], _breakpoints(sd, pieces, net, ends, ranges)
    # Start i has a cell for each of the points first[i] … stop[i]-1, stored from base[i] + first[i] on.
    # A cell holds the best plan from a review at i whose Y is at least that point.
    first, stop, base = np.empty(steps, np.int64), np.empty(steps, np.int64), np.empty(steps, np.int64)
    cells = 0
    for i in range(steps):
        first[i] = _count_below(points, ranges[0, i])
        stop[i] = max(_count_below(points, ranges[1, i] * (1 + 1e-15) + 1e-300), first[i])
        base[i] = cells - first[i]
        cells += stop[i] - first[i]
    cost, choice = np.empty(cells), np.empty((2, cells), np.int64)

    for i in range(steps - 1, -1, -1):
        best, best_point, best_end = np.inf, 0, 0
        for p in range(stop[i] - 1, first[i] - 1, -1):
            running = rates[FIXED, i]
            for j in range(i, int(ends[1, i]) + 1):
                running += step_cost(rates, rates[SLOPE, j], j, points[p] - net[j], sd[i, j], pieces)
                rest = 0.0
                if j + 1 < steps:
                    following = max(p, first[j + 1])
                    rest = cost[base[j + 1] + following] if following < stop[j + 1] else np.inf
                if running + rest <= best:
                    best, best_point, best_end = running + rest, p, j
            cost[base[i] + p], choice[0, base[i] + p], choice[1, base[i] + p] = best, best_point, best_end

    best, i, waited = np.inf, steps, 0.0
    for t in range(steps):
        if first[t] < stop[t] and waited + cost[base[t] + first[t]] <= best:
            best, i = waited + cost[base[t] + first[t]], t
        waited += step_cost(rates, rates[SLOPE, t], t, -net[t], sd[0, t], pieces)
        plan[t] = -1.0
    p, i = 0, steps if waited <= best else i
    while i < steps:
        cell = base[i] + max(p, first[i])
        p = choice[0, cell]
        plan[i], i = points[p], choice[1, cell] + 1
