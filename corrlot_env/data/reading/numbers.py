"""Quantities, with either decimal mark and any usual thousands separator."""

import math
import re
from collections.abc import Iterable

from .remarks import Question

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", ".", "#nv", "<na>", "nat"}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:(?:[{other}' ]\d\d)*[{other}' ]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans({"’": "'", "−": "-", **dict.fromkeys("$€£¥")})


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_blank(text: str) -> bool:
    """A look-up that failed, "#N/A", is missing but no blank."""
    return is_missing(text) and not text.startswith("#")


def read_number(text: str, mark: str) -> float | None:
    """The number that `text` is with `mark` as its decimal mark, or None."""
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
    """The decimal mark of a column: the one under which more of its cells are numbers."""
    votes = {".": 0, ",": 0}
    doubtful = list[tuple[str, float]]()
    plain = list[tuple[str, float]]()
    for text in texts:
        point = read_number(text, ".")
        comma = read_number(text, ",")
        if point is not None and comma is not None:
            (plain if point == comma else doubtful).append((text, min(abs(point), abs(comma))))
        elif point is not None or comma is not None:
            votes["." if comma is None else ","] += 1
        if max(votes.values()) >= 1000:
            break
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    example = doubtful[0][0]
    sign = "." if "." in example else ","
    if plain and 50 * max(size for _, size in doubtful) < max(size for _, size in plain) < 1000:
        mark = "," if sign == "." else "."  # 950 beside 1.020
    elif delimiter == "," or (not delimiter and sign == "."):
        mark = "."
    else:
        mark = "."
        doubt = f"in numbers such as {example!r}, {sign!r} may mark decimals or thousands"
        notes.append(Question(f"{doubt}; give the decimal mark with --decimal . or --decimal ,"))
    notes.append(f"read {example!r} as {read_number(example, mark):g}; --decimal changes that")
    return mark
