"""A sharp and lasting step in the level of sales, such as a lost customer. The old level says nothing of the new."""

from typing import NamedTuple

import numpy as np

from ...checks import Floats
from .fitted import FEWEST_PERIODS
from .pattern import Pattern, choose_pattern

_FEWEST_BEFORE = 3  # periods
_FEWEST_SALES_SINCE = 3
_WAVES = 2
_FEWEST_FOR_WAVES = 24  # periods
_LEAST_FACTOR = 2.0  # between the two levels
_LEAST_SDS = 3.5  # between them too, in logs
_CLEARLY = 10.0  # in twice the log likelihood, by which two levels must beat a straight line


class LevelStep(NamedTuple):
    """`period` is the first at the new level."""

    period: int
    before: float
    since: float

    def __str__(self) -> str:
        verb = "fell" if self.since < self.before else "rose"
        return f"sales {verb} from about {self.before:,.4g} a period to {self.since:,.4g}"


def find_step(values: Floats, seasons: tuple[int, ...]) -> LevelStep | None:
    """The split into two levels that leaves the least squares in logs, beside a season, if it is beyond doubt."""
    count = len(values)
    splits = np.arange(_FEWEST_BEFORE, count - FEWEST_PERIODS + 1)
    if not len(splits) or not values.max() > 0:
        return None
    logs = np.log(np.maximum(values, values[values > 0].min() / 2))
    seasonal = len(seasons) == 1 and count >= max(2 * seasons[0], _FEWEST_FOR_WAVES)
    one_level = Pattern(False, seasons[0], _WAVES) if seasonal else Pattern()
    residuals = logs - one_level.extend(logs, count)
    basis = np.linalg.qr(one_level.regressors(count))[0]
    unexplained_by_pattern = splits - (np.cumsum(basis, axis=0)[splits - 1] ** 2).sum(axis=1)
    jumps = np.cumsum(residuals)[splits - 1] / unexplained_by_pattern
    left = residuals @ residuals - jumps**2 * unexplained_by_pattern
    best = int(left.argmin())
    before, since = np.split(values, [splits[best]])
    noise = max(float(left[best]), 1e-12)
    sd = np.sqrt(noise / (count - basis.shape[1] - 1))
    left_by_a_line = np.sum((logs - one_level._replace(trend=True).extend(logs, count)) ** 2)
    large = abs(jumps[best]) >= max(np.log(_LEAST_FACTOR), _LEAST_SDS * sd)
    sharp = left_by_a_line > noise * np.exp(_CLEARLY / count)
    selling = before.mean() > 0 and np.count_nonzero(since > 0) >= _FEWEST_SALES_SINCE
    return LevelStep(len(before), float(before.mean()), float(since.mean())) if large and sharp and selling else None


def scaled_for_a_season(values: Floats, period: int, seasons: tuple[int, ...]) -> Floats | None:
    """The history, all at the level that began in `period`, if it shows a season that the rest is too short to show."""
    since = values[period:]
    for season in seasons:
        if len(since) >= 2 * season or period < season or len(values) < 2 * season or values.min() <= 0:
            continue
        a_season_earlier = values[period - season + np.arange(len(since)) % season]
        scaled = np.append(values[:period] * since.sum() / a_season_earlier.sum(), since)
        if choose_pattern(np.log(scaled), (season,))[0].waves:
            return scaled
    return None
