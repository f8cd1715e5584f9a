"""A CSV, TSV or xlsx file, a DataFrame or an array, as columns of text under their headers."""

import csv
import datetime
import io
import itertools
import numbers
import os
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import checks
from ...files.text import decode, read_bytes
from .dates import readings
from .layout import Layout
from .numbers import is_missing, is_number

MAX_ROWS = 5_000_000
MAX_BYTES = 512 * 2**20
MAX_COLUMNS = 1000
_HEAD = 200  # rows that decide the delimiter and the header


@dataclass
class Sheet:
    """`cells` has text, its index the line numbers, and its columns the positions from 0.

    `delimiter` is "" for a single column. `assumed` says that the code page was.
    """

    headers: list[str]
    cells: pd.DataFrame
    delimiter: str = ""
    assumed: bool = False

    def name(self, column: int) -> str:
        return repr(self.headers[column]) if self.headers[column] else f"column {column + 1}"


def read_sheet(source: Any, layout: Layout) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return _from_memory(source)
    if not Path(source).exists():
        raise FileNotFoundError(f"there is no file {source}")
    data = read_bytes(Path(source), MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a password-protected workbook; save it as .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        return _under_header(_workbook_rows(data, layout.sheet), "", False)
    text, assumed = decode(data, layout.encoding)
    _check_rows(text.count("\n") - 1)
    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=delimiter != " ")
    rows, line = [], 1
    try:
        for row in reader:
            if reader.line_num > line + 20:
                raise csv.Error("a quotation mark is never closed")
            rows.append([] if (declared and line == 1) or (row and row[0].startswith("# ")) else row)
            rows.extend([[]] * (reader.line_num - line))  # keeps the line numbers true
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None
    return _under_header(rows, delimiter, assumed)


def _check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"there are more than the limit of {MAX_ROWS:,} rows; total them by day first")


def _delimiter(text: str) -> str:
    """The first candidate that splits most lines alike. The comma is last, since numbers hold commas too."""
    lines = [line[:10_000] for line in text[:200_000].split("\n") if line.strip()][:_HEAD]
    for candidate in "\t;|,":
        rows = [next(csv.reader([line], delimiter=candidate, skipinitialspace=True)) for line in lines]
        split = [row for row in rows if len(row) > 1]
        if candidate == "," and split and _one_column(lines, rows):
            return ""
        if len(split) > len(rows) / 2:
            return candidate
    return ""


def _one_column(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether the commas are inside numbers: no header has one, and what comes before them does not count."""
    if any(len(row) > 1 and not is_number(line) for line, row in zip(lines, rows)):
        return False
    starts = [int(row[0]) for row in rows if len(row) > 1 and row[0].strip().isdecimal()]
    counting = len(starts) > 2 and set(np.abs(np.diff(starts))) == {1}
    return any(len(row) == 1 for row in rows) and not counting


def _text(value: Any) -> str:
    """A typed cell, written so that it has only one reading."""
    if isinstance(value, str):
        return value
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, pd.Period):
        return _text(value.start_time)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    return str(value)


def _from_memory(source: Any) -> Sheet:
    try:
        frame = source.to_frame(source.name or "") if isinstance(source, pd.Series) else pd.DataFrame(source)
    except (ValueError, TypeError):
        raise ValueError(f"data must be a path, a DataFrame or an array, got {type(source).__name__}") from None
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    _check_rows(len(frame))
    if frame.empty:
        raise ValueError("the data is empty")
    cells = {}
    for position in range(frame.shape[1]):
        codes, values = pd.factorize(frame.iloc[:, position], use_na_sentinel=False)
        cells[position] = np.array([_clean(_text(value)) for value in values], object)[codes]
    headers = [name if isinstance(name, str) else "" for name in frame.columns]
    return Sheet(headers, pd.DataFrame(cells, index=range(1, len(frame) + 1), dtype=object))


def _workbook_rows(data: bytes, wanted: str | None) -> list[list[str]]:
    import openpyxl

    def rows_of(sheet: Any, limit: int) -> list[list[str]]:
        sheet.reset_dimensions()  # some programs write wrong ones
        return [[_text(value) for value in row[: MAX_COLUMNS + 1]] for row in itertools.islice(sheet.values, limit)]

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 2 * MAX_BYTES:
            raise OverflowError(f"it unpacks to more than the limit of {2 * MAX_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            filled = [
                name
                for name, sheet in sheets.items()
                if sheet.sheet_state == "visible" and sum(any(map(is_number, row)) for row in rows_of(sheet, _HEAD)) > 3
            ]
            if wanted in sheets or (wanted is None and len(filled) < 2):
                return rows_of(sheets[wanted or (filled or list(sheets))[0]], MAX_ROWS)
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise ValueError(f"this is not a readable .xlsx workbook: {error}") from None
    if wanted is not None:
        raise checks.unknown("sheet", wanted, sheets)
    raise ValueError(f"the sheets {', '.join(map(repr, filled))} all hold data; choose one with --sheet")


def _clean(cell: str) -> str:
    cell = " ".join(unicodedata.normalize("NFKC", cell).split()).strip("\u200b\ufeff")
    if cell.startswith(("'", '="')):  # how spreadsheets force a value to be text
        return cell.removeprefix("=").strip("'\"")
    return cell


def _under_header(rows: list[list[str]], delimiter: str, assumed: bool) -> Sheet:
    """Finds the header: the nearest row of words above the first row that looks like most others."""
    lines = [number for number, row in enumerate(rows, 1) if "".join(row).strip()]
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise ValueError(f"there are more than the limit of {MAX_COLUMNS:,} columns; give each period a row")
    head = [[_clean(cell) for cell in rows[number - 1]] for number in lines[:_HEAD]]
    shapes = [frozenset(i for i, cell in enumerate(row) if is_number(cell) or readings(cell)) for row in head]
    usual = Counter(shape for shape in shapes if shape).most_common(1)
    if not usual:
        raise ValueError("no rows of numbers were found" if lines else "the file is empty")
    values = usual[0][0]
    first = shapes.index(values)
    while first and shapes[first - 1] & values:
        first -= 1
    headers: list[str] = []
    for row in head[max(first - 2, 0) : first][::-1]:  # the nearer may only give units
        named = [i for i in values if i < len(row) and not is_missing(row[i])]
        if (
            len(named) >= max(len(values) - 1, 1)
            and len(row) > max(values)
            and not (headers and len(named) < len(values))
        ):
            headers = (
                row
                if not headers or not all(headers[i] for i in values) or headers[max(values)][0] in "(["
                else headers
            )
    body = [rows[number - 1] for number in lines[first:]]
    width = max(map(len, body))
    cells = pd.DataFrame([row + [""] * (width - len(row)) for row in body], index=lines[first:], dtype=object)
    for column in cells:
        codes, texts = pd.factorize(cells[column])
        cells[column] = pd.Series(np.array(list(map(_clean, texts)), object)[codes], cells.index, dtype=object)
    if delimiter and headers:
        spill = (cells.iloc[:, len(headers) :] != "").any(axis=1)
        if spill.any():
            raise ValueError(
                f"line {spill.idxmax()} has more values than the header has names; put quotation marks "
                f"around values that hold {delimiter!r}"
            )
    headers = (headers + [""] * cells.shape[1])[: cells.shape[1]]
    repeated = (cells == headers).all(axis=1)  # as in files joined end to end
    return Sheet(headers, cells[~repeated], delimiter, assumed)
