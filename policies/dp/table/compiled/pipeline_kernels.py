"""The compiled loops of the table over the whole pipeline.

A line is `(x, q1, …, q[L-1])`: the stock once this period's delivery is in, and the later deliveries. With the
order q added, demand d leads to the line `(max(x - d, 0) + q1, q2, …, q)`. A table has shape `(s, x, rest)`, where
`rest` numbers the deliveries in base `largest + 1`. Only lines that sum to at most `highest` are in use.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import inlined, kernel


class Limits(NamedTuple):
    highest: int  # inventory position
    largest: int  # order
    lead: int
    surplus_cost: float  # a guess at what each unit beyond the highest position adds


@kernel
def sweep(
    limits: Limits,
    probabilities: Floats,
    remembers: bool,
    mixed: Floats,
    costs: Floats,
    prices: Floats,
    sums: Ints,
    orders: NDArray[np.int16],
) -> Floats:
    """`V(s, line) = costs[s, x] + min over q of prices[q] + Σ_d probabilities[s, d] · mixed(s or d, next line)`.

    `sums` has the sum of `q2 … q[L-1]` for each of their numbers. All lines with the same `m = x + q1` share the
    terms with `d < x`, which lead to `m - d`; so these are added up as x grows, one term for each x.
    """
    highest = limits.highest
    base = limits.largest + 1
    single = limits.lead == 1
    values = np.zeros(mixed.shape)
    counts = probabilities.shape[1]
    in_stock = np.empty(mixed.shape[2])
    emptied = np.empty(mixed.shape[2])
    for s in range(len(probabilities)):
        for m in range(highest + 1):
            # Later lines are in use only as far as q2 leaves room.
            used = 1 if single else (min(limits.largest, highest - m) + 1) * (mixed.shape[2] // base)
            for r in range(used):
                in_stock[r] = 0.0
            tail = 1.0
            for x in range(m + 1):
                q1 = m - x
                if q1 <= limits.largest:
                    share = tail
                    short = mixed[s, q1]
                    if remembers:
                        share = 1.0
                        short = emptied
                        for r in range(used):
                            emptied[r] = 0.0
                        for d in range(x, counts):
                            _add(emptied, probabilities[s, d], mixed[d, q1], used)
                    if single and q1 < len(prices):  # q1 is the order itself
                        value = costs[s, x] + prices[q1] + in_stock[0] + share * short[0]
                        if q1 == 0 or value < values[s, x, 0] - 1e-13 * abs(value):
                            values[s, x, 0] = value
                            orders[s, x, 0] = q1
                    for later in range(0 if single else -(-used // base)):
                        best = np.inf
                        chosen = 0
                        first = later * base
                        for q in range(min(len(prices), highest - m - sums[later] + 1)):
                            value = prices[q] + in_stock[first + q] + share * short[first + q]
                            if value < best - 1e-13 * abs(value):
                                best = value
                                chosen = q
                        if best < np.inf:
                            values[s, x, q1 * len(sums) + later] = costs[s, x] + best
                            orders[s, x, q1 * len(sums) + later] = chosen
                if x < counts:
                    tail -= probabilities[s, x]
                    _add(in_stock, probabilities[s, x], mixed[x if remembers else s, q1], used)
    return values


@inlined
def _add(total: Floats, weight: float, row: Floats, count: int) -> None:
    if weight > 1e-18:
        for r in range(count):
            total[r] += weight * row[r]


@inlined
def _locate(limits: Limits, stock: int, deliveries: Ints) -> tuple[int, int, int]:
    """The nearest line in the table, as its x and its `rest`, and the units that do not fit.

    What is too large for one delivery counts as already there.
    """
    position = stock
    for quantity in deliveries:
        stock = stock + max(quantity - limits.largest, 0)
        position = position + quantity
    x = min(stock, limits.highest)
    rest = 0
    room = limits.highest - x
    for quantity in deliveries:
        kept = min(quantity, limits.largest, room)
        rest = rest * (limits.largest + 1) + kept
        room = room - kept
    return x, rest, max(position - limits.highest, 0)


@kernel
def look_up(
    limits: Limits, values: Floats, orders: NDArray[np.int16], index: Ints, lines: Ints
) -> tuple[Floats, Floats]:
    """Each line's value and best order."""
    found = np.empty(len(lines))
    best = np.empty(len(lines))
    for e in range(len(lines)):
        x, rest, surplus = _locate(limits, lines[e, 0], lines[e, 1:])
        found[e] = values[index[e], x, rest] + limits.surplus_cost * surplus
        best[e] = orders[index[e], x, rest]
    return found, best


@kernel
def mean_ahead(
    limits: Limits, probabilities: Floats, remembers: bool, mixed: Floats, index: Ints, lines: Ints
) -> Floats:
    """The exact mean of what `look_up` will give next period. Here each line ends with its order."""
    result = np.zeros(len(lines))
    for e in range(len(lines)):
        s = index[e]
        stock = lines[e, 0]
        due = lines[e, 1]
        tail = 1.0
        x, rest, surplus = _locate(limits, stock + due, lines[e, 2:])
        inside = not surplus  # then less stock only moves x
        for d in range(probabilities.shape[1]):
            sold = min(d, stock)
            probability = tail if d == stock and not remembers else probabilities[s, d]
            row = d if remembers else s
            tail = tail - probability
            if inside:
                result[e] += probability * mixed[row, x - sold, rest]
            else:
                x, rest, surplus = _locate(limits, stock - sold + due, lines[e, 2:])
                result[e] += probability * (mixed[row, x, rest] + limits.surplus_cost * surplus)
            if d == stock and not remembers:
                break
    return result
