"""Columns that mark the periods which say nothing of normal demand: on promotion, closed, or out of stock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from . import words
from .numbers import is_missing, is_number, read_number
from .remarks import ReadingWarning
from .sheet import Sheet

_MOST_MARKED = 0.6  # of the rows; what is commoner than that is normal


class Flag(NamedTuple):
    """`inverse` says that it is a no that marks a row."""

    meaning: str
    inverse: bool


_FLAGS = {
    words.PROMOTED: Flag("on promotion", False),
    words.SOLD_OUT: Flag("out of stock", False),
    words.CLOSED: Flag("closed", False),
    words.OPEN: Flag("closed", True),
    words.AVAILABLE: Flag("out of stock", True),
}


def flag_of(header: str, texts: Sequence[str]) -> Flag | None:
    """For a column with some of these filled cells."""
    if words.has(header, f"{words.MONEY} {words.DATE}") and not _is_yes_or_no(texts):
        return None
    if words.has(header, words.ITEM) or (words.has(header, words.DEMAND) and not _is_yes_or_no(texts)):
        return None
    for vocabulary, flag in _FLAGS.items():
        if words.letters(header).removeprefix("is") in vocabulary.split() or words.has(header, vocabulary):
            fits = vocabulary is words.PROMOTED or _is_yes_or_no(texts)
            return flag if fits or (vocabulary is not words.OPEN and all(map(is_number, texts))) else None
    return None


def _is_yes_or_no(texts: Sequence[str]) -> bool:
    return {words.fold(text) for text in set(texts)} <= {*words.YES.split(), *words.NO.split()}


def says_no(text: str) -> bool:
    numbers = (read_number(text.rstrip("% "), mark) for mark in ".,")
    return words.fold(text) in words.NO.split() or 0 in numbers


class Marks(NamedTuple):
    """The rows that are marked, and whether a column says when stock ran out."""

    rows: NDArray[np.bool_]
    knows_stock: bool


def marked_rows(sheet: Sheet, free: dict[int, list[str]], sold: Floats, notes: list[str]) -> Marks:
    """`free` has some filled cells of each column that has no other use."""
    rows = np.zeros(len(sold), bool)
    knows_stock = False
    for column, texts in free.items():
        if not (flag := flag_of(sheet.headers[column], texts)):
            continue
        marked = sheet.mapped(column, says_no, bool)
        if not flag.inverse:
            marked = ~marked & ~sheet.mapped(column, is_missing, bool)
        elif not _is_yes_or_no(texts):  # a level of stock
            marked &= ~(sold > 0)
        if marked.mean() > _MOST_MARKED:
            notes.append(ReadingWarning(f"{sheet.name(column)} marks most rows as {flag.meaning}, so it was not used"))
            continue
        knows_stock |= flag.meaning == "out of stock"
        rows |= marked
        if marked.any():
            notes.append(
                f"{sheet.name(column)} marks {marked.sum():,} rows as {flag.meaning}; the forecast leaves their "
                "periods out, and is for normal ones"
            )
    return Marks(rows, knows_stock)
