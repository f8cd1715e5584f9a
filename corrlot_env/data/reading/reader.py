"""From a user's data to one `Series` for each item."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from ...checks import MAX_MAGNITUDE, Floats
from . import words
from .columns import Columns, find_columns
from .dates import Ints, read_dates, readings, without_time
from .layout import Layout
from .numbers import choose_mark, is_missing, read_number
from .series import Series, forecast_log, history
from .sheet import KEY_JOINER, Sheet, read_sheet
from .timeline import Timeline
from .wide import lengthen

MAX_ITEMS = 100_000
_SAMPLE = 50_000


def read_series(source: Any, layout: Layout) -> dict[str | None, Series | ValueError]:
    """By item, or under None if there is no item column. A fault of one item is returned in its place."""
    notes: list[str] = []
    sheet, layout = lengthen(read_sheet(source, layout), layout, notes)
    columns = find_columns(sheet, layout, notes)
    if columns.quantity is None:
        columns.quantity = len(sheet.headers)
        sheet.headers.append("")
        sheet.cells[columns.quantity] = "1"
    amounts = [column for column in (columns.quantity, columns.actual, columns.forecast) if column is not None]
    mark = layout.decimal or choose_mark(pd.unique(sheet.cells[amounts].to_numpy().ravel()), sheet.delimiter, notes)
    for column in columns.periods:
        sheet.cells[column] = _mapped(sheet.cells[column], without_time, object)
    _drop_summaries(sheet, columns, mark, notes)

    cells = sheet.cells
    faults = np.full(len(sheet.cells), "", object)
    values = [_quantities(sheet, column, mark, faults) for column in amounts]
    unit, counts = _periods(sheet, columns, layout, faults, notes)
    groups = _items(sheet, columns.keys, notes) if columns.keys else {None: np.arange(len(cells))}
    sound = faults == ""
    shared = None
    if (
        len(columns.periods) == 1
        and not (unit == "month" and counts.max() < 12)
        and (sound & ~np.isnan(values[0])).any()
    ):
        _note_sums(sheet, columns, notes)
        shared = Timeline.of(unit, counts[0, sound], values[0][sound], layout, notes)
    if columns.forecast is not None:
        notes.append(f"took {sheet.name(columns.forecast)} as your own forecast; --forecast-column none ignores it")

    def series(rows: Any) -> Series:
        if any(faults[rows]):
            raise ValueError(next(fault for fault in faults[rows] if fault))
        second = values[1][rows] if len(values) > 1 else None
        own_notes = list(notes)
        if len(columns.periods) == 2:
            return forecast_log(unit, counts[:, rows], values[0][rows], second, layout, own_notes)
        own = counts[0, rows] if columns.periods else np.arange(1, len(rows) + 1)
        own = _unwrapped(own) if unit == "month" and not shared else own
        timeline = shared or Timeline.of(unit, own, values[0][rows], layout, own_notes)
        return history(timeline, own, values[0][rows], second, layout.missing, own_notes)

    result: dict[str | None, Series | ValueError] = {}
    for name, rows in groups.items():
        try:
            result[name] = series(rows)
        except ValueError as error:
            if name is None:
                raise
            result[name] = error
    return result


def _mapped(column: Any, function: Any, dtype: Any) -> Any:
    """Applies `function` once to each distinct cell."""
    codes, texts = pd.factorize(column)
    return np.array([function(text) for text in texts], dtype)[codes]


def _drop_summaries(sheet: Sheet, columns: Columns, mark: str, notes: list[str]) -> None:
    """Rows of totals, and remarks below the table."""
    cells = sheet.cells
    value = _mapped(cells[columns.quantity], lambda text: read_number(text, mark), float)
    dated = np.zeros(len(cells), bool)
    if columns.periods:
        dated = _mapped(cells[columns.periods[-1]], lambda text: bool(readings(text)), bool)
    drop = np.zeros(len(cells), bool)
    for column in cells:
        loose = cells[column][~dated]
        if column not in columns.keys or columns.periods:
            drop[~dated] |= _mapped(loose, lambda text: words.has(text, words.TOTAL), bool)
    for key in columns.keys:
        drop |= _mapped(cells[key], lambda text: words.is_only(text, words.TOTAL), bool)
    last = len(cells) - 1
    while last > 0 and not dated[last]:
        text = cells[columns.quantity].iloc[last]
        # A lone bad number at the end of an undated column is an error, not a remark.
        remark = np.isnan(value[last]) and (bool(columns.periods) or is_missing(text) or len(text.split()) > 1)
        earlier = value[:last][~drop[:last]]
        is_sum = np.count_nonzero(np.nan_to_num(earlier)) > 3 and np.isclose(value[last], np.nansum(earlier), rtol=1e-4)
        if not (drop[last] or remark or is_sum):
            break
        drop[last] = True
        last = last - 1
    if drop.any():
        lines = ", ".join(map(str, cells.index[drop].unique()[:5])) + (", …" if cells.index[drop].nunique() > 5 else "")
        notes.append(f"left out line {lines}: totals or remarks")
        sheet.cells = cells[~drop]
    if sheet.cells.empty:
        raise ValueError("there are no rows of data")


def _record(sheet: Sheet, column: int, bad: Any, what: str, faults: Any) -> None:
    for row, line, text in zip(np.flatnonzero(bad), sheet.cells.index[bad], sheet.cells[column][bad]):
        faults[row] = f"line {line}: {text[:60]!r} in {sheet.name(column)} is not {what}"


def _quantities(sheet: Sheet, column: int, mark: str, faults: Any) -> Floats:
    values = _mapped(sheet.cells[column], lambda text: read_number(text, mark), float)
    bad = ~(np.abs(values) <= MAX_MAGNITUDE) & ~_mapped(sheet.cells[column], is_missing, bool)
    _record(sheet, column, bad, f"a quantity with the decimal mark {mark!r}", faults)
    return np.asarray(values)


def _periods(sheet: Sheet, columns: Columns, layout: Layout, faults: Any, notes: list[str]) -> tuple[str, Ints]:
    """The unit, and a row of counts for each date column; for a log, first when the forecast was made."""
    if not columns.periods:
        notes.append("there is no date column, so the rows count as periods, oldest first")
        return "period", np.zeros((1, len(faults)), np.int64)
    cells = sheet.cells[columns.periods].to_numpy(object).T.copy()
    if len(cells) == 2:  # a row of actual demand may say only when it is for
        cells = np.where(cells == "", cells[::-1], cells)
    codes, texts = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    readable = np.array([bool(readings(text)) for text in texts])
    for column, row in zip(columns.periods, codes):
        _record(sheet, column, ~readable[row], "a date or a period number (see --date-column)", faults)
    if not readable.any():
        raise ValueError(faults[0])
    unit, found = read_dates(list(texts[readable]), layout.date_order, notes)
    counts = np.zeros(len(texts), np.int64)
    counts[readable] = found
    counts = counts[codes]
    swapped = len(counts) == 2 and layout.made_in_column is None and np.mean(np.sign(counts[1] - counts[0])) < 0
    return unit, counts[::-1] if swapped else counts


def _unwrapped(months: Ints) -> Ints:
    """Months with no year, which only the order of the rows can place."""
    steps = (np.diff(months) + 6) % 12 - 6
    counts = months[0] + np.append(0, np.cumsum(steps))
    return counts - 12 * (counts.min() // 12) + 12


def _note_sums(sheet: Sheet, columns: Columns, notes: list[str]) -> None:
    """Names the columns that tell apart rows which are added up."""
    cells = sheet.cells.iloc[:_SAMPLE]
    same = [*columns.periods, *columns.keys]
    repeats = cells.duplicated(same).sum()
    rest = [
        c
        for c in cells
        if c not in (*same, columns.quantity, columns.forecast) and not words.has(sheet.headers[c], words.MONEY)
    ]
    apart = [c for c in rest if cells.duplicated([*same, c]).sum() < repeats] if repeats else []
    apart += [
        c for c in rest if c not in apart and words.has(sheet.headers[c], words.PLACE) and sheet.cells[c].nunique() > 1
    ]
    if apart:
        few = [c for c in apart if words.has(sheet.headers[c], words.PLACE) or cells[c].nunique() < len(cells) / 8][:1]
        flag = ",".join(sheet.headers[c] or str(c + 1) for c in (*columns.keys, *few))
        notes.append(
            f"added up rows that differ in {', '.join(map(sheet.name, apart[:6]))}"
            + f"; --item-column {flag!r} keeps them apart" * bool(few)
        )


def _items(sheet: Sheet, keys: list[int], notes: list[str]) -> dict[Any, Any]:
    parts = [sheet.cells[key].reset_index(drop=True) for key in keys]
    if any((part == "").any() and part.iloc[0] for part in parts):
        parts = [part.mask(part == "").ffill().fillna("") for part in parts]
        notes.append("rows with no item count for the item above them")
    names = functools.reduce(lambda a, b: a + KEY_JOINER + b, parts)
    groups = names.groupby(names, sort=False).indices
    if len(groups) > MAX_ITEMS:
        raise ValueError(f"{sheet.name(keys[0])} has {len(groups):,} items, above the limit of {MAX_ITEMS:,}")
    if sheet.assumed and not all(name.isascii() for name in groups):
        notes.append("read the items' names as Windows-1252; --encoding changes that")
    return dict(groups)
