"""The backward recursion over (start, breakpoint) that keeps the total ordered, Y, from falling."""

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, inlined

from .model import FIXED, HOLDING, PENALTY, SLOPE, step_cost
from .partition import ERROR, MASS, MEAN

Ints = NDArray[np.int64]
# Rows of `limits`, for each start: the last end of its cycles, the range of their Y, and the highest Y that
# an earlier cycle can pass on to it.
LAST, LOW, HIGH, INHERITED = range(4)
# Rows of `spans`. Start i has a cell for each point from FIRST up to TOP, stored at BASE + point. A cell holds
# the best plan from a review at i whose Y is at least that point; the one at TOP stands for all above too.
_FIRST, _TOP, _BASE = range(3)
_COST, _POINT, _END = range(3)  # rows of `cells`


@helper
def recurse(
    rates: Floats, sd: Floats, pieces: Floats, net: Floats, cycles: Floats, limits: Floats, plan: Floats
) -> None:
    """Writes the optimal plan. `cycles` has a lower bound on each cycle's cost, and a Y below which it rises."""
    steps, points = rates.shape[1], _breakpoints(sd, pieces, net, limits)
    spans, size, fuzz = np.empty((3, steps), np.int64), 0, 1e-12 * points[-1] + 1e-300
    for i in range(steps):
        spans[_FIRST, i] = _count_below(points, limits[LOW, i] - fuzz)
        spans[_TOP, i] = max(_count_below(points, limits[INHERITED, i] + fuzz), spans[_FIRST, i])
        spans[_BASE, i] = size - spans[_FIRST, i]
        size += spans[_TOP, i] - spans[_FIRST, i] + 1
    cells, running = np.empty((3, size)), np.empty(len(points))
    least, bounds = np.empty((2, steps + 1)), np.empty(steps)  # each start's best cost, and its point
    least[0, steps], least[1, steps] = 0.0, len(points)

    for i in range(steps - 1, -1, -1):
        last, first, top, base = int(limits[LAST, i]), spans[_FIRST, i], spans[_TOP, i], spans[_BASE, i]
        # Above what can be inherited only the minimum matters. A cycle has it at its own best Y or below.
        best, best_point, best_end = np.inf, top, i
        likely = i
        for j in range(i, last + 1):
            bounds[j] = cycles[0, i, j] + least[0, j + 1] if least[0, j + 1] < np.inf else np.inf
            likely = j if bounds[j] < bounds[likely] else likely
        for turn in range(i, last + 1):
            j = likely if turn == i else i if turn == likely else turn  # the likeliest first, to rule others out
            if not (-np.inf < bounds[j] <= best and bounds[j] < np.inf):
                continue
            high = max(_count_below(points, cycles[1, i, j] + fuzz), min(top + 1, len(points)))
            low = max(min(high - 1, int(least[1, j + 1])), top)
            for p in range(low, high):
                running[p] = rates[FIXED, i]
            for t in range(i, j + 1):
                _add_step(rates, pieces, t, net[t], sd[i, t], points[low:high], running[low:high])
            for p in range(high - 1, low - 1, -1):
                cost = running[p] + _rest(spans, cells, j + 1, p)
                if cost <= best:
                    best, best_point, best_end = cost, p, j
        cells[_COST, base + top], cells[_POINT, base + top], cells[_END, base + top] = best, best_point, best_end

        # Below that, all points at once, for the cycles that can still beat it and as far down as they care.
        bottom, end = top, i - 1
        for j in range(i, last + 1):
            if bounds[j] <= best and bounds[j] < np.inf:
                own = _count_below(points, cycles[1, i, j] - fuzz)
                bottom, end = min(bottom, own, int(least[1, j + 1])), j
        spans[_FIRST, i] = bottom = max(bottom, first)
        for p in range(bottom, top):
            running[p], cells[_COST, base + p] = rates[FIXED, i], np.inf
        for j in range(i, end + 1 if bottom < top else i):
            _add_step(rates, pieces, j, net[j], sd[i, j], points[bottom:top], running[bottom:top])
            for p in range(bottom, top if bounds[j] <= best else bottom):
                if running[p] + least[0, j + 1] <= cells[_COST, base + p]:
                    cost = running[p] + _rest(spans, cells, j + 1, p)
                    if cost <= cells[_COST, base + p]:
                        cells[_COST, base + p], cells[_END, base + p] = cost, j
        for p in range(top - 1, bottom - 1, -1):
            if cells[_COST, base + p] <= best and cells[_COST, base + p] < np.inf:
                best, best_point, best_end = cells[_COST, base + p], p, int(cells[_END, base + p])
            cells[_COST, base + p], cells[_POINT, base + p], cells[_END, base + p] = best, best_point, best_end
        least[0, i], least[1, i] = best, best_point

    best, i, waited = np.inf, steps, 0.0
    for t in range(steps):
        if waited + least[0, t] <= best:
            best, i = waited + least[0, t], t
        waited += step_cost(rates, rates[SLOPE, t], t, -net[t], sd[0, t], pieces)
        plan[t] = -1.0
    p, i = 0, steps if waited <= best else i
    while i < steps:
        cell = spans[_BASE, i] + min(max(p, spans[_FIRST, i]), spans[_TOP, i])
        p = int(cells[_POINT, cell])
        plan[i], i = points[p], int(cells[_END, cell]) + 1


@inlined
def _rest(spans: Ints, cells: Floats, start: int, point: int) -> float:
    """The least cost from a review at `start` on, with Y at `point` or above."""
    if start == spans.shape[1]:
        return 0.0
    cell = spans[_BASE, start] + min(max(point, spans[_FIRST, start]), spans[_TOP, start])
    return cells[_COST, cell] if cells[_POINT, cell] >= point else np.inf


@inlined
def _add_step(rates: Floats, pieces: Floats, t: int, net: float, sd: float, points: Floats, costs: Floats) -> None:
    """Adds `step_cost` at each of the sorted `points`, one linear piece at a time."""
    weight, k = rates[HOLDING, t] + rates[PENALTY, t], pieces.shape[1] - 1
    height, slope = weight * sd * pieces[ERROR, 0], rates[SLOPE, t]
    high = len(points)
    while high:
        edge, low = net + sd * pieces[MEAN, k] if k >= 0 else -np.inf, 0
        if edge > points[0]:
            low = high if edge > points[high - 1] else _count_below(points[:high], edge)
        piece, total, start = points[low:high], costs[low:high], height - slope * net
        for p in range(high - low):
            total[p] += start + slope * piece[p]
        if k >= 0:
            height, slope = height + weight * pieces[MASS, k] * sd * pieces[MEAN, k], slope - weight * pieces[MASS, k]
        high, k = low, k - 1


@helper
def _breakpoints(sd: Floats, pieces: Floats, net: Floats, limits: Floats) -> Floats:
    """0 and the surviving cycles' breakpoints that lie in range, sorted."""
    steps, terms, largest = limits.shape[1], 0, 0.0
    for i in range(steps):
        terms, largest = terms + max(int(limits[LAST, i]) + 1 - i, 0), max(largest, limits[HIGH, i])
    found, count, fuzz = np.empty(terms * pieces.shape[1] + 1), 1, 1e-12 * largest
    found[0] = 0.0
    for i in range(steps):
        for t in range(i, int(limits[LAST, i]) + 1):
            for k in range(pieces.shape[1] if sd[i, t] > 0.0 else 1):
                found[count] = point = net[t] + sd[i, t] * pieces[MEAN, k]
                count += point > 0.0 and limits[LOW, i] - fuzz <= point <= limits[HIGH, i] + fuzz

    # Into buckets, then by insertion: several times faster than numba's sort, to run and to compile.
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
