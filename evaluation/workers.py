"""Runs tasks in this process, on all cores, or on a Dask cluster."""

import contextlib
import io
import itertools
import os
import pickle
import threading
import time
import types
import uuid
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from functools import cache
from typing import Any, Protocol, TypeVar

from corrlot_env import checks

from .progress import Progress
from .registry.files import describe

Key = Any
Outcome = tuple[Key, dict[str, Any]]


_SAFE_PATH = "PYTHONSAFEPATH"
_PATIENCE = 20.0  # seconds without a result, after which a cluster is asked why
_SENT: dict[str, "Job"] = {}  # to a cluster, whose workers may be threads of this very process
_Value = TypeVar("_Value")


class ClusterLostError(ConnectionError):
    """The scheduler went away during the work."""


class Job(Protocol):
    """One piece of work, which can be sent to another process. Its `work` returns plain data."""

    @property
    def key(self) -> Any: ...

    def work(self) -> dict[str, Any]: ...


def cores() -> int:
    """Returns how many cores this process may use. In a container or a batch job, they are fewer than the machine's."""
    from joblib import cpu_count

    return int(cpu_count())


def checked_jobs(jobs: int | None) -> int:
    """Returns the number of processes to use. None and -1 mean one for each core."""
    return cores() if jobs in (None, -1) else checks.whole("jobs", jobs, 1, 1024)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def perform(task: Job) -> Outcome:
    """Returns the task's key and its record. If the task fails, the record has the entry "error"."""
    try:
        # One BLAS thread rounds the same way wherever the task runs.
        with _thread_pools().limit(limits=1):
            return task.key, task.work()
    except Exception as error:
        return task.key, {"error": str(error) if isinstance(error, ValueError) else describe(error)}


def end_with(parent: int) -> None:
    """Ends this worker once its parent is gone. A parent that is killed cannot stop its workers itself."""
    import psutil

    os.environ.pop(_SAFE_PATH, None)  # a policy's own subprocesses start as usual

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def safe_path() -> Iterator[None]:
    """Python processes that start within the block do not import from the working folder, as they otherwise would."""
    was_set = _SAFE_PATH in os.environ
    os.environ.setdefault(_SAFE_PATH, "1")
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop(_SAFE_PATH, None)


def run_locally(tasks: Iterator[Job], jobs: int) -> Generator[Outcome, None, None]:
    """Yields each task's outcome as it finishes, from so many processes of this machine."""
    with safe_path() if jobs > 1 else contextlib.nullcontext():
        yield from _run_in_pools(tasks, jobs)


def _run_in_pools(tasks: Iterator[Job], jobs: int) -> Iterator[Outcome]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import BrokenProcessPool

    def pool() -> Any:
        watch = {"initializer": end_with, "initargs": (os.getpid(),)}
        dealing = {"return_as": "generator_unordered", "batch_size": 1, "pre_dispatch": "3*n_jobs"}
        return Parallel(jobs, max_nbytes=None, **dealing, **watch)  # large arrays would arrive read-only

    # A worker that has held a large table is replaced between two tasks, and nothing is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    started: dict[Key, Job] = {}
    while True:
        try:
            for key, record in pool()(delayed(perform)(started.setdefault(task.key, task)) for task in tasks):
                del started[key]
                yield key, record
            return
        except BrokenProcessPool:
            # Some task killed its process. Running those under way one by one finds which.
            while started:
                key, task = started.popitem()
                try:
                    yield from pool()([delayed(perform)(task)])
                except BrokenProcessPool as error:
                    yield key, {"error": f"the worker process died ({type(error).__name__})"}


def run_on_cluster(
    tasks: Iterator[Job], address: str, bar: Progress, advice: str = ""
) -> Generator[Outcome, None, None]:
    """Yields each task's outcome as it finishes, from the Dask scheduler at `address`."""
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        try:
            yield from _run_with(client, tasks, bar)
        except (OSError, RuntimeError, CancelledError) as error:
            raise ClusterLostError(f"the Dask scheduler at {address} was lost{advice}") from error


def _run_with(client: Any, tasks: Iterator[Job], bar: Progress) -> Iterator[Outcome]:
    from distributed import as_completed

    if not client.nthreads():
        bar.show("waiting for a Dask worker", 0, None)
    running = as_completed(loop=client.loop)
    keys = dict[Any, Key]()

    def top_up() -> None:
        if client.status != "running":
            raise ConnectionError(client.status)
        for task in itertools.islice(tasks, max(4 * sum(client.nthreads().values()) + 4 - len(keys), 0)):
            ticket = uuid.uuid4().hex
            _SENT[ticket] = task
            future = client.submit(_perform_packed, ticket, _pack(task), pure=False)
            future.add_done_callback(lambda _, ticket=ticket: _SENT.pop(ticket, None))
            keys[future] = task.key
            running.add(future)

    top_up()
    while keys:
        waiting_since = time.monotonic()
        while not running.has_ready():
            time.sleep(0.02)
            if time.monotonic() > waiting_since + _PATIENCE:
                _refuse_a_paused_cluster(client)
                waiting_since = time.monotonic()
        future = next(running)
        key = keys.pop(future)
        if future.cancelled():  # nothing here cancels, so the scheduler has gone
            raise CancelledError
        error = future.exception()  # it killed several workers in turn, or corrlot is missing there
        yield future.result() if error is None else (key, {"error": describe(error)})
        top_up()


def _refuse_a_paused_cluster(client: Any) -> None:
    """Dask pauses a worker at 80% of its memory. One that has no task under way then stays paused for ever."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    is_busy = any(worker["metrics"]["task_counts"].get("executing") for worker in workers)
    if workers and not is_busy and all(worker["status"] == "paused" for worker in workers):
        raise ValueError(
            "all of the Dask workers are paused, since they are short of memory; start them with a higher "
            "--memory-limit, and run the same command again"
        )


def _pack(task: Job) -> bytes:
    """Returns the task as bytes. Otherwise Dask would look inside it for tasks, and unpickle policies on the
    scheduler."""
    import cloudpickle

    return bytes(cloudpickle.dumps(task))


def _perform_packed(ticket: str, packed: bytes) -> Outcome:
    import cloudpickle

    return perform(copy_of(_SENT[ticket]) if ticket in _SENT else cloudpickle.loads(packed))


def copy_of(value: _Value) -> _Value:
    """Returns a deep copy that also copies functions, with their closures. Classes and modules are shared.

    cloudpickle alone would load a class of `__main__` over the live one, and cut that off from its globals.
    """
    import cloudpickle

    shared: list[Any] = []

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if not isinstance(item, type | types.ModuleType):
                return None
            shared.append(item)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    content = io.BytesIO()
    Writer(content).dump(value)
    content.seek(0)
    return Reader(content).load()  # type: ignore[no-any-return]
