"""Finds which column of a sales file holds what."""

import difflib
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ... import checks
from ...checks import Floats, Ints
from . import words
from .answers import flag, question
from .cells import is_missing, is_number, read_number
from .dates import natural, read_dates, readings, spells_date
from .kinds import FEW_KINDS, FEW_STATUSES, Kind, flag_of, shown
from .layout import Layout
from .ledger import Question, listed
from .movements import kinds_of_sales
from .sheet import Sheet

_SAMPLE = 2000
_LARGE_SAMPLE = 200_000
LABELS = "description", "supplier"
_OF_OTHERS = f"{words.PLACE} customer kunde client buyer user"


@dataclass
class Columns:
    """The columns of a sales file. `periods` has no column, the one date of a history, or the two dates of a forecast
    log.

    With no `quantity`, each row is one unit. `forecast` is the planner's own, beside a history. With
    `transactions`, a row is a sale and not a period's total.
    """

    quantity: int | None
    periods: list[int]
    keys: list[int]
    actual: int | None
    forecast: int | None
    transactions: bool


def samples(sheet: Sheet, size: int = _SAMPLE) -> dict[int, list[str]]:
    """Returns each column's filled cells, among the first rows."""
    return {
        c: [text for text in texts if not is_missing(text)]
        for c, texts in enumerate(sheet.cells.iloc[:size].to_numpy().T)
    }


def find_columns(sheet: Sheet, layout: Layout, notes: list[str]) -> Columns:
    given = {
        role: named_column(sheet, role, getattr(layout, f"{role}_column"))
        for role in ("demand", "date", "made_in", "made_for", "actual", "forecast")
        if getattr(layout, f"{role}_column") is not None
    }
    if not given.keys() & {"date", "made_in"}:
        join_date_parts(sheet, notes)
    asked = layout.item_column
    sample = samples(sheet)
    keys = [] if asked is None or (words.fold(asked) == "none" and not sheet.find(asked)) else sheet.key_columns(asked)
    unused = [column for column, texts in sample.items() if texts and column not in (*given.values(), *keys)]
    free = [column for column in unused if not sheet.answered(column)]
    named = [c for c in free if _says(sheet, c, words.ITEM) and not _says(sheet, c, f"{words.DEMAND} {words.MONEY}")]
    if len(unused) + len(given) + len(keys) > 1:
        if not asked:
            filtered = [c for c in unused if c not in sheet.roles and words.is_only(sheet.headers[c], words.ITEM)]
            keys = sheet.with_role("item") or _one_item_column(sheet, named or filtered, notes)
            keys += [c for c in unused if layout.by_place and sheet.is_place(c)]
        free = [column for column in free if column not in (*named, *keys)]
    numeric = [c for c in free if np.mean([is_number(text) for text in sample[c]]) > 0.6]

    if given.keys() & {"made_in", "made_for"}:
        if given.get("made_in") is None or given.get("made_for") is None:
            raise ValueError("a forecast log needs both --made-in-column and --made-for-column")
        periods = [given["made_in"], given["made_for"]]
    elif "date" in given:
        periods = [given["date"]]
    else:
        periods = _period_columns(sheet, sample, free, numeric, "demand" in given, notes)
    found = [column for column in periods if column is not None]
    labels = [
        c for c in numeric if c not in found and len(sample) > 1 and _is_label(sheet, c, sample[c], len(numeric) > 1)
    ]
    numeric = [c for c in numeric if c not in (*found, *labels)]
    numeric = [c for c in numeric if not flag_of(sheet.headers[c], sample[c])] or numeric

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
    forecast = given.get("forecast")
    transactions = len(found) == 1 and sheet.cells.iloc[:_LARGE_SAMPLE].duplicated([*found, *keys]).mean() > 0.3
    if (
        quantity is None
        and not numeric
        and transactions
        and not any(_says(sheet, c, words.DEMAND) for c in sheet.cells)
    ):
        notes.append("no column holds quantities, so each row counts as one unit; --demand-column changes that")
    elif quantity is None:
        quantity = _quantity_column(sheet, sample, numeric, len(found) == 2, transactions, notes)
        if len(sample) > 1:
            notes.append(f"took {sheet.name(quantity)} as the demand; --demand-column changes that")
        if _says(sheet, quantity, words.MONEY) and not _says(sheet, quantity, "total"):
            notes.append(f"{sheet.name(quantity)} looks like money; orders will be in its unit")
    if not keys and asked is None:
        texts = [c for c in free if c not in (*numeric, *labels, *found, actual)]
        codes = [c for c in numeric if c not in (quantity, forecast) and all(map(str.isdecimal, sample[c]))]
        codes = [c for c in codes if not _says(sheet, c, f"{words.MONEY} {words.DEMAND} {words.OTHER}")]
        keys = _unnamed_item(sheet, texts + codes if len(found) == 1 else texts, found, notes)
    documents = [c for c in sample if c not in (*keys, quantity) and _says(sheet, c, words.DOCUMENT) and c not in found]
    numbered = any(len(set(sample[c])) > 0.2 * len(sample[c]) and not _says(sheet, c, words.DEMAND) for c in documents)
    return Columns(quantity, found, keys, actual, forecast if len(found) == 1 else None, transactions or numbered)


def _says(sheet: Sheet, column: int, vocabulary: str) -> bool:
    return words.has(sheet.headers[column], vocabulary)


def named_column(sheet: Sheet, role: str, name: object) -> int | None:
    matches = sheet.find(name)
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {name!r}; give the {role} column by its number")
    if matches:
        return matches[0]
    if words.fold(str(name)) == "none" and role != "demand":
        return None
    raise checks.unknown(f"{role} column", name, [h or str(i + 1) for i, h in enumerate(sheet.headers)])


def join_date_parts(sheet: Sheet, notes: list[str]) -> None:
    """Makes one column of a year beside a month, week or quarter, and perhaps a day."""

    def find(vocabulary: str) -> int | None:
        named = (c for c, name in enumerate(sheet.headers) if words.fold(name) in vocabulary.split())
        return next((column for column in named if sheet.roles.get(column) != "ignore"), None)

    cells = sheet.cells
    year = find(words.YEAR)
    for vocabulary, mark in ((words.MONTH, "-"), (words.WEEK, "-W"), (words.QUARTER, "-Q")):
        part = find(vocabulary)
        if (
            year is None
            or part is None
            or not cells[part].iloc[:_SAMPLE].any()
            or cells[part].iloc[:_SAMPLE].str.contains(r"\d{4}").any()
        ):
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


def _one_item_column(sheet: Sheet, named: list[int], notes: list[str]) -> list[int]:
    """Returns the column that names the item. A code and a description of the same items are as good as one column."""
    named = [column for column in named if not _says(sheet, column, "line group category family type class")] or named
    if len(named) > 1 and len(sheet.cells[named].drop_duplicates()) != sheet.cells[named[0]].nunique():
        notes.append(
            Question(f"which of {_listed(sheet, named)} names the item? Choose one or more with --item-column")
        )
    return named[:1]


def _period_columns(
    sheet: Sheet,
    sample: dict[int, list[str]],
    free: list[int],
    numeric: list[int],
    demand_given: bool,
    notes: list[str],
) -> list[int | None]:
    dated = [c for c in free if c not in numeric and np.mean([bool(readings(text)) for text in sample[c]]) > 0.6]
    for column in free:
        if not dated and column not in numeric and _says(sheet, column, words.DATE):
            dated = [column]  # so that its unreadable dates are reported, not ignored
    if not dated and len(numeric) + demand_given > 1:
        plain = [c for c in numeric if not _says(sheet, c, f"{words.DEMAND} {words.PLACE}")]
        dated = [c for c in plain if _says(sheet, c, f"{words.DATE} {words.MADE}")]
        dated = dated or [c for c in plain if _counts_periods(sample[c])][-1:]
    whole = [column for column in dated if not all(text.isalpha() for text in sample[column])]
    dated = whole or dated  # a month's name beside the full date
    dated = [
        c for c in dated if _says(sheet, c, f"{words.DATE} {words.MADE}") or spells_date(sample[c][0])
    ] or dated  # not codes
    if len(dated) < 2:
        return list(dated)
    pairs = sheet.cells[dated].iloc[:_SAMPLE]
    hinted = any(_says(sheet, c, f"{words.MADE} {words.FORECAST}") for c in sheet.cells)
    grid = not pairs.duplicated().any() and all(pairs[column].value_counts().median() > 1 for column in dated)
    if len(dated) == 2 and (hinted or (grid and len(numeric) <= 2 and pairs[dated[0]].value_counts().std() < 1.5)):
        return list(dated)
    choices = {"for a sales history": "--date-column", "for a forecast log": "--made-in-column and --made-for-column"}
    notes.append(question(f"{_listed(sheet, dated)} all hold dates", choices))
    return [dated[0]]


def _counts_periods(texts: list[str]) -> bool:
    try:
        counts = natural(*read_dates([text for text in texts if readings(text)] or ["?"], None, []))[1]
    except ValueError:
        return False
    steps = np.diff(counts)
    return len(counts) > 0.8 * len(texts) and len(steps) > 2 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.8


def _is_label(sheet: Sheet, column: int, texts: list[str], others: bool) -> bool:
    """Returns whether its numbers name things, as those of rows, receipts and stores do."""
    header = sheet.headers[column]
    if words.has(header, words.DEMAND) or (not others and words.fold(header) in ("number", "no", "num")):
        return False
    named = words.has(header, f"{words.IDENTIFIER} {words.PLACE}") and not words.has(header, "of")
    return named or (others and (words.has(header, words.DATE) or _counts_periods(texts)))


def _quantity_column(
    sheet: Sheet, sample: dict[int, list[str]], numeric: list[int], log: bool, transactions: bool, notes: list[str]
) -> int:
    if not numeric:
        raise ValueError("no column holds quantities; if one does, name it with --demand-column")
    others = f"{words.MONEY} {words.OTHER}" if log else f"{words.MONEY} {words.FORECAST} {words.OTHER}"
    if len(numeric) > 1:
        plain = [c for c in numeric if not _says(sheet, c, others)]
        counted = [
            c
            for c in numeric
            if words.is_only(sheet.headers[c], f"{words.QUANTITY} total") and _says(sheet, c, words.QUANTITY)
        ]
        likely = [c for c in plain if _says(sheet, c, words.FORECAST if log else words.QUANTITY)]
        likely = likely or ([] if log else counted or [c for c in plain if _says(sheet, c, words.DEMAND)])
        if len(likely) != 1 or (not log and any(_is_money(sheet, likely[0], c) for c in plain if c != likely[0])):
            likely = sorted(numeric, key=lambda c: (len(set(sample[c])) <= FEW_KINDS, np.median(_numbers(sample[c]))))
            problem = f"which of {_listed(sheet, numeric)} is the demand? Choose with --demand-column"
            notes.append(Question(f"{problem}, or add {flag('role', sheet, likely[0], 'demand')}"))
        return likely[0]
    if transactions and not _says(sheet, numeric[0], words.DEMAND) and only_rises(sample[numeric[0]]):
        raise ValueError(
            f"{sheet.name(numeric[0])} runs in order, as receipt numbers do. If it is the demand, say so with "
            "--demand-column; if each row is one unit, remove that column"
        )
    return numeric[0]


def _numbers(texts: Iterable[str]) -> Floats:
    return np.array([read_number(text, ".") or read_number(text, ",") or 0.0 for text in texts])


def only_rises(texts: list[str]) -> bool:
    steps = np.diff(_numbers(texts))
    return (
        len(steps) > 10
        and int(np.count_nonzero(steps)) > 5
        and bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.97)
    )


def _is_money(sheet: Sheet, column: int, other: int) -> bool:
    """Returns whether a column that says only "sales" moves with whole numbers in `other`, as their value would."""
    value, count = (_numbers(sheet.cells[c].iloc[:_SAMPLE]) for c in (column, other))
    if _says(sheet, column, words.QUANTITY) or (count % 1).any() or not (np.ptp(value) and len(set(count)) > 2):
        return False
    return bool(np.corrcoef(value, count)[0, 1] > (0.5 if (value % 1).any() else 0.95))


def _unnamed_item(sheet: Sheet, texts: list[int], periods: list[int], notes: list[str]) -> list[int]:
    """Returns a column of labels that tells apart the rows of each period, or whose header is nearly an item's."""
    cells = sheet.cells
    if not periods or cells.duplicated(periods).mean() < 0.3:
        return []
    texts = [column for column in texts if not sorts_sales(sheet, column)]
    near = [column for column in texts if _nearly_says_item(sheet.headers[column])]
    apart = (column for column in texts if not cells.duplicated([*periods, column]).any())
    for column in itertools.chain(near if len(near) == 1 else (), apart):
        counts = cells[column].value_counts()
        if counts.median() >= 4:
            coarser = any(cells[other].iloc[:_SAMPLE].nunique() < len(counts) for other in texts)
            is_ambiguous = column not in near and (len(counts) == 2 or (coarser and len(counts) <= FEW_KINDS))
            notes.append(took_as_item(sheet, [column], is_ambiguous))
            return [column]
    return []


def sorts_sales(sheet: Sheet, column: int) -> bool:
    """Returns whether its words say that some rows are no sales."""
    values = sheet.cells[column].iloc[:_SAMPLE].unique().tolist()
    return len(values) <= FEW_STATUSES and bool(
        set(kinds_of_sales(sheet.headers[column], values).values()) - {Kind.COUNTS}
    )


def _nearly_says_item(header: str) -> bool:
    """Returns whether the header is nearly a word for an item. Many languages have borrowed "product" or "article"."""
    return any(
        difflib.get_close_matches(word, words.ITEM.split(), 1, 0.85)
        for word in words.split(header)
        if 5 <= len(word) <= 8
    )


def took_as_item(sheet: Sheet, columns: list[int], is_ambiguous: bool) -> str:
    """Returns a note on the choice, or a question if the last column could as well sort one item's rows into kinds."""
    if not is_ambiguous:
        return f"took {_listed(sheet, columns)} as the item; --item-column none adds its rows together"
    values = sheet.cells[columns[-1]].unique().tolist()
    choices = {
        "if it does": " ".join(flag("role", sheet, column, "item") for column in columns),
        "if only some of those rows are sales": flag("keep", sheet, columns[-1], values[0]),
    }
    return question(f"{_listed(sheet, columns)} may name the items, as {shown(values)}", choices)


def _listed(sheet: Sheet, columns: list[int]) -> str:
    return listed(list(map(sheet.name, columns)), 8)


def label_columns(sheet: Sheet, free: list[int]) -> dict[str, int]:
    """Returns the columns of the description and the supplier, among those `free`. A supplier's name is preferred to
    its code."""
    told = {role: column for column, role in sheet.roles.items() if role in LABELS}
    ours = [
        column for column in free if not sheet.answered(column) and not words.has(sheet.headers[column], _OF_OTHERS)
    ]
    suppliers = [c for c in ours if words.is_only(sheet.headers[c], words.SUPPLIER)]
    suppliers.sort(key=lambda column: words.has(sheet.headers[column], words.IDENTIFIER))
    others = [c for c in ours if not words.has(sheet.headers[c], words.SUPPLIER)]
    descriptions = [c for c in others if words.has(sheet.headers[c], words.DESCRIPTION)]
    return {name: found[0] for name, found in (("description", descriptions), ("supplier", suppliers)) if found} | told


def labels_of(sheet: Sheet, columns: dict[str, int], rows: Ints) -> dict[str, str]:
    """Returns the last description and supplier that are filled in, among an item's `rows`."""
    cells = {name: sheet.cells[column].to_numpy()[rows] for name, column in columns.items()}
    return {name: filled[-1] for name, texts in cells.items() if len(filled := texts[texts != ""])}
