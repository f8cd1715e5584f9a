"""One cell: its text, and the number that it holds, with either decimal mark and any usual thousands separator."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .ledger import Question

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", ".", "#nv", "<na>", "nat"}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:(?:[{other}' ]\d\d)*[{other}' ]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans({"’": "'", "−": "-", **dict.fromkeys("$€£¥")})


def cell_text(value: Any) -> str:
    """Returns a typed cell as a text that has only one reading."""
    if isinstance(value, str):
        return value
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, pd.Period):
        return cell_text(value.start_time)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, numbers.Integral):
        if isinstance(value, Decimal) and value == value.to_integral_value():  # a float would round a long code
            return f"{value.to_integral_value():f}"
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def clean(cell: str) -> str:
    """Returns the text without stray spaces and marks. Only look-alikes are merged: "10²" does not become "102"."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH)
    cell = " ".join(cell.split()).strip("\u200b\ufeff")
    if cell.startswith(("'", '="')):  # how spreadsheets force a value to be text
        return cell.removeprefix("=").strip("'\"")
    return cell


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_blank(text: str) -> bool:
    """Returns whether nothing was entered. A look-up that failed, "#N/A", is missing but is not blank."""
    return is_missing(text) and not text.startswith("#")


def read_number(text: str, mark: str) -> float | None:
    """Returns the number that `text` is with `mark` as its decimal mark, or None."""
    if len(text) > 40:
        return None
    text = text.translate(_PLAIN).strip().lower()
    if text[:1] + text[-1:] == "()" or (text.endswith("-") and len(text) > 1):  # accountants' negatives
        text = "-" + text.strip("()").removesuffix("-")
    if not _FORMS[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^\d{mark}e+-]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return read_number(text, ".") is not None or read_number(text, ",") is not None


def choose_mark(texts: Iterable[str], delimiter: str, notes: list[str]) -> str:
    """Returns the decimal mark of a column: the one under which more of its cells are numbers."""
    votes = {".": 0, ",": 0}
    ambiguous = list[tuple[str, float]]()
    plain = list[tuple[str, float]]()
    for text in texts:
        point = read_number(text, ".")
        comma = read_number(text, ",")
        if point is not None and comma is not None:
            (plain if point == comma else ambiguous).append((text, min(abs(point), abs(comma))))
        elif point is not None or comma is not None:
            votes["." if comma is None else ","] += 1
        if max(votes.values()) >= 1000:
            break
    if any(votes.values()) or not ambiguous:
        return max(votes, key=votes.__getitem__)
    example = ambiguous[0][0]
    sign = "." if "." in example else ","
    if plain and 50 * max(size for _, size in ambiguous) < max(size for _, size in plain) < 1000:
        mark = "," if sign == "." else "."  # 950 beside 1.020
    elif delimiter == "," or (not delimiter and sign == "."):
        mark = "."
    else:
        mark = "."
        problem = f"in numbers such as {example!r}, {sign!r} may mark decimals or thousands"
        notes.append(Question(f"{problem}; give the decimal mark with --decimal . or --decimal ,"))
    notes.append(f"read {example!r} as {read_number(example, mark):g}; --decimal changes that")
    return mark
