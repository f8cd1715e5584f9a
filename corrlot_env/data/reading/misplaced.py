"""Rows that lack their date or their item, or whose date cannot be right."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...checks import Ints
from .answers import on_rows, question
from .cells import is_missing
from .columns import Columns
from .sheet import Sheet

_FAR = {"day": 270, "week": 39, "month": 9, "quarter": 4, "year": 5, "period": 100}  # about nine months
_SHORTEST_STACK = 6


def complete_continued_rows(sheet: Sheet, columns: Columns, notes: list[str]) -> None:
    """Where only the first line of an order has its date, gives the other lines that date, and all else that it alone
    has."""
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
    """Fills in the item where a report names it only once, above its rows. Returns the rows that have no item."""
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
            sold = not all(map(is_missing, cells[columns.quantity][blank].unique()))
            if sold and "" not in sheet.verdicts.get(key, ()):
                problem = f"{sheet.name(key)} is blank in line {sheet.lines(blank)}; name the item there"
                notes.append(question(problem, {"to leave such lines out": on_rows("drop", sheet, key, "", "item")}))
    return nameless


def stray_dates(unit: str, dates: Ints, used: Any) -> NDArray[np.bool_]:
    """Returns the rows of a few dates that lie far before or after all the others, as a mistyped year does."""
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
    return stray


def refuse_repeats(sheet: Sheet, dates: Ints, rows: Ints, mend: str) -> None:
    """Raises if one item's `rows` hold a copy of an export, or several series that no column tells apart."""
    counts = np.unique(dates[rows], return_counts=True)[1]
    if (
        len(counts) >= 2 * _SHORTEST_STACK
        and not (counts % 2).any()
        and sheet.cells.iloc[rows].duplicated(keep=False).all()
    ):
        raise ValueError(f"each of its rows is there twice. {mend}")
    steps = np.sign(np.diff(dates[rows]))
    restarts = np.flatnonzero(steps * steps.sum() < 0)
    if not len(restarts) or len(rows) < _SHORTEST_STACK * (len(restarts) + 1):
        return
    first, second, *_ = np.split(rows, restarts[:2] + 1)
    old = sheet.cells.iloc[first[np.isin(dates[first], dates[second])]].to_numpy()
    new = sheet.cells.iloc[second[np.isin(dates[second], dates[first])]].to_numpy()
    is_stack = steps.all() and len(new) >= len(second) / 2
    is_told_apart = ((old == old[:1]).all(axis=0) & (new == new[:1]).all(axis=0) & (old[:1] != new[:1])).any()
    if len(new) > 1 and (np.array_equal(old, new) or (is_stack and not is_told_apart)):
        raise ValueError(f"the dates start again in line {sheet.cells.index[second[0]]}. {mend}")
