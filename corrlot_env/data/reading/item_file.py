"""The item file: each item's stock, lead time, costs and pack size."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...checks import Floats
from . import words
from .answers import flag, question
from .item_columns import ADDED_UP, FORM, find_fields, holds_numbers, question_misspelt
from .kinds import Kind, Kinds, says, shown, sorted_rows
from .labels import LABELS, label_columns
from .layout import Layout
from .ledger import Ledger
from .numbers import choose_mark, is_blank, read_number
from .sheet import KEY_JOINER
from .side_files import SideFile, headed_sheet, item_and_places, keys_of, question_the_rest
from .spans import read_span, unit_in
from .stock import PARTS, free_stock
from .subtotals import question_subtotal

_STOCKS = *ADDED_UP, "min_order", "pack_size"
_UNSALEABLE = "quarantine quarantined damaged blocked scrap expired gesperrt sperrlager"
_ROLES = {
    "if it is stock": "on_hand",
    "if it is promised or not for sale": "committed",
    "if it is on its way": "on_order",
}
Row = dict[str, Any]  # by field: numbers, a `Span` for the lead time, and the labels


class ItemTable:
    """The file, before it is known whether the sales keep its places apart.

    `layout` is the sales file's, whose decimal mark and encoding hold here too. `given` has the keywords of
    `order`, which fill blank cells.
    """

    def __init__(self, source: Any, layout: Layout, sales: Any, given: Mapping[str, Any], notes: list[str]) -> None:
        self._layout = layout
        self._given = given
        self._sheet = sheet = headed_sheet(source, FORM, layout, sales, notes)
        self._fields = find_fields(sheet)
        used = {column for columns in self._fields.values() for column in columns}
        rest = [column for column in sheet.cells if column not in used]
        self._named, self._places = item_and_places(sheet, rest)
        self._rest = [column for column in rest if column not in (*self._named, *self._places)]
        self._labels = label_columns(sheet, self._rest)
        self._mark = self._decimal_mark(notes)
        self._stock = self._written_stock()
        self._question_the_rest(notes)

    @property
    def has_places(self) -> bool:
        """Whether a place is needed to tell its rows apart."""
        names = self._sheet.cells[self._named]
        repeats = not self._named or names[(names != "").any(axis=1)].duplicated().any()
        return bool(self._places and repeats)

    def read(self, sales_keys: int, notes: list[str]) -> SideFile:
        """Gives each item a `Row`, or None if the answers leave the item out.

        `sales_keys` is how many columns name an item of the sales. Without the place, stock is added up.
        """
        sheet = self._sheet
        keys = keys_of(self._named, self._places, sales_keys)
        cells = sheet.cells.to_numpy()
        rows: dict[str, Row | ValueError | None] = {}
        ledger = Ledger(self._stock.copy())
        for part in sorted_rows(sheet, self._places, _kinds_of_places, self._layout, ledger, notes):
            if part.kind is not Kind.COUNTS:
                ledger.leave_out(part.rows, part.reason)
                notes.append(f"left out line {sheet.lines(part.rows)} of the item file: {part.reason}")
                if part.column not in self._places:
                    rows |= dict.fromkeys(map(KEY_JOINER.join, cells[part.rows][:, keys]))

        lines: dict[str, list[int]] = {}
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

        free = ledger.units.copy()
        for name, own in lines.items():
            ledger.rows_of[name] = np.array(own)
            try:
                places = self._by_place(cells, own, ledger)
                stocks = [self._free_stock(values) for values in places.values()]
                rows[name] = self._joined(list(places.values()), sum(stocks))
                free[list(places)] = stocks
            except ValueError as error:
                rows[name] = error
        ledger.change(free, "committed, unavailable or backordered, or blank and filled by the flag")
        if self.has_places and self._places[0] not in keys:
            counted = np.flatnonzero(ledger.counted)
            items = sheet.cells.groupby(keys).ngroup().to_numpy()[counted]
            question_subtotal(sheet, self._places[0], counted, items, self._stock, notes)
            where = [place for place in sheet.cells[self._places[0]][ledger.counted].unique() if place]
            one_less = flag("drop", sheet, self._places[0], next(iter(where), ""))
            notes.append(f"added up the stock in {shown(where)}; {one_less} leaves one out")
        return SideFile(rows, ledger)

    def _decimal_mark(self, notes: list[str]) -> str:
        sheet = self._sheet

        def texts(fields: Any) -> Any:
            return sheet.cells[[column for name in fields for column in self._fields.get(name, ())]].to_numpy().ravel()

        if self._layout.decimal:
            return self._layout.decimal
        bare = {re.sub(r"\s*(%|[^\W\d]+[^\d]*)$", "", text) for text in texts(self._fields)}
        mark = choose_mark(sorted(bare), sheet.origin.delimiter, notes)
        if mark == "." and sheet.origin.delimiter == ";":  # 0.9 beside a stock of 1.200 settles nothing
            choose_mark(texts(_STOCKS), ";", notes)
        return mark

    def _written_stock(self) -> Floats:
        """Each row's."""
        columns = self._fields.get("on_hand") or self._fields.get("available") or []
        stock = np.zeros(len(self._sheet.cells))
        for column in columns:
            stock += np.nan_to_num(self._sheet.numbers(column, self._mark))
        return stock

    def _question_the_rest(self, notes: list[str]) -> None:
        sheet = self._sheet
        rest = [column for column in self._rest if column not in self._labels.values() and not sheet.answered(column)]
        unknown = [column for column in rest if not question_misspelt(sheet, column, self._fields, notes)]
        question_the_rest(sheet, unknown, self._stock, self._mark, _ROLES, notes)
        for fields, keyword in (("on_hand", "available"), "initial_inventory"), (("lead_time",), "lead_time"):
            if not self._fields.keys() & fields and keyword not in self._given:
                columns = [column for column in rest if holds_numbers(sheet, column)]
                choices = {f"if it is {sheet.name(c)}": flag("role", sheet, c, fields[0]) for c in columns}
                choices["if it is 0 for every item"] = f"--{keyword.replace('_', '-')} 0"
                notes.append(question(f"no column is called {fields[0]}", choices))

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

    def _free_stock(self, values: Row) -> float:
        """Returns the stock of one row that is free to sell."""
        if not values.keys() & {"on_hand", "available"}:
            if "initial_inventory" not in self._given and self._fields.keys() & {"on_hand", "available"}:
                raise ValueError("its stock is blank; fill it in, or add --initial-inventory 0")
            values = values | {"on_hand": self._given.get("initial_inventory", 0.0)}
        stock = free_stock(values)
        if stock is None:
            columns = self._fields["available"][0], self._fields["on_hand"][0]
            either = " or ".join(flag("ignore", self._sheet, column) for column in columns)
            raise ValueError(f"more of it is available than its stock leaves free; to use one column, add {either}")
        return stock

    def _joined(self, places: list[Row], stock: float) -> Row:
        """What is on order is the sum over an item's places. All else must be the same, or blank."""
        joined: Row = {"on_hand": stock}
        for field, value in (pair for values in places for pair in values.items() if pair[0] not in PARTS):
            if field == "on_order":
                joined[field] = joined.get(field, 0.0) + value
            elif joined.setdefault(field, value) != value and field not in LABELS:
                raise ValueError(
                    f"the item file gives it a different {field} in each place, but the sales have no places"
                )
        if "lead_time" in self._fields.keys() - joined.keys() - self._given.keys():
            raise ValueError("its lead time is blank; fill it in, or give --lead-time")
        return joined


def _kinds_of_places(header: str, values: list[str]) -> Kinds:
    return {value: Kind.DROPPED if says(value, _UNSALEABLE) else Kind.COUNTS for value in values}


def _value(field: str, text: str, mark: str, header: str) -> Any:
    if field == "lead_time":
        return read_span(text, mark, unit_in(header) or "period")
    percent = field == "fill_rate" and text.endswith("%")
    value = read_number(text.rstrip("%" * percent), mark)
    return value / 100 if value is not None and (percent or (field == "fill_rate" and 50 <= value <= 100)) else value
