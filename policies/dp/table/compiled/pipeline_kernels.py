"""The compiled loops of the table over the whole pipeline.

A line is `(x, q1, …, q[L-1])`: the stock once this period's delivery is in, and the later deliveries. With the
order q added, demand d leads to the line `(max(x - d, 0) + q1, q2, …, q)`. A table has shape `(s, x, rest)`, where
`rest` numbers the deliveries in base `largest + 1`. Only lines that sum to at most `highest` are in use.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import finite_kernel, inlined, kernel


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


@finite_kernel
def _locate(limits: Limits, stock: Floats, lines: Floats, first: int) -> tuple[Floats, Floats, Floats]:
    """The nearest lines in the table, as their x and their `rest`, and the units that do not fit.

    The deliveries are the rows of `lines` from the `first` on. What is too large for one counts as already there.
    Each loop runs along the episodes, so that it is vectorised.
    """
    largest = float(limits.largest)
    x = stock.copy()
    surplus = stock - limits.highest
    for k in range(first, len(lines)):
        deliveries = lines[k]
        for e in range(len(x)):
            x[e] += max(deliveries[e] - largest, 0.0)
            surplus[e] += deliveries[e]
    room = np.empty(len(x))
    for e in range(len(x)):
        x[e] = min(x[e], limits.highest)
        room[e] = limits.highest - x[e]
        surplus[e] = max(surplus[e], 0.0)
    rest = np.zeros(len(x))
    for k in range(first, len(lines)):
        deliveries = lines[k]
        for e in range(len(x)):
            kept = min(deliveries[e], largest, room[e])
            rest[e] = rest[e] * (largest + 1) + kept
            room[e] -= kept
    return x, rest, surplus


@finite_kernel
def make_whole(lines: Floats) -> None:
    flat = lines.reshape(-1)
    for i in range(len(flat)):
        flat[i] = np.rint(min(max(flat[i], 0.0), 2.0**52))


@kernel
def look_up(
    limits: Limits, values: Floats, orders: NDArray[np.int16], index: Ints, lines: Floats
) -> tuple[Floats, Floats]:
    """The value and the best order of each line, which is a column of `lines`."""
    x, rest, surplus = _locate(limits, lines[0], lines, 1)
    found = np.empty(len(x))
    best = np.empty(len(x))
    for e in range(len(x)):
        cell = np.uintp(index[e]), np.uint32(x[e]), np.uint32(rest[e])
        found[e] = values[cell] + limits.surplus_cost * surplus[e]
        best[e] = orders[cell]
    return found, best


@kernel
def mean_ahead(
    limits: Limits, probabilities: Floats, remembers: bool, mixed: Floats, index: Ints, lines: Floats, known: Floats
) -> Floats:
    """The exact mean of what `look_up` will give next period. Here each line ends with its order.

    `known[s, rest, x, stock]` has the means found so far, and NaN for the others. It may be empty.
    """
    counts = probabilities.shape[1]
    at_least = np.ones(probabilities.shape)  # the probability of so much demand or more
    for d in range(1, counts):
        for state in range(len(probabilities)):
            at_least[state, d] = at_least[state, d - 1] - probabilities[state, d - 1]
    x, rest, surplus = _locate(limits, lines[0] + lines[1], lines, 2)
    result = np.zeros(len(x))
    for e in range(len(x)):
        if surplus[e] or remembers:
            continue
        s = np.uintp(index[e])
        stock = int(lines[0, e])
        unsold = int(x[e])  # less stock only moves x
        others = np.uint32(rest[e])
        cell = s, others, np.uintp(unsold), np.uintp(stock)
        if known.size and not np.isnan(known[cell]):
            result[e] = known[cell]
            continue
        total = 0.0
        for d in range(min(stock + 1, counts)):
            total += (probabilities[s, d] if d < stock else at_least[s, d]) * mixed[s, unsold - d, others]
        result[e] = total
        if known.size:
            known[cell] = total
    unusual = np.flatnonzero((surplus > 0) | remembers)
    some = np.ascontiguousarray(lines[:, unusual])
    for d in range(counts if len(unusual) else 0):
        x, rest, surplus = _locate(limits, np.maximum(some[0] - d, 0.0) + some[1], some, 2)
        for i in range(len(unusual)):
            e = int(unusual[i])
            if remembers or d <= some[0, i]:
                probability = probabilities[index[e], d] if remembers or d < some[0, i] else at_least[index[e], d]
                value = mixed[d if remembers else index[e], int(x[i]), int(rest[i])]
                result[e] += probability * (value + limits.surplus_cost * surplus[i])
    return result
