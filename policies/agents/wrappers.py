"""Repeats what the wrappers of a training environment did to its observations."""

import copy
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from corrlot_env.checks import Flags

Step = Callable[[Any, Flags], Any]  # a batch of observations, and which of them start an episode
_PRIOR_SQUARES = 0.01  # a normaliser starts with a sum of squares of about 1e-4


def rows_of(observations: Any) -> Any:
    """Returns an array with an entry for each episode, from a list of observations or a dict of batches."""
    if isinstance(observations, dict):
        observations = [dict(zip(observations, map(np.asarray, row))) for row in zip(*observations.values())]
    return np.asarray(observations)


class Stateless:
    def __init__(self, function: Callable[[Any], Any], batched: bool = True) -> None:
        self._function = function
        self._batched = batched

    def __call__(self, features: Any, starts: Flags) -> Any:
        return self._function(features) if self._batched else rows_of([self._function(row) for row in features])


class Standardized:
    """`NormalizeObservation`, with its statistics as they stand. Those of several copies are pooled."""

    def __init__(self, copies: list[Any]) -> None:
        counts, means, variances = (np.array([getattr(c.obs_rms, k) for c in copies]) for k in ("count", "mean", "var"))
        self.count = counts.sum()
        self._mean = np.average(means, 0, counts)
        self.variance = np.average(variances + (means - self._mean) ** 2, 0, counts)
        self._sd = np.sqrt(self.variance + copies[0].epsilon)

    def __call__(self, features: Any, starts: Flags) -> Any:
        return ((features - self._mean) / self._sd).astype(np.float32)


class VecNormalized:
    def __init__(self, wrapper: Any) -> None:
        self.count = wrapper.obs_rms.count
        self.variance = wrapper.obs_rms.var
        # A copy has no environment, and one that was loaded without an environment cannot be copied.
        self._frozen = copy.deepcopy(wrapper) if "class_attributes" in vars(wrapper) else wrapper

    def __call__(self, features: Any, starts: Flags) -> Any:
        return self._frozen.normalize_obs(features)


def has_seen_nothing(step: Step, horizon: int) -> bool:
    """Returns whether it is a normaliser that has met no observation, or only the opening one that `reset` gives."""
    if not isinstance(step, Standardized | VecNormalized):
        return False
    return bool(step.count < 1 or (horizon > 1 and np.max(step.variance) * step.count < _PRIOR_SQUARES))


def steps_of_function(normalize: Callable[[Any], Any]) -> list[Step]:
    """Returns the user's function; or, if it is `VecNormalize.normalize_obs`, one that can be checked."""
    owner = getattr(normalize, "__self__", None)
    if getattr(normalize, "__name__", "") == "normalize_obs" and hasattr(owner, "obs_rms"):
        return [VecNormalized(owner)]
    return [Stateless(normalize)]


class Frames:
    """The last `size` observations. Before an episode's start come `padding`, or with `None` its first one."""

    def __init__(self, size: int, padding: Any, shape: tuple[int, ...]) -> None:
        self._size = size
        self._padding = padding
        self._shape = shape
        self._frames: Any = ()

    def __call__(self, features: Any, starts: Flags) -> Any:
        if len(self._frames) != len(features):
            self._frames = np.zeros((len(features), self._size, *features.shape[1:]), features.dtype)
            starts = np.ones(len(features), bool)
        self._frames[starts] = features[starts, None] if self._padding is None else self._padding
        self._frames = np.concatenate([self._frames[:, 1:], features[:, None]], axis=1)
        return self._frames.reshape(len(features), *self._shape).copy()


def steps_of(env: Any) -> list[Step]:
    """Returns the steps that repeat an environment's wrappers, the innermost first. It takes a Gymnasium environment,
    single or vector, or a Stable-Baselines3 `VecEnv`.

    A wrapper that is not known here gets no step. The rehearsal finds out whether it needed one.
    """
    vec_env = sys.modules.get("stable_baselines3.common.vec_env")
    if vec_env is None or not isinstance(env, vec_env.VecEnv):
        if not isinstance(env, gym.Env | gym.vector.VectorEnv):
            raise ValueError(f"env must be an environment with its wrappers, got {type(env).__name__}")
        return _gymnasium_steps([env])
    if isinstance(env, vec_env.DummyVecEnv):
        return _gymnasium_steps(env.envs)
    if not isinstance(env, vec_env.VecEnvWrapper):
        return []
    inner = steps_of(env.venv)
    if isinstance(env, vec_env.VecNormalize):
        if env.norm_obs and isinstance(env.obs_rms, dict):
            raise _unknown("VecNormalize on a dict")
        return [*inner, VecNormalized(env)] if env.norm_obs else inner
    if isinstance(env, vec_env.VecFrameStack):
        if len(env.observation_space.shape) > 1:
            raise _unknown("VecFrameStack on stacked frames")
        return [*inner, Frames(env.stacked_obs.n_stack, 0.0, env.observation_space.shape)]
    return inner


def _gymnasium_steps(copies: list[Any]) -> list[Step]:
    env = copies[0]
    if isinstance(env, gym.vector.SyncVectorEnv):
        return _gymnasium_steps(env.envs)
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
    return inner


def _unknown(wrapper: str) -> ValueError:
    return ValueError(
        f"the agent's observations passed through {wrapper}, which cannot be repeated here; pass normalize=, a "
        "function that does the same to a batch, or env=, an environment in this process with the same wrappers"
    )
