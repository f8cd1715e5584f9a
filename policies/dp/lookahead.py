"""Decisions by one step of look-ahead on a stage, with the state's true forecasts."""

import math

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined, kernel

from .stage import Rows, Stage, at_node, between_nodes, period_cost, rows_at

# Rows of a batch of states.
START, DRIFT, NEXT_Z, MEAN, SD = range(5)  # START is y before ordering; MEAN and SD are the Cover's
_MOST_TRIALS = 40_000
_GOLDEN = 0.3819660112501051


@inlined
def _worth(stage: Stage, rows: Rows, y: float, drift: float, mean: float, sd: float) -> float:
    place = (y - drift - stage.origin) / stage.step
    return stage.unit * y + period_cost(stage, y, mean, sd) + between_nodes(stage.ahead, rows, place, stage.cubic)


@kernel
def worth(stage: Stage, states: Floats, levels: Floats) -> Floats:
    """The expected cost from now on of moving each state to its level, without the fixed cost."""
    result = np.empty(len(levels))
    for e in range(len(levels)):
        rows = rows_at(stage, states[NEXT_Z, e])
        result[e] = _worth(stage, rows, levels[e], states[DRIFT, e], states[MEAN, e], states[SD, e])
        result[e] -= stage.unit * states[START, e]
    return result


@inlined
def _refine(
    stage: Stage, rows: Rows, drift: float, mean: float, sd: float, left: float, y: float, right: float
) -> tuple[float, float]:
    """Golden-section search in `[left, right]`, from `y`."""
    value, trial = np.inf, y
    for _ in range(18 if stage.cubic else 40):
        tried = _worth(stage, rows, trial, drift, mean, sd)
        if tried < value:
            left, right = (y if trial > y else left), (y if trial < y else right)
            y, value = trial, tried
        else:
            left, right = (trial if trial < y else left), (trial if trial > y else right)
        trial = y + _GOLDEN * (right - y if right - y > y - left else left - y)
    return y, value


@kernel
def decide(stage: Stage, states: Floats) -> Floats:
    """The best order for each state: tries levels a stride apart, then refines each dip that could win."""
    orders, values = np.zeros(states.shape[1]), np.empty(_MOST_TRIALS + 4)
    ahead = stage.ahead
    for e in range(len(orders)):
        start, drift, mean, sd = states[START, e], states[DRIFT, e], states[MEAN, e], states[SD, e]
        zero = drift + stage.origin  # the y of node 0
        # Beyond the table only this period's own demand can justify more stock.
        ample = mean * math.expm1(5 * sd) if stage.lognormal else 8 * sd
        top = min(stage.high + max(drift, 0.0) + mean * stage.lognormal, zero + (ahead.shape[1] - 1) * stage.step)
        top = min(start + stage.capacity, max(top, ample))
        if top <= start:
            continue
        rows = rows_at(stage, states[NEXT_Z, e])
        waiting = _worth(stage, rows, start, drift, mean, sd)
        best, level = waiting - stage.fixed - 1e-12 * abs(waiting), start
        bottom = min(max(start, stage.low), top)
        stride = max(stage.stride, math.ceil((top - bottom) / stage.step / _MOST_TRIALS))
        gap = stride * stage.step
        first = math.floor((bottom - zero) / gap) + 1
        count = max(math.ceil((top - zero) / gap) - first, 0)

        # values[1] is at the bottom, values[count + 2] at the top, and those between are on nodes.
        values[1] = waiting if bottom == start else _worth(stage, rows, bottom, drift, mean, sd)
        values[count + 2] = _worth(stage, rows, top, drift, mean, sd)
        least = min(best, values[1], values[count + 2])
        for k in range(count):
            node, y = (first + k) * stride, zero + (first + k) * gap
            if 0 <= node < ahead.shape[1]:
                values[k + 2] = stage.unit * y + period_cost(stage, y, mean, sd) + at_node(ahead, rows, node)
            else:
                values[k + 2] = _worth(stage, rows, y, drift, mean, sd)
            least = min(least, values[k + 2])
        for k in range(1, count + 3):
            before, after = values[max(k - 1, 1)], values[min(k + 1, count + 2)]
            if values[k] > min(before, after) or (k > 1 and values[k] == before):
                continue
            # A dip is no deeper than the rise beside it, unless an end of the range cuts that rise short.
            rise = max(values[max(k - 2, 1)], values[min(k + 2, count + 2)], before, after) - values[k]
            if count > 2 and values[k] - rise > least:
                continue
            y = min(max(zero + (first + k - 2) * gap, bottom), top)
            y, value = _refine(stage, rows, drift, mean, sd, max(y - gap, bottom), y, min(y + gap, top))
            if value < best:
                best, level = value, y
        orders[e] = level - start
    return orders
