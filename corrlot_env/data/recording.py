"""A sales file as recorded demand."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .. import checks
from ..demand import RecordedDemand
from ..files import check_keys
from .reading.answers import with_saved_answers
from .reading.layout import Layout
from .reading.ledger import listed
from .reading.reader import read_series
from .reading.series import Series

_PERIODS = "--periods (periods= in Python) changes that"
_MOST_WARNINGS = 10


def read_sales(data: object, *, history: int = 0, periods: int | None = None, **keywords: object) -> RecordedDemand:
    """Reads sales as `order` does, and makes a series of each item, in the file's own order.

    All series end with the file's last period. An item is left out, with a warning, if it is too short, cannot be
    read, or was out of stock. Where a missing period means no sales, so does the time before an item's first sale.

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
    """Returns what `read_sales` does, and the notes on how the file was read."""
    keywords = with_saved_answers(keywords)
    check_keys(keywords, (field.name for field in fields(Layout)), (), "")
    items = read_series(data, Layout(**keywords))
    usable = {name: series for name, series in items.items() if isinstance(series, Series)}
    if not usable:
        raise ValueError(f"no item could be read; for the first, {next(iter(items.values()))}")
    sold = {name: np.pad(series.demand, (series.unsold, 0)) for name, series in usable.items()}
    lengths = sorted(map(len, sold.values()))
    periods = checks.whole("periods", lengths[len(lengths) // 2] if periods is None else periods, 1, lengths[-1])
    causes = {name: f"could not be read: {fault}" for name, fault in items.items() if name not in usable}
    for name, series in usable.items():
        if len(sold[name]) < periods:
            causes[name] = f"began less than {periods:,} periods before the end; {_PERIODS}"
        elif series.knows_stock and not series.known[-periods:].all():
            causes[name] = f"had marked periods, such as those out of stock, whose demand is unknown; {_PERIODS}"
    if len(causes) == len(items):
        raise ValueError(f"no series is left; the last {[*causes.values()][-1]}")
    for cause in list(dict.fromkeys(causes.values()))[:_MOST_WARNINGS]:
        warnings.warn(
            f"left out {listed([repr(n) for n in causes if causes[n] == cause])}, which {cause}", stacklevel=3
        )
    kept = [name for name in usable if name not in causes]
    notes = [note for name in kept for note in usable[name].notes if not note[0].isdecimal()]
    notes.append(f"kept the last {periods:,} periods of {len(kept):,} of {len(items):,} series")
    return RecordedDemand(np.array([sold[name][-periods:] for name in kept]), history), list(dict.fromkeys(notes))
