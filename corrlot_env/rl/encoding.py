"""How CorrLotRL-v0 shows the state to a learner, and what the learner's actions mean.

Saved agents depend on every number here, so any change needs a new environment id.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..dynamics import Batch, plain_position
from ..problem import Problem
from .base import Encoding

_WINDOW = 24  # forecasts shown beyond the lead time
_LIMIT = 100.0


class OwnEncoding(Encoding):
    """Made for one problem, whose costs it does not show."""

    env_id = "CorrLotRL-v0"

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        super().__init__(problem)
        lead, cycle = problem.lead_time, problem.cycle_length
        self.discrete_actions = discrete_actions
        self.action_space = spaces.Box(-1.0, 1.0, (2,), np.float32)
        if discrete_actions is not None:
            self.discrete_actions = checks.whole("discrete_actions", discrete_actions, 3, 10_000)
            self.action_space = spaces.Discrete(self.discrete_actions)
        self._window = min(problem.span, lead + _WINDOW)
        self.names = (
            *("time left", "inventory", "surplus", "surplus in sds"),
            *(f"forecast {k}" for k in range(self._window)),
            *(f"pipeline {k}" for k in range(lead)),
        )
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (len(self.names),), np.float32)

        # Actions reach from half the coming period's demand to two and a half cycles' worth.
        self._fewest = 0.5
        self._most = min(2.5 * cycle + 1, problem.span + 1) + 3 * self._sd / self.demand_scale
        self.forecasts_needed = max(self._window, lead + int(np.ceil(self._most)))

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        forecast, window = obs["forecast"], self._window
        surplus = plain_position(obs) - forecast[..., : self.problem.lead_time + 1].sum(axis=-1)
        features = np.empty((*forecast.shape[:-1], len(self.names)))
        features[..., 0] = 1 - obs["period"] / self.problem.span
        features[..., 1] = obs["inventory"] / self.stock_scale
        features[..., 2] = surplus / self.stock_scale
        features[..., 3] = np.tanh(surplus / (3 * self._sd))
        features[..., 4 : 4 + window] = forecast[..., :window] / self.demand_scale - 1
        if "pipeline" in obs:
            features[..., 4 + window :] = obs["pipeline"] / self.stock_scale
        return features.clip(-_LIMIT, _LIMIT).astype(np.float32)

    def orders(self, actions: Any, obs: Batch) -> Floats:
        """The order that each action means in its observation's state."""
        ordering, share = self._read(actions, np.shape(obs["inventory"]))
        periods = self._fewest + share * (self._most - self._fewest)
        lead, steps = self.problem.lead_time, self._steps(obs)
        covered = (periods[..., None] - np.arange(steps.shape[-1])).clip(0.0, 1.0)
        level = obs["forecast"][..., :lead].sum(axis=-1) + (covered * steps).sum(axis=-1)
        return np.maximum(level - plain_position(obs), 0.0) * ordering

    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        """For a batch, the actions that come nearest to `orders`."""
        steps = self._steps(obs)
        wanted = orders + plain_position(obs) - obs["forecast"][:, : self.problem.lead_time].sum(axis=1)
        periods = ((wanted[:, None] - (steps.cumsum(axis=1) - steps)) / steps).clip(0.0, 1.0).sum(axis=1)
        share = ((periods - self._fewest) / (self._most - self._fewest)).clip(0.0, 1.0)
        if self.discrete_actions:
            return np.where(orders > 0, 1 + np.rint(share * (self.discrete_actions - 2)), 0).astype(np.int64)
        return np.column_stack([np.where(orders > 0, 1.0, -1.0), 2 * share - 1]).astype(np.float32)

    def _steps(self, obs: Batch) -> Floats:
        """How much one more period of cover adds. The floor leaves room for safety stock at the end."""
        lead, count = self.problem.lead_time, int(np.ceil(self._most))
        ahead = obs["forecast"][..., lead : lead + count]
        steps = np.full((*ahead.shape[:-1], count), self.demand_scale / 2)
        steps[..., : ahead.shape[-1]] = np.maximum(ahead, self.demand_scale / 2)
        return steps

    def _read(self, actions: Any, batch: tuple[int, ...]) -> tuple[Any, Floats]:
        """Whether to order, and the cover as a share of its range."""
        values, count = self.valid(actions, batch), self.discrete_actions
        if count is None:
            return values[..., 0] > 0, (values[..., 1].clip(-1.0, 1.0) + 1) / 2
        return values > 0, (values - 1) / (count - 2)
