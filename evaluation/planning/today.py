"""Brings an item's history up to today, which may lie inside its last period or well after it."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from corrlot_env.data.fitting.counts import UNUSUAL, silence
from corrlot_env.data.reading.dates import When, read_days
from corrlot_env.data.reading.series import Series

_LONGEST_GAP = 1000  # periods
_FRESH = 2  # periods
_STALE = 3  # periods, or a week
_LONGEST_STOCK_OUT = {"day": 182, "week": 26}  # periods; in any other unit, 6


def read_today(value: When | str, date_order: str | None) -> When:
    notes: list[str] = []
    days = read_days([str(value)], date_order, notes)
    if notes or not days:
        raise ValueError(f"today must be a date such as 2025-06-30, or a period's number; got {value!r}")
    return days[str(value)]


def ask_for_today(items: Iterable[Series | ValueError]) -> None:
    """Raises if the sales ended so long ago that a stock is unlikely to be of the day after them."""
    series = next((one for one in items if isinstance(one, Series)), None)
    if series is None:
        return
    calendar, finished = series.timetable
    ends = series.ends or calendar.date(finished)
    now = datetime.date.today()
    if isinstance(ends, datetime.date) and calendar.place(now) - calendar.place(ends) > _FRESH:
        raise ValueError(
            f"the sales end before {ends}, so the date of the stock is not known. If it is today's, add --today {now} "
            f"or, if it is of that day, add --today {ends}"
        )


def up_to(series: Series, today: When | None) -> tuple[Series, When]:
    """The history as far as the start of the period that is nearest to today, and that day.

    An unfinished period counts, scaled up, if at least half of it is over. Periods since the file's end are unknown.
    """
    calendar, finished = series.timetable
    ends = calendar.date(finished) if series.ends is None else series.ends
    covered = max(calendar.place(ends) - finished, 0.0)
    if today is None:
        today = ends if covered else calendar.date(finished)
    now = calendar.place(today) - finished
    if series.forecasts is not None:
        if round(now):
            raise ValueError(f"a forecast log plans from {calendar.date(finished)}; leave out today, or update the log")
        return series, today
    last_day = ends - datetime.timedelta(1) if isinstance(ends, datetime.date) else ends  # its sales may be in the file
    if now < -1 or (covered and calendar.place(today) < calendar.place(last_day)):
        last = last_day if covered or series.trading else series.calendar.label(finished - 1)
        raise ValueError(f"today, {today}, is before the last sales, of {last}")
    if now > _LONGEST_GAP:
        raise ValueError(f"today, {today}, is more than the limit of {_LONGEST_GAP:,} periods after the last sales")
    demand = series.demand
    known = series.known
    sold = series.unfinished
    if now < 0:  # the file's last row is of a period that is still running
        sold = demand[-1]
        demand = demand[:-1]
        known = known[:-1]
        covered = now = 1 + now
    added = math.floor(now + 0.5)
    latest = np.zeros(added)
    if covered >= 0.5 and added:
        latest[0] = sold / covered if (demand % 1).any() else round(sold / covered)
    known = np.append(known, (np.arange(added) == 0) & (covered >= 0.5))
    series = replace(series, demand=np.append(demand, latest), unknown=None if known.all() else ~known)
    if now - covered > (7 if calendar.unit == "day" else _STALE):
        stale = f"the sales end on {last_day}, {now - covered:.0f} periods before today; export them up to date"
        series = replace(series, warnings=(*series.warnings, stale))
    if series.planned is not None:
        missing = max(len(series.demand) + 1 - len(series.planned), 0)
        series = replace(series, planned=np.append(series.planned, np.full(missing, np.nan)))
    return series, today


def without_present_stock_out(series: Series) -> Series:
    """For an item with no stock. If it has lately sold nothing, against its habit, it probably could not."""
    periods = np.flatnonzero(series.known)
    silent, probability = silence(series.demand[periods])
    longest = min(_LONGEST_STOCK_OUT.get(series.calendar.unit, 6), len(periods) / 2)
    if series.knows_stock or series.forecasts is not None or not 0 < silent <= longest or probability >= UNUSUAL:
        return series
    return series.without(
        np.arange(len(series.demand)) >= periods[-silent],
        f"it has no stock and has sold nothing for {silent} periods, which was taken as out of stock; if it is no "
        "longer sold, do not order it",
    )
