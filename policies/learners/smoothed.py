"""Orders by a smoothed level of demand."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats

from .base import LearnedDemand, Learner, at_least

_WEIGHTS = np.array([0.02, 0.1, 0.3, 0.7])  # of the newest period, in each of the smoothers
_ERROR_WEIGHT = 0.05


class Smoothed(Learner):
    """Follows a moving level by exponential smoothing, and takes the errors to be normal.

    It runs four smoothers, slow to quick, and trusts the one whose recent errors are least. A period that sold out
    counts as its expected demand, given that demand was at least the sales. It serves the standard system, and reads
    only the costs and the system of `problem`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.

    >>> from evaluation import evaluate
    >>> from policies import Empirical
    >>> name = "unknown/demand-regimes"
    >>> evaluate(Smoothed(name), name, episodes=500).mean < evaluate(Empirical(name), name, episodes=500).mean
    True
    """

    def _start(self, count: int) -> None:
        self._levels = np.ones((len(_WEIGHTS), count))
        self._variances = np.ones((len(_WEIGHTS), count))
        self._met = np.zeros(count)  # periods since the first whose demand was seen in full

    def _best(self) -> tuple[Floats, Floats, Floats]:
        """Returns the level, the sd and the weight of each episode's best smoother."""
        best = self._variances.argmin(axis=0)
        episodes = np.arange(len(best))
        return self._levels[best, episodes], np.sqrt(self._variances[best, episodes]), _WEIGHTS[best]

    def _learn(self, periods: int, seen: Floats, censored: NDArray[np.bool_]) -> None:
        demand = seen
        unexplained: Floats | float = 0.0
        if censored.any():
            level, sd, _ = self._best()
            demand, unexplained = at_least(seen, censored, level, sd)
        self._met += ~censored | (self._met > 0)
        errors = demand - self._levels
        self._levels += np.maximum(_WEIGHTS[:, None], 1 / np.maximum(self._met, 1)) * errors
        squares = np.where(self._met > 1, errors**2 + unexplained, (demand / 2) ** 2 + (demand == 0))
        self._variances += np.maximum(_ERROR_WEIGHT, 1 / np.maximum(self._met, 1)) * (squares - self._variances)

    def _outlook(self, periods: int, share: float) -> LearnedDemand:
        level, sd, weight = self._best()
        covered = self._lead + 1
        # An error moves every later forecast by `weight` times as much (Snyder, Koehler and Ord, 2002).
        lead = self._lead
        sd = sd * math.sqrt(covered) * np.sqrt(1 + weight * lead + weight**2 * lead * (2 * lead + 1) / 6)
        return LearnedDemand(level, sd, covered * level + NormalDist().inv_cdf(share) * sd)
