"""Finds periods that probably say nothing of normal demand, where no column marks them: closures, stock-outs and
outliers."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ...checks import Floats, Ints
from ..reading.ledger import listed
from ..reading.series import Mask, Series

_STEADY = 9.0  # a squared mean over its variance, at which chance gives a zero about once in 10,000 periods
_FEWEST_SALES = 12
_MOST_RUNS = 0.06  # for each period
_LONE_PEAK = 4  # times any other period
_OUTLIER_SDS = 6.0
_MOST_OUTLIERS = 3
_NEIGHBOURS = 9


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
