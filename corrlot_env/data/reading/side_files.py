"""What the item file and the open orders have in common: their header, their item, and their doubtful columns."""

import itertools
import os
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from . import words
from .answers import answers_on, flag, offered, tell
from .cells import clean
from .excel import Rows
from .kinds import shown
from .layout import Layout
from .numbers import is_missing
from .remarks import ReadingWarning
from .sheet import Sheet, first_rows, from_memory, read_rows
from .workbook import Wanted

_HEAD = 50
_NO_QUANTITY = f"""{words.MONEY} {words.IDENTIFIER} {words.PLACE} {words.SUPPLIER} {words.PAYMENT} {words.DATE}
{words.FORECAST} weight kg length width height barcode ean upc gtin bin pos position min max minimum maximum reorder rop
safety level point sales sold usage abc class category group rank"""
_SURELY_QUANTITY = "quantity qty units menge"


class Form(NamedTuple):
    """A kind of file. `field_of` gives what a header is known for; `is_header` says whether those make such a file."""

    file: str
    roles: Collection[str]
    field_of: Callable[[str], str | None]
    is_header: Callable[[set[str]], bool]
    needs: str


def headed_sheet(source: Any, form: Form, layout: Layout, sales: Any, notes: list[str]) -> Sheet:
    """A small table, under the row with the most headers that are known, with the user's answers on it."""
    sheet = _from_file(source, form, layout, sales) if isinstance(source, str | os.PathLike) else from_memory(source)
    sheet.file = form.file
    tell(sheet, layout, form.roles, notes)
    return sheet


def _from_file(source: Any, form: Form, layout: Layout, sales: Any) -> Sheet:
    told = {words.fold(column): role for name, column, role in answers_on(form.file, layout) if name == "role"}

    def field_of(header: str) -> str | None:
        plain = "item" if words.is_only(header, words.ITEM) else None
        return told.get(words.fold(header)) or form.field_of(header) or plain

    def suits(rows: Rows) -> bool:
        return any(form.is_header({field for cell in row if (field := field_of(clean(cell)))}) for row in rows[:_HEAD])

    is_shared = (
        isinstance(sales, str | os.PathLike)
        and all(map(os.path.exists, (sales, source)))
        and os.path.samefile(sales, source)
    )
    name = getattr(layout, f"{form.file.replace('-', '_')}_sheet")
    rows, origin = read_rows(
        source,
        layout.encoding,
        Wanted(name, f"--{form.file}-sheet", suits, Wanted(layout.sheet) if is_shared else None),
    )
    head = first_rows(rows, _HEAD)
    scores = [
        sum({None: 0, "item": 1}.get(field_of(cell), 2) for cell in row if not cell.isdecimal()) for _, row in head
    ]
    if any(map(str.isdecimal, told)) and not any(scores):  # columns that are given by number
        scores = [sum(map(bool, row)) for _, row in head]
    if not any(scores):
        raise ValueError(
            f"no header was found; it needs {form.needs}. Say which is which, as in --role {form.file}:HEADER=item"
        )
    first = scores.index(max(scores))
    return Sheet.of(head[first][1], itertools.chain(head[first + 1 :], rows), origin)


def item_and_places(sheet: Sheet, free: list[int]) -> tuple[list[int], list[int]]:
    """The columns that name the item, if any do, and those that name a store."""
    ours = [c for c in free if c not in sheet.roles and not words.has(sheet.headers[c], words.SUPPLIER)]
    named = [c for c in ours if words.is_only(sheet.headers[c], words.ITEM)]
    named = named or [c for c in ours if words.has(sheet.headers[c], words.ITEM)]
    named = sheet.with_role("item") or named[:1]
    places = [column for column in free if sheet.is_place(column)]
    if not named + places:
        raise ValueError(f"no column is called item; say which is, as in {flag('role', sheet, [*free, 0][0], 'item')}")
    return named, places


def keys_of(named: list[int], places: list[int], sales_keys: int) -> list[int]:
    """A place is part of the item's name if it is so in the sales, or if nothing else names the item."""
    return named + places * (sales_keys > len(named) or not named)


def holds_quantities(sheet: Sheet, column: int, beside: Floats, mark: str) -> bool:
    """Whether its numbers could be in the unit of those `beside` it, and are not all 0. Prices and codes could not."""
    header = sheet.headers[column]
    if words.has(header, _NO_QUANTITY) and not words.has(header, f"{_SURELY_QUANTITY} {words.KIND} order orders"):
        return False
    texts = [text for text in sheet.cells[column] if not is_missing(text)]
    values = sheet.numbers(column, mark)
    values = np.abs(values[~np.isnan(values)])
    if len(values) <= len(texts) / 2 or not values.any():
        return False
    if words.has(header, words.IDENTIFIER) and not words.has(
        header, f"{_SURELY_QUANTITY} {words.KIND} {words.CUSTOMER}"
    ):
        return False
    known = np.abs(beside[~np.isnan(beside)])
    are_prices = (values % 1).any() and not (known % 1).any() and np.mean(values == 1) < 0.2
    are_large = values[values > 0].min() > max(1000, 20 * known.max(initial=0))
    are_codes = any(re.fullmatch(r"0\d+", text) for text in texts) or (
        values.min() >= 1000 and np.ptp(values) < values.min() / 20 and values.min() > known.max(initial=0)
    )
    return not (are_prices or are_large or are_codes)


def about_quantities(sheet: Sheet, column: int, beside: str, roles: dict[str, str]) -> ReadingWarning:
    """`roles` are those that it might have, by what they would mean."""
    values = [text for text in sheet.cells[column].unique() if not is_missing(text)]
    choices = {case: flag("role", sheet, column, role) for case, role in roles.items()}
    return ReadingWarning(
        f"{sheet.name(column)} holds quantities beside {beside}, such as {shown(values)}, and was not used. "
        + offered(choices | {"if it does not matter": flag("ignore", sheet, column)})
    )
