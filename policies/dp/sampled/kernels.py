"""Reading and backing up a sampled table.

A `Sheet` holds a function of the demand's state and of the stock x. `places` are states as `Basis.places` gives
them, and `weights`, `demands` and the `places` that go with them are an `Outcomes`, with shape `(n, m)`.
"""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import helper, inlined, kernel

from ...stock.within_reach import least_within_reach
from ..hindsight import stop_at_zero

_CORNERS = 8  # of a cell with three axes


class Sheet(NamedTuple):
    """Column `i` is at `x = origin + i·step`. Below the first, row `r` goes on at `slopes[r]` a column; above the
    last, it stays level."""

    values: Floats
    slopes: Floats
    shape: Ints
    origin: float
    step: float


class Costs(NamedTuple):
    """Of ordering now, and of the period of arrival."""

    fixed: float
    unit: float
    holding: float
    penalty: float
    capacity: float


@inlined
def _corners(shape: Ints, place: Floats, rows: Ints, shares: Floats) -> int:
    """Fills in the rows around `place` that have a share in it, and returns how many."""
    count = 1
    rows[0] = 0
    shares[0] = 1.0
    for axis in range(len(shape)):
        low = int(place[axis] + 1e-9)
        part = place[axis] - low
        for c in range(count):
            rows[c] = rows[c] * shape[axis] + low
            if part > 1e-9:
                rows[count + c] = rows[c] + 1
                shares[count + c] = shares[c] * part
                shares[c] *= 1 - part
        count *= 2 if part > 1e-9 else 1
    return count


@inlined
def _at(sheet: Sheet, row: int, column: float) -> float:
    if column <= 0.0:
        return sheet.values[row, 0] + sheet.slopes[row] * column
    node = int(min(column, sheet.values.shape[1] - 2.0))
    return sheet.values[row, node] + min(column - node, 1.0) * (sheet.values[row, node + 1] - sheet.values[row, node])


@inlined
def _add_row(total: Floats, weight: float, sheet: Sheet, row: int, column: float) -> None:
    """`total[i] += weight · sheet(row, column + i)`."""
    line = sheet.values[row]
    count = len(total)
    first = int(min(max(math.ceil(-column), 0.0), count))
    last = int(min(max(len(line) - 1 - math.floor(column), first), count))
    start = weight * (line[0] + sheet.slopes[row] * column)
    slope = weight * sheet.slopes[row]
    for i in range(first):
        total[i] += start + slope * i
    if last > first:
        node = math.floor(column) + first
        part = column - math.floor(column)
        middle = total[first:last]
        left = line[node:]
        right = line[node + 1 :]
        near = weight * (1 - part)
        far = weight * part
        for i in range(last - first):
            middle[i] += near * left[i] + far * right[i]
    top = total[last:]
    end = weight * line[len(line) - 1]
    for i in range(count - last):
        top[i] += end


@kernel
def mean_rows(sheet: Sheet, first: Floats, size: int, weights: Floats, demands: Floats, places: Floats) -> Floats:
    """Shape `(n, size)`: `Σ_j weights[j] · sheet(places[j], y - demands[j])` at `y = first + i·step`."""
    result = np.zeros((len(first), size))
    rows = np.empty(_CORNERS, np.int64)
    shares = np.empty(_CORNERS)
    for e in range(len(first)):
        for j in range(weights.shape[1]):
            column = (first[e] - demands[e, j] - sheet.origin) / sheet.step
            for c in range(_corners(sheet.shape, places[e, j], rows, shares)):
                _add_row(result[e], weights[e, j] * shares[c], sheet, rows[c], column)
    return result


@kernel
def mean_values(sheet: Sheet, levels: Floats, weights: Floats, demands: Floats, places: Floats) -> Floats:
    """`mean_rows` at one level for each state."""
    result = np.zeros(len(levels))
    rows = np.empty(_CORNERS, np.int64)
    shares = np.empty(_CORNERS)
    for e in range(len(levels)):
        for j in range(weights.shape[1]):
            column = (levels[e] - demands[e, j] - sheet.origin) / sheet.step
            for c in range(_corners(sheet.shape, places[e, j], rows, shares)):
                result[e] += weights[e, j] * shares[c] * _at(sheet, rows[c], column)
    return result


@helper
def _period_costs(
    costs: Costs, first: float, step: float, size: int, weights: Floats, totals: Floats, below: bool
) -> Floats:
    """`Σ_j weights[j] · (h·max(y - totals[j], 0) + b·max(totals[j] - y, 0))` at `y = first + i·step`.

    With `below`, nodes are lowered so that straight lines between them stay under that function, and the last
    node, which stands for all above it, has no shortage.
    """
    sag = np.zeros(size)  # for each cell, how far the line between its nodes can pass above the kinks in it
    result = np.zeros(size)
    both = costs.holding + costs.penalty
    mean = under = left = 0.0
    for j in range(len(weights)):
        place = (totals[j] - first) / step
        mean += weights[j] * place
        if place <= 0.0:
            under = under + weights[j]
            left = left - weights[j] * place
        elif place < size - 1:
            node = int(place)
            part = place - node
            result[node] += weights[j] * (1 - part)
            result[node + 1] += weights[j] * part
            sag[node] += max(weights[j], 0.0) * part * (1 - part) * below  # a negative weight bends the other way
    for i in range(size):
        under += result[i]
        result[i] = step * (both * (left - max(sag[max(i - 1, 0)], sag[i])) - costs.penalty * (i - mean))
        if below and i == size - 1:
            result[i] = min(result[i], step * costs.holding * left)
        left += under
    return result


@kernel
def cost_rows(costs: Costs, first: float, step: float, size: int, weights: Floats, totals: Floats) -> Floats:
    """Shape `(n, size)`: the expected cost of the period of arrival."""
    result = np.empty((len(weights), size))
    for e in range(len(weights)):
        row = _period_costs(costs, first, step, size, weights[e], totals[e], False)  # a literal would compile twice
        for i in range(size):
            result[e, i] = row[i]
    return result


@kernel
def best_values(costs_to_go: Floats, costs: Costs, step: float) -> Floats:
    """`V(x) = min(W(x), K + least W(y) + c·(y - x) within the capacity)`, for each row of W."""
    values = np.empty_like(costs_to_go)
    least = np.empty(costs_to_go.shape[1])
    for r in range(len(costs_to_go)):
        for i in range(len(least)):
            values[r, i] = costs_to_go[r, i] + costs.unit * step * i
        least_within_reach(values[r], costs.capacity / step, least)
        for i in range(len(least)):
            values[r, i] = min(values[r, i], costs.fixed + least[i]) - costs.unit * step * i
    return values


@kernel
def best_orders(
    cost_to_go: Sheet, costs: Costs, whole: bool, weights: Floats, stocks: Floats, places: Floats
) -> Floats:
    """The order q with the least `K·[q > 0] + c·q + Σ_j weights[j] · cost_to_go(places[j], stocks[j] + q)`.

    Orders are tried that bring the first stock onto a node, and the best is refined by a parabola.
    """
    orders = np.zeros(len(stocks))
    line = np.empty(cost_to_go.values.shape[1])
    rows = np.empty(_CORNERS, np.int64)
    shares = np.empty(_CORNERS)
    step = cost_to_go.step
    for e in range(len(orders)):
        start = (stocks[e, 0] - cost_to_go.origin) / step
        first = max(math.floor(start) + 1.0, 0.0)
        count = int(max(min(len(line) - 1.0, start + costs.capacity / step) - first + 1, 0.0))
        full = min(costs.capacity, (len(line) - 1 - start) * step)
        if full <= 0.0:
            continue
        waiting = 0.0
        filling = costs.unit * full
        tried = line[:count]
        for i in range(count):
            tried[i] = costs.unit * step * (first + i - start)
        for j in range(weights.shape[1]):
            column = (stocks[e, j] - cost_to_go.origin) / step
            for c in range(_corners(cost_to_go.shape, places[e, j], rows, shares)):
                weight = weights[e, j] * shares[c]
                waiting += weight * _at(cost_to_go, rows[c], column)
                filling += weight * _at(cost_to_go, rows[c], column + full / step)
                _add_row(tried, weight, cost_to_go, rows[c], column + first - start)
        best = filling
        order = full
        node = -1
        for i in range(count):
            if tried[i] < best:
                best = tried[i]
                node = i
        if node >= 0:
            order = (first + node - start) * step
            if not whole and 1 < node < count - 2:
                left = tried[node - 1] - best
                right = tried[node + 1] - best
                if tried[node - 2] + tried[node + 2] - 2 * best > 3 * (left + right):  # 4 for a parabola, 2 for a kink
                    order += step * (left - right) / (2 * (left + right))
        if costs.fixed + best < waiting - 1e-12 * abs(waiting):
            orders[e] = order
    return orders


@kernel
def relax_period(
    costs: Costs,
    step: float,
    values: Floats,
    starts: Floats,
    empties: Floats,
    penalties: Floats,
    offsets: Ints,
    weights: Floats,
    totals: Floats,
) -> None:
    """Turns `values[path, node]`, the least cost to come in hindsight, from the next period's into this one's.

    Node `i` is the level `y = starts + i·step`, and is charged its expected period cost plus
    `penalties[i - offsets]`, which continue level at both ends. `empties` is the node below which stock runs out,
    or negative under backorders. Each value is concave between nodes, so the nodes bound all levels from below.
    """
    size = values.shape[1]
    count = penalties.shape[1]
    least = np.empty(size)
    reach = np.ceil(costs.capacity / step - 1e-9)
    for e in range(len(values)):
        value = values[e]
        stop_at_zero(value, empties[e])
        cost_to_go = _period_costs(costs, starts[e], step, size, weights[e], totals[e], True)
        for i in range(size):
            cost_to_go[i] += value[i] + costs.unit * step * i + penalties[e, min(max(i - offsets[e], 0), count - 1)]
        least_within_reach(cost_to_go, reach, least)
        for i in range(size):
            value[i] = min(cost_to_go[i], costs.fixed + least[i]) - costs.unit * step * i
