"""Rows that are no demand: cancelled lines, credit notes, receipts, other measures, and sales that were reversed."""

from typing import NamedTuple

import numpy as np

from ...checks import Flags, Floats, Ints
from . import words
from .answers import on_rows, question
from .flags import says_no
from .kinds import Kind, Kinds, Sorted, pattern, says, sorted_rows
from .layout import Layout
from .ledger import Ledger
from .numbers import is_missing, is_number
from .sheet import Sheet

_LARGE = 4  # times an item's usual line
_REVERSED_WITHIN = {"day": 62, "week": 9}  # periods; in any other unit, 2
_NO_STATUS = f"{words.ITEM} {words.DESCRIPTION} {words.SUPPLIER} {words.PLACE} {words.CUSTOMER}"


class Demanded(NamedTuple):
    """`removed` rows say nothing at all, not even that the file covers their date. `understood` are columns."""

    removed: Flags
    understood: list[int]


def kinds_of_sales(header: str, values: list[str]) -> Kinds:
    if words.has(header, words.CANCELLED):
        return {value: Kind.COUNTS if is_missing(value) or says_no(value) else Kind.CANCELLED for value in values}
    if words.has(header, _NO_STATUS) and not words.has(header, f"{words.KIND} figure"):
        return {}
    cancelled = {value: Kind.CANCELLED for value in values if says(value, words.CANCELLED)}
    if words.has(header, f"{words.PAYMENT} {words.CUSTOMER} {words.REMARK}") and not words.has(header, words.STATUS):
        return dict.fromkeys(values, Kind.COUNTS) | cancelled if cancelled else {}
    return _measures(values) or _documents(values) | cancelled


def _measures(values: list[str]) -> Kinds:
    others = [value for value in values if words.has(value, f"{words.PLANNED} {words.MONEY} {words.FORECAST}")]
    plain = [value for value in values if value not in others]
    actual = [value for value in plain if says(value, words.ACTUAL)]
    actual = actual or [value for value in plain if words.is_only(value, words.DEMAND)]
    if len(actual) != 1 or not any(
        words.has(value, words.PLANNED) or words.is_only(value, words.MONEY) for value in others
    ):
        return {}
    if any(words.has(value, words.RECEIVED) for value in others):  # as "stock transfer" is a movement
        return {}
    return dict.fromkeys(others, Kind.MEASURE) | {actual[0]: Kind.COUNTS}


def _documents(values: list[str]) -> Kinds:
    """By the last of these that fits, so that a "sales return" is a return."""
    kinds = {value: Kind.COUNTS for value in values if words.is_only(value, f"{words.SUPPLIED} {words.ISSUED}")}
    kinds |= {value: Kind.COUNTS for value in values if says(value, words.ISSUED)}
    kinds |= {value: Kind.CREDIT for value in values if _is_credit(value, values)}
    kinds |= {value: Kind.GIVEN_BACK for value in values if says(value, words.GIVEN_BACK)}
    if any(says(value, words.ISSUED) and not says(value, words.RECEIVED) for value in values):
        received = (value for value in values if says(value, words.RECEIVED) and not says(value, "sale sales"))
        kinds |= dict.fromkeys(received, Kind.RECEIPT)
    return kinds


def _is_credit(value: str, values: list[str]) -> bool:
    """A bare "credit" may be a way to pay, unless it stands beside "invoice"."""
    if words.letters(value) == "credit":
        return any(says(other, "invoice") for other in values)
    if words.has(value, f"{words.SUPPLIER} {words.NOT} {words.PARTLY} purchase") or is_number(value):
        return False
    return says(value, words.CREDITED) or words.letters(value).removeprefix("sales") in words.CREDITED.split()


def keep_only_demand(
    sheet: Sheet, free: list[int], quantity: int, layout: Layout, ledger: Ledger, notes: list[str]
) -> Demanded:
    """Edits the ledger's units. `free` are the columns that have no other use."""
    sold = ledger.units
    removed = np.zeros(len(sold), bool)
    found = list(sorted_rows(sheet, free, kinds_of_sales, layout, ledger, notes))
    for part in (part for part in found if part.kind not in (Kind.COUNTS, Kind.CREDIT)):
        if part.kind in (Kind.CANCELLED, Kind.GIVEN_BACK) and _undo_sales(sold, part.rows):
            continue
        ledger.leave_out(part.rows, part.reason)
        sold[part.rows] = 0.0
        removed |= part.rows & (part.kind in (Kind.MEASURE, Kind.DROPPED))
        notes.append(f"left out {part.rows.sum():,} rows that {sheet.name(part.column)} says {part.kind.value}")
    credits = [part for part in found if part.kind is Kind.CREDIT]
    _turn_signs(sheet, quantity, credits, any(part.kind is Kind.RECEIPT for part in found), ledger, notes)
    for part in credits:
        if (sold[part.rows] > 0).any():
            ledger.change(np.where(part.rows, -np.abs(sold), sold), f"subtracted, not added, where {part.reason}")
            notes.append(f"subtracted {part.rows.sum():,} rows that {sheet.name(part.column)} says {part.kind.value}")
    return Demanded(removed, list(dict.fromkeys(part.column for part in found)))


def _undo_sales(sold: Floats, rows: Flags) -> bool:
    """Whether all those rows are negative, among positive sales. They then must stay."""
    mostly_positive = np.count_nonzero(sold < 0) <= np.count_nonzero(sold > 0)
    return bool(mostly_positive and (sold[rows] < 0).any() and not (sold[rows] > 0).any())


def _turn_signs(
    sheet: Sheet, quantity: int, credits: list[Sorted], is_sorted: bool, ledger: Ledger, notes: list[str]
) -> None:
    """For a file of stock movements. `is_sorted` says that a column has already set the receipts apart."""
    sold = ledger.units
    plain = ~np.any([part.rows for part in credits], axis=0)
    outgoing = int(np.count_nonzero(plain & (sold < 0)))
    incoming = int(np.count_nonzero(plain & (sold > 0)))
    are_many = outgoing > incoming or outgoing > max(incoming / 2, 3)
    if incoming and are_many and not is_sorted:
        minus, plus = (pattern(sheet.cells[quantity].iloc[np.argmax(sign * sold > 0)]) for sign in (-1, 1))
        choices = {
            "if the negative are sales and the positive receipts": on_rows("keep", sheet, quantity, minus, "demand"),
            "if the positive are returns": on_rows("subtract", sheet, quantity, plus, "demand"),
            "if the negative are returns": on_rows("subtract", sheet, quantity, minus, "demand"),
        }
        notes.append(
            question(f"{sheet.name(quantity)} has {outgoing:,} negative and {incoming:,} positive rows", choices)
        )
    if outgoing > incoming:
        ledger.change(-sold, "the sign was turned")
        notes.append(f"most of {sheet.name(quantity)} is negative, so the sign was turned: what goes out is demand")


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
