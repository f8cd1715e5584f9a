"""Plays a slow policy's episodes in several processes. They only find the orders, which this process then scores.

`joblib.Parallel` would send the policy again with every task, and would leave this process idle. A policy can hold a
large network, so here each worker gets it once.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.driver import Driver
from policies.under_way import Changes

from ..workers import cores, end_with, safe_path
from .orders import Part

_PARTS_A_JOB = 16
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
_drivers: dict[int, Driver] = {}  # in a worker


class Processes:
    """A pool in which this process is one of the `jobs`. The others take their share as soon as they have started."""

    def __init__(self, jobs: int, seed: int) -> None:
        self._jobs = jobs
        self._seed = seed
        self._workers: list[Any] = []
        self._started: dict[Driver, list[Any]] = {}

    def close(self) -> None:
        for worker in self._workers:
            worker.shutdown(wait=True, kill_workers=True)

    def send(self, driver: Driver) -> None:
        """Gives each worker its own copy of the policy, unless it has one."""
        import cloudpickle

        if driver in self._started:
            return
        try:
            packed = cloudpickle.dumps((driver.policy, driver.problem, driver.may_retry))
        except Exception as error:
            raise ValueError(
                f"policy {driver.name!r} cannot be copied to another process ({error}); open what it needs in its "
                "first act(), or use one job"
            ) from error
        with safe_path():
            self._start(driver, packed)

    def _start(self, driver: Driver, packed: bytes) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        while len(self._workers) < self._jobs - 1:
            threads = dict.fromkeys(_THREAD_LIMITS, str(max(cores() // self._jobs, 1)))
            limits = {name: os.environ.get(name, share) for name, share in threads.items()}
            self._workers.append(ProcessPoolExecutor(1, initializer=end_with, initargs=(os.getpid(),), env=limits))
        self._started[driver] = [worker.submit(_receive, id(driver), driver.name, packed) for worker in self._workers]

    def play(self, driver: Driver, episodes: Episodes, first: int, tick: Callable[[int], None]) -> Iterator[Part]:
        """Yields the episodes' orders in their own order, up to the first part that fails."""
        self.send(driver)
        size = -(-len(episodes) // (self._jobs * (1 if driver.batched else _PARTS_A_JOB)))
        waiting = deque(range(0, len(episodes), size))
        results: dict[int, Any] = {}
        finished = threading.Condition()

        def work(play: Callable[..., Part], told: Callable[[int], None] = lambda done: None) -> None:
            while True:
                try:
                    start = waiting.popleft()
                except IndexError:
                    return
                try:
                    found: Any = play(episodes.draws[:, :, start : start + size], first + start, self._seed)
                except Exception as error:
                    found = error
                with finished:
                    results[start] = found
                    if isinstance(found, Exception):  # later parts are not worth playing
                        results.update(dict.fromkeys(waiting))
                        waiting.clear()
                    finished.notify()
                told(min(len(results) * size, len(episodes)))

        def through(worker: Any, started: Any) -> None:
            if started.exception() is None:
                work(lambda *given: worker.submit(_play_there, id(driver), *given).result())

        for pair in zip(self._workers, self._started[driver]):
            threading.Thread(target=through, args=pair, daemon=True).start()
        work(lambda *given: _play(driver, *given), tick)
        with finished:
            while not finished.wait_for(lambda: len(results) * size >= len(episodes), 0.1):  # lets Ctrl-C in
                pass
        parts = [results[start] for start in sorted(results)]
        for outcome in (*parts, *(started.exception() for started in self._started[driver] if started.done())):
            if isinstance(outcome, BrokenExecutor):
                raise ValueError(f"policy {driver.name!r} could not run in another process; use one job") from outcome
            if isinstance(outcome, Exception):
                raise outcome
            if outcome is not None:
                yield outcome


def _receive(key: int, name: str, packed: bytes) -> None:
    import cloudpickle

    try:
        policy, problem, may_retry = cloudpickle.loads(packed)
        _drivers[key] = Driver(name, policy, problem)
        _drivers[key].may_retry = may_retry
    except Exception as error:
        raise ValueError(f"policy {name!r} could not be rebuilt in another process ({error!r}); use one job") from None


def _play_there(key: int, draws: Floats, first: int, seed: int) -> Part:
    return _play(_drivers[key], draws, first, seed)


def _play(driver: Driver, draws: Floats, first: int, seed: int) -> Part:
    driver.reseed_from(seed, first)
    changes = Changes()
    with changes.counting():
        orders = driver.orders_along(Episodes(driver.problem.process, np.ascontiguousarray(draws)), first)
    return Part(orders, changes.counts)
