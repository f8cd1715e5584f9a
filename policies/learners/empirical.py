"""Orders by the distribution of the demands seen so far."""

import math

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import inlined, kernel

from .base import LearnedDemand, Learner

_MOST_VALUES = 64  # beyond so many distinct ones, the two nearest merge
_VALUE, _MET, _CENSORED = range(3)


class Empirical(Learner):
    """Learns its levels from the episode so far, and assumes independent and identically distributed demand.

    Where it sees only sales, the distribution is Kaplan and Meier's estimate. A few imagined demands above all others,
    more as time passes, make it try a higher level now and then. Beyond what it has seen, the tail is exponential.
    It serves the standard system, and reads only the costs and the system of `problem`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.

    >>> from evaluation import compare
    >>> result = compare({"empirical": Empirical("unknown/demand-steady")}, "unknown/demand-steady", episodes=2000)
    >>> 0.05 < result.gap("empirical") < 0.3
    True
    """

    def _start(self, count: int) -> None:
        self._tallies = np.zeros((count, _MOST_VALUES + 1, 3))
        self._sizes = np.zeros(count, np.int64)
        self._censored = np.zeros(count, bool)

    def _learn(self, periods: int, seen: Floats, censored: NDArray[np.bool_]) -> None:
        _count_values(self._tallies, self._sizes, seen, censored)
        self._censored |= censored

    def _outlook(self, periods: int, share: float) -> LearnedDemand:
        imagined = np.where(self._censored, max(math.sqrt(periods) / 4, 0.5), 0.5)
        mean, sd, quantile = _summaries(self._tallies, self._sizes, imagined, share, self._whole)
        covered = self._lead + 1
        return LearnedDemand(mean, sd * math.sqrt(covered), covered * mean + math.sqrt(covered) * (quantile - mean))


@inlined
def _move(counts: Floats, source: int, target: int) -> None:
    for column in range(3):
        counts[target, column] = counts[source, column]


@kernel
def _count_values(all_counts: Floats, sizes: Ints, seen: Floats, censored: NDArray[np.bool_]) -> None:
    """Adds a period. Each episode has a row for each value, in ascending order, with how often it was met and how often
    censored."""
    for e in range(len(seen)):
        counts = all_counts[e]
        place = 0
        while place < sizes[e] and counts[place, _VALUE] < seen[e]:
            place += 1
        if place == sizes[e] or counts[place, _VALUE] != seen[e]:
            for k in range(sizes[e], place, -1):
                _move(counts, k - 1, k)
            counts[place, _VALUE] = seen[e]
            counts[place, _MET] = counts[place, _CENSORED] = 0.0
            sizes[e] += 1
        counts[place, _CENSORED if censored[e] else _MET] += 1.0
        if sizes[e] > _MOST_VALUES:
            _merge_nearest(counts)
            sizes[e] -= 1


@inlined
def _merge_nearest(counts: Floats) -> None:
    low = 0
    for k in range(1, _MOST_VALUES):
        if counts[k + 1, _VALUE] - counts[k, _VALUE] < counts[low + 1, _VALUE] - counts[low, _VALUE]:
            low = k
    upper = counts[low + 1, _MET] + counts[low + 1, _CENSORED]
    share = upper / (upper + counts[low, _MET] + counts[low, _CENSORED])
    counts[low, _VALUE] += share * (counts[low + 1, _VALUE] - counts[low, _VALUE])
    counts[low, _MET] += counts[low + 1, _MET]
    counts[low, _CENSORED] += counts[low + 1, _CENSORED]
    for k in range(low + 1, _MOST_VALUES):
        _move(counts, k + 1, k)


@kernel
def _summaries(all_counts: Floats, sizes: Ints, imagined: Floats, share: float, whole: bool) -> Floats:
    """Returns rows of each episode's mean, sd and quantile. A demand that is censored at v is at least v, so it says
    nothing of v."""
    results = np.empty((3, len(sizes)))
    for e in range(len(sizes)):
        counts = all_counts[e]
        at_risk = imagined[e]
        for k in range(sizes[e]):
            at_risk += counts[k, _MET] + counts[k, _CENSORED]
        above = 1.0
        mean = square = top = 0.0
        quantile = np.nan
        for k in range(sizes[e]):
            top = counts[k, _VALUE]
            at_risk -= counts[k, _CENSORED]
            mass = above * counts[k, _MET] / at_risk
            at_risk -= counts[k, _MET]
            above -= mass
            mean += mass * top
            square += mass * top**2
            if np.isnan(quantile) and above <= 1 - share:
                quantile = top
        seen_sd = np.sqrt(max(square + above * top**2 - (mean + above * top) ** 2, 0.0))
        tail = above * (abs(top) / 2 + (whole or top == 0)) + (1 - above) * seen_sd / 2  # its mean length
        if np.isnan(quantile):
            quantile = top + tail * np.log(above / (1 - share))
            quantile = np.ceil(quantile) if whole else quantile
        mean += above * (top + tail)
        square += above * ((top + tail) ** 2 + tail**2)
        results[0, e] = mean
        results[1, e] = np.sqrt(max(square - mean**2, 0.0))
        results[2, e] = quantile
    return results
