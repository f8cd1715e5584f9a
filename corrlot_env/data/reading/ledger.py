"""Accounts for every row and unit of a file."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...checks import Floats, Ints


class Ledger:
    """What was read, less what was left out, plus what was changed, is what counts.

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
        self._read = _tally(units)
        self._left_out: dict[str, Floats] = {}
        self._changed: dict[str, Floats] = {}

    def read_apart(self, units: Floats, reason: str) -> None:
        """Rows that were read, and are not among `self.units`."""
        self._read = self._read + _tally(units)
        _enter(self._left_out, reason, units)

    def leave_out(self, rows: Any, reason: str) -> None:
        """`rows` is a mask, or their numbers. A row is entered under its first reason only."""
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
        def entries(tallies: dict[str, Floats]) -> list[dict[str, Any]]:
            return [{"reason": reason, **_plain(tally)} for reason, tally in tallies.items()]

        return {
            "read": _plain(self._read),
            "left_out": entries(self._left_out),
            "changed": entries(self._changed),
            "counted": _plain(_tally(self.units[self.counted])),
        }

    def _still_counted(self, rows: Any) -> Ints:
        numbers = np.flatnonzero(rows) if rows.dtype == bool else rows
        return np.asarray(numbers[self.counted[numbers]])


def _tally(units: Floats) -> Floats:
    """How many rows, and their units."""
    return np.array([len(units), units.sum(where=~np.isnan(units))])


def _enter(tallies: dict[str, Floats], reason: str, units: Floats) -> None:
    if len(units):
        tallies[reason] = tallies.get(reason, 0.0) + _tally(units)


def _plain(tally: Floats) -> dict[str, float]:
    return {"rows": int(tally[0]), "units": round(float(tally[1]), 6) + 0.0}
