"""What the item file and the open orders have in common: their header, their item, and their unexplained columns."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from ...checks import Floats
from . import words
from .answers import answers_on, flag, question, tell
from .cells import clean, is_missing, is_number
from .dates import spells_date
from .kinds import FEW_KINDS, pattern, shown
from .layout import Layout
from .ledger import Ledger
from .sheet import Sheet, first_rows, from_memory, read_rows
from .unexplained import about_quantities, has_few_kinds, has_several_prefixes, holds_quantities
from .workbook import Rows, Wanted

_HEAD = 50
_OF_THE_PAST = "sales sold usage"
ARRIVED = """received delivered rcvd recd geliefert erhalten recu recue recibido recibida ricevuto ontvangen
получено 入荷"""
CLOSED = f"{ARRIVED} {words.CLOSED} complete completed done finished fulfilled erledigt abgeschlossen solde cloture"
COMING = f"""{words.OPEN} confirmed released approved ordered sent issued pending shipped transit intransit late
overdue active purchase bestatigt bestellt waiting awaiting"""
HARMLESS = f"""{words.MONEY} {words.PLACE} {words.SUPPLIER} {words.REMARK} {words.DESCRIPTION} {words.CUSTOMER}
{words.PAYMENT} {words.ITEM} carrier approval billing terms incoterms priority abc class category group line bin"""


class Form(NamedTuple):
    """A kind of file. `field_of` gives what a header is known for; `is_header` says whether those make such a file."""

    file: str
    roles: Collection[str]
    field_of: Callable[[str], str | None]
    is_header: Callable[[set[str]], bool]
    needs: str


class SideFile(NamedTuple):
    """An item file or a file of open orders. `rows` has what it says of each item, or the item's fault."""

    rows: dict[Any, Any]
    ledger: Ledger


def headed_sheet(source: Any, form: Form, layout: Layout, sales: Any, notes: list[str]) -> Sheet:
    """Returns a small table, under the row with the most headers that are known, with the user's answers on it."""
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
    """Returns the columns that name the item, if any do, and those that name a store."""
    ours = [c for c in free if c not in sheet.roles and not words.has(sheet.headers[c], words.SUPPLIER)]
    named = [c for c in ours if words.is_only(sheet.headers[c], words.ITEM)]
    named = named or [c for c in ours if words.has(sheet.headers[c], words.ITEM)]
    named = sheet.with_role("item") or named[:1]
    places = [column for column in free if sheet.is_place(column)]
    if not named + places:
        raise ValueError(f"no column is called item; say which is, as in {flag('role', sheet, [*free, 0][0], 'item')}")
    return named, places


def keys_of(named: list[int], places: list[int], sales_keys: int) -> list[int]:
    """Returns the columns of an item's name. A place is among them if it is so in the sales, or if nothing else names
    the item."""
    return named + places if sales_keys > len(named) or not named else named


def question_the_rest(
    sheet: Sheet, columns: list[int], beside: Floats, mark: str, roles: dict[str, str], notes: list[str]
) -> None:
    """Asks about each of `columns` that could change an order. `roles` are those that quantities might have."""
    for column in (column for column in columns if not sheet.answered(column)):
        counts = Counter(sheet.cells[column])
        is_no_stock = set(counts) == {"0", "1"} or words.has(sheet.headers[column], _OF_THE_PAST)
        if holds_quantities(sheet, column, beside, mark) and not is_no_stock:
            notes.append(about_quantities(sheet, column, "the stock" if sheet.file == "items" else "the orders", roles))
        elif _could_be_a_status(sheet.headers[column], counts):
            values = list(Counter(map(pattern, sheet.cells[column])) if has_several_prefixes(counts) else counts)
            choices = {
                "to leave some rows out": flag("drop", sheet, column, [*filter(None, values)][-1]),
                "if all count": flag("ignore", sheet, column),
            }
            notes.append(question(f"{sheet.name(column)} says {shown(values)}, which is not understood", choices))


def _could_be_a_status(header: str, counts: Counter[str]) -> bool:
    """Returns whether its values could say that a row does not count, or is in another unit."""
    filled = [value for value in counts if not is_missing(value)]
    if not filled or words.has(header, words.STATUS):
        return bool(filled)
    if words.is_about(header, HARMLESS) and not words.has(header, words.KIND):
        return False
    if all(is_number(value.rstrip("%")) for value in filled):  # a flag that is off, or how much has come
        return set(filled) <= {"0", "1"} or "100%" in filled
    if all(map(spells_date, filled)):  # the date on which some came, or were cancelled
        marks_some = len(filled) < len(counts) or words.has(header, f"{CLOSED} {words.CANCELLED}")
        return marks_some and not words.has(header, f"{words.DUE} {words.DOCUMENT} {words.MADE} {COMING}")
    if all("*" in pattern(value) for value in filled):
        is_document = words.has(header, f"{words.IDENTIFIER} {words.DOCUMENT} po")
        return has_several_prefixes(filled) or (len(counts) == 1 and not is_document)
    return has_few_kinds(counts) or (len(filled) <= FEW_KINDS and all(len(value.split()) <= 3 for value in filled))
