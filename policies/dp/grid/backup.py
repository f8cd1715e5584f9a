"""One step of the backward recursion, on the grid."""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel

from ...stock.within_reach import least_within_reach
from .stage import Stage, at_node, between_nodes, period_cost, rows_at
from .stencil import taps


@kernel
def backup(stage: Stage, first: Floats, size: int, drift: Floats, next_z: Floats, sd: float) -> Floats:
    """`V(y) = min(G(y), K + least G within the capacity above y) - c·y`, with the cost to go G of `lookahead`.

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
