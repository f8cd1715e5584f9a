"""The native vector environment of CorrLotRL-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from ..batch import EpisodeBatch
from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..checks import Floats
from ..envs.vector import CorrLotVectorEnv
from ..problem import Problem
from ..systems.stock import Transition
from .base import wants_expected_reward
from .ids import DEFAULT_ID, encoding_for


class CorrLotRLVectorEnv(CorrLotVectorEnv):
    """Many copies of `CorrLotRLEnv` in arrays."""

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = DEFAULT_PROBLEM,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        discrete_actions: int | None = None,
        reward: str = "realised",
        max_episode_steps: int | None = None,
        task: str = DEFAULT_ID,
    ) -> None:
        self._id = task
        self._discrete_actions = discrete_actions
        self._reward = reward
        super().__init__(num_envs, problem, autoreset_mode, render_mode, max_episode_steps=max_episode_steps)

    def _spaces(self, problem: Problem) -> tuple[Any, Any]:
        self._expected = wants_expected_reward(self._reward, problem.information)
        self.encoding: Any = encoding_for(self._id, problem, self._discrete_actions)
        self._reward_scale = self.encoding.reward_scale
        return self.encoding.observation_space, self.encoding.action_space

    def _actions(self, actions: Any) -> Floats:
        return self.encoding.checked(actions, (self.num_envs,))

    def _forecasts_needed(self) -> int | None:
        return self.encoding.forecasts_needed

    def _orders(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        if self.encoding.remembers:
            return self.encoding.orders(actions, self._plain(batch))
        return self.encoding.decode_batch(actions, batch)

    def _observe(self, batch: EpisodeBatch) -> Any:
        if self.encoding.remembers:
            return self.encoding.observation(self._plain(batch))
        return self.encoding.encode_batch(batch)

    def _plain(self, batch: EpisodeBatch) -> Any:
        if batch.memory is None:
            return self.encoding.with_memory(batch.observe(), None)
        return batch.observe() | {"memory": batch.memory}

    def _play(self, batch: EpisodeBatch, orders: Floats) -> tuple[Transition, Floats]:
        if self._expected:
            played = batch.play(orders)
            return played.moved, played.expected / -self.encoding.reward_scale
        earlier = self._plain(batch)["memory"] if self.encoding.remembers else None
        moved = batch.step(orders)
        if earlier is not None:
            batch.memory = self.encoding.with_memory(batch.observe(), earlier)["memory"]
        return moved, moved.reward / self.encoding.reward_scale
