"""Work on a second thread, which Ctrl-C on the first ends at its next word of progress."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from corrlot_env.progress import LISTENER, report

_Result = TypeVar("_Result")


@contextmanager
def meanwhile(work: Callable[[], _Result]) -> Iterator[Future[_Result]]:
    """Runs `work` beside the block. If it takes longer, its progress shows once the block is done."""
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
