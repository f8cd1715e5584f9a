"""The state of some episodes, and the one function that makes of it what a policy sees."""

from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from .checks import Floats, Ints
from .demand.process import Batch
from .problem import Problem, dynamics_of
from .systems.dynamics import Stack, Stock, take


class State(NamedTuple):
    """All that the future of some episodes depends on, within a period. Solutions read this, and no policy does.

    Attributes:
        demand: the demand's state, shape `(n, k)`.
        stock: the system's.
    """

    demand: Floats
    stock: Stock

    @classmethod
    def opening(cls, problem: Problem, count: int = 1) -> "State":
        return cls(problem.process.opening(count), dynamics_of(problem).opening(count))

    @classmethod
    def shown_by(cls, problem: Problem, obs: Batch) -> "State":
        """For a policy that reads a solution: the state that its observations describe."""
        return cls(problem.process.state_of(obs), dynamics_of(problem).stock_of(obs))

    def take(self, index: Any) -> "State":
        return State(self.demand[index], take(self.stock, index))


class _Entries(TypedDict):
    forecast: Floats
    last_demand: Floats
    inventory: Floats  # with a system of your own, `system_state` takes its place
    pipeline: NotRequired[Floats]
    demand_state: NotRequired[Floats]
    shelf: NotRequired[Floats]
    system_state: NotRequired[Floats]


class Observation(_Entries):
    """What a policy sees; `CorrLotEnv` says what each entry means."""

    period: int


class Observations(_Entries):
    """The same for a batch of episodes, each entry with a leading axis."""

    period: Ints


class Observer:
    """Decides what a policy sees of a problem's state.

    Attributes:
        shapes: of each entry of one episode's observation.
    """

    def __init__(self, problem: Problem) -> None:
        dynamics = dynamics_of(problem)
        first, *later = dynamics.entries().items()
        self.shapes = dict([("period", ()), first, ("forecast", (problem.span,)), ("last_demand", ()), *later])
        if problem.process.shown:
            self.shapes["demand_state"] = (problem.process.shown,)
        self._blank = dict.fromkeys(self.shapes)
        self._show = dynamics.show

    def observe(
        self, period: Any, stock: Stock, forecast: Floats, demand_state: Any, last_demand: Any, stack: Stack = np.array
    ) -> Any:
        """For one episode or a batch. The observation keeps `forecast` itself, and copies all else."""
        obs = self._blank.copy()
        self._show(stock, obs, stack)
        obs["period"] = period
        obs["forecast"] = forecast
        obs["last_demand"] = stack(last_demand)
        if demand_state is not None:
            obs["demand_state"] = stack(demand_state)
        return obs


def _copied(values: Any) -> Floats:
    return values.copy() if type(values) is np.ndarray else np.array(values)


def observe_batch(
    problem: Problem, observer: Observer, period: int, state: State, last_demand: Any, stack: Stack = _copied
) -> Any:
    """The observations of episodes that stand in the same period."""
    outlook = problem.process.outlook(period, state.demand)
    periods = np.empty(len(state.demand), np.int64)
    periods.fill(period)
    return observer.observe(periods, state.stock, outlook["forecast"], outlook.get("demand_state"), last_demand, stack)


def opening_batch(problem: Problem) -> Any:
    """The first observation, as a batch of one."""
    return observe_batch(problem, Observer(problem), 0, State.opening(problem), np.zeros(1))


def as_batch(obs: Batch) -> Any:
    """One observation as a batch of one."""
    return {key: np.asarray(value)[None] for key, value in obs.items()}


def select(batch: Batch, index: Any) -> Any:
    """One episode, or some of them, from a batch."""
    return {key: value[index, ...].copy() for key, value in batch.items()}


def unbatch(batch: Batch, index: int) -> Any:
    return {**select(batch, index), "period": int(batch["period"][index])}
