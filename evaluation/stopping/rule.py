"""When a policy has played enough episodes."""

import math
from typing import NamedTuple

from corrlot_env import Problem
from corrlot_env.problem import is_recorded

from ..scoring.statistics import Moments
from ..settings import Settings

# By then a blunder that comes once in 1,000 episodes has been seen in 98% of runs, whatever its size.
_FEWEST_EPISODES = 4096
_FEWEST_RUNS = 128
_FEWEST_FOR_PLAIN = 32
_FEWEST_FOR_A_GUESS = 16


class StoppingRule(NamedTuple):
    """A policy plays the `fewest` episodes, and then until its interval is tight or it has played the `most`.

    Where those are all that there are, as for recorded series, any interval is as `tight` as it can be.
    """

    settings: Settings
    fewest: int
    most: int
    tight: float  # a half-width, over the mean

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "StoppingRule":
        most = settings.episodes or settings.max_episodes
        if is_recorded(problem):
            return cls(settings, most, most, math.inf)
        guarded = _FEWEST_RUNS if problem.long_run else _FEWEST_EPISODES
        fewest = guarded if settings.guarded else _FEWEST_FOR_PLAIN
        return cls(settings, fewest, most, settings.rel_error)

    def may_stop(self, count: int) -> bool:
        """Whether a tight interval would be reason to stop after so many episodes."""
        return count >= (self.most if self.settings.episodes else min(self.fewest, self.most))

    def has_converged(self, count: int, mean: float, half_width: float) -> bool:
        is_tight = math.isinf(self.tight) or half_width <= self.tight * abs(mean)
        return count >= min(self.fewest, self.most) and bool(is_tight)

    def goal(self, mistake: float, moments: Moments | None = None, row: int = 0) -> float:
        """A guess at how many episodes it will take, if an unseen `mistake` is that share of the mean."""
        settings = self.settings
        if settings.episodes:
            return settings.episodes
        goal = max(self.fewest, -math.log1p(-settings.confidence) * mistake / settings.rel_error)
        if moments and moments.count >= _FEWEST_FOR_A_GUESS and moments.mean[row]:
            width = moments.half_width(row, settings.confidence, 0.0) / abs(moments.mean[row])
            goal = max(goal, moments.count * (width / settings.rel_error) ** 2)
        return min(goal, self.most)
