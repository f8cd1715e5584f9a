"""Rows that are no demand: cancelled lines, receipts, and sales that were reversed. Each function edits `sold`."""

import numpy as np
import pandas as pd

from ...checks import Floats, Ints
from . import words
from .flags import says_no
from .numbers import is_missing
from .remarks import ReadingWarning
from .sheet import Sheet

_FEW_STATUSES = 20
_LARGE = 4  # times an item's usual line
_REVERSED_WITHIN = {"day": 62, "week": 9}  # periods; in any other unit, 2


def keep_only_demand(sheet: Sheet, free: dict[int, list[str]], quantity: int, sold: Floats, notes: list[str]) -> None:
    """`free` has some filled cells of each column that has no other use."""
    sorted_by_kind = False
    for column in free:
        statuses = pd.unique(sheet.cells[column].to_numpy()) if len(set(free[column])) <= _FEW_STATUSES else ()
        if words.has(
            sheet.headers[column], f"{words.ITEM} {words.DESCRIPTION} {words.SUPPLIER} {words.PLACE} customer"
        ):
            statuses = statuses if words.has(sheet.headers[column], "status state type") else ()
        if words.has(sheet.headers[column], words.CANCELLED):
            marked = sheet.mapped(column, lambda text: not (is_missing(text) or says_no(text)), bool)
            _leave_out_cancelled(sheet, column, marked, sold, notes)
        elif any(_is_status(text, words.CANCELLED) for text in statuses):
            marked = sheet.mapped(column, lambda text: _is_status(text, words.CANCELLED), bool)
            _leave_out_cancelled(sheet, column, marked, sold, notes)
        elif all(any(_is_status(text, kind) for text in statuses) for kind in (words.ISSUED, words.RECEIVED)):
            marked = sheet.mapped(column, lambda text: _is_status(text, words.RECEIVED), bool)
            sold[marked] = 0.0
            sorted_by_kind = True
            notes.append(f"left out {marked.sum():,} rows that {sheet.name(column)} says are receipts or transfers")
    outgoing = np.count_nonzero(sold < 0)
    incoming = np.count_nonzero(sold > 0)
    if outgoing > incoming:
        sold *= -1
        turned = f"most of {sheet.name(quantity)} is negative, so the sign was turned: what goes out is demand"
        if incoming and not sorted_by_kind:
            sold[sold < 0] = 0.0
            turned = ReadingWarning(f"{turned}, and the {incoming:,} positive rows were left out as receipts")
        notes.append(turned)
    elif outgoing > max(incoming / 2, 3) and not sorted_by_kind:
        notes.append(
            ReadingWarning(
                f"{outgoing:,} rows of {sheet.name(quantity)} have a negative sign, and count as returns; if the file "
                "mixes receipts and issues, export the issues alone"
            )
        )


def _is_status(text: str, vocabulary: str) -> bool:
    return len(text.split()) <= 3 and words.has(text, vocabulary) and not words.has(text, "not nicht non no")


def _leave_out_cancelled(sheet: Sheet, column: int, marked: Ints, sold: Floats, notes: list[str]) -> None:
    """If all such rows are negative, they are what undoes the sales, and must stay."""
    if (sold[marked] > 0).any() or (np.count_nonzero(sold < 0) > np.count_nonzero(sold > 0) and marked.any()):
        sold[marked] = 0.0
        notes.append(f"left out {marked.sum():,} rows that {sheet.name(column)} says were cancelled or never placed")


def net_reversals(sold: Floats, dates: Ints, lines: Ints, unit: str, notes: list[str]) -> None:
    """For one item. A large negative row is taken off the latest row before it that is at least as large."""
    if not (sold < 0).any() or not (sold > 0).any():
        return
    usual = np.median(sold[sold > 0])
    for row in np.flatnonzero(sold < -_LARGE * usual):
        age = dates[row] - dates
        originals = np.flatnonzero((sold >= -sold[row]) & (age >= 0) & (age <= _REVERSED_WITHIN.get(unit, 2)))
        if len(originals):
            original = min(originals, key=lambda one: (sold[one] != -sold[row], age[one]))
            notes.append(f"line {lines[row]} reverses {-sold[row]:,g} of line {lines[original]}, so neither counts")
            sold[original] += sold[row]
            sold[row] = 0.0
