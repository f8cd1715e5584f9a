"""What the learning environments' encodings share."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any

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
from .scales import Scales

REWARDS = ("realised", "expected")


def checked_actions(space: spaces.Space[Any], actions: Any, batch: tuple[int, ...]) -> Floats:
    """`actions` as floats, with the shape `batch` followed by that of one action."""
    values = np.asarray(actions)
    shape = batch + (space.shape or ())
    if values.shape == shape and values.dtype.kind in "fiu":
        return values.astype(np.float64, "C")
    fits = values.squeeze().shape == tuple(size for size in shape if size != 1)
    if values.dtype.kind not in "fiu" or not fits:
        raise ValueError(f"actions of {space} must have shape {shape}, got {reprlib.repr(actions)}")
    return values.reshape(shape).astype(np.float64, "C")


def valid_actions(space: spaces.Space[Any], actions: Any, batch: tuple[int, ...]) -> Floats:
    """The same, if each is finite and, if discrete, one of the choices."""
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
    """Works on one observation or on a batch.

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
        """What the learner sees."""

    @abstractmethod
    def orders(self, actions: object, obs: Batch) -> Floats:
        """The order that each action means in its observation's state."""

    @abstractmethod
    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        """For a batch, the actions that come nearest to `orders`."""

    def with_memory(self, obs: Batch, earlier: Floats | None) -> Batch:
        """A batch of observations, ready to encode. `earlier` is the last period's `memory`, or None in the first."""
        if not self.remembers:
            return obs
        from .memory import remembered

        return {**obs, "memory": remembered(earlier, obs)}

    def checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return checked_actions(self.action_space, actions, batch)

    def valid(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return valid_actions(self.action_space, actions, batch)


class OneProblemEncoding(Encoding):
    """CorrLotRL-v0's. Its environments hand it their state directly, which spares them the plain observation."""

    env_id = "CorrLotRL-v0"

    @abstractmethod
    def encode_one(self, played: int, path: Path, stock: Stock) -> NDArray[np.float32]: ...

    @abstractmethod
    def decode_one(self, action: Any, played: int, path: Path, stock: Stock) -> Any: ...

    @abstractmethod
    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]: ...

    @abstractmethod
    def decode_batch(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        """`actions` have been `checked`."""
