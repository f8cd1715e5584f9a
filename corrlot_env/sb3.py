"""A Stable-Baselines3 `VecEnv` over the native vector environment. Needs the extra `rl`."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from .catalogue import DEFAULT_PROBLEM, ProblemLike, load_problem
from .dynamics import INFO_KEYS
from .envs.spaces import reset_options
from .rl.encoding import Encoding
from .rl.vector import CorrLotRLVectorEnv

__all__ = ["CorrLotVecEnv"]


class CorrLotVecEnv(VecEnv):
    """`num_envs` copies of CorrLotRL-v0, with its keywords. It reports episodes as `Monitor` would."""

    def __init__(self, problem: ProblemLike = DEFAULT_PROBLEM, num_envs: int = 64, **keywords: Any) -> None:
        self.env = env = CorrLotRLVectorEnv(num_envs, problem, AutoresetMode.DISABLED, **keywords)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._returns, self._length, self._started = np.zeros(num_envs), 0, time.monotonic()

    def reset(self) -> Any:
        for own in self._options:
            reset_options(own, "demand")
        obs, _ = self.env.reset(seed=self._seeds[0])
        mask = np.array([bool(own) for own in self._options])
        if mask.any():  # the other copies keep the episodes that they have just drawn
            paths = [own.get("demand", self.env.problem.process.mean) for own in self._options]
            obs, _ = self.env.reset(options={"demand": paths, "reset_mask": mask})
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._length = 0.0, 0
        return obs

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended = terminated | truncated
        infos = [dict(zip(INFO_KEYS, values)) for values in zip(*(info[key].tolist() for key in INFO_KEYS))]
        self._returns += rewards
        self._length += 1
        if ended[0]:  # all copies end together
            common = {"l": self._length, "t": time.monotonic() - self._started}
            for own, last, total in zip(infos, obs, self._returns.tolist()):
                own |= {
                    "terminal_observation": last,
                    "TimeLimit.truncated": bool(truncated[0]),
                    "episode": {"r": total, **common},
                }
            obs, _ = self.env.reset()
            self._returns[:], self._length = 0.0, 0
        return obs, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the copies share their attributes, so one cannot be set for only some")
        if attr_name == "problem":
            width = Encoding(load_problem(value)).observation_space.shape
            if width != self.observation_space.shape:
                raise ValueError(
                    f"that problem's observations have shape {width}, and the learner's {self.observation_space.shape}"
                )
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """Calls the method once, on the vector environment, and repeats its result for each index."""
        result = getattr(self.env, method_name)(*args, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
