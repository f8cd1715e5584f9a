"""How much a period's shocks raised the cost still to come, by the value table.

This is the shifted table less its mean. The stencil makes that mean exact, so the result averages to zero
in every state, for any table: a control variate for simulation, and a penalty for information relaxation.
"""

from typing import Any

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined, kernel
from corrlot_env.episodes import Cohort
from policies.dp.lookahead import DRIFT, MEAN, NEXT_Z, START
from policies.dp.reduction import folded
from policies.dp.stage import Stage, at_node, between_nodes, row_place, rows_at
from policies.dp.stencil import CLIP, taps
from policies.dp.table import ValueTable

# Rows of a batch of surprises: the two standard normals, and the moves of x and z that they leave out.
E1, E2, REST_X, REST_Z = range(4)
FIRST = 8  # nodes kept clear of a stage's ends
_WEIGHTS = 24


def surprises(table: ValueTable, period: int, states: Floats, cohort: Cohort) -> Floats:
    """What chance did in `period`, which `cohort` has just played."""
    motion, stage, first = table.motions[period], table.stages[period], folded(table.problem)
    result = np.zeros((4, states.shape[1]))
    result[:REST_X] = np.einsum("ek,kn->en", motion.normals, cohort.episodes.draws[period]).clip(-CLIP, CLIP)
    if stage.lognormal:  # both rests have mean zero, since forecasts are a martingale
        x_move = states[MEAN] + states[DRIFT] - cohort.last_demand - cohort.forecast[:first].sum(axis=0)
        z_move = table.next_z(period, cohort.forecast[first:].T) - states[NEXT_Z]
        result[REST_X] = x_move / stage.step - stage.along * result[E1] - stage.across * result[E2]
        result[REST_Z] = z_move / stage.z_step - stage.z_rate * result[E1]
    return result


@inlined
def _weights(stage: Stage, place: float, z: float, luck: Floats, e: int, weights: Floats) -> tuple[int, int]:
    """Merges the shifts: three in x make `weights[:10]`, and two in z make `weights[10:17]`.

    Returns the first row of `after` that they apply to, and the first column less the node of `place`.
    """
    top, cubic = len(stage.ahead) - 1, stage.cubic
    rows, row_weights = rows_at(stage, z)
    between = taps(place, cubic)[1]
    along, along_weights = taps(stage.along * luck[E1, e], cubic)
    across, across_weights = taps(stage.across * luck[E2, e], cubic)
    down, down_weights = taps(stage.z_rate * luck[E1, e], cubic)
    lowest = min(max(rows[0] + down, 0), top)
    _clear(weights, _WEIGHTS)
    for a in range(4):
        for b in range(4):
            weights[10 + min(max(rows[a] + down + b, 0), top) - lowest] += row_weights[a] * down_weights[b]
            weights[17 + a + b] += between[a] * along_weights[b]
    for c in range(4):
        if across_weights[c] != 0.0:
            for k in range(7):
                weights[c + k] += across_weights[c] * weights[17 + k]
    return lowest, (stage.after.shape[1] - stage.ahead.shape[1]) // 2 + along + across - 1


@inlined
def _clear(values: Floats, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@inlined
def add_scaled(total: Any, weight: Any, values: Any, count: int) -> None:
    if weight != 0.0:
        for i in range(count):
            total[i] += weight * values[i]


@kernel
def penalties(stage: Stage, states: Floats, orders: Floats, luck: Floats) -> Floats:
    """The penalty of each episode. Beyond the table it is the one at the edge, which keeps its mean zero."""
    result, weights = np.empty(len(orders)), np.empty(_WEIGHTS)
    after, ahead, top = stage.after, stage.ahead, len(stage.ahead) - 1
    for e in range(len(orders)):
        place = (states[START, e] + orders[e] - states[DRIFT, e] - stage.origin) / stage.step
        place, z = min(max(place, FIRST), ahead.shape[1] - FIRST), states[NEXT_Z, e]
        node, rows = int(place), rows_at(stage, z)
        lowest, offset = _weights(stage, place, z, luck, e, weights)
        total = -between_nodes(ahead, rows, place, stage.cubic)
        for r in range(min(7, top + 1 - lowest)):
            line = 0.0
            for k in range(10):
                line += weights[k] * after[np.uintp(lowest + r), np.uintp(node + offset + k)]
            total += weights[10 + r] * line
        if stage.lognormal:  # what the two normals leave out counts by the table's slopes
            row = max(min(int(row_place(stage, z)), top - 1), 0)
            total += luck[REST_X, e] * (at_node(ahead, rows, node + 1) - at_node(ahead, rows, node))
            total += luck[REST_Z, e] * (ahead[min(row + 1, top), node] - ahead[row, node])
        result[e] = total
    return result


@kernel
def penalty_rows(stage: Stage, places: Floats, next_z: Floats, luck: Floats) -> Floats:
    """For additive demand, each episode's penalty at every node from `FIRST` on, plus its place's fraction."""
    after, ahead, count = stage.after, stage.ahead, stage.ahead.shape[1] - 2 * FIRST
    result, weights, line = np.zeros((len(places), count)), np.empty(_WEIGHTS), np.empty(count + 9)
    for e in range(len(places)):
        lowest, offset = _weights(stage, places[e], next_z[e], luck, e, weights)
        _clear(line, count + 9)
        for r in range(min(7, len(after) - lowest)):
            add_scaled(line, weights[10 + r], after[lowest + r, FIRST + offset :], count + 9)
        for k in range(10):
            add_scaled(result[e], weights[k], line[k:], count)

        (rows, row_weights), between = rows_at(stage, next_z[e]), taps(places[e], stage.cubic)[1]
        _clear(line, count + 3)
        for r in range(4):
            add_scaled(line, row_weights[r], ahead[rows[r], FIRST - 1 :], count + 3)
        for k in range(4):
            add_scaled(result[e], -between[k], line[k:], count)
    return result
