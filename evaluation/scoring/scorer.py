"""Decides how one policy's episodes are scored: which periods count, and by which estimators."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, window
from policies.base import Control
from policies.tuning.trials import Decide

from ..settings import Settings
from .scores import Row, Scores, score

_MISTAKE_PERIODS = 26  # an unseen mistake is taken to cost as much as an episode, or this many periods of one
_LOOSE_ERROR = 0.01  # the fewest episodes usually reach this with no table


@dataclass(frozen=True)
class RunPlan:
    """The length of one policy's episodes, and the weight of each period.

    Attributes:
        counted: the periods that count.
        warm_up: in the long run, the periods before those. Otherwise None.
        settled: false if a long run's cost was still moving after the longest warm-up that was tried.
        cut_short: whether a longer one would have been tried, had time or calls been left.
    """

    counted: int
    warm_up: int | None = None
    settled: bool = True
    cut_short: bool = False

    @property
    def periods(self) -> int:
        return self.counted + (self.warm_up or 0)

    @cached_property
    def weights(self) -> Floats:
        """Each period's share in the score."""
        return np.ones(self.counted) if self.warm_up is None else window(self.warm_up, self.counted)

    @cached_property
    def early(self) -> Floats:
        """The weights of the second half of the warm-up, which show whether the cost is still moving."""
        return window(self.warm_up // 2, self.warm_up // 2) if self.warm_up else np.zeros(0)

    @property
    def mistake(self) -> float:
        """The cost of an unseen mistake, as a share of the mean score."""
        return min(_MISTAKE_PERIODS / self.counted, 1.0)


class Traits(NamedTuple):
    """The little that scoring knows of a policy, as plain data. It can narrow an interval, but never moves a mean.

    Attributes:
        built_in: whether it is one of ours, which hold no chance.
        optimal: whether it is the problem's own optimal table, which has no regret.
        rule: the `plain_data` of a built-in rule that has a control variate of its own.
    """

    built_in: bool = False
    optimal: bool = False
    rule: dict[str, Any] | None = None

    def control(self, problem: Problem) -> Control:
        from policies.dp import solve
        from policies.pickling import from_plain_data

        if self.rule is None:
            return solve(problem).control()
        rule = from_plain_data(self.rule, problem)
        return rule.own_control() or solve(problem).control_for(rule.targets())  # type: ignore[no-any-return]

    def assumed_mistake(self, problem: Problem, plan: RunPlan, mean_cost: float) -> float:
        """Returns the size of the rare mistake that a guarded interval allows for, even though none was seen."""
        if self.built_in and problem.process.certain and not problem.dynamics.has_events:
            return 0.0  # neither demand nor the policy holds any chance
        return abs(mean_cost) * plan.mistake


class Scorer:
    """Scores one policy's orders.

    Attributes:
        rows: the estimators, of which a result takes the tightest.
        realised: whether the plain one counts the costs as they were paid, and not as they were expected.
    """

    def __init__(self, problem: Problem, settings: Settings, traits: Traits) -> None:
        self.problem = problem
        self.settings = settings
        self.traits = traits
        cheap = problem.dynamics.cheap_expectation
        self.realised = settings.estimator == "realised" or (settings.estimator != "expected" and not cheap)
        self.rows = [Row.CONTROL] if settings.estimator == "control" else [Row.PLAIN]
        few = settings.episodes or settings.time_limit or settings.max_calls or not settings.guarded
        if settings.estimator == "auto" and not problem.process.certain and (few or settings.rel_error < _LOOSE_ERROR):
            self.rows.append(Row.CONTROL)

    @cached_property
    def control(self) -> Control | None:
        """The control variate, if one is used. The first use may fill a table."""
        return self.traits.control(self.problem) if Row.CONTROL in self.rows else None

    def score(self, episodes: Episodes, orders: Decide, plan: RunPlan) -> Scores:
        watched = not self.traits.built_in
        return score(self.problem, episodes, orders, plan.weights, plan.early, self.realised, self.control, watched)
