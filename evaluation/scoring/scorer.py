"""Chooses the estimators that a problem and the settings call for, and scores batches by them."""

from functools import cached_property

from corrlot_env import Problem
from corrlot_env.episodes import Episodes
from corrlot_env.problem import dynamics_of
from policies.base import Control
from policies.search.trials import Decide

from ..settings import Settings
from .plan import RunPlan
from .scores import Row, Scores, score
from .traits import Traits

_LOOSE_ERROR = 0.01  # the fewest episodes usually reach this with no table


class Scorer:
    """For one policy's orders.

    Attributes:
        rows: the estimators, of which a result takes the tightest.
        realised: whether the plain one counts the costs as they were paid, and not as they were expected.
    """

    def __init__(self, problem: Problem, settings: Settings, traits: Traits) -> None:
        self.problem = problem
        self.settings = settings
        self.traits = traits
        cheap = dynamics_of(problem).cheap_expectation
        self.realised = settings.estimator == "realised" or (settings.estimator != "expected" and not cheap)
        self.rows = [Row.CONTROL] if settings.estimator == "control" else [Row.PLAIN]
        few = settings.episodes or settings.time_limit or settings.max_calls or not settings.guarded
        if settings.estimator == "auto" and not problem.process.certain and (few or settings.rel_error < _LOOSE_ERROR):
            self.rows.append(Row.CONTROL)

    @cached_property
    def control(self) -> Control | None:
        """The first use may fill a table."""
        return self.traits.control(self.problem) if Row.CONTROL in self.rows else None

    def score(self, episodes: Episodes, orders: Decide, plan: RunPlan) -> Scores:
        watched = not self.traits.built_in
        return score(self.problem, episodes, orders, plan.weights, plan.early, self.realised, self.control, watched)
