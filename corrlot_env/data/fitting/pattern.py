"""The fixed part of demand: a level, a straight trend and a season of sine waves."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.ar_model import AutoReg

from ...checks import Floats

_MOST_WAVES = 6


class Pattern(NamedTuple):
    trend: bool = False
    season: int = 1
    waves: int = 0

    def seasonal(self, periods: int) -> Floats:
        """A sine and a cosine for each wave; at half the season the sine would be all zeros."""
        angle = 2 * np.pi * np.arange(periods) / (365.25 / 7 if self.season == 52 else self.season)
        columns = [wave(k * angle) for k in range(1, self.waves + 1) for wave in (np.cos, np.sin)]
        return np.reshape(columns[: self.season - 1], (-1, periods)).T

    def regressors(self, periods: int) -> Floats:
        return np.column_stack([np.ones(periods), *[np.arange(periods)] * self.trend, self.seasonal(periods)])

    def extend(self, values: Floats, periods: int) -> Floats:
        """The least-squares pattern of `values`, over `periods` periods."""
        regressors = self.regressors(periods)
        return np.asarray(regressors @ OLS(values, regressors[: len(values)], missing="drop").fit().params)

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
        for waves in range(1, min(season // 2, _MOST_WAVES) + 1)
        if count >= 2 * season and 2 * waves + 6 < count
    ]
    scores, floor = {}, 1e-20 * float(np.mean(values**2)) + 1e-300
    for trend, shape in itertools.product((False, True), shapes):
        pattern = Pattern(trend, *shape)
        regressors = pattern.regressors(count)
        if np.var(values - pattern.extend(values, count)) <= floor:
            return pattern, -np.inf
        for lags in range(3 if count > 24 else 2):
            fitted = AutoReg(values, lags, trend="n", exog=regressors, hold_back=2).fit()
            size = regressors.shape[1] + lags
            scores[pattern, lags] = (count - 2) * np.log(max(fitted.sigma2, floor)) + penalty(size, count - 2)
    best = min(scores, key=scores.__getitem__)
    return best[0], float(scores[best])


def penalty(parameters: int, count: int) -> float:
    """BIC's, with the usual correction for short series."""
    return float(parameters * np.log(count) * count / max(count - parameters - 1, 0.5))
