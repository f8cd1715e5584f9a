"""A Stable-Baselines3 `VecEnv` over the native vector environment. Needs the extra `rl`."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from .catalogue import DEFAULT_PROBLEM, load_problem
from .catalogue.designs import Suite
from .rl.ids import DEFAULT_ID, checked_id, encoding_for
from .systems.standard import INFO_KEYS
from .tasks import TASK_IDS

__all__ = ["CorrLotVecEnv"]


class CorrLotVecEnv(VecEnv):
    """Runs `num_envs` copies of CorrLotRL-v0 or -v1 for Stable-Baselines3. It reports episodes as `Monitor` would.

    Args:
        problem: as for the environment, or the id of a benchmark task, such as "CorrLot/MMFE-v0".
        num_envs: how many copies.
        env_id: "CorrLotRL-v0" or "CorrLotRL-v1".
        keywords: the environment's own, such as `reward`.

    >>> len(CorrLotVecEnv("paper/STA-1", num_envs=4).reset())
    4
    """

    def __init__(
        self, problem: Suite = DEFAULT_PROBLEM, num_envs: int = 64, *, env_id: str = DEFAULT_ID, **keywords: Any
    ) -> None:
        if isinstance(problem, str) and problem in TASK_IDS:
            problem, keywords = TASK_IDS[problem].problem, keywords | {"task": problem}
        kind: Any = load_env_creator(str(gym.spec(checked_id(env_id)).vector_entry_point))
        self.env: Any = kind(num_envs=num_envs, problem=problem, autoreset_mode=AutoresetMode.DISABLED, **keywords)
        super().__init__(self.env.num_envs, self.env.single_observation_space, self.env.single_action_space)
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._started = time.monotonic()

    def reset(self) -> Any:
        obs, info = self.env.reset(seed=self._seeds[0])
        for index, own in enumerate(self._options):
            if own:  # the other copies keep the episodes that they have just drawn
                obs, more = self.env.reset(options={**own, "reset_mask": np.arange(self.num_envs) == index})
                info = {key: np.where(more[f"_{key}"], more[key].T, info[key].T).T for key in info if key[0] != "_"}
        self.reset_infos = _per_copy(info)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        self._lengths[:] = 0
        return obs

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, info = self.env.step(self._actions)
        infos = _per_copy(info)
        ended = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        if ended.any():
            seconds = time.monotonic() - self._started
            rows = np.flatnonzero(ended)
            for row, last, cut, total, length in zip(
                rows.tolist(), obs[rows], *(part[rows].tolist() for part in (truncated, self._returns, self._lengths))
            ):
                episode = {"r": total, "l": length, "t": seconds}
                infos[row] |= {"terminal_observation": last, "TimeLimit.truncated": cut, "episode": episode}
            obs, _ = self.env.reset(options={"reset_mask": ended})
            self._returns[rows] = 0.0
            self._lengths[rows] = 0
        return obs, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in ("problem", "encoding") and hasattr(self.env, "encodings"):  # each copy has its own
            encodings = self.env.encodings()
            own = encodings if attr_name == "encoding" else [encoding.problem for encoding in encodings]
            return [own[index] for index in self._get_indices(indices)]
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the copies share their attributes, so one cannot be set for only some")
        if attr_name == "problem":
            width = encoding_for(self.env.encoding.env_id, load_problem(value)).observation_space.shape
            if width != self.observation_space.shape:
                raise ValueError(
                    f"that problem's observations have shape {width}, and the learner's {self.observation_space.shape}"
                )
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """Calls the method once, on the vector environment, and repeats its result for each index."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        result = getattr(self.env, method_name)(*args, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def _per_copy(info: dict[str, Any]) -> list[dict[str, Any]]:
    if "cost" in info or "sales" in info:  # not the usual keys
        keys = [key for key in info if not key.startswith("_")]
        return [dict(zip(keys, values)) for values in zip(*(info[key].tolist() for key in keys))]
    columns = (info[key].tolist() for key in INFO_KEYS)
    infos = [
        {"demand": a, "order": b, "ordering_cost": c, "holding_cost": d, "penalty_cost": e}
        for a, b, c, d, e in zip(*columns)
    ]
    for own, problem in zip(infos, info["problem"].tolist() if "problem" in info else ()):
        own["problem"] = problem
    return infos
