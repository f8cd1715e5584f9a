"""Finds the part of a history that bears on today, and fits it by the estimator that suits it.

It leaves out the time before a launch or before a step in the level, and periods that are probably closures, stock-outs
or outliers although no column marks them.

A step counts if the level changed by a factor of at least 2 and by 3.5 sds, at least 8 periods ago, and if a step fits
clearly better than a trend.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ...checks import Floats, Ints
from ..reading.ledger import listed
from ..reading.series import Mask, Series
from . import counts
from .arima import Pattern, choose_pattern
from .fitted import FEWEST_PERIODS, Fitted, Request
from .history import fit_history, fit_smoothed, surge, why_implausible
from .shared_season import places

LONGEST_HISTORY = 5000
_FEWEST_BEFORE = 3  # periods
_FEWEST_SALES_SINCE = 3
_WAVES = 2
_FEWEST_FOR_WAVES = 24  # periods
_LEAST_FACTOR = 2.0  # between the two levels
_LEAST_SDS = 3.5  # between them too, in logs
_CLEARLY = 10.0  # in twice the log likelihood, by which two levels must beat a straight line
_STEADY = 9.0  # a squared mean over its variance, at which chance gives a zero about once in 10,000 periods
_FEWEST_SALES = 12
_MOST_RUNS = 0.06  # for each period
_LONE_PEAK = 4  # times any other period
_OUTLIER_SDS = 6.0
_MOST_OUTLIERS = 3
_NEIGHBOURS = 9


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


def weekly_or_yearly(series: Series) -> int:
    """Returns the short season that its calendar suggests, or 1."""
    plain = series.calendar.step == 1 and not series.skipped
    return {"day": 7, "month": 12, "quarter": 4}.get(series.calendar.unit, 1) if plain else 1


def unlikely_zeros(values: Floats, known: Mask, season: int) -> Mask:
    """Returns the zeros between sales so steady that they cannot be chance. A day that is always closed does not
    count."""
    sold = known & (values > 0)
    zeros = known & (values == 0) & (np.cumsum(sold) > 0) & (np.cumsum(sold[::-1])[::-1] > 0)
    if not zeros.any() or sold.sum() < _FEWEST_SALES:
        return np.zeros(len(values), bool)
    places = np.arange(len(values)) % season
    zeros &= (np.bincount(places, zeros) <= np.maximum(np.bincount(places, known) / 2, 1))[places]
    runs = np.count_nonzero(np.diff(zeros.astype(int), prepend=0) > 0)
    ratios = values[sold] / expected(values, sold, season)[sold]
    steady = ratios.var() * _STEADY <= 1 and values[sold].mean() >= _STEADY
    return zeros & (steady and runs <= max(_MOST_RUNS * len(values), 1) and zeros.mean() <= 0.3)


def expected(values: Floats, known: Mask, season: int) -> Floats:
    """Returns for each period the mean of the known periods nearby, times the share of its place in the season."""
    places = np.arange(len(values)) % season
    shares = np.ones(len(values))
    if known.sum() >= 2 * season and values[known].mean() > 0:
        usual = values[known].mean()
        shares = ((np.bincount(places, values * known) + usual / 9) / (np.bincount(places, known) + 1 / 9))[
            places
        ] / usual
    size = min(max(_NEIGHBOURS, 2 * season), int(known.sum()))
    totals, weights = (uniform_filter1d(part[known].astype(float), size, mode="reflect") for part in (values, shares))
    return np.asarray(
        shares * np.interp(np.arange(len(values)), np.flatnonzero(known), totals / np.maximum(weights, 1e-9))
    )


def without_closures(items: dict[str | None, Series]) -> dict[str | None, Series]:
    """Sets aside the periods in which none of the items sold anything. Their histories must end together."""
    length = max(len(series.demand) for series in items.values())
    total = np.zeros(length)
    known = np.zeros(length, bool)
    for series in items.values():
        total[length - len(series.demand) :] += series.demand
        known[length - len(series.demand) :] |= series.known
    longest = next(series for series in items.values() if len(series.demand) == length)
    closed = unlikely_zeros(total, known, weekly_or_yearly(longest))
    if not closed.any():
        return items
    when = listed([longest.label(period) for period in np.flatnonzero(closed).tolist()], 12)
    warning = f"nothing at all sold in {when}; that was taken as closed or out of stock, and not as no demand"
    return {name: series.without(closed[length - len(series.demand) :], warning) for name, series in items.items()}


def without_stock_outs(series: Series) -> Series:
    gaps = unlikely_zeros(series.demand, series.known, weekly_or_yearly(series))
    if series.knows_stock or not gaps.any():
        return series
    when = listed([series.label(period) for period in np.flatnonzero(gaps).tolist()])
    return series.without(gaps, f"it sold nothing in {when}; that was taken as out of stock, and not as no demand")


def without_outliers(series: Series, seasons: tuple[int, ...], slow: bool) -> Series:
    periods = np.flatnonzero(series.known)
    values = series.demand[periods]
    if peak := _lone_peak(values):
        found = {periods[peak[0]]: f"is over {_LONE_PEAK} times any other"}
    elif slow or len(values) < 2 * _NEIGHBOURS:
        return series
    else:
        found = dict.fromkeys(_outliers(values, periods, seasons), "is far from all around it")
    for period, why in found.items():
        series = series.without(
            np.arange(len(series.demand)) == period,
            f"the demand of {series.label(int(period))}, {series.demand[period]:,.6g}, {why}, so the forecast "
            "leaves it out; allow for it yourself if it will recur",
        )
    return series


def _lone_peak(values: Floats) -> list[int]:
    """Returns the period whose demand dwarfs that of a dozen or more other sales."""
    sales = np.sort(values[values > 0])
    return [int(np.argmax(values))] if len(sales) > _FEWEST_SALES and sales[-1] > _LONE_PEAK * sales[-2] else []


def _outliers(values: Floats, periods: Ints, seasons: tuple[int, ...]) -> list[int]:
    """Returns a few single periods that are twice as far from their neighbours as any other is, and no season apart.

    Distances are in square roots, on which the noise of small and of large sales is alike.
    """
    roots = np.sqrt(values.clip(0))
    distances = np.abs(roots - median_filter(roots, _NEIGHBOURS, mode="mirror"))
    order = np.argsort(-distances)
    sd = np.median(np.abs(np.diff(roots))) * 1.05
    for count in range(min(_MOST_OUTLIERS, 1 + len(values) // 50), 0, -1):
        if sd and distances[order[count - 1]] > max(_OUTLIER_SDS * sd, 2 * distances[order[count]]):
            found = np.sort(periods[order[:count]])
            apart = np.subtract.outer(found, found)[np.tril_indices(count, -1)]
            recurs = any(season > 1 and (np.abs((apart + 1) % season - 1) <= (season > 12)).any() for season in seasons)
            return [] if recurs or (apart == 1).any() else found.tolist()
    return []
