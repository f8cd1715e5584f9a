"""The exact table for lost sales with a lead time, where the whole pipeline is part of the state."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.chain import Chain
from corrlot_env.observations import State

from ....stock.ranges import least_risk, position_range
from ...chains import chain, keeps_selling
from ...iteration import iterate
from ...size import STANDARD_LIMIT, Size, TooLargeError
from ..base import Table
from .pipeline_kernels import Limits, look_up, make_whole, mean_ahead, sweep

_LONGEST_LEAD_TIME = 20
_MOST_KNOWN_MEANS = 2**21
_BATCHES = 1.2  # economic order quantities that a fixed cost adds to the long run's first limits
_WIDER = 1.25  # a limit that binds grows by this; the table grows by its power of the lead time


def first_limits(problem: Problem) -> Limits:
    """With no fixed cost, the `b / (b + h)` quantiles of one period's demand and of the lead time's and one more
    bound the order and the position (Morton, 1969). One more unit shows whether they do."""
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
    return Limits(math.ceil(highest), math.ceil(largest), lead, float(problem.rates.holding.mean()) * (lead + 1))


def applies(problem: Problem) -> bool:
    delayed = problem.system is None and problem.lost_sales and problem.lead_time > 0
    return delayed and isinstance(problem.process, Chain) and keeps_selling(problem)


def obstacle(problem: Problem, share: float = 1.0) -> str | None:
    """Why the table does not fit, if it may take a `share` of the usual time."""
    if not chain(problem).tabulated or problem.lead_time > _LONGEST_LEAD_TIME:
        return "the pipeline has too many states for a table"
    return _excess(problem, first_limits(problem), share)


def _excess(problem: Problem, limits: Limits, share: float = 1.0) -> str | None:
    process = chain(problem)
    states = process.states * (limits.highest + 1) * float(limits.largest + 1) ** (limits.lead - 1)
    terms = limits.highest / 2 + limits.largest * (process.counts if process.link(0).moves is None else 1)
    if excess := Size.of(problem, states, terms).excess_over(STANDARD_LIMIT._replace(work=share * STANDARD_LIMIT.work)):
        return excess
    most = np.iinfo(np.int16).max
    return f"its orders would reach {limits.largest:,}, above the limit of {most:,}" if limits.largest > most else None


class PipelineTable(Table):
    """`filled.stages[t]` holds the best orders."""

    limits: Limits

    def __init__(self, problem: Problem, limits: Limits) -> None:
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
        return sweep(
            self.limits,
            *self._link(t, following),
            rules.holding * left + rules.penalty * short,
            prices,
            self._sums,
            orders,
        ), orders

    def _link(self, t: int, following: Floats) -> tuple[Floats, bool, Floats]:
        """The pmfs, whether the next state is the demand, and `following` averaged over the next state if not."""
        probabilities, moves = chain(self.problem).link(t)
        return (
            np.array(probabilities),
            moves is None,
            following if moves is None or len(moves) == 1 else np.tensordot(moves, following, 1),
        )

    def _limits_in(self, period: int) -> Limits:
        """After the last period, a surplus costs nothing more."""
        return self.limits if period < self.problem.span else self.limits._replace(surplus_cost=0.0)

    def wider_limits(self) -> Limits | None:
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
        """Each episode's demand state, and its line as a column."""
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
        """Long runs come back to the same lines, so `mean_ahead` keeps its results where they fit."""
        states, stocks, rests = self.filled.values[0].shape
        fits = self.problem.long_run and states * rests * stocks**2 <= _MOST_KNOWN_MEANS
        return np.full((states * fits, rests, stocks, stocks), np.nan)

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        index, lines = self._lines(state, orders)
        rules = self.problem.rules[period]
        left, short = chain(self.problem).excess(period, 1, index, lines[0])
        link = self._link(period, self.filled.values[period + 1])
        ahead = mean_ahead(self._limits_in(period + 1), *link, index, lines, self._known_means)
        ordering = rules.fixed * (orders > 0) + rules.unit * orders if rules.fixed or rules.unit else 0.0
        return ordering + rules.holding * left + rules.penalty * short + ahead
