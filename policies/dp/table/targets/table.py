"""A lower bound on every policy that meets a service target, and one table that meets it.

Put a price on each stock-out and each unmet unit. A policy that meets the target pays no more for those than the target
allows. So the optimum of the priced problem, less that allowance, is a lower bound, whatever the prices.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State

from ....search.service import Served, require_reachable, served
from ...chains import has_chain
from ...size import GRID_LIMIT, TooLargeError
from ...solution import Relaxation
from ..base import Table
from ..general.exact import ExactTable
from ..general.grid import GridTable
from ..general.limits import Limits, order_counts, tick_counts
from ..general.outline import Outline, outline_of
from ..general.relaxation import TableRelaxation
from ..general.steps import steps_from
from ..visits import sampled_visits
from .multipliers import highest_bound, meeting_the_target
from .priced import Priced

_WORK = 4e8  # multiplications, in one filling
_SEARCH_WORK = 1.5e10  # in all fillings that look for the highest bound
_TO_LIST_A_PAIR = 200  # of a node and an order, which takes memory too
_FEWEST_ROUNDS = 40
_MOST_ROUNDS = 600
_FINEST = 1 / 12  # of the demand's sd
_COARSEST = 1.0
_OFTEN = 1e-3  # of the decisions


def first_limits(problem: Problem) -> Limits:
    require_reachable(problem)
    periods = problem.horizon if problem.capacity else min(1.5 * problem.cycle_length + 1, problem.horizon)
    return _limits_holding(problem, _high_total(problem, periods + problem.lead_time))


def _high_total(problem: Problem, periods: float) -> float:
    """Demand that so many periods will hardly pass, where it is highest."""
    count = min(math.ceil(periods), problem.horizon)
    demands = problem.process.sample(2000, seed=0).clip(0).cumsum(axis=1)
    totals = demands[:, count - 1 :] - np.pad(demands[:, :-count], ((0, 0), (1, 0)))
    return float(np.quantile(totals, 0.999, axis=0).max()) + 1e-9


def _limits_holding(problem: Problem, high: float) -> Limits:
    """Backorders below the limit are forgiven, which can only lower the bound. If catching up is free, it does not."""
    outline = outline_of(problem)
    rates = problem.rates
    costs_to_catch_up = problem.capacity or rates.unit.any() or rates.penalty.any()
    deep = _high_total(problem, problem.cycle_length + 3 if costs_to_catch_up else 1)
    low = 0.0 if problem.lost_sales else min(problem.initial_inventory, 0.0) - deep
    high = max(high, problem.initial_inventory + sum(problem.opening_pipeline))
    largest = min(high - low, problem.capacity or math.inf)
    later = max(problem.lead_time - 1, 0)  # deliveries in the state
    ends = np.array([low, *[0.0] * later]), np.array([high, *[max(largest, *problem.opening_pipeline, 0)] * later])
    limits = Limits(1.0, *ends, np.array([largest]), np.full(later + 2, np.inf))
    if has_chain(problem) and _work(outline, limits) <= _WORK:
        return limits
    for step in steps_from(outline, max(_FINEST * outline.sd, 2 * problem.process.whole)):
        work = _work(outline, limits._replace(step=step))
        if work <= _WORK or step >= _COARSEST * outline.sd:
            break
    if work > 4 * _WORK:
        raise TooLargeError(
            f"even on a step of {step:.3g}, its table is about {work / 4 / _WORK:.2g} times too large to be filled for "
            "each price of a shortage. Take fewer periods, or a shorter lead time"
        )
    return limits._replace(step=step)


def _work(outline: Outline, limits: Limits) -> float:
    side = outline.demand.side(limits.step)
    nodes = float(tick_counts(outline, limits).prod())
    pairs = nodes * float(order_counts(outline, limits).prod())
    rows = pairs if outline.problem.lead_time else 2 * nodes
    ahead = nodes * len(side.demands) * (3 + side.features / 10)
    filling = outline.problem.horizon * side.anchors * (pairs + rows * len(side.demands) + ahead) / 2
    return max(filling, _TO_LIST_A_PAIR * pairs)


class TargetTable(Table):
    """Its orders are those of the priced table that meets the target most cheaply."""

    limits: Limits
    why_not_exact = "under a service target, the least cost may need the toss of a coin"

    def __init__(self, problem: Problem, limits: Limits) -> None:
        super().__init__(problem, limits)
        self._is_exact = has_chain(problem) and limits.step == 1
        self._coarser = limits._replace(step=2 * limits.step)
        if self._is_exact:
            self._priced = searched = Priced(ExactTable(problem, limits))
        else:
            self._priced = Priced(GridTable(problem, limits, GRID_LIMIT))
            searched = Priced(GridTable(problem, self._coarser, GRID_LIMIT, rough=True))
        outline = outline_of(problem)
        rates = problem.rates
        usual = rates.holding.mean() * outline.sd + rates.fixed.mean() / 20 + rates.unit.mean() * outline.sd / 10
        self._usual = float(usual) * (1 if problem.service_level else problem.horizon) or 1.0
        affordable = _SEARCH_WORK / _work(outline, limits if self._is_exact else self._coarser)
        self._multipliers = highest_bound(
            searched.dual,
            np.full(searched.constraints, self._usual),
            tolerance=1e-9 if self._is_exact else 1e-4,
            most_rounds=int(np.clip(affordable, _FEWEST_ROUNDS, _MOST_ROUNDS)),
        )
        self._bounding, _ = self._priced.filled(self._multipliers)
        self.filled = self._bounding.filled

    def wider_limits(self) -> Limits | None:
        """The bound holds only if the priced problem's best policy wants no more stock than the table has room for."""
        problem = self.problem
        decide = lambda period, state: self._orders_by(self._bounding, period, state)  # noqa: E731
        visits = sampled_visits(problem, self.model, decide, np.ones(2000), problem.horizon)
        high = float(self.limits.high[0])
        full = [(visit.orders > 0) & (visit.states.sum(axis=1) + visit.orders > 0.97 * high) for visit in visits]
        return _limits_holding(problem, 1.5 * high) if np.mean(full) > _OFTEN / problem.horizon else None

    @cached_property
    def _meeting(self) -> Table:
        def trial(multipliers: Floats) -> Served:
            table, _ = self._priced.filled(multipliers)
            return served(self.problem, lambda batch: self._orders_by(table, batch.period, batch.state))

        multipliers = meeting_the_target(trial, self._multipliers, least=self._usual / 100)
        if multipliers is None:
            raise ValueError("no table was found that meets the service target; RecedingHorizon may")
        return self._priced.filled(multipliers)[0]

    def _orders_by(self, table: Table, period: int, state: State) -> Floats:
        """An order also makes up for the backorders that the table forgives."""
        orders = table.orders(period, state)
        forgiven = np.maximum(self.limits.low[0] - self.model.states_of(state.stock)[:, 0], 0.0)
        return np.where(orders > 0, orders + np.floor(forgiven), 0.0)

    def orders(self, period: int, state: State) -> Floats:
        return self._orders_by(self._meeting, period, state)

    def value(self, period: int, state: State) -> Floats:
        return self._bounding.value(period, state)

    def relaxations(self) -> Sequence[Relaxation]:
        allowance = float(self._multipliers.sum())
        if self._is_exact:
            return [_Bound(self._bounding.cost - allowance)]
        coarser, _ = Priced(GridTable(self.problem, self._coarser, GRID_LIMIT)).filled(self._multipliers)
        grid_error = (coarser.cost - self._bounding.cost) / 3
        if self._bounding.why_not_exact is None:
            return [_Bound(self._bounding.cost - grid_error - allowance, abs(grid_error) / 2, self.limits.step)]
        assert isinstance(self._bounding, GridTable)
        return [TableRelaxation(self._bounding, grid_error, allowance)]


class _Bound:
    """A `Relaxation` whose values are exact, so that every path has the same score."""

    method = "Lagrange multipliers"
    work = 0

    def __init__(self, cost: float, error: float = 0.0, step: float | None = None) -> None:
        self._cost = cost
        self.error = error
        self.step = step

    def scores(self, episodes: Episodes) -> Floats:
        return np.full(len(episodes), self._cost)
