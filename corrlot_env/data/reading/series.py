"""A sales history or a forecast log, on a regular calendar."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...checks import MAX_HORIZON, Floats
from ...demand.mmfe import MAX_FORECAST_HORIZON
from .calendars import MAX_PERIODS, Timeline, TradingDays
from .dates import Calendar, Ints, convert, natural
from .layout import Layout

Mask = NDArray[np.bool_]
_MOSTLY = 0.3  # of a period's rows; if so many are marked, it is


@dataclass(frozen=True)
class Series:
    """One item's sales, on a regular calendar.

    Attributes:
        demand: one value for each period, oldest first.
        forecasts: for a log, entry `(t, k)` is the forecast for period `t + k` that was new at the start of
            `t`, or NaN. It has one more row than `demand`.
        planned: the planner's own forecast, or NaN, for each period of `demand` and then for those to come.
        skipped: how many periods of the calendar `demand` leaves out.
        spread: the calibration that the file's items have in common, if this one's history is short.
        warnings: what is worth a look, such as periods that were set aside.
        unknown: the periods whose figure says nothing of normal demand, if there are any.
        knows_stock: whether a column has said when stock ran out.
        ends: the day after the file's last, which may lie in an unfinished period after those of `demand`.
        unfinished: the sales of that period so far.
        labels: the item's description and supplier, if the file has them.
        season: the share of each place in the year or the week, as the file's items have it in common.
        trading: the calendar from the file's end on, if some days of the week do not count.
        unsold: for how many periods before those of `demand` the file shows that it sold nothing.
    """

    demand: Floats
    calendar: Calendar
    notes: tuple[str, ...] = ()
    forecasts: Floats | None = None
    planned: Floats | None = None
    skipped: int = 0
    spread: float | None = None
    warnings: tuple[str, ...] = ()
    unknown: Mask | None = None
    knows_stock: bool = False
    ends: datetime.date | int | None = None
    unfinished: float = 0.0
    labels: dict[str, str] = field(default_factory=dict)
    season: Floats | None = None
    trading: TradingDays | None = None
    unsold: int = 0

    @property
    def known(self) -> Mask:
        return np.ones(len(self.demand), bool) if self.unknown is None else ~self.unknown

    @property
    def timetable(self) -> tuple[Calendar | TradingDays, int]:
        """The calendar to plan by, and the first of its periods after those of `demand`."""
        return (self.trading, 0) if self.trading else (self.calendar, len(self.demand) + self.skipped)

    def without(self, periods: Mask, warning: str) -> "Series":
        """Returns the series with more periods unknown, and a warning that says why."""
        return replace(self, unknown=~self.known | periods, warnings=(*self.warnings, warning))

    def label(self, period: int) -> str:
        return "one period" if self.skipped else self.calendar.label(period)

    def before(self, period: int) -> "Series":
        """Returns what was known at the start of `period`."""
        forecasts = None if self.forecasts is None else self.forecasts[: period + 1]
        unknown = None if self.unknown is None else self.unknown[:period]
        return replace(
            self, demand=self.demand[:period], forecasts=forecasts, unknown=unknown, spread=None, season=None
        )


def history(
    timeline: Timeline,
    counts: Ints,
    values: Floats,
    planned: Floats | None,
    missing: str | None,
    notes: list[str],
    marked: Mask,
    leave_out: Callable[[Mask, str], None],
) -> Series:
    """Returns the series of one item's dated quantities, of which NaN are missing. It runs from its first to the file's
    last period.

    `leave_out` is told of the rows that the forecast will not rest on, and why.
    """
    index = timeline.index(counts)
    known = ~np.isnan(values)
    inside = (index >= 0) & (index < timeline.length)
    if not (known & inside).any():
        raise ValueError(
            "it has sales only in periods that were left out" if known.any() else "there are no quantities"
        )
    first = int(index[known & inside].min())
    last = int(index[known & inside].max())
    calendar = timeline.calendar._replace(first=timeline.calendar.first + first * timeline.calendar.step)
    unit = timeline.calendar.unit
    last = int(index[inside & marked].max(initial=last))
    values = np.where(marked & ~known, 0.0, values)
    known = known | marked
    used = (index >= first) & (index <= last)
    if blank := int((~known & ~used & (planned is None)).sum()):
        notes.append(f"left out {blank:,} rows with no quantity at the start or the end")
    if timeline.totalled and not known[used].all() and missing not in ("zero", "skip"):
        where = Calendar(timeline.written, int(counts[used & ~known][0])).label(0)
        raise ValueError(f"a row of {where} has no quantity; if it means none were sold, pass --missing zero")
    rows = np.bincount(index[used] - first)
    if rows.max() > 1 and not timeline.totalled:
        advice = "; --total-by week or month goes further" if unit == "day" else ""
        notes.append(f"added up rows of the same {unit}{advice}")
    sums = np.bincount(
        index[used] - first, (np.nan_to_num(values) if missing == "zero" or timeline.totalled else values)[used]
    )
    totals = np.where(rows > 0, sums, np.nan)
    demand = _filled(totals, calendar, missing, notes)
    closed_since = int(timeline.closed(np.arange(last + 1, timeline.length)).sum())
    after = timeline.length - 1 - last - closed_since
    if after:
        notes.append("periods after an item's last sale count as no demand")
    if planned is not None:
        given = ~np.isnan(planned) & (index >= first) & (index < timeline.length + MAX_HORIZON)
        places = index[given] - first
        size = timeline.length - first + 1
        planned = np.where(np.bincount(places, minlength=size) > 0, np.bincount(places, planned[given], size), np.nan)
        skipped = np.append(np.isnan(totals), timeline.closed(np.arange(last + 1, first + len(planned))))
        planned = planned[~skipped] if missing == "skip" else planned
    unknown = np.bincount(index[used] - first, marked[used]) > _MOSTLY * rows
    own = (index - first).clip(0, len(totals) - 1)
    leave_out(np.isnan(values), "no quantity")
    leave_out(~inside, "in a first or last period that the file covers only in part")
    leave_out(np.isnan(totals)[own], "in a period in which another row has no quantity")
    leave_out(unknown[own], "in periods marked as out of stock, closed or on promotion")
    unknown = np.pad(unknown[~np.isnan(totals)] if missing == "skip" else unknown, (0, after))
    return Series(
        np.append(demand, np.zeros(after)),
        calendar,
        tuple(notes),
        planned=planned,
        skipped=len(totals) - len(demand) + closed_since,
        unknown=unknown if unknown.any() else None,
        ends=timeline.ends,
        unfinished=float(np.nansum(values[index == timeline.length])),
        trading=timeline.trading,
        unsold=first if missing == "zero" else 0,
    )


def _filled(values: Floats, calendar: Calendar, missing: str | None, notes: list[str]) -> Floats:
    holes = np.isnan(values)
    if not holes.any():
        return values
    what = f"{holes.sum():,} of {len(values):,} periods"
    if missing is None:
        raise ValueError(
            f"{what} are missing, first {calendar.label(int(np.argmax(holes)))}. Pass --missing zero if nothing "
            "was sold then, --missing interpolate if the figure is unknown, or --missing skip if they do not count"
            + ("; or total the days with --total-by week or month" if calendar.unit == "day" else "")
        )
    notes.append(f"{what} were missing; applied --missing {missing}")
    if missing == "skip":
        return values[~holes]
    periods = np.arange(len(values))
    return np.nan_to_num(values) if missing == "zero" else np.interp(periods, periods[~holes], values[~holes])


def forecast_log(
    unit: str, counts: Ints, quantity: Floats, actual: Floats | None, layout: Layout, notes: list[str]
) -> Series:
    """Returns the series of a forecast log. `counts` has two rows: when each forecast was made, and for when."""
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
    periods = int(made_for[sold].max()) - calendar.first + 1
    reach = min(int(lag.max()) + 1 - shift, MAX_FORECAST_HORIZON)
    if reach < 1:
        raise ValueError("the log has no forecasts for later periods")
    if periods * reach > 10 * MAX_PERIODS:
        raise ValueError(f"the log spans {periods:,} periods, which is too many for forecasts {reach} ahead")
    demand = np.full(periods, np.nan)
    forecasts = np.full((periods + 1, reach), np.nan)
    _place(demand, (made_for[sold] - calendar.first,), actual[sold], "actual demands for", calendar)
    row = made_in + shift - calendar.first
    used = (lag >= shift) & (lag - shift < reach) & (row >= 0) & (row <= periods) & ~np.isnan(quantity)
    made = calendar._replace(first=calendar.first - shift)
    _place(forecasts, (row[used], lag[used] - shift), quantity[used], "forecasts for one period made in", made)
    demand = _filled(demand, calendar, layout.missing, notes)
    return Series(demand, calendar, tuple(notes), forecasts)


def _place(table: Floats, index: tuple[Ints, ...], values: Floats, what: str, calendar: Calendar) -> None:
    table[index] = values
    clash = table[index] != values
    if clash.any():
        raise ValueError(
            f"the log has two different {what} {calendar.label(int(index[0][clash][0]))}; keep one, or, if they "
            "are of different items, give --item-column"
        )
