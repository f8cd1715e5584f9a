"""The base-stock policy."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from corrlot_env import checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation, plain_position

from .base import BuiltIn
from .coverage import covers


class BaseStock(BuiltIn):
    """Ignores the fixed cost and orders the inventory position up to `level` in every period.

    `level` is a number or one a period. The default is the `b / (b + h)` quantile, given the forecast,
    of the demand up to and including the period in which the order arrives.
    """

    def __init__(self, problem: ProblemLike, level: Any = None) -> None:
        super().__init__(problem)
        problem = self.problem
        self.level = None if level is None else checks.per_period("level", level, problem.horizon, signed=True)
        holding, penalty = np.broadcast_arrays(problem.holding_cost, problem.penalty_cost, problem.demand.mean)[:2]
        ratio = np.divide(penalty, penalty + holding, out=np.zeros(problem.horizon), where=penalty > 0)
        self._quantile = ndtri(np.minimum(ratio, 1 - 1e-9))  # free storage would ask for infinite stock

    def _orders(self, period: int, obs: Observation) -> Floats:
        if self.level is not None:
            return np.broadcast_to(self.level, self.problem.horizon)[period] - plain_position(obs)
        arrival = period + self.problem.lead_time
        if self._quantile[arrival] == -np.inf:  # shortage is free
            return np.zeros(len(obs["inventory"]))
        cover = covers(self.problem)[arrival]
        return cover.outcome(*cover.moments(obs["forecast"]), self._quantile[arrival]) - plain_position(obs)
