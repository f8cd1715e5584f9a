"""Counts the orders and the actions that had to be changed before they could be played."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from corrlot_env.checks import Floats


@dataclass
class _Count:
    changed: int = 0
    seen: int = 0
    example: str = ""


class Changes:
    """One policy's, by kind: "orders" or "actions"."""

    def __init__(self) -> None:
        self._counts: dict[str, _Count] = {}

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        """Within the block, `note_changes` adds to these counts."""
        earlier = _COUNTING.set(self)
        try:
            yield
        finally:
            _COUNTING.reset(earlier)

    def add(self, kind: str, asked: Floats, played: Floats, rounding: Floats | float) -> None:
        count = self._counts.setdefault(kind, _Count())
        count.seen += len(asked)
        differs = np.abs(played - asked) > rounding + 1e-6 * np.abs(played)
        if differs.any():
            rows = np.flatnonzero(differs.reshape(len(asked), -1).any(axis=1))
            count.changed += len(rows)
            count.example = count.example or f"{_shown(asked[rows[0]])} became {_shown(played[rows[0]])}"

    def notes(self) -> list[str]:
        return [
            f"{count.changed:,} of its {count.seen:,} {kind} were not allowed, and were changed by more than rounding; "
            f"for example, {count.example}"
            for kind, count in self._counts.items()
            if count.changed
        ]


_COUNTING = ContextVar[Changes | None]("changes", default=None)


def note_changes(kind: str, asked: Floats, played: Floats, rounding: Floats | float) -> None:
    """`asked` and `played` have a row for each episode. Nothing is done unless someone is counting."""
    if changes := _COUNTING.get():
        changes.add(kind, asked, played, rounding)


def _shown(values: Floats) -> str:
    numbers = ", ".join(f"{value:,.7g}" for value in np.ravel(values))
    return f"[{numbers}]" if np.size(values) > 1 else numbers
