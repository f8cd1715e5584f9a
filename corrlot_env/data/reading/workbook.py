"""Chooses a workbook's sheet, and reads its rows as text."""

import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ... import checks
from .cells import cell_text, is_number

Rows = list[list[str]]
_HEAD = 200
_MOST_UNPACKED = 2**30
_FROM_1904 = 1462  # days
# A program that cannot compute a formula saves no value, or 0 and a request to compute it on opening.
_FORMULA = rb'<(?:\w+:)?c r="(\w+)"(?![^>]*t="str")[^>]*>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*'
_UNSAVED = _FORMULA + rb"(?:</|<(?:\w+:)?v(?: ?/>|>%b</))"


class Wanted(NamedTuple):
    """Says which sheet to read: the one with that `name`, or else the only one that holds data or whose first rows
    suit.

    `beside` is the sales' sheet, if they are in the same workbook. `flag` is how a user would give the name.
    """

    name: str | None
    flag: str = "--sheet"
    suits: Callable[[Rows], bool] | None = None
    beside: "Wanted | None" = None


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04"))


def workbook_rows(data: bytes, wanted: Wanted) -> tuple[Rows, int]:
    """Returns a sheet's rows, and by how many days the workbook's day numbers start later than usual."""
    import python_calamine as calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive and sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED // 2**20} MB")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = functools.cache(functools.partial(book.get_sheet_by_name, load_merged_cells=True))
        sheets = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = [one.name for one in sheets if one.visible == calamine.SheetVisibleEnum.Visible]
        name = _chosen(book.sheet_names, visible, lambda name: _rows(sheet(name), _HEAD), wanted)
        is_1904 = _check_xml(archive, name) if archive else b"\x22\x00\x02\x00\x01\x00" in data[:8192]  # its record
        return _rows(sheet(name), None), _FROM_1904 * is_1904
    except (calamine.CalamineError, zipfile.BadZipFile, KeyError) as error:
        raise ValueError(f"this is not a readable .xlsx or .xls workbook, or it has a password: {error}") from None


def _check_xml(archive: zipfile.ZipFile, name: str) -> bool:
    """Refuses a formula that was never computed, which would read as 0. Returns whether days count from 1904."""
    settings = archive.read("xl/workbook.xml")
    sheets = {one.get("name"): one.attrib for one in ElementTree.fromstring(settings).iterfind(".//{*}sheet")}
    (link,) = (value for key, value in sheets[name].items() if key.endswith("}id"))
    links = {one.get("Id"): one.attrib for one in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
    cells = archive.read("xl/" + links[link]["Target"].removeprefix("/xl/"))
    placeholder = b"0?" if re.search(rb"fullCalcOnLoad=.(1|true)", settings) else b""
    if unsaved := re.search(_UNSAVED % placeholder, cells):
        raise ValueError(
            f"cell {unsaved[1].decode()} of sheet {name!r} holds a formula with no saved value; "
            "open the workbook in a spreadsheet program and save it again"
        )
    return bool(re.search(rb"date1904=.(1|true)", settings))


def _rows(sheet: Any, count: int | None) -> Rows:
    """Returns the first `count` rows as text. A label that spans several rows holds for each, but a quantity counts
    once.

    A number is a label only in the leading columns, where pandas writes an index.
    """
    cells = sheet.to_python(skip_empty_area=False, nrows=count, preserve_errors=True)
    rows = [[cell_text(getattr(cell, "value", cell)) for cell in row] for row in cells]  # an error has a value
    merged = [(top, end, left) for (top, left), (end, _) in sheet.merged_cell_ranges if top < min(end, len(rows))]
    leading = next(column for column in itertools.count() if all(column != left for *_, left in merged))
    for top, end, column in merged:
        if column < len(rows[top]) and (not is_number(rows[top][column]) or column < leading < len(rows[top])):
            for row in filter(any, rows[top + 1 : end + 1]):
                row[column] = rows[top][column]
    return rows


def _chosen(every: list[str], visible: list[str], head: Callable[[str], Rows], wanted: Wanted) -> str:
    def passing(test: Callable[[Rows], bool], names: list[str]) -> list[str]:
        return [name for name in names if test(head(name))] or names

    names = visible or every
    if wanted.name is not None:
        names = [checks.choice("sheet", wanted.name, every)]
    elif wanted.suits is None:
        names = [name for name in visible if _holds_data(head(name))] or names[:1]
    elif wanted.beside is None:
        names = passing(_holds_data, passing(wanted.suits, passing(any, names)))
    else:
        sales = _chosen(every, visible, head, wanted.beside)
        names = passing(wanted.suits, [name for name in names if name != sales and head(name)]) or [sales]
    if len(names) > 1:
        raise ValueError(f"the sheets {', '.join(map(repr, names))} all hold data; choose one with {wanted.flag}")
    return names[0]


def _holds_data(head: Rows) -> bool:
    counts = [sum(map(is_number, row)) for row in head]
    return sum(map(bool, counts)) > 3 or max(counts, default=0) > 7
