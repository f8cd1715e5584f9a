"""One period's fitted function of the demand's state s and the inventory position x, and the loops that read it.

    f(s, x) = scale(s) · g(s, (x - centre(s)) / scale(s))

The centre is the demand that an order must cover, and the scale grows with the demand's level. g is linear between
fixed nodes, and its value at each node is a function of s: see `corrlot_env/demand/features.py`.

Futures come as `weights` and `demands` of shape `(n, m)`, and `states` of shape `(n, m, k)`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, inlined, kernel, summing_kernel
from corrlot_env.demand.features import STRAIGHT_SDS

Singles = NDArray[np.float32]  # single precision halves the time, and changes no function's being a valid penalty
_FEW_FEATURES = 64


@inlined
def add_values(
    points: Floats, values: Floats, where: Floats, shift: float, floor: float, weight: float, total: Floats
) -> None:
    """Adds `weight · f(max(where[i] + shift, floor))` to `total[i]`, for ascending `where`. The function f is piecewise
    linear, with those `values` at the ascending `points`, and its ends go on straight."""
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
    """Returns the cell that holds `x`, or the nearest one."""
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
    """Returns, at each point x, the least value of f between x and `x + reach`, or the last point if that comes
    first."""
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
    """Returns two ascending arrays as one, without points that all but coincide."""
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


class FittedFunction(NamedTuple):
    """The numbers that define f, with k numbers in a state, F features and N nodes.

    Attributes:
        ranges: shape `(4, k)`: the features' `low`, `high`, `mean` and `inverse_sd`.
        directions, offsets: those of the features, of shapes `(k, F)` and `(F,)`.
        lines: shape `(2, k + 1)`: the demand's level, and most of the centre, as a constant and slopes in s.
        usual_level: the scale of any state whose level is no higher.
        centres: shape `(F,)`: the rest of the centre, over the scale.
        nodes: shape `(N,)`.
        by_feature, by_node: g's coefficients, of shapes `(F, N)` and `(N, F)`.
    """

    ranges: Floats
    directions: Singles
    offsets: Singles
    lines: Floats
    usual_level: float
    centres: Singles
    nodes: Floats
    by_feature: Singles
    by_node: Singles


class Costs(NamedTuple):
    """The costs of ordering now, and of the period of arrival. Stock stops at `floor`: 0 under lost sales."""

    fixed: float
    unit: float
    holding: float
    penalty: float
    capacity: float
    floor: float


@summing_kernel
def _locate(function: FittedFunction, state: Floats, features: Singles) -> tuple[float, float]:
    """Fills in the state's features, and returns its centre and its scale."""
    low, high, mean, inverse_sd = function.ranges[0], function.ranges[1], function.ranges[2], function.ranges[3]
    level = function.lines[0, 0]
    centre = function.lines[1, 0]
    for f in range(len(features)):
        features[f] = function.offsets[f]
    for k in range(len(state)):
        level += function.lines[0, k + 1] * state[k]
        centre += function.lines[1, k + 1] * state[k]
        sds = (min(max(state[k], low[k]), high[k]) - mean[k]) * inverse_sd[k]
        if abs(sds) > STRAIGHT_SDS:
            sds = math.copysign(STRAIGHT_SDS + math.log1p(abs(sds) - STRAIGHT_SDS), sds)
        z = np.float32(sds)
        for f in range(len(features)):
            features[f] += z * function.directions[k, f]
    rest = np.float32(0.0)
    for f in range(len(features)):
        features[f] = features[f] if features[f] > 0 else np.float32(0.0)
        rest += features[f] * function.centres[f]
    scale = math.sqrt(function.usual_level**2 + max(level - function.usual_level, 0.0) ** 2)
    return centre + scale * rest, scale


class _RowBuffers(NamedTuple):
    """Room for one state's function of x."""

    points: Floats
    values: Floats
    features: Singles
    active: NDArray[np.int64]
    sums: Singles


@kernel
def _room(function: FittedFunction) -> _RowBuffers:
    count, size = function.by_feature.shape
    singles = np.empty(count, np.float32)
    return _RowBuffers(
        np.empty(size), np.empty(size), singles, np.zeros(count + 1, np.int64), np.empty(size, np.float32)
    )


@inlined
def _fill_row(function: FittedFunction, state: Floats, row: _RowBuffers) -> None:
    centre, scale = _locate(function, state, row.features)
    count = 0
    for f in range(len(row.features)):  # about half are 0
        row.active[count] = f
        count += row.features[f] > 0
    sums = row.sums
    for i in range(len(sums)):
        sums[i] = 0.0
    for first in range(0, count, 4):  # four at a time takes half as long
        a, b, c, d = (
            row.active[first],
            row.active[min(first + 1, count - 1)],
            row.active[min(first + 2, count - 1)],
            row.active[min(first + 3, count - 1)],
        )
        zero = np.float32(0.0)
        on_a = row.features[a]
        on_b = row.features[b] if first + 1 < count else zero
        on_c = row.features[c] if first + 2 < count else zero
        on_d = row.features[d] if first + 3 < count else zero
        of_a, of_b, of_c, of_d = (
            function.by_feature[a],
            function.by_feature[b],
            function.by_feature[c],
            function.by_feature[d],
        )
        for i in range(len(sums)):
            sums[i] += on_a * of_a[i] + on_b * of_b[i] + on_c * of_c[i] + on_d * of_d[i]
    for i in range(len(sums)):
        row.points[i] = centre + scale * function.nodes[i]
        row.values[i] = scale * sums[i]


@kernel
def frames(function: FittedFunction, states: Floats) -> tuple[Floats, Floats]:
    """Returns each state's centre and scale."""
    centres = np.empty(len(states))
    scales = np.empty(len(states))
    features = np.empty(len(function.offsets), np.float32)
    for e in range(len(states)):
        centres[e], scales[e] = _locate(function, states[e], features)
    return centres, scales


def node_levels(function: FittedFunction, states: Floats) -> Floats:
    """Returns the position at each node, with a row for each state."""
    centres, scales = frames(function, np.array(states, np.float64, order="C"))
    return centres[:, None] + scales[:, None] * function.nodes


@kernel
def mean_rows(
    function: FittedFunction, floor: float, levels: Floats, weights: Floats, demands: Floats, states: Floats
) -> Floats:
    """Returns `Σ_j weights[j] · f(states[j], max(y - demands[j], floor))` at each of a row of ascending `levels` y."""
    result = np.zeros(levels.shape)
    row = _room(function)
    few_states = len(function.offsets) < _FEW_FEATURES
    for e in range(len(levels)):
        order = np.argsort(states[e].sum(axis=1)) if few_states else np.arange(weights.shape[1])  # equal ones together
        for place, j in enumerate(order):
            if place == 0 or not _same(states[e, j], states[e, order[place - 1]]):
                _fill_row(function, states[e, j], row)
            add_values(row.points, row.values, levels[e], -demands[e, j], floor, weights[e, j], result[e])
    return result


@inlined
def _same(first: Floats, second: Floats) -> bool:
    for k in range(len(first)):  # noqa: SIM110 (numba has no generators)
        if first[k] != second[k]:
            return False
    return True


@summing_kernel
def mean_values(
    function: FittedFunction, floor: float, levels: Floats, weights: Floats, demands: Floats, states: Floats
) -> Floats:
    """Returns `mean_rows` at one level for each episode."""
    result = np.zeros(len(levels))
    features = np.empty(len(function.offsets), np.float32)
    centre = scale = 0.0
    for e in range(len(levels)):
        for j in range(weights.shape[1]):
            if j == 0 or not _same(states[e, j], states[e, j - 1]):
                centre, scale = _locate(function, states[e, j], features)
            place = (max(levels[e] - demands[e, j], floor) - centre) / scale
            cell = cell_of(function.nodes, place)
            left = right = np.float32(0.0)
            for f in range(len(features)):
                left += features[f] * function.by_node[cell, f]
                right += features[f] * function.by_node[cell + 1, f]
            share = (place - function.nodes[cell]) / (function.nodes[cell + 1] - function.nodes[cell])
            result[e] += weights[e, j] * scale * (left + share * (right - left))
    return result


@kernel
def arrival_costs(costs: Costs, levels: Floats, weights: Floats, totals: Floats) -> Floats:
    """Returns `Σ_j weights[j] · (h·max(y - totals[j], 0) + b·max(totals[j] - y, 0))` at each row of ascending `levels`
    y.

    Each row of `totals` must ascend too.
    """
    result = np.empty(levels.shape)
    for e in range(len(levels)):
        mean = 0.0
        for j in range(totals.shape[1]):
            mean += weights[e, j] * totals[e, j]
        passed = 0
        share = below = 0.0  # the weight of the totals below y, and their weighted sum
        for i in range(levels.shape[1]):
            y = levels[e, i]
            while passed < totals.shape[1] and totals[e, passed] < y:
                share += weights[e, passed]
                below += weights[e, passed] * totals[e, passed]
                passed += 1
            result[e, i] = (costs.holding + costs.penalty) * (share * y - below) + costs.penalty * (mean - y)
    return result


@kernel
def best_values(costs: Costs, levels: Floats, costs_to_go: Floats) -> Floats:
    """Returns `V(x) = min(W(x), K + least W(y) + c·(y - x) within the capacity)`, for each row of W."""
    values = np.empty(levels.shape)
    priced = np.empty(levels.shape[1])
    for e in range(len(levels)):
        for i in range(len(priced)):
            priced[i] = costs_to_go[e, i] + costs.unit * levels[e, i]
        least = least_ahead(levels[e], priced, costs.capacity)
        for i in range(len(priced)):
            values[e, i] = min(priced[i], costs.fixed + least[i]) - costs.unit * levels[e, i]
    return values


@kernel
def values_of_rule(costs: Costs, levels: Floats, costs_to_go: Floats, targets: Floats) -> Floats:
    """Returns `V(x) = K·[y > x] + c·(y - x) + W(y)`, where y is as near to each row's target as an order can get."""
    values = np.empty(levels.shape)
    for e in range(len(levels)):
        for i in range(levels.shape[1]):
            order = min(max(targets[e] - levels[e, i], 0.0), costs.capacity)
            after = value_at(levels[e], costs_to_go[e], levels[e, i] + order)
            values[e, i] = costs.fixed * (order > 0.0) + costs.unit * order + after
    return values


@kernel
def best_orders(function: FittedFunction, costs: Costs, weights: Floats, stocks: Floats, states: Floats) -> Floats:
    """Returns the order q with the least `K·[q > 0] + c·q + Σ_j weights[j] · W(states[j], stocks[j] + q)`.

    It tries no order, a full one, and those that bring the first stock onto a node.
    """
    orders = np.zeros(len(stocks))
    row = _room(function)
    tried = np.empty(len(function.nodes) + 2)
    totals = np.empty(len(tried))
    for e in range(len(orders)):
        _fill_row(function, states[e, 0], row)
        tried[0] = 0.0
        count = 1
        for point in row.points:
            if point > stocks[e, 0]:
                tried[count] = min(point - stocks[e, 0], costs.capacity)
                count += 1
                if tried[count - 1] == costs.capacity:
                    break
        for i in range(count):
            totals[i] = costs.fixed * (i > 0) + costs.unit * tried[i]
        for j in range(weights.shape[1]):
            if j and not _same(states[e, j], states[e, j - 1]):
                _fill_row(function, states[e, j], row)
            add_values(row.points, row.values, tried[:count], stocks[e, j], -np.inf, weights[e, j], totals)
        best = 0
        for i in range(1, count):
            best = i if totals[i] < totals[best] else best
        orders[e] = tried[best]
    return orders
