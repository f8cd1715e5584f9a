"""The rule that a planner would use without a model: the baseline of a backtest."""

import math
from statistics import NormalDist

import numpy as np

from corrlot_env import Problem
from corrlot_env.observations import Observation
from corrlot_env.systems.standard import plain_position
from policies.stock.arrival import order_costs

WINDOW = 12


class MovingAverage:
    """A reorder point with normal safety stock, and an economic order quantity, from the last 12 periods' sales.

    So as not to lose by the replay's end alone, it orders nothing for the time beyond.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def act(self, obs: Observation) -> float:
        problem = self._problem
        period = obs["period"]
        lead = self._problem.lead_time
        if period + lead >= problem.horizon:
            return 0.0
        recent = obs["history"][-WINDOW:]
        fixed, _, holding, penalty = order_costs(problem, period)
        mean = max(float(np.mean(recent)), 0.0)
        share = np.clip(penalty / (penalty + holding or 1.0), 1e-6, 1 - 1e-6)
        point = mean * (lead + 1) + NormalDist().inv_cdf(share) * np.std(recent, ddof=1) * math.sqrt(lead + 1)
        batch = min(
            math.sqrt(2 * fixed * mean / holding) if holding else math.inf, mean * (problem.horizon - period - lead - 1)
        )
        position = float(plain_position(obs))
        return float(point + batch - position) if position < point - 0.5 * problem.process.whole else 0.0
