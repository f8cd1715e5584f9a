"""CorrLotRL-v0, and the benchmark's tasks."""

from typing import Any

import numpy as np

from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..envs.single import CorrLotEnv
from ..observations import as_batch
from ..problem import Problem
from ..systems.stock import as_row
from .base import wants_expected_reward
from .ids import DEFAULT_ID, encoding_for


class CorrLotRLEnv(CorrLotEnv):
    """CorrLot-v0 with a flat scaled observation, a normalised action and a scaled reward.

    ## Action
    Two float32 in [-1, 1]. Nothing is ordered unless the first is above 0. The second sets how many periods
    of the forecast to order up to. With `discrete_actions=n`, 0 orders nothing and `1 … n-1` span that range.
    For another system there is one number for each order, which spans its range.

    ## Observation
    A float32 vector; `encoding.names` names its entries. Where the problem hides the forecasts, it has the last 20
    periods' demand or sales in their place. Any covariates come last, unscaled.

    ## Rewards
    Minus the period's cost, over `encoding.reward_scale`. With `reward="expected"` it is the cost expected
    when the order is placed, which has the same mean and less noise. `info` is in real units.

    ## Episode end
    As in CorrLot-v0.

    ## Arguments
    `task` is set by the benchmark's ids, such as CorrLot/MMFE-v0. Each is this environment on one fixed problem, with
    the action and the observation of the standard system.
    """

    def __init__(
        self,
        problem: ProblemLike = DEFAULT_PROBLEM,
        render_mode: str | None = None,
        *,
        discrete_actions: int | None = None,
        reward: str = "realised",
        task: str = DEFAULT_ID,
    ) -> None:
        self._id = task
        self._discrete_actions = discrete_actions
        self._reward = reward
        super().__init__(problem, render_mode)

    def _spaces(self, problem: Problem) -> tuple[Any, Any]:
        self._expected = wants_expected_reward(self._reward, problem.information)
        self.encoding: Any = encoding_for(self._id, problem, self._discrete_actions)
        return self.encoding.observation_space, self.encoding.action_space

    def _forecasts_needed(self) -> int | None:
        return None if self.render_mode else self.encoding.forecasts_needed

    def _observe(self, seen: float) -> Any:
        if self.encoding.remembers:
            earlier = self._plain["memory"] if self._period else None
            self._plain: Any = self.encoding.with_memory(as_batch(super()._observe(seen)), earlier)
            return self.encoding.observation(self._plain)[0]
        return self.encoding.encode_one(self._period, self._path, self._stock)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._period == self._horizon:
            return super().step(0.0)  # raises
        if self.encoding.remembers:
            order = self.encoding.orders(self.encoding.checked(action, ())[None], self._plain)[0]
        else:
            order = self.encoding.decode_one(action, self._period, self._path, self._stock)
        expected = self._expected_cost(order) if self._expected else None
        obs, reward, terminated, truncated, info = super().step(order)
        if expected is not None:
            reward = -expected
        return obs, reward / self.encoding.reward_scale, terminated, truncated, info

    def _expected_cost(self, order: Any) -> float:
        episodes, place = self._source
        period = self._problem.process.clock(self._period)
        stock = as_row(self._stock)
        moved = self._dynamics.step(
            period, stock, np.array([order]), np.array([self._path.demands[self._period]]), None
        )
        noise = episodes.noise(self._period)[[place]]
        return float(np.sum(self._dynamics.expected_costs(period, self._demand_state()[None], stock, moved, noise)))
