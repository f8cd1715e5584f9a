"""Fitted values as a `Solution`, with their control variate: the value that came, less a fresh estimate of its mean.

The best order minimises the fitted W. Where the coming demands are almost certain, W has jumps that a fit blurs, so the
order is then found by looking one step ahead on V. For lost sales with a lead time, the values are those of orders that
are decided as they arrive. An order is then judged over the stocks that it may find, with two tuned corrections.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from corrlot_env import Demand, Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Futures, fixed_outcomes
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.observations import State
from corrlot_env.problem import COSTS

from ...base import Control, Targets
from ...stock_levels.projection import arrival_costs, coming_periods
from ...stock_levels.ranges import position
from ...tuning.trials import Point, corrected
from ..grid.solution import GridSolution
from ..scope import has_loadings
from ..solution import Relaxation, StandardSolution, beyond_rounding, decided_later
from . import function as functions
from .nodes import fine_nodes, rough_nodes
from .paths import DemandView, FittingPaths, sampled_paths
from .relaxation import FittedRelaxation, _less_its_mean, cost_less_its_mean
from .values import ROUGH, FittedValues, ascending, full_effort

_ARRIVAL_POINTS = 17
_Found = tuple[Floats, Floats, Floats]  # that an order may find: their weights, stocks and demand states
_POINTS = 13
_COVER_POINTS = 61
_STATES_AT_ONCE = 1024


class FittedSolution(StandardSolution):
    """Under lost sales with a lead time, the values are those of orders decided as they arrive. An order is then
    judged by its mean cost to go over the stocks and states that it may find."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        self._delay = problem.lead_time if problem.lost_sales else 0

    @property
    def why_not_exact(self) -> str | None:
        return self._reason or "a demand class of your own can only be sampled"

    @cached_property
    def _sample(self) -> tuple[Problem, DemandView, FittingPaths]:
        fitted = _without_lead_time(self.problem) if self._delay else self.problem
        view = DemandView(fitted, self.problem.lead_time)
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
        """Two numbers that make up for the values taking later orders to be better informed than they are. One shifts
        the stock that an order finds, in standard deviations of a period's demand. The other multiplies its spread."""
        if not self._delay:
            return 0.0, 1.0
        return corrected(self.problem, self._orders, [[0.0, 0.3], [1.0, 0.6]], [0.15, 0.2], 1)

    def _usual_cost(self) -> float:
        """Returns a rough figure from above, since fitted values are good to about a thousandth."""
        rates = self.problem.rates
        return 10 * float(rates.fixed.mean() + (rates.holding + rates.unit) @ np.abs(self.problem.process.mean))

    def orders(self, period: int, state: State) -> Floats:
        if period in self.values.jumps and not self._delay:
            return _looked_ahead(self.values, period, state.demand, state.stock.position)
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

    def _cost_to_go(self, period: int, found: _Found, orders: Floats) -> Floats:
        weights, stocks, states = found
        function = self.values.costs_to_go[period + self._delay]
        costs = self.values.costs[period + self._delay]
        later = functions.mean_values(function, -np.inf, np.array(orders), weights, -stocks, states)
        return costs.fixed * (orders > 0) + costs.unit * orders + later

    def _found(self, period: int, state: State, correction: Point) -> _Found:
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
        problem = replace(self.problem, demand=_demand_of(self.problem), lost_sales=False)
        has_grid = has_loadings(problem) and not GridSolution.obstacle(problem)
        return GridSolution(problem) if has_grid else FittedSolution(problem)

    def control(self) -> Control:
        if self.problem.long_run:
            is_independent = not self.problem.process.shown
            return charged_on_arrival(self.problem) if self._delay and is_independent else super().control()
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


def _looked_ahead(values: FittedValues, period: int, states: Floats, positions: Floats) -> Floats:
    """Returns orders by one step of look-ahead on V', from the true state.

    Where the coming demands are all but known, the cost to go jumps down at each stock that lasts one more period. A
    fit of W blurs the first of these jumps. V' has that jump at its centre, where it is sharp.
    """
    parts = [slice(first, first + _STATES_AT_ONCE) for first in range(0, len(states), _STATES_AT_ONCE)]
    return np.concatenate(
        [_orders_by_look_ahead(values, period, values.view.kept(states[part]), positions[part]) for part in parts]
    )


def _orders_by_look_ahead(values: FittedValues, period: int, states: Floats, positions: Floats) -> Floats:
    view = values.view
    costs = values.costs[period]
    weights, demands, following = fixed_outcomes(view.process, period, states, 1, _POINTS).expected()
    futures = Futures(weights, demands, np.ascontiguousarray(following[:, :, : view.width]))
    covers = fixed_outcomes(view.process, period, states, values.problem.lead_time + 1, _COVER_POINTS).expected()

    # The levels to try: the nodes of W, and those of V' in the future with no noise.
    own = functions.node_levels(values.costs_to_go[period], states[:, : view.width])
    later = functions.node_levels(values.values[period + 1], futures.state[:, -1]) + demands[:, -1:]
    orders = np.sort(np.hstack([own, later]) - positions[:, None], axis=1).clip(0.0, costs.capacity)
    orders[:, 0] = 0.0
    levels = positions[:, None] + orders

    totals = functions.arrival_costs(costs, levels, *ascending(covers)) + values.mean_rows(period, levels, futures)
    totals += costs.fixed * (orders > 0) + costs.unit * orders
    return orders[np.arange(len(orders)), totals.argmin(axis=1)]


def _demand_of(problem: Problem) -> Demand:
    """Returns the problem's own copy of its demand, which later changes to the user's object have not reached."""
    return cast(Demand, getattr(problem.process, "source", problem.demand))


def _without_lead_time(problem: Problem) -> Problem:
    """Returns the problem whose orders are decided as they arrive, at the prices of when they had to be placed."""
    if problem.long_run:  # it becomes a finite problem over the forecast's window
        costs: dict[str, Any] = dict(zip(COSTS, problem.rates))
        problem = replace(problem, demand=cast(Demand, problem.process), long_run=False, **costs)
    stock = problem.initial_inventory + sum(problem.opening_pipeline)
    return decided_later(problem, 0, demand=_demand_of(problem), initial_pipeline=None, initial_inventory=stock)


class FittedControl:
    """A `Control`. The martingale difference is in V', and in the cost of the period in which the order arrives."""

    def __init__(self, values: FittedValues) -> None:
        self._values = values
        # Fewer futures leave more noise, but an interval needs some thousand episodes anyway.
        smooth = isinstance(values.view.process, LinearDemand)
        self._points = 31 if values.problem.capacity else 7 if smooth else 13 if values.view.width > 2 else 31

    def __call__(self, played: PlayedPeriod) -> Floats:
        values = self._values
        view = values.view
        period = played.period
        lead = values.problem.lead_time
        exact = not lead and isinstance(view.process, LinearDemand)
        cost = (played.expected if exact else played.paid).copy()
        if period < lead:
            cost -= cost_less_its_mean(view, played, period, self._points)
        if period >= values.periods:
            return cost
        level = played.before.stock.position + played.moved.order
        noise = played.episodes.draws[period : period + lead + 1].transpose(0, 2, 1)
        futures = view.futures(period, played.before.demand, noise[0], self._points)
        if period + 1 < values.periods:
            cost += functions.mean_values(values.values[period + 1], values.costs[period].floor, level, *futures)
        if not exact:
            covers = view.covers(period, played.before.demand, noise, self._points) if lead else futures
            cost -= _less_its_mean(values.problem.rules[period + lead], level, covers)
        return cost


def as_if_backordered(problem: Problem, control: Control) -> Control:
    """Returns a control for lost sales with a lead time, from the `control` of the same problem with backorders.

    That control is given the position plus the sales that are expected to be lost. Its terms still have a mean of zero.
    """

    def controlled_cost(played: PlayedPeriod) -> Floats:
        demand, stock = played.before
        if played.period + problem.lead_time < problem.span:
            forecast = problem.process.forecast(played.period, demand)
            lost = position(problem, played.period, forecast, stock) - stock.position
            stock = stock._replace(inventory=stock.inventory + lost)
        return control(played._replace(before=State(demand, stock)))

    return controlled_cost


def charged_on_arrival(problem: Problem) -> Control:
    """Returns a control for the long run under lost sales with a lead time. It charges each order the expected cost of
    its period of arrival, which leaves out the lead time's noise."""

    def controlled_cost(played: PlayedPeriod) -> Floats:
        orders = played.moved.order.astype(np.int64)
        ordering, *_ = played.moved.costs
        _, costs = arrival_costs(*coming_periods(problem, 0, played.before, 1, int(orders.max())), orders)
        return ordering + costs

    return controlled_cost
