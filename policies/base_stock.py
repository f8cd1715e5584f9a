"""The base-stock policy: the naive baseline, which ignores the fixed cost.

In every period it orders `max(S - inventory position, 0)`. By default S is the newsvendor level: the `b / (b + h)`
quantile of the demand up to and including the period in which the order arrives, given the forecast.
"""

from typing import Any

import numpy as np

from corrlot_env import Perishable, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats, PerPeriod
from corrlot_env.demand.process import Batch
from corrlot_env.systems.stock import plain_position

from .base import Targets
from .rules.tuned import Tuned, arrives_in_time, usual_total


class BaseStock(Tuned):
    """Ignores the fixed cost and orders the inventory position up to `level` in every period.

    `level` is a number or one a period. The default is the `b / (b + h)` quantile, given the forecast,
    of the demand up to and including the period in which the order arrives. That ignores waste, so for a
    `Perishable` the default is the best fixed level.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        level: the inventory position to order up to.

    >>> from corrlot_env import CountDemand, Problem
    >>> problem = Problem(CountDemand.poisson([5] * 9), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> BaseStock(problem, level=12).act({"period": 0, "inventory": 3, "forecast": [5] * 9})
    9.0
    """

    _parameters = ("level",)

    def __init__(self, problem: ProblemLike, level: PerPeriod | None = None) -> None:
        super().__init__(problem)
        problem = self.problem
        self.level = None if level is None else checks.per_period("level", level, problem.span, signed=True)
        if problem.system is not None:
            mean, sd = usual_total(problem, self._dynamics.lead_time + 1)
            given: Any = self.level
            self._settle_near({"level": given}, [{"level": mean + sds * sd} for sds in (0.0, 1.0, 2.0)], seed=0)
            return
        holding, penalty = (np.resize(cost, problem.span) for cost in (problem.holding_cost, problem.penalty_cost))
        ratio = np.divide(penalty, penalty + holding, out=np.zeros(problem.span), where=penalty > 0)
        self._share = np.minimum(ratio, 1 - 1e-9)  # free storage would ask for infinite stock

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return None if isinstance(problem.system, Perishable) else super().declines(problem)

    @property
    def reads_forecasts(self) -> bool:  # type: ignore[override]
        return self.level is None

    @classmethod
    def _follows_forecasts(cls, problem: Problem) -> bool:
        return problem.system is None

    def targets(self) -> Targets:
        return self._targets

    def _targets(self, period: int, demand_state: Floats) -> Floats:
        process = self.problem.process
        lead = self.problem.lead_time
        count = len(demand_state)
        if self.level is not None:
            return np.full(count, self.level if isinstance(self.level, float) else self.level[period])
        if not self._share[period + lead]:  # shortage is free
            return np.full(count, -np.inf)
        return process.total_quantile(period, demand_state, lead + 1, self._share[period + lead])

    def _orders(self, period: int, obs: Batch) -> Floats:
        if not arrives_in_time(self.problem, period, self._dynamics.lead_time):
            return np.zeros(len(obs["inventory"]))
        demand_state = self.problem.process.state_of(obs) if self.level is None else obs["forecast"]
        return self._targets(period, demand_state) - plain_position(obs)
