"""A sales file as recorded demand."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .. import checks
from ..demand import RecordedDemand
from ..files.text import check_keys
from .reading.answers import with_saved_answers
from .reading.layout import Layout
from .reading.reader import read_series
from .reading.remarks import listed
from .reading.series import Series


def read_sales(data: object, *, history: int = 0, periods: int | None = None, **keywords: object) -> RecordedDemand:
    """Reads sales as `order` does, and makes a series of each item, in the file's own order.

    All series end with the file's last period. An item that is too short, or cannot be read, is left out with a
    warning. Periods that are marked as out of stock, closed or on promotion count as they were recorded.

    Args:
        data: the path of a CSV, TSV, xlsx or xls file, or a DataFrame.
        history: as for `RecordedDemand`.
        periods: how many of the last periods to keep, with the history. By default, as many as half of the items have.
        keywords: those of `fit` that say how to read a file, such as `total_by`.

    Returns:
        A `RecordedDemand`.

    >>> import pandas as pd
    >>> sales = pd.DataFrame({"week": [1, 2, 3] * 2, "item": ["A"] * 3 + ["B"] * 3, "sales": [4, 7, 5, 0, 2, 1]})
    >>> read_sales(sales, history=1).series.tolist()
    [[4.0, 7.0, 5.0], [0.0, 2.0, 1.0]]
    """
    return recorded_sales(data, history, periods, keywords)[0]


def recorded_sales(
    data: Any, history: int, periods: int | None, keywords: Mapping[str, Any]
) -> tuple[RecordedDemand, list[str]]:
    """With the notes on how the file was read."""
    keywords = with_saved_answers(keywords)
    check_keys(keywords, (field.name for field in fields(Layout)), (), "")
    try:
        items = read_series(data, Layout(**keywords))
        usable = {name: series for name, series in items.items() if isinstance(series, Series)}
        if not usable:
            raise ValueError(f"no item could be read; for the first, {next(iter(items.values()))}")
    except ValueError as error:
        raise ValueError(f"{data}: {error}" if isinstance(data, str | os.PathLike) else str(error)) from None
    lengths = sorted(len(series.demand) for series in usable.values())
    periods = checks.whole("periods", lengths[len(lengths) // 2] if periods is None else periods, 1, lengths[-1])
    kept = [series for series in usable.values() if len(series.demand) >= periods]
    for doubt in _doubts(items, kept, periods):
        warnings.warn(doubt, stacklevel=3)
    notes = [note for series in kept for note in series.notes if not note[0].isdecimal()]
    notes.append(f"kept the last {periods:,} periods of {len(kept):,} series")
    return RecordedDemand(np.array([series.demand[-periods:] for series in kept]), history), list(dict.fromkeys(notes))


def _doubts(items: Mapping[Any, Series | ValueError], kept: list[Series], periods: int) -> list[str]:
    doubts = list(dict.fromkeys(doubt for series in kept for doubt in series.warnings))
    if failed := [name for name, series in items.items() if isinstance(series, ValueError)]:
        doubts.append(f"left out {listed(list(map(repr, failed)))}, which could not be read: {items[failed[0]]}")
    if short := [name for name, series in items.items() if isinstance(series, Series) and len(series.demand) < periods]:
        doubts.append(
            f"left out {listed(list(map(repr, short)))}, which began less than {periods:,} periods before the end; "
            "--periods (periods= in Python) changes that"
        )
    if marked := sum(int((~series.known[-periods:]).sum()) for series in kept):
        doubts.append(f"{marked:,} periods are marked as out of stock, closed or on promotion, and count as recorded")
    return doubts
