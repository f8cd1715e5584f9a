"""What the reader has to say of a file. A note records a choice; a doubt asks the user to check something."""

from collections.abc import Iterable


class ReadingWarning(str):
    """It goes among the notes while a file is read, and reaches the user as a warning."""


def notes_and_doubts(remarks: Iterable[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    remarks = list(remarks)
    doubts = tuple(str(remark) for remark in remarks if isinstance(remark, ReadingWarning))
    return tuple(remark for remark in remarks if not isinstance(remark, ReadingWarning)), doubts


def listed(labels: list[str], most: int = 5) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most:,} more" if len(labels) > most else "")
