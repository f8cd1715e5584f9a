"""Turns each row's quantity into demand.

Cancelled lines, receipts and other measures are left out. Returns and credit notes are subtracted, and quantities in
several units are converted to one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...checks import MAX_MAGNITUDE, Flags, Floats, Ints
from . import words
from .answers import flag, on_rows, question
from .cells import is_missing, is_number, read_number
from .kinds import Kind, Kinds, Sorted, pattern, says, says_no, sorted_rows
from .layout import Layout
from .ledger import Ledger
from .sheet import Sheet

_LARGE = 4  # times an item's usual line
_REVERSED_WITHIN = {"day": 62, "week": 9}  # periods; in any other unit, 2
_NO_STATUS = f"{words.ITEM} {words.DESCRIPTION} {words.SUPPLIER} {words.PLACE} {words.CUSTOMER}"
_SAMPLE = 100_000  # rows
_NEARLY_ALL = 0.9
_OTHER_FACTORS = f"{words.MONEY} {words.PAYMENT} rate exchange fx season seasonal safety"
_IN_BASE_UNITS = "base basis stock stocking"


class Demanded(NamedTuple):
    """The `removed` rows say nothing at all, not even that the file covers their date. `understood` lists columns."""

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
    """Returns the kind of each value that names a document. The last rule that fits holds, so a "sales return" is a
    return."""
    kinds = {value: Kind.COUNTS for value in values if words.is_only(value, f"{words.SUPPLIED} {words.ISSUED}")}
    kinds |= {value: Kind.COUNTS for value in values if says(value, words.ISSUED)}
    kinds |= {value: Kind.CREDIT for value in values if _is_credit(value, values)}
    kinds |= {value: Kind.GIVEN_BACK for value in values if says(value, words.GIVEN_BACK)}
    if any(says(value, words.ISSUED) and not says(value, words.RECEIVED) for value in values):
        received = (value for value in values if says(value, words.RECEIVED) and not says(value, "sale sales"))
        kinds |= dict.fromkeys(received, Kind.RECEIPT)
    return kinds


def _is_credit(value: str, values: list[str]) -> bool:
    """Returns whether the value names a credit note. A bare "credit" may be a way to pay, unless it stands beside
    "invoice"."""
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
    """Returns whether all those rows are negative, among positive sales. They then must stay."""
    mostly_positive = np.count_nonzero(sold < 0) <= np.count_nonzero(sold > 0)
    return bool(mostly_positive and (sold[rows] < 0).any() and not (sold[rows] > 0).any())


def _turn_signs(
    sheet: Sheet, quantity: int, credits: list[Sorted], is_sorted: bool, ledger: Ledger, notes: list[str]
) -> None:
    """Turns the signs in a file of stock movements. `is_sorted` says that a column has already set the receipts
    apart."""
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
    """Takes each large negative row of one item off the latest row before it that is at least as large."""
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


def apply_signs(sheet: Sheet, free: list[int], keys: list[int], mark: str, ledger: Ledger, notes: list[str]) -> None:
    """Applies the columns with the roles `returns` and `sign`. Asks about a column that seems to be a sign."""
    for column in sheet.with_role("returns"):
        ledger.change(ledger.units - np.nan_to_num(np.abs(sheet.numbers(column, mark))), f"less {sheet.name(column)}")
    for column in sheet.with_role("sign"):
        negative = sheet.numbers(column, mark) < 0
        units = np.where(negative, -np.abs(ledger.units), ledger.units)
        ledger.change(units, f"subtracted, not added, where {sheet.name(column)} is negative")
    sample = sheet.cells.iloc[:_SAMPLE]
    sold = np.where(ledger.counted[:_SAMPLE], ledger.units[:_SAMPLE], 0.0)
    for column in (column for column in free if not sheet.answered(column)):
        codes, texts = pd.factorize(sample[column])
        if not any(_is_negative(text, mark) for text in texts):
            continue
        amounts = np.array([read_number(text, mark) for text in texts], float)[codes]
        if _mirrors_sales(amounts, sold, sample.groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(sold))):
            choices = {
                "if they are returns": flag("role", sheet, column, "sign"),
                "if not": flag("ignore", sheet, column),
            }
            notes.append(question(f"{sheet.name(column)} is negative beside some positive quantities", choices))
            return


def _is_negative(text: str, mark: str) -> bool:
    return any(sign in text for sign in "-−(") and (read_number(text, mark) or 0.0) < 0


def _mirrors_sales(amounts: Floats, sold: Floats, items: Floats) -> bool:
    """Returns whether the negative ones are about as large as the item's others, for each unit or in all. Losses are
    not."""
    negative = (amounts < 0) & (sold > 0)
    positive = (amounts > 0) & (sold > 0)
    if not 0 < negative.sum() < positive.sum():
        return False
    for sizes in (np.abs(amounts) / np.where(sold > 0, sold, 1.0), np.abs(amounts)):
        usual = pd.Series(np.where(positive, sizes, np.nan)).groupby(items).transform("median").to_numpy()
        is_usual = (sizes > usual / 1.5) & (sizes < usual * 1.5)
        if min(is_usual[negative].mean(), is_usual[positive].mean()) >= _NEARLY_ALL:
            return True
    return False


def convert_units(
    sheet: Sheet, free: list[int], quantity: int, keys: list[int], mark: str, ledger: Ledger, notes: list[str]
) -> list[int]:
    """Multiplies the ledger's units by the factor. Returns the columns that it has dealt with."""
    told = sheet.with_role("conversion")
    found = told or [
        column for column in free if not sheet.answered(column) and _says_conversion(sheet.headers[column])
    ]
    if not found:
        return []
    if len(found) > 1:
        raise ValueError(
            f"which of {', '.join(map(sheet.name, found))} converts the units? "
            f"Add {flag('role', sheet, found[0], 'conversion')} for one"
        )
    (column,) = found
    factors = sheet.mapped(column, lambda text: 1.0 if is_missing(text) else read_number(text, mark), float)
    bad = ledger.counted & ~((factors > 0) & (factors < MAX_MAGNITUDE))
    if bad.any():
        raise ValueError(
            f"line {sheet.lines(bad)}: {sheet.cells[column][bad].iloc[0][:60]!r} in {sheet.name(column)} is no factor "
            f"above 0; correct it, or add {flag('ignore', sheet, column)}"
        )
    if not told and (factors == 1).all():
        return found
    if not told and _already_converted(sheet, free, quantity, factors, mark, ledger.units):
        notes.append(f"{sheet.name(quantity)} is already in the base unit, so {sheet.name(column)} was not applied")
    elif told or _varies_within_an_item(sheet, column, keys):
        ledger.change(ledger.units * factors, f"multiplied by {sheet.name(column)}")
        notes.append(
            f"multiplied {sheet.name(quantity)} by {sheet.name(column)}; orders are in the unit whose factor is 1"
        )
    else:
        choices = {
            f"if {sheet.name(quantity)} times it is in the stock's unit": flag("role", sheet, column, "conversion"),
            "if not": flag("ignore", sheet, column),
        }
        notes.append(question(f"{sheet.name(column)} has one factor for each item", choices))
    return found


def _says_conversion(header: str) -> bool:
    return words.has(header, words.CONVERSION) and not words.has(header, _OTHER_FACTORS)


def _already_converted(sheet: Sheet, free: list[int], quantity: int, factors: Floats, mark: str, units: Floats) -> bool:
    """Returns whether the quantity is in the base unit: its header says so, or another column times the factor gives
    it."""
    if words.has(sheet.headers[quantity], _IN_BASE_UNITS):
        return True
    rows = np.flatnonzero((factors != 1) & (np.abs(units) > 0))[:200]
    for column in free if len(rows) else ():
        other = np.array([read_number(text, mark) for text in sheet.cells[column].to_numpy()[rows]], float)
        if np.allclose(np.abs(other) * factors[rows], np.abs(units[rows])):
            return True
    return False


def _varies_within_an_item(sheet: Sheet, column: int, keys: list[int]) -> bool:
    pairs = sheet.cells[[*keys, column]].drop_duplicates()
    return bool(pairs.duplicated(keys).any()) if keys else len(pairs) > 1
