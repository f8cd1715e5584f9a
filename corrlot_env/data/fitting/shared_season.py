"""The season that a file's items have in common, which each may be too sparse to show.

A period's ratio is the items' sales over what their levels alone would give. The season is the mean ratio of each place
in the year, or for days in the week. It is used only if, estimated without the last cycle, it helps to forecast that.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from ...checks import Floats, Ints
from ..reading.dates import Calendar
from ..reading.series import Series

_LENGTHS = {"day": 7, "week": 52, "month": 12, "quarter": 4}
_FEWEST_ITEMS = 8
_MOST_CYCLES = {"day": 52}  # that are looked at; for other units, 6
_POWERS = np.array([0.0, 0.5, 1.0, 1.5])  # of the season, as an item may follow it
_RATE = 0.08  # of the smoothing that judges them
_HELPS = 0.01  # of the deviance
_USUAL_POWER = 0.8, 0.35  # its mean and sd, before an item's own sales are seen


def places(calendar: Calendar, count: int) -> Ints:
    """Returns the place of each of the first `count` periods in its week or year."""
    counts = calendar.first + np.arange(count)
    if calendar.unit != "week":
        return counts % _LENGTHS[calendar.unit]
    thursdays = (7 * counts + 4 - 719_163).astype("datetime64[D]")  # from ordinals
    return np.minimum((thursdays - thursdays.astype("datetime64[Y]")).astype(np.int64) // 7, 51)


def with_shared_season(items: dict[str | None, Series]) -> dict[str | None, Series]:
    """Returns histories that end together with their shared season, if it helps to forecast them."""
    longest = max(items.values(), key=lambda series: len(series.demand))
    calendar = longest.calendar
    length = _LENGTHS.get(calendar.unit, 0) if calendar.step == 1 else 0
    count = min(len(longest.demand), _MOST_CYCLES.get(calendar.unit, 6) * length)
    if len(items) < _FEWEST_ITEMS or count < max(1.5 * length, 16):
        return items
    where = places(calendar, len(longest.demand))[-count:]
    sold = np.zeros((len(items), count))
    known = np.zeros(sold.shape, bool)
    for row, series in enumerate(items.values()):
        known[row, -len(series.demand) :] = (series.known & (np.cumsum(series.demand > 0) > 0))[-count:]
        sold[row, -len(series.demand) :] = series.demand[-count:].clip(0)
    sold *= known
    past = max(count - max(length, count // 4), length)
    earlier = _season(sold[:, :past], known[:, :past], where[:past], length)
    plain, seasonal = (_deviances(sold, known, earlier[where] ** power)[:, past:].sum() for power in (0.0, 0.75))
    if not seasonal < (1 - _HELPS) * plain:
        return items
    season = _season(sold, known, where, length)
    deviances = np.array([_deviances(sold, known, season[where] ** power).sum(axis=1) for power in _POWERS])
    # Sales scatter more than Poisson counts would, so each item's evidence is scaled by its own misfit.
    evidence = -0.5 * deviances * known.sum(axis=1) / (deviances.min(axis=0) + 1e-9)
    evidence -= 0.5 * ((_POWERS[:, None] - _USUAL_POWER[0]) / _USUAL_POWER[1]) ** 2
    belief = np.exp(evidence - evidence.max(axis=0))
    powers = _POWERS @ belief / belief.sum(axis=0)
    note = f"the items share a season, which forecast their last {count - past} periods better than none did"
    return {
        name: replace(series, season=season**power / np.mean(season**power), notes=(*series.notes, note))
        for (name, series), power in zip(items.items(), powers)
    }


def _season(sold: Floats, known: Floats, where: Ints, length: int) -> Floats:
    """Returns each place's share, with a mean of about 1."""
    totals, periods = (uniform_filter1d(part.astype(float), length, axis=1, mode="reflect") for part in (sold, known))
    levels = totals.clip(0) / np.maximum(periods, 0.5 / length) * known
    weights = 1 / np.maximum(sold.sum(axis=1) / np.maximum(known.sum(axis=1), 1), 1e-9) ** 0.75
    weights *= known.sum() / (weights @ sold.sum(axis=1) or 1.0)  # so that a period of an item counts about once
    actual, usual = (np.bincount(where, weights @ part, length) for part in (sold, levels))
    return np.asarray(((actual + 3) / (usual + 3)).clip(0.05, 20.0))


def _deviances(sold: Floats, known: Floats, index: Floats) -> Floats:
    """Returns the Poisson deviance of each period's forecast from a smoothed level, over the item's mean."""
    mean = sold.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1) + 1e-9
    totals, exposures = (lfilter([0.0, 1.0], [1.0, _RATE - 1], part, axis=1) for part in (sold, known * index))
    forecast = (totals + 0.5 * mean) / (exposures + 0.5) * index
    deviance = 2 * (sold * np.log(np.maximum(sold, 1e-300) / forecast) - sold + forecast)
    return np.asarray(known * deviance / mean)
