"""One period of the table: how to read it between its nodes, decide by it, and take one step of the recursion.

y is the expected closing inventory, after ordering, of the period in which the order arrives. The next x is
`y - drift` plus a surprise, where `drift` is the next forecast to be folded in. Moving to the level y costs

    G(y) = c·y + period_cost(y) + ahead(next_z, y - drift)

and K more if that takes an order. Decisions use G with the state's true forecasts.

The expectation over a period's shocks is a convolution, which is exact for the interpolated table.
Shifting a table by a real amount is a 4-point interpolation. The stencil is the mean of those weights over
the shocks. So the convolved table is exactly the mean of the shifted one, whatever the table holds, and
their difference is a control variate with no bias.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel, record

from ...stock_levels.ranges import least_within_reach

CLIP = 6.0  # shocks count as at most this many sds
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_TRIALS = 40_000  # levels for one decision; beyond that the stride grows
_GOLDEN = 0.3819660112501051


@inlined
def taps(place: float, cubic: bool) -> tuple[int, tuple[float, float, float, float]]:
    """Returns the first of four neighbouring nodes around `place`, and their interpolation weights."""
    node = math.floor(place)
    f = place - node
    if not cubic:
        return node - 1, (0.0, 1.0 - f, f, 0.0)
    outer = f * (f - 1.0) * (1 / 6)
    inner = (f + 1.0) * (f - 2.0) * 0.5
    return node - 1, (outer * (2.0 - f), inner * (f - 1.0), -inner * f, outer * (f + 1.0))


def half_width(nodes_per_sd: float) -> int:
    return math.ceil(CLIP * abs(nodes_per_sd)) + 2 if nodes_per_sd else 0


@kernel
def _fill(stencil: Floats, x_rate: float, z_rate: float, cubic: bool) -> None:
    """Adds the mean weights of a shift by `(x_rate·e, z_rate·e)` nodes, for a clipped standard normal e."""
    left = -CLIP
    tail = 0.5 * math.erfc(CLIP / math.sqrt(2))
    while left < CLIP:
        # Between two crossings of a grid line the weights are polynomials, which Gauss's rule integrates.
        right = min(left + 0.25, CLIP)
        for rate in (abs(x_rate), abs(z_rate)):
            if rate > 0.0:
                right = min(right, (math.floor(left * rate + 1e-9) + 1) / rate)
        for k in range(len(_NODES) + 2 * (left == -CLIP)):
            if k < len(_NODES):
                e = (left + right + (right - left) * _NODES[k]) / 2
                mass = (right - left) / 2 * _WEIGHTS[k] * math.exp(-e * e / 2) / math.sqrt(2 * math.pi)
            else:
                e = CLIP if k == len(_NODES) else -CLIP
                mass = tail
            column, across = taps(x_rate * e, cubic)
            row, down = taps(z_rate * e, cubic)
            for a in range(4):
                for b in range(4):
                    if down[a] * across[b] != 0.0:
                        cell = len(stencil) // 2 + row + a, stencil.shape[1] // 2 + column + b
                        stencil[cell] += mass * down[a] * across[b]
        left = right


def expectation(values: Floats, along: float, across: float, z_rate: float, cubic: bool) -> Floats:
    """Returns the mean of `values[z, x]` under shocks given in nodes per sd.

    The result is narrower by both stencils' half-widths on each side. Rows beyond the edge repeat it.
    """
    if not (along or across or z_rate):
        return values
    z_half = half_width(z_rate)
    x_half = half_width(along) + half_width(across)
    padded = values[np.arange(-z_half, len(values) + z_half).clip(0, len(values) - 1)]
    shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
    main = np.zeros((2 * z_half + 1, 2 * half_width(along) + 1))
    _fill(main, along, z_rate, cubic)
    spectrum = fft.rfft2(padded, shape)
    spectrum *= fft.fft(fft.rfft(main, shape[1]), shape[0], axis=0).conj()
    if across:
        rest = np.zeros((1, 2 * half_width(across) + 1))
        _fill(rest, across, 0.0, cubic)
        spectrum *= fft.rfft(rest, shape[1]).conj()
    return np.ascontiguousarray(fft.irfft2(spectrum, shape)[: len(values), : values.shape[1] - 2 * x_half])


class Axes(NamedTuple):
    """Column `i` of `ahead` is at `x = origin + i·step`. Rows are `z_step` apart, and the middle one has z = 0."""

    origin: float
    step: float
    z_step: float
    cubic: bool  # whether the grid resolves the shocks; if not, cubics would ring and lines are used


class Shocks(NamedTuple):
    """The shocks of a `ReducedTransition`, in nodes for each standard deviation."""

    along: float
    across: float
    z: float


class Search(NamedTuple):
    """The range of y worth ordering up to, and the nodes between trial levels."""

    low: float
    high: float
    stride: int


class StageCosts(NamedTuple):
    """The costs of ordering now, and of the period of arrival."""

    fixed: float
    unit: float
    holding: float
    penalty: float
    capacity: float


class Stage(NamedTuple):
    after: Floats  # the next period's value `[z, x]`, padded in x for the largest surprise
    ahead: Floats  # its mean over this period's shocks, without that padding
    axes: Axes
    shocks: Shocks
    search: Search
    costs: StageCosts


# One episode: y before ordering, the drift, the next z before its shock, and the mean and sd of the `cover`.
STATE = record("start drift next_z mean sd")
Rows = tuple[tuple[int, int, int, int], tuple[float, float, float, float]]


@inlined
def row_place(stage: Stage, z: float) -> float:
    top = len(stage.ahead) - 1
    return min(max(z / stage.axes.z_step + top / 2, 0.0), top)


@inlined
def rows_at(stage: Stage, z: float) -> Rows:
    """Returns the four rows around `z`, and their weights."""
    row, weights = taps(row_place(stage, z), stage.axes.cubic)
    top = len(stage.ahead) - 1
    return (max(row, 0), row + 1, min(row + 2, top), min(row + 3, top)), weights


@inlined
def at_node(table: Floats, rows: Rows, node: int) -> float:
    (a, b, c, d), w = rows
    return w[0] * table[a, node] + w[1] * table[b, node] + w[2] * table[c, node] + w[3] * table[d, node]


@inlined
def between_nodes(table: Floats, rows: Rows, place: float, cubic: bool) -> float:
    """Interpolates in x, and continues as a straight line beyond either end."""
    last = table.shape[1] - 1
    if not 1.0 <= place < last - 1.0:
        node = 0 if place < 1.0 else last - 1
        value = at_node(table, rows, node)
        # The slope is taken over several nodes so that rounding does not grow with the distance.
        base = min(8, last) if abs(place - node) > 2.0 else 1
        start = 0 if node == 0 else last - base
        slope = (at_node(table, rows, start + base) - at_node(table, rows, start)) / base
        return value + (place - node) * slope
    node, weights = taps(place, cubic)
    total = 0.0
    for k in range(4):
        total += weights[k] * at_node(table, rows, node + k)
    return total


@inlined
def upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z * 0.7071067811865476)


@inlined
def period_cost(stage: Stage, y: float, sd: float) -> float:
    """Returns the expected cost of the period of arrival: `h·y + (h + b)·E[max(D - mean - y, 0)]`, for the `cover`
    D."""
    short = max(-y, 0.0)
    if abs(y) < 8.0 * sd:
        z = y / sd
        short = sd * 0.3989422804014327 * np.exp(-z * z / 2) - y * upper_tail(z)
    return stage.costs.holding * (y + short) + stage.costs.penalty * short


@inlined
def _cost_to_go(stage: Stage, rows: Rows, y: float, drift: float, sd: float) -> float:
    place = (y - drift - stage.axes.origin) / stage.axes.step
    return stage.costs.unit * y + period_cost(stage, y, sd) + between_nodes(stage.ahead, rows, place, stage.axes.cubic)


@kernel
def level_costs(stage: Stage, states: Records, levels: Floats) -> Floats:
    """Returns the expected cost from now on of moving each state to its level, without the fixed cost."""
    result = np.empty(len(levels))
    for e in range(len(levels)):
        rows = rows_at(stage, states[e].next_z)
        result[e] = _cost_to_go(stage, rows, levels[e], states[e].drift, states[e].sd)
        result[e] -= stage.costs.unit * states[e].start
    return result


@inlined
def _refine(
    stage: Stage, rows: Rows, drift: float, sd: float, left: float, y: float, right: float
) -> tuple[float, float]:
    """Returns the best level in `[left, right]` and its cost, by golden-section search from `y`."""
    value = np.inf
    trial = y
    for _ in range(18 if stage.axes.cubic else 40):  # at a kink the cost's error is the level's, not its square
        tried = _cost_to_go(stage, rows, trial, drift, sd)
        if tried < value:
            left = y if trial > y else left
            right = y if trial < y else right
            y = trial
            value = tried
        else:
            left = trial if trial < y else left
            right = trial if trial > y else right
        trial = y + _GOLDEN * (right - y if right - y > y - left else left - y)
    return y, value


@kernel
def decide(stage: Stage, states: Records) -> Floats:
    """Returns the best order for each state. It tries levels a stride apart, and then refines each dip that could
    win."""
    orders = np.zeros(len(states))
    values = np.empty(_MOST_TRIALS + 4)
    ahead = stage.ahead
    for e in range(len(orders)):
        start = states[e].start
        drift = states[e].drift
        sd = states[e].sd
        zero = drift + stage.axes.origin  # the y of node 0
        # Beyond the table only this period's own demand can justify more stock.
        ample = 8 * sd
        top = min(stage.search.high + max(drift, 0.0), zero + (ahead.shape[1] - 1) * stage.axes.step)
        top = min(start + stage.costs.capacity, max(top, ample))
        if top <= start:
            continue
        rows = rows_at(stage, states[e].next_z)
        waiting = _cost_to_go(stage, rows, start, drift, sd)
        best = waiting - stage.costs.fixed - 1e-12 * abs(waiting)
        level = start
        bottom = min(max(start, stage.search.low), top)
        stride = max(stage.search.stride, math.ceil((top - bottom) / stage.axes.step / _MOST_TRIALS))
        gap = stride * stage.axes.step
        first = math.floor((bottom - zero) / gap) + 1
        count = max(math.ceil((top - zero) / gap) - first, 0)

        # values[1] is at the bottom, values[count + 2] at the top, and those between are on nodes.
        values[1] = waiting if bottom == start else _cost_to_go(stage, rows, bottom, drift, sd)
        values[count + 2] = _cost_to_go(stage, rows, top, drift, sd)
        least = min(best, values[1], values[count + 2])
        for k in range(count):
            node = (first + k) * stride
            y = zero + (first + k) * gap
            if 0 <= node < ahead.shape[1]:
                values[k + 2] = stage.costs.unit * y + period_cost(stage, y, sd) + at_node(ahead, rows, node)
            else:
                values[k + 2] = _cost_to_go(stage, rows, y, drift, sd)
            least = min(least, values[k + 2])
        for k in range(1, count + 3):
            before = values[max(k - 1, 1)]
            after = values[min(k + 1, count + 2)]
            if values[k] > min(before, after) or (k > 1 and values[k] == before):
                continue
            # A dip is no deeper than the rise beside it, unless an end of the range cuts that rise short.
            rise = max(values[max(k - 2, 1)], values[min(k + 2, count + 2)], before, after) - values[k]
            if count > 2 and values[k] - rise > least:
                continue
            y = min(max(zero + (first + k - 2) * gap, bottom), top)
            y, value = _refine(stage, rows, drift, sd, max(y - gap, bottom), y, min(y + gap, top))
            if value < best:
                best = value
                level = y
        orders[e] = level - start
    return orders


@kernel
def backup(stage: Stage, first: Floats, size: int, drift: Floats, next_z: Floats, sd: float) -> Floats:
    """Returns `V(y) = min(G(y), K + least G within the capacity above y) - c·y` on the grid.

    The result has shape `(rows, size)`. In row `r`, node `i` has `y = first[r] + i·step` before ordering, and
    `drift` and `next_z` are that row's, as in `STATE`.
    """
    values = np.empty((len(first), size))
    line = np.empty(stage.ahead.shape[1])
    costs = np.empty(size)
    costs_to_go = np.empty(size)
    dips = np.empty(size)
    least = np.empty(size)
    step = stage.axes.step
    for r in range(len(first)):
        if r == 0 or first[r] != first[r - 1]:
            for i in range(size):
                y = first[r] + i * step
                costs[i] = stage.costs.unit * y + period_cost(stage, y, sd)
        rows = rows_at(stage, next_z[r])
        for i in range(len(line)):
            line[i] = at_node(stage.ahead, rows, i)
        place = (first[r] - drift[r] - stage.axes.origin) / step
        node, w = taps(place, stage.axes.cubic)
        for i in range(size):
            k = node + i
            if 0 <= k < len(line) - 3:
                costs_to_go[i] = (
                    costs[i] + w[0] * line[k] + w[1] * line[k + 1] + w[2] * line[k + 2] + w[3] * line[k + 3]
                )
            else:
                costs_to_go[i] = costs[i] + between_nodes(stage.ahead, rows, place + i, stage.axes.cubic)
            dips[i] = costs_to_go[i]
        if stage.axes.cubic:  # a smooth minimum lies between nodes, a little below the lowest
            for i in range(1, size - 1):
                left = costs_to_go[i - 1] - costs_to_go[i]
                right = costs_to_go[i + 1] - costs_to_go[i]
                if left > 0.0 and right > 0.0:
                    dips[i] -= (left - right) ** 2 / (8 * (left + right))
        least_within_reach(dips, stage.costs.capacity / step, least)
        for i in range(size):
            values[r, i] = min(costs_to_go[i], stage.costs.fixed + least[i]) - stage.costs.unit * (first[r] + i * step)
    return values
