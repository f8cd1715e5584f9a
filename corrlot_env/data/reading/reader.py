"""Reads a user's sales into one `Series` for each item."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...checks import MAX_MAGNITUDE, Floats
from . import words
from .answers import answer, on_rows, tell
from .calendars import Timeline
from .cells import choose_mark, is_missing
from .columns import LABELS, Columns, find_columns, label_columns, labels_of, samples
from .dates import Ints, read_dates, readings, without_time
from .kinds import FLAG_ROLES, Marks, marked_rows
from .layout import Layout
from .ledger import Ledger, Questions
from .misplaced import complete_continued_rows, name_blank_items, refuse_repeats, stray_dates
from .movements import apply_signs, convert_units, keep_only_demand, net_reversals
from .series import Series, forecast_log, history
from .sheet import KEY_JOINER, Sheet, read_sheet
from .unexplained import question_sales
from .wide import lengthen

MAX_ITEMS = 100_000
_SINGLE_ROLES = "demand", "date", "forecast"
_ROLES = *_SINGLE_ROLES, "item", "place", "conversion", "sign", "returns", *FLAG_ROLES, *LABELS
_MOST_FAULTS = 100_000  # rows; with more, the whole file is at fault
_MEND_REPEATS = "Remove the copy, or add a column that tells the series apart"
Faults = dict[int, Callable[[], str]]  # by row


class Sales(NamedTuple):
    """A file's sales. `items` has each item's series or its fault, under None if there is no item column.

    `keys` is how many columns make an item's name.
    """

    items: dict[str | None, Series | ValueError]
    keys: int
    ledger: Ledger


def read_series(source: Any, layout: Layout) -> dict[str | None, Series | ValueError]:
    """Returns each item's series or its fault. Raises one `ValueError` with all that the file leaves open."""
    questions = Questions()
    items = {}
    with questions.on(source) as notes:
        items = read_history(source, layout, notes).items
    questions.ask(items.items())
    return items


def read_history(source: Any, layout: Layout, notes: list[str]) -> Sales:
    """Reads the sales. The result is only a guess if a `Question` has been added to the `notes`."""
    sheet = read_sheet(source, layout)
    tell(sheet, layout, _ROLES, notes)
    sheet, layout = lengthen(sheet, _with_roles(sheet, layout), notes)
    tell(sheet, layout, _ROLES, notes, melted=True)
    columns = find_columns(sheet, layout, notes)
    if columns.quantity is None:
        columns.quantity = len(sheet.headers)
        sheet.headers.append("")
        sheet.cells[columns.quantity] = "1"
    amounts = [column for column in (columns.quantity, columns.actual, columns.forecast) if column is not None]
    texts = pd.unique(np.concatenate([pd.unique(sheet.cells[column].to_numpy()) for column in amounts]))
    mark = layout.decimal or choose_mark(texts, sheet.origin.delimiter, notes)
    for column in columns.periods:
        sheet.cells[column] = pd.Series(sheet.mapped(column, without_time, object), sheet.cells.index, object)
    summaries = _drop_summaries(sheet, columns, mark, notes)
    complete_continued_rows(sheet, columns, notes)
    kept = ~name_blank_items(sheet, columns, notes)

    faults: Faults = {}
    sold, *second = (_quantities(sheet, column, mark, faults) for column in amounts)
    for column in sheet.with_role("returns"):
        _quantities(sheet, column, mark, faults)
    ledger = Ledger(sold)
    ledger.read_apart(summaries, "totals or remarks")
    ledger.leave_out(~kept, "no item")
    unit, counts = _periods(sheet, columns, layout, faults, notes)
    free = {c: some for c, some in samples(sheet).items() if c not in (*amounts, *columns.periods, *columns.keys)}
    is_history = len(columns.periods) < 2
    unanswered = [column for column in free if column not in sheet.roles and is_history]
    removed, understood = keep_only_demand(sheet, unanswered, columns.quantity, layout, ledger, notes)
    kept &= ~removed
    if not kept.any():
        raise ValueError("no row is left that counts")
    marks = Marks(np.zeros(len(sold), bool), False, [])
    if is_history:
        apply_signs(sheet, list(free), columns.keys, mark, ledger, notes)
        understood += convert_units(sheet, list(free), columns.quantity, columns.keys, mark, ledger, notes)
        marks = marked_rows(sheet, free, columns.quantity, sold, notes)
    faulty = np.zeros(len(sold), bool)
    faulty[list(faults)] = True
    shared = None
    dated = len(columns.periods) == 1 and not (unit == "month" and counts.max() < 12)
    if dated and (kept & ~faulty & ~np.isnan(sold)).any():
        stray = stray_dates(unit, counts[0], kept & ~faulty & ~np.isnan(sold))
        written = sheet.cells[columns.periods[0]][stray].unique()
        drop = " ".join(on_rows("drop", sheet, columns.periods[0], date, "date") for date in written[:5])
        _record(sheet, columns.periods[0], stray, f"near any other date; correct it, or add {drop}", faults)
        faulty |= stray
        dates = pd.unique(counts[0][kept & ~faulty])
        shared = Timeline.of(unit, dates, pd.unique(counts[0][kept & ~faulty & ~np.isnan(sold)]), layout, notes)
    forecasts = (column for column in unanswered if words.has(sheet.headers[column], words.FORECAST))
    notes += [f"did not use {sheet.name(column)}; --forecast-column makes it the forecast" for column in forecasts]
    groups = _items(sheet, columns.keys, kept) if columns.keys else {None: np.flatnonzero(kept)}
    ledger.rows_of = groups
    labels = label_columns(sheet, list(free))
    if is_history:
        question_sales(sheet, columns, layout, [*understood, *marks.columns], ledger, unit, counts[0], mark, notes)

    def series(name: str | None, rows: Ints) -> Series:
        if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", name or ""):
            raise ValueError("its code has been rounded, so items may have merged; export the codes as text")
        if faulty[rows].any():
            raise ValueError(faults[rows[faulty[rows]][0]]())
        own_notes = list(notes)
        own_sold = sold[rows]
        other = second[0][rows] if second else None
        if len(columns.periods) == 2:
            return forecast_log(unit, counts[:, rows], own_sold, other, layout, own_notes)
        own = counts[0, rows] if columns.periods else np.arange(1, len(rows) + 1)
        own = _unwrapped(own) if unit == "month" and not shared else own
        if dated and layout.item_column != "none":
            mend = _MEND_REPEATS if columns.keys else f"{_MEND_REPEATS}; --item-column none adds them up"
            refuse_repeats(sheet, counts[0], rows[~np.isnan(own_sold)], mend)
        net_reversals(own_sold, own, sheet.cells.index[rows].to_numpy(), unit, own_notes)
        sold[rows] = own_sold
        timeline = shared or Timeline.of(unit, own, own[~np.isnan(own_sold)], layout, own_notes)
        missing = layout.missing or ("zero" if columns.transactions and not np.isnan(own_sold).any() else None)
        found = history(
            timeline,
            own,
            own_sold,
            other,
            missing,
            own_notes,
            marks.rows[rows],
            lambda some, why: ledger.leave_out(rows[some], why),
        )
        return replace(found, knows_stock=marks.knows_stock, labels=labels_of(sheet, labels, rows))

    result: dict[str | None, Series | ValueError] = {}
    for name, rows in groups.items():
        try:
            result[name] = series(name, rows)
        except ValueError as error:
            if name is None:
                raise
            result[name] = error
    return Sales(result, len(columns.keys), ledger)


def _with_roles(sheet: Sheet, layout: Layout) -> Layout:
    """Returns the layout with the columns that `--role` has named, where a flag of their own has not."""
    for role in _SINGLE_ROLES:
        sheet.refuse_several(role)
        told = sheet.with_role(role)
        if told and getattr(layout, f"{role}_column") is None:
            layout = replace(layout, **{f"{role}_column": answer(sheet, told[0]).removeprefix("sales:")})  # type: ignore[arg-type]
    return layout


def _drop_summaries(sheet: Sheet, columns: Columns, mark: str, notes: list[str]) -> Floats:
    """Drops rows of totals, and remarks below the table. Returns their quantities."""
    assert columns.quantity is not None
    cells = sheet.cells
    value = sheet.numbers(columns.quantity, mark)
    dated = np.zeros(len(cells), bool)
    if columns.periods:
        dated = sheet.mapped(columns.periods[-1], lambda text: bool(readings(text)), bool)
    drop = np.zeros(len(cells), bool)
    loose = replace(sheet, cells=cells[~dated])
    for column in cells:
        if column not in columns.keys or columns.periods:
            drop[~dated] |= loose.mapped(column, lambda text: words.has(text, words.TOTAL), bool)
    for key in columns.keys:
        drop |= sheet.mapped(key, lambda text: words.is_only(text, words.TOTAL), bool)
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
        notes.append(f"left out line {sheet.lines(drop)}: totals or remarks")
        sheet.cells = cells[~drop]
    if sheet.cells.empty:
        raise ValueError("there are no rows of data")
    return np.asarray(value[drop])


def _record(sheet: Sheet, column: int, bad: Any, what: str, faults: Faults) -> None:
    def message(row: int) -> str:
        text = sheet.cells[column].iloc[row]
        return f"line {sheet.cells.index[row]}: {text[:60]!r} in {sheet.name(column)} is not {what}"

    faults.update((row, functools.partial(message, row)) for row in np.flatnonzero(bad)[:_MOST_FAULTS].tolist())
    if np.count_nonzero(bad) > _MOST_FAULTS:
        raise ValueError(message(int(np.argmax(bad))))


def _quantities(sheet: Sheet, column: int, mark: str, faults: Faults) -> Floats:
    values = sheet.numbers(column, mark)
    bad = ~(np.abs(values) <= MAX_MAGNITUDE) & ~sheet.mapped(column, is_missing, bool)
    _record(sheet, column, bad, f"a quantity with the decimal mark {mark!r}", faults)
    return values


def _periods(sheet: Sheet, columns: Columns, layout: Layout, faults: Faults, notes: list[str]) -> tuple[str, Ints]:
    """Returns the unit, and a row of counts for each date column; for a log, first when the forecast was made."""
    if not columns.periods:
        notes.append("there is no date column, so the rows count as periods, oldest first")
        return "period", np.zeros((1, len(sheet.cells)), np.int64)
    cells = sheet.cells[columns.periods].to_numpy(object).T
    if len(cells) == 2:  # a row of actual demand may say only when it is for
        cells = np.where(cells == "", cells[::-1], cells)
    codes, texts = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    readable = np.array([bool(readings(text)) for text in texts])
    for column, row in zip(columns.periods, codes):
        _record(sheet, column, ~readable[row], "a date or a period number (see --date-column)", faults)
    if not readable.any():
        raise ValueError(faults[0]())
    unit, found = read_dates(list(texts[readable]), layout.date_order, notes, sheet.origin.epoch, layout.week_start)
    counts = np.zeros(len(texts), np.int64)
    counts[readable] = found
    counts = counts[codes]
    swapped = len(counts) == 2 and layout.made_in_column is None and np.mean(np.sign(counts[1] - counts[0])) < 0
    return unit, counts[::-1] if swapped else counts


def _unwrapped(months: Ints) -> Ints:
    """Returns months that have no year as a count of months, which only the order of the rows can give."""
    steps = (np.diff(months) + 6) % 12 - 6
    counts = months[0] + np.append(0, np.cumsum(steps))
    return counts - 12 * (counts.min() // 12) + 12


def _items(sheet: Sheet, keys: list[int], kept: Any) -> dict[Any, Ints]:
    """Returns each item's rows, among those `kept`."""
    columns = [sheet.cells[key].to_numpy() for key in keys]
    codes = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        own, names = pd.factorize(column)
        codes = pd.factorize(codes * len(names) + own)[0]
    count = codes.max() + 1
    if count > MAX_ITEMS:
        raise ValueError(f"{sheet.name(keys[0])} has {count:,} items, above the limit of {MAX_ITEMS:,}")
    codes[~kept] = count  # these sort last, and are dropped
    ends = np.bincount(codes)[:count].cumsum()
    codes = codes.astype(np.int32)  # half the memory, while millions of rows are sorted
    *parts, _ = np.split(np.argsort(codes, kind="stable"), ends)
    return {KEY_JOINER.join(column[part[0]] for column in columns): part for part in parts if len(part)}
