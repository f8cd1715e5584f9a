"""The stock that an order can count on when it arrives."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.loss import density, expected_shortage, ndtr
from corrlot_env.demand.process import Batch
from corrlot_env.systems.stock import StandardStock


def order_costs(problem: Problem, period: int) -> tuple[float, float, float, float]:
    """Returns the fixed and unit costs of ordering in `period`, and the holding and penalty costs of the order's
    arrival."""
    now = problem.rules[period]
    arrival = problem.rules[period + problem.lead_time]
    return now.fixed, now.unit, arrival.holding, arrival.penalty


def position(problem: Problem, period: int, forecast: Floats, stock: StandardStock) -> Floats:
    """Returns the inventory position, plus the sales that are expected to be lost before an order placed now
    arrives."""
    if not (problem.lost_sales and problem.lead_time):
        return stock.position
    return projected_stock(problem, period, forecast, stock)[0] + forecast[:, : problem.lead_time].sum(axis=1)


def projected_stock(problem: Problem, period: int, forecast: Floats, stock: StandardStock) -> tuple[Floats, Floats]:
    """Returns, under lost sales, the mean stock that is left when an order placed now arrives. It also returns the
    variance of that stock less the demand of the period of arrival.

    Each period's `max(stock - demand, 0)` is taken as normal again, with matched moments (Clark, 1961).
    """
    lead = problem.lead_time
    covariance = problem.process.covariance(period, lead + 1).given(forecast.T)
    mean = stock.inventory
    variance = np.zeros(len(forecast))
    shared = np.zeros((lead + 1, len(forecast)))  # the stock's covariance with each demand
    for k in range(lead):
        net = mean + stock.pipeline[k] - forecast[:, k]
        variance = np.maximum(variance - 2 * shared[k] + covariance[k, k], 0.0)
        sd = np.sqrt(variance)
        z = np.divide(net, sd, out=np.sign(net) * 40.0, where=sd > 0).clip(-40, 40)
        mean = net + expected_shortage(net, 0.0, sd)
        variance = np.maximum((net**2 + variance) * ndtr(z) + net * sd * density(z) - mean**2, 0.0)
        shared = (shared - covariance[k]) * ndtr(z)
    return mean, np.maximum(variance - 2 * shared[lead] + covariance[lead, lead], 0.0)


def forecasts_ahead(problem: Problem, obs: Batch, periods: int) -> Floats:
    """Returns the forecasts of so many periods from this one. Past those shown, they are the long-run mean, or 0 after
    the end."""
    shown = obs["forecast"][:, :periods]
    beyond = problem.process.long_run_mean if problem.long_run else 0.0
    return np.pad(shown, ((0, 0), (0, periods - shown.shape[1])), constant_values=beyond)
