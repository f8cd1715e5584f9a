"""One period of a value table, and how to read it between its nodes.

y is the expected closing inventory, after ordering, of the period in which the order arrives. The next
x is `y - drift` plus a surprise, where `drift` is the next forecast to be folded in.
"""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined

from .stencil import taps


class Stage(NamedTuple):
    """Attributes:
    after: the next period's value on its grid, `[z, x]`, padded in x for the largest surprise.
    ahead: the mean of `after` over this period's shocks; node `i` is at `origin + i·step`.
    z_step: the rows' spacing; the middle row has z = 0.
    along, across, z_rate: the shocks of `Motion`, in nodes per sd.
    cubic: whether the grid resolves the shocks; if not, cubics would ring and lines are used.
    low, high: the range of y worth ordering up to.
    stride: nodes between trial levels when searching for the best y.
    """

    after: Floats
    ahead: Floats
    origin: float
    step: float
    z_step: float
    along: float
    across: float
    z_rate: float
    cubic: bool
    low: float
    high: float
    stride: int
    fixed: float
    unit: float
    holding: float
    penalty: float
    capacity: float
    lognormal: bool


Rows = tuple[tuple[int, int, int, int], tuple[float, float, float, float]]


@inlined
def row_place(stage: Stage, z: float) -> float:
    top = len(stage.ahead) - 1
    return min(max(z / stage.z_step + top / 2, 0.0), top)


@inlined
def rows_at(stage: Stage, z: float) -> Rows:
    """The four rows around `z`, and their weights."""
    row, weights = taps(row_place(stage, z), stage.cubic)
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
def period_cost(stage: Stage, y: float, mean: float, sd: float) -> float:
    """The expected holding and penalty cost of the period of arrival; `mean` and `sd` are a `Cover`'s."""
    short = max(-y, 0.0)
    if stage.lognormal:
        if sd > 0.0 and mean > 0.0 and y + mean > 0.0:
            z = math.log1p(y / mean) / sd + sd / 2
            if -8.0 < z < 8.0 + sd:
                short = mean * upper_tail(z - sd) - (y + mean) * upper_tail(z)
    elif abs(y) < 8.0 * sd:
        z = y / sd
        short = sd * 0.3989422804014327 * np.exp(-z * z / 2) - y * upper_tail(z)
    return stage.holding * (y + short) + stage.penalty * short
