"""The calendar that a file's items share, the days on which it trades, and lengths of time such as "14 days"."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ...checks import Flags, Ints
from . import words
from .cells import read_number
from .dates import Calendar, When, convert, natural
from .layout import Layout

WEEKDAYS = (True,) * 5 + (False,) * 2
_NAMES = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"
_RECENT = 182  # days, which show on which days of the week the business now trades
MAX_PERIODS = 5_000_000
_COARSENESS = {unit: rank for rank, unit in enumerate(("period", "day", "week", "month", "quarter", "year"))}
_LONGEST = 400_000  # days
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_UNITS = {
    "working day": "working business workdays workday weekdays arbeitstage arbeitstagen werktage werktagen ouvres "
    "ouvrables habiles laborables lavorativi uteis werkdagen 工作日",
    "day": f"{words.DAY} d days tage tagen jours j dias giorni gg dagen dagar dni дней дня дн 天",
    "week": f"{words.WEEK} w weeks wks wochen semaines semanas settimane weken veckor tygodnie недели недель",
    "month": f"{words.MONTH} months mo mos monate monaten meses mesi maanden месяца месяцев",
    "period": "period periods perioden periodes periodos",
}


class TradingDays(NamedTuple):
    """A calendar in which only some days of the week count. `week` says which, from Monday. Period 0 is the first from
    `start` on."""

    start: datetime.date
    week: tuple[bool, ...]
    unit: str = "day"
    step: int = 1

    @classmethod
    def after(cls, days: Ints) -> "TradingDays | None":
        """Returns the trading days that a file's distinct days show, which are sorted ordinals. Returns None if all
        seven count."""
        seen = np.bincount((days[days > days[-1] - _RECENT] - 1) % 7, minlength=7)
        week = seen > seen.max() / 3
        if week.all() or seen.max() < 2:
            return None
        return cls(datetime.date.fromordinal(int(days[-1]) + 1), tuple(week.tolist()))

    @property
    def working_week(self) -> tuple[bool, ...]:
        """A supplier's working days. A shop that trades on six days does not show which five those are."""
        return self.week if sum(self.week) == 5 and self.week != (False, *WEEKDAYS[:-1]) else WEEKDAYS

    def date(self, index: int) -> datetime.date:
        return cast("datetime.date", np.busday_offset(self.start, index, "forward", self.week).item())

    def place(self, when: When) -> float:
        """Returns how many periods have passed at the start of that day."""
        if isinstance(when, int):
            raise ValueError(f"the sales have dates; got {when}")
        if when < self.start:
            return -float(np.busday_count(when, self.start, self.week))
        return float(np.busday_count(self.start, when, self.week))

    def closed(self, days: Ints) -> Flags:
        """Returns which of the days, given as ordinals, do not count."""
        return ~np.array(self.week)[(days - 1) % 7]

    def __str__(self) -> str:
        return ", ".join(name for name, trades in zip(_NAMES, self.week) if trades)


@dataclass(frozen=True)
class Timeline:
    """A file's `length` periods of `calendar`, for dates that were written in the unit `written`.

    If `totalled`, each period is the sum of several of the file's. `ends` is the day after the file's last.
    `trading` is the calendar from then on, if some days of the week do not count.
    """

    calendar: Calendar
    length: int
    written: str
    totalled: bool
    ends: datetime.date | int
    trading: TradingDays | None = None

    @classmethod
    def of(cls, written: str, counts: Ints, filled: Ints, layout: Layout, notes: list[str]) -> "Timeline":
        """Returns the periods from the first date with a quantity to the last. `counts` are all dates, and `filled`
        those with one."""
        dates = np.unique(filled)
        target = layout.total_by
        if not len(dates):
            raise ValueError("there are no quantities")
        unit = natural(written, counts)[0]
        if target and layout.missing == "zero" and _COARSENESS[written] <= _COARSENESS[target] < _COARSENESS[unit]:
            unit = written  # a few sales, which only happen to be far apart
        dates = np.unique(convert(written, dates, unit))
        totalled = target not in (None, unit)
        first = int(dates[0])
        last = int(dates[-1])
        ends = Calendar(unit, last + 1).date(0)
        if totalled:
            first, last = _whole_periods(unit, dates, str(target), notes)
            unit = str(target)
        spaced = unit in ("week", "period") and not layout.missing and not totalled
        step = int(np.gcd.reduce(convert(written, counts, unit) - first)) if spaced else 1
        calendar = Calendar(unit, first, step or 1)
        if calendar.step > 1:
            notes.append(f"the rows are {calendar.step} {unit}s apart, and each counts as one period")
        length = (last - first) // calendar.step + 1
        if length > MAX_PERIODS:
            raise ValueError(
                f"{calendar.label(0)} to {calendar.label(length - 1)} is above the limit of {MAX_PERIODS:,} periods"
            )
        trading = TradingDays.after(dates) if unit == "day" and layout.missing == "skip" else None
        if trading:
            notes.append(f"only {trading} count as periods, also for today's date and for lead times")
        return cls(calendar, length, written, totalled, ends if totalled else calendar.date(length), trading)

    def closed(self, periods: Ints) -> Flags:
        """Returns which of the periods fall on a day of the week that does not count."""
        return self.trading.closed(self.calendar.first + periods) if self.trading else np.zeros(len(periods), bool)

    def index(self, counts: Ints) -> Ints:
        """Returns the periods of dates as they were written."""
        return (convert(self.written, counts, self.calendar.unit) - self.calendar.first) // self.calendar.step


def _whole_periods(unit: str, dates: Ints, target: str, notes: list[str]) -> tuple[int, int]:
    """Drops a first or last period that the file covers only in part: it would look like a slump.

    It is in part if another date would have fitted in, after a gap as long as nine in ten are at most.
    """
    gap = int(np.quantile(np.diff(dates), 0.9, method="higher")) if len(dates) > 1 else 1
    before, first, last, after = convert(
        unit, np.array([dates[0] - gap, dates[0], dates[-1], dates[-1] + gap]), target
    ).tolist()
    for edge in sorted({edge for edge, beyond in ((first, before), (last, after)) if edge == beyond}):
        notes.append(
            f"{Calendar(target, edge).label(0)} is covered only in part, and is not taken for a whole {target}"
        )
    first = first + (first == before)
    last = last - (last == after)
    if first > last:
        raise ValueError(f"the file covers no whole {target}")
    return first, last


class Span(NamedTuple):
    """A length of time. Where periods are longer than a day, a working day is a fifth of a week."""

    amount: float
    unit: str = "period"

    def periods(self, calendar: Calendar | TradingDays, today: When) -> float:
        if self.unit == "period":
            return self.amount
        if calendar.unit == "period":
            raise ValueError(f"the lead time is in {self.unit}s, but the sales have no dates; give it in periods")
        counts_dates = isinstance(calendar, TradingDays) or (calendar.unit == "day" and self.unit == "working day")
        if counts_dates and isinstance(today, datetime.date):
            return calendar.place(self.end(calendar, today)) - calendar.place(today)
        return self.days / (_DAYS_IN[calendar.unit] * calendar.step)

    def end(self, calendar: Calendar | TradingDays, today: When) -> When:
        """Returns the day on which it is over, if it starts today."""
        if self.unit != "period" and self.days > _LONGEST:
            raise ValueError(f"a lead time of {self.amount:,g} {self.unit}s is above the limit of {_LONGEST:,} days")
        if isinstance(today, datetime.date) and self.unit == "working day":
            week = calendar.working_week if isinstance(calendar, TradingDays) else WEEKDAYS
            return TradingDays(today, week).date(math.ceil(self.amount - 1e-9))
        if isinstance(today, datetime.date) and self.unit != "period":
            return today + datetime.timedelta(math.ceil(self.days - 1e-9))
        whole, part = divmod(calendar.place(today) + self.amount, 1)
        start: Any = calendar.date(int(whole))
        length = calendar.date(int(whole) + 1) - start
        rest = (
            datetime.timedelta(round(part * length.days))
            if isinstance(today, datetime.date)
            else math.ceil(part * length)
        )
        return start + rest  # type: ignore[no-any-return]

    @property
    def days(self) -> float:
        return self.amount * (7 / 5 if self.unit == "working day" else _DAYS_IN[self.unit])


def unit_in(text: str) -> str | None:
    return next((unit for unit, vocabulary in _UNITS.items() if words.has(text, vocabulary)), None)


def without_unit(header: str) -> str:
    known = {*" ".join(_UNITS.values()).split(), "in", "en", "calendar"}
    return " ".join(word for word in words.split(header) if word not in known)


def read_span(text: str, mark: str = ".", unit: str = "period") -> Span | None:
    """Returns the length of time that the text gives, or None. `unit` holds unless the text names its own."""
    number, rest = re.fullmatch(r"(?s)([-+\d.,\s]*)(.*)", text).groups()  # type: ignore[union-attr]
    amount = read_number(number, mark)
    if amount is None or (rest and (without_unit(rest) or not unit_in(rest) or re.search(r"\d", rest))):
        return None
    return Span(amount, unit_in(rest) or unit)
