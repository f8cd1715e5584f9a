"""Rows that lack their date or their item, or whose date cannot be right."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...checks import Floats, Ints
from .columns import Columns
from .numbers import is_missing
from .remarks import ReadingWarning, listed
from .sheet import Sheet

_FAR = {"day": 270, "week": 39, "month": 9, "quarter": 4, "year": 5, "period": 100}  # about nine months
_SHORTEST_STACK = 6


def complete_continued_rows(sheet: Sheet, columns: Columns, notes: list[str]) -> None:
    """Where only the first line of an order has its date, the others take that, and all else that it alone has."""
    cells = sheet.cells
    if len(columns.periods) != 1 or not (columns.keys or columns.transactions):
        return
    continued = (cells[columns.periods[0]] == "").to_numpy()
    if continued[0] or continued.mean() < 0.1:
        return
    first_line = np.maximum.accumulate(np.where(continued, 0, np.arange(len(cells))))
    for column in cells:
        if column != columns.quantity and (cells[column].to_numpy()[continued] == "").all():
            cells[column] = pd.Series(cells[column].to_numpy()[first_line], cells.index, object)
    notes.append("rows with no date belong to the dated row above them")


def name_blank_items(sheet: Sheet, columns: Columns, notes: list[str]) -> NDArray[np.bool_]:
    """A report names an item once, above its rows. Elsewhere a blank names none. Returns the rows with none."""
    cells = sheet.cells
    nameless = np.zeros(len(cells), bool)
    for key in columns.keys:
        names = cells[key].to_numpy()
        blank = names == ""
        if not blank.any() or blank.all():
            continue
        if not blank[0] and (blank.mean() > 0.7 or pd.Index(names[~blank]).is_unique):
            above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(cells))))
            cells[key] = pd.Series(names[above], cells.index, object)
            notes.append("rows with no item count for the item above them")
        elif key == columns.keys[0]:
            nameless = blank
            if columns.quantity is not None and not all(map(is_missing, cells[columns.quantity][blank].unique())):
                notes.append(ReadingWarning(f"left out line {sheet.lines(blank)}, where {sheet.name(key)} is blank"))
    return nameless


def stray_dates(sheet: Sheet, column: int, unit: str, dates: Ints, used: Any, notes: list[str]) -> NDArray[np.bool_]:
    """The rows of a few dates that lie far before or after all the others, as a mistyped year does."""
    distinct = np.sort(pd.unique(dates[used]))
    gaps = np.diff(distinct)
    few = len(distinct) // 25 + (len(distinct) >= 8)
    stray = np.zeros(len(dates), bool)
    if not few:
        return stray
    far = np.flatnonzero(gaps > max(_FAR[unit], 10 * np.quantile(gaps, 0.85)))
    for place in far[far < few]:
        stray |= used & (dates <= distinct[place])
    for place in far[far >= len(gaps) - few]:
        stray |= used & (dates > distinct[place])
    if stray.any():
        written = listed(sheet.cells[column][stray].unique().tolist())
        notes.append(
            ReadingWarning(f"left out line {sheet.lines(stray)}: the date {written} is far from all others; correct it")
        )
    return stray


def restart_of_dates(sheet: Sheet, dates: Ints, sold: Floats, rows: Ints) -> str | None:
    """A complaint if the rows are several series, one below the other, that no column tells apart."""
    rows = rows[~np.isnan(sold[rows])]
    steps = np.sign(np.diff(dates[rows]))
    direction = np.sign(steps.sum())
    restarts = np.flatnonzero(steps != direction)
    if not len(restarts) or len(rows) < _SHORTEST_STACK * (len(restarts) + 1) or (steps == 0).any():
        return None
    first, second, *_ = np.split(rows, restarts[:2] + 1)
    if np.isin(dates[second], dates[first]).mean() < 0.5:
        return None
    for column in sheet.cells:
        cells = sheet.cells[column].to_numpy()
        if len(set(cells[first])) == len(set(cells[second])) == 1 and cells[first[0]] != cells[second[0]]:
            return None
    return f"the dates start again in line {sheet.cells.index[second[0]]}"
