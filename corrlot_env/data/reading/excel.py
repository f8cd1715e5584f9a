"""Opens an .xlsx or .xls workbook, and mends what its library would misread."""

import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

from .cells import cell_text
from .numbers import is_number

Rows = list[list[str]]
_MOST_UNPACKED = 2**30
_FROM_1904 = 1462  # days
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}  # built-in formats that openpyxl takes for numbers


class Book(NamedTuple):
    """Each of `sheets` gives so many of its first rows. Day numbers start `epoch` days later than usual."""

    sheets: dict[str, Callable[[int], Rows]]
    visible: list[str]
    epoch: int


class UnsavedError(ValueError):
    pass


class _Merged(NamedTuple):
    """The rows from `top` up to `end`, counted from 0."""

    top: int
    end: int
    column: int


def open_xlsx(data: bytes, most_columns: int) -> Book:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED:
        raise OverflowError(f"it unpacks to more than the limit of {_MOST_UNPACKED // 2**20} MB")
    data = _ordinary(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    computed = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in archive.namelist() if "sheets/" in name)
    settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    never_computed = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings))
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if computed else None

    def reader(sheet: Any) -> Callable[[int], Rows]:
        @functools.cache
        def merged() -> list[_Merged]:
            return _merged_in(archive.read(sheet._worksheet_path))  # noqa: SLF001  read-only mode has no other way

        def rows(limit: int) -> Rows:
            sheet.reset_dimensions()  # some programs write wrong ones
            if formulas:
                _refuse_unsaved(sheet, formulas[sheet.title], limit, never_computed)
            texts = [_texts(row)[: most_columns + 1] for row in itertools.islice(sheet.values, limit)]
            return _unmerged(texts, merged())

        return rows

    return Book(
        {sheet.title: reader(sheet) for sheet in values.worksheets},
        [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"],
        _FROM_1904 * (values.epoch.year == 1904),
    )


def _ordinary(data: bytes) -> bytes:
    """Without the namespaces of Strict Open XML, and with a usual format for each Asian one of dates."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    styles = {name: archive.read(name) for name in archive.namelist() if name.endswith("styles.xml")}
    mended = {name: _with_usual_dates(part) for name, part in styles.items()}
    if mended == styles and not _STRICT.search(archive.read("_rels/.rels")):
        return data
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            part = mended.get(name) or archive.read(name)
            copy.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", part))
    return buffer.getvalue()


def _with_usual_dates(styles: bytes) -> bytes:
    built_in = _ASIAN_DATES - set(map(int, re.findall(rb'numFmt [^>]*numFmtId="(\d+)"', styles)))
    return re.sub(
        rb'numFmtId="(\d+)"', lambda found: b'numFmtId="22"' if int(found[1]) in built_in else found[0], styles
    )


def _texts(row: Any) -> list[str]:
    """Without the blanks at its end. A cell that is only styled can lie thousands of columns out."""
    size = len(row)
    while size and row[size - 1] is None:
        size -= 1
    return [cell_text(value) for value in row[:size]]


def _refuse_unsaved(values: Any, formulas: Any, limit: int, never_computed: bool) -> None:
    """Programs that cannot compute a formula save no value, or 0 and a request to compute it on opening."""
    formulas.reset_dimensions()
    unsaved = (None, 0) if never_computed else (None,)
    for saved, written in itertools.islice(zip(values.iter_rows(), formulas.iter_rows()), limit):
        for value, formula in zip(saved, written):
            if formula.data_type == "f" and value.value in unsaved and value.data_type == "n":  # "" is saved as text
                raise UnsavedError(
                    f"cell {formula.coordinate} of sheet {values.title!r} holds a formula with no saved value; "
                    "open the workbook in a spreadsheet program and save it again"
                )


def _merged_in(sheet: bytes) -> list[_Merged]:
    from openpyxl.utils import range_boundaries

    ranges = (range_boundaries(cells.decode()) for cells in re.findall(rb'mergeCell ref="(\w+\d:\w+\d)"', sheet))
    return [_Merged(top - 1, bottom, left - 1) for left, top, _, bottom in ranges]


def _unmerged(rows: Rows, merged: list[_Merged]) -> Rows:
    """A label that spans several rows holds for each. A quantity counts once.

    A number is a label only in the leading columns, where pandas writes an index.
    """
    merged = [one for one in merged if one.top + 1 < min(one.end, len(rows)) and one.column < len(rows[one.top])]
    columns = {one.column for one in merged}
    leading = next(column for column in itertools.count() if column not in columns)
    for top, end, column in merged:
        text = rows[top][column]
        if not is_number(text) or column < leading < len(rows[top]):
            for row in filter(any, rows[top + 1 : end]):
                row += [""] * (column + 1 - len(row))
                row[column] = text
    return rows


def open_xls(data: bytes) -> Book:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 1:  # a time of day, which xlrd would date in 1899
            return xlrd.xldate_as_datetime(cell.value, book.datemode).time()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return cell_text(
            xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
        )

    def reader(sheet: Any) -> Callable[[int], Rows]:
        merged = [_Merged(top, end, left) for top, end, left, _ in sheet.merged_cells]
        return lambda limit: _unmerged(
            [list(map(text, row)) for row in itertools.islice(sheet.get_rows(), limit)], merged
        )

    return Book(
        {sheet.name: reader(sheet) for sheet in book.sheets()},
        [sheet.name for sheet in book.sheets() if not sheet.visibility],
        _FROM_1904 * book.datemode,
    )
