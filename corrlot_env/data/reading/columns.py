"""Which column holds what."""

from dataclasses import dataclass

import numpy as np

from ... import checks
from . import words
from .dates import natural, read_dates, readings
from .layout import Layout
from .numbers import is_missing, is_number
from .sheet import Sheet

_SAMPLE = 2000


@dataclass
class Columns:
    """`periods` has no column, the one date of a history, or the two of a forecast log."""

    quantity: int
    periods: list[int]
    item: int | None
    actual: int | None


def find_columns(sheet: Sheet, layout: Layout, notes: list[str]) -> Columns:
    given = {
        role: _named(sheet, role, getattr(layout, f"{role}_column"))
        for role in ("demand", "date", "item", "made_in", "made_for", "actual")
        if getattr(layout, f"{role}_column") is not None
    }
    if not given.keys() & {"date", "made_in"}:
        _join_date_parts(sheet, notes)
    sample = {c: [text for text in sheet.cells[c].iloc[:_SAMPLE] if not is_missing(text)] for c in sheet.cells}
    free = [column for column, texts in sample.items() if texts and column not in given.values()]
    numeric = [c for c in free if np.mean([is_number(text) for text in sample[c]]) > 0.6]

    item = given.get("item")
    if "item" not in given:
        named = [c for c in free if _says(sheet, c, words.ITEM) and not _says(sheet, c, words.DEMAND)]
        item = _one_item_column(sheet, named) if len(free) + len(given) > 1 else None
        free = [column for column in free if item is None or column not in named]
        numeric = [column for column in numeric if column in free]

    if given.keys() & {"made_in", "made_for"}:
        if given.get("made_in") is None or given.get("made_for") is None:
            raise ValueError("a forecast log needs both --made-in-column and --made-for-column")
        periods = [given["made_in"], given["made_for"]]
    elif "date" in given:
        periods = [given["date"]]
    else:
        periods = _period_columns(sheet, sample, free, numeric, "demand" in given)
    found = [column for column in periods if column is not None]
    numeric = [c for c in numeric if c not in found and not (len(numeric) > 1 and _is_row_number(sheet, c, sample[c]))]

    actual = given.get("actual")
    if len(found) == 2 and "actual" not in given and len(numeric) + ("demand" in given) > 1:
        likely = [c for c in numeric if _says(sheet, c, words.ACTUAL)] or [
            c
            for c in numeric
            if _says(sheet, c, words.DEMAND) and not _says(sheet, c, f"{words.FORECAST} quantity qty")
        ]
        if len(likely) != 1:
            raise ValueError("which column holds the actual demand? Name it with --actual-column, or give none")
        actual = likely[0]
        numeric.remove(actual)
    quantity = given.get("demand")
    if quantity is None:
        quantity = _quantity_column(sheet, numeric, len(found) == 2, notes)
    if item is None and "item" not in given:
        item = _unnamed_item(sheet, [c for c in free if c not in (*numeric, *found, actual)], found, notes)
    return Columns(quantity, found, item, actual)


def _says(sheet: Sheet, column: int, vocabulary: str) -> bool:
    return words.has(sheet.headers[column], vocabulary)


def _named(sheet: Sheet, role: str, name: object) -> int | None:
    wanted = words.fold(str(name))
    matches = [column for column, header in enumerate(sheet.headers) if words.fold(header) == wanted]
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {name!r}; give the {role} column by its number")
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheet.headers):
        return int(wanted) - 1
    if wanted == "none" and role != "demand":
        return None
    raise checks.unknown(f"{role} column", name, [h or str(i + 1) for i, h in enumerate(sheet.headers)])


def _join_date_parts(sheet: Sheet, notes: list[str]) -> None:
    """Makes one column of a year beside a month, week or quarter, and perhaps a day."""

    def find(vocabulary: str) -> int | None:
        return next((c for c, name in enumerate(sheet.headers) if words.fold(name) in vocabulary.split()), None)

    cells, year = sheet.cells, find(words.YEAR)
    for vocabulary, mark in ((words.MONTH, "-"), (words.WEEK, "-W"), (words.QUARTER, "-Q")):
        part = find(vocabulary)
        if year is None or part is None or cells[part].iloc[:_SAMPLE].str.contains(r"\d{4}").any():
            continue
        rest = cells[part] if mark == "-" else cells[part].str.replace(r"\D", "", regex=True)
        day = find(words.DAY) if mark == "-" else None
        used = [year, part] if day is None else [year, part, day]
        filled = cells[year].mask(cells[year] == "").ffill().fillna("")  # often written once a year
        joined = filled + mark + rest + ("" if day is None else "-" + cells[day])
        cells[year] = joined.where(cells[part] != "", cells[year])
        cells[used[1:]] = ""
        notes.append(f"took the date from {' and '.join(map(sheet.name, used))}")
        return


def _one_item_column(sheet: Sheet, named: list[int]) -> int | None:
    """A code and a description of the same items are as good as one column."""
    if len(named) > 1 and len(sheet.cells[named].drop_duplicates()) != sheet.cells[named[0]].nunique():
        raise ValueError(f"which of {_listed(sheet, named)} names the item? Choose with --item-column")
    return named[0] if named else None


def _period_columns(
    sheet: Sheet, sample: dict[int, list[str]], free: list[int], numeric: list[int], demand_given: bool
) -> list[int | None]:
    dated = [c for c in free if c not in numeric and np.mean([bool(readings(text)) for text in sample[c]]) > 0.6]
    for column in free:
        if not dated and column not in numeric and _says(sheet, column, words.DATE):
            dated = [column]  # so that its unreadable dates are reported, not ignored
    if not dated and len(numeric) + demand_given > 1:
        plain = [c for c in numeric if not _says(sheet, c, words.DEMAND)]
        dated = [c for c in plain if _says(sheet, c, f"{words.DATE} {words.MADE}")]
        dated = dated or [c for c in plain if _counts_periods(sample[c])][-1:]
    whole = [column for column in dated if not all(text.isalpha() for text in sample[column])]
    dated = whole or dated  # a month's name beside the full date
    if len(dated) < 2:
        return list(dated)
    pairs = sheet.cells[dated].iloc[:_SAMPLE]
    hinted = any(_says(sheet, c, f"{words.MADE} {words.FORECAST}") for c in sheet.cells)
    grid = not pairs.duplicated().any() and all(pairs[column].value_counts().median() > 1 for column in dated)
    if len(dated) == 2 and (hinted or (grid and len(numeric) <= 2 and pairs[dated[0]].value_counts().std() < 1.5)):
        return list(dated)
    raise ValueError(
        f"{_listed(sheet, dated)} all hold dates. For a sales history choose one with --date-column; for a "
        "forecast log give --made-in-column and --made-for-column"
    )


def _counts_periods(texts: list[str]) -> bool:
    try:
        counts = natural(*read_dates([text for text in texts if readings(text)] or ["?"], None, []))[1]
    except ValueError:
        return False
    steps = np.diff(counts)
    return len(counts) > 0.8 * len(texts) and len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.8


def _is_row_number(sheet: Sheet, column: int, texts: list[str]) -> bool:
    named = _says(sheet, column, f"{words.DATE} id index no nr")
    return not _says(sheet, column, words.DEMAND) and (named or _counts_periods(texts))


def _quantity_column(sheet: Sheet, numeric: list[int], log: bool, notes: list[str]) -> int:
    if not numeric:
        raise ValueError("no column holds quantities; if one does, name it with --demand-column")
    if len(numeric) == 1:
        return numeric[0]
    others = words.MONEY if log else f"{words.MONEY} {words.FORECAST}"
    likely = [
        c for c in numeric if _says(sheet, c, words.FORECAST if log else words.DEMAND) and not _says(sheet, c, others)
    ]
    if len(likely) != 1:
        raise ValueError(f"which of {_listed(sheet, numeric)} is the demand? Choose with --demand-column")
    notes.append(f"took {sheet.name(likely[0])} as the demand; --demand-column changes that")
    return likely[0]


def _unnamed_item(sheet: Sheet, texts: list[int], periods: list[int], notes: list[str]) -> int | None:
    """A column of labels that tells apart the rows of each period."""
    cells = sheet.cells
    if not periods or cells.duplicated(periods).mean() < 0.3:
        return None
    for column in texts:
        if not cells.duplicated([*periods, column]).any() and cells[column].value_counts().median() >= 4:
            notes.append(f"took {sheet.name(column)} as the item; --item-column none adds its rows together")
            return column
    return None


def _listed(sheet: Sheet, columns: list[int]) -> str:
    return ", ".join(map(sheet.name, columns[:8])) + (", …" if len(columns) > 8 else "")
