"""The one calendar, and the one unit of time, that all items of a file share."""

import datetime
from dataclasses import dataclass

import numpy as np

from ...checks import Flags
from .dates import Calendar, Ints, convert, natural
from .layout import Layout
from .trading_days import TradingDays

MAX_PERIODS = 5_000_000
_COARSENESS = {unit: rank for rank, unit in enumerate(("period", "day", "week", "month", "quarter", "year"))}


@dataclass(frozen=True)
class Timeline:
    """`length` periods of `calendar`, for dates that were written in the unit `written`.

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
        """From the first date with a quantity to the last. `counts` are all dates, and `filled` those with one."""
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
        """Which of them fall on a day of the week that does not count."""
        return self.trading.closed(self.calendar.first + periods) if self.trading else np.zeros(len(periods), bool)

    def index(self, counts: Ints) -> Ints:
        """The periods of dates as they were written."""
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
