"""Progress on standard error: a live bar on a terminal, and a line now and then in a log."""

import sys
import time
from typing import Any, Self

from corrlot_env.printing import printable
from corrlot_env.progress import LISTENER

_FIRST_LINE_AFTER = 2.0
_SECONDS_BETWEEN_LINES = 10.0
_PACE_KNOWN_AFTER = 1.0


class Progress:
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
        """For when the work changes its speed."""
        self._label = ""

    def show(self, label: str, done: float, total: float | None, detail: str = "") -> None:
        """`total` may be an estimate, and may change. The time left follows from the pace of `label`."""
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
    """A clock that stands still while kernels compile, which happens once and says nothing of the pace."""
    compiled = sys.modules.get("corrlot_env.compiled")  # not imported here, since it loads numba
    return time.monotonic() - (compiled.seconds_compiling() if compiled else 0.0)


def duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"
