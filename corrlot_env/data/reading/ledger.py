"""What the reader has to say about a file: notes on its choices, questions that stop the work, and an account of every
row."""

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from ...checks import Floats, Ints

_MOST_FAULTS = 5


class Question(str):
    """Something that is not understood, and could change every order.

    It goes among a file's notes. The reading goes on with a guess, but only to find the other questions.
    """


class Questions(list[str]):
    """Gathers the questions on several files, so that all are asked in one message."""

    @contextlib.contextmanager
    def on(self, source: object, name: str = "") -> Iterator[list[str]]:
        """Yields a list for one file's notes. A `ValueError` ends the reading of that file alone."""
        notes: list[str] = []
        try:
            yield notes
        except ValueError as error:
            notes.append(Question(error))
        name = str(source) if isinstance(source, str | os.PathLike) else name
        self.extend(f"{name}: {note}" if name else str(note) for note in notes if isinstance(note, Question))

    def ask(self, items: Iterable[tuple[object, object]] = ()) -> None:
        """Raises if any is open. The message then also has the faults of the first `items` that have one."""
        if self:
            faults = {str(fault): name for name, fault in items if isinstance(fault, ValueError)}
            lines = [*dict.fromkeys(self), *[f"{name!r}: {fault}" for fault, name in faults.items()][:_MOST_FAULTS]]
            listing = "\n- ".join([f"{len(lines)} things must be settled first:", *lines])
            raise ValueError(listing if len(lines) > 1 else lines[0])


def listed(labels: list[str], most: int = 5) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


class Ledger:
    """Accounts for every row and unit of a file. What was read, less what was left out, plus what was changed, is what
    counts.

    Attributes:
        units: each row's, as they now stand. NaN is none.
        counted: the rows that have not been left out.
        rows_of: each item's rows.
        implied: answers that spell out what the user's own left unsaid, as a flag's name and its text.
    """

    def __init__(self, units: Floats) -> None:
        self.units = units
        self.counted = np.ones(len(units), bool)
        self.rows_of: dict[Any, Ints] = {}
        self.implied: list[tuple[str, str]] = []
        self._read = _rows_and_units(units)
        self._left_out: dict[str, Floats] = {}
        self._changed: dict[str, Floats] = {}

    def read_apart(self, units: Floats, reason: str) -> None:
        """Enters rows that were read and left out, and are not among `self.units`."""
        self._read = self._read + _rows_and_units(units)
        _enter(self._left_out, reason, units)

    def leave_out(self, rows: Any, reason: str) -> None:
        """Leaves out `rows`, which are a mask or row numbers. A row is entered under its first reason only."""
        rows = self._still_counted(rows)
        self.counted[rows] = False
        _enter(self._left_out, reason, self.units[rows])

    def change(self, units: Floats, reason: str) -> None:
        """Sets every row's units."""
        rows = self.counted & (np.abs(units - self.units) > 0)
        _enter(self._changed, reason, units[rows] - self.units[rows])
        self.units[rows] = units[rows]

    def keep_items(self, names: Collection[Any]) -> None:
        for name, rows in self.rows_of.items():
            if name not in names:
                self.leave_out(rows, "of items that are not in the list")

    def to_dict(self) -> dict[str, Any]:
        def entries(by_reason: dict[str, Floats]) -> list[dict[str, Any]]:
            return [{"reason": reason, **_plain(figures)} for reason, figures in by_reason.items()]

        return {
            "read": _plain(self._read),
            "left_out": entries(self._left_out),
            "changed": entries(self._changed),
            "counted": _plain(_rows_and_units(self.units[self.counted])),
        }

    def _still_counted(self, rows: Any) -> Ints:
        numbers = np.flatnonzero(rows) if rows.dtype == bool else rows
        return np.asarray(numbers[self.counted[numbers]])


def _rows_and_units(units: Floats) -> Floats:
    """Returns the number of rows, and the sum of their units."""
    return np.array([len(units), units.sum(where=~np.isnan(units))])


def _enter(by_reason: dict[str, Floats], reason: str, units: Floats) -> None:
    if len(units):
        by_reason[reason] = by_reason.get(reason, 0.0) + _rows_and_units(units)


def _plain(figures: Floats) -> dict[str, float]:
    return {"rows": int(figures[0]), "units": round(float(figures[1]), 6) + 0.0}
