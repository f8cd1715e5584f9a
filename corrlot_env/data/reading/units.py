"""Quantities in several units, such as boxes and pieces, beside a column that converts them."""

import numpy as np

from ...checks import MAX_MAGNITUDE, Floats
from . import words
from .answers import flag, question
from .ledger import Ledger
from .numbers import is_missing, read_number
from .sheet import Sheet

_OTHER_FACTORS = f"{words.MONEY} {words.PAYMENT} rate exchange fx season seasonal safety"
_IN_BASE_UNITS = "base basis stock stocking"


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
    """By its header, or because another column times the factor gives it."""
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
