"""A lower bound on every policy that meets a service target, and one table that meets it.

Put a price on each stock-out and each unmet unit. A policy that meets the target pays no more for those than the target
allows. So the optimum of the priced problem, less that allowance, is a lower bound, whatever the prices.

On a grid, the stock cannot be made equal to a certain demand, as it can in truth. So for the bound, a shortage of a few
steps is forgiven wherever demand is nearly certain. The table that meets the target forgives none.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State
from corrlot_env.problem import COSTS

from ...tuning.trials import Served, require_reachable, served
from ..scope import GRID_LIMIT, has_chain
from ..solution import Relaxation
from .base import Table
from .general.exact import ExactTable
from .general.grid import GridTable, TableRelaxation
from .general.limit_search import rival_beyond_limits
from .general.limits import Limits, firmness, order_counts, steps_from, tick_counts, too_large
from .general.profile import SystemProfile, profile_of
from .general.table import GeneralTable
from .multipliers import Priced, highest_bound, meeting_the_target
from .visits import Visit, sampled_visits

_WORK = 4e8  # multiplications, in one filling
_SEARCH_WORK = 1.5e10  # in all fillings that look for the highest bound
_TO_LIST_A_PAIR = 200  # of a node and an order, which takes memory too
_FEWEST_ROUNDS = 40
_MOST_ROUNDS = 600
_FINEST = 1 / 12  # of the demand's sd
_COARSEST = 1.0
_OFTEN = 1e-3  # of the decisions


class _Terms(NamedTuple):
    """What the limits need to know of the standard system or of a `LotSizing`.

    Attributes:
        ample: an order so large that no term of the supplier's favours a larger one.
        catches_up_freely: whether backorders cost nothing, however many they are.
    """

    capacity: float
    lost_sales: bool
    ample: float
    catches_up_freely: bool
    usual_price: float

    @classmethod
    def of(cls, problem: Problem) -> "_Terms":
        terms: Any = problem.system or problem
        fixed, unit, holding, penalty = (float(np.mean(getattr(terms, name))) for name in COSTS)
        sd = profile_of(problem).sd
        price = holding * sd + (fixed + (getattr(terms, "truck_cost", None) or 0.0)) / 20 + unit * sd / 10
        if problem.system is None:
            free = not (problem.capacity or unit or penalty)
            return cls(problem.capacity or math.inf, terms.lost_sales, 0.0, free, price)
        ample = max(terms.min_order or 0.0, terms.pack_size or 0.0, *(terms.price_breaks or ()))
        return cls(terms.max_order or math.inf, terms.lost_sales, ample, False, price)


def first_limits(problem: Problem) -> Limits:
    require_reachable(problem)
    dynamics = problem.dynamics
    terms = _Terms.of(problem)
    periods = problem.horizon if terms.capacity < math.inf else 1.5 * dynamics.cycle_length + 1
    high = max(
        _high_total(problem, periods + dynamics.lead_time), terms.ample + _high_total(problem, dynamics.lead_time + 1)
    )
    return _limits_holding(problem, high)


def cheaper_rival(table: "TargetTable") -> list[Visit] | None:
    """Returns the visits of a rival that beats the priced problem's best policy, or None. The bound holds only if there
    is none."""
    return rival_beyond_limits(table.bounding)


def _high_total(problem: Problem, periods: float) -> float:
    """Returns demand that so many periods will hardly pass, where it is highest."""
    count = min(math.ceil(periods), problem.horizon)
    demands = problem.process.sample(2000, seed=0).clip(0).cumsum(axis=1)
    totals = demands[:, count - 1 :] - np.pad(demands[:, :-count], ((0, 0), (1, 0)))
    return float(np.quantile(totals, 0.999, axis=0).max()) + 1e-9


def _limits_holding(problem: Problem, high: float) -> Limits:
    """Returns limits up to `high`. Backorders below them are forgiven, which can only lower the bound."""
    profile = profile_of(problem)
    dynamics = problem.dynamics
    terms = _Terms.of(problem)
    opening = profile.opening[0]
    deep = _high_total(problem, 1 if terms.catches_up_freely else dynamics.cycle_length + 3)
    low = 0.0 if terms.lost_sales else min(opening[0], 0.0) - deep
    if profile.lead_time:  # a position this low is short in the period of arrival, whatever the demand
        low = min(opening[0], -float(problem.process.whole) if terms.catches_up_freely else -deep)
    high = max(high, opening.sum())
    largest = min(high - low, terms.capacity)
    later = len(opening) - 1  # deliveries, and the supplier's state
    ends = np.array([low, *[0.0] * later]), np.array([high, *np.maximum(opening[1:], largest)])
    limits = Limits(1.0, *ends, np.array([largest]), np.full(later + 2, np.inf))
    if has_chain(problem) and _work(profile, limits) <= _WORK:
        return limits
    for step in steps_from(profile, max(_FINEST * profile.sd, 2 * problem.process.whole)):
        work = _work(profile, limits._replace(step=step))
        if work <= _WORK or step >= _COARSEST * profile.sd * math.sqrt(1 + profile.lead_time):
            break
    if work > 4 * _WORK:
        raise too_large(profile, limits._replace(step=step), work / 4 / _WORK)
    return limits._replace(step=step)


def _work(profile: SystemProfile, limits: Limits) -> float:
    side = profile.demand.side(limits.step)
    nodes = float(tick_counts(profile, limits).prod())
    pairs = nodes * float(order_counts(profile, limits).prod())
    rows = pairs if profile.problem.dynamics.lead_time > profile.lead_time else 2 * nodes
    ahead = nodes * len(side.demands) * (3 + side.features / 10)
    filling = profile.problem.horizon * side.design_points * (pairs + rows * len(side.demands) + ahead) / 2
    return max(filling, _TO_LIST_A_PAIR * pairs)


class TargetTable(Table):
    """Its orders are those of the priced table that meets the target most cheaply."""

    limits: Limits
    why_not_exact = "under a service target, the least cost may need the toss of a coin"

    def __init__(self, problem: Problem, limits: Limits) -> None:
        super().__init__(problem, limits)
        self._is_exact = has_chain(problem) and limits.step == 1
        self._coarser = limits._replace(step=2 * limits.step)
        self._table = ExactTable(problem, limits) if self._is_exact else GridTable(problem, limits, GRID_LIMIT)
        self._priced = searched = self._for_a_bound(self._table)
        if not self._is_exact:
            searched = self._for_a_bound(GridTable(problem, self._coarser, GRID_LIMIT, rough=True))
        profile = profile_of(problem)
        self._usual = _Terms.of(problem).usual_price * (1 if problem.service_level else problem.horizon) or 1.0
        affordable = _SEARCH_WORK / _work(profile, limits if self._is_exact else self._coarser)
        self._multipliers = highest_bound(
            searched.dual,
            np.full(searched.constraints, self._usual),
            tolerance=1e-9 if self._is_exact else 1e-4,
            most_rounds=int(np.clip(affordable, _FEWEST_ROUNDS, _MOST_ROUNDS)),
        )
        self.bounding, _ = self._priced.filled(self._multipliers)
        self.filled = self.bounding.filled

    def _for_a_bound(self, table: GeneralTable) -> Priced:
        """Returns the priced table with its slack. Between nodes a certain demand moves the stock by chance, so that
        grows like a walk."""
        process = self.problem.process
        step = table.limits.step
        periods = table.arrivals.lead_time + 1
        sds = [
            np.sqrt(max(process.covariance(t, periods).given(process.mean[t:]).sum(), 0.0))
            for t in range(process.horizon - periods + 1)
        ]
        firm = firmness(np.array(sds), step) * (not self._is_exact)
        return Priced(table, 0.999 * step * firm * math.sqrt(firm.sum()) if firm.any() else None)

    def wider_limits(self) -> Limits | None:
        """The bound holds only if the priced problem's best policy wants no more stock than the table has room for."""
        problem = self.problem
        decide = partial(self._orders_by, self.bounding)
        visits = sampled_visits(problem, self.model, decide, np.ones(2000), problem.horizon)
        high = float(self.limits.high[0])
        full = [(visit.orders > 0) & (visit.states.sum(axis=1) + visit.orders > 0.97 * high) for visit in visits]
        return _limits_holding(problem, 1.5 * high) if np.mean(full) > _OFTEN / problem.horizon else None

    def limits_holding(self, visits: list[Visit]) -> Limits:
        highest = max(float((visit.states.sum(axis=1) + visit.orders).max()) for visit in visits)
        return _limits_holding(self.problem, 1.25 * max(highest, self.limits.high[0]))

    @cached_property
    def _meeting(self) -> Table:
        priced = self._priced if self.bounding.arrivals.slack is None else Priced(self._table)

        def trial(multipliers: Floats) -> Served:
            table, _ = priced.filled(multipliers)
            return served(self.problem, lambda batch: self._orders_by(table, batch.period, batch.state))

        multipliers = meeting_the_target(trial, self._multipliers, least=self._usual / 100)
        if multipliers is None:
            raise ValueError("no table was found that meets the service target; RecedingHorizon may")
        return priced.filled(multipliers)[0]

    def _orders_by(self, table: Table, period: int, state: State) -> Floats:
        """Returns the table's orders, which also make up for the backorders that it forgives."""
        orders = table.orders(period, state)
        forgiven = np.maximum(self.limits.low[0] - self.model.states_of(state.stock)[:, 0], 0.0)
        return np.where(orders > 0, orders + np.floor(forgiven), 0.0)

    def orders(self, period: int, state: State) -> Floats:
        return self._orders_by(self._meeting, period, state)

    def value(self, period: int, state: State) -> Floats:
        return self.bounding.value(period, state)

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """Returns the best orders and the regrets, which include the prices of the shortages with which its policy
        meets the target."""
        return self.orders(period, state), self._meeting.regrets(period, state, orders)[1]

    def controlled_cost(self, played: PlayedPeriod) -> Floats:
        """V holds prices that no policy pays, so this takes only the expected cost of each order's arrival."""
        return self._table.counted(played)

    def relaxations(self) -> Sequence[Relaxation]:
        allowance = float(self._multipliers.sum())
        if self._is_exact:
            return [_ExactRelaxation(self.bounding.cost - allowance)]
        coarser, _ = self._for_a_bound(GridTable(self.problem, self._coarser, GRID_LIMIT)).filled(self._multipliers)
        grid_error = (coarser.cost - self.bounding.cost) / 3
        if self.bounding.why_not_exact is None and self.bounding.arrivals.is_exact:
            cost = self.bounding.cost - grid_error - allowance
            error = abs(grid_error) / 2 + 1e-4 * abs(cost)  # two grids can have the same best level
            return [_ExactRelaxation(cost, error, self.limits.step)]
        assert isinstance(self.bounding, GridTable)
        return [TableRelaxation(self.bounding, grid_error, allowance)]


class _ExactRelaxation:
    """A `Relaxation` whose values are exact, so that every path has the same score."""

    method = "Lagrange multipliers"
    work = 0

    def __init__(self, cost: float, error: float = 0.0, step: float | None = None) -> None:
        self._cost = cost
        self.error = error
        self.step = step

    def scores(self, episodes: Episodes) -> Floats:
        return np.full(len(episodes), self._cost)
