"""How long work says where it is. Nothing is shown unless a progress bar is listening."""

from collections.abc import Callable
from contextvars import ContextVar

LISTENER = ContextVar[Callable[[str, float, float | None], None] | None]("progress", default=None)


def report(label: str, done: float = 0, total: float | None = None) -> None:
    if listener := LISTENER.get():
        listener(label, done, total)
