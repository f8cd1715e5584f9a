"""Lengths of time, such as a lead time of "14 days"."""

import re
from typing import NamedTuple

from . import words
from .dates import Calendar
from .numbers import read_number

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
    """So many `unit`s. A working day is a fifth of a week."""

    amount: float
    unit: str = "period"

    def periods(self, calendar: Calendar) -> float:
        if self.unit == "period":
            return self.amount
        if calendar.unit == "period":
            raise ValueError(f"the lead time is in {self.unit}s, but the sales have no dates; give it in periods")
        return self.days / (_DAYS_IN[calendar.unit] * calendar.step)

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
