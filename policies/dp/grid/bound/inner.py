"""One period of the information relaxation's inner problem, in which the whole path is known.

The state is the total ordered so far, plus the sales lost, on a grid. Between nodes the penalty is linear
by definition, and the expected shortage is replaced by its tangents, which lie below it. The value is then
concave in each cell, so the recursion on nodes bounds the continuous problem from below, at any step size.
"""

import math

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import kernel

from ....stock.within_reach import least_within_reach
from ...hindsight import stop_at_zero
from ..penalty import FIRST
from ..stage import Stage, upper_tail


@kernel
def tangent(y: float, mean: float, sd: float, lognormal: bool, level: Floats, exposure: Floats) -> tuple[float, float]:
    """`(a, p)` such that the expected shortage at any closing inventory v is at least `a - p·v`.

    It counts the shortfall on one tail of the `Total`'s standard normal: that which is short at `y`.
    """
    if sd <= 0.0 or (lognormal and (mean <= 0.0 or y + mean <= 0.0)):
        return 0.0, 1.0 if y < 0.0 else 0.0
    z = math.log1p(y / mean) / sd + sd / 2 if lognormal else y / sd
    probability = upper_tail(z)
    if not lognormal:
        return sd * 0.3989422804014327 * math.exp(-z * z / 2), probability
    height = -mean * probability
    for k in range(len(exposure)):
        height += level[k] * upper_tail(z - exposure[k])
    return height, probability


@kernel
def relax_period(
    stage: Stage,
    values: Floats,
    states: Records,
    places: Floats,
    penalties: Floats,
    levels: Floats,
    exposure: Floats,
    empties: Floats,
    tails: Floats,
    skipped: float,
) -> None:
    """Turns `values[path, node]` from the next period's into this one's.

    Node `i` has `y = START + i·step`, except that node 0 lies `skipped` lower. `places` are where
    that START falls on the stage, and `penalties` are `penalty_rows`. `levels` are the forecasts
    of the cover, `empties` the y that closes with no stock (-inf under backorders), and `tails` the y
    below which all is short and above which nothing is.
    """
    size = values.shape[1]
    step = stage.axes.step
    count = penalties.shape[1]
    cost_to_go = np.empty(size)
    least = np.empty(size)
    reach = np.ceil(stage.costs.capacity / step - 1e-9)
    both = stage.costs.holding + stage.costs.penalty
    for e in range(len(values)):
        value = values[e]
        start = states[e].start
        mean = states[e].mean
        sd = states[e].sd
        stop_at_zero(value, (empties[e] - start) / step)

        base = math.floor(places[e]) - FIRST
        for i in range(size):
            charge = (stage.costs.holding * start + (stage.costs.holding + stage.costs.unit) * step * i) + value[i]
            cost_to_go[i] = charge - penalties[e, min(max(base + i, 0), count - 1)]

        # Each cell has a tangent, and each node takes the lower of its two cells' tangents. Where the
        # grid is too coarse for the bend, the tangent at a cell's top costs at most one step of holding.
        low = int(min(max((tails[0, e] - start) / step, 0.0), size))
        high = int(min(max((tails[1, e] - start) / step + 2, 0.0), size))
        for i in range(low):
            cost_to_go[i] -= both * (start + i * step)
        touch = 0.5 if sd * (mean if stage.costs.lognormal else 1.0) > step else 1.0
        from_below = -(start + low * step) if low else np.inf
        for i in range(low, high):
            y = start + i * step
            height, probability = tangent(y + touch * step, mean, sd, stage.costs.lognormal, levels[e], exposure)
            cost_to_go[i] += both * min(from_below, height - probability * y if i + 1 < high or high == size else 0.0)
            from_below = height - probability * (y + step)
        cost_to_go[0] += (stage.costs.penalty - stage.costs.unit) * skipped

        least_within_reach(cost_to_go, reach, least)
        for i in range(size):
            value[i] = min(cost_to_go[i], stage.costs.fixed + least[i]) - stage.costs.unit * step * i
        value[0] += stage.costs.unit * skipped
