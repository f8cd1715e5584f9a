"""Dates, weeks, months and period numbers, as a count of periods."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...checks import Ints
from . import words
from .cells import is_number
from .ledger import Question

When = datetime.date | int  # a day, or a period's number
Stamp = tuple[str, int]  # a unit, and a count of it since its epoch
ANY = "any"
WEEK_STARTS = "sunday", "monday"  # the names of a spreadsheet's two ways to number weeks
_FALLBACKS = {  # each gives way to those conventions
    "number": {"months", "weeks", "serial", "sunday", ANY},
    "monday": {"months", "weeks", "sunday", ANY},
    "sunday": {"months", "weeks", ANY},
    "weeks": {"months"},
}
_TIME = re.compile(r"[t\s,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$")
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "del", "fy", "y", "г", *words.WEEKDAYS.split(), "年", "月", "日"}
_MARKS = {
    **dict.fromkeys(["w", "s", "cw", *words.WEEK.split()], "week"),
    **dict.fromkeys(["q", "t", "k", *words.QUARTER.split()], "quarter"),
    **dict.fromkeys(["m", "p", *words.MONTH.split()], "month"),
}
_COUNTERS = {*_MARKS, *words.DATE.split(), "d"}
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


def without_time(text: str) -> str:
    return _TIME.sub("", text.lower()) if ":" in text else text


def _year(text: str) -> int:
    if len(text) not in (1, 2, 4):
        raise ValueError(text)
    if len(text) == 4 and not 1800 <= int(text) < 2200:
        raise ValueError(text)
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 45 else 1900)


def _stamp(unit: str, year: str, part: str | int, day: str = "1") -> Stamp | None:
    try:
        if unit == "week":
            return unit, (datetime.date.fromisocalendar(_year(year), int(part), 1).toordinal() - 1) // 7
        date = datetime.date(_year(year), 3 * int(part) - 2 if unit == "quarter" else int(part), int(day))
    except (ValueError, OverflowError):
        return None
    return unit, date.toordinal() if unit == "day" else (12 * date.year + date.month - 1) // _MONTHS_IN[unit]


def _spreadsheet_weeks(year: str, week: str) -> dict[str, Stamp | None]:
    """Reads a week as WEEKNUM counts it: the week that holds 1 January is the year's first, and last year's last."""
    try:
        ends = [datetime.date(_year(year), *day).toordinal() for day in ((1, 1), (12, 31))]
    except ValueError:
        return {}
    found: dict[str, Stamp | None] = {}
    for weekday, name in enumerate(WEEK_STARTS):
        first, last = ((day - weekday) // 7 for day in ends)
        found[name] = ("week", first + int(week) - 1) if 1 <= int(week) <= last - first + 1 else None
    return found


@lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, Stamp]:
    """Returns what `text` can mean, by the name of the convention. If all conventions agree, the name is `ANY`."""
    tokens = re.findall(r"\d+|[^\W\d_]+", words.fold(without_time(text))) if len(text) < 60 else []
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal() and token not in _FILLERS]
    found: dict[str, Stamp | None] = {}
    if len(names) == 1 and names[0] in words.MONTH_NUMBERS:
        found = _with_month_name(words.MONTH_NUMBERS[names[0]], digits)
    elif len(names) == 1 and names[0] in _MARKS and len(digits) in (2, 3):
        mark = tokens.index(names[0])
        year_first = len(digits[0]) == 4 or (len(digits[1]) != 4 and 0 < mark < len(tokens) - 1 and len(digits[0]) == 2)
        year, part = digits[:2] if year_first else digits[1::-1]
        found = {ANY: _stamp(_MARKS[names[0]], year, part)}
        if _MARKS[names[0]] == "week":
            found |= _spreadsheet_weeks(year, part)
    elif len(names) == 1 and names[0] in _COUNTERS and len(digits) == 1 and len(digits[0]) < 10:
        found = {"number": ("period", int(digits[0]))}
    elif not names and digits:
        found = _from_digits(digits, text.strip())
    return {name: stamp for name, stamp in found.items() if stamp}


def spells_date(text: str) -> bool:
    """Returns whether it is plainly a date, and could not as well be a quantity or an item's code."""
    return bool(readings(text).keys() - {"number", "serial"}) and not re.fullmatch(
        r"\d+|[a-z]{1,2}\d+_\d+", text.lower()
    )


def is_calendar(texts: Sequence[str]) -> bool:
    """Returns whether a row of headers names periods. Bare numbers must run on without a gap."""
    if len(texts) < 3 or len(set(texts)) < len(texts) / 2:
        return False
    if all(spells_date(text) and not is_number(text) for text in texts):
        return True
    try:
        steps = np.diff(natural(*read_dates(texts, None, []))[1])
    except ValueError:
        return False
    return len(texts) > 5 and abs(int(steps[0])) == 1 and bool((steps == steps[0]).all())


def _with_month_name(month: int, digits: list[str]) -> dict[str, Stamp | None]:
    if not digits:
        return {"month alone": ("month", month - 1)}
    if len(digits) == 1 and len(digits[0]) == 4:
        return {ANY: _stamp("month", digits[0], month)}
    if len(digits) == 1:
        return {"ymd": _stamp("month", digits[0], month), "dmy": _stamp("day", "2001", month, digits[0])}
    day, year = digits[1::-1] if len(digits[0]) == 4 else digits[:2]
    return {ANY: _stamp("day", year, month, day)} if len(digits) == 2 else {}


def _from_digits(digits: list[str], text: str) -> dict[str, Stamp | None]:
    if re.fullmatch(r"-?\d{1,9}([.,]0+)?", text):
        number = digits[0]
        found: dict[str, Stamp | None] = {"number": ("period", -int(number) if text[0] == "-" else int(number))}
        if len(number) in (6, 8) and number[:2] in ("18", "19", "20", "21"):
            found |= _from_digits([part for part in (number[:4], number[4:6], number[6:]) if part], "")
        elif 15_000 < int(number) < 70_000:  # how a spreadsheet stores the days from 1941 to 2091
            found["serial"] = "day", _EXCEL_EPOCH + int(number)
        return found
    if len(digits) == 2:
        a, b = digits
        if len(a) == 4 or len(b) == 4:
            year, part = (a, b) if len(a) == 4 else (b, a)
            return {"months": _stamp("month", year, part), "weeks": _stamp("week", year, part)} | _spreadsheet_weeks(
                year, part
            )
        return {"ymd": _stamp("month", a, b), "mdy": _stamp("month", b, a)}
    if len(digits) != 3:
        return {}
    a, b, c = digits
    if len(a) == 4:
        return {ANY: _stamp("day", a, b, c)}
    return {"dmy": _stamp("day", c, b, a), "mdy": _stamp("day", c, a, b), "ymd": _stamp("day", a, b, c)}


class Calendar(NamedTuple):
    """A sequence of periods. Period `i` is the `unit` numbered `first + i·step`."""

    unit: str
    first: int
    step: int = 1

    def date(self, index: int) -> datetime.date | int:
        """Returns the period's first day, or its number if the file has no dates."""
        count = self.first + index * self.step
        if self.unit in ("day", "week"):
            return datetime.date.fromordinal(count if self.unit == "day" else 7 * count + 1)
        year, month = divmod(count * _MONTHS_IN.get(self.unit, 1), 12)
        return count if self.unit == "period" or year < 1800 else datetime.date(year, month + 1, 1)

    def place(self, when: datetime.date | int) -> float:
        """Returns how many periods have passed at the start of that day; the inverse of `date`."""
        if isinstance(when, int) != isinstance(self.date(0), int):
            counted = "have no dates, so give a period's number" if isinstance(self.date(0), int) else "have dates"
            raise ValueError(f"the sales {counted}; got {when}")
        if isinstance(when, int):
            return (when - self.first) / self.step
        index = (int(convert("day", np.array(when.toordinal()), self.unit)) - self.first) // self.step
        start: Any = self.date(index)
        return float(index + (when - start) / (self.date(index + 1) - start))

    def label(self, index: int) -> str:
        count = self.first + index * self.step
        if self.unit in ("day", "week"):
            return str(self.date(index)) if self.unit == "day" else f"the week of {self.date(index)}"
        year, month = divmod(count * _MONTHS_IN.get(self.unit, 1), 12)
        forms = {"month": f"{year}-{month + 1:02}", "quarter": f"{year}-Q{month // 3 + 1}", "year": str(year)}
        return forms.get(self.unit, f"period {count}")


def convert(unit: str, counts: Ints, target: str) -> Ints:
    """Returns the `target` periods that hold the given ones."""
    if unit == target:
        return counts
    if unit == "day":
        if target == "week":
            return (counts - 1) // 7
        days = (counts - datetime.date(1970, 1, 1).toordinal()).astype("datetime64[D]")
        return (days.astype("datetime64[M]").astype(np.int64) + 12 * 1970) // _MONTHS_IN[target]
    if unit in _MONTHS_IN and _MONTHS_IN.get(target, 0) > _MONTHS_IN[unit]:
        return counts * _MONTHS_IN[unit] // _MONTHS_IN[target]
    raise ValueError(f"the file counts in {unit}s, which do not add up to {target}s; leave out --total-by")


def natural(unit: str, counts: Ints) -> tuple[str, Ints]:
    """Returns the unit that the dates step by: the first of each month is monthly."""
    distinct = np.unique(counts)
    steps = np.diff(distinct)
    if not len(steps):
        return unit, counts
    if unit == "day" and not (steps % 7).any() and steps.min() < 28:
        return "week", convert(unit, counts, "week")
    if unit == "day" and steps.min() >= 25 and np.diff(convert(unit, distinct, "month")).all():
        return natural("month", convert(unit, counts, "month"))
    for target in ("year", "quarter") if unit == "month" else ():
        if not (steps % _MONTHS_IN[target]).any() and np.median(steps) == _MONTHS_IN[target]:
            return target, convert(unit, counts, target)
    return unit, counts


def read_dates(
    texts: Sequence[str], order: str | None, notes: list[str], epoch: int = 0, week_start: str | None = None
) -> tuple[str, Ints]:
    """Returns the unit and count of each of `texts`, by the one convention that makes sense of them all.

    `epoch` is added to a spreadsheet's day numbers. `week_start` says that weeks are numbered as it does.
    """
    meanings = [readings(text) for text in texts]
    options: dict[str, tuple[str, Ints]] = {}
    for name in dict.fromkeys(name for meaning in meanings for name in meaning):
        stamps = [meaning.get(name) or meaning.get(ANY) for meaning in meanings]
        if all(stamps):
            units, counts = zip(*stamps)  # type: ignore[arg-type]
            if set(units) == {"day", "month"}:
                counts = tuple(c if u == "month" else convert(u, np.array(c), "month") for u, c in zip(units, counts))
                units = ("month",)
            if len(set(units)) == 1:
                options[name] = units[0], np.array(counts, np.int64) + (epoch if name == "serial" else 0)
    if order and (options.keys() & {"dmy", "mdy", "ymd"}):
        if order not in options:
            raise ValueError(f"dates such as {texts[0]!r} cannot all be read with --date-order {order}")
        options = {order: options[order]}
    if not options:
        odd = next((t for t, m in zip(texts, meanings) if not m.keys() & meanings[0].keys()), texts[-1])
        raise ValueError(f"the dates {texts[0]!r} and {odd!r} follow no one convention; write them as 2024-01-31")
    if week_start and week_start in options:
        return options[week_start]
    from_monday = options.get("monday")
    for fallback, better in _FALLBACKS.items():
        if options.keys() & better:
            options.pop(fallback, None)
    if "sunday" in options:
        counted = "the weeks are not ISO's, so they count as a spreadsheet's do, with New Year's week in two parts"
        if from_monday and not np.array_equal(from_monday[1], options["sunday"][1]):
            counted = Question(f"{counted}. Add --week-start sunday or --week-start monday")
        notes.append(counted)
    distinct = {(unit, counts.tobytes()): name for name, (unit, counts) in options.items()}
    if len(distinct) == 1:
        return next(iter(options.values()))
    filled = {name: _filled(*options[name]) for name in distinct.values()}
    best, second = sorted(filled, key=lambda name: -filled[name])[:2]
    if filled[best] < 0.8 or filled[second] > 0.5:
        problem = f"dates such as {texts[:2][-1]!r} can be read in more than one order of day, month and year"
        notes.append(Question(f"{problem}; choose with {' or '.join(f'--date-order {name}' for name in filled)}"))
    notes.append(f"read the dates as {best}, the only order that spaces them evenly; --date-order changes that")
    return options[best]


def _filled(unit: str, counts: Ints) -> float:
    """Returns the share of periods between the first and the last that appear."""
    distinct = np.unique(natural(unit, counts)[1])
    return len(distinct) / float(np.ptp(distinct) + 1)


def read_days(texts: list[str], order: str | None, notes: list[str], epoch: int = 0) -> dict[str, When]:
    """Returns the first day, or the period's number, of each of `texts` that can be read."""
    readable = [text for text in dict.fromkeys(texts) if readings(text)]
    if not readable:
        return {}
    unit, counts = read_dates(readable, order, notes, epoch)
    return {text: Calendar(unit, count).date(0) for text, count in zip(readable, counts.tolist())}
