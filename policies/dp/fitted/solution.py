"""Fitted values as a `Solution`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import fixed_outcomes
from corrlot_env.observations import State

from ...base import Targets
from ...search.trials import Point, corrected
from ..grid.solution import GridSolution
from ..solution import Control, Relaxation, beyond_rounding
from ..standard import StandardSolution
from . import function as functions
from .control import FittedControl, as_if_backordered, charged_on_arrival
from .lookahead import looked_ahead
from .nodes import fine_nodes, rough_nodes
from .paths import Paths, View, sampled_paths
from .relaxation import FittedRelaxation
from .values import ROUGH, FittedValues, full_effort
from .variants import demand_of, without_lead_time

_ARRIVAL_POINTS = 17
Futures = tuple[Floats, Floats, Floats]  # that an order may find: their weights, stocks and demand states


class FittedSolution(StandardSolution):
    """Under lost sales with a lead time, the values are those of orders decided as they arrive. An order is then
    judged by its mean cost to go over the stocks and states that it may find."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        self._delay = problem.lead_time if problem.lost_sales else 0

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        """In the long run the values are those of the forecast's window, which suits only counts."""
        return problem.process.whole or not problem.long_run

    @property
    def why_not_exact(self) -> str | None:
        return self._reason or "a demand class of your own can only be sampled"

    @cached_property
    def _sample(self) -> tuple[Problem, View, Paths]:
        fitted = without_lead_time(self.problem) if self._delay else self.problem
        view = View(fitted, self.problem.lead_time)
        return fitted, view, sampled_paths(fitted, view)

    @cached_property
    def _nodes(self) -> list[Floats]:
        rough, visits = rough_nodes(*self._sample)
        return [fine_nodes(nodes, *visited) for nodes, visited in zip(rough, visits)]

    @cached_property
    def values(self) -> FittedValues:
        return FittedValues(*self._sample, self._nodes, full_effort(self.problem))

    @cached_property
    def _correction(self) -> Point:
        """The values take later orders to be as well informed as the stock's arrival. Two numbers make up for that:
        a shift of the stock that an order finds, in sds of a period's demand, and a factor on its spread."""
        if not self._delay:
            return 0.0, 1.0
        return corrected(self.problem, self._orders, [[0.0, 0.3], [1.0, 0.6]], [0.15, 0.2], 1)

    def _usual_cost(self) -> float:
        """A rough figure from above, since fitted values are good to about a thousandth."""
        rates = self.problem.rates
        return 10 * float(rates.fixed.mean() + (rates.holding + rates.unit) @ np.abs(self.problem.process.mean))

    def orders(self, period: int, state: State) -> Floats:
        if period in self.values.jumps and not self._delay:
            return looked_ahead(self.values, period, state.demand, state.stock.position)
        return self._orders(period, state, self._correction)

    def _orders(self, period: int, state: State, correction: Point) -> Floats:
        arrival = period + self._delay
        found = self._found(period, state, correction)
        return functions.best_orders(self.values.costs_to_go[arrival], self.values.costs[arrival], *found)

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        best = self.orders(period, state)
        found = self._found(period, state, self._correction)
        least = self._cost_to_go(period, found, best)
        return best, beyond_rounding(self._cost_to_go(period, found, orders) - least, least)

    def _cost_to_go(self, period: int, found: Futures, orders: Floats) -> Floats:
        weights, stocks, states = found
        function = self.values.costs_to_go[period + self._delay]
        costs = self.values.costs[period + self._delay]
        later = functions.mean_values(function, -np.inf, np.array(orders), weights, -stocks, states)
        return costs.fixed * (orders > 0) + costs.unit * orders + later

    def _found(self, period: int, state: State, correction: Point) -> Futures:
        view = self.values.view
        if not self._delay:
            states = np.array(state.demand[:, None, : view.width], np.float64, order="C")
            return np.ones((len(states), 1)), np.array(state.stock.position, np.float64)[:, None].copy(), states
        demands: list[Floats] = []
        futures = fixed_outcomes(view.process, period, view.kept(state.demand), self._delay, _ARRIVAL_POINTS, demands)
        weights = futures.weights[:, :_ARRIVAL_POINTS]
        weights = weights / weights.sum(axis=1, keepdims=True)
        stocks = state.stock.inventory[:, None]
        for due, demand in zip(state.stock.pipeline, demands):
            stocks = np.maximum(stocks + due[:, None] - demand[:, :_ARRIVAL_POINTS], 0.0)
        mean = (weights * stocks).sum(axis=1, keepdims=True)
        sd = np.sqrt(view.process.covariance(period, 1).given(view.process.mean[period:])[0, 0])
        shift, factor = correction
        stocks = np.maximum(mean + shift * sd + abs(factor) * (stocks - mean), 0.0)
        return weights, stocks, np.ascontiguousarray(futures.state[:, :_ARRIVAL_POINTS, : view.width])

    @cached_property
    def _backordered(self) -> StandardSolution:
        problem = replace(self.problem, demand=demand_of(self.problem), lost_sales=False)
        return (
            GridSolution(problem)
            if GridSolution.applies(problem) and not GridSolution.obstacle(problem)
            else FittedSolution(problem)
        )

    def control(self) -> Control:
        if self.problem.long_run:
            return (
                charged_on_arrival(self.problem)
                if self._delay and not self.problem.process.shown
                else super().control()
            )
        if self._delay:
            return as_if_backordered(self.problem, self._backordered.control())
        return FittedControl(self.values)

    def control_for(self, targets: Targets) -> Control:
        if self._delay or self.problem.long_run:
            return self.control()
        return FittedControl(FittedValues(*self._sample, [nodes[::2].copy() for nodes in self._nodes], ROUGH, targets))

    @property
    def has_relaxations(self) -> bool:
        return not self.problem.long_run

    def relaxations(self) -> list[Relaxation]:
        penalised = FittedRelaxation(self.problem, self.values)
        if not self.values.jumps:
            return [penalised]
        # Where so much is known, foresight may be worth less than the fit's errors are.
        return [penalised, FittedRelaxation(self.problem, self.values, with_values=False)]
