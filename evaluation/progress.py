"""Shows the progress of long work on standard error: a live bar on a terminal, or a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from corrlot_env.printing import LISTENER, printable, report

_FIRST_LINE_AFTER = 2.0
_SECONDS_BETWEEN_LINES = 10.0
_PACE_KNOWN_AFTER = 1.0
_Result = TypeVar("_Result")


class Progress:
    """Within its block, it shows the progress that any part of CorrLot reports."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._label = ""
        self._began = 0.0
        self._due = time.monotonic() + _FIRST_LINE_AFTER
        self._live: Any = None

    def __enter__(self) -> Self:
        self._earlier = LISTENER.set(self.show)
        if self.enabled and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False)
            self._live = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self._task = self._live.add_task("", total=None)
            self._due = 0.0
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        LISTENER.reset(self._earlier)
        if self._live:
            self._live.stop()

    def forget_pace(self) -> None:
        """Estimates the time left afresh. Call it when the work changes its speed."""
        self._label = ""

    def show(self, label: str, done: float, total: float | None, detail: str = "") -> None:
        """Shows that `done` of `total` are finished. The total may be an estimate, and may change."""
        if not self.enabled:
            return
        now = time.monotonic()
        if label != self._label:
            self._label = label
            self._began = working_time()
            self._start = done
        elif now < self._due:
            return
        text = printable(label)
        if total:
            text += f": {done:,.0f} of about {total:,.0f}"
            worked = working_time() - self._began
            if done > self._start and worked >= _PACE_KNOWN_AFTER:
                left = max(total - done, 0) * worked / (done - self._start)
                text += f", {duration(left)} left"
        text += f" ({printable(detail)})" if detail else ""
        if self._live:
            self._live.update(self._task, description=text, completed=done, total=total or 1)
            self._due = now + 0.1
        elif now >= self._due:
            print(text, file=sys.stderr, flush=True)
            self._due = now + _SECONDS_BETWEEN_LINES


def working_time() -> float:
    """Returns the time on a clock that stands still while kernels compile, since that says nothing of the pace."""
    compiled = sys.modules.get("corrlot_env.compiled")  # not imported here, since it loads numba
    return time.monotonic() - (compiled.seconds_compiling() if compiled else 0.0)


def duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


@contextmanager
def meanwhile(work: Callable[[], _Result]) -> Iterator[Future[_Result]]:
    """Runs `work` on a second thread, beside the block. Ctrl-C ends it at its next report of progress."""
    latest: list[tuple[str, float, float | None]] = []
    wanted = True

    def listen(label: str, done: float, total: float | None) -> None:
        if not wanted:
            raise CancelledError
        latest[:] = [(label, done, total)]

    with ThreadPoolExecutor(1, initializer=LISTENER.set, initargs=(listen,)) as pool:
        future = pool.submit(work)
        try:
            yield future
            while wait([future], 0.1).not_done:
                for state in latest:
                    report(*state)
        finally:
            wanted = False
