"""The sampled table as a `Solution`."""

from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import fixed_outcomes
from corrlot_env.observations import State

from ...base import Targets
from ...search.trials import Point, corrected
from ..hindsight import without_lead_time
from ..solution import Control, Relaxation, beyond_rounding
from ..standard import StandardSolution
from .control import SampledControl
from .kernels import best_orders, mean_values
from .relaxation import SampledRelaxation
from .table import SampledTable, fitted_table, table_following

_ARRIVAL_POINTS = 17


class SampledSolution(StandardSolution):
    """Under lost sales with a lead time, the table is that of orders decided as they arrive. An order is then
    judged by its mean cost to go over the stocks and states that it may find."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        self._delay = problem.lead_time if problem.lost_sales else 0

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return None

    @property
    def why_not_exact(self) -> str:
        return self._reason or "a demand class of your own can only be sampled"

    @cached_property
    def table(self) -> SampledTable:
        return fitted_table(without_lead_time(self.problem) if self._delay else self.problem)

    @cached_property
    def _correction(self) -> Point:
        """The table takes later orders to be as well informed as the stock's arrival. Two numbers make up for that:
        a shift of the stock that an order finds, in sds of a period's demand, and a factor on its spread."""
        if not self._delay:
            return 0.0, 1.0
        return corrected(self.problem, self._orders, [[0.0, 0.3], [1.0, 0.6]], [0.15, 0.2], 1)

    def cost(self) -> float:
        """Of the periods that an order can reach, by the table."""
        state = State.opening(self.problem)
        return float(self._cost_to_go(0, self._found(0, state), self.orders(0, state))[0])

    def orders(self, period: int, state: State) -> Floats:
        return self._orders(period, state, self._correction)

    def _orders(self, period: int, state: State, correction: Point) -> Floats:
        table = self.table
        t = period + self._delay
        return best_orders(table.costs_to_go[t], table.costs[t], table.whole, *self._found(period, state, correction))

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        best = self.orders(period, state)
        found = self._found(period, state, self._correction)
        least = self._cost_to_go(period, found, best)
        return best, beyond_rounding(self._cost_to_go(period, found, orders) - least, least)

    def _cost_to_go(self, period: int, found: tuple[Floats, Floats, Floats], orders: Floats) -> Floats:
        weights, stocks, places = found
        table = self.table
        t = period + self._delay
        sheet = table.costs_to_go[t]
        costs = table.costs[t]
        # Above the table, the surplus is held at least until the usual demand has used it up.
        surplus = np.maximum(stocks[:, 0] + orders - table.origin - table.step * (table.size - 1), 0.0)
        slope = max(float(np.mean(sheet.values[:, -1] - sheet.values[:, -2])) / table.step, costs.holding)
        ordering = costs.fixed * (orders > 0) + costs.unit * orders
        return ordering + slope * surplus + mean_values(sheet, orders, weights, -stocks, places)

    def _found(self, period: int, state: State, correction: Point = (0.0, 1.0)) -> tuple[Floats, Floats, Floats]:
        """What an order placed now may find: the weights, stocks and places of some futures."""
        process = self.table.process
        basis = self.table.bases[period + self._delay]
        stock = state.stock
        known = state.demand[:, : process.shown]
        if not self._delay:
            return np.ones((len(known), 1)), np.array(stock.position)[:, None], basis.places(known[:, None])
        demands: list[Floats] = []
        futures = fixed_outcomes(process, period, known, self._delay, _ARRIVAL_POINTS, demands)
        weights = futures.weights[:, :-2] / futures.weights[:, :-2].sum(axis=1, keepdims=True)
        stocks = state.stock.inventory[:, None]
        for due, demand in zip(stock.pipeline, demands):
            stocks = np.maximum(stocks + due[:, None] - demand[:, :-2], 0.0)
        mean = (weights * stocks).sum(axis=1, keepdims=True)
        sd = np.sqrt(process.covariance(period, 1).given(process.mean[period:])[0, 0])
        stocks = np.maximum(mean + correction[0] * sd + abs(correction[1]) * (stocks - mean), 0.0)
        return weights, stocks, basis.places(futures.state[:, :-2])

    def control(self) -> Control:
        return SampledControl(self.table)

    def control_for(self, targets: Targets) -> Control:
        return self.control() if self._delay else SampledControl(table_following(self.problem, targets))

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        return [SampledRelaxation(self.problem, self.table)]
