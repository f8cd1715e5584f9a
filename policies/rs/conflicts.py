"""The exact (R,S) optimum when the shortest path would need a negative order.

Write Y for the total ordered so far, which must never fall. Some optimal plan has every Y at 0 or on a breakpoint of
one of its cycles. With `C(i, j, Y)` the cost of the cycle `i … j`, the best plan from a review at `i` whose Y is at
least `p` therefore costs

    F(i, p) = min over ends j and breakpoints Y ≥ p of  C(i, j, Y) + F(j + 1, Y)

Two facts keep this recursion small. A cycle can be in an optimal plan only if the shortest path through it is no
longer than the cost of a feasible plan. And no Y need lie above all the best levels of the cycles up to it, or below
all those from it on.
"""

from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import helper, inlined, record

from .model import step_cost
from .shortest_path import CYCLE, STEP, follow, solve_starts

# For a start: the last end of its cycles, the range of their Y, and the highest Y that it can inherit.
_LIMITS = record("low high inherited", whole="last")
# A start has a cell for each point from `first` to `top`, at `base + point`. That of `top` stands for all above.
_SPAN = record("", whole="first top base")
_CELL = record("cost", whole="point end")  # F, and the Y and the end of the cycle that attains it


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
        _recurse(rates, sd, pieces, net, cycles, _surviving(rates, sd, pieces, net, work, cycles, ceiling), plan)


@helper
def _repaired_cost(rates: Records, sd: Floats, pieces: Records, net: Floats, plan: Floats) -> float:
    """Returns the cost of `plan` made feasible, by raising later levels or by lowering earlier ones."""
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
    """Returns the `limits` of `_recurse`. Cycles that cannot be optimal get an infinite cost in `cycles`."""
    steps = len(rates)
    # `before` is the shortest path up to each start.
    before = np.empty(steps + 1)
    limits = np.empty(steps, _LIMITS)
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
    """Returns a Y between `inner` and `outer` beyond which the cycle's relaxed cost exceeds `allowed`."""
    for _ in range(14):
        middle = (inner + outer) / 2
        cost = rates[i].fixed
        for t in range(i, j + 1):
            cost += step_cost(rates, rates[t].relaxed_slope, t, middle - net[t], sd[i, t], pieces)
        inner, outer = (inner, middle) if cost > allowed else (middle, outer)
    return outer


class _Workspace(NamedTuple):
    points: Floats  # the breakpoints, sorted
    fuzz: float  # by which two of them may differ and be the same
    spans: Records
    cells: Records
    least: Records  # each start's best cell, and one of no cost after the last step
    bounds: Floats  # for each end, a lower bound on F for the start in hand
    running: Floats  # C at each point, for the cycle in hand


@inlined
def _fill_top(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, work: _Workspace, i: int, last: int
) -> None:
    """Fills the cell for all Y above what can be inherited. Only the minimum matters there, which a cycle has at its
    best Y or below."""
    points, fuzz, spans, cells, least, bounds, running = work
    top = spans[i].top
    likely = i
    best = np.inf
    best_point = top
    best_end = i
    for j in range(i, last + 1):
        bounds[j] = cycles[i, j].cost + least[j + 1].cost if least[j + 1].cost < np.inf else np.inf
        likely = j if bounds[j] < bounds[likely] else likely
    for turn in range(i, last + 1):
        j = likely if turn == i else i if turn == likely else turn  # the likeliest first, to rule others out
        if not (-np.inf < bounds[j] <= best and bounds[j] < np.inf):
            continue
        high = max(_count_below(points, cycles[i, j].total + fuzz), min(top + 1, len(points)))
        low = max(min(high - 1, least[j + 1].point), top)
        for p in range(low, high):
            running[p] = rates[i].fixed
        for t in range(i, j + 1):
            _add_step(rates, pieces, t, net[t], sd[i, t], points[low:high], running[low:high])
        for p in range(high - 1, low - 1, -1):
            cost = running[p] + _rest(spans, cells, j + 1, p)
            if cost <= best:
                best = cost
                best_point = p
                best_end = j
    cell = cells[spans[i].base + top]
    cell.cost = best
    cell.point = best_point
    cell.end = best_end


@inlined
def _fill_below(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, work: _Workspace, i: int, last: int
) -> None:
    """Fills all lower cells at once, for the cycles that can still beat the top cell, and as far down as they can
    matter."""
    points, fuzz, spans, cells, least, bounds, running = work
    top = spans[i].top
    base = spans[i].base
    best = cells[base + top].cost
    best_point = cells[base + top].point
    best_end = cells[base + top].end
    bottom = top
    end = i - 1
    for j in range(i, last + 1):
        if bounds[j] <= best and bounds[j] < np.inf:
            bottom = min(bottom, _count_below(points, cycles[i, j].total - fuzz), least[j + 1].point)
            end = j
    spans[i].first = bottom = max(bottom, spans[i].first)
    for p in range(bottom, top):
        running[p] = rates[i].fixed
        cells[base + p].cost = np.inf
    for j in range(i, end + 1 if bottom < top else i):
        _add_step(rates, pieces, j, net[j], sd[i, j], points[bottom:top], running[bottom:top])
        for p in range(bottom, top if bounds[j] <= best else bottom):
            if running[p] + least[j + 1].cost <= cells[base + p].cost:
                cost = running[p] + _rest(spans, cells, j + 1, p)
                if cost <= cells[base + p].cost:
                    cells[base + p].cost = cost
                    cells[base + p].end = j
    for p in range(top - 1, bottom - 1, -1):
        cell = cells[base + p]
        if cell.cost <= best and cell.cost < np.inf:
            best = cell.cost
            best_point = p
            best_end = cell.end
        cell.cost = best
        cell.point = best_point
        cell.end = best_end
    least[i].cost = best
    least[i].point = best_point


@helper
def _recurse(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, limits: Records, plan: Floats
) -> None:
    """Writes the optimal plan. `cycles` has a lower bound on each cycle's cost, and a Y below which it rises."""
    steps = len(rates)
    points = _breakpoints(sd, pieces, net, limits)
    spans = np.empty(steps, _SPAN)
    size = 0
    fuzz = 1e-12 * points[-1] + 1e-300
    for i in range(steps):
        spans[i].first = _count_below(points, limits[i].low - fuzz)
        spans[i].top = max(_count_below(points, limits[i].inherited + fuzz), spans[i].first)
        spans[i].base = size - spans[i].first
        size += spans[i].top - spans[i].first + 1
    cells = np.empty(size, _CELL)
    least = np.empty(steps + 1, _CELL)
    least[steps].cost = 0.0
    least[steps].point = len(points)
    work = _Workspace(points, fuzz, spans, cells, least, np.empty(steps), np.empty(len(points)))
    for i in range(steps - 1, -1, -1):
        _fill_top(rates, sd, pieces, net, cycles, work, i, limits[i].last)
        _fill_below(rates, sd, pieces, net, cycles, work, i, limits[i].last)

    best = np.inf
    i = steps
    waited = 0.0
    for t in range(steps):
        if waited + least[t].cost <= best:
            best = waited + least[t].cost
            i = t
        waited += step_cost(rates, rates[t].slope, t, -net[t], sd[0, t], pieces)
        plan[t] = -1.0
    p = 0
    i = steps if waited <= best else i
    while i < steps:
        cell = spans[i].base + min(max(p, spans[i].first), spans[i].top)
        p = cells[cell].point
        plan[i] = points[p]
        i = cells[cell].end + 1


@inlined
def _rest(spans: Records, cells: Records, start: int, point: int) -> float:
    """Returns the least cost from a review at `start` on, with Y at `point` or above."""
    if start == len(spans):
        return 0.0
    cell = spans[start].base + min(max(point, spans[start].first), spans[start].top)
    return cells[cell].cost if cells[cell].point >= point else np.inf


@inlined
def _add_step(rates: Records, pieces: Records, t: int, net: float, sd: float, points: Floats, costs: Floats) -> None:
    """Adds `step_cost` at each of the sorted `points`, one linear piece at a time."""
    weight = rates[t].holding + rates[t].penalty
    k = len(pieces) - 1
    height = weight * sd * pieces[0].error
    slope = rates[t].slope
    high = len(points)
    while high:
        edge = net + sd * pieces[k].mean if k >= 0 else -np.inf
        low = 0
        if edge > points[0]:
            low = high if edge > points[high - 1] else _count_below(points[:high], edge)
        piece = points[low:high]
        total = costs[low:high]
        start = height - slope * net
        for p in range(high - low):
            total[p] += start + slope * piece[p]
        if k >= 0:
            height = height + weight * pieces[k].mass * sd * pieces[k].mean
            slope = slope - weight * pieces[k].mass
        high = low
        k = k - 1


@helper
def _breakpoints(sd: Floats, pieces: Records, net: Floats, limits: Records) -> Floats:
    """Returns 0 and the surviving cycles' breakpoints that lie in range, sorted."""
    steps = len(limits)
    terms = 0
    largest = 0.0
    for i in range(steps):
        terms = terms + max(limits[i].last + 1 - i, 0)
        largest = max(largest, limits[i].high)
    found = np.empty(terms * len(pieces) + 1)
    count = 1
    fuzz = 1e-12 * largest
    found[0] = 0.0
    for i in range(steps):
        for t in range(i, limits[i].last + 1):
            for k in range(len(pieces) if sd[i, t] > 0.0 else 1):
                found[count] = point = net[t] + sd[i, t] * pieces[k].mean
                count += point > 0.0 and limits[i].low - fuzz <= point <= limits[i].high + fuzz

    # Into buckets, then by insertion: with numba's sort, an erratic 80-period re-plan takes 1.7 times as long.
    points = np.empty(count)
    ends = np.zeros(2 * count + 2, np.int64)
    scale = 2 * count / (largest + 2 * fuzz + 1e-300)
    for n in range(count):
        ends[int(found[n] * scale) + 1] += 1
    for n in range(1, len(ends)):
        ends[n] += ends[n - 1]
    for n in range(count):
        points[ends[int(found[n] * scale)]] = found[n]
        ends[int(found[n] * scale)] += 1
    for n in range(1, count):
        point = points[n]
        place = n
        while place and points[place - 1] > point:
            points[place] = points[place - 1]
            place -= 1
        points[place] = point
    return points


@inlined
def _count_below(points: Floats, value: float) -> int:
    low = 0
    high = len(points)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle] < value else (low, middle)
    return low
