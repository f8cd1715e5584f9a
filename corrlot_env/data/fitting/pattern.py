"""The fixed part of demand: a level, a straight trend and a season of sine waves."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Floats

MOST_WAVES = 6


class Pattern(NamedTuple):
    trend: bool = False
    season: int = 1
    waves: int = 0

    def seasonal(self, periods: int) -> Floats:
        """A sine and a cosine for each wave; at half the season the sine would be all zeros."""
        angle = 2 * np.pi * np.arange(periods) / (365.25 / 7 if self.season == 52 else self.season)
        turns = np.exp(1j * np.outer(angle, np.arange(1, self.waves + 1)))
        return turns.view(np.float64)[:, : self.season - 1]

    def regressors(self, periods: int) -> Floats:
        return np.column_stack([np.ones(periods), *[np.arange(periods)] * self.trend, self.seasonal(periods)])

    def extend(self, values: Floats, periods: int) -> Floats:
        """The least-squares pattern of `values`, over `periods` periods."""
        regressors = self.regressors(periods)
        known = np.flatnonzero(~np.isnan(values))
        return regressors @ np.linalg.lstsq(regressors[known], values[known])[0]

    def __str__(self) -> str:
        season = [f"a season of {self.season} periods"] * bool(self.waves)
        return ", ".join(["a level", *["a trend"] * self.trend, *season])


def choose_pattern(values: Floats, seasons: Sequence[int]) -> tuple[Pattern, float]:
    """The pattern with the least BIC, and that BIC. A short autoregression stands in for the errors.

    A season needs two whole cycles of data.
    """
    count = len(values)
    shapes = [(1, 0)] + [
        (season, waves)
        for season in seasons
        for waves in range(1, min(season // 2, MOST_WAVES) + 1)
        if count >= 2 * season and 2 * waves + 6 < count
    ]
    scores = {}
    floor = 1e-20 * float(np.mean(values**2)) + 1e-300
    for trend, shape in itertools.product((False, True), shapes):
        pattern = Pattern(trend, *shape)
        regressors = pattern.regressors(count)
        # The triangle of a QR factorisation holds the least squares of every leading set of columns.
        lagged = [values[2 - lag : count - lag] for lag in (1, 2, 0)]
        triangle = np.asarray(np.linalg.qr(np.column_stack([regressors[2:], *lagged]), "r"))
        left = np.append(np.cumsum(triangle[::-1, -1] ** 2)[::-1], 0.0) / (count - 2)
        if left[regressors.shape[1]] <= floor and np.var(values - pattern.extend(values, count)) <= floor:
            return pattern, -np.inf
        for lags in range(3 if count > 24 else 2):
            size = regressors.shape[1] + lags
            scores[pattern, lags] = (count - 2) * np.log(max(left[size], floor)) + penalty(size, count - 2)
    best = min(scores, key=scores.__getitem__)
    return best[0], float(scores[best])


def penalty(parameters: int, count: int) -> float:
    """BIC's, with the usual correction for short series."""
    return float(parameters * np.log(count) * count / max(count - parameters - 1, 0.5))
