"""CorrLotRL-v0."""

from typing import Any

import numpy as np

from .. import checks
from ..catalogue import DEFAULT_PROBLEM, ProblemLike
from ..dynamics import expected_costs
from ..envs.single import CorrLotEnv
from ..problem import Problem
from .base import REWARDS
from .encoding import OwnEncoding
from .own_kernels import for_one_copy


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

    def _forecasts_needed(self) -> int | None:
        return None if self.render_mode else self.encoding.forecasts_needed

    def _observe(self, last_demand: float) -> Any:
        period, features = self._period, np.empty(len(self.encoding.names), np.float32)
        self._stock = stock = np.array((self._inventory, *self._pipeline), np.float64)
        encode, _ = for_one_copy()
        encode(self.encoding.scales, 0 if self._endless else period, self._path.forecasts, period, stock, features)
        return features

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._period == self._horizon:
            return super().step(0.0)  # raises
        encoding, period, inventory, pipeline = self.encoding, self._period, self._inventory, self._pipeline
        state = self._state() if self._expected else None
        usual = (
            type(action) is np.ndarray
            and action.dtype.char == "f"
            and action.shape == (2,)
            and not self._discrete_actions
        )
        values = (action if usual else encoding.checked(action, ()).ravel()).tolist()
        _, decode = for_one_copy()
        order = decode(encoding.scales, self._path.forecasts, period, self._stock, values[0], values[-1])
        if order < 0:
            encoding.valid(action, ())  # raises
        obs, reward, terminated, truncated, info = super().step(order)
        if state is not None:
            stock = np.array([inventory + (pipeline[0] if pipeline else info["order"])])
            noise, period = self._source[0].noise(period)[[self._source[1]]], self._problem.process.clock(period)
            (holding,), (penalty,) = expected_costs(self._problem, period, state[None], stock, noise)
            reward = -float(info["ordering_cost"] + (holding + penalty))
        return obs, reward / encoding.reward_scale, terminated, truncated, info
