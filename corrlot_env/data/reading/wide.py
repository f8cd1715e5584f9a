"""Tables with a column for each period, or for each item, turned into a row for each of both."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from ...checks import Floats
from . import words
from .answers import MELTED
from .cells import is_missing, is_number
from .columns import join_date_parts, named_column, samples, sorts_sales, took_as_item
from .dates import is_calendar, readings, spells_date, without_time
from .kinds import FEW_KINDS, flag_in, owner_of
from .layout import Layout
from .sheet import MAX_ROWS, Sheet

_MEASURES = " ".join(word for word in f"{words.DEMAND} {words.MONEY} {words.FORECAST}".split() if word != "unit")
_SAMPLE = 200_000  # rows
_SPARSE = 0.2  # the least share of a table of receipts that is blank
_ROLES = f"{words.DEMAND} {words.IDENTIFIER} {words.PLACE} {words.DATE} {words.OTHER}"


def lengthen(sheet: Sheet, layout: Layout, notes: list[str]) -> tuple[Sheet, Layout]:
    """Returns the long form of a wide table, and the layout that names its columns. Any other table comes back as it
    is."""
    if layout.made_in_column or layout.made_for_column:
        return sheet, layout
    periods = [column for column, header in enumerate(sheet.headers) if readings(header)]
    is_open = layout.date_column is None and layout.demand_column is None
    if is_open and is_calendar([sheet.headers[c] for c in periods]) and not _dated(sheet, periods):
        return _by_period(sheet, periods, layout, notes)
    if is_open:
        join_date_parts(sheet, notes)
    return (layout.item_column is None and not sheet.with_role("item") and _by_item(sheet, layout, notes)) or (
        sheet,
        layout,
    )


def _dated(sheet: Sheet, skipped: list[int]) -> list[int]:
    """Returns the columns that hold dates. One that could as well hold quantities, such as 1.23, must be called so."""
    found = []
    for column, texts in samples(sheet, 200).items():
        named = words.is_only(sheet.headers[column], words.DATE)
        dates = [bool(readings(text)) if named else spells_date(text) and not is_number(text) for text in texts]
        if column not in skipped and not words.has(sheet.headers[column], words.ITEM) and sum(dates) > 0.6 * len(dates):
            found.append(column)
    return found


def _by_period(sheet: Sheet, periods: list[int], layout: Layout, notes: list[str]) -> tuple[Sheet, Layout]:
    ignored = [column for column in periods if sheet.roles.get(column) == "ignore"]
    periods = [column for column in periods if column not in ignored]
    cells = sheet.cells[(sheet.cells[periods] != "").any(axis=1)]
    keys = [
        c
        for c in cells
        if c not in (*periods, *ignored) and (cells[c] != "").any() and not words.is_only(sheet.headers[c], words.TOTAL)
    ]
    if keys and len(cells) > 1 and not any(cells[keys].iloc[-1]):
        notes.append(f"left out line {cells.index[-1]}, which names no item")
        cells = cells.iloc[:-1]
    if not keys and len(cells) > 1:
        raise ValueError("the periods are columns, but no column names each row's item")
    long = _melted(sheet, cells, keys, periods)
    notes.append(f"the {len(periods):,} columns from {sheet.name(periods[0])} on are periods, and hold the demand")
    layout = replace(layout, date_column=str(len(keys) + 1), demand_column=str(len(keys) + 2), forecast_column="none")
    if layout.item_column is not None and layout.item_column != "none":
        chosen = [keys.index(c) + 1 for c in sheet.key_columns(layout.item_column) if c in keys]
        return long, replace(layout, item_column=",".join(map(str, chosen)) or "none")
    if (
        layout.item_column is not None
        or sheet.with_role("item")
        or any(words.has(sheet.headers[c], words.ITEM) for c in keys)
    ):
        return long, layout
    labels = [c for c in keys if not sheet.answered(c) and not sorts_sales(sheet, c)]
    unique = [c for c in labels if cells[c].is_unique and not words.is_only(sheet.headers[c], "index")]
    chosen = unique[:1] or labels
    earlier = [c for c in labels if chosen and c < chosen[-1] and not cells[c].is_unique]
    if earlier and cells[chosen[-1]].nunique() <= FEW_KINDS and not sheet.is_place(chosen[-1]):
        notes.append(took_as_item(sheet, chosen, is_ambiguous=True))
    return long, replace(layout, item_column=",".join(str(keys.index(c) + 1) for c in chosen) or "none")


def _by_item(sheet: Sheet, layout: Layout, notes: list[str]) -> tuple[Sheet, Layout] | None:
    dated = _dated(sheet, []) if layout.date_column is None else [named_column(sheet, "date", layout.date_column)]
    if len(dated) != 1 or dated[0] is None:
        return None
    date = dated[0]
    sample = samples(sheet)
    others = [c for c, texts in sample.items() if texts and c != date and sheet.headers[c]]
    flags = {c: flag for c in others if (flag := flag_in(sheet, c, sample[c]))}
    owners = {c: owner_of(sheet, c, (other for other in others if other not in flags)) for c in flags}
    own_flags = {c: owner for c, owner in owners.items() if owner is not None}
    shared = [
        c
        for c in others
        if c not in own_flags
        and (
            (sheet.answered(c) and sheet.roles.get(c) != "demand")
            or (c in flags and len(set(sample[c])) <= 2)
            or not any(map(is_number, sample[c]))
            or words.is_only(sheet.headers[c], f"{words.IDENTIFIER} {words.PLACE}")
        )
    ]
    items = [c for c in others if c not in (*own_flags, *shared) and not words.is_only(sheet.headers[c], words.TOTAL)]
    if len(items) < 2 or any(words.has(sheet.headers[c], words.ITEM) and c not in sheet.roles for c in shared):
        return None
    headers = [sheet.headers[c] for c in items]
    known = np.mean([words.has(header, _MEASURES) or words.is_only(header, _ROLES) for header in headers])
    if any(words.is_only(header, words.DEMAND) for header in headers) or known > (0.15 if len(items) > 6 else 0.0):
        return None
    first = replace(sheet, cells=sheet.cells.iloc[:_SAMPLE])
    dates = first.cells[date][first.cells[date] != ""]
    sold = np.nan_to_num([first.numbers(column, ".") for column in items])
    are_receipts = not dates.map(without_time).is_unique and np.mean(sold == 0) > _SPARSE and not sold.all(axis=1).any()
    if not (are_receipts or dates.is_unique) or _has_amounts(sold):
        return None
    if twice := pd.Index(headers)[pd.Index(headers).duplicated()].tolist():
        raise ValueError(f"two columns are called {twice[0]!r}; give each item one column")
    if are_receipts:  # a receipt is blank for what was not bought
        sheet.cells[items] = sheet.cells[items].replace("", "0")
    if layout.demand_column:
        _pick(sheet, named_column(sheet, "demand", layout.demand_column), items, are_receipts)
        return None
    notes.append(f"took the {len(items):,} columns from {sheet.name(items[0])} on as items; --item picks one")
    cells = sheet.cells[
        sheet.cells[date].map(lambda text: bool(readings(text))) | (sheet.cells[items] != "").any(axis=1)
    ]
    if len(cells) > 1 and not cells[date].iloc[-1]:
        notes.append(f"left out line {cells.index[-1]}, which has no date")
        cells = cells.iloc[:-1]
    long = _melted(sheet, cells, [date, *shared], items)
    layout = replace(layout, date_column="1", item_column=str(len(shared) + 2), demand_column=str(len(shared) + 3))
    for role in dict.fromkeys(flags[column].role for column in own_flags):
        of_item = {owner: column for column, owner in own_flags.items() if flags[column].role == role}
        marks = [cells[of_item[item]] if item in of_item else np.full(len(cells), "") for item in items]
        long.roles[len(long.headers)] = role
        long.cells[len(long.headers)] = pd.Series(np.array(marks, object).T.ravel(), long.cells.index, object)
        long.headers.append(f"each item's {role}")
    return long, layout


def _has_amounts(columns: Floats) -> bool:
    """Returns whether one of a few is the product of two others, as an amount is of a price and a quantity."""
    triples = itertools.permutations(columns if len(columns) <= FEW_KINDS else (), 3)
    return any(len(set(amounts)) > 2 and np.allclose(a * b, amounts, rtol=0.01) for a, b, amounts in triples)


def _pick(sheet: Sheet, chosen: int | None, items: list[int], are_receipts: bool) -> None:
    """Leaves one item's column. Of only two or three, another might be its returns, and is asked about."""
    if chosen in items and (are_receipts or len(items) > 3):
        sheet.roles |= {column: "ignore" for column in items if column != chosen}
        filled = ~sheet.mapped(chosen, is_missing, bool)
        after = (np.cumsum(filled[::-1])[::-1] == 0) & (sheet.cells[items] != "").any(axis=1)
        sheet.cells.loc[after, chosen] = "0"  # time goes on while the others sell


def _melted(sheet: Sheet, cells: pd.DataFrame, keys: list[int], spread: list[int]) -> Sheet:
    """Returns the `keys`, then the header and the cell of each of the `spread` columns."""
    if len(cells) * len(spread) > MAX_ROWS:
        raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} cells")
    columns = [np.repeat(cells[key].to_numpy(object), len(spread)) for key in keys]
    columns += [
        np.tile(np.array([sheet.headers[c] for c in spread], object), len(cells)),
        cells[spread].to_numpy(object).ravel(),
    ]
    long = pd.DataFrame(dict(enumerate(columns)), np.repeat(cells.index, len(spread)), dtype=object)
    headers = [*(sheet.headers[key] for key in keys), *MELTED]
    roles = {keys.index(column): role for column, role in sheet.roles.items() if column in keys}
    verdicts = {keys.index(column): some for column, some in sheet.verdicts.items() if column in keys}
    return replace(sheet, headers=headers, cells=long, roles=roles, verdicts=verdicts)
