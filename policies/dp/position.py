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
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import kernel
from corrlot_env.observations import State

from ..stock_levels.ranges import best_within_reach, least_risk, position_range
from .iteration import iterate
from .scope import STANDARD_LIMIT, Size, chain
from .solution import Control, Optimum, StandardSolution, beyond_rounding

_SETTLED = 1e-10  # of the cost: a range is not wide enough while doubling it changes the cost by more
_RARE = 1e-12  # the probability of a demand that the range need not hold


class _PositionStage(NamedTuple):
    ahead: Floats  # the mean of V', at each (s, y)
    orders: NDArray[np.int32]
    targets: Ints  # for each s, the best y of all


@kernel
def _expect(probabilities: Floats, padded: Floats, remembers: bool) -> Floats:
    """Returns `Σ_d probabilities[s, d] · V(row, y - d)`, where the row is d if the chain `remembers`, and otherwise s.

    `padded` is V with a column on its left for each count but 0.
    """
    reach = probabilities.shape[1] - 1
    result = np.zeros((len(probabilities), padded.shape[1] - reach))
    for s in range(len(probabilities)):
        total = result[s]
        for d in range(reach + 1):
            if probabilities[s, d] > 1e-18:
                probability = probabilities[s, d]
                row = padded[d if remembers else s, reach - d :]
                for i in range(len(total)):
                    total[i] += probability * row[i]
    return result


@kernel
def _choose(costs_to_go: Floats, fixed: float, capacity: int, orders: NDArray[np.int32]) -> Floats:
    """Returns V plus c·x, given W plus c·y. It fills in the best orders, and takes the least among equals."""
    values = np.empty_like(costs_to_go)
    reach = np.arange(costs_to_go.shape[1]) + capacity
    best = np.empty(costs_to_go.shape[1], np.int64)
    for s in range(len(costs_to_go)):
        best_within_reach(costs_to_go[s], reach, best)
        for i in range(len(best)):
            ordering = fixed + costs_to_go[s, best[i]]
            values[s, i] = min(costs_to_go[s, i], ordering)
            orders[s, i] = best[i] - i if ordering < costs_to_go[s, i] - 1e-13 * abs(ordering) else 0
    return values


class _PositionTable:
    """The table of the positions `low … high`. Beyond them V goes on straight, but under lost sales it is level below
    0."""

    def __init__(self, problem: Problem, low: int, high: int) -> None:
        self.problem = problem
        self.low = low
        self.high = high
        states = chain(problem).states
        periods = max(problem.span - problem.lead_time, 0)
        self._index, columns = np.indices((states, high - low + 1))
        self._levels: Floats = (columns + low).astype(np.float64)
        # Continuing the table's own slope could make the long run's sweeps diverge, so there the slope is fixed.
        rules = problem.rules[0]
        catching_up = (
            rules.penalty * -low / (rules.capacity - problem.process.long_run_mean) if rules.capacity and low else 0.0
        )
        buying = rules.unit if rules.penalty else 0.0  # a backorder that costs nothing is never bought
        self._long_run_slope = buying + catching_up if problem.long_run else None
        self.values, self.stages, self.cost, self.error = iterate(
            problem, periods, self._sweep, np.zeros(self._index.shape)
        )
        state = State.opening(problem)
        self._opening = chain(problem).index(state.demand)
        if not problem.long_run:
            self.cost = float(self.value(0, self._opening, state.stock.position)[0])
            self.cost += sum(map(self.sunk, range(problem.span - periods)))

    def reaches_top(self) -> bool:
        """Returns whether some best order reaches the top of the range."""
        return any(((stage.orders > 0) & (self._levels + stage.orders >= self.high)).any() for stage in self.stages)

    def sunk(self, t: int) -> float:
        """Returns the expected cost of a period that no order can reach."""
        supply = np.array([self.problem.initial_inventory + sum(self.problem.opening_pipeline[: t + 1])])
        left, short = chain(self.problem).excess(0, t + 1, self._opening, supply)
        return float(self.problem.rates.holding[t] * left[0] + self.problem.rates.penalty[t] * short[0])

    def arrival_cost(self, t: int, index: Ints, levels: Floats) -> Floats:
        lead = self.problem.lead_time
        rates = self.problem.rates
        left, short = chain(self.problem).excess(t, lead + 1, index, levels)
        return rates.holding[t + lead] * left + rates.penalty[t + lead] * short

    def value(self, t: int, index: Ints, positions: Floats) -> Floats:
        below = np.maximum(self.low - positions, 0.0)
        return self._read(self.values[t], index, positions + below) + below * self._slopes(self.values[t])[index]

    def _slopes(self, values: Floats) -> Floats:
        """Returns what each unit below the table adds to V, for each state of the demand."""
        if self.problem.lost_sales or self._long_run_slope is not None:
            return np.full(len(values), 0.0 if self.problem.lost_sales else self._long_run_slope)
        return values[:, 0] - values[:, 1]

    def cost_to_go(self, t: int, index: Ints, positions: Floats, orders: Floats) -> Floats:
        rules = self.problem.rules[t]
        levels = positions + orders
        return (
            rules.fixed * (orders > 0)
            + rules.unit * orders
            + self.arrival_cost(t, index, levels)
            + self._read(self.stages[t].ahead, index, levels)
        )

    def _read(self, table: Floats, index: Ints, positions: Floats) -> Floats:
        node = (positions - self.low).clip(0, self.high - self.low - 1).astype(np.int64)
        return table[index, node] + (positions - self.low - node) * (table[index, node + 1] - table[index, node])

    def _sweep(self, t: int, following: Floats) -> tuple[Floats, _PositionStage]:
        probabilities, moves = chain(self.problem).link(t)
        rules = self.problem.rules[t]
        mixed = following if moves is None else moves @ following
        slopes = self._slopes(mixed)[:, None]
        padded = np.hstack([mixed[:, :1] + slopes * np.arange(probabilities.shape[1] - 1, 0, -1), mixed])
        ahead = _expect(np.array(probabilities), padded, moves is None)
        orders = np.empty(following.shape, np.int32)
        costs_to_go = ahead + self.arrival_cost(t, self._index, self._levels) + rules.unit * self._levels
        values = _choose(
            costs_to_go, rules.fixed, int(min(self.problem.capacity or math.inf, self.high - self.low)), orders
        )
        return values - rules.unit * self._levels, _PositionStage(ahead, orders, costs_to_go.argmin(axis=1) + self.low)


def _first_range(problem: Problem) -> tuple[int, int]:
    if problem.lead_time >= problem.span:
        return -1, 1
    low, high = position_range(problem)
    opening = problem.initial_inventory + sum(problem.opening_pipeline)
    ample = 0 if problem.long_run else chain(problem).counts * problem.span  # with more, V is straight
    lowest = 0 if problem.lost_sales else math.floor(min(low.min(), 0)) - 2
    return lowest, math.ceil(max(high.max(), min(opening, ample), 0)) + 2


def _range_of_the_lumps(problem: Problem) -> tuple[int, int]:
    """Returns a range that holds the backorders that a rare lump of demand leaves, and the stock that is worth keeping
    for one. A range that is set by standard deviations would miss them."""
    process = chain(problem)
    periods = range(1 if problem.long_run else max(problem.span - problem.lead_time, 0))
    share = 1 - max(least_risk(problem), _RARE)
    largest = max((process.quantiles(t, 1, 1 - _RARE).max() for t in periods), default=0)
    kept = max((process.quantiles(t, problem.lead_time + 1, share).max() for t in periods), default=0)
    return 0 if problem.lost_sales else -int(largest), int(kept) + 2


def _excess(problem: Problem, low: int, high: int) -> str | None:
    process = chain(problem)
    likely = 20 * np.sqrt(np.diag(process.conditional_covariance(0)).max()) + 20  # counts with any chance
    return Size.of(problem, process.states * (high - low + 1), min(process.counts, likely)).excess_over(STANDARD_LIMIT)


class PositionSolution(StandardSolution):
    """The table as a `Solution`. Its range of positions holds the demand's lumps. The range is doubled while some best
    order reaches its top, and while doubling still changes the cost."""

    _wide: _PositionTable | None = None  # for judging orders far above any good policy's

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        process = chain(problem)
        if not process.tabulated or process.states * process.counts * (problem.lead_time + 1) > 2**25:
            return "the demand has too many states and counts for a table"
        low, high = _first_range(problem)
        return _excess(problem, 2 * low, 2 * high)

    @cached_property
    def _solved(self) -> tuple[_PositionTable, float]:
        problem = self.problem
        table = _PositionTable(problem, *_first_range(problem))
        lowest, highest = _range_of_the_lumps(problem)
        change = math.inf
        while change > _SETTLED * table.cost + 4 * table.error or table.reaches_top():
            wider = [(min(2 * table.low, lowest), max(2 * table.high, highest)), (2 * table.low, 2 * table.high)]
            ends = next((ends for ends in wider if not _excess(problem, *ends)), None)
            if ends is None:
                break
            earlier = table.cost
            del table
            table = _PositionTable(problem, *ends)
            change = abs(table.cost - earlier)
        if table.high < highest or table.reaches_top():  # nothing is known of the stock that it could not hold
            change = abs(table.cost)
        return table, change + table.error + 1e-11 * abs(table.cost)

    def optimum(self) -> Optimum:
        table, error = self._solved
        return Optimum(table.cost, error)

    def _where(self, state: State) -> tuple[Ints, Floats]:
        return chain(self.problem).index(state.demand), np.rint(state.stock.position)

    def orders(self, period: int, state: State) -> Floats:
        table = self._solved[0]
        index, positions = self._where(state)
        stage = table.stages[period]
        nodes = (positions - table.low).clip(0, table.high - table.low).astype(np.int64)
        orders = stage.orders[index, nodes].astype(float)
        deep = positions < table.low
        if deep.any():
            where = period, index[deep], positions[deep]
            wanted = np.minimum(stage.targets[index[deep]] - positions[deep], self.problem.capacity or np.inf)
            orders[deep] = wanted * (table.cost_to_go(*where, wanted) < table.cost_to_go(*where, 0 * wanted))
        return orders

    def optimal_values(self, period: int, state: State) -> Floats:
        return self._solved[0].value(period, *self._where(state))

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        best = self.orders(period, state)
        index, positions = self._where(state)
        table = self._wide or self._solved[0]
        while (positions + orders).max() > table.high and not _excess(self.problem, table.low, 2 * table.high):
            self._wide = table = _PositionTable(self.problem, table.low, 2 * table.high)
        least = table.cost_to_go(period, index, positions, best)
        return best, beyond_rounding(table.cost_to_go(period, index, positions, orders) - least, least)

    def levels(self, period: int, state: State) -> tuple[float, float]:
        table = self._solved[0]
        (index,) = self._where(state)[0]
        orders = table.stages[period].orders[index]
        ordering = np.flatnonzero(orders)
        if not len(ordering):
            return -math.inf, -math.inf
        if len(ordering) <= ordering[-1] or np.ptp(ordering + orders[ordering]):
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        return int(table.low + ordering[-1]), int(table.low + orders[0])

    def control(self) -> Control:
        table = self._solved[0]
        problem = self.problem

        def controlled_cost(played: PlayedPeriod) -> Floats:
            period = played.period
            ordering, *_ = played.moved.costs
            cost = ordering + (table.sunk(period) if period < problem.lead_time and not problem.long_run else 0.0)
            if period < len(table.stages):
                index, positions = self._where(played.before)
                positions = positions + played.moved.order
                levels = positions.clip(table.low, table.high)  # beyond the table, the term is that at its edge
                cost += table.arrival_cost(period, index, positions)
                cost += table.stages[period].ahead[index, (levels - table.low).astype(np.int64)]
                cost -= table.value(period + 1, chain(problem).index(played.after.demand), levels - played.moved.demand)
            return cost

        return controlled_cost
