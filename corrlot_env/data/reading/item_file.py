"""Reads the item file: each item's stock, lead time, costs and pack size."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...checks import Floats
from . import words
from .answers import flag, question
from .calendars import read_span, unit_in, without_unit
from .cells import choose_mark, is_blank, read_number
from .columns import LABELS, label_columns
from .kinds import Kind, Kinds, says, shown, sorted_rows
from .layout import Layout
from .ledger import Ledger
from .sheet import KEY_JOINER, Sheet
from .side_files import Form, SideFile, headed_sheet, item_and_places, keys_of, question_the_rest
from .unexplained import question_subtotal

_ALIASES = {
    "on_hand": """onhand stock inventory stockonhand initialinventory instock currentstock soh qoh stocklevel
        closingstock endinventory bestand lagerbestand stockactuel existencias existencia inventario giacenza estoque
        voorraad lagersaldo stan остаток 库存 在庫""",
    "available": "available availablestock freestock verfugbar disponible",
    "committed": """committed allocated reserved promised allocatedstock reservedstock committedstock onsalesorder
        onsalesorders reserviert reserve reservado comprometido impegnato gereserveerd резерв 预留 引当""",
    "backorders": "backorders backorder backordered onbackorder backlog ruckstand reliquat",
    "on_order": """onorder openorders intransit incoming inbound ordered openpo onpo duein bestellt offenebestellungen
        bestellbestand zulauf encommande enpedido entransito inordine inarrivo besteld впути 在途 発注残""",
    "lead_time": """leadtime lt supplierleadtime deliverytime lieferzeit wiederbeschaffungszeit wbz delai
        delaidelivraison plazo plazodeentrega tempodiconsegna prazo prazodeentrega levertijd ledtid
        срокпоставки 交期""",
    "fixed_cost": "fixedcost ordercost orderingcost setupcost bestellkosten",
    "holding_cost": "holdingcost lagerkosten",
    "unit_cost": "unitcost",
    "penalty_cost": "penaltycost penalty shortagecost backordercost fehlmengenkosten",
    "fill_rate": "fillrate targetfillrate",
    "min_order": "minorder moq minimumorder mindestbestellmenge mindestmenge",
    "pack_size": "packsize pack casepack ordermultiple vpe verpackungseinheit",
}
PARTS = "on_hand", "available", "committed", "backorders"
ADDED_UP = *PARTS, "on_order"
_FIELDS = {words.fold(alias): field for field, aliases in _ALIASES.items() for alias in aliases.split()}
_FILLERS = ("qty", "quantity", "units", "pcs", "total", "menge", "quantite", "cantidad")
_STOCKS = *ADDED_UP, "min_order", "pack_size"
_UNSALEABLE = "quarantine quarantined damaged blocked scrap expired gesperrt sperrlager"
_ROLES = {
    "if it is stock": "on_hand",
    "if it is promised or not for sale": "committed",
    "if it is on its way": "on_order",
}
Row = dict[str, Any]  # by field: numbers, a `Span` for the lead time, and the labels


def _letters(header: str) -> str:
    return "".join(word for word in words.split(header) if word not in _FILLERS) + re.sub(r"\D", "", header)


def _field_of(header: str) -> str | None:
    if unit_in(header) and _FIELDS.get(_letters(without_unit(header))) == "lead_time":
        return "lead_time"
    return _FIELDS.get(_letters(header)) or _FIELDS.get(words.letters(header))


FORM = Form(
    "items",
    ("item", "place", *_ALIASES, *LABELS),
    _field_of,
    lambda fields: "item" in fields and len(fields) > 1,
    f"the column item, and any of {', '.join(_ALIASES)}",
)


def find_fields(sheet: Sheet) -> dict[str, list[int]]:
    """Returns each field's columns. Only the user's answers give it several, which are then added up."""
    found = dict[str, int]()
    told = {field: columns for field in _ALIASES if (columns := sheet.with_role(field))}
    if [_field_of(sheet.headers[column]) for column in told.get("on_hand", ())] == ["available"]:
        told["available"] = told.pop("on_hand")  # or what is committed would be taken off twice
    for field in told:
        if field not in ADDED_UP:
            sheet.refuse_several(field)
    for column, header in enumerate(sheet.headers):
        named = None if sheet.answered(column) else _field_of(header)
        if named and named not in told and found.setdefault(named, column) != column:
            found[named] = _the_plainer(sheet, named, found[named], column)
    return {field: [column] for field, column in found.items()} | told


def _the_plainer(sheet: Sheet, field: str, first: int, second: int) -> int:
    """Returns which of two columns for one field has that field's very name."""
    exact = [c for c in (first, second) if _letters(sheet.headers[c]) == field.replace("_", "")]
    if len(exact) != 1:
        both = f"; to add them up, {flag('role', sheet, first, field)} {flag('role', sheet, second, field)}"
        raise ValueError(
            f"{sheet.name(first)} and {sheet.name(second)} both give {field}; keep one, as with "
            f"{flag('ignore', sheet, second)}{both if field in ADDED_UP else ''}"
        )
    return exact[0]


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Returns whether any cell is a number, with or without a unit of time."""
    return any(read_span(text) or read_span(text, ",") for text in sheet.cells[column].unique())


def question_misspelt(sheet: Sheet, column: int, fields: dict[str, list[int]], notes: list[str]) -> bool:
    """Asks if the header is nearly that of a field which the file lacks. Returns whether it has asked."""
    letters = _letters(sheet.headers[column])
    near = difflib.get_close_matches(letters, [alias for alias in _FIELDS if len(alias) > 4], 1, 0.8)
    near = near or [alias for alias in _FIELDS if len(alias) > 5 and letters.startswith(alias)]
    if not near or (field := _FIELDS[near[0]]) in (*fields, *PARTS[1:]) or not holds_numbers(sheet, column):
        return False
    unit = ", with its unit in each cell if that is not the period" if field == "lead_time" else ""
    choices = {"if so": flag("role", sheet, column, field) + unit, "if not": flag("ignore", sheet, column)}
    notes.append(question(f"{sheet.name(column)} may be meant as {field}", choices))
    return True


def free_stock(parts: Mapping[str, float]) -> float | None:
    """Returns the stock that is free to sell, which is negative if more is owed. Returns None if the `parts` do not add
    up.

    Systems differ in whether what is available is net of the backorders, and in whether it includes what is on order.
    """
    backorders = abs(parts.get("backorders", 0.0))
    unpromised = parts.get("on_hand", 0.0) - abs(parts.get("committed", 0.0))
    if "available" not in parts:
        return unpromised - backorders
    available = parts["available"]
    if "on_hand" not in parts:
        return min(available, -backorders) if available < 0 else available - backorders
    coming = parts.get("on_order", 0.0)
    if any(math.isclose(available, unpromised + more, abs_tol=1e-9) for more in (0.0, coming)):
        return unpromised if unpromised == -backorders else unpromised - backorders
    if any(math.isclose(available, unpromised - backorders + more, abs_tol=1e-9) for more in (0.0, coming)):
        return unpromised - backorders
    return min(available, unpromised) - backorders if available <= max(unpromised, 0.0) else None


class ItemTable:
    """The item file, before it is known whether the sales keep its places apart.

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
        """Returns each row's stock as it is written."""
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
        """Returns one item's values, by their row. A copy of a row is left out."""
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
        """Returns one row for an item's places. What is on order is added up, and all else must be the same or
        blank."""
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
    value = read_number(text.rstrip("%") if percent else text, mark)
    return value / 100 if value is not None and (percent or (field == "fill_rate" and 50 <= value <= 100)) else value
