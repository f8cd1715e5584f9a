"""Decisions by one step of look-ahead on a stage, with the state's true forecasts.

The cost to go of moving to the level y is `c·y + period_cost(y) + ahead(next_z, y - drift)`,
and K more if that takes an order.
"""

import math

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel

from .stage import Rows, Stage, at_node, between_nodes, period_cost, rows_at

_MOST_TRIALS = 40_000  # levels for one decision; beyond that the stride grows
_GOLDEN = 0.3819660112501051


@inlined
def _cost_to_go(stage: Stage, rows: Rows, y: float, drift: float, sd: float) -> float:
    place = (y - drift - stage.axes.origin) / stage.axes.step
    return stage.costs.unit * y + period_cost(stage, y, sd) + between_nodes(stage.ahead, rows, place, stage.axes.cubic)


@kernel
def cost_to_go(stage: Stage, states: Records, levels: Floats) -> Floats:
    """The expected cost from now on of moving each state to its level, without the fixed cost."""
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
    """Golden-section search in `[left, right]`, from `y`."""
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
    """The best order for each state: tries levels a stride apart, then refines each dip that could win."""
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
