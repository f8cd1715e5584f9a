"""The exact table for lost sales with a lead time, where the whole pipeline is part of the state."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.chain import Chain
from corrlot_env.observations import State

from ...stock.ranges import least_risk, position_range
from ..solution import Control
from ..standard import StandardSolution
from .base import chain, fill, too_large
from .pipeline_kernels import Limits, look_up, mean_ahead, sweep

_BATCHES = 1.2  # economic order quantities that a fixed cost adds to the long run's first limits
_WIDER = 1.25  # a limit that binds grows by this; the table grows by its power of the lead time


def _first_limits(problem: Problem) -> Limits:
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


def _obstacle(problem: Problem, limits: Limits, share: float = 1.0) -> str | None:
    process = chain(problem)
    rest = min((limits.largest + 1) ** (limits.lead - 1), 10**99)
    terms = limits.highest / 2 + limits.largest * (process.counts if process.link(0).moves is None else 1)
    terms += 1e99 * (limits.largest > np.iinfo(np.int16).max)
    return too_large(problem, float(process.states * (limits.highest + 1) * rest), terms, share)


class _Table:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        digits = np.arange(limits.largest + 1)
        self._sums = self._in_transit = np.zeros(1, np.int64)
        for _ in range(limits.lead - 1):
            self._sums = self._in_transit
            self._in_transit = np.add.outer(self._in_transit, digits).ravel()
        self._index, self._stock = np.indices((chain(problem).states, limits.highest + 1))
        last = np.zeros((*self._index.shape, len(self._in_transit)))
        used = self._stock[..., None] + self._in_transit <= limits.highest
        self.values, self.orders, self.average, self.error = fill(problem, problem.span, self._sweep, last, used)

    def _sweep(self, t: int, following: Floats) -> tuple[Floats, NDArray[np.int16]]:
        rules = self.problem.rules[t]
        left, short = chain(self.problem).excess(t, 1, self._index, self._stock.astype(float))
        sizes = np.arange(min(rules.capacity or math.inf, self.limits.largest) + 1)
        prices = rules.fixed * (sizes > 0) + rules.unit * sizes
        orders = np.zeros(following.shape, np.int16)
        return sweep(
            self.limits,
            *self.link(t, following),
            rules.holding * left + rules.penalty * short,
            prices,
            self._sums,
            orders,
        ), orders

    def link(self, t: int, following: Floats) -> tuple[Floats, bool, Floats]:
        """The pmfs, whether the next state is the demand, and `following` averaged over the next state if not."""
        probabilities, moves = chain(self.problem).link(t)
        return (
            np.array(probabilities),
            moves is None,
            following if moves is None or len(moves) == 1 else np.tensordot(moves, following, 1),
        )

    def limits_in(self, period: int) -> Limits:
        """After the last period, a surplus costs nothing more."""
        return self.limits if period < self.problem.span else self.limits._replace(surplus_cost=0.0)

    def wider_limits(self) -> Limits:
        """With more room wherever some best order has reached a limit."""
        highest, largest = self.limits[:2]
        positions = self._stock[..., None] + self._in_transit
        if any(((orders > 0) & (positions + orders == highest)).any() for orders in self.orders):
            highest = math.ceil(_WIDER * highest)
        if any(orders.max() == largest for orders in self.orders):
            largest = max(largest, int(min(math.ceil(_WIDER * largest), self.problem.capacity or math.inf)))
        return self.limits._replace(highest=highest, largest=largest)


class PipelineSolution(StandardSolution):
    """The limits on the position and the order are widened until no best order reaches them."""

    @classmethod
    def declines(cls, problem: Problem, share: float = 1.0) -> str | None:
        if not (isinstance(problem.process, Chain) and problem.lost_sales and problem.lead_time):
            return ""
        if not problem.process.tabulated or problem.lead_time > 20:
            return "the pipeline has too many states for a table"
        return _obstacle(problem, _first_limits(problem), share)

    @cached_property
    def _solved(self) -> tuple[_Table, float]:
        table = _Table(self.problem, _first_limits(self.problem))
        change = math.inf
        while (limits := table.wider_limits()) != table.limits:
            if _obstacle(self.problem, limits):  # the last widening's gain is all that there is to go by
                return table, min(change, self._cost(table))
            earlier = self._cost(table)
            del table
            table = _Table(self.problem, limits)
            change = abs(self._cost(table) - earlier)
        return table, table.error + 1e-11 * self._cost(table)

    def _cost(self, table: _Table) -> float:
        if self.problem.long_run:
            return table.average
        return float(self._look_up(table, 0, State.opening(self.problem))[0][0])

    def _lines(self, state: State, *orders: Floats) -> tuple[Ints, Ints]:
        lines = np.column_stack([state.stock.inventory + state.stock.pipeline[0], *state.stock.pipeline[1:], *orders])
        return chain(self.problem).index(state.demand), np.rint(lines.clip(0, 2.0**52)).astype(np.int64, "C")

    def _look_up(self, table: _Table, period: int, state: State) -> tuple[Floats, Floats]:
        return look_up(
            table.limits_in(period),
            table.values[period],
            table.orders[min(period, len(table.orders) - 1)],
            *self._lines(state),
        )

    def _ahead(self, period: int, state: State, orders: Floats) -> Floats:
        table = self._solved[0]
        return mean_ahead(
            table.limits_in(period + 1), *table.link(period, table.values[period + 1]), *self._lines(state, orders)
        )

    def cost(self) -> float:
        return self._cost(self._solved[0])

    def error(self) -> float:
        return self._solved[1]

    def orders(self, period: int, state: State) -> Floats:
        return self._look_up(self._solved[0], period, state)[1]

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """Beyond the table's limits the values are guesses, so a regret may be charged a few periods late."""
        value, best = self._look_up(self._solved[0], period, state)
        index, lines = self._lines(state)
        rules = self.problem.rules[period]
        left, short = chain(self.problem).excess(period, 1, index, lines[:, 0].astype(float))
        regret = (
            rules.fixed * (orders > 0)
            + rules.unit * orders
            + rules.holding * left
            + rules.penalty * short
            + self._ahead(period, state, orders)
            - value
        )
        regret -= self._solved[0].average
        return best, np.where(np.abs(regret) > 1e-9 * np.abs(value) + 2 * self._solved[0].error, regret, 0.0)

    regrets = _regrets  # also after the last useful order, so that those guesses are settled

    def levels(self, period: int, state: State) -> tuple[float, float]:
        raise ValueError("under lost sales with a lead time the optimal policy is not of (s, S) form; use act(state)")

    def control(self) -> Control:
        def controlled_cost(played: PlayedPeriod) -> Floats:
            came, _ = self._look_up(self._solved[0], played.period + 1, played.after)
            return played.expected + self._ahead(played.period, played.before, played.moved.order) - came

        return controlled_cost
