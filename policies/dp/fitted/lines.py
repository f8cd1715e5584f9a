"""Piecewise-linear functions of the stock, each given by ascending `points` and its `values` there."""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, inlined


@inlined
def add_values(
    points: Floats, values: Floats, where: Floats, shift: float, floor: float, weight: float, total: Floats
) -> None:
    """`total[i] += weight · f(max(where[i] + shift, floor))` for ascending `where`. Its ends go on straight."""
    cell = 0
    last = len(points) - 2
    slope = (values[1] - values[0]) / (points[1] - points[0])
    for i in range(len(where)):
        x = max(where[i] + shift, floor)
        if cell < last and x > points[cell + 1]:
            while cell < last and x > points[cell + 1]:
                cell += 1
            slope = (values[cell + 1] - values[cell]) / (points[cell + 1] - points[cell])
        total[i] += weight * (values[cell] + slope * (x - points[cell]))


@inlined
def cell_of(points: Floats, x: float) -> int:
    """The cell that holds `x`, or the nearest one."""
    low = 0
    high = len(points) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if points[middle] <= x else (low, middle)
    return low


@inlined
def value_at(points: Floats, values: Floats, x: float) -> float:
    cell = cell_of(points, x)
    return values[cell] + (values[cell + 1] - values[cell]) * (x - points[cell]) / (points[cell + 1] - points[cell])


@helper
def least_ahead(points: Floats, values: Floats, reach: float) -> Floats:
    """At each point x, the least value of f between x and `x + reach`, or the last point if that comes first."""
    size = len(points)
    least = np.empty(size)
    queue = np.empty(size, np.int64)  # points within reach, from the farthest and lowest to the nearest
    head = tail = 0
    for i in range(size - 1, -1, -1):
        while tail > head and values[queue[tail - 1]] >= values[i]:
            tail -= 1
        queue[tail] = i
        tail += 1
        end = points[i] + reach
        while points[queue[head]] > end:
            head += 1
        least[i] = values[queue[head]]
        if end < points[size - 1]:
            least[i] = min(least[i], value_at(points, values, end))
    return least


@helper
def merged(first: Floats, second: Floats) -> Floats:
    """Two ascending arrays as one, without points that all but coincide."""
    points = np.empty(len(first) + len(second))
    i = j = size = 0
    while i < len(first) or j < len(second):
        if j == len(second) or (i < len(first) and first[i] <= second[j]):
            x = first[i]
            i += 1
        else:
            x = second[j]
            j += 1
        if size == 0 or x - points[size - 1] > 1e-11 * abs(x) + 1e-200:
            points[size] = x
            size += 1
    return points[:size]
