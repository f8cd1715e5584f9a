"""Columns that mark the periods which say nothing of normal demand: on promotion, closed, or out of stock."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from . import words
from .answers import flag as flag_on
from .answers import question
from .cells import is_missing, is_number, read_number
from .sheet import Sheet

_MOST_MARKED = 0.6  # of the rows; what is commoner than that may be normal


class Flag(NamedTuple):
    """What a column marks. If it is `inverse`, a row is marked by a no."""

    role: str
    meaning: str
    inverse: bool


_FLAGS = {
    words.PROMOTED: Flag("promotion", "on promotion", False),
    words.SOLD_OUT: Flag("out_of_stock", "out of stock", False),
    words.CLOSED: Flag("closed", "closed", False),
    words.OPEN: Flag("open", "closed", True),
    words.AVAILABLE: Flag("in_stock", "out of stock", True),
}
FLAG_ROLES = {flag.role: flag for flag in _FLAGS.values()}
_NO_NAME = {*" ".join(_FLAGS).split(), *words.DEMAND.split(), "on", "is", "in", "flag", "out", "of", "hand"}


def flag_of(header: str, texts: Sequence[str]) -> Flag | None:
    """Returns what a column marks, judging by its header and some of its filled cells, or None."""
    if words.has(header, f"{words.MONEY} {words.DATE}") and not is_yes_or_no(texts):
        return None
    if words.has(header, words.ITEM) or (words.has(header, words.DEMAND) and not is_yes_or_no(texts)):
        return None
    for vocabulary, flag in _FLAGS.items():
        if words.letters(header).removeprefix("is") in vocabulary.split() or words.has(header, vocabulary):
            fits = vocabulary is words.PROMOTED or is_yes_or_no(texts)
            return flag if fits or (vocabulary is not words.OPEN and all(map(is_number, texts))) else None
    return None


def flag_in(sheet: Sheet, column: int, texts: Sequence[str]) -> Flag | None:
    """Returns what a column marks, as the user says, or else as its header does."""
    if sheet.answered(column):
        return FLAG_ROLES.get(sheet.roles.get(column, ""))
    return flag_of(sheet.headers[column], texts)


def owner_of(sheet: Sheet, column: int, items: Iterable[int]) -> int | None:
    """In a table with a column for each item, returns the item whose name the flag's header has, as "Bolt promo"
    does."""

    def name(header: str) -> list[str]:
        return [word for word in re.findall(r"[^\W_]+", words.fold(header)) if word not in _NO_NAME]

    own = name(sheet.headers[column])
    return next((item for item in items if own and item != column and name(sheet.headers[item]) == own), None)


def is_yes_or_no(texts: Sequence[str]) -> bool:
    return {words.fold(text) for text in set(texts)} <= {*words.YES.split(), *words.NO.split()}


def says_no(text: str) -> bool:
    numbers = (read_number(text.rstrip("% "), mark) for mark in ".,")
    return words.fold(text) in words.NO.split() or 0 in numbers


class Marks(NamedTuple):
    """The rows that are marked, whether a column says when stock ran out, and the columns that are flags."""

    rows: NDArray[np.bool_]
    knows_stock: bool
    columns: list[int]


def marked_rows(sheet: Sheet, free: dict[int, list[str]], quantity: int, sold: Floats, notes: list[str]) -> Marks:
    """Returns the rows that some flag marks. `free` has some filled cells of each column that has no other use."""
    rows = np.zeros(len(sold), bool)
    knows_stock = False
    flags = {column: flag for column, texts in free.items() if (flag := flag_in(sheet, column, texts))}
    items = [
        quantity,
        *(c for c, texts in free.items() if c not in flags and texts and all(map(is_number, texts[:20]))),
    ]
    for column, flag in flags.items():
        if owner_of(sheet, column, items) not in (None, quantity) and column not in sheet.roles:
            continue
        if column in sheet.roles:
            _check_legible(sheet, column, flag)
        marked = sheet.mapped(column, says_no, bool)
        if not flag.inverse:
            marked = ~marked & ~sheet.mapped(column, is_missing, bool)
        elif not is_yes_or_no(free[column]):  # a level of stock
            marked &= ~(sold > 0)
        if marked.mean() > _MOST_MARKED and column not in sheet.roles:
            choices = {"if so": flag_on("role", sheet, column, flag.role), "if not": flag_on("ignore", sheet, column)}
            notes.append(question(f"{sheet.name(column)} seems to mark most rows as {flag.meaning}", choices))
        knows_stock |= flag.meaning == "out of stock"
        rows |= marked
        if marked.any():
            notes.append(
                f"{sheet.name(column)} marks {marked.sum():,} rows as {flag.meaning}; the forecast leaves their "
                "periods out, and is for normal ones"
            )
    return Marks(rows, knows_stock, list(flags))


def _check_legible(sheet: Sheet, column: int, flag: Flag) -> None:
    """Raises if no cell says no, since yes and no in an unknown language would both read as yes."""
    texts = sheet.cells[column].unique().tolist()
    if len(texts) > 1 and not any(
        says_no(text) or (is_missing(text) and not flag.inverse) or is_number(text) for text in texts
    ):
        raise ValueError(
            f"no cell of {sheet.name(column)} says no; write 0 and 1 in a column with the role {flag.role}"
        )
