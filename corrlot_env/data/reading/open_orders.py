"""The file of open orders: what is on its way, and when it is due."""

import datetime
import os
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import words
from .dates import Calendar, read_dates, readings, without_time
from .item_file import headed_sheet, item_and_places
from .layout import Layout
from .numbers import choose_mark, is_missing, read_number
from .sheet import KEY_JOINER, Sheet

_OUTSTANDING = "open outstanding remaining pending offen restmenge rest restant pendiente residuo"
When = datetime.date | int


class Delivery(NamedTuple):
    quantity: float
    due: When | None


@dataclass(frozen=True)
class OpenOrders:
    """`rows` has each item's deliveries, or its fault."""

    rows: dict[str, list[Delivery] | ValueError]
    notes: tuple[str, ...]


def read_open_orders(source: Any, layout: Layout, by_place: bool) -> OpenOrders:
    """`layout` is the sales file's, whose decimal mark, order of dates and encoding hold here too."""

    def is_known(header: str) -> bool:
        return words.has(header, f"{words.QUANTITY} {words.DUE}") or words.is_only(header, words.DATE)

    try:
        return _read(headed_sheet(source, layout, is_known, "the columns item, quantity and due"), layout, by_place)
    except ValueError as error:
        if str(error) in ("there are no rows of data", "the data is empty"):
            return OpenOrders({}, ("there are no open orders",))
        raise ValueError(f"{source if isinstance(source, str | os.PathLike) else 'the open orders'}: {error}") from None


def _column(sheet: Sheet, role: str, free: list[int], *vocabularies: str) -> int:
    """The one column that has a word of the first vocabulary that any has."""
    for vocabulary in vocabularies:
        found = [column for column in free if words.has(sheet.headers[column], vocabulary)]
        if len(found) > 1:
            raise ValueError(f"which of {', '.join(map(sheet.name, found))} is the {role}? Keep one")
        if found:
            return found[0]
    raise ValueError(f"no column is called {role}")


def _read(sheet: Sheet, layout: Layout, by_place: bool) -> OpenOrders:
    notes: list[str] = []
    free = [column for column in sheet.cells if not words.has(sheet.headers[column], words.MONEY)]
    amounts = [column for column in free if words.has(sheet.headers[column], f"{words.QUANTITY} {_OUTSTANDING}")]
    amounts = [column for column in amounts if not words.has(sheet.headers[column], words.DATE)]
    quantity = _column(sheet, "quantity", amounts, _OUTSTANDING, words.QUANTITY)
    free = [column for column in free if column not in amounts]
    dated = [c for c in free if not words.has(sheet.headers[c], f"{words.IDENTIFIER} {words.PLACE} status address")]
    plain = [c for c in dated if not words.has(sheet.headers[c], f"{words.DOCUMENT} {words.MADE} ordered po")]
    due = _column(
        sheet, "due", [c for c in dated if c in plain or words.has(sheet.headers[c], words.DUE)], words.DUE, words.DATE
    )
    named, places = item_and_places(sheet, [column for column in free if column != due])
    keys = named + places * (by_place or not named)
    mark = layout.decimal or choose_mark(sheet.cells[quantity].unique(), sheet.delimiter, notes)
    dates = read_days([without_time(text) for text in sheet.cells[due].unique()], layout.date_order, notes)
    statuses = [column for column in free if words.has(sheet.headers[column], "status state etat estado stato")]

    rows: dict[str, list[Delivery] | ValueError] = {}
    for line, *cells in sheet.cells.itertuples():
        name = KEY_JOINER.join(cells[key] for key in keys)
        amount = read_number(cells[quantity], mark)
        when = dates.get(without_time(cells[due]))
        if words.is_only(name, words.TOTAL) or (amount is None and not cells[quantity] and when is None):
            notes.append(f"left out line {line} of the open orders: totals or remarks")
        elif not any(cells[key] for key in keys):
            if when is not None:
                raise ValueError(f"line {line} names no item")
            notes.append(f"left out line {line} of the open orders, which names no item")
        elif any(words.has(cells[column], words.CANCELLED) for column in statuses):
            notes.append(f"left out line {line} of the open orders, which was cancelled or never placed")
        elif amount is None or amount < 0:
            rows[name] = ValueError(f"line {line} of the open orders: {cells[quantity][:60]!r} is not a quantity")
        elif when is None and (cells[due].startswith("#") or not is_missing(cells[due])):
            rows[name] = ValueError(f"line {line} of the open orders: {cells[due][:60]!r} is not a date")
        elif isinstance(deliveries := rows.setdefault(name, []), list):
            deliveries.append(Delivery(amount, when))
    return OpenOrders(rows, tuple(notes))


def read_days(texts: list[str], order: str | None, notes: list[str]) -> dict[str, When]:
    """The first day, or the period's number, of each of `texts` that can be read."""
    readable = [text for text in dict.fromkeys(texts) if readings(text)]
    if not readable:
        return {}
    unit, counts = read_dates(readable, order, notes)
    return {text: Calendar(unit, count).date(0) for text, count in zip(readable, counts.tolist())}
