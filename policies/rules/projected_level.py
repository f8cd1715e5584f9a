"""The projected inventory level, for long lead times under lost sales."""

from corrlot_env import Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import State

from ..base import BuiltIn
from ..search.projection_rule import tuned_projection


class ProjectedLevel(BuiltIn):
    """A tuned `Projection`. With a share of 1 and no cap, that is the policy of van Jaarsveld and Arts."""

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self._rule = tuned_projection(self.problem)

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        if reason := super()._declines(problem):
            return reason
        fits = problem.long_run and problem.lost_sales and problem.lead_time and not problem.rates.fixed.any()
        return None if fits else "it is made for the long run, under lost sales with a lead time and no fixed cost"

    def _orders(self, period: int, obs: Batch) -> Floats:
        return self._rule.orders(self.problem, State.shown_by(self.problem, obs))
