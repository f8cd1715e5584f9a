"""An item's position today: its history up to now, its stock, its deliveries and its lead time, all in periods."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import checks
from corrlot_env.data.fitting.counts import UNUSUAL, silence
from corrlot_env.data.reading.calendars import Span, TradingDays
from corrlot_env.data.reading.dates import Calendar, When, read_days
from corrlot_env.data.reading.open_orders import Delivery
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
    """Returns the history as far as the start of the period that is nearest to today, and that day.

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
    """For an item with no stock, sets aside its last periods if it has sold nothing in them, against its habit."""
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


class Supply(NamedTuple):
    """An item's stock and deliveries.

    Attributes:
        due: the quantity that arrives, by the number of periods from today.
        lead: the lead time, to the nearest period.
        slack: by how many periods `lead` is longer than the true lead time.
    """

    on_hand: float
    due: dict[int, float]
    lead: int
    slack: float
    arrives: When
    warnings: tuple[str, ...]

    @property
    def on_order(self) -> float:
        return sum(self.due.values())

    @property
    def later(self) -> list[int]:
        """The periods of the deliveries that come after an order placed today."""
        return sorted(period for period in self.due if period > self.lead)

    def not_before_the_order(self, until: float) -> float:
        """Returns the quantity that comes with a new order or after it, and before the period `until`."""
        return sum(quantity for period, quantity in self.due.items() if self.lead <= period < until)

    def keywords(self, until: float = math.inf) -> dict[str, Any]:
        """Returns the keywords of a problem with the deliveries before `until`. Any that is due later comes just before
        a new order."""
        stock = [self.on_hand, *[0.0] * self.lead]
        for period, quantity in self.due.items():
            stock[min(period + 1, self.lead)] += quantity if period < until else 0.0
        return {"lead_time": self.lead, "initial_inventory": stock[0], "initial_pipeline": stock[1:] or None}


def supply_of(
    keywords: dict[str, Any], deliveries: Sequence[Delivery] | None, calendar: Calendar | TradingDays, today: When
) -> Supply:
    """Returns the item's supply, and removes all that it reads from `keywords`."""
    given = keywords.pop("lead_time", 0)
    span = given if isinstance(given, Span) else Span(checks.number("lead_time", given))
    exact = checks.number("lead_time", span.periods(calendar, today))
    lead = checks.whole("lead_time, in periods,", math.floor(exact + 0.5), 0, checks.MAX_HORIZON)
    opening = keywords.pop("initial_inventory", 0.0)
    on_hand = checks.number("on_hand", keywords.pop("on_hand", opening), signed=True)
    pipeline = list(keywords.pop("initial_pipeline", ()))
    stated = keywords.pop("on_order", None)
    on_order = checks.number("on_order", sum(pipeline) if stated is None else stated)
    just_before = max(lead - 1, 0)
    due = dict(enumerate(pipeline)) if stated is None and len(pipeline) == lead else {just_before: on_order}
    listed = sum(delivery.quantity for delivery in deliveries or ())
    if deliveries is not None and stated is not None and not math.isclose(on_order, listed):
        raise ValueError(
            f"the item file has {on_order:,g} on order, and the open orders {listed:,g}; correct one, or leave out "
            "the item file's column with --ignore items:COLUMN"
        )
    warnings = []
    due = {} if deliveries else due
    for quantity, when in deliveries or ():
        ahead = just_before if when is None else calendar.place(when) - calendar.place(today)
        period = max(math.floor(ahead + 0.5), 0)
        due[period] = due.get(period, 0.0) + quantity
        if when is None:
            warnings.append(f"a delivery of {quantity:,g} has no date, and is taken to come just before a new order")
        elif -ahead > max(lead, 7 if calendar.unit == "day" else 1):
            raise ValueError(f"a delivery of {quantity:,g} was due on {when}; give its new date, or remove its line")
        elif ahead < 0:
            warnings.append(f"a delivery of {quantity:,g} was due on {when}, and is taken to come today")
    due = {period: quantity for period, quantity in due.items() if quantity}
    return Supply(on_hand, due, lead, lead - exact, span.end(calendar, today), tuple(warnings))
