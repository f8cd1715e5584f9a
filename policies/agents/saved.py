"""Loads a saved Stable-Baselines3 agent. Such a file holds pickles, so loading it runs code."""

import io
import json
import zipfile
from typing import Any

# What each algorithm saves that those after it do not.
_MARKS = (("PPO", "clip_range"), ("DQN", "exploration_fraction"), ("SAC", "target_entropy"), ("TD3", "policy_delay"))


def load_agent(name: str, content: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            saved = json.loads(archive.read("data"))
        origin = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise ValueError(f"{name} is not an agent saved by Stable-Baselines3") from None
    if origin.startswith("sb3_contrib"):
        raise ValueError(f"{name} is an sb3-contrib agent; load it in a policy file and wrap it in AgentPolicy")
    import stable_baselines3

    algorithm = next((algorithm for algorithm, mark in _MARKS if mark in saved), "A2C")
    try:
        return getattr(stable_baselines3, algorithm).load(io.BytesIO(content), device="cpu")
    except Exception as error:
        raise ValueError(f"{name} failed to load as {algorithm}: {type(error).__name__}: {error}") from error
