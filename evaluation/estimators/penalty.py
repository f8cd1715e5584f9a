"""How much a period's shocks raised the cost still to come, by the value table.

This is the shifted table less its mean. The stencil makes that mean exact, so the result averages to zero
in every state, for any table: a control variate for simulation, and a penalty for information relaxation.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.episodes import Cohort
from policies.compiled import inlined, kernel
from policies.dp.lookahead import DRIFT, MEAN, NEXT_Z, START
from policies.dp.reduction import folded
from policies.dp.stage import Stage, row_place, rows_at
from policies.dp.stencil import CLIP, taps
from policies.dp.table import ValueTable

# Rows of a batch of surprises: the two standard normals, and the moves of x and z that they leave out.
E1, E2, REST_X, REST_Z = range(4)
FIRST = 7  # nodes kept clear of a stage's ends
_SCRATCH = 24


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
def _fill_row(
    stage: Stage, place: float, z: float, luck: Floats, first: int, count: int, scratch: Floats, out: Floats
) -> None:
    """Sets `out[i]`, for `i < count`, to the penalty at the node `first + i` plus the fraction of `place`.

    `luck` is a column of `surprises`. `scratch` has two rows, `_SCRATCH` longer than `count`.
    """
    after, ahead, cubic = stage.after, stage.ahead, stage.cubic
    top, weights, line = len(ahead) - 1, scratch[0], scratch[1]
    rows, row_weights = rows_at(stage, z)
    between = taps(place, cubic)[1]

    # The three shifts in x make 10 weights, and the two in z make 7.
    along, along_weights = taps(stage.along * luck[E1], cubic)
    across, across_weights = taps(stage.across * luck[E2], cubic)
    down, down_weights = taps(stage.z_rate * luck[E1], cubic)
    lowest = min(max(rows[0] + down, 0), top)
    for k in range(17):
        weights[k] = 0.0
    for a in range(4):
        for b in range(4):
            weights[10 + min(max(rows[a] + down + b, 0), top) - lowest] += row_weights[a] * down_weights[b]
            for c in range(4):
                weights[a + b + c] += between[a] * along_weights[b] * across_weights[c]

    _clear(out, count)
    _clear(line, count + 9)
    start = first - 1 + (after.shape[1] - ahead.shape[1]) // 2 + along + across
    for r in range(7):
        add_scaled(line, weights[10 + r], after[min(lowest + r, top), start:], count + 9)
    for k in range(10):
        add_scaled(out, weights[k], line[k:], count)

    _clear(line, count + 3)
    for r in range(4):
        add_scaled(line, row_weights[r], ahead[rows[r], first - 1 :], count + 3)
    for k in range(4):
        add_scaled(out, -between[k], line[k:], count)

    if stage.lognormal:  # what the two normals leave out counts by the table's slopes
        add_scaled(out, luck[REST_X], line[2:], count)
        add_scaled(out, -luck[REST_X], line[1:], count)
        row = max(min(int(row_place(stage, z)), top - 1), 0)
        add_scaled(out, luck[REST_Z], ahead[min(row + 1, top), first:], count)
        add_scaled(out, -luck[REST_Z], ahead[row, first:], count)


@inlined
def _clear(values: Floats, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@inlined
def add_scaled(total: Floats, weight: float, values: Floats, count: int) -> None:
    if weight != 0.0:
        for i in range(count):
            total[i] += weight * values[i]


@kernel
def penalty_rows(stage: Stage, places: Floats, next_z: Floats, luck: Floats) -> Floats:
    """For each episode, the penalty at every node from `FIRST` on, plus the fraction of its place."""
    count = stage.ahead.shape[1] - 2 * FIRST
    result, scratch = np.empty((len(places), count)), np.empty((2, count + _SCRATCH))
    for e in range(len(places)):
        _fill_row(stage, places[e], next_z[e], luck[:, e], FIRST, count, scratch, result[e])
    return result


@kernel
def penalties(stage: Stage, states: Floats, orders: Floats, luck: Floats) -> Floats:
    """The penalty of each episode. Beyond the table it is the one at the edge, which keeps its mean zero."""
    result, scratch = np.empty(len(orders)), np.empty((2, _SCRATCH + 1))
    for e in range(len(orders)):
        place = (states[START, e] + orders[e] - states[DRIFT, e] - stage.origin) / stage.step
        place = min(max(place, FIRST), stage.ahead.shape[1] - FIRST)
        _fill_row(stage, place, states[NEXT_Z, e], luck[:, e], int(place), 1, scratch, result[e:])
    return result
