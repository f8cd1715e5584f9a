"""Repeats what the wrappers of a training environment did to its observations."""

import copy
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from .actors import Flags

Step = Callable[[Any, Flags], Any]  # a batch of observations, and which of them start an episode


class Stateless:
    def __init__(self, function: Callable[[Any], Any], batched: bool = True) -> None:
        self._function, self._batched = function, batched

    def __call__(self, features: Any, starts: Flags) -> Any:
        return self._function(features) if self._batched else np.array([self._function(row) for row in features])


class Standardized:
    """`NormalizeObservation`, with its statistics as they stand. Those of several copies are pooled."""

    def __init__(self, copies: list[Any]) -> None:
        counts, means, variances = (np.array([getattr(c.obs_rms, k) for c in copies]) for k in ("count", "mean", "var"))
        self.count, self._mean = counts.sum(), np.average(means, 0, counts)
        self._sd = np.sqrt(np.average(variances + (means - self._mean) ** 2, 0, counts) + copies[0].epsilon)

    def __call__(self, features: Any, starts: Flags) -> Any:
        return ((features - self._mean) / self._sd).astype(np.float32)


class VecNormalized:
    def __init__(self, wrapper: Any) -> None:
        self.count, self._frozen = wrapper.obs_rms.count, copy.deepcopy(wrapper)  # the copy has no environment

    def __call__(self, features: Any, starts: Flags) -> Any:
        return self._frozen.normalize_obs(features)


class Frames:
    """The last `size` observations. Before an episode's start come `padding`, or with `None` its first one."""

    def __init__(self, size: int, padding: Any, shape: tuple[int, ...]) -> None:
        self._size, self._padding, self._shape = size, padding, shape
        self._frames: Any = ()

    def __call__(self, features: Any, starts: Flags) -> Any:
        if len(self._frames) != len(features):
            self._frames = np.zeros((len(features), self._size, *features.shape[1:]), features.dtype)
            starts = np.ones(len(features), bool)
        self._frames[starts] = features[starts, None] if self._padding is None else self._padding
        self._frames = np.concatenate([self._frames[:, 1:], features[:, None]], axis=1)
        return self._frames.reshape(len(features), *self._shape).copy()


def steps_of(env: Any) -> list[Step]:
    """For a Gymnasium environment, single or vector, or a Stable-Baselines3 `VecEnv`; the innermost first."""
    vec_env = sys.modules.get("stable_baselines3.common.vec_env")
    if vec_env is None or not isinstance(env, vec_env.VecEnv):
        if not isinstance(env, gym.Env | gym.vector.VectorEnv):
            raise ValueError(f"env must be an environment with its wrappers, got {type(env).__name__}")
        return _gymnasium_steps([env])
    if isinstance(env, vec_env.DummyVecEnv):
        return _gymnasium_steps(env.envs)
    if not isinstance(env, vec_env.VecEnvWrapper):
        if any(any(env.env_is_wrapped(kind)) for kind in (gym.ObservationWrapper, wrappers.FrameStackObservation)):
            raise _unknown("a wrapper in another process")
        return []
    inner = steps_of(env.venv)
    if isinstance(env, vec_env.VecNormalize):
        return [*inner, VecNormalized(env)] if env.norm_obs else inner
    if isinstance(env, vec_env.VecFrameStack):
        if len(env.observation_space.shape) > 1:
            raise _unknown("VecFrameStack on stacked frames")
        return [*inner, Frames(env.stacked_obs.n_stack, 0.0, env.observation_space.shape)]
    if env.observation_space != env.venv.observation_space:
        raise _unknown(type(env).__name__)
    return inner


def _gymnasium_steps(copies: list[Any]) -> list[Step]:
    env = copies[0]
    if isinstance(env, gym.vector.SyncVectorEnv):
        return _gymnasium_steps(env.envs)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        if env.single_observation_space != env.call("get_wrapper_attr", "encoding")[0].observation_space:
            raise _unknown("a wrapper in another process")
        return []
    if not isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return []
    inner = _gymnasium_steps([each.env for each in copies])
    if isinstance(env, wrappers.NormalizeObservation | wrappers.vector.NormalizeObservation):
        return [*inner, Standardized(copies)]
    if isinstance(env, wrappers.FrameStackObservation):
        padding = None if env.padding_type == "reset" else env.padding_value
        return [*inner, Frames(env.stack_size, padding, env.observation_space.shape or ())]
    if isinstance(env, wrappers.TransformObservation):  # also flattens, reshapes and rescales
        return [*inner, Stateless(env.func, batched=False)]
    changes = isinstance(env, gym.ObservationWrapper | gym.vector.VectorObservationWrapper)
    if changes or env.observation_space != env.env.observation_space:
        raise _unknown(type(env).__name__)
    return inner


def _unknown(wrapper: str) -> ValueError:
    return ValueError(
        f"the agent's observations passed through {wrapper}, which cannot be repeated here; pass normalize=, a "
        "function that does the same to a batch, or env=, an environment in this process with the same wrappers"
    )
