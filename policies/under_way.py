"""What the evaluator and a policy tell each other during play, through context variables.

A policy that stores its answers learns which episode is under way. The evaluator learns which answers had to be
changed before they could be played.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from corrlot_env.checks import Floats

_NOT_ALLOWED = "were not allowed, and were changed by more than rounding"
_FAULTS = {
    "orders": _NOT_ALLOWED,
    "actions": _NOT_ALLOWED,
    "first replies": "gave no clear order, and it was asked again",
}


@dataclass(eq=False)
class Episode:
    """One play of the episode that has this `name` in every run and process."""

    name: str


EPISODE = ContextVar[Episode | None]("episode", default=None)


class ChangeCount(NamedTuple):
    changed: int = 0
    seen: int = 0
    example: str = ""


class Changes:
    """Counts the changes to one policy's answers. `counts` has an entry for each kind of answer."""

    def __init__(self) -> None:
        self.counts: dict[str, ChangeCount] = {}

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        """Within the block, `note_changes` and `note_count` add to these counts."""
        earlier = _COUNTING.set(self)
        try:
            yield
        finally:
            _COUNTING.reset(earlier)

    def add(self, kind: str, asked: Floats, played: Floats, rounding: Floats | float) -> None:
        count = ChangeCount(0, len(asked))
        differs = np.abs(played - asked) > rounding + 1e-6 * np.abs(played)
        if differs.any():
            rows = np.flatnonzero(differs.reshape(len(asked), -1).any(axis=1))
            count = ChangeCount(len(rows), len(asked), f"{_shown(asked[rows[0]])} became {_shown(played[rows[0]])}")
        self.merge({kind: count})

    def merge(self, counts: Mapping[str, Sequence[Any]]) -> None:
        for kind, (changed, seen, example) in counts.items():
            old = self.counts.get(kind, ChangeCount())
            self.counts[kind] = ChangeCount(old.changed + changed, old.seen + seen, old.example or example)

    def taken(self) -> dict[str, ChangeCount]:
        """Returns the counts, and starts them again."""
        counts, self.counts = self.counts, {}
        return counts

    def notes(self) -> list[str]:
        return [
            f"{count.changed:,} of its {count.seen:,} {kind} {_FAULTS[kind]}; for example, {count.example}"
            for kind, count in self.counts.items()
            if count.changed
        ]


_COUNTING = ContextVar[Changes | None]("changes", default=None)


def note_changes(kind: str, asked: Floats, played: Floats, rounding: Floats | float) -> None:
    """Counts the rows in which `played` differs from `asked` by more than rounding, if anyone is counting."""
    if changes := _COUNTING.get():
        changes.add(kind, asked, played, rounding)


def note_count(kind: str, count: ChangeCount) -> None:
    if changes := _COUNTING.get():
        changes.merge({kind: count})


def _shown(values: Floats) -> str:
    numbers = ", ".join(f"{value:,.7g}" for value in np.ravel(values))
    return f"[{numbers}]" if np.size(values) > 1 else numbers
