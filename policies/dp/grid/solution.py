"""The grid as a `Solution`."""

from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State

from ..solution import Control, Optimum, StandardSolution, beyond_rounding
from .control import GridControl
from .reduction import why_not_exact
from .stage import decide
from .table import ValueTable, refined_table

_CHECK_PATHS = 4000


class GridSolution(StandardSolution):
    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        return why_not_exact(problem)

    @cached_property
    def table(self) -> ValueTable:
        return refined_table(self.problem)

    @cached_property
    def _wide_table(self) -> ValueTable:
        """A table for judging decisions far from any good policy's."""
        return ValueTable(self.problem, self.table.scales, wide=True)

    def optimum(self) -> Optimum:
        return Optimum(self.table.expected_cost, max(self.table.numerical_error, self._simulated_error))

    def _usual_cost(self) -> float:
        return abs(self.table.expected_cost)

    @cached_property
    def _simulated_error(self) -> float:
        """The error that shows when the policy is played. Around a nearly certain period, coarser grids can share the
        table's error."""
        problem = self.problem
        table = self.table
        if table.resolves_shocks:
            return 0.0
        batch = EpisodeBatch(problem, Episodes.draw(problem.process, side_stream(0, Purpose.TUNING), _CHECK_PATHS))
        control = self.control()
        costs = np.zeros(_CHECK_PATHS)
        for period in range(problem.horizon):
            useful = period < len(table.stages)
            orders = self.orders(period, batch.state).clip(0, problem.capacity) if useful else np.zeros(_CHECK_PATHS)
            costs += control(batch.play(orders))
        miss = abs(costs.mean() - table.expected_cost)
        noise = costs.std() / _CHECK_PATHS**0.5
        return float(miss + 2 * noise) if miss > 3 * noise + table.numerical_error else 0.0

    def orders(self, period: int, state: State) -> Floats:
        return decide(self.table.stages[period], self.table.states(period, state))

    def optimal_values(self, period: int, state: State) -> Floats:
        states = self.table.states(period, state)
        return self.table.cost_to_go(period, states, decide(self.table.stages[period], states))

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        states = self.table.states(period, state)
        search = self.table.stages[period].search
        levels = states["start"] + orders
        table = self._wide_table if levels.max() > search.high or levels.min() < search.low else self.table
        best = decide(table.stages[period], states)
        least = table.cost_to_go(period, states, best)
        return best, beyond_rounding(table.cost_to_go(period, states, orders) - least, least)

    def control(self) -> Control:
        return GridControl(self.table)
