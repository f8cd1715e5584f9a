"""The stopping rule: when a policy has played enough episodes, and in which batches it plays them.

As in the paper, a policy is simulated until the confidence interval of its mean cost is tight. After n episodes with
mean cost m and sample standard deviation s, Student's interval has the half-width

    w = t(n - 1, (1 + confidence) / 2) · s / √n,

and the simulation stops once w ≤ rel_error · |m|. The paper's values are confidence = 0.98 and rel_error = 0.0002.

Student's interval is too narrow while a rare and costly mistake has not yet been seen. So the default interval is
"guarded": it is never narrower than -ln(1 - confidence) / n times the cost of such a mistake, and a least number of
episodes is always played. `scoring/statistics.py` computes the half-width, and this file applies the rule to it.
"""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.episodes import Episodes, Purpose
from corrlot_env.problem import is_recorded

from .scoring.statistics import Moments
from .settings import Settings

# By then a blunder that comes once in 1,000 episodes has been seen in 98% of runs, whatever its size.
_FEWEST_EPISODES = 4096
_FEWEST_RUNS = 128
_FEWEST_FOR_PLAIN = 32
_FEWEST_FOR_A_GUESS = 16
_MOST_DRAWS = 2**22  # in a batch of runs
_MOST_RUNS = 4096


class StoppingRule(NamedTuple):
    """A policy plays the `fewest` episodes, and then goes on until its interval is tight or it has played the `most`.

    Attributes:
        tight: the largest half-width that is accepted, as a share of the mean. For recorded series it is infinite,
            since there are no more episodes to play.
    """

    settings: Settings
    fewest: int
    most: int
    tight: float

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "StoppingRule":
        most = settings.episodes or settings.max_episodes
        if is_recorded(problem):
            return cls(settings, most, most, math.inf)
        guarded = _FEWEST_RUNS if problem.long_run else _FEWEST_EPISODES
        fewest = guarded if settings.guarded else _FEWEST_FOR_PLAIN
        return cls(settings, fewest, most, settings.rel_error)

    def may_stop(self, count: int) -> bool:
        """Returns whether a tight interval would be reason to stop after `count` episodes."""
        return count >= (self.most if self.settings.episodes else min(self.fewest, self.most))

    def has_converged(self, count: int, mean: float, half_width: float) -> bool:
        is_tight = math.isinf(self.tight) or half_width <= self.tight * abs(mean)
        return count >= min(self.fewest, self.most) and bool(is_tight)

    def goal(self, mistake: float, moments: Moments | None = None, row: int = 0) -> float:
        """Estimates how many episodes the rule will take, if an unseen `mistake` costs that share of the mean."""
        settings = self.settings
        if settings.episodes:
            return settings.episodes
        goal = max(self.fewest, -math.log1p(-settings.confidence) * mistake / settings.rel_error)
        if moments and moments.count >= _FEWEST_FOR_A_GUESS and moments.mean[row]:
            width = moments.half_width(row, settings.confidence, 0.0) / abs(moments.mean[row])
            goal = max(goal, moments.count * (width / settings.rel_error) ** 2)
        return min(goal, self.most)


class Schedule:
    """Hands out a seed's episodes in batches. Their sizes are the same in every run, so results repeat to the last
    digit."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._process = problem.process
        self._settings = settings
        self._fewest = StoppingRule.of(problem, settings).fewest
        self._rng = np.random.default_rng(settings.seed)

    def batch_size(self, done: int) -> int:
        return max(done, 1) if done < self._fewest else max(done // 8, 0 if self._settings.guarded else done // 2)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        """Returns the next `most` episodes, or as many as memory allows."""
        return Episodes.numbered(self._process, self._rng, range(done, done + min(self._process.batch_limit, most)))


class LongRuns(Schedule):
    """Hands out long runs. They are independent, so the interval needs no model of the correlation within one."""

    def batch_size(self, done: int) -> int:
        at_first = 1 if self._settings.time_limit else max(self._fewest, self._settings.episodes or 0)
        return min(max(done, at_first), _MOST_RUNS)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        size = min(max(_MOST_DRAWS // (periods * self._process.shocks), 16), most)
        return Episodes.runs(self._process, self._settings.seed, Purpose.LONG_RUN, range(done, done + size), periods)


def schedule_for(problem: Problem, settings: Settings) -> Schedule:
    return (LongRuns if problem.long_run else Schedule)(problem, settings)
