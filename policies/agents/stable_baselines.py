"""Loads a saved Stable-Baselines3 or sb3-contrib agent, and reads what its records say of its training.

Such a file holds pickles, so loading it runs code.
"""

import importlib
import io
import json
import sys
import zipfile
from typing import Any

import numpy as np

from .wrappers import Standardized, Step, VecNormalized, steps_of

# The first entry that fits is taken: by the module of the agent's policy class, or by a setting that it saves.
_ALGORITHMS = (
    ("sb3_contrib.RecurrentPPO", "sb3_contrib.common.recurrent"),
    ("sb3_contrib.MaskablePPO", "sb3_contrib.common.maskable"),
    ("sb3_contrib.QRDQN", "sb3_contrib.qrdqn"),
    ("sb3_contrib.CrossQ", "sb3_contrib.crossq"),
    ("sb3_contrib.TQC", "top_quantiles_to_drop_per_net"),
    ("sb3_contrib.TRPO", "cg_max_steps"),
    ("sb3_contrib.ARS", "n_delta"),
    ("stable_baselines3.PPO", "clip_range"),
    ("stable_baselines3.DQN", "exploration_fraction"),
    ("stable_baselines3.SAC", "target_entropy"),
    ("stable_baselines3.TD3", "policy_delay"),
    ("stable_baselines3.A2C", "policy_class"),
)
_MEND = (
    "pass env=, the training environment with its wrappers, such as VecNormalize.load(path, env); or "
    "normalize=False if the observations reached it unchanged"
)


def load_agent(name: str, content: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            saved = json.loads(archive.read("data"))
        origin = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise ValueError(f"{name} is not an agent saved by Stable-Baselines3") from None
    path = next(path for path, mark in _ALGORITHMS if mark in saved or origin.startswith(mark))
    package, algorithm = path.split(".")
    kind = getattr(importlib.import_module(package), algorithm)
    try:
        return kind.load(io.BytesIO(content), device="cpu")
    except Exception as error:
        raise ValueError(f"{name} failed to load as {algorithm}: {type(error).__name__}: {error}") from error


def training_env(agent: Any) -> Any:
    """Returns the environment that a Stable-Baselines3 agent still holds, or None."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return agent.get_env() if base and isinstance(agent, base.BaseAlgorithm) else None


def training_steps(agent: Any, horizon: int) -> list[Step]:
    """Returns what was done to the observations in training, or raises `ValueError` if that cannot be known."""
    if "stable_baselines3" not in sys.modules:
        return []
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    if isinstance(agent, BasePolicy):
        raise ValueError(
            f"model.policy does not say whether it was trained under VecNormalize; give the model, or {_MEND}"
        )
    if not isinstance(agent, BaseAlgorithm):
        return []
    steps = [] if agent.get_env() is None else steps_of(agent.get_env())
    normalised = any(isinstance(step, Standardized | VecNormalized) for step in steps)
    if agent.num_timesteps and not normalised and not saw_plain_observations(agent, horizon, bool(steps)):
        raise ValueError(
            f"the agent may have been trained under VecNormalize, whose statistics are not saved with it; {_MEND}"
        )
    return steps


def saw_plain_observations(agent: Any, horizon: int, wrapped: bool = False) -> bool:
    """Returns whether the agent saw its observations unchanged. Stable-Baselines3 keeps the last one as the agent saw
    it, unless a new environment has cleared it.

    It also keeps one as it came: under `VecNormalize`, and for every off-policy agent, one step earlier.
    """
    if not met_vec_normalize(agent):
        return True
    if agent._last_obs is None or isinstance(agent._last_obs, dict):
        return False
    # Wrappers that are still in place made these observations. Without any, the time left gives them away.
    return wrapped or agent._last_obs.flat[0] in (1 - np.arange(horizon) / horizon).astype(np.float32)


def met_vec_normalize(agent: Any) -> bool:
    """Returns whether a loaded agent can have been trained under `VecNormalize`, with or without `norm_obs`."""
    seen = agent._last_obs
    came = agent._last_original_obs
    if isinstance(came, dict):
        return True
    return came is not None and (seen is None or not _whole_periods_apart(float(seen.flat[0]), float(came.flat[0])))


def _whole_periods_apart(time_left: float, earlier: float) -> bool:
    """Returns whether two times left are the same, one period of some horizon apart, or on either side of a reset."""
    periods = 1 / (earlier - time_left or 1.0)
    return time_left == 1 or (0 < time_left < 1 <= periods and abs(1 / periods - 1 / round(periods)) < 2e-7)
