"""The rows of an .xlsx or .xls workbook, as text."""

import datetime
import io
import itertools
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from .numbers import is_number

_MOST_UNPACKED = 2**30
_HEAD = 200
Rows = list[list[str]]
Sheets = dict[str, tuple[bool, Callable[[int], Rows]]]  # whether it is visible, and its first rows


class _UnsavedError(ValueError):
    pass


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04"))


def workbook_rows(data: bytes, wanted: str | None, most_rows: int, most_columns: int) -> Rows:
    """Of the sheet `wanted`, or of the only one that holds data."""
    old = not data.startswith(b"PK")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            sheets = _xls(data) if old else _xlsx(data, most_columns)
            if wanted in sheets:
                return sheets[wanted][1](most_rows)
            filled = [
                name for name, (visible, rows) in sheets.items() if wanted is None and visible and _holds_data(rows)
            ]
            if wanted is None and len(filled) < 2:
                return sheets[(filled or list(sheets))[0]][1](most_rows)
    except (_UnsavedError, ImportError):
        raise
    except Exception as error:  # both libraries raise whatever their parsers do
        kind = ".xls workbook, or it has a password" if old else ".xlsx workbook"
        raise ValueError(f"this is not a readable {kind}: {error}") from None
    if wanted is not None:
        raise checks.unknown("sheet", wanted, sheets)
    raise ValueError(f"the sheets {', '.join(map(repr, filled))} all hold data; choose one with --sheet")


def _holds_data(rows: Callable[[int], Rows]) -> bool:
    try:
        head = rows(_HEAD)
    except _UnsavedError:
        return True
    counts = [sum(map(is_number, row)) for row in head]
    return sum(map(bool, counts)) > 3 or max(counts, default=0) > 7


def _xlsx(data: bytes, most_columns: int) -> Sheets:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
        raise OverflowError(f"it unpacks to more than the limit of {_MOST_UNPACKED // 2**20} MB")
    computed = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in archive.namelist() if "sheets/" in name)
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if computed else None

    def reader(sheet: Any) -> Callable[[int], Rows]:
        def rows(limit: int) -> Rows:
            sheet.reset_dimensions()  # some programs write wrong ones
            if formulas:
                _refuse_unsaved(sheet, formulas[sheet.title], limit)
            return [_texts(row)[: most_columns + 1] for row in itertools.islice(sheet.values, limit)]

        return rows

    return {sheet.title: (sheet.sheet_state == "visible", reader(sheet)) for sheet in values.worksheets}


def _texts(row: Any) -> list[str]:
    """Without the blanks at its end. A cell that is only styled can lie thousands of columns out."""
    size = len(row)
    while size and row[size - 1] is None:
        size -= 1
    return [cell_text(value) for value in row[:size]]


def _refuse_unsaved(values: Any, formulas: Any, limit: int) -> None:
    formulas.reset_dimensions()
    for saved, written in itertools.islice(zip(values.iter_rows(), formulas.iter_rows()), limit):
        for value, formula in zip(saved, written):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":  # "" is saved as text
                raise _UnsavedError(
                    f"cell {formula.coordinate} of sheet {values.title!r} holds a formula with no saved value; "
                    "open the workbook in a spreadsheet program and save it again"
                )


def _xls(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return cell_text(
            xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
        )

    def reader(sheet: Any) -> Callable[[int], Rows]:
        return lambda limit: [list(map(text, row)) for row in itertools.islice(sheet.get_rows(), limit)]

    return {sheet.name: (not sheet.visibility, reader(sheet)) for sheet in book.sheets()}


def cell_text(value: Any) -> str:
    """A typed cell, written so that it has only one reading."""
    if isinstance(value, str):
        return value
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, pd.Period):
        return cell_text(value.start_time)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)
