"""The native vector environment of CorrLotRL-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from .. import checks
from ..batch import EpisodeBatch
from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..checks import Floats
from ..envs.vector import CorrLotVectorEnv
from ..problem import Problem
from ..systems.dynamics import Transition
from .base import REWARDS
from .ids import one_problem_encoding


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
    ) -> None:
        self._discrete_actions = discrete_actions
        self._expected = checks.choice("reward", reward, REWARDS) == "expected"
        super().__init__(num_envs, problem, autoreset_mode, render_mode)

    def _spaces(self, problem: Problem) -> tuple[Any, Any]:
        self.encoding = one_problem_encoding(problem, self._discrete_actions)
        return self.encoding.observation_space, self.encoding.action_space

    def _actions(self, actions: Any) -> Floats:
        return self.encoding.checked(actions, (self.num_envs,))

    def _forecasts_needed(self) -> int | None:
        return self.encoding.forecasts_needed

    def _orders(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        return self.encoding.decode_batch(actions, batch)

    def _observe(self, batch: EpisodeBatch) -> Any:
        return self.encoding.encode_batch(batch)

    def _play(self, batch: EpisodeBatch, orders: Floats) -> tuple[Transition, Floats]:
        if self._expected:
            played = batch.play(orders)
            return played.moved, played.expected / -self.encoding.reward_scale
        moved = batch.step(orders)
        return moved, moved.reward / self.encoding.reward_scale
