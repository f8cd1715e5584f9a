"""CorrLotRL-v0."""

from typing import Any

from .. import checks
from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..dynamics import expected_costs
from ..envs.single import CorrLotEnv
from ..problem import Problem
from .base import REWARDS
from .encoding import OwnEncoding


class CorrLotRLEnv(CorrLotEnv):
    """CorrLot-v0 with a flat scaled observation, a normalised action and a scaled reward.

    ## Action
    Two float32 in [-1, 1]. Nothing is ordered unless the first is above 0. The second sets how many periods
    of the forecast to order up to. With `discrete_actions=n`, 0 orders nothing and `1 … n-1` span that range.

    ## Observation
    A float32 vector; `encoding.names` names its entries.

    ## Rewards
    Minus the period's cost, over `encoding.reward_scale`. With `reward="expected"` it is the cost expected
    when the order is placed, which has the same mean and less noise. `info` is in real units.

    ## Episode end
    As in CorrLot-v0.
    """

    def __init__(
        self,
        problem: ProblemLike = DEFAULT_PROBLEM,
        render_mode: str | None = None,
        *,
        discrete_actions: int | None = None,
        reward: str = "realised",
    ) -> None:
        self._discrete_actions = discrete_actions
        self._expected = checks.choice("reward", reward, REWARDS) == "expected"
        super().__init__(problem, render_mode)

    def _spaces(self, problem: Problem) -> tuple[Any, Any]:
        self.encoding = OwnEncoding(problem, self._discrete_actions)
        return self.encoding.observation_space, self.encoding.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._obs, info = super().reset(seed=seed, options=options)
        return self.encoding.observation(self._obs), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._period == self._horizon:
            return super().step(0.0)  # raises
        period, before, state = self._period, self._obs, self._state() if self._expected else None
        self._obs, reward, terminated, truncated, info = super().step(float(self.encoding.orders(action, before)))
        if state is not None:
            stock = before["inventory"][None] + before.get("pipeline", [info["order"]])[0]
            noise = self._source[0].noise(period)[[self._source[1]]]
            (holding,), (penalty,) = expected_costs(self._problem, before["period"], state[None], stock, noise)
            reward = -float(info["ordering_cost"] + (holding + penalty))
        return (self.encoding.observation(self._obs), reward / self.encoding.reward_scale, terminated, truncated, info)
