"""Fits the part of a history that bears on today, by the estimator that suits it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ..reading.series import Series
from . import counts
from .arima import Pattern, choose_pattern
from .fitted import FEWEST_PERIODS, Fitted, Request
from .history import fit_history, fit_smoothed, surge, why_implausible
from .shared_season import places
from .unusual import expected, weekly_or_yearly

LONGEST_HISTORY = 5000
_FEWEST_BEFORE = 3  # periods
_FEWEST_SALES_SINCE = 3
_WAVES = 2
_FEWEST_FOR_WAVES = 24  # periods
_LEAST_FACTOR = 2.0  # between the two levels
_LEAST_SDS = 3.5  # between them too, in logs
_CLEARLY = 10.0  # in twice the log likelihood, by which two levels must beat a straight line


def fit_relevant(series: Series, request: Request) -> Fitted:
    """Fits the history from the item's launch on, or from the last step in its level."""
    count = len(series.demand)
    known = series.known
    if known.sum() < FEWEST_PERIODS / 2:
        raise ValueError(f"only {known.sum()} of its {count} periods say anything of normal demand")
    first = max(np.flatnonzero(known)[before_launch(series.demand[known])], count - LONGEST_HISTORY)
    first = min(first, count - FEWEST_PERIODS)
    counted = first + np.flatnonzero(known[first:])
    filled = np.interp(np.arange(first, count), counted, series.demand[counted])
    step = find_step(filled, request.seasons)
    if step is None or known[first + step.period :].sum() < FEWEST_PERIODS:
        return _from_period(first, series, request)
    new_level = first + step.period
    scaled = None if series.season is not None else scaled_for_a_season(filled, step.period, request.seasons)
    if scaled is None:
        fitted = _from_period(new_level, series, request)
    else:
        at_new_level = np.append(series.demand[:first], scaled if (series.demand % 1).any() else scaled.round())
        fitted = _from_period(first, replace(series, demand=at_new_level), request)
    earlier = "left out" if scaled is None else "scaled to the new level"
    told = f"{fitted.description}; {count - new_level} periods ago {step}, so the earlier ones are {earlier}"
    return replace(fitted, description=told)


def _from_period(first: int, series: Series, request: Request) -> Fitted:
    count = len(series.demand)
    values = series.demand[first:]
    known = series.known[first:]
    slow = request.model == "counts" or (request.model == "auto" and counts.suits(values[known]))
    if series.season is not None:
        request = replace(request, index=series.season[places(series.calendar, count + request.horizon)][first:])
    if not known.all():
        index = 1.0 if request.index is None else request.index[: len(values)]
        usual = index * expected(values / index, known, weekly_or_yearly(series) if request.index is None else 1)
        values = np.where(known, values, usual if (values[known] % 1).any() else usual.round())
        request = replace(request, known=known)
    fitted = counts.fit_counts(values, request) if slow else fit_history(values, request)
    surged = surge(values)
    if not slow and request.model == "auto" and (reason := surged or why_implausible(fitted, values, request)):
        return fit_smoothed(values, request, reason)
    return replace(fitted, warnings=(*fitted.warnings, surged)) if surged else fitted


def before_launch(demand: Floats) -> int:
    """Returns how many opening zeros are too many for an item that has sold in most periods since."""
    sold = np.flatnonzero(demand)
    if not len(sold) or not sold[0]:
        return 0
    idle = 1 - len(sold) / (len(demand) - sold[0] + 2)
    return (
        int(np.clip(len(demand) - FEWEST_PERIODS, 0, sold[0]))
        if idle < 0.1 or (idle < 0.35 and idle ** sold[0] < 0.01)
        else 0
    )


class LevelStep(NamedTuple):
    """A sharp and lasting step in the level of sales, such as a lost customer. `period` is the first at the new
    level."""

    period: int
    before: float
    since: float

    def __str__(self) -> str:
        verb = "fell" if self.since < self.before else "rose"
        return f"sales {verb} from about {self.before:,.4g} a period to {self.since:,.4g}"


def find_step(values: Floats, seasons: tuple[int, ...]) -> LevelStep | None:
    """Returns the split into two levels that fits best in logs, beside a season, if it clearly beats a straight
    line."""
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
    """Returns the history scaled to the level that began in `period`, if the periods since are too few to show its
    season."""
    since = values[period:]
    for season in seasons:
        if len(since) >= 2 * season or period < season or len(values) < 2 * season or values.min() <= 0:
            continue
        a_season_earlier = values[period - season + np.arange(len(since)) % season]
        scaled = np.append(values[:period] * since.sum() / a_season_earlier.sum(), since)
        if choose_pattern(np.log(scaled), (season,))[0].waves:
            return scaled
    return None
