"""The exact table over the demand's state s and the inventory position x.

It serves backorders with any lead time, and lost sales with none. With y the position after ordering, D the demand
up to the order's arrival and d this period's,

    W(s, y) = E[h·max(y - D, 0) + b·max(D - y, 0) + V'(s', y - d) | s]
    V(s, x) = min(W(s, x), K + least W(s, y) + c·(y - x) within the capacity)
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import kernel
from corrlot_env.demand.chain import Chain
from corrlot_env.dynamics import Batch, opening_batch, plain_position
from corrlot_env.episodes import Cohort

from ...ordering import best_within_reach
from ...stock_range import position_range
from ..solution import Control, Solution, beyond_rounding
from .base import chain, fill, too_large

_SETTLED = 1e-10  # the change in the cost, as a share of it, at which a range twice as wide counts as wide enough


class _Stage(NamedTuple):
    ahead: Floats  # the mean of V', at each (s, y)
    orders: NDArray[np.int32]
    targets: Ints  # for each s, the best y of all


@kernel
def _expect(chances: Floats, padded: Floats, remembers: bool) -> Floats:
    """`Σ_d chances[s, d] · V(row, y - d)`, where the row is d if the chain `remembers`, and otherwise s.

    `padded` is V with a column on its left for each count but 0.
    """
    reach = chances.shape[1] - 1
    result = np.zeros((len(chances), padded.shape[1] - reach))
    for s in range(len(chances)):
        total = result[s]
        for d in range(reach + 1):
            if chances[s, d] > 1e-18:
                chance, row = chances[s, d], padded[d if remembers else s, reach - d :]
                for i in range(len(total)):
                    total[i] += chance * row[i]
    return result


@kernel
def _choose(worths: Floats, fixed: float, capacity: int, orders: NDArray[np.int32]) -> Floats:
    """V plus c·x, from W plus c·y. Fills in the orders; among equals, the least."""
    values, reach, best = (
        np.empty_like(worths),
        np.arange(worths.shape[1]) + capacity,
        np.empty(worths.shape[1], np.int64),
    )
    for s in range(len(worths)):
        best_within_reach(worths[s], reach, best)
        for i in range(len(best)):
            ordering = fixed + worths[s, best[i]]
            values[s, i] = min(worths[s, i], ordering)
            orders[s, i] = best[i] - i if ordering < worths[s, i] - 1e-13 * abs(ordering) else 0
    return values


class _Table:
    """Over the positions `low … high`. Beyond them, V goes on straight; under lost sales it is level below 0."""

    def __init__(self, problem: Problem, low: int, high: int) -> None:
        self.problem, self.low, self.high = problem, low, high
        states, periods = chain(problem).states, max(problem.span - problem.lead_time, 0)
        self._index, columns = np.indices((states, high - low + 1))
        self._levels: Floats = (columns + low).astype(np.float64)
        # Continuing the table's own slope could make the long run's sweeps diverge, so there the slope is fixed.
        _, unit, _, penalty, capacity, *_ = problem.rules[0]
        catching_up = penalty * -low / (capacity - problem.process.long_run_mean) if capacity and low else 0.0
        buying = unit if penalty else 0.0  # a backorder that costs nothing is never bought
        self._long_run_slope = buying + catching_up if problem.long_run else None
        self.values, self.stages, self.cost, self.error = fill(
            problem, periods, self._sweep, np.zeros(self._index.shape)
        )
        obs = opening_batch(problem)
        self._opening = chain(problem).index(chain(problem).state_of(obs))
        if not problem.long_run:
            self.cost = float(self.value(0, self._opening, plain_position(obs))[0])
            self.cost += sum(map(self.sunk, range(problem.span - periods)))

    def sunk(self, t: int) -> float:
        """The expected cost of a period that no order can reach."""
        supply = np.array([self.problem.initial_inventory + sum(self.problem.opening_pipeline[: t + 1])])
        left, short = chain(self.problem).excess(0, t + 1, self._opening, supply)
        return float(self.problem.rates.holding[t] * left[0] + self.problem.rates.penalty[t] * short[0])

    def arrival_cost(self, t: int, index: Ints, levels: Floats) -> Floats:
        lead, rates = self.problem.lead_time, self.problem.rates
        left, short = chain(self.problem).excess(t, lead + 1, index, levels)
        return rates.holding[t + lead] * left + rates.penalty[t + lead] * short

    def value(self, t: int, index: Ints, positions: Floats) -> Floats:
        below = np.maximum(self.low - positions, 0.0)
        return self._read(self.values[t], index, positions + below) + below * self._slopes(self.values[t])[index]

    def _slopes(self, values: Floats) -> Floats:
        """For each state, what each unit below the table adds."""
        if self.problem.lost_sales or self._long_run_slope is not None:
            return np.full(len(values), 0.0 if self.problem.lost_sales else self._long_run_slope)
        return values[:, 0] - values[:, 1]

    def worth(self, t: int, index: Ints, positions: Floats, orders: Floats) -> Floats:
        (fixed, unit, *_), levels = self.problem.rules[t], positions + orders
        return (
            fixed * (orders > 0)
            + unit * orders
            + self.arrival_cost(t, index, levels)
            + self._read(self.stages[t].ahead, index, levels)
        )

    def _read(self, table: Floats, index: Ints, positions: Floats) -> Floats:
        node = (positions - self.low).clip(0, self.high - self.low - 1).astype(np.int64)
        return table[index, node] + (positions - self.low - node) * (table[index, node + 1] - table[index, node])

    def _sweep(self, t: int, following: Floats) -> tuple[Floats, _Stage]:
        (chances, moves), (fixed, unit, *_) = chain(self.problem).link(t), self.problem.rules[t]
        mixed = following if moves is None else moves @ following
        slopes = self._slopes(mixed)[:, None]
        padded = np.hstack([mixed[:, :1] + slopes * np.arange(chances.shape[1] - 1, 0, -1), mixed])
        ahead, orders = _expect(np.array(chances), padded, moves is None), np.empty(following.shape, np.int32)
        worths = ahead + self.arrival_cost(t, self._index, self._levels) + unit * self._levels
        values = _choose(worths, fixed, int(min(self.problem.capacity or math.inf, self.high - self.low)), orders)
        return values - unit * self._levels, _Stage(ahead, orders, worths.argmin(axis=1) + self.low)


def _first_range(problem: Problem) -> tuple[int, int]:
    if problem.lead_time >= problem.span:
        return -1, 1
    low, high = position_range(problem)
    opening = problem.initial_inventory + sum(problem.opening_pipeline)
    most = (
        chain(problem).counts * problem.span * (not problem.long_run)
    )  # with more, nothing is ever short, and V is straight
    return 0 if problem.lost_sales else math.floor(min(low.min(), 0)) - 2, math.ceil(
        max(high.max(), min(opening, most), 0)
    ) + 2


def _obstacle(problem: Problem, low: int, high: int) -> str | None:
    likely = 20 * np.sqrt(np.diag(problem.process.conditional_covariance(0)).max()) + 20  # counts with any chance
    return too_large(problem, chain(problem).states * (high - low + 1), min(chain(problem).counts, likely))


class PositionSolution(Solution):
    """The range of positions is doubled until that no longer changes the cost."""

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        if not isinstance(problem.process, Chain) or (problem.lost_sales and problem.lead_time):
            return ""
        if (
            not problem.process.tabulated
            or problem.process.states * problem.process.counts * (problem.lead_time + 1) > 2**25
        ):
            return "the demand has too many states and counts for a table"
        low, high = _first_range(problem)
        return _obstacle(problem, 2 * low, 2 * high)

    @cached_property
    def _solved(self) -> tuple[_Table, float]:
        table, change = _Table(self.problem, *_first_range(self.problem)), math.inf
        while change > _SETTLED * table.cost + 4 * table.error and not _obstacle(
            self.problem, 2 * table.low, 2 * table.high
        ):
            earlier, ends = table.cost, (2 * table.low, 2 * table.high)
            del table
            table = _Table(self.problem, *ends)
            change = abs(table.cost - earlier)
        return table, change + table.error + 1e-11 * abs(table.cost)

    def cost(self) -> float:
        return self._solved[0].cost

    def error(self) -> float:
        return self._solved[1]

    def _where(self, obs: Batch) -> tuple[Ints, Floats]:
        return chain(self.problem).index(self.problem.process.state_of(obs)), np.rint(plain_position(obs))

    def orders(self, period: int, obs: Batch) -> Floats:
        table, (index, positions) = self._solved[0], self._where(obs)
        stage, nodes = table.stages[period], (positions - table.low).clip(0, table.high - table.low).astype(np.int64)
        orders, deep = stage.orders[index, nodes].astype(float), positions < table.low
        if deep.any():
            where = period, index[deep], positions[deep]
            wanted = np.minimum(stage.targets[index[deep]] - positions[deep], self.problem.capacity or np.inf)
            orders[deep] = wanted * (table.worth(*where, wanted) < table.worth(*where, 0 * wanted))
        return orders

    def _regrets(self, period: int, obs: Batch, orders: Floats) -> tuple[Floats, Floats]:
        best, (index, positions) = self.orders(period, obs), self._where(obs)
        table: _Table = getattr(self, "_wide", self._solved[0])
        while (positions + orders).max() > table.high and not _obstacle(self.problem, table.low, 2 * table.high):
            self._wide = table = _Table(self.problem, table.low, 2 * table.high)
        least = table.worth(period, index, positions, best)
        return best, beyond_rounding(table.worth(period, index, positions, orders) - least, least)

    def levels(self, period: int, obs: Batch) -> tuple[float, float]:
        table, (index,) = self._solved[0], self._where(obs)[0]
        orders = table.stages[period].orders[index]
        ordering = np.flatnonzero(orders)
        if not len(ordering):
            return -math.inf, -math.inf
        if len(ordering) <= ordering[-1] or np.ptp(ordering + orders[ordering]):
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        return int(table.low + ordering[-1]), int(table.low + orders[0])

    def control(self) -> Control:
        table, problem = self._solved[0], self.problem

        def without_luck(obs: Batch, orders: Floats, cohort: Cohort, paid: Floats, expected: Floats) -> Floats:
            period = int(obs["period"][0])
            cost = np.full(
                len(orders), table.sunk(period) if period < problem.lead_time and not problem.long_run else 0.0
            )
            if period < len(table.stages):
                index, positions = self._where(obs)
                levels = (positions + orders).clip(table.low, table.high)  # beyond, the luck is that at the edge
                cost += table.arrival_cost(period, index, positions + orders)
                cost += table.stages[period].ahead[index, (levels - table.low).astype(np.int64)]
                cost -= table.value(period + 1, chain(problem).index(cohort.state), levels - cohort.last_demand)
            return cost

        return without_luck
