"""Checks by behaviour that an agent will see and do what it did in its training environment.

A copy of the environment, with copies of its wrappers, plays a few steps. What comes out of the wrappers must equal
what our own repetition of them gives, and so must each action that reaches the environment.
"""

import contextlib
import copy
import re
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from .action_wrappers import action_path, inner_name, is_from_a_library
from .wrappers import rows_of, steps_of

_MOST_STEPS = 30
# These wrappers of Gymnasium's and Stable-Baselines3's leave observations and actions alone. Some write files.
_NEUTRAL = frozenset(
    """
    Autoreset ClipReward HumanRendering Monitor NormalizeReward OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics
    RecordVideo RenderCollection TimeLimit TransformReward VecCheckNan VecMonitor VecVideoRecorder
    """.split()  # noqa: SIM905
)
_MEND = {
    "observations": "pass normalize=, a function that does the same to a batch of observations",
    "actions": "give a function that does the same to its actions",
}


def rehearse(env: Any, stand_in: Callable[[], gym.Env[Any, Any]], observations: bool) -> None:
    """Raises a `ValueError` that names the first wrapper which cannot be repeated.

    Args:
        stand_in: makes an environment in place of one that runs in another process.
        observations: whether to check those too, and not only the actions.
    """
    for wrapper in _wrappers(env):
        try:
            fault = _fault(wrapper, stand_in, observations)
        except Exception as error:
            raise ValueError(
                f"{type(wrapper).__name__} could not be checked, since a copy of it failed ({error!r}); pass env=, "
                "an environment without it, if it changes neither observations nor actions"
            ) from error
        if fault:
            raise ValueError(
                f"the agent's {fault} passed through {type(wrapper).__name__}, which cannot be repeated here; "
                f"{_MEND[fault]}"
            )


def _wrappers(env: Any) -> list[Any]:
    """Returns those that may change something, the innermost first. Those in another process cannot be checked."""
    if name := inner_name(env):
        return _wrappers(getattr(env, name)) + ([] if _is_neutral(env) else [env])
    if hasattr(env, "envs"):
        return _wrappers(env.envs[0])
    if _is_remote(env):
        (shown, *_) = (env.call if hasattr(env, "call") else env.env_method)("__str__")
        for hidden in re.findall(r"<(\w+)", shown):
            if hidden not in _NEUTRAL and not hidden.startswith(("CorrLot", "General")):
                raise ValueError(
                    f"the agent was trained behind {hidden}, a wrapper in another process, which cannot be repeated "
                    "here; pass env=, an environment in this process with the same wrappers"
                )
    return []


def _is_neutral(wrapper: Any) -> bool:
    return is_from_a_library(wrapper) and type(wrapper).__name__ in _NEUTRAL


def _is_remote(env: Any) -> bool:
    return isinstance(env, gym.vector.AsyncVectorEnv) or "remotes" in vars(env)


class _Tap:
    """Hears what the innermost environment shows and is given. Of several copies, it keeps the first one's."""

    def __init__(self) -> None:
        self.env: Any = None
        self.shown: Any = None
        self.given: list[Any] = []

    def listen_to(self, env: Any) -> Any:
        if self.env is None:
            self.env = env
            self._reset, self._step = env.reset, env.step
            env.reset, env.step = self.reset, self.step
        return env

    def reset(self, **keywords: Any) -> Any:
        result = self._reset(**keywords)
        self.shown = copy.deepcopy(_first_row(self.env, result[0]))
        return result

    def step(self, action: Any) -> Any:
        self.given.append(np.array(_first_row(self.env, action)))
        result = self._step(action)
        self.shown = copy.deepcopy(_first_row(self.env, result[0]))
        return result


def _first_row(env: Any, values: Any) -> Any:
    return values if isinstance(env, gym.Env) else rows_of(values)[0]


def _fault(wrapper: Any, stand_in: Callable[[], Any], observations: bool) -> str | None:
    """Returns "observations" or "actions" if a copy of the wrapper treats those otherwise than we would."""
    tap = _Tap()
    twin = _copy(wrapper, tap, stand_in)
    steps = steps_of(twin) if observations else []
    path = action_path(twin)
    is_gymnasium = isinstance(twin, gym.Env | gym.vector.VectorEnv)
    shown = twin.reset(seed=0)[0] if is_gymnasium else twin.reset()
    space = copy.deepcopy(twin.action_space)
    space.seed(0)
    horizon = getattr(tap.env.problem, "horizon", 2)
    for period in range(min(horizon, _MOST_STEPS)):
        ours = rows_of([tap.shown])
        for step in steps:
            ours = step(ours, np.full(1, period == 0))
        if observations and not _same(ours[0], _first_row(twin, shown)):
            return "observations"
        action = space.sample() if is_gymnasium else np.array([space.sample()] * twin.num_envs)
        expected = path(np.array([action]) if isinstance(twin, gym.Env) else action.copy())[0]
        tap.given = []
        shown, _, ended, *_ = twin.step(action)
        if len(tap.given) != 1 or not _same(expected, tap.given[0]):
            return "actions"
        if np.any(ended):
            break
    return None


def _copy(env: Any, tap: _Tap, stand_in: Callable[[], Any]) -> Any:
    """Returns the same wrappers around a copy of the environment, with their statistics frozen."""
    if _is_remote(env):
        copies = [lambda: tap.listen_to(stand_in())] * env.num_envs
        if isinstance(env, gym.vector.VectorEnv):
            return gym.vector.SyncVectorEnv(copies)
        return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(copies)
    name = inner_name(env) or next((name for name in ("envs", "env") if name in vars(env)), "")
    if not name:
        return tap.listen_to(copy.deepcopy(env, {id(env.problem): env.problem}))
    inner = getattr(env, name)
    inner = [_copy(inner[0], tap, stand_in) for _ in inner] if name == "envs" else _copy(inner, tap, stand_in)
    if _is_neutral(env):
        return inner
    twin = object.__new__(type(env))
    for key, value in vars(env).items():
        vars(twin)[key] = value
        with contextlib.suppress(Exception):  # such as an open file, which is then shared
            vars(twin)[key] = (
                inner if key == name else copy.deepcopy(value, {id(env): twin, id(vars(env)[name]): inner})
            )
    if is_from_a_library(env):
        vars(twin).update({key: False for key in ("training", "_update_running_mean") if key in vars(env)})
    return twin


def _same(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, dict) or isinstance(theirs, dict):
        same_keys = isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys()
        return same_keys and all(_same(ours[key], theirs[key]) for key in ours)
    return np.size(ours) == np.size(theirs) and np.allclose(np.ravel(ours), np.ravel(theirs), rtol=1e-4, atol=1e-5)
