"""What the reader has to say of a file. A note records a choice, and a question stops the work."""

import contextlib
import os
from collections.abc import Iterable, Iterator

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
