"""The state of a batch of episodes, and the observation that a policy is shown of it."""

from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from .checks import Floats, Ints
from .demand.process import Batch, context_of
from .problem import Problem
from .systems.presentation import Stack
from .systems.stock import Stock, take


class State(NamedTuple):
    """All that the future of some episodes depends on, within a period. Solutions read this, and no policy does.

    Attributes:
        demand: the demand's state, shape `(n, k)`.
        stock: the system's state.
    """

    demand: Floats
    stock: Stock

    @classmethod
    def opening(cls, problem: Problem, count: int = 1) -> "State":
        return cls(problem.process.opening(count), problem.dynamics.opening(count))

    @classmethod
    def shown_by(cls, problem: Problem, obs: Batch) -> "State":
        """Returns the state that a batch of observations describes, for a policy that looks its orders up in a
        table."""
        return cls(problem.process.state_of(obs), problem.presentation.stock_of(obs))

    def take(self, index: Any) -> "State":
        return State(self.demand[index], take(self.stock, index))


class _Entries(TypedDict):
    forecast: Floats  # only if the problem's information is "forecast"
    last_demand: Floats  # if it is "sales", `last_sales` takes its place
    last_sales: NotRequired[Floats]
    inventory: Floats  # with a system of your own, `system_state` takes its place
    pipeline: NotRequired[Floats]
    demand_state: NotRequired[Floats]
    shelf: NotRequired[Floats]
    supplier_up: NotRequired[Floats]
    system_state: NotRequired[Floats]
    covariates: NotRequired[Floats]
    history: NotRequired[Floats]


class Observation(_Entries):
    """What a policy sees; `CorrLotEnv` says what each entry means.

    >>> import gymnasium as gym
    >>> obs, info = gym.make("CorrLot-v0", problem="paper/STA-1").reset(seed=0)
    >>> sorted(obs)
    ['forecast', 'inventory', 'last_demand', 'period']
    """

    period: int


class Observations(_Entries):
    """The observations of a batch of episodes. Each entry has a leading axis, with a row for each episode."""

    period: Ints


class Observer:
    """Decides what a policy sees of a problem's state.

    Attributes:
        shapes: the shape of each entry of one episode's observation.
        informed: whether it has the forecasts.
        censored: whether it has sales in place of demand.
        has_context: whether it has covariates or a history, which `add_context` then sets.
    """

    def __init__(self, problem: Problem) -> None:
        self.informed = problem.information == "forecast"
        self.censored = problem.information == "sales"
        self._last = "last_sales" if self.censored else "last_demand"
        first, *later = problem.presentation.entries().items()
        forecast = [("forecast", (problem.span,))] if self.informed else []
        self.shapes = dict([("period", ()), first, *forecast, (self._last, ()), *later])
        if problem.process.shown and self.informed:
            self.shapes["demand_state"] = (problem.process.shown,)
        context = context_of(problem.process)
        sizes = {"covariates": context.covariate_count, "history": context.history_length}
        self.shapes |= {key: (size,) for key, size in sizes.items() if size}
        self.has_context = any(sizes.values())
        self._blank = dict.fromkeys(self.shapes)
        self._dynamics = problem.dynamics
        self._show = problem.presentation.show

    def seen(self, period: int, stock: Stock, orders: Any, demand: Any) -> Any:
        """Returns what a policy will learn of the period's `demand`, if it asks for `orders` in `stock`."""
        if not self.censored:
            return demand
        return self._dynamics.sales(stock, self._dynamics.placed(period, np.asarray(orders)), demand)

    def observe(
        self, period: Any, stock: Stock, forecast: Any, demand_state: Any, seen: Any, stack: Stack = np.array
    ) -> Any:
        """Returns the observation of one episode or a batch. It keeps `forecast` itself, and copies all else."""
        obs = self._blank.copy()
        self._show(stock, obs, stack)
        obs["period"] = period
        obs[self._last] = stack(seen)
        if self.informed:
            obs["forecast"] = forecast
            if demand_state is not None:
                obs["demand_state"] = stack(demand_state)
        return obs


def add_context(obs: dict[str, Any], covariates: Any, history: Any, stack: Stack = np.array) -> Any:
    """Adds copies of the covariates and the history to `obs`, if the problem has them."""
    for key, values in ("covariates", covariates), ("history", history):
        if values is not None and values.shape[-1]:
            obs[key] = stack(values)
    return obs


def first_seen(history: Any) -> Any:
    """Returns the last demand before period 0, for one episode or a batch. With no history it is 0."""
    return history[..., -1].copy() if history.shape[-1] else np.zeros(history.shape[:-1])


def rolled(history: Any, seen: Any) -> Any:
    """Returns the history once one more period has been `seen`."""
    if history is None or not history.shape[-1]:
        return history
    return np.concatenate([history[..., 1:], np.asarray(seen)[..., None]], axis=-1)


def last_seen(obs: Batch) -> Any:
    """Returns the last demand, or the last sales where those are all that is shown."""
    return obs["last_sales"] if "last_sales" in obs else obs["last_demand"]


def batch_size(obs: Batch) -> int:
    return len(obs["forecast"] if "forecast" in obs else last_seen(obs))


def _copied(values: Any) -> Floats:
    return values.copy() if type(values) is np.ndarray else np.array(values)


def observe_batch(
    problem: Problem, observer: Observer, period: int, state: State, seen: Any, history: Any, stack: Stack = _copied
) -> Any:
    """Returns the observations of episodes that stand in the same period."""
    outlook = problem.process.outlook(period, state.demand) if observer.informed else {}
    periods = np.empty(len(state.demand), np.int64)
    periods.fill(period)
    obs = observer.observe(periods, state.stock, outlook.get("forecast"), outlook.get("demand_state"), seen, stack)
    if not observer.has_context:
        return obs
    return add_context(obs, context_of(problem.process).covariates(period, state.demand), history, stack)


def opening_batch(problem: Problem) -> Any:
    """Returns the first observation, as a batch of one."""
    state = State.opening(problem)
    history = context_of(problem.process).history(state.demand)
    return observe_batch(problem, Observer(problem), 0, state, first_seen(history), history)


def as_batch(obs: Batch) -> Any:
    """Returns one observation as a batch of one."""
    return {key: np.asarray(value)[None] for key, value in obs.items()}


def select(batch: Batch, index: Any) -> Any:
    """Returns one episode, or some of them, from a batch."""
    return {key: value[index, ...].copy() for key, value in batch.items()}


def unbatch(batch: Batch, index: int) -> Any:
    return {**select(batch, index), "period": int(batch["period"][index])}
