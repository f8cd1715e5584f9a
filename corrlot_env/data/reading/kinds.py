"""Columns that say something about their rows.

A flag marks periods that say nothing of normal demand: on promotion, closed, or out of stock. A status sorts the rows
into kinds, such as sales, returns and cancelled lines.
"""

import enum
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...checks import Flags, Floats
from . import words
from .answers import answer, flag, question
from .cells import is_missing, is_number, read_number
from .layout import Layout
from .ledger import Ledger, Question, listed
from .sheet import Sheet

_MOST_MARKED = 0.6  # of the rows; what is commoner than that may be normal
FEW_KINDS = 6  # of row; a column with no more values may sort the rows, and not name items
FEW_STATUSES = 20
_SAMPLE = 2000


class Flag(NamedTuple):
    """What a column marks. If it is `inverse`, a row is marked by a no."""

    role: str
    meaning: str
    inverse: bool


_MARKS = {
    words.PROMOTED: Flag("promotion", "on promotion", False),
    words.SOLD_OUT: Flag("out_of_stock", "out of stock", False),
    words.CLOSED: Flag("closed", "closed", False),
    words.OPEN: Flag("open", "closed", True),
    words.AVAILABLE: Flag("in_stock", "out of stock", True),
}
FLAG_ROLES = {mark.role: mark for mark in _MARKS.values()}
_NO_NAME = {*" ".join(_MARKS).split(), *words.DEMAND.split(), "on", "is", "in", "flag", "out", "of", "hand"}


def flag_of(header: str, texts: Sequence[str]) -> Flag | None:
    """Returns what a column marks, judging by its header and some of its filled cells, or None."""
    if words.has(header, f"{words.MONEY} {words.DATE}") and not is_yes_or_no(texts):
        return None
    if words.has(header, words.ITEM) or (words.has(header, words.DEMAND) and not is_yes_or_no(texts)):
        return None
    for vocabulary, mark in _MARKS.items():
        if words.letters(header).removeprefix("is") in vocabulary.split() or words.has(header, vocabulary):
            fits = vocabulary is words.PROMOTED or is_yes_or_no(texts)
            return mark if fits or (vocabulary is not words.OPEN and all(map(is_number, texts))) else None
    return None


def flag_in(sheet: Sheet, column: int, texts: Sequence[str]) -> Flag | None:
    """Returns what a column marks, as the user says, or else as its header does."""
    if sheet.answered(column):
        return FLAG_ROLES.get(sheet.roles.get(column, ""))
    return flag_of(sheet.headers[column], texts)


def owner_of(sheet: Sheet, column: int, items: Iterable[int]) -> int | None:
    """In a table with a column for each item, returns the item whose name the flag's header has, as "Bolt promo"
    does."""

    def name(header: str) -> list[str]:
        return [word for word in re.findall(r"[^\W_]+", words.fold(header)) if word not in _NO_NAME]

    own = name(sheet.headers[column])
    return next((item for item in items if own and item != column and name(sheet.headers[item]) == own), None)


def is_yes_or_no(texts: Sequence[str]) -> bool:
    return {words.fold(text) for text in set(texts)} <= {*words.YES.split(), *words.NO.split()}


def says_no(text: str) -> bool:
    numbers = (read_number(text.rstrip("% "), mark) for mark in ".,")
    return words.fold(text) in words.NO.split() or 0 in numbers


class Marks(NamedTuple):
    """The rows that are marked, whether a column says when stock ran out, and the columns that are flags."""

    rows: NDArray[np.bool_]
    knows_stock: bool
    columns: list[int]


def marked_rows(sheet: Sheet, free: dict[int, list[str]], quantity: int, sold: Floats, notes: list[str]) -> Marks:
    """Returns the rows that some flag marks. `free` has some filled cells of each column that has no other use."""
    rows = np.zeros(len(sold), bool)
    knows_stock = False
    flags = {column: mark for column, texts in free.items() if (mark := flag_in(sheet, column, texts))}
    items = [
        quantity,
        *(c for c, texts in free.items() if c not in flags and texts and all(map(is_number, texts[:20]))),
    ]
    for column, mark in flags.items():
        if owner_of(sheet, column, items) not in (None, quantity) and column not in sheet.roles:
            continue
        if column in sheet.roles:
            _check_legible(sheet, column, mark)
        marked = sheet.mapped(column, says_no, bool)
        if not mark.inverse:
            marked = ~marked & ~sheet.mapped(column, is_missing, bool)
        elif not is_yes_or_no(free[column]):  # a level of stock
            marked &= ~(sold > 0)
        if marked.mean() > _MOST_MARKED and column not in sheet.roles:
            choices = {"if so": flag("role", sheet, column, mark.role), "if not": flag("ignore", sheet, column)}
            notes.append(question(f"{sheet.name(column)} seems to mark most rows as {mark.meaning}", choices))
        knows_stock |= mark.meaning == "out of stock"
        rows |= marked
        if marked.any():
            notes.append(
                f"{sheet.name(column)} marks {marked.sum():,} rows as {mark.meaning}; the forecast leaves their "
                "periods out, and is for normal ones"
            )
    return Marks(rows, knows_stock, list(flags))


def _check_legible(sheet: Sheet, column: int, mark: Flag) -> None:
    """Raises if no cell says no, since yes and no in an unknown language would both read as yes."""
    texts = sheet.cells[column].unique().tolist()
    if len(texts) > 1 and not any(
        says_no(text) or (is_missing(text) and not mark.inverse) or is_number(text) for text in texts
    ):
        raise ValueError(
            f"no cell of {sheet.name(column)} says no; write 0 and 1 in a column with the role {mark.role}"
        )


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
