"""A sales history or a forecast log, on a regular calendar."""

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from ...demand.mmfe import MAX_FORECAST_HORIZON
from .dates import Calendar, Ints, convert, natural
from .layout import Layout

MAX_PERIODS = 5_000_000


@dataclass(frozen=True)
class Series:
    """Attributes:
    demand: one value a period, oldest first.
    forecasts: for a log, entry `(t, k)` is the forecast for period `t + k` that was new at the start of
        `t`, or NaN. It has one more row than `demand`.
    """

    demand: Floats
    calendar: Calendar
    notes: tuple[str, ...] = ()
    forecasts: Floats | None = None

    def before(self, period: int) -> "Series":
        """What was known at the start of `period`."""
        forecasts = None if self.forecasts is None else self.forecasts[: period + 1]
        return replace(self, demand=self.demand[:period], forecasts=forecasts)


def history(unit: str, counts: Ints, values: Floats, layout: Layout, notes: list[str]) -> Series:
    """From dated quantities, of which NaN are missing."""
    known = ~np.isnan(values)
    if not known.any():
        raise ValueError("there are no quantities")
    unit, counts = natural(unit, counts)
    outside = (counts < counts[known].min()) | (counts > counts[known].max())
    if outside.any():
        notes.append(f"left out {outside.sum():,} rows with no quantity at the start or the end")
    counts, values = counts[~outside], values[~outside]
    if layout.total_by not in (None, unit):
        if np.isnan(values).any() and layout.missing not in ("zero", "skip"):
            where = Calendar(unit, int(counts[np.isnan(values)][0])).label(0)
            raise ValueError(f"a row of {where} has no quantity; if it means none were sold, pass --missing zero")
        unit, counts, values = _totalled(unit, counts, np.nan_to_num(values), str(layout.total_by), notes)
    elif len(np.unique(counts)) < len(counts):
        notes.append(
            f"added up rows of the same {unit}" + ("; --total-by week or month goes further" * (unit == "day"))
        )
    step = int(np.gcd.reduce(counts - counts.min())) if unit in ("week", "period") and not layout.missing else 1
    calendar = Calendar(unit, int(counts.min()), step or 1)
    if calendar.step > 1:
        notes.append(f"the rows are {calendar.step} {unit}s apart, and each counts as one period")
    index = (counts - calendar.first) // calendar.step
    if index.max() >= MAX_PERIODS:
        raise ValueError(
            f"{calendar.label(0)} to {calendar.label(int(index.max()))} is above the limit of {MAX_PERIODS:,} periods"
        )
    totals = np.bincount(index, np.nan_to_num(values) if layout.missing == "zero" else values).astype(np.float64)
    totals[np.bincount(index) == 0] = np.nan
    return Series(_filled(totals, calendar, layout.missing, notes), calendar, tuple(notes))


def _totalled(unit: str, counts: Ints, values: Floats, target: str, notes: list[str]) -> tuple[str, Ints, Floats]:
    """Drops a first or last period that the file covers only in part: it would look like a slump."""
    larger, gap = convert(unit, counts, target), int(np.diff(np.unique(counts)).max(initial=1))
    keep = np.ones(len(counts), bool)
    for edge, beyond in ((larger.min(), counts.min() - gap), (larger.max(), counts.max() + gap)):
        if convert(unit, np.array([beyond]), target)[0] == edge:
            keep &= larger != edge
            notes.append(f"left out {Calendar(target, int(edge)).label(0)}, which the file covers only in part")
    if not keep.any():
        raise ValueError(f"the file covers no whole {target}")
    return target, larger[keep], values[keep]


def _filled(values: Floats, calendar: Calendar, missing: str | None, notes: list[str]) -> Floats:
    holes = np.isnan(values)
    if not holes.any():
        return values
    what = f"{holes.sum():,} of {len(values):,} periods"
    if missing is None:
        raise ValueError(
            f"{what} are missing, first {calendar.label(int(np.argmax(holes)))}. Pass --missing zero if nothing "
            "was sold then, --missing interpolate if the figure is unknown, or --missing skip if they do not count"
            + ("; or total the days with --total-by week or month" * (calendar.unit == "day"))
        )
    notes.append(f"{what} were missing; applied --missing {missing}")
    if missing == "skip":
        return values[~holes]
    periods = np.arange(len(values))
    return np.nan_to_num(values) if missing == "zero" else np.interp(periods, periods[~holes], values[~holes])


def forecast_log(
    unit: str, counts: Ints, quantity: Floats, actual: Floats | None, layout: Layout, notes: list[str]
) -> Series:
    """`counts` has two rows: when each forecast was made, and for when."""
    if layout.total_by or layout.missing == "skip":
        raise ValueError("--total-by and --missing skip apply to a sales history, not to a forecast log")
    target, made_for = natural(unit, counts[1])
    made_in = convert(unit, counts[0], target)
    lag = made_for - made_in
    if blank := int((np.isnan(quantity) & (actual is None or np.isnan(actual))).sum()):
        notes.append(f"left out {blank:,} rows with no quantity")
    if actual is None:
        actual = np.where(lag <= 0, quantity, np.nan)
        notes.append("took the rows made in their own period as the actual demand")
    same = (lag == 0) & ~np.isnan(actual) & ~np.isnan(quantity)
    shift = 0 if same.any() and not np.allclose(quantity[same], actual[same]) else 1  # made before demand, or after
    sold = ~np.isnan(actual)
    if not sold.any():
        raise ValueError("the log has no actual demand: add rows made in their own period, or give --actual-column")
    calendar = Calendar(target, int(made_for[sold].min()))
    periods, reach = (
        int(made_for[sold].max()) - calendar.first + 1,
        min(int(lag.max()) + 1 - shift, MAX_FORECAST_HORIZON),
    )
    if reach < 1:
        raise ValueError("the log has no forecasts for later periods")
    if periods * reach > 10 * MAX_PERIODS:
        raise ValueError(f"the log spans {periods:,} periods, which is too many for forecasts {reach} ahead")
    demand, forecasts = np.full(periods, np.nan), np.full((periods + 1, reach), np.nan)
    _place(demand, (made_for[sold] - calendar.first,), actual[sold], "actual demands for", calendar)
    row = made_in + shift - calendar.first
    used = (lag >= shift) & (lag - shift < reach) & (row >= 0) & (row <= periods) & ~np.isnan(quantity)
    made = calendar._replace(first=calendar.first - shift)
    _place(forecasts, (row[used], lag[used] - shift), quantity[used], "forecasts for one period made in", made)
    return Series(_filled(demand, calendar, layout.missing, notes), calendar, tuple(notes), forecasts)


def _place(table: Floats, index: tuple[Ints, ...], values: Floats, what: str, calendar: Calendar) -> None:
    table[index] = values
    clash = table[index] != values
    if clash.any():
        raise ValueError(
            f"the log has two different {what} {calendar.label(int(index[0][clash][0]))}; keep one, or, if they "
            "are of different items, give --item-column"
        )
