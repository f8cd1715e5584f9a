"""A CSV, TSV or workbook file, a DataFrame or an array, as columns of text under their headers."""

import contextlib
import csv
import gc
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import checks
from ...checks import Floats
from ...files import decode, read_bytes
from . import words
from .cells import cell_text, clean, is_missing, is_number, read_number
from .dates import Ints, is_calendar, readings, spells_date, without_time
from .layout import Layout
from .workbook import Wanted, is_workbook, workbook_rows

MAX_ROWS = 5_000_000
MAX_BYTES = 512 * 2**20
MAX_COLUMNS = 16_384
KEY_JOINER = " / "  # in the name of an item that several columns tell apart
_HEAD = 200  # rows that decide the delimiter and the header
_PART = 100_000  # rows
_TOO_WIDE = f"there are more than the limit of {MAX_COLUMNS:,} columns; give each item and period a row"
_NAME_THE_ENCODING = "name its code page, as in --encoding cp1252 for western Europe, or save it as UTF-8"
_DELIMITERS = "\t;|,"  # the comma is last, since numbers hold commas too
Numbered = tuple[int, list[str]]  # a row, after its line's number


class Origin(NamedTuple):
    """How a file was written. `delimiter` is "" for a single column. `epoch` is by how many days a workbook's dates
    start late."""

    delimiter: str = ""
    epoch: int = 0


@dataclass
class Sheet:
    """A table of text. The index of `cells` has the line numbers, and its columns are numbered from 0.

    `roles` and `verdicts` have the user's answers: a column's role, and what each of its values says of a row.
    """

    headers: list[str]
    cells: pd.DataFrame
    origin: Origin = field(default_factory=Origin)
    file: str = "sales"
    roles: dict[int, str] = field(default_factory=dict)
    verdicts: dict[int, dict[str, str]] = field(default_factory=dict)

    def answered(self, column: int) -> bool:
        return column in self.roles or column in self.verdicts

    def with_role(self, role: str) -> list[int]:
        return sorted(column for column, given in self.roles.items() if given == role)

    def refuse_several(self, role: str) -> None:
        if len(told := self.with_role(role)) > 1:
            raise ValueError(f"{' and '.join(map(self.name, told))} both have the role {role}; keep one")

    def is_place(self, column: int) -> bool:
        usual = "place" if words.is_only(self.headers[column], words.PLACE) else None
        return self.roles.get(column, usual) == "place"

    def name(self, column: int) -> str:
        return repr(self.headers[column]) if self.headers[column] else f"column {column + 1}"

    def mapped(self, column: int, function: Callable[[str], Any], dtype: Any) -> Any:
        """Applies `function` once to each distinct cell of the column."""
        codes, texts = pd.factorize(self.cells[column].to_numpy())
        return np.array([function(text) for text in texts], dtype)[codes]

    def numbers(self, column: int, mark: str) -> Floats:
        """Returns the column as numbers, with NaN where a cell is not one."""
        return np.asarray(self.mapped(column, lambda text: read_number(text, mark), float))

    def lines(self, rows: Any) -> str:
        """Returns the line numbers of some rows, for a message."""
        numbers = self.cells.index[rows].unique()
        return ", ".join(map(str, numbers[:5])) + (", …" if len(numbers) > 5 else "")

    def find(self, name: object) -> list[int]:
        """Returns the columns with this header, or else with this number."""
        wanted = words.fold(str(name))
        matches = [column for column, header in enumerate(self.headers) if words.fold(header) == wanted]
        return matches or ([int(wanted) - 1] if wanted.isdecimal() and 1 <= int(wanted) <= len(self.headers) else [])

    def key_columns(self, names: str) -> list[int]:
        """Returns the columns that `names` gives: one, or several with commas or plus signs between."""
        parts = [names] if self.find(names) else re.split("[,+]", names)
        for part in parts:
            if len(self.find(part)) > 1:
                raise ValueError(f"several columns are called {part!r}; give the item column by its number")
            if not self.find(part):
                raise checks.unknown("item column", part, [h or str(i + 1) for i, h in enumerate(self.headers)])
        return [self.find(part)[0] for part in parts]

    @classmethod
    def of(cls, headers: list[str], rows: Iterator[Numbered], origin: Origin) -> "Sheet":
        """Reads a part at a time, in which equal cells share one string."""
        lines = np.zeros(0, np.int32)
        columns: list[Any] = []
        with _no_garbage_collection():
            while part := list(itertools.islice(rows, _PART)):
                _check_rows(len(lines) + len(part))
                new_lines, new_columns = _cells(part, headers, origin.delimiter)
                columns += [np.full(len(lines), "", object) for _ in new_columns[len(columns) :]]
                new_columns += [np.full(len(new_lines), "", object)] * (len(columns) - len(new_columns))
                for whole, more in zip((lines, *columns), (new_lines, *new_columns)):
                    _extend(whole, more)
        if not columns:
            raise ValueError("there are no rows of data")
        index = pd.Index(lines, copy=False)
        series = (pd.Series(column, index, object, copy=False) for column in columns)
        cells = pd.DataFrame(dict(enumerate(series)), copy=False)
        return cls(headers + [""] * (len(columns) - len(headers)), cells, origin)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Turns off Python's search for cycles. Rows hold none, and it would take four fifths of a large file's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _extend(whole: Any, more: Any) -> None:
    """Appends `more` in place, so that a large table is never held twice."""
    size = len(whole)
    whole.resize(size + len(more), refcheck=False)
    whole[size:] = more


def _cells(part: list[Numbered], headers: list[str], delimiter: str) -> tuple[Ints, list[Any]]:
    lines, rows = zip(*part)
    if max(map(len, rows)) > MAX_COLUMNS:
        raise ValueError(_TOO_WIDE)
    columns = [_cleaned(column) for column in itertools.zip_longest(*rows, fillvalue="")]
    columns += [np.full(len(rows), "", object)] * (len(headers) - len(columns))
    spill = np.any([column != "" for column in columns[len(headers) :]], axis=0)
    if delimiter and headers and spill.any():
        raise ValueError(
            f"line {lines[spill.argmax()]} has more values than the header has names; put quotation marks "
            f"around values that hold {delimiter!r}"
        )
    names = itertools.chain(headers, itertools.repeat(""))
    repeated = np.all([column == name for column, name in zip(columns, names)], axis=0)  # in files joined end to end
    return np.array(lines)[~repeated], [column[~repeated] for column in columns]


def _cleaned(column: Sequence[str]) -> Any:
    codes, texts = pd.factorize(np.array(column, object))
    cleaned = [clean(text) for text in texts]
    last = cleaned[-1]
    if len(texts) > _PART / 20 and without_time(last) != last.lower() and ":" in last:  # or each time needs a string
        days, cleaned = pd.factorize(np.array([without_time(text) for text in cleaned], object))
        codes = days[codes]
    return np.array(cleaned, object)[codes]


def read_sheet(source: Any, layout: Layout) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return from_memory(source)
    return _under_header(*read_rows(source, layout.encoding, Wanted(layout.sheet)))


def read_rows(
    source: str | os.PathLike[str], encoding: str | None, wanted: Wanted
) -> tuple[Iterator[Numbered], Origin]:
    """Returns a file's rows that are not blank."""
    if not Path(source).exists():
        raise FileNotFoundError(f"there is no file {source}")
    data = read_bytes(Path(source), MAX_BYTES)
    if is_workbook(data):
        rows, epoch = workbook_rows(data, wanted)
        return (pair for pair in enumerate(rows, 1) if "".join(pair[1]).strip()), Origin(epoch=epoch)
    _check_rows(data.count(b"\n") - _HEAD)
    data = decode(data, encoding, _NAME_THE_ENCODING).rstrip("\x1a").encode()  # far smaller than a StringIO
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    head = list(itertools.islice(lines, _HEAD)) or [""]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(head)
    head[0] = "\n" if declared else head[0]
    return _parsed(itertools.chain(head, lines), delimiter), Origin(delimiter)


def _parsed(lines: Iterator[str], delimiter: str) -> Iterator[Numbered]:
    reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=delimiter != " ")
    line = 1
    try:
        for row in reader:
            if reader.line_num > line + 20:
                raise csv.Error("a quotation mark is never closed")
            if "".join(row).strip() and not row[0].startswith("# "):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}") from None


def _check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"there are more than the limit of {MAX_ROWS:,} rows; total them by day first")


def _delimiter(head: list[str]) -> str:
    """Sniffs the lines of the usual width, which leaves out titles and totals. Returns "" for a single column."""
    lines = [re.sub(r'"[^"]*"|["\']', "x", line[:10_000]).strip("\n") for line in head if line.strip()]
    widths = [sum(map(line.count, _DELIMITERS)) for line in lines]
    usual = max(set(widths), key=lambda width: (width > 0, widths.count(width), width), default=0)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    with contextlib.suppress(csv.Error):
        found = sniffer.sniff("\n".join(line for line, width in zip(lines, widths) if width == usual), _DELIMITERS)
        return "" if found.delimiter == "," and _one_column(lines) else found.delimiter
    return ""


def _one_column(lines: list[str]) -> bool:
    """Returns whether the commas are inside numbers: no header has one, and what comes before them does not count."""
    split = [line for line in lines if "," in line]
    starts = [int(start) for line in split if (start := line.partition(",")[0]).strip().isdecimal()]
    counting = len(starts) > 2 and set(np.abs(np.diff(starts))) == {1}
    return all(map(is_number, split)) and len(split) < len(lines) and not counting


def from_memory(source: Any) -> Sheet:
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
        cells[position] = np.array([clean(cell_text(value)) for value in values], object)[codes]
    unnamed = frame.columns.tolist() == list(range(frame.shape[1]))
    headers = [
        "" if unnamed or (isinstance(name, int) and name == 0) else clean(cell_text(name)) for name in frame.columns
    ]
    return Sheet(headers, pd.DataFrame(cells, index=range(1, len(frame) + 1), dtype=object))


def first_rows(rows: Iterator[Numbered], count: int) -> list[Numbered]:
    """Takes the first `count` rows off `rows`, and returns them cleaned."""
    first = list(itertools.islice(rows, count))
    if max((len(row) for _, row in first), default=0) > MAX_COLUMNS:
        raise ValueError(_TOO_WIDE)
    return [(line, [clean(cell) for cell in row]) for line, row in first]


def _under_header(rows: Iterator[Numbered], origin: Origin) -> Sheet:
    """Finds the header: the nearest row of words above the first row that looks like most others."""
    lines = first_rows(rows, _HEAD)
    head = [row for _, row in lines]
    for index, row in enumerate(head[:20]):
        if index + 1 < len(head) and _heads_wide_table(row, head[index + 1]):
            return Sheet.of(row, itertools.chain(lines[index + 1 :], rows), origin)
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
        names_the_values = len(named) >= max(len(values) - 1, 1) and len(row) > max(values)
        if not names_the_values or (headers and len(named) < len(values)):
            continue
        nearer_is_complete = headers and all(headers[i] for i in values)
        if not nearer_is_complete or headers[max(values)][0] in "([":  # a unit stands in brackets
            headers = row
    return Sheet.of(headers, itertools.chain(lines[first:], rows), origin)


def _heads_wide_table(row: list[str], below: list[str]) -> bool:
    """Returns whether `row` is a header, though it holds periods, or items' codes that could pass for numbers or
    periods."""
    valued = [i for i, cell in enumerate(row) if readings(cell) or is_number(cell)]
    if len(valued) < 2 or not any(map(is_number, below)):
        return False
    under = [below[i] for i in valued if i < len(below) and not is_missing(below[i])]
    if len(valued) > 2 and is_calendar([row[i] for i in valued if readings(row[i])]) and under:
        return bool(np.mean([is_number(cell) for cell in under]) > 0.6)
    labelled = [i for i, cell in enumerate(row[: len(below)]) if words.is_only(cell, words.DATE) and readings(below[i])]
    return bool(labelled) or (not any(map(spells_date, row)) and spells_date(below[0]) and not row[0] and all(row[1:]))
