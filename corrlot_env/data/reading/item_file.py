"""The item file: each item's stock, lead time, costs and pack size."""

import difflib
import os
import re
from dataclasses import dataclass
from typing import Any

from . import words
from .layout import Layout
from .numbers import choose_mark, is_missing, read_number
from .sheet import KEY_JOINER, Sheet, clean, from_memory, read_rows

_ALIASES = {
    "on_hand": "onhand stock inventory stockonhand qtyonhand quantityonhand onhandqty initialinventory bestand",
    "on_order": "onorder openorders intransit qtyonorder quantityonorder onorderqty",
    "lead_time": "leadtime lieferzeit",
    "fixed_cost": "fixedcost ordercost orderingcost setupcost",
    "holding_cost": "holdingcost",
    "unit_cost": "unitcost",
    "penalty_cost": "penaltycost penalty shortagecost backordercost",
    "fill_rate": "fillrate targetfillrate",
    "min_order": "minorder moq minimumorder minorderqty minorderquantity minimumorderquantity",
    "pack_size": "packsize pack casepack ordermultiple",
}
_STOCKS = "on_hand", "on_order", "min_order", "pack_size"
_FIELDS = {alias: field for field, aliases in _ALIASES.items() for alias in aliases.split()}


@dataclass(frozen=True)
class ItemFile:
    """`rows` has each item's filled cells by field, or its fault. `places` are the headers of its store columns."""

    rows: dict[str, dict[str, float] | ValueError]
    places: tuple[str, ...]
    notes: tuple[str, ...]


def read_items(source: Any, layout: Layout) -> ItemFile:
    """`layout` is the sales file's, whose decimal mark and encoding hold here too."""
    try:
        return _read(_sheet(source, layout), layout)
    except ValueError as error:
        raise ValueError(f"{source if isinstance(source, str | os.PathLike) else 'the items'}: {error}") from None


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", words.fold(header.replace("(%)", "").replace("(units)", "")))


def _sheet(source: Any, layout: Layout) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return from_memory(source)
    rows, delimiter, assumed = read_rows(source, Layout(encoding=layout.encoding))
    lines = [number for number, row in enumerate(rows, 1) if "".join(row).strip()]
    head = [[clean(cell) for cell in rows[number - 1]] for number in lines[:50]]
    scores = [sum(2 * (_letters(cell) in _FIELDS) + words.is_only(cell, words.ITEM) for cell in row) for row in head]
    if not any(scores):
        raise ValueError(f"no header was found; it needs the column item, and any of {', '.join(_ALIASES)}")
    first = scores.index(max(scores))
    return Sheet.of(head[first], rows, lines[first + 1 :], delimiter, assumed)


def _read(sheet: Sheet, layout: Layout) -> ItemFile:
    fields = dict[str, int]()
    notes = list[str]()
    for column, header in enumerate(sheet.headers):
        if (field := _FIELDS.get(_letters(header))) and fields.setdefault(field, column) != column:
            raise ValueError(f"{sheet.name(fields[field])} and {sheet.name(column)} both give {field}; keep one")
    rest = [column for column in sheet.cells if column not in fields.values()]
    named = [c for c in rest if words.is_only(sheet.headers[c], words.ITEM)] or [
        c for c in rest if words.has(sheet.headers[c], words.ITEM)
    ]
    places = [c for c in rest if words.is_only(sheet.headers[c], words.PLACE)]
    if not named + places:
        raise ValueError("no column is called item")
    keys = named[:1] + places * bool(
        not named
        or sheet.cells[named[0]][sheet.cells[named[0]] != ""].duplicated().any()
        or "," in (layout.item_column or "")
    )
    for column in (c for c in rest if c not in keys and (sheet.cells[c] != "").any()):
        letters = _letters(sheet.headers[column])
        near = difflib.get_close_matches(letters, _FIELDS, 1, 0.8) or [
            a for a in _FIELDS if len(a) > 5 and letters.startswith(a)
        ]
        if near and _FIELDS[near[0]] not in fields:
            raise ValueError(f"is {sheet.name(column)} meant as {_FIELDS[near[0]]}? Call it that, or remove it")
        notes.append(f"ignored the item file's {sheet.name(column)}")
    texts = {text.removesuffix("%").strip() for text in sheet.cells[list(fields.values())].to_numpy().ravel()}
    mark = layout.decimal or choose_mark(sorted(texts), sheet.delimiter, notes)
    if not layout.decimal and mark == "." and sheet.delimiter == ";":  # 0.9 beside a stock of 1.200 settles nothing
        choose_mark(sheet.cells[[fields[name] for name in _STOCKS if name in fields]].to_numpy().ravel(), ";", notes)
    if sheet.assumed and not all(name.isascii() for name in sheet.cells[keys[0]]):
        notes.append("read the item file's names as Windows-1252; --encoding changes that")

    rows: dict[str, dict[str, float] | ValueError] = {}
    for line, *cells in sheet.cells.itertuples():
        name = KEY_JOINER.join(cells[key] for key in keys)
        if words.is_only(name, words.TOTAL) or (len(name.split()) > 3 and not any(cells[c] for c in fields.values())):
            notes.append(f"left out line {line} of the item file: totals or remarks")
        elif not any(cells[key] for key in keys):
            notes.append(f"left out line {line} of the item file, which names no item")
        else:
            values = _values({field: cells[column] for field, column in fields.items()}, line, mark)
            rows[name] = (
                values
                if rows.get(name, values) == values
                else ValueError(f"the item file has it twice, again in line {line}")
            )
    return ItemFile(rows, tuple(sheet.headers[c] for c in places if c in keys), tuple(notes))


def _values(cells: dict[str, str], line: int, mark: str) -> dict[str, float] | ValueError:
    values = {}
    for field, text in cells.items():
        if text.startswith("#") or not is_missing(text):  # a look-up that failed is no blank
            percent = field == "fill_rate" and text.endswith("%")
            value = read_number(text[:-1] if percent else text, mark)
            if value is None:
                return ValueError(f"line {line} of the item file: {text[:60]!r} in {field} is not a number")
            values[field] = value / 100 if percent or (field == "fill_rate" and 50 <= value <= 100) else value
    return values
