"""Which sheet of a workbook is meant, and its rows as text."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from ... import checks
from .excel import Book, Rows, UnsavedError, open_xls, open_xlsx
from .numbers import is_number

_HEAD = 200


class Wanted(NamedTuple):
    """The sheet of that `name`; or else the only one that holds data, or whose first rows `suit`.

    `beside` is the sales' sheet, if they are in the same workbook. `flag` is how a user would give the name.
    """

    name: str | None
    flag: str = "--sheet"
    suits: Callable[[Rows], bool] | None = None
    beside: "Wanted | None" = None


class _ChoiceError(ValueError):
    pass


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04"))


def workbook_rows(data: bytes, wanted: Wanted, most_rows: int, most_columns: int) -> tuple[Rows, int]:
    """With the workbook's epoch."""
    old = not data.startswith(b"PK")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = open_xls(data) if old else open_xlsx(data, most_columns)
            return book.sheets[_chosen(book, wanted)](most_rows), book.epoch
    except (UnsavedError, _ChoiceError, ImportError):
        raise
    except Exception as error:  # both libraries raise whatever their parsers do
        kind = ".xls workbook, or it has a password" if old else ".xlsx workbook"
        raise ValueError(f"this is not a readable {kind}: {error}") from None


def _chosen(book: Book, wanted: Wanted) -> str:
    if wanted.name is not None:
        if wanted.name not in book.sheets:
            raise _ChoiceError(str(checks.unknown("sheet", wanted.name, book.sheets)))
        return wanted.name

    def passing(test: Callable[[Rows], bool], names: list[str]) -> list[str]:
        return [name for name in names if _passes(test, book.sheets[name])] or names

    names = book.visible or list(book.sheets)
    if wanted.suits is None:
        names = [name for name in book.visible if _passes(_holds_data, book.sheets[name])] or names[:1]
    elif wanted.beside is None:
        names = passing(_holds_data, passing(wanted.suits, passing(any, names)))
    else:
        sales = _chosen(book, wanted.beside)
        others = [name for name in names if name != sales and _passes(any, book.sheets[name])]
        names = passing(wanted.suits, others) or [sales]
    if len(names) > 1:
        raise _ChoiceError(f"the sheets {', '.join(map(repr, names))} all hold data; choose one with {wanted.flag}")
    return names[0]


def _passes(test: Callable[[Rows], bool], rows: Callable[[int], Rows]) -> bool:
    try:
        return test(rows(_HEAD))
    except UnsavedError:
        return True


def _holds_data(head: Rows) -> bool:
    counts = [sum(map(is_number, row)) for row in head]
    return sum(map(bool, counts)) > 3 or max(counts, default=0) > 7
