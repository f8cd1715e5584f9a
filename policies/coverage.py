"""What an order has to cover: the demand up to and including its period of arrival, less the position."""

from functools import lru_cache

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation, plain_position
from corrlot_env.loss import density, expected_shortage, ndtr


def position(problem: Problem, period: int, obs: Observation) -> Floats:
    """The plain position, plus the sales expected to be lost before an order placed now arrives."""
    if not (problem.lost_sales and problem.lead_time):
        return plain_position(obs)
    return projected_stock(problem, period, obs)[0] + obs["forecast"][:, : problem.lead_time].sum(axis=1)


def projected_stock(problem: Problem, period: int, obs: Observation) -> tuple[Floats, Floats]:
    """Under lost sales: the mean stock left when an order placed now arrives, and the variance of that
    stock less the demand of the period of arrival.

    Each period's `max(stock - demand, 0)` is taken as normal again, with matched moments (Clark, 1961).
    """
    lead, forecast = problem.lead_time, obs["forecast"]
    covariance = _window_covariance(problem, period)[:, :, None]
    if problem.demand.multiplicative:
        level = forecast[:, : lead + 1].T
        covariance = np.expm1(covariance) * level[:, None] * level
    mean, variance = obs["inventory"], np.zeros(len(forecast))
    shared = np.zeros((lead + 1, len(forecast)))  # the stock's covariance with each demand
    for k in range(lead):
        net = mean + obs["pipeline"][:, k] - forecast[:, k]
        variance = np.maximum(variance - 2 * shared[k] + covariance[k, k], 0.0)
        sd = np.sqrt(variance)
        z = np.divide(net, sd, out=np.sign(net) * 40.0, where=sd > 0).clip(-40, 40)
        mean = net + expected_shortage(net, 0.0, sd)
        variance = np.maximum((net**2 + variance) * ndtr(z) + net * sd * density(z) - mean**2, 0.0)
        shared = (shared - covariance[k]) * ndtr(z)
    return mean, np.maximum(variance - 2 * shared[lead] + covariance[lead, lead], 0.0)


def _window_covariance(problem: Problem, period: int) -> Floats:
    """Of the demands, or their logs, from `period` to the arrival of an order placed then."""
    size = problem.lead_time + 1
    total = np.zeros((size, size))
    for k in range(size):
        loadings = problem.demand._loadings[period + k, : size - k]
        total[k : k + len(loadings), k : k + len(loadings)] += loadings @ loadings.T
    return total


class Cover:
    """The total demand of periods `first … last`, seen from the start of `first`.

    Additive demand makes it normal. Multiplicative demand makes it a sum of lognormals, for which a
    lognormal stands in; that is exact for one period. Either way it is a function of one standard normal,
    `direction · shocks`.
    """

    def __init__(self, problem: Problem, first: int, last: int) -> None:
        demand, self.size = problem.demand, last - first + 1
        self.first, self.lognormal = first, demand.multiplicative
        weights = demand.mean[first : last + 1] if self.lognormal else np.ones(self.size)
        blocks = [demand._loadings[first + k, : self.size - k] for k in range(self.size)]
        direction = np.array([weights[k : k + len(u)] @ u for k, u in enumerate(blocks)])
        self.sd = float(np.linalg.norm(direction))
        self.direction = direction / (self.sd or 1.0)
        self.exposure = np.zeros(self.size)  # each demand's (or its log's) covariance with that normal
        for k, loadings in enumerate(blocks):
            self.exposure[k : k + len(loadings)] += loadings @ self.direction[k]

    def moments(self, forecast: Floats) -> tuple[Floats, Floats]:
        """For each row of `forecast`, the mean, and the sd (of the log, if lognormal)."""
        level = forecast[:, : self.size]
        mean = level.sum(axis=1)
        if not self.lognormal:
            return mean, np.full(len(mean), self.sd)
        return mean, np.abs(np.divide(level @ self.exposure, mean, out=np.zeros(len(mean)), where=mean > 0))

    def outcome(self, mean: Floats, sd: Floats, z: Floats) -> Floats:
        """The demand when the standard normal comes out as `z`."""
        return mean * np.exp(sd * z - sd**2 / 2) if self.lognormal else mean + sd * z


@lru_cache(maxsize=4)
def covers(problem: Problem) -> list[Cover]:
    """For each period, its demand and that of the lead time before it, as far as the horizon reaches back."""
    return [Cover(problem, max(t - problem.lead_time, 0), t) for t in range(problem.horizon)]
