"""Repeats what the wrappers of a training environment did to its actions."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

_WITH_MEMORY = ("StickyAction", "RepeatAction")


class ActionPath(NamedTuple):
    """What happens to an action on its way from the agent to the environment.

    Attributes:
        maps: functions of a batch of actions, the outermost first.
        space: the actions of the environment itself, if they are known.
    """

    maps: list[Callable[[Any], Any]]
    space: Any = None

    def __call__(self, actions: Any) -> Any:
        for function in self.maps:
            actions = function(actions)
        return actions


def action_path(env: Any) -> ActionPath:
    """Returns the path of an action through a Gymnasium environment, single or vector, or a Stable-Baselines3
    `VecEnv`."""
    if hasattr(env, "envs") and not inner_name(env):  # several copies in this process
        return action_path(env.envs[0])
    if not (name := inner_name(env)):
        return ActionPath([], getattr(env, "single_action_space", getattr(env, "action_space", None)))
    inner = action_path(getattr(env, name))
    own = _map_of(env, name)
    return inner._replace(maps=[own, *inner.maps]) if own else inner


def inner_name(env: Any) -> str:
    """Returns the attribute that holds what `env` wraps, or "" if it is no wrapper."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return "env"
    return "venv" if "venv" in getattr(env, "__dict__", ()) else ""


def is_from_a_library(wrapper: Any) -> bool:
    return type(wrapper).__module__.startswith(("gymnasium.", "stable_baselines3."))


def _map_of(wrapper: Any, holder: str) -> Callable[[Any], Any] | None:
    kind = type(wrapper)
    if kind.__name__ in _WITH_MEMORY:
        raise _unknown(kind.__name__)
    if isinstance(wrapper, wrappers.vector.VectorizeTransformAction):
        return partial(_row_by_row, wrapper.wrapper.action)
    if isinstance(wrapper, gym.ActionWrapper):
        return partial(_row_by_row, wrapper.action)
    if isinstance(wrapper, gym.vector.VectorActionWrapper):
        return wrapper.actions
    if is_from_a_library(wrapper):
        return None
    # A user's wrapper may change the action in its own `step`.
    passed_on = partial(_passed_on, wrapper, holder)
    space = copy.deepcopy(wrapper.action_space)
    space.seed(0)
    trials = [space.sample() for _ in range(4)]
    if holder == "venv":
        trials = [np.array([trial] * wrapper.num_envs) for trial in trials]
    try:
        unchanged = all(np.array_equal(passed_on(trial.copy()), trial) for trial in trials)
    except Exception:  # it needs an episode under way, which the rehearsal gives it
        return None
    if unchanged:
        return None
    return partial(_row_by_row, passed_on) if isinstance(wrapper, gym.Wrapper) else passed_on


def _row_by_row(function: Callable[[Any], Any], actions: Any) -> Any:
    return np.array([function(action) for action in actions])


class _Intercepted(BaseException):
    """Carries an action out of a wrapper's `step`."""


class _Interceptor:
    """Stands in for the environment inside a wrapper, which then never moves."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def step(self, action: Any) -> None:
        raise _Intercepted(action)

    step_async = step


def _passed_on(wrapper: Any, holder: str, action: Any) -> Any:
    """Returns the action that the wrapper's `step` hands to what it wraps."""
    twin = object.__new__(type(wrapper))
    vars(twin).update(vars(wrapper), **{holder: _Interceptor(getattr(wrapper, holder))})
    try:
        twin.step(action)
    except _Intercepted as intercepted:
        return intercepted.args[0]
    raise _unknown(type(wrapper).__name__)


def _unknown(wrapper: str) -> ValueError:
    return ValueError(
        f"the agent's actions passed through {wrapper}, which cannot be repeated here; give a function that does "
        "the same to its actions, or env=, an environment in this process with the same wrappers"
    )
