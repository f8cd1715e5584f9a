"""Hands out a seed's episodes in batches, after each of which a policy may stop."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.episodes import Episodes, Purpose

from ..settings import Settings
from .rule import StoppingRule

_MOST_DRAWS = 2**22  # in a batch of runs
_MOST_RUNS = 4096


class Schedule:
    """The batches have the same sizes in every run, which makes results repeat to the last digit."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._process = problem.process
        self._settings = settings
        self._fewest = StoppingRule.of(problem, settings).fewest
        self._rng = np.random.default_rng(settings.seed)

    def batch_size(self, done: int) -> int:
        return max(done, 1) if done < self._fewest else max(done // 8, 0 if self._settings.guarded else done // 2)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        """The next ones: `most`, or as many as memory allows."""
        return Episodes.numbered(self._process, self._rng, range(done, done + min(self._process.batch_limit, most)))


class LongRuns(Schedule):
    """Runs are independent, so the interval needs no model of the correlation within one."""

    def batch_size(self, done: int) -> int:
        at_first = 1 if self._settings.time_limit else max(self._fewest, self._settings.episodes or 0)
        return min(max(done, at_first), _MOST_RUNS)

    def episodes(self, done: int, most: int, periods: int) -> Episodes:
        size = min(max(_MOST_DRAWS // (periods * self._process.shocks), 16), most)
        return Episodes.runs(self._process, self._settings.seed, Purpose.LONG_RUN, range(done, done + size), periods)


def schedule_for(problem: Problem, settings: Settings) -> Schedule:
    return (LongRuns if problem.long_run else Schedule)(problem, settings)
