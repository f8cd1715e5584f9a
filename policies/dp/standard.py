"""What the solutions of the standard system share."""

import math
from abc import abstractmethod

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.observations import State
from corrlot_env.systems.standard import StandardStock, StandardSystem

from ..stock.ranges import stock_range
from .solution import Solution

_PROBES = 200


class StandardSolution(Solution):
    serves = StandardSystem

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        if period + self.problem.lead_time < self.problem.span:
            return self._regrets(period, state, orders)
        rules = self.problem.rules[period]  # the order would arrive after the end
        return np.zeros(len(orders)), rules.fixed * (orders > 0) + rules.unit * orders

    @abstractmethod
    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]: ...

    def _usual_cost(self) -> float:
        """A cost beside which a loss is judged to be small."""
        return abs(self.optimum().cost)

    def levels(self, period: int, state: State) -> tuple[float, float]:
        """They are found by trying positions from the lowest to the highest that matter."""
        problem = self.problem
        lead = problem.lead_time
        forecast = problem.process.forecast(period, state.demand)[0]
        low, high = (ends[period] + forecast[: lead + 1].sum() for ends in stock_range(problem))
        positions = np.linspace(forecast[:lead].sum() if problem.lost_sales else low, high, _PROBES)
        if not problem.lost_sales:
            positions = np.append(low - 1e3 * (high - low + 1), positions)

        def at(positions: Floats) -> State:
            return State(
                np.repeat(state.demand, len(positions), axis=0), StandardStock(positions, (0 * positions,) * lead)
            )

        wanted = self.orders(period, at(positions))
        ordering = np.flatnonzero(wanted > 0)
        if not len(ordering):
            return -math.inf, -math.inf
        last = ordering[-1]
        below = positions[ordering[1:] if len(ordering) > 1 else ordering]
        target = positions[last] + wanted[last]
        _, losses = self.regrets(period, at(below), target - below)
        if len(ordering) <= last or losses.max() > 1e-4 * self._usual_cost():
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        low = positions[last]
        high = positions[min(last + 1, len(positions) - 1)]
        for _ in range(45):  # bisection for the reorder point
            middle = (low + high) / 2
            if self.orders(period, at(np.array([middle])))[0] > 0:
                low = middle
            else:
                high = middle
        return float(min(high, target)), float(target)
