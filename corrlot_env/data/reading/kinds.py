"""Columns that sort rows into kinds, such as a status: what each value says of its rows."""

import enum
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from ...checks import Flags
from . import words
from .answers import answer, flag, question
from .layout import Layout
from .ledger import Ledger, Question, listed
from .sheet import Sheet

FEW_KINDS = 6  # of row; a column with no more values may sort the rows, and not name items
FEW_STATUSES = 20
_SAMPLE = 2000


class Kind(enum.Enum):
    """What a column says of some rows. Each value ends the sentence "the column says that these rows …"."""

    COUNTS = "count"
    CREDIT = "are credit notes or returns"
    CANCELLED = "were cancelled or never placed"
    GIVEN_BACK = "were returned or refunded"
    RECEIPT = "are receipts or transfers"
    MEASURE = "are no actual sales"
    CLOSED = "are closed or received"
    DROPPED = "do not count"


Kinds = dict[str, Kind]  # by value; one that is not understood is absent
_VERDICTS = {"keep": Kind.COUNTS, "drop": Kind.DROPPED, "subtract": Kind.CREDIT}
_FLAGS = {Kind.COUNTS: "keep", Kind.CREDIT: "subtract"}


class Sorted(NamedTuple):
    """The `rows` of one `kind`, by one `column`. The `reason` is for the ledger."""

    column: int
    kind: Kind
    rows: Flags
    reason: str


def says(text: str, vocabulary: str) -> bool:
    """Returns whether a cell is a short status with one of those words, and nothing that takes it back."""
    return len(text.split()) <= 3 and words.has(text, vocabulary) and not words.has(text, f"{words.NOT} {words.PARTLY}")


def sorted_rows(
    sheet: Sheet,
    columns: list[int],
    by_words: Callable[[str, list[str]], Kinds],
    layout: Layout,
    ledger: Ledger,
    notes: list[str],
) -> Iterator[Sorted]:
    """Yields the rows of each kind, by the user's answers and by what `by_words` makes of each of `columns`."""
    for column in sorted({*columns, *sheet.verdicts}):
        cells = sheet.cells[column].to_numpy()
        is_told = column in sheet.verdicts
        # A column such as "Cancelled on" sorts the rows, though its values are many.
        if (
            not is_told
            and len(set(cells[:_SAMPLE])) > FEW_STATUSES
            and not words.has(sheet.headers[column], words.CANCELLED)
        ):
            continue
        patterns = {value for value in sheet.verdicts.get(column, ()) if "*" in value}
        if patterns and patterns.isdisjoint(words.fold(text) for text in pd.unique(cells) if "*" in text):
            cells = sheet.mapped(column, pattern, object)
        values = pd.unique(cells).tolist()
        kinds = by_words(sheet.headers[column], values) if column in columns else {}
        open_values = [value for value in values if value and value not in kinds]
        if is_told:
            kinds, open_values = _as_told(sheet, column, values, kinds, layout, ledger)
        if not kinds:
            continue
        usual = Kind.MEASURE if Kind.MEASURE in kinds.values() else Kind.COUNTS
        kinds = dict.fromkeys(values, usual) | kinds
        if open_values:
            notes.append(_question(sheet, column, kinds | dict.fromkeys(open_values, Kind.COUNTS), open_values))
        if Kind.CREDIT in kinds.values() and sheet.file != "sales":
            raise ValueError("--subtract is for the sales alone")
        for kind in dict.fromkeys(kinds.values()):
            own = [value for value in values if kinds[value] is kind]
            rows = pd.Index(cells, object).isin(own)
            yield Sorted(column, kind, rows, f"{sheet.name(column)} is {shown(own)}")


def _as_told(
    sheet: Sheet, column: int, values: list[str], kinds: Kinds, layout: Layout, ledger: Ledger
) -> tuple[Kinds, list[str]]:
    """Returns the kinds that the user's answers give, and the values that those answers may have overlooked."""
    verdicts = sheet.verdicts[column]
    told = {value: _VERDICTS[verdicts[words.fold(value)]] for value in values if words.fold(value) in verdicts}
    keeps = "keep" in verdicts.values()
    if keeps and Kind.COUNTS not in told.values() and sheet.file == "sales":
        raise ValueError(f"--keep matches no row: {sheet.name(column)} has {shown(values)}")
    unnamed = [value for value in values if value not in told and (keeps or value not in kinds)]
    kinds = kinds | dict.fromkeys(unnamed, Kind.DROPPED if keeps else Kind.COUNTS) | told
    if len(unnamed) > FEW_STATUSES:
        return kinds, [] if told else unnamed
    mistyped = not verdicts.keys() <= {words.fold(value) for value in values}
    if mistyped or layout.from_file or (keeps and "drop" in verdicts.values()):
        return kinds, unnamed
    rest = [value for value in values if value not in told] if unnamed else []
    ledger.implied += [(_FLAGS.get(kinds[value], "drop"), answer(sheet, column, value)) for value in rest]
    return kinds, []


def _question(sheet: Sheet, column: int, kinds: Kinds, values: list[str]) -> Question:
    """Asks whether the rows with the open `values` count. `kinds` are those that hold if they do."""
    counting = [flag(_FLAGS[kind], sheet, column, value) for value, kind in kinds.items() if kind in _FLAGS]
    choices = {
        "if they do": " ".join(counting[:FEW_STATUSES]),
        "if not": " ".join(flag("drop", sheet, column, value) for value in values[:FEW_STATUSES]),
    }
    return question(f"it is not known whether rows count where {sheet.name(column)} is {shown(values)}", choices)


def pattern(text: str) -> str:
    """Returns the text with an asterisk for each number, so that "CN-12" and "CN-13" are of one kind."""
    return re.sub(r"\d[\d.,]*", "*", text)


def shown(values: list[str]) -> str:
    return listed(list(map(quoted, values)))


def quoted(value: str) -> str:
    return repr(value[:40]) if value else "blank"
