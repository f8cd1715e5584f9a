"""The item file: each item's stock, lead time, costs and pack size."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import Floats
from . import words
from .answers import flag
from .item_columns import ADDED_UP, FORM, find_fields, may_be, refuse_misspelt
from .kinds import Kind, Kinds, says, shown, sorted_rows
from .labels import LABELS, label_columns
from .layout import Layout
from .ledger import Ledger
from .numbers import choose_mark, is_blank, read_number
from .remarks import ReadingWarning
from .sheet import KEY_JOINER
from .side_files import about_quantities, headed_sheet, holds_quantities, item_and_places, keys_of
from .spans import read_span, unit_in
from .stock import PARTS, free_stock
from .subtotals import question_subtotal

_STOCKS = *ADDED_UP, "min_order", "pack_size"
_UNSALEABLE = "quarantine quarantined damaged blocked scrap expired gesperrt sperrlager"
_USUAL_ROLES = {"if it is promised or not for sale": "committed", "if it is on its way": "on_order"}
Row = dict[str, Any]  # by field: numbers, a `Span` for the lead time, and the labels


@dataclass(frozen=True)
class ItemFile:
    """`rows` has each item's filled cells, or its fault."""

    rows: dict[str, Row | ValueError]
    notes: tuple[str, ...]
    ledger: Ledger


class ItemTable:
    """The file, before it is known whether the sales keep its places apart.

    `layout` is the sales file's, whose decimal mark and encoding hold here too.
    """

    def __init__(self, source: Any, layout: Layout, sales: Any) -> None:
        self._layout = layout
        self._notes: list[str] = []
        try:
            self._sheet = sheet = headed_sheet(source, FORM, layout, sales, self._notes)
            self._fields = find_fields(sheet)
            used = {column for columns in self._fields.values() for column in columns}
            rest = [column for column in sheet.cells if column not in used]
            self._named, self._places = item_and_places(sheet, rest)
            self._rest = [column for column in rest if column not in (*self._named, *self._places)]
            self._labels = label_columns(sheet, self._rest)
            self._mark = self._decimal_mark()
            self._stock = self._written_stock()
            self._question_the_rest()
        except ValueError as error:
            raise ValueError(f"{source if isinstance(source, str | os.PathLike) else 'the items'}: {error}") from None

    @property
    def has_places(self) -> bool:
        """Whether a place is needed to tell its rows apart."""
        names = self._sheet.cells[self._named]
        repeats = not self._named or names[(names != "").any(axis=1)].duplicated().any()
        return bool(self._places and repeats)

    def read(self, sales_keys: int) -> ItemFile:
        """`sales_keys` is how many columns name an item of the sales. Without the place, stock is added up."""
        sheet = self._sheet
        notes = list(self._notes)
        keys = keys_of(self._named, self._places, sales_keys)
        if sheet.origin.assumed and not all(name.isascii() for name in sheet.cells[keys[0]]):
            notes.append("read the item file's names as Windows-1252; --encoding changes that")
        ledger = Ledger(self._stock.copy())
        for part in sorted_rows(sheet, self._places, _kinds_of_places, self._layout, ledger, notes):
            if part.kind is not Kind.COUNTS:
                ledger.leave_out(part.rows, part.reason)

        lines: dict[str, list[int]] = {}
        cells = sheet.cells.to_numpy()
        figures = [column for columns in self._fields.values() for column in columns]
        for row in np.flatnonzero(ledger.counted).tolist():
            name = KEY_JOINER.join(cells[row, keys])
            if any(words.is_only(part, words.TOTAL) for part in cells[row, [*keys, *self._places]]) or (
                len(name.split()) > 3 and not any(cells[row, figures])
            ):
                reason = "totals or remarks"
            elif not any(cells[row, keys]):
                reason = "no item"
            else:
                lines.setdefault(name, []).append(row)
                continue
            ledger.leave_out(np.array([row]), reason)
            notes.append(f"left out line {sheet.cells.index[row]} of the item file: {reason}")

        rows: dict[str, Row | ValueError] = {}
        free = ledger.units.copy()
        at_odds = []
        for name, own in lines.items():
            ledger.rows_of[name] = np.array(own)
            try:
                places = self._by_place(cells, own, ledger)
                rows[name] = _joined(places)
            except ValueError as error:
                rows[name] = error
                continue
            for row, (stock, adds_up) in zip(places, map(free_stock, places.values())):
                free[row] = np.nan if stock is None else stock
                at_odds += [name] * (not adds_up)
        ledger.change(free, "committed, unavailable or backordered")
        if at_odds:
            notes.append(self._about_available(at_odds))
        if self.has_places and self._places[0] not in keys:
            counted = np.flatnonzero(ledger.counted)
            items = sheet.cells.groupby(keys).ngroup().to_numpy()[counted]
            question_subtotal(sheet, self._places[0], counted, items, self._stock, notes)
            where = [place for place in sheet.cells[self._places[0]][ledger.counted].unique() if place]
            one_less = flag("drop", sheet, self._places[0], next(iter(where), ""))
            notes.append(f"added up the stock in {shown(where)}; {one_less} leaves one out")
        return ItemFile(rows, tuple(notes), ledger)

    def _decimal_mark(self) -> str:
        sheet = self._sheet

        def texts(fields: Any) -> Any:
            return sheet.cells[[column for name in fields for column in self._fields.get(name, ())]].to_numpy().ravel()

        if self._layout.decimal:
            return self._layout.decimal
        bare = {re.sub(r"\s*(%|[^\W\d]+[^\d]*)$", "", text) for text in texts(self._fields)}
        mark = choose_mark(sorted(bare), sheet.origin.delimiter, self._notes)
        if mark == "." and sheet.origin.delimiter == ";":  # 0.9 beside a stock of 1.200 settles nothing
            choose_mark(texts(_STOCKS), ";", self._notes)
        return mark

    def _written_stock(self) -> Floats:
        """Each row's."""
        columns = self._fields.get("on_hand") or self._fields.get("available") or []
        stock = np.zeros(len(self._sheet.cells))
        for column in columns:
            stock += np.nan_to_num(self._sheet.numbers(column, self._mark))
        return stock

    def _question_the_rest(self) -> None:
        sheet = self._sheet
        lacking = self._lacking_roles()
        for column in self._rest:
            if column in self._labels.values() or sheet.answered(column) or not (sheet.cells[column] != "").any():
                continue
            refuse_misspelt(sheet, column, self._fields)
            lacks_one = any(may_be(role, sheet, column) for role in lacking.values())
            if lacks_one or holds_quantities(sheet, column, self._stock, self._mark):
                self._notes.append(about_quantities(sheet, column, "the stock", lacking | _USUAL_ROLES))
            else:
                self._notes.append(f"ignored the item file's {sheet.name(column)}")

    def _lacking_roles(self) -> dict[str, str]:
        lacking = {}
        if not self._fields.keys() & {"on_hand", "available"}:
            lacking["if it is the stock"] = "on_hand"
        if "lead_time" not in self._fields:
            lacking["if it is the lead time"] = "lead_time"
        return lacking

    def _by_place(self, cells: Any, own: list[int], ledger: Ledger) -> dict[int, Row]:
        """One item's values, by their row. A copy of a row is left out."""
        sheet = self._sheet
        first_rows: dict[tuple[str, ...], int] = {}
        found = {}
        for row in own:
            values = self._values(cells[row], sheet.cells.index[row])
            first = first_rows.setdefault(tuple(cells[row, [*self._places, *sheet.verdicts]]), row)
            if first == row:
                found[row] = values
                continue
            apart = [
                c
                for c in self._rest
                if c not in (*self._labels.values(), *sheet.roles) and cells[row, c] != cells[first, c]
            ]
            twice = f"the item file has it twice, again in line {sheet.cells.index[row]}"
            if apart:
                raise ValueError(
                    f"{twice}. If {sheet.name(apart[0])}, with {shown(cells[[first, row], apart[0]].tolist())}, "
                    f"tells apart stocks to add up, add {flag('role', sheet, apart[0], 'place')}"
                )
            if values != found[first]:
                raise ValueError(twice)
            ledger.leave_out(np.array([row]), "a copy of another row")
        return found

    def _values(self, cells: Any, line: int) -> Row:
        values: Row = {label: cells[column] for label, column in self._labels.items() if cells[column]}
        for field, columns in self._fields.items():
            for column in columns:
                text = cells[column]
                if not is_blank(text):
                    value = _value(field, text, self._mark, self._sheet.headers[column])
                    if value is None:
                        raise ValueError(f"line {line} of the item file: {text[:60]!r} in {field} is not a number")
                    values[field] = values[field] + value if field in values else value
        return values

    def _about_available(self, names: list[str]) -> ReadingWarning:
        sheet = self._sheet
        available, on_hand = self._fields["available"][0], self._fields["on_hand"][0]
        return ReadingWarning(
            f"{sheet.name(available)} is above what {sheet.name(on_hand)} leaves free for {shown(names)}, and the "
            f"lower was used. To use one alone, add {flag('ignore', sheet, available)} or "
            f"{flag('ignore', sheet, on_hand)}"
        )


def _joined(places: dict[int, Row]) -> Row:
    """An item's stock is the sum over its places. All else must be the same, or blank."""
    joined: Row = {}
    for values in places.values():
        stock, _ = free_stock(values)
        own = {field: value for field, value in values.items() if field not in PARTS}
        for field, value in (own if stock is None else own | {"on_hand": stock}).items():
            if field in ADDED_UP:
                joined[field] = joined.get(field, 0.0) + value
            elif joined.setdefault(field, value) != value and field not in LABELS:
                raise ValueError(
                    f"the item file gives it a different {field} in each place, but the sales have no places"
                )
    return joined


def _kinds_of_places(header: str, values: list[str]) -> Kinds:
    return {value: Kind.DROPPED if says(value, _UNSALEABLE) else Kind.COUNTS for value in values}


def _value(field: str, text: str, mark: str, header: str) -> Any:
    if field == "lead_time":
        return read_span(text, mark, unit_in(header) or "period")
    percent = field == "fill_rate" and text.endswith("%")
    value = read_number(text.rstrip("%" * percent), mark)
    return value / 100 if value is not None and (percent or (field == "fill_rate" and 50 <= value <= 100)) else value
