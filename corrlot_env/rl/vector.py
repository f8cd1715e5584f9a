"""The native vector environment of CorrLotRL-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from .. import checks
from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..checks import Floats
from ..envs.vector import Copies, CorrLotVectorEnv
from ..episodes import Cohort
from ..problem import Problem
from .base import REWARDS
from .encoding import OwnEncoding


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
        self.encoding = OwnEncoding(problem, self._discrete_actions)
        return self.encoding.observation_space, self.encoding.action_space

    def _actions(self, actions: Any) -> Floats:
        return self.encoding.checked(actions, (self.num_envs,))

    def _forecasts_needed(self) -> int | None:
        return self.encoding.forecasts_needed

    def _orders(self, actions: Floats, cohort: Cohort) -> Floats:
        return self.encoding.decode(actions, *cohort.columns(self.encoding.forecasts_needed))

    def _observe(self, cohort: Cohort) -> Any:
        return self.encoding.encode(cohort.period, *cohort.columns(self.encoding.forecasts_needed))

    def _play(self, members: Copies, cohort: Cohort, orders: Floats) -> Any:
        expected = cohort.expected_costs(orders) if self._expected else None
        reward, demand, order, ordering, *rest = super()._play(members, cohort, orders)
        if expected is not None:
            reward = -(ordering + sum(expected))
        return reward / self.encoding.reward_scale, demand, order, ordering, *rest
