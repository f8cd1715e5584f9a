"""The backward recursion over (start, breakpoint) that keeps the total ordered, Y, from falling.

With `C(i, j, Y)` the cost of the cycle `i … j`, the best plan from a review at `i` whose Y is at least `p` costs

    F(i, p) = min over ends j and breakpoints Y ≥ p of  C(i, j, Y) + F(j + 1, Y)
"""

from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import helper, inlined, record

from .model import step_cost

# For a start: the last end of its cycles, the range of their Y, and the highest Y that it can inherit.
LIMITS = record("low high inherited", whole="last")
# A start has a cell for each point from `first` to `top`, at `base + point`. That of `top` stands for all above.
_SPAN = record("", whole="first top base")
_CELL = record("cost", whole="point end")  # F, and the Y and the end of the cycle that attains it


class _Work(NamedTuple):
    points: Floats  # the breakpoints, sorted
    fuzz: float  # by which two of them may differ and be the same
    spans: Records
    cells: Records
    least: Records  # each start's best cell, and one of no cost after the last step
    bounds: Floats  # for each end, a lower bound on F for the start in hand
    running: Floats  # C at each point, for the cycle in hand


@inlined
def _fill_top(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, work: _Work, i: int, last: int
) -> None:
    """Above what can be inherited only the minimum matters. A cycle has it at its own best Y or below."""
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
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, work: _Work, i: int, last: int
) -> None:
    """All lower points at once, for the cycles that can still beat the top cell, and as far down as they care."""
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
def recurse(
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
    work = _Work(points, fuzz, spans, cells, least, np.empty(steps), np.empty(len(points)))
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
    """The least cost from a review at `start` on, with Y at `point` or above."""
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
    """0 and the surviving cycles' breakpoints that lie in range, sorted."""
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
