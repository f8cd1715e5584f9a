"""Loads a saved Stable-Baselines3 or sb3-contrib agent. Such a file holds pickles, so loading it runs code."""

import importlib
import io
import json
import zipfile
from typing import Any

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
