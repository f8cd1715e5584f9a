"""The spaces of CorrLot-v0, and the options that its `reset` takes."""

import copy
from typing import Any, TypeVar

import numpy as np
from gymnasium import Env, error, spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from .. import checks
from ..files.text import check_keys
from ..problem import Problem

_Env = TypeVar("_Env", bound=Env[Any, Any] | VectorEnv[Any, Any, Any])
_FAR = 1e30  # normal demand has no bounds, but Gymnasium wants finite ones


def observation_space(problem: Problem) -> spaces.Dict:
    def box(*shape: int, low: float = -_FAR) -> spaces.Box:
        return spaces.Box(low, _FAR, shape, np.float64)

    parts: dict[str, spaces.Space[Any]] = {
        "period": spaces.Discrete(problem.horizon + 1),
        "inventory": box(),
        "forecast": box(problem.span),
        "last_demand": box(),
    }
    if problem.lead_time:
        parts["pipeline"] = box(problem.lead_time, low=0.0)
    if problem.process.shown:
        parts["demand_state"] = box(problem.process.shown)
    return spaces.Dict(parts)


def action_space(problem: Problem) -> spaces.Box:
    """Up to the capacity, or else to an order that would very likely last the whole horizon."""
    spread = np.sqrt(max(problem.process.conditional_covariance(0).sum(), 0.0))
    ample = problem.process.mean.sum() + 3 * spread + max(-problem.initial_inventory, 0.0)
    return spaces.Box(0.0, problem.capacity or ample or 1.0, (), np.float64)


def twin(env: _Env, rng: np.random.Generator, **changes: Any) -> _Env:
    """A copy that shares nothing that either can change: its generator, its spaces' generators, its history."""
    own = {name: copy.deepcopy(getattr(env, name)) for name in ("observation_space", "action_space", "_history")}
    result = copy.copy(env)
    vars(result).update(own, **changes)
    result.np_random = rng
    return result


def streams_of(seeds: Any, count: int) -> list[np.random.Generator]:
    """The generator that each copy would have as a single environment with its own seed."""
    if len(seeds) != count:
        raise ValueError(f"seed must be one number or {count} numbers, got {len(seeds)}")
    return [seeding.np_random(None if seed is None else checks.whole("seed", seed))[0] for seed in seeds]


def reset_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    check_keys(options or {}, known, (), "reset option ")
    return options or {}


def reset_mask(options: dict[str, Any], count: int, started: bool) -> NDArray[np.bool_]:
    mask = np.asarray(options.get("reset_mask", np.ones(count, bool)))
    if mask.dtype != bool or mask.shape != (count,):
        raise ValueError(f"reset_mask must be {count} booleans, got {mask.dtype} {mask.shape}")
    if not started and not mask.all():
        raise error.ResetNeeded("the first reset() must reset every copy")
    return mask


def checked_autoreset(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        checks.choice("autoreset_mode", mode, (known.value for known in AutoresetMode))
    return AutoresetMode(mode)
