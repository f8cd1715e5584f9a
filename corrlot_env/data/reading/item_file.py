"""The item file: each item's stock, lead time, costs and pack size."""

import difflib
import itertools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import words
from .labels import label_columns
from .layout import Layout
from .numbers import choose_mark, is_missing, read_number
from .remarks import ReadingWarning
from .sheet import KEY_JOINER, Sheet, first_rows, from_memory, read_rows
from .spans import read_span, unit_in, without_unit

_ALIASES = {
    "on_hand": """onhand stock inventory stockonhand initialinventory available availablestock instock currentstock soh
        qoh stocklevel closingstock endinventory freestock bestand lagerbestand verfugbar stockactuel disponible
        existencias existencia inventario giacenza estoque voorraad lagersaldo stan остаток 库存 在庫""",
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
_STOCKS = "on_hand", "on_order", "min_order", "pack_size"
_FIELDS = {words.fold(alias): field for field, aliases in _ALIASES.items() for alias in aliases.split()}
_FILLERS = ("qty", "quantity", "units", "pcs", "total", "menge", "quantite", "cantidad")
Row = dict[str, Any]  # by field: numbers, a `Span` for the lead time, and the labels


@dataclass(frozen=True)
class ItemFile:
    """`rows` has each item's filled cells, or its fault. `places` are the headers of its store columns."""

    rows: dict[str, Row | ValueError]
    places: tuple[str, ...]
    notes: tuple[str, ...]


def read_items(source: Any, layout: Layout) -> ItemFile:
    """`layout` is the sales file's, whose decimal mark and encoding hold here too."""
    try:
        wanted = f"the column item, and any of {', '.join(_ALIASES)}"
        return _read(headed_sheet(source, layout, _field_of, wanted), layout)
    except ValueError as error:
        raise ValueError(f"{source if isinstance(source, str | os.PathLike) else 'the items'}: {error}") from None


def _letters(header: str) -> str:
    return "".join(word for word in words.split(header) if word not in _FILLERS) + re.sub(r"\D", "", header)


def _field_of(header: str) -> str | None:
    if unit_in(header) and _FIELDS.get(_letters(without_unit(header))) == "lead_time":
        return "lead_time"
    return _FIELDS.get(_letters(header)) or _FIELDS.get(words.letters(header))


def headed_sheet(source: Any, layout: Layout, is_known: Callable[[str], object], wanted: str) -> Sheet:
    """A small table, under the row with the most headers that are known."""
    if not isinstance(source, str | os.PathLike):
        return from_memory(source)
    rows, delimiter, assumed = read_rows(source, Layout(encoding=layout.encoding))
    head = first_rows(rows, 50)
    scores = [sum(2 * bool(is_known(cell)) + words.is_only(cell, words.ITEM) for cell in row) for _, row in head]
    if not any(scores):
        raise ValueError(f"no header was found; it needs {wanted}")
    first = scores.index(max(scores))
    return Sheet.of(head[first][1], itertools.chain(head[first + 1 :], rows), delimiter, assumed)


def item_and_places(sheet: Sheet, free: list[int]) -> tuple[list[int], list[int]]:
    """The column that names the item, if there is one, and those that name a store."""
    ours = [c for c in free if not words.has(sheet.headers[c], words.SUPPLIER)]
    named = [c for c in ours if words.is_only(sheet.headers[c], words.ITEM)]
    named = named or [c for c in ours if words.has(sheet.headers[c], words.ITEM)]
    places = [c for c in ours if words.is_only(sheet.headers[c], words.PLACE)]
    if not named + places:
        raise ValueError("no column is called item")
    return named[:1], places


def _read(sheet: Sheet, layout: Layout) -> ItemFile:
    fields = dict[str, int]()
    notes = list[str]()
    for column, header in enumerate(sheet.headers):
        if (field := _field_of(header)) and fields.setdefault(field, column) != column:
            fields[field] = _the_plainer(sheet, field, fields[field], column)
    rest = [column for column in sheet.cells if column not in fields.values()]
    named, places = item_and_places(sheet, rest)
    keys = named[:1] + places * bool(
        not named
        or sheet.cells[named[0]][sheet.cells[named[0]] != ""].duplicated().any()
        or "," in (layout.item_column or "")
    )
    labels = label_columns(sheet, [c for c in rest if c not in keys])
    for column in (c for c in rest if c not in (*keys, *labels.values()) and (sheet.cells[c] != "").any()):
        notes.append(_ignoring(sheet, column, fields))
    texts = {
        re.sub(r"\s*(%|[^\W\d]+[^\d]*)$", "", text) for text in sheet.cells[list(fields.values())].to_numpy().ravel()
    }
    mark = layout.decimal or choose_mark(sorted(texts), sheet.delimiter, notes)
    if not layout.decimal and mark == "." and sheet.delimiter == ";":  # 0.9 beside a stock of 1.200 settles nothing
        choose_mark(sheet.cells[[fields[name] for name in _STOCKS if name in fields]].to_numpy().ravel(), ";", notes)
    if sheet.assumed and not all(name.isascii() for name in sheet.cells[keys[0]]):
        notes.append("read the item file's names as Windows-1252; --encoding changes that")

    unit = unit_in(sheet.headers[fields["lead_time"]]) if "lead_time" in fields else None
    rows: dict[str, Row | ValueError] = {}
    for line, *cells in sheet.cells.itertuples():
        name = KEY_JOINER.join(cells[key] for key in keys)
        if words.is_only(name, words.TOTAL) or (len(name.split()) > 3 and not any(cells[c] for c in fields.values())):
            notes.append(f"left out line {line} of the item file: totals or remarks")
        elif not any(cells[key] for key in keys):
            notes.append(f"left out line {line} of the item file, which names no item")
        else:
            values = _values({field: cells[column] for field, column in fields.items()}, line, mark, unit or "period")
            if isinstance(values, dict):
                values |= {label: cells[column] for label, column in labels.items() if cells[column]}
            rows[name] = (
                values
                if rows.get(name, values) == values
                else ValueError(f"the item file has it twice, again in line {line}")
            )
    return ItemFile(rows, tuple(sheet.headers[c] for c in places if c in keys), tuple(notes))


def _the_plainer(sheet: Sheet, field: str, first: int, second: int) -> int:
    """Of two columns that could give one field, the one that has its very name."""
    exact = [c for c in (first, second) if _letters(sheet.headers[c]) == field.replace("_", "")]
    if len(exact) != 1:
        raise ValueError(f"{sheet.name(first)} and {sheet.name(second)} both give {field}; keep one")
    return exact[0]


def _ignoring(sheet: Sheet, column: int, fields: dict[str, int]) -> str:
    """What to say of a column that has no known use. One that nearly has is an error."""
    header = sheet.headers[column]
    letters = _letters(header)
    near = difflib.get_close_matches(letters, [alias for alias in _FIELDS if len(alias) > 4], 1, 0.8)
    near = near or [alias for alias in _FIELDS if len(alias) > 5 and letters.startswith(alias)]
    numeric = sheet.mapped(column, lambda text: bool(read_span(text) or read_span(text, ",")), bool).any()
    if near and _FIELDS[near[0]] not in fields and numeric:
        unit = ', with its unit if that is not the period: "lead_time (days)"' * (_FIELDS[near[0]] == "lead_time")
        raise ValueError(f"is {sheet.name(column)} meant as {_FIELDS[near[0]]}? Call it that{unit}, or remove it")
    lacking = [field for field in ("on_hand", "on_order", "lead_time") if field not in fields]
    if numeric and lacking and not words.has(header, f"{words.MONEY} {words.IDENTIFIER} {words.PLACE}"):
        return ReadingWarning(
            f"ignored the item file's {sheet.name(column)}; if it is {' or '.join(lacking)}, call it that"
        )
    return f"ignored the item file's {sheet.name(column)}"


def _values(cells: dict[str, str], line: int, mark: str, unit: str) -> Row | ValueError:
    values: Row = {}
    for field, text in cells.items():
        if text.startswith("#") or not is_missing(text):  # a look-up that failed is no blank
            percent = field == "fill_rate" and text.endswith("%")
            value: Any = (
                read_span(text, mark, unit) if field == "lead_time" else read_number(text.rstrip("%" * percent), mark)
            )
            if value is None:
                return ValueError(f"line {line} of the item file: {text[:60]!r} in {field} is not a number")
            values[field] = value / 100 if percent or (field == "fill_rate" and 50 <= value <= 100) else value
    return values
