"""Batches of demand paths, and batches of inventory systems that move along them."""

import copy
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from . import checks
from .checks import Floats
from .demand.process import COMPILED_FROM, Process
from .dynamics import Path, account, expected_costs, placed
from .problem import Problem

_RUNS_A_STREAM = 32


class Purpose(IntEnum):
    """What a `side_stream` is for. Each number fixes results, so none may change or be used twice."""

    BOUND_PATHS = 1
    BOUND_PENALTY = 2
    TUNING = 3
    CUTS = 4
    FORK = 5
    AGENT = 6
    LONG_RUN = 7
    WARM_UP = 8
    TRAINING = 9
    RARE_EVENTS = 10


def side_stream(seed: int | None, purpose: Purpose, *more: int) -> np.random.Generator:
    """Random numbers that share nothing with the episodes of any seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose.value, *more)))


def fork_stream(seed: int | None) -> np.random.Generator:
    return side_stream(None if seed is None else checks.whole("seed", seed), Purpose.FORK)


@dataclass(frozen=True)
class Episodes:
    """What chance has in store for some episodes, whatever is ordered.

    `draws` holds shocks, shape `(T, shocks a period, episodes)`. In the first `replayed` periods, its first
    row holds the demands themselves.
    """

    demand: Process
    draws: Floats
    replayed: int = 0

    @classmethod
    def draw(cls, demand: Process, rng: np.random.Generator, count: int) -> "Episodes":
        return cls(demand, demand.noise(rng, count))

    @classmethod
    def runs(cls, demand: Process, seed: int, purpose: Purpose, numbers: range, periods: int) -> "Episodes":
        """Long runs. Each block of them has a stream in which time is the slowest axis, so a longer run begins as the
        shorter one does."""
        draws = np.empty((periods, demand.shocks, len(numbers)))
        for first in range(numbers.start - numbers.start % _RUNS_A_STREAM, numbers.stop, _RUNS_A_STREAM):
            block = side_stream(seed, purpose, first).standard_normal((periods, demand.shocks, _RUNS_A_STREAM))
            low, high = max(first, numbers.start), min(first + _RUNS_A_STREAM, numbers.stop)
            draws[:, :, low - numbers.start : high - numbers.start] = block[:, :, low - first : high - first]
        return cls(demand, draws)

    @classmethod
    def replay(cls, demand: Process, paths: Any, count: int) -> "Episodes":
        paths = checks.array("demand", paths, signed=True)
        if paths.shape not in ((demand.length,), (count, demand.length)):
            raise ValueError(f"demand to replay must have {demand.length} values an episode, got shape {paths.shape}")
        return cls(demand, np.broadcast_to(paths, (count, demand.length)).T[:, None], replayed=demand.length)

    def redrawn(self, period: int, rng: np.random.Generator) -> "Episodes":
        """Episodes with the same past, and a new future from `period` on."""
        draws = Episodes.draw(self.demand, rng, len(self)).draws
        draws[:period, : self.draws.shape[1]] = self.draws[:period]
        return Episodes(self.demand, draws, min(self.replayed, period))

    def __len__(self) -> int:
        return self.draws.shape[2]

    def __getitem__(self, index: Any) -> "Episodes":
        return Episodes(self.demand, np.ascontiguousarray(self.draws[:, :, index]), self.replayed)

    def advance(self, period: int, state: Floats) -> tuple[Floats, Floats]:
        """The demands once `period` periods have been played, and the next state."""
        if period >= self.replayed:
            return self.demand.step(self.demand.clock(period), state, self.draws[period].T)
        actual = self.draws[period, 0].copy()
        return actual, self.demand.observe(self.demand.clock(period), state, actual)

    def noise(self, period: int) -> Floats:
        """Shape `(episodes, shocks)`. A replay has none."""
        return self.draws[period].T if period >= self.replayed else np.zeros((len(self), self.demand.shocks))

    def unrolled(self, width: int | None = None) -> list[Path]:
        """For loops that take one episode at a time, and need `width` forecasts or all."""
        demand, periods = self.demand, len(self.draws)
        width = min(width or demand.horizon, demand.horizon)
        forecasts, demands = np.empty((len(self), periods + 1, width)), np.empty((len(self), periods))
        state, states = demand.opening(len(self), width), np.empty((len(self), periods + 1, demand.shown))
        for played in range(periods + 1):
            states[:, played] = state[:, : demand.shown]
            forecasts[:, played] = demand.columns(demand.clock(played), state, width).T
            if played < periods:
                demands[:, played], state = self.advance(played, state)
        shown = states if demand.shown else [None] * len(self)
        return [Path(*parts, demand.endless) for parts in zip(forecasts, demands.tolist(), shown)]


def unroll_limit(demand: Process, periods: int = 0, width: int | None = None) -> int:
    """How many episodes to unroll at once, in about 16 MB."""
    return int(np.clip(2**21 // ((periods or demand.length) * (width or demand.horizon)), 1, 512))


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, and pages them in again, until it has freed a larger one.

    That makes a step of 4,096 copies 1.8 times as slow. This array is never touched, so it takes no memory.
    """
    np.empty(30 * 2**20, np.uint8)


@cache
def _kernels() -> Any:
    from . import kernels

    return kernels


class Cohort:
    """Inventory systems that stand in the same period, one for each of some episodes.

    `played` counts the periods so far. So does `period`, except in the long run, where it stays 0.
    """

    def __init__(self, problem: Problem, episodes: Episodes, width: int | None = None) -> None:
        """With a `width`, only `columns` shows them, and only so many forecasts."""
        _keep_freed_memory()
        self.problem, self.episodes, self.period, self.played = problem, episodes, 0, 0
        self.inventory = np.full(len(episodes), problem.initial_inventory)
        self.pipeline = tuple(np.full(len(episodes), quantity) for quantity in problem.opening_pipeline)
        self.last_demand = np.zeros(len(episodes))
        self.state = episodes.demand.opening(len(episodes), width)
        self._look_ahead()

    def _look_ahead(self) -> None:
        self._columns: tuple[Floats, Floats] | None = None
        # Once the next state exists, the current one can be handed out with no copy.
        if self.played < len(self.episodes.draws):
            self._demand, self._following = self.episodes.advance(self.played, self.state)

    def observe(self) -> Any:
        periods = np.empty(len(self.inventory), np.int64)
        periods.fill(self.period)  # twice as fast as np.full
        obs = {
            "period": periods,
            "inventory": self.inventory.copy(),
            **self.episodes.demand.outlook(self.period, self.state),
            "last_demand": self.last_demand.copy(),
        }
        if self.pipeline:
            obs["pipeline"] = np.array(self.pipeline).T
        return obs

    def columns(self, width: int) -> tuple[Floats, Floats]:
        """The first forecasts, and the inventory above the pipeline, with a column for each system."""
        if self._columns is None:
            stock = np.array((self.inventory, *self.pipeline)) if self.pipeline else self.inventory[None]
            self._columns = self.episodes.demand.columns(self.period, self.state, width), stock
        return self._columns

    def stock(self, orders: Floats) -> Floats:
        """What this period's demand will find, if `orders` are placed."""
        return self.inventory + (self.pipeline[0] if self.pipeline else placed(self.problem.rules[self.period], orders))

    def expected_costs(self, orders: Floats) -> tuple[Floats, Floats]:
        """The holding and penalty costs that this period is then expected to bring."""
        return expected_costs(
            self.problem, self.period, self.state, self.stock(orders), self.episodes.noise(self.played)
        )

    def step(self, orders: Floats) -> tuple[Floats, ...]:
        """Plays one period and returns the values of `INFO_KEYS`, and sets `reward`."""
        self.last_demand = self._demand
        due = self.pipeline[0] if self.pipeline else orders
        given = self.problem.rules[self.period], self.inventory, due, bool(self.pipeline), orders, self._demand
        if len(orders) < COMPILED_FROM:
            self.inventory, orders, ordering, holding, penalty, self.reward = account(*given)
            orders = orders.copy()
        else:
            _kernels().account_all(*given, results := np.empty((6, len(orders))))
            self.inventory, orders, ordering = results[0], results[1], results[2]  # faster than unpacking
            holding, penalty, self.reward = results[3], results[4], results[5]
        if self.pipeline:
            self.pipeline = (*self.pipeline[1:], orders.copy())
        self.played += 1
        self.period = self.episodes.demand.clock(self.played)
        self.state = self._following
        self._look_ahead()
        return self.last_demand, orders, ordering, holding, penalty

    def recall(self) -> None:
        """Works the demand's state out again. `observe` hands it out with no copy, so it may have been edited."""
        self.state = self.episodes.demand.opening(len(self.episodes))
        for period in range(self.played):
            self.state = self.episodes.advance(period, self.state)[1]
        self._look_ahead()

    def fork(self, rng: np.random.Generator) -> "Cohort":
        """The same systems with a new future."""
        twin = copy.copy(self)
        twin.episodes = self.episodes.redrawn(self.played, rng)
        twin.recall()
        return twin

    def keep(self, chosen: Any) -> None:
        """Drops all but the `chosen` episodes."""
        self.episodes, self._columns = self.episodes[chosen], None
        self.pipeline = tuple(quantity[chosen] for quantity in self.pipeline)
        for name in ("inventory", "last_demand", "state", "_demand", "_following"):
            setattr(self, name, getattr(self, name)[chosen])


def window(warm_up: int, measured: int) -> Floats:
    """Each period's weight in a long run's average. The weights sum to 1, and rise and fall gently, so that it
    hardly matters where in an order cycle the window ends."""
    ramp = np.minimum(np.arange(measured) + 0.5, np.arange(measured)[::-1] + 0.5) / (measured / 4)
    weights = np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2
    return np.append(np.zeros(warm_up), weights / weights.sum())
