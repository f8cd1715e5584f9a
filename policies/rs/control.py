"""A control variate for a static plan under normal demand with backorders.

Were every review to reach its level exactly, each period's stock would be a level less a normal total, whose
expected cost has a closed form. Only what the true cost adds to that is left to sample.
"""

from collections.abc import Mapping

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.loss import expected_shortage


def serves(problem: Problem) -> bool:
    normal = isinstance(problem.process, LinearDemand) and not problem.process.multiplicative
    return normal and problem.system is None and not (problem.lost_sales or problem.capacity)


class PlanControl:
    """A `Control`, for one batch at a time."""

    def __init__(self, problem: Problem, levels: Mapping[int, float]) -> None:
        self._problem = problem
        mean = problem.process.mean
        covariance = problem.process.conditional_covariance(0)
        self._periods = []
        for t in range(problem.horizon):
            first = max((review for review in levels if review + problem.lead_time <= t), default=-1)
            level = levels[first] if first >= 0 else problem.initial_inventory + sum(problem.opening_pipeline[: t + 1])
            span = slice(max(first, 0), t + 1)
            total = mean[span].sum()
            sd = np.sqrt(max(covariance[span, span].sum(), 0.0))
            usual = self._cost(t, level - total, expected_shortage(level, total, sd))
            refill = min((review for review in levels if review > t), default=None)
            self._periods.append((span.start, level, usual, 0.0 if refill is None else problem.rates.unit[refill]))

    def _cost(self, period: int, closing: Floats, short: Floats) -> Floats:
        return self._problem.rates.holding[period] * (closing + short) + self._problem.rates.penalty[period] * short

    def __call__(self, played: PlayedPeriod) -> Floats:
        period = played.period
        demand = played.moved.demand
        if period == 0:
            self._totals = [np.zeros(len(demand))]  # of the demand before each period
        self._totals.append(self._totals[-1] + demand)
        first, level, usual, unit = self._periods[period]
        closing = level - (self._totals[-1] - self._totals[first])
        cost_less_its_mean = self._cost(period, closing, np.maximum(-closing, 0.0)) - usual
        return played.paid - cost_less_its_mean - unit * (demand - self._problem.process.mean[period])
