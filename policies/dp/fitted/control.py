"""The control variate of fitted values: what came, less a fresh estimate of what was to be expected."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Futures
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.observations import State
from corrlot_env.problem import Rules

from ...base import Control
from ...stock_levels.arrival import position
from ...stock_levels.projection import arrival_costs, coming_periods
from . import function as functions
from .paths import DemandView
from .values import FittedValues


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


def cost_less_its_mean(view: DemandView, played: PlayedPeriod, period: int, points: int) -> Floats:
    """Returns the cost less its mean of a period that no order can reach, under backorders."""
    problem = view.problem
    supply = problem.initial_inventory + sum(problem.opening_pipeline[: period + 1])
    noise = played.episodes.draws[: period + 1].transpose(0, 2, 1)
    covers = view.covers(0, view.process.opening(len(played.paid)), noise, points)
    return _less_its_mean(problem.rules[period], np.full(len(played.paid), supply), covers)


def _less_its_mean(rules: Rules, supply: Floats, covers: Futures) -> Floats:
    closing = supply[:, None] - covers.total
    return -np.einsum("nm,nm->n", covers.weights, np.maximum(rules.holding * closing, -rules.penalty * closing))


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
