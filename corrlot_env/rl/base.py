"""`Encoding`: what a learner is shown, and what its actions mean. Saved agents depend on every number here."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..batch import EpisodeBatch
from ..checks import Floats
from ..demand.process import Batch
from ..episodes import Path
from ..problem import Problem
from ..systems.stock import Stock

REWARDS = ("realised", "expected")


class Scales(NamedTuple):
    """Typical sizes: a period's demand, an order cycle's demand and cost, and the sd of what an order must cover."""

    demand: float
    stock: float
    reward: float
    sd: float


def standard_scales(problem: Problem) -> Scales:
    cycle = problem.cycle_length
    fixed, unit, holding, penalty = (rate.mean() for rate in problem.rates)
    sd = float(np.sqrt(np.diag(problem.process.conditional_covariance(0)).mean() * (problem.lead_time + 1)))
    demand = float(problem.process.mean.mean()) or sd or 1.0
    stock = cycle * demand
    sd = max(sd, 0.05 * demand)
    cost = fixed + (unit + holding * cycle / 2) * stock + min(holding, penalty) * sd * cycle
    return Scales(demand, stock, float(cost or penalty * demand or 1.0), sd)


def checked_actions(space: spaces.Space[Any], actions: Any, batch: tuple[int, ...]) -> Floats:
    """Returns `actions` as floats, with the shape `batch` followed by that of one action."""
    values = np.asarray(actions)
    shape = batch + (space.shape or ())
    if values.shape == shape and values.dtype.kind in "fiu":
        return values.astype(np.float64, "C")
    fits = values.squeeze().shape == tuple(size for size in shape if size != 1)
    if values.dtype.kind not in "fiu" or not fits:
        raise ValueError(f"actions of {space} must have shape {shape}, got {reprlib.repr(actions)}")
    return values.reshape(shape).astype(np.float64, "C")


def valid_actions(space: spaces.Space[Any], actions: Any, batch: tuple[int, ...]) -> Floats:
    """Returns `checked_actions`, if each is finite and, in a discrete space, is one of the choices."""
    values = checked_actions(space, actions, batch)
    if not np.isfinite(values).all():
        raise ValueError(f"an action must be finite, got {reprlib.repr(actions)}")
    if isinstance(space, spaces.Discrete) and ((values < 0) | (values >= space.n) | (values % 1 != 0)).any():
        raise ValueError(f"a discrete action must be a whole number below {space.n}, got {reprlib.repr(actions)}")
    return values


def wants_expected_reward(reward: str, information: str = "forecast") -> bool:
    expected = checks.choice("reward", reward, REWARDS) == "expected"
    if expected and information != "forecast":
        raise ValueError(f'reward="expected" would reveal the demand\'s model, which information="{information}" hides')
    return expected


class Encoding(ABC):
    """Turns observations into a learner's inputs, and its actions into orders. It works on one observation or on a
    batch.

    Attributes:
        names: what each entry of the observation is.
        forecasts_needed: how many of the forecast's entries it reads.
        remembers: whether it shows recent history. An observation must then have the entry `memory`.
        demand_scale: a period's mean demand.
        stock_scale: the demand of a typical order cycle.
        reward_scale: the cost of a typical order cycle. A reward is minus the cost over this.
    """

    env_id: str
    names: tuple[str, ...]
    forecasts_needed: int
    observation_space: spaces.Box
    action_space: spaces.Space[Any]
    discrete_actions: int | None = None
    covariate_count = 0
    remembers = False

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        self.demand_scale = scales.demand
        self.stock_scale = scales.stock
        self.reward_scale = scales.reward
        self._sd = scales.sd

    @abstractmethod
    def observation(self, obs: Batch) -> NDArray[np.float32]:
        """Returns what the learner sees."""

    @abstractmethod
    def orders(self, actions: object, obs: Batch) -> Floats:
        """Returns the order that each action means in its observation's state."""

    @abstractmethod
    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        """Returns the actions that come nearest to `orders`, for a batch."""

    def with_memory(self, obs: Batch, earlier: Floats | None) -> Batch:
        """Returns a batch of observations, ready to encode. `earlier` is the last period's `memory`, or None in the
        first."""
        if not self.remembers:
            return obs
        from .memory import remembered

        return {**obs, "memory": remembered(earlier, obs)}

    def checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return checked_actions(self.action_space, actions, batch)

    def valid(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return valid_actions(self.action_space, actions, batch)


class OneProblemEncoding(Encoding):
    """An encoding of CorrLotRL-v0. The environments hand it their state directly, which spares them the plain
    observation."""

    env_id = "CorrLotRL-v0"

    @abstractmethod
    def encode_one(self, played: int, path: Path, stock: Stock) -> NDArray[np.float32]: ...

    @abstractmethod
    def decode_one(self, action: Any, played: int, path: Path, stock: Stock) -> Any: ...

    @abstractmethod
    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]: ...

    @abstractmethod
    def decode_batch(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        """Returns the orders for `actions` that have been `checked`."""


def wider_space(space: spaces.Box, count: int) -> spaces.Box:
    return spaces.Box(space.low[0], space.high[0], (space.shape[0] + count,), np.float32) if count else space


def appended(features: NDArray[np.float32], covariates: Floats, space: spaces.Box) -> NDArray[np.float32]:
    """Returns the features with the covariates after them, cut or padded to fit the space. They are not scaled, since a
    scale could reveal what is to come."""
    wider = np.zeros((*features.shape[:-1], *space.shape), np.float32)
    width = features.shape[-1]
    shown = covariates[..., : space.shape[0] - width].clip(space.low[0], space.high[0])
    wider[..., :width] = features
    wider[..., width : width + shown.shape[-1]] = shown
    return wider


def with_covariates(encoding: Any, count: int) -> Any:
    return _WithCovariates(encoding, count) if count else encoding


class _WithCovariates:
    """Adds a problem's covariates to any encoding, as its last entries."""

    def __init__(self, encoding: Any, count: int) -> None:
        self._encoding = encoding
        self.covariate_count = count
        self.names = (*encoding.names, *(f"covariate {k}" for k in range(count)))
        self.observation_space = wider_space(encoding.observation_space, count)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._encoding, name)

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        covariates = np.asarray(obs.get("covariates", np.zeros(0)))
        return appended(self._encoding.observation(obs), covariates, self.observation_space)

    def encode_one(self, played: int, path: Path, stock: Stock) -> NDArray[np.float32]:
        assert path.covariates is not None
        return appended(self._encoding.encode_one(played, path, stock), path.covariates[played], self.observation_space)

    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]:
        return appended(self._encoding.encode_batch(batch), batch.covariates(), self.observation_space)


def blind_scales(problem: Problem) -> Scales:
    """Returns scales that come from the costs alone, so a reward grows with the demand."""
    costs = problem.system or problem
    fixed, holding, penalty = (
        float(np.mean(getattr(costs, name, 0.0))) for name in ("fixed_cost", "holding_cost", "penalty_cost")
    )
    return Scales(1.0, 1.0, holding + penalty + fixed / 10 or 1.0, 1.0)
