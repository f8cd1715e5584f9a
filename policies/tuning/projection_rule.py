"""A rule for the long run under lost sales with a lead time and no fixed cost, and its tuning."""

import itertools
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.observations import State

from ..stock_levels.ranges import projected_stock
from .trials import DECISIONS, Point, Trials, search


class Projection(NamedTuple):
    """A rule that orders the forecast, plus a `share` of the amount by which the stock projected for the arrival is
    below a `target`. The order is at most a `cap`, which moves with the forecast."""

    target: float
    share: float
    cap: float

    def orders(self, problem: Problem, state: State) -> Floats:
        forecast = problem.process.forecast(0, state.demand)
        arrival = forecast[:, problem.lead_time]
        wanted = arrival + self.share * (self.target - projected_stock(problem, 0, forecast, state.stock)[0])
        return np.minimum(wanted, self.cap + arrival - problem.process.long_run_mean).clip(0.0)


@lru_cache(maxsize=2)
def tuned_projection(problem: Problem) -> Projection:
    def cost(trials: Trials, point: Point) -> float:
        return trials.cost(lambda batch: Projection(*point).orders(problem, batch.state))

    mean = problem.process.long_run_mean
    sd = float(np.sqrt(problem.process.conditional_covariance(0)[-1, -1])) or 1.0
    targets = sd * np.array([0.3, 0.8, 1.5, 2.5])
    guesses = itertools.product(targets, [0.4, 0.9], [mean + sd / 2, mean + 2 * sd])
    rough = search(partial(cost, Trials(problem)), guesses, [sd / 4, 0.2, sd / 2], 1)
    close = search(partial(cost, Trials(problem, 6 * DECISIONS)), [rough], [sd / 8, 0.1, max(sd / 4, 1.0)], 1)
    return Projection(*close)
