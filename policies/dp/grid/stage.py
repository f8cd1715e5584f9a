"""One period of a value table, and how to read it between its nodes.

y is the expected closing inventory, after ordering, of the period in which the order arrives. The next
x is `y - drift` plus a surprise, where `drift` is the next forecast to be folded in.
"""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined, record
from corrlot_env.retired import Remnant

from .stencil import taps


class Axes(NamedTuple):
    """Column `i` of `ahead` is at `x = origin + i·step`. Rows are `z_step` apart, and the middle one has z = 0."""

    origin: float
    step: float
    z_step: float
    cubic: bool  # whether the grid resolves the shocks; if not, cubics would ring and lines are used


class Shocks(NamedTuple):
    """Those of `Motion`, in nodes for each sd."""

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
    """The four rows around `z`, and their weights."""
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
    """The expected cost of the period of arrival: `h·y + (h + b)·E[max(D - mean - y, 0)]`, for the `cover` D."""
    short = max(-y, 0.0)
    if abs(y) < 8.0 * sd:
        z = y / sd
        short = sd * 0.3989422804014327 * np.exp(-z * z / 2) - y * upper_tail(z)
    return stage.costs.holding * (y + short) + stage.costs.penalty * short


Costs = Remnant  # in pickles of earlier releases
