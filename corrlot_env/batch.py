"""A batch of episodes in play: their demand and their stock, moved forward together one period at a time."""

import copy
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .checks import Floats
from .demand.process import context_of
from .episodes import Episodes
from .observations import Observer, State, first_seen, observe_batch, rolled
from .problem import Problem
from .systems.stock import Transition


class PlayedPeriod(NamedTuple):
    """All that happened in one period of a batch.

    Attributes:
        period: the period that it was, which in the long run is always 0.
        paid: the cost as it came.
        expected_costs: its parts as they were expected when the order was placed; or as paid, if not asked for.
        noise: the shocks that made its demand, with shape `(episodes, shocks)`.
    """

    period: int
    before: State
    after: State
    moved: Transition
    paid: Floats
    expected_costs: tuple[Floats, ...]
    episodes: Episodes
    noise: Floats

    @property
    def expected(self) -> Floats:
        return sum(self.expected_costs[1:], self.expected_costs[0])


class EpisodeBatch:
    """One system for each episode, all in the same period.

    `played` counts the periods so far. So does `period`, except in the long run, where it stays 0. `memory` is for an
    environment's own notes, with a row for each episode.
    """

    def __init__(self, problem: Problem, episodes: Episodes, width: int | None = None) -> None:
        """With a `width`, the demand's state holds only that many forecasts, and `observe` may not be called."""
        _keep_freed_memory()
        self.problem = problem
        self.dynamics = problem.dynamics
        self.episodes = episodes
        self.period = 0
        self.played = 0
        self.state = State(episodes.opening(width), self.dynamics.opening(len(episodes)))
        self._history = context_of(episodes.demand).history(self.state.demand)
        self.last_seen = first_seen(self._history)
        self.memory: Floats | None = None
        self._observer = Observer(problem)
        self._look_ahead()

    def __len__(self) -> int:
        return len(self.last_seen)

    def _look_ahead(self) -> None:
        """Works out the demand's next state in advance, so that the current one can be handed out with no copy."""
        if self.played < len(self.episodes.draws):
            self._demand, self._next_demand_state = self.episodes.advance(self.played, self.state.demand)

    def observe(self) -> Any:
        return observe_batch(self.problem, self._observer, self.period, self.state, self.last_seen, self._history)

    def covariates(self) -> Floats:
        return context_of(self.episodes.demand).covariates(self.period, self.state.demand)

    def observe_stock(self) -> Any:
        """Returns observations whose forecasts are all 0. This saves time for a built-in policy that reads none."""
        nothing = _zeros(len(self), self.problem.span)
        return self._observer.observe(self.period, self.state.stock, nothing, None, self.last_seen, np.asarray)

    def step(self, orders: Floats) -> Transition:
        """Plays one period."""
        chance = self.episodes.chance(self.played) if self.dynamics.has_events else None
        moved = self.dynamics.step(self.period, self.state.stock, orders, self._demand, chance)
        self.last_seen = self._observer.seen(self.period, self.state.stock, orders, moved.demand)
        self._history = rolled(self._history, self.last_seen)
        self.state = State(self._next_demand_state, moved.stock)
        self.played += 1
        self.period = self.episodes.demand.clock(self.played)
        self._look_ahead()
        return moved

    def play(self, orders: Floats, expected: bool = True) -> PlayedPeriod:
        """Plays one period, and returns all that an estimator needs to know of it."""
        period = self.period
        before = self.state
        moved = self.step(orders)
        costs = moved.costs
        noise = self.episodes.noise(self.played - 1)
        if expected:
            costs = self.dynamics.expected_costs(period, before.demand, before.stock, moved, noise)
        return PlayedPeriod(period, before, self.state, moved, -moved.reward, costs, self.episodes, noise)

    def recall(self) -> None:
        """Works the demand's state out again. `observe` hands it out with no copy, so it may have been edited."""
        demand_state = self.episodes.opening()
        for period in range(self.played):
            demand_state = self.episodes.advance(period, demand_state)[1]
        self.state = State(demand_state, self.state.stock)
        self._look_ahead()

    def fork(self, rng: np.random.Generator) -> "EpisodeBatch":
        """Returns the same systems with a new future."""
        twin = copy.copy(self)
        twin.episodes = self.episodes.redrawn(self.played, rng)
        twin.recall()
        return twin

    def keep(self, chosen: Any) -> None:
        """Drops all but the `chosen` episodes."""
        self.episodes = self.episodes[chosen]
        self.state = self.state.take(chosen)
        self.last_seen = self.last_seen[chosen]
        self._history = self._history[chosen]
        self.memory = None if self.memory is None else self.memory[chosen]
        self._demand = self._demand[chosen]
        self._next_demand_state = self._next_demand_state[chosen]


@lru_cache(maxsize=4)
def _zeros(*shape: int) -> Floats:
    return np.broadcast_to(0.0, shape)


@cache
def _keep_freed_memory() -> None:
    """Stops glibc from handing each freed array back to the system, which it does until a larger one has been freed.

    Paging the arrays in again makes a step of 4,096 copies 1.8 times as slow. This array is never touched, so it takes
    no memory.
    """
    np.empty(30 * 2**20, np.uint8)
