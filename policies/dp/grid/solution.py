"""The grid as a `Solution`."""

from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State

from ...search.trials import Point, corrected
from ..sampled.solution import SampledSolution
from ..solution import Control, Relaxation, beyond_rounding
from ..standard import StandardSolution
from . import lookahead
from .bound.cuts import cut_bound
from .bound.relaxation import GridRelaxation
from .control import GridControl
from .reduction import linear, why_not_exact
from .table import ValueTable, refined_table

_CHECK_PATHS = 4000
# Beyond the first a sampled table's bound can be higher; then its policy is better.
_SKEWED = 0.45
_VERY_SKEWED = 0.7


def _skew(demand: LinearDemand) -> float:
    """The sd of a period's log demand, or 0 for normal demand."""
    return float(np.linalg.norm(demand.loadings[0])) * demand.multiplicative


class GridSolution(StandardSolution):
    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        demand = problem.process
        if not isinstance(demand, LinearDemand):
            return ""
        # This grid takes lognormal shocks to be nearly normal. A sampled table need not, and with few forecasts it
        # hides none of them. Cutting planes remain the better bound for lost sales with a lead time.
        beaten = demand.multiplicative and (demand.loadings.shape[1] <= 3 or _skew(demand) > _VERY_SKEWED)
        return why_not_exact(problem) if beaten and not (problem.lost_sales and problem.lead_time) else None

    @cached_property
    def why_not_exact(self) -> str | None:
        return why_not_exact(self.problem)

    @cached_property
    def table(self) -> ValueTable:
        return refined_table(self.problem)

    @cached_property
    def _wide_table(self) -> ValueTable:
        """For judging decisions far from any good policy's."""
        return ValueTable(self.problem, self.table.scales, wide=True)

    @cached_property
    def _correction(self) -> Point:
        """Under lost sales, the stock at a delayed order's arrival is not normal, as the table takes it to be.

        Two numbers make up for that: a shift of its mean, in sds, and a factor on its sd.
        """
        if not (self.problem.lost_sales and self.problem.lead_time):
            return 0.0, 1.0
        return corrected(self.problem, self._orders, [[0.0, 0.3], [1.0, 0.7]], [0.15, 0.15], 2)

    def cost(self) -> float:
        return self.table.expected_cost

    def error(self) -> float:
        return max(self.table.numerical_error, self._simulated_error)

    @cached_property
    def _simulated_error(self) -> float:
        """Around a nearly firm period, coarser grids can share the table's error. Playing its policy shows that."""
        problem = self.problem
        table = self.table
        if self.why_not_exact or table.resolves_shocks:
            return 0.0
        batch = EpisodeBatch(problem, Episodes.draw(problem.process, side_stream(0, Purpose.TUNING), _CHECK_PATHS))
        control = self.control()
        costs = np.zeros(_CHECK_PATHS)
        for period in range(problem.horizon):
            useful = period < len(table.stages)
            orders = self.orders(period, batch.state).clip(0, problem.capacity) if useful else np.zeros(_CHECK_PATHS)
            costs += control(batch.play(orders))
        miss = abs(costs.mean() - self.cost())
        noise = costs.std() / _CHECK_PATHS**0.5
        return float(miss + 2 * noise) if miss > 3 * noise + table.numerical_error else 0.0

    def orders(self, period: int, state: State) -> Floats:
        return self._orders(period, state, self._correction)

    def _orders(self, period: int, state: State, correction: Point) -> Floats:
        states = self.table.states(period, state)
        shift, factor = correction
        states["start"] += shift * self.table.covers[period].sd
        states["sd"] *= abs(factor)
        return lookahead.decide(self.table.stages[period], states)

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        states = self.table.states(period, state)
        search = self.table.stages[period].search
        levels = states["start"] + orders
        table = self._wide_table if levels.max() > search.high or levels.min() < search.low else self.table
        best = lookahead.decide(table.stages[period], states)
        least = table.cost_to_go(period, states, best)
        return best, beyond_rounding(table.cost_to_go(period, states, orders) - least, least)

    def control(self) -> Control:
        return GridControl(self.table)

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        own = GridRelaxation(self.problem, lambda: self.table, rng)
        demand = linear(self.problem)
        return [own, *SampledSolution(self.problem).relaxations(rng)] if _skew(demand) > _SKEWED else [own]

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str] | None:
        if self.problem.lost_sales and 0 < self.problem.lead_time < self.problem.span:
            return *cut_bound(self.problem, rng, rel_error, rival), "cutting planes"
        return None
