"""The exact table for lost sales with a lead time under count demand, where the whole pipeline is part of the state.

A *line* is `(x, q1, …, q[L-1])`: the stock once this period's delivery is in, and the later deliveries. With s the
demand's state and d the demand,

    V(s, line) = min over q of  K·[q > 0] + c·q + E[h·max(x - d, 0) + b·max(d - x, 0)
                                                    + V'(s', max(x - d, 0) + q1, q2, …, q) | s]

A table has shape `(s, x, rest)`, where `rest` numbers the deliveries in base `largest + 1`. Only lines that sum to at
most `highest` are in use.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import finite_kernel, inlined, kernel
from corrlot_env.observations import State

from ...stock_levels.ranges import least_risk, position_range
from ..iteration import iterate
from ..scope import STANDARD_LIMIT, Size, TooLargeError, chain
from .base import Table

_LONGEST_LEAD_TIME = 20
_MOST_KNOWN_MEANS = 2**21
_BATCHES = 1.2  # economic order quantities that a fixed cost adds to the long run's first limits
_WIDER = 1.25  # a limit that binds grows by this; the table grows by its power of the lead time


class PipelineLimits(NamedTuple):
    highest: int  # inventory position
    largest: int  # order
    lead: int
    surplus_cost: float  # a guess at what each unit beyond the highest position adds


@kernel
def sweep(
    limits: PipelineLimits,
    probabilities: Floats,
    remembers: bool,
    mixed: Floats,
    costs: Floats,
    prices: Floats,
    sums: Ints,
    orders: NDArray[np.int16],
) -> Floats:
    """Returns `V(s, line) = costs[s, x] + min over q of prices[q] + Σ_d probabilities[s, d] · mixed(s or d, next
    line)`.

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
def _locate(limits: PipelineLimits, stock: Floats, lines: Floats, first: int) -> tuple[Floats, Floats, Floats]:
    """Returns the nearest lines in the table, as their x and their `rest`, and the units that do not fit.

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
    limits: PipelineLimits, values: Floats, orders: NDArray[np.int16], index: Ints, lines: Floats
) -> tuple[Floats, Floats]:
    """Returns the value and the best order of each line, which is a column of `lines`."""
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
    limits: PipelineLimits,
    probabilities: Floats,
    remembers: bool,
    mixed: Floats,
    index: Ints,
    lines: Floats,
    known: Floats,
) -> Floats:
    """Returns the exact mean of what `look_up` will give next period. Here each line ends with its order.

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


def first_limits(problem: Problem) -> PipelineLimits:
    """Returns the first limits. With no fixed cost, the order is at most the `b / (b + h)` quantile of one period's
    demand, and the position at most that of the demand of L + 1 periods (Morton, 1969). One more unit shows whether
    these hold."""
    process = chain(problem)
    lead = problem.lead_time
    share = 1 - max(least_risk(problem), 1e-9)
    periods = range(max(problem.span - lead, 0))
    highest = max((process.quantiles(t, lead + 1, share).max() for t in periods), default=0) + 1
    largest = max((process.quantiles(t + lead, 1, share).max() for t in periods), default=0) + 1
    stock = problem.initial_inventory + sum(problem.opening_pipeline)
    later = problem.opening_pipeline[1:]
    if problem.long_run:
        batch = _BATCHES * np.sqrt(
            2 * problem.rules[0].fixed * process.long_run_mean / max(problem.rules[0].holding, 1e-9)
        )
        highest = highest + batch
        largest = largest + batch
        stock = 0
        later = ()
    elif periods and problem.rates.fixed.any():
        highest = largest = position_range(problem)[1].max() + 1
    highest = max(highest, stock)
    largest = max(min(largest, problem.capacity or math.inf), *later, 1)
    return PipelineLimits(
        math.ceil(highest), math.ceil(largest), lead, float(problem.rates.holding.mean()) * (lead + 1)
    )


def obstacle(problem: Problem, share: float = 1.0) -> str | None:
    """Returns the reason for which the table does not fit, if it may take a `share` of the usual time, or None."""
    if not chain(problem).tabulated or problem.lead_time > _LONGEST_LEAD_TIME:
        return "the pipeline has too many states for a table"
    return _excess(problem, first_limits(problem), share)


def _excess(problem: Problem, limits: PipelineLimits, share: float = 1.0) -> str | None:
    process = chain(problem)
    states = process.states * (limits.highest + 1) * float(limits.largest + 1) ** (limits.lead - 1)
    terms = limits.highest / 2 + limits.largest * (process.counts if process.link(0).moves is None else 1)
    if excess := Size.of(problem, states, terms).excess_over(STANDARD_LIMIT._replace(work=share * STANDARD_LIMIT.work)):
        return excess
    most = np.iinfo(np.int16).max
    return f"its orders would reach {limits.largest:,}, above the limit of {most:,}" if limits.largest > most else None


class LostSalesTable(Table):
    """`filled.stages[t]` holds the best orders."""

    limits: PipelineLimits

    def __init__(self, problem: Problem, limits: PipelineLimits) -> None:
        super().__init__(problem, limits)
        digits = np.arange(limits.largest + 1)
        self._sums = self._in_transit = np.zeros(1, np.int64)
        for _ in range(limits.lead - 1):
            self._sums = self._in_transit
            self._in_transit = np.add.outer(self._in_transit, digits).ravel()
        self._index, self._stock = np.indices((chain(problem).states, limits.highest + 1))
        last = np.zeros((*self._index.shape, len(self._in_transit)))
        used = self._stock[..., None] + self._in_transit <= limits.highest
        self.filled = iterate(problem, problem.span, self._sweep, last, used)

    def _sweep(self, t: int, following: Floats) -> tuple[Floats, NDArray[np.int16]]:
        rules = self.problem.rules[t]
        left, short = chain(self.problem).excess(t, 1, self._index, self._stock.astype(float))
        sizes = np.arange(min(rules.capacity or math.inf, self.limits.largest) + 1)
        prices = rules.fixed * (sizes > 0) + rules.unit * sizes
        orders = np.zeros(following.shape, np.int16)
        costs = rules.holding * left + rules.penalty * short
        return sweep(self.limits, *self._link(t, following), costs, prices, self._sums, orders), orders

    def _link(self, t: int, following: Floats) -> tuple[Floats, bool, Floats]:
        """Returns the pmfs, whether the next state is the demand, and `following` averaged over the next state if
        not."""
        probabilities, moves = chain(self.problem).link(t)
        return (
            np.array(probabilities),
            moves is None,
            following if moves is None or len(moves) == 1 else np.tensordot(moves, following, 1),
        )

    def _limits_in(self, period: int) -> PipelineLimits:
        """Returns the limits as they are in that period. After the last period, a surplus costs nothing more."""
        return self.limits if period < self.problem.span else self.limits._replace(surplus_cost=0.0)

    def wider_limits(self) -> PipelineLimits | None:
        highest, largest = self.limits[:2]
        positions = self._stock[..., None] + self._in_transit
        if any(((orders > 0) & (positions + orders == highest)).any() for orders in self.filled.stages):
            highest = math.ceil(_WIDER * highest)
        if any(orders.max() == largest for orders in self.filled.stages):
            largest = max(largest, int(min(math.ceil(_WIDER * largest), self.problem.capacity or math.inf)))
        wider = self.limits._replace(highest=highest, largest=largest)
        if wider == self.limits:
            return None
        if excess := _excess(self.problem, wider):
            raise TooLargeError(excess)
        return wider

    def _lines(self, state: State, *orders: Floats) -> tuple[Ints, Floats]:
        """Returns each episode's demand state, and its line as a column."""
        inventory, (due, *later) = state.stock
        make_whole(lines := np.array([inventory + due, *later, *orders], float))
        return chain(self.problem).index(state.demand), lines

    def _look_up(self, period: int, state: State) -> tuple[Floats, Floats]:
        filled = self.filled
        return look_up(self._limits_in(period), filled.values[period], filled.stages[period], *self._lines(state))

    def value(self, period: int, state: State) -> Floats:
        return self._look_up(period, state)[0]

    def orders(self, period: int, state: State) -> Floats:
        return self._look_up(period, state)[1]

    @cached_property
    def _known_means(self) -> Floats:
        """Room for `mean_ahead` to keep its results, where they fit. Long runs come back to the same lines."""
        states, stocks, rests = self.filled.values[0].shape
        fits = self.problem.long_run and states * rests * stocks**2 <= _MOST_KNOWN_MEANS
        return np.full((states if fits else 0, rests, stocks, stocks), np.nan)

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        index, lines = self._lines(state, orders)
        rules = self.problem.rules[period]
        left, short = chain(self.problem).excess(period, 1, index, lines[0])
        link = self._link(period, self.filled.values[period + 1])
        ahead = mean_ahead(self._limits_in(period + 1), *link, index, lines, self._known_means)
        ordering = rules.fixed * (orders > 0) + rules.unit * orders if rules.fixed or rules.unit else 0.0
        return ordering + rules.holding * left + rules.penalty * short + ahead
