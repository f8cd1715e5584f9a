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
    top, likely = spans[i].top, i
    best, best_point, best_end = np.inf, top, i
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
                best, best_point, best_end = cost, p, j
    cell = cells[spans[i].base + top]
    cell.cost, cell.point, cell.end = best, best_point, best_end


@inlined
def _fill_below(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, work: _Work, i: int, last: int
) -> None:
    """All lower points at once, for the cycles that can still beat the top cell, and as far down as they care."""
    points, fuzz, spans, cells, least, bounds, running = work
    top, base = spans[i].top, spans[i].base
    best, best_point, best_end = cells[base + top].cost, cells[base + top].point, cells[base + top].end
    bottom, end = top, i - 1
    for j in range(i, last + 1):
        if bounds[j] <= best and bounds[j] < np.inf:
            bottom, end = min(bottom, _count_below(points, cycles[i, j].total - fuzz), least[j + 1].point), j
    spans[i].first = bottom = max(bottom, spans[i].first)
    for p in range(bottom, top):
        running[p], cells[base + p].cost = rates[i].fixed, np.inf
    for j in range(i, end + 1 if bottom < top else i):
        _add_step(rates, pieces, j, net[j], sd[i, j], points[bottom:top], running[bottom:top])
        for p in range(bottom, top if bounds[j] <= best else bottom):
            if running[p] + least[j + 1].cost <= cells[base + p].cost:
                cost = running[p] + _rest(spans, cells, j + 1, p)
                if cost <= cells[base + p].cost:
                    cells[base + p].cost, cells[base + p].end = cost, j
    for p in range(top - 1, bottom - 1, -1):
        cell = cells[base + p]
        if cell.cost <= best and cell.cost < np.inf:
            best, best_point, best_end = cell.cost, p, cell.end
        cell.cost, cell.point, cell.end = best, best_point, best_end
    least[i].cost, least[i].point = best, best_point


@helper
def recurse(
    rates: Records, sd: Floats, pieces: Records, net: Floats, cycles: Records, limits: Records, plan: Floats
) -> None:
    """Writes the optimal plan. `cycles` has a lower bound on each cycle's cost, and a Y below which it rises."""
    steps, points = len(rates), _breakpoints(sd, pieces, net, limits)
    spans, size, fuzz = np.empty(steps, _SPAN), 0, 1e-12 * points[-1] + 1e-300
    for i in range(steps):
        spans[i].first = _count_below(points, limits[i].low - fuzz)
        spans[i].top = max(_count_below(points, limits[i].inherited + fuzz), spans[i].first)
        spans[i].base = size - spans[i].first
        size += spans[i].top - spans[i].first + 1
    cells, least = np.empty(size, _CELL), np.empty(steps + 1, _CELL)
    least[steps].cost, least[steps].point = 0.0, len(points)
    work = _Work(points, fuzz, spans, cells, least, np.empty(steps), np.empty(len(points)))
    for i in range(steps - 1, -1, -1):
        _fill_top(rates, sd, pieces, net, cycles, work, i, limits[i].last)
        _fill_below(rates, sd, pieces, net, cycles, work, i, limits[i].last)

    best, i, waited = np.inf, steps, 0.0
    for t in range(steps):
        if waited + least[t].cost <= best:
            best, i = waited + least[t].cost, t
        waited += step_cost(rates, rates[t].slope, t, -net[t], sd[0, t], pieces)
        plan[t] = -1.0
    p, i = 0, steps if waited <= best else i
    while i < steps:
        cell = spans[i].base + min(max(p, spans[i].first), spans[i].top)
        p = cells[cell].point
        plan[i], i = points[p], cells[cell].end + 1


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
    weight, k = rates[t].holding + rates[t].penalty, len(pieces) - 1
    height, slope = weight * sd * pieces[0].error, rates[t].slope
    high = len(points)
    while high:
        edge, low = net + sd * pieces[k].mean if k >= 0 else -np.inf, 0
        if edge > points[0]:
            low = high if edge > points[high - 1] else _count_below(points[:high], edge)
        piece, total, start = points[low:high], costs[low:high], height - slope * net
        for p in range(high - low):
            total[p] += start + slope * piece[p]
        if k >= 0:
            height, slope = height + weight * pieces[k].mass * sd * pieces[k].mean, slope - weight * pieces[k].mass
        high, k = low, k - 1


@helper
def _breakpoints(sd: Floats, pieces: Records, net: Floats, limits: Records) -> Floats:
    """0 and the surviving cycles' breakpoints that lie in range, sorted."""
    steps, terms, largest = len(limits), 0, 0.0
    for i in range(steps):
        terms, largest = terms + max(limits[i].last + 1 - i, 0), max(largest, limits[i].high)
    found, count, fuzz = np.empty(terms * len(pieces) + 1), 1, 1e-12 * largest
    found[0] = 0.0
    for i in range(steps):
        for t in range(i, limits[i].last + 1):
            for k in range(len(pieces) if sd[i, t] > 0.0 else 1):
                found[count] = point = net[t] + sd[i, t] * pieces[k].mean
                count += point > 0.0 and limits[i].low - fuzz <= point <= limits[i].high + fuzz

    # Into buckets, then by insertion: with numba's sort, an erratic 80-period re-plan takes 1.7 times as long.
    points, ends, scale = np.empty(count), np.zeros(2 * count + 2, np.int64), 2 * count / (largest + 2 * fuzz + 1e-300)
    for n in range(count):
        ends[int(found[n] * scale) + 1] += 1
    for n in range(1, len(ends)):
        ends[n] += ends[n - 1]
    for n in range(count):
        points[ends[int(found[n] * scale)]] = found[n]
        ends[int(found[n] * scale)] += 1
    for n in range(1, count):
        point, place = points[n], n
        while place and points[place - 1] > point:
            points[place] = points[place - 1]
            place -= 1
        points[place] = point
    return points


@inlined
def _count_below(points: Floats, value: float) -> int:
    low, high = 0, len(points)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle] < value else (low, middle)
    return low
