"""The loops that choose among planes, and make new ones.

A state is `[1, 0, the stock after the delivery, the L - 1 later deliveries, the forecasts that can have moved]`, and a
plane has a coefficient for each. Its second is the mean number of periods that it counts.

Planes are chosen in single precision, which is twice as fast. Any choice is valid, so that costs no rigour.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import helper, inlined, kernel

from .plane_stages import Stages

CONSTANT, PERIODS, STOCK = range(3)
Singles = NDArray[np.float32]
_BLOCK = 128
_FEW_PLANES = 256  # all are contenders
_REACH = 2.0  # sds of a period's demand
_MOST_TANGENTS = 12
_FAR = 200.0  # times the usual demand


class Planes(NamedTuple):
    """The planes of every stage. Plane 0 is the constant 0, and is never replaced.

    Attributes:
        exact: `[stage, plane, coefficient]`.
        quick: `[stage, coefficient, plane]`.
        last_used: `[stage, plane]`, by the `clock`.
        clock: the visits so far, and the heights that they have computed.
    """

    exact: Floats
    quick: Singles
    counts: Ints
    last_used: Ints
    clock: Ints


class _NextStates(NamedTuple):
    """The distinct states that may follow one, without the order.

    Attributes:
        of_cell: each cell's place among them.
        heights: of each plane there, but for the stock's part. States that differ only in stock share a `row`.
    """

    states: Floats
    stages: Ints
    mass: Floats
    rows: Ints
    heights: Singles
    of_cell: Ints


@helper
def _outcomes(stages: Stages, planes: Planes, stage: int, state: Floats, room: Singles) -> _NextStates:
    cells = stages.cells
    first = stages.first_cell[stage]
    size = stages.first_cell[stage + 1] - first
    forecasts = STOCK + stages.lead
    width = len(state) - forecasts
    states = np.zeros((size, len(state)))
    leads_to = np.zeros(size, np.int64)
    mass = np.zeros(size)
    rows = np.zeros(size, np.int64)
    of_cell = np.zeros(size, np.int64)
    n = -1
    for k in range(first, first + size):
        stock = max(state[STOCK] - _demand(stages, k, state), 0.0) + (state[STOCK + 1] if stages.lead > 1 else 0.0)
        same_row = n >= 0 and width == 0 and cells.leads_to[k] == leads_to[n]
        if not (same_row and stock == states[n, STOCK]):
            n += 1
            leads_to[n] = cells.leads_to[k]
            states[n, CONSTANT] = 1.0
            states[n, STOCK] = stock
            for j in range(STOCK + 1, forecasts - 1):
                states[n, j] = state[j + 1]
            for j in range(1, width + 1):
                moved = cells.scale[k, j] * state[forecasts + j] if j < width else 0.0
                states[n, forecasts + j - 1] = moved + cells.shift[k, j]
            rows[n] = rows[n - 1] + (not same_row) if n else 0
            if not same_row:
                _fill_heights(planes, leads_to[n], states[n], room[rows[n]])
        mass[n] += cells.mass[k]
        of_cell[k - first] = n
    return _NextStates(states[: n + 1], leads_to, mass, rows, room, of_cell)


@inlined
def _demand(stages: Stages, cell: int, state: Floats) -> float:
    forecast = state[STOCK + stages.lead] if len(state) > STOCK + stages.lead else 0.0
    return stages.cells.scale[cell, 0] * forecast + stages.cells.shift[cell, 0]


@inlined
def _moments(stages: Stages, stage: int, state: Floats) -> tuple[float, float]:
    """Returns the mean size of the period's demand, which is never quite 0, and its standard deviation."""
    mean = 1e-9
    square = 0.0
    for k in range(stages.first_cell[stage], stages.first_cell[stage + 1]):
        mean += stages.cells.mass[k] * abs(_demand(stages, k, state))
        square += stages.cells.mass[k] * _demand(stages, k, state) ** 2
    return mean, np.sqrt(max(square - mean**2, 0.0))


@inlined
def _fill_heights(planes: Planes, stage: int, state: Floats, heights: Singles) -> None:
    count = planes.counts[stage]
    constants = planes.quick[stage, CONSTANT]
    for c in range(count):
        heights[c] = constants[c]
    for j in range(STOCK + 1, len(state)):
        slopes = planes.quick[stage, j]
        value = np.float32(state[j])
        for c in range(count if value else 0):
            heights[c] += slopes[c] * value
    planes.clock[1] += count * len(state) // 3


class _Contenders(NamedTuple):
    """For each row of heights, the planes that may be highest at a likely stock and order.

    Attributes:
        lines: `[row, 0 to 2, place]`: each one's height, and its slopes in the stock and in the order.
        numbers: `[row, place]`.
    """

    lines: Singles
    numbers: Ints
    counts: Ints


@inlined
def _highest(heights: Singles, on_stock: Singles, stock: float, on_order: Singles, order: float) -> int:
    """Returns the place of the highest plane, or 0 if none is above 0.

    A positive float's bits rise with it, and a maximum of integers is vectorised. So that finds the block first.
    """
    x = np.float32(stock)
    q = np.float32(order)
    block = 0
    highest = np.int32(0)
    for first in range(0, len(heights), _BLOCK):
        own, along_stock, along_order = heights[first : first + _BLOCK], on_stock[first:], on_order[first:]
        bits = np.int32(0)
        for c in range(len(own)):
            bits = max(bits, np.float32(own[c] + along_stock[c] * x + along_order[c] * q).view(np.int32))
        if bits > highest:
            block = first
            highest = bits
    best = 0
    value = np.float32(0.0)
    for c in range(block, min(block + _BLOCK, len(heights))):
        if heights[c] + on_stock[c] * x + on_order[c] * q > value:
            best = c
            value = heights[c] + on_stock[c] * x + on_order[c] * q
    return best


@inlined
def _shortlist(
    planes: Planes, outcomes: _NextStates, ordered: int, order: float, reach: float, found: _Contenders
) -> None:
    """Keeps the planes that pass the highest one within `reach` of `order` and of each row's middle stock."""
    first = 0
    for n in range(len(outcomes.states)):
        row = outcomes.rows[n]
        if n + 1 < len(outcomes.states) and outcomes.rows[n + 1] == row:
            continue
        stock = weight = 0.0
        for m in range(first, n + 1):
            stock += outcomes.mass[m] * outcomes.states[m, STOCK]
            weight += outcomes.mass[m]
        first = n + 1
        stage = outcomes.stages[n]
        heights = outcomes.heights[row, : planes.counts[stage]]
        on_stock = planes.quick[stage, STOCK]
        on_order = planes.quick[stage, ordered]
        best = _highest(heights, on_stock, stock / weight, on_order, order)
        x, q, near = np.float32(stock / weight), np.float32(order), np.float32(reach)
        leads = found.lines[row, 0]
        height, along_stock, along_order = heights[best], on_stock[best], on_order[best]
        for c in range(len(heights)):
            across, along = on_stock[c] - along_stock, on_order[c] - along_order
            leads[c] = heights[c] - height + across * x + along * q + near * (abs(across) + abs(along))
        leads[0] = 0.0
        count = 0
        for c in range(len(heights)):
            if leads[c] >= 0 or len(heights) <= _FEW_PLANES:
                found.numbers[row, count] = c
                leads[count] = heights[c]
                found.lines[row, 1, count] = on_stock[c]
                found.lines[row, 2, count] = on_order[c]
                count += 1
        found.counts[row] = count
        planes.clock[1] += 8 * len(heights) + 20 * count


@helper
def _tangent(
    planes: Planes, outcomes: _NextStates, contenders: _Contenders, ordered: int, order: float, chosen: Ints
) -> tuple[float, float]:
    """Chooses each outcome's highest plane at `order`. Returns their mean as a line in the order: height, slope."""
    height = 0.0
    slope = 0.0
    for n in range(len(outcomes.states)):
        row = outcomes.rows[n]
        lines = contenders.lines[row]
        count = contenders.counts[row]
        chosen[n] = contenders.numbers[
            row, _highest(lines[0, :count], lines[1], outcomes.states[n, STOCK], lines[2], order)
        ]
        plane = planes.exact[outcomes.stages[n], chosen[n]]
        for j in range(len(plane)):
            height += outcomes.mass[n] * plane[j] * outcomes.states[n, j]
        slope += outcomes.mass[n] * plane[ordered]
        planes.clock[1] += count + 8 * min(count, _BLOCK) + 200
    return height, slope


@helper
def _best_order(
    stages: Stages,
    planes: Planes,
    stage: int,
    outcomes: _NextStates,
    contenders: _Contenders,
    guess: float,
    tolerance: float,
    chosen: Ints,
) -> tuple[float, float]:
    """Closes in on the best order between a falling tangent and a rising one, whose planes fill `chosen`.

    Returns the order, and the first tangent's share in a blend of the two that does not fall, unless the capacity
    stops the order. `chosen` must come filled with plane 0, the first rising tangent.
    """
    trial = np.empty(chosen.shape[1], np.int64)
    order = min(guess, stages.capacity)
    left = falling = right = 0.0
    rising = stages.unit[stage]
    bracketed = False
    for _ in range(_MOST_TANGENTS):
        height, slope = _tangent(planes, outcomes, contenders, STOCK + stages.lead - 1, order, trial)
        slope += stages.unit[stage]
        lowest = max(left + falling * order, right + rising * order)
        close = falling < 0.0 and bracketed and height + slope * order - lowest <= tolerance
        if slope < 0.0:
            left = height
            falling = slope
        else:
            right = height
            rising = slope
            bracketed = True
        for n in range(len(trial)):
            chosen[int(slope >= 0.0), n] = trial[n]
        if slope < 0.0 and order == stages.capacity:
            return order, 1.0
        if falling == 0.0:
            if order == 0.0:
                break
            order = order / 2 if order == guess else 0.0
            continue
        crossing = min(max((left - right) / (rising - falling), 0.0), stages.capacity)
        growth = 1.6 if order <= guess else 3.0 if order < 2 * guess else _FAR
        order = crossing if bracketed else min(crossing, guess * growth)
        if close:
            break
    return order, rising / (rising - falling) if falling else 0.0


@helper
def _new_plane(
    stages: Stages, planes: Planes, stage: int, state: Floats, outcomes: _NextStates, chosen: Ints, share: float
) -> Floats:
    """Returns a plane below this stage's cost to come. The period costs `(h + b)·left - b·(stock - demand)`, where
    `left` is at least 0 and at least `stock - demand`.

    Its rate, with the next plane's, is never negative, so either may stand in for it.
    """
    cells = stages.cells
    forecasts = STOCK + stages.lead
    width = len(state) - forecasts
    penalty = stages.penalty[stage]
    later = np.empty(outcomes.states.shape)
    for n in range(len(later)):
        falling, rising = planes.exact[outcomes.stages[n], chosen[0, n]], planes.exact[outcomes.stages[n], chosen[1, n]]
        for j in range(len(state)):
            later[n, j] = share * falling[j] + (1 - share) * rising[j]
    plane = np.zeros(len(state))
    plane[PERIODS] = 1.0
    on_order = stages.unit[stage]
    for k in range(stages.first_cell[stage], stages.first_cell[stage + 1]):
        mass = cells.mass[k]
        following = later[outcomes.of_cell[k - stages.first_cell[stage]]]
        in_stock = state[STOCK] > _demand(stages, k, state)
        on_stock = (stages.holding[stage] + penalty + following[STOCK]) * in_stock - penalty
        plane[CONSTANT] += mass * following[CONSTANT]
        plane[PERIODS] += mass * following[PERIODS]
        plane[STOCK] += mass * on_stock
        for j in range(STOCK + 1, forecasts):
            plane[j] += mass * following[j - 1]
        for j in range(width + 1):
            rate = following[forecasts + j - 1] if j else -on_stock
            plane[CONSTANT] += mass * rate * cells.shift[k, j]
            if j < width:
                plane[forecasts + j] += mass * rate * cells.scale[k, j]
        on_order += mass * following[forecasts - 1]
    if stages.capacity < np.inf:
        plane[CONSTANT] += min(on_order, 0.0) * stages.capacity
    return plane


@inlined
def _keep(planes: Planes, stage: int, plane: Floats) -> None:
    """Stores a plane. Once there is no more room, it replaces the one that was used longest ago."""
    last_used = planes.last_used[stage]
    place = planes.counts[stage]
    if place < len(last_used):
        planes.counts[stage] += 1
    else:
        last_used[0] = planes.clock[0] + 1
        oldest = planes.clock[0]
        for c in range(len(last_used)):
            oldest = min(oldest, last_used[c])
        place = 1
        while last_used[place] != oldest:
            place += 1
    last_used[place] = planes.clock[0]
    for j in range(len(plane)):
        planes.exact[stage, place, j] = plane[j]
        planes.quick[stage, j, place] = plane[j]


@kernel
def visit(
    stages: Stages,
    planes: Planes,
    path_stages: Ints,
    path: Floats,
    chances: Floats,
    keep: bool,
    charge: float,
    tolerance: float,
) -> None:
    """Makes a plane of the cost to come, less `charge`, at each state of the `path`, and may `keep` it.

    Each of the `chances` first replaces the next state by one that the best order leads to.
    """
    cells = stages.cells
    most = np.diff(stages.first_cell).max() if len(stages.forecasts) else len(stages.unit) + 1
    room = np.empty((min(most, np.diff(stages.first_cell).max()), planes.quick.shape[2]), np.float32)
    contenders = _Contenders(
        np.empty((len(room), 3, room.shape[1]), np.float32),
        np.empty(room.shape, np.int64),
        np.empty(len(room), np.int64),
    )
    for t in range(len(path)):
        stage = path_stages[t]
        state = path[t]
        first = stages.first_cell[stage]
        planes.clock[0] += 1
        outcomes = _outcomes(stages, planes, stage, state, room)
        usual, sd = _moments(stages, stage, state)
        chosen = np.zeros((2, len(outcomes.states)), np.int64)
        for near in (_REACH * sd, 10 * _FAR * usual):
            _shortlist(planes, outcomes, STOCK + stages.lead - 1, usual, near, contenders)
            order, share = _best_order(stages, planes, stage, outcomes, contenders, usual, tolerance, chosen)
            if order < 2 * usual + 3 * sd:  # else the planes that would stop it may be missing
                break
        for n in range(len(outcomes.states)):
            planes.last_used[outcomes.stages[n], chosen[0, n]] = planes.clock[0]
            planes.last_used[outcomes.stages[n], chosen[1, n]] = planes.clock[0]
        if keep:
            plane = _new_plane(stages, planes, stage, state, outcomes, chosen, share)
            plane[CONSTANT] -= charge
            _keep(planes, stage, plane)
        if t < len(chances):
            cell = first
            left = chances[t] - cells.mass[cell]
            while left > 0.0 and cell + 1 < stages.first_cell[stage + 1]:
                cell += 1
                left -= cells.mass[cell]
            path_stages[t + 1] = cells.leads_to[cell]
            for j in range(len(state)):
                path[t + 1, j] = outcomes.states[outcomes.of_cell[cell - first], j]
            path[t + 1, STOCK + stages.lead - 1] += order
