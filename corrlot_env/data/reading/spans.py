"""Lengths of time, such as a lead time of "14 days"."""

import datetime
import math
import re
from typing import Any, NamedTuple

from . import words
from .dates import Calendar, When
from .numbers import read_number
from .trading_days import WEEKDAYS, TradingDays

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


class Span(NamedTuple):
    """So many `unit`s. Where periods are longer than a day, a working day is a fifth of a week."""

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
        """The day on which it is over, if it starts today."""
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
    """`unit` holds unless the text names its own."""
    number, rest = re.fullmatch(r"(?s)([-+\d.,\s]*)(.*)", text).groups()  # type: ignore[union-attr]
    amount = read_number(number, mark)
    if amount is None or (rest and (without_unit(rest) or not unit_in(rest) or re.search(r"\d", rest))):
        return None
    return Span(amount, unit_in(rest) or unit)
