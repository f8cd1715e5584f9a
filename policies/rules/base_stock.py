"""The base-stock policy."""

import numpy as np

from corrlot_env import checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats, PerPeriod
from corrlot_env.dynamics import Batch, plain_position

from ..base import BuiltIn


class BaseStock(BuiltIn):
    """Ignores the fixed cost and orders the inventory position up to `level` in every period.

    `level` is a number or one a period. The default is the `b / (b + h)` quantile, given the forecast,
    of the demand up to and including the period in which the order arrives.
    """

    def __init__(self, problem: ProblemLike, level: PerPeriod | None = None) -> None:
        super().__init__(problem)
        problem = self.problem
        self.level = None if level is None else checks.per_period("level", level, problem.span, signed=True)
        holding, penalty = (np.resize(cost, problem.span) for cost in (problem.holding_cost, problem.penalty_cost))
        ratio = np.divide(penalty, penalty + holding, out=np.zeros(problem.span), where=penalty > 0)
        self._share = np.minimum(ratio, 1 - 1e-9)  # free storage would ask for infinite stock

    def _orders(self, period: int, obs: Batch) -> Floats:
        if self.level is not None:
            return np.broadcast_to(self.level, self.problem.span)[period] - plain_position(obs)
        process, lead = self.problem.process, self.problem.lead_time
        if not self._share[period + lead]:  # shortage is free
            return np.zeros(len(obs["inventory"]))
        return process.total_quantile(
            period, process.state_of(obs), lead + 1, self._share[period + lead]
        ) - plain_position(obs)
