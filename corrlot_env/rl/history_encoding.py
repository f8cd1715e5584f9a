"""How CorrLotRL-v0 shows any system whose demand is hidden, and what the learner's actions mean.

Saved agents depend on every number here, so any change needs a new environment id.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats
from ..demand.process import Batch
from ..observations import as_batch
from ..problem import Problem
from ..systems.stock import plain_position
from . import memory
from .base import Encoding, blind_scales
from .system_encoding import LIMIT, entry_names

_REACH = 4.0  # units that an action spans: beyond a typical cycle, or of each of several orders


class HistoryEncoding(Encoding):
    """Shows quantities in units of the smoothed demand, or sales, seen so far. It reads `obs["memory"]`.

    With one order and an inventory, an action is a pair, as for known demand: whether to order, and the position to
    order up to. Otherwise it has a number for each order.
    """

    env_id = "CorrLotRL-v0"
    remembers = True
    forecasts_needed = 1

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        super().__init__(problem, blind_scales(problem))
        self._dynamics = dynamics = problem.dynamics
        self._entries = problem.presentation.entries()
        self._has_position = "inventory" in self._entries
        self._orders_up_to = self._has_position and not dynamics.order_shape
        holding = dynamics.holding_rates()
        self._fixed_over_holding = dynamics.fixed_cost(0) / holding[0] if holding is not None and holding[0] else 0.0
        recalled = range(1, memory.RECALLED + 1)
        self.names = (
            *("time left", "inexperience", "log level", "sd", "surplus"),
            *entry_names(problem),
            *(f"{problem.information} {k} ago" for k in recalled),
            *(f"no stock {k} ago" for k in recalled),
        )
        self.observation_space = spaces.Box(-LIMIT, LIMIT, (len(self.names),), np.float32)
        size = 2 if self._orders_up_to else int(np.prod(dynamics.order_shape))
        self.action_space = spaces.Box(-1.0, 1.0, (size,), np.float32)
        if discrete_actions is not None:
            self.discrete_actions = checks.whole("discrete_actions", discrete_actions, 3, 10_000)
            self._choices = self._spread(self.discrete_actions, size)
            self.action_space = spaces.Discrete(self.discrete_actions)

    def _spread(self, count: int, size: int) -> Floats:
        if self._orders_up_to:
            return np.array([(-1.0, 0.0), *((1.0, cover) for cover in np.linspace(-1, 1, count - 1))])
        axis = np.linspace(-1, 1, int(np.ceil(count ** (1 / size) - 1e-9)))
        return np.stack(np.meshgrid(*[axis] * size, indexing="ij"), axis=-1).reshape(-1, size)[:count]

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        if np.ndim(obs["memory"]) == 1:
            return self.observation(as_batch(obs))[0]
        memories = obs["memory"]
        unit = memory.units_of(memories)
        surplus = plain_position(obs) / unit - self._dynamics.lead_time - 1 if self._has_position else 0 * unit
        known = np.arange(memory.RECALLED) < memories[:, [memory.COUNT]]
        features = np.column_stack(
            [
                np.broadcast_to(1 - obs["period"] / self.problem.horizon, len(unit)),
                (1 + memories[:, memory.COUNT]) ** -0.5,
                np.log(unit) / 2,
                np.sqrt(memories[:, memory.VARIANCE]) / unit,
                surplus,
                *(np.transpose(np.transpose(obs[key]) / unit) for key in self._entries),
                (memories[:, memory.SEEN : memory.EMPTY] / unit[:, None] - 1) * known,
                memories[:, memory.EMPTY :],
            ]
        )
        return features.clip(-LIMIT, LIMIT).astype(np.float32)

    def _range(self, obs: Batch) -> tuple[Floats, Floats]:
        """Returns the quantities that -1 and 1 stand for, with a row for each episode."""
        unit = memory.units_of(obs["memory"])[:, None]
        if not self._has_position:  # a user's own list of orders
            low, high = self.problem.presentation.usual_orders()
            return np.ravel(low) + 0 * unit, np.ravel(high) + 0 * unit
        if not self._orders_up_to:
            return 0 * unit, _REACH * unit
        lead = self._dynamics.lead_time
        cycle = np.sqrt(2 * self._fixed_over_holding / unit)
        position = plain_position(obs)[:, None]
        return lead * unit / 2 - position, (1.5 * lead + 2 * cycle + _REACH) * unit - position

    def orders(self, actions: object, obs: Batch) -> Floats:
        if np.ndim(obs["memory"]) == 1:
            return self.orders(np.asarray(actions)[None], as_batch(obs))[0]
        values = self.valid(actions, (len(obs["memory"]),))
        values = self._choices[values.astype(np.int64)] if self.discrete_actions else values.clip(-1.0, 1.0)
        low, high = self._range(obs)
        orders = low + (values + 1) / 2 * (high - low)
        if self._orders_up_to:
            return np.maximum(orders[:, 1], 0.0) * (values[:, 0] > 0)
        return orders.reshape(-1, *self._dynamics.order_shape)

    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        low, high = self._range(obs)
        values = (2 * (orders.reshape(len(orders), -1) - low) / np.maximum(high - low, 1e-300) - 1).clip(-1.0, 1.0)
        if self._orders_up_to:
            values = np.where(orders[:, None] > 0, np.column_stack([np.ones(len(orders)), values]), [-1.0, 0.0])
        if self.discrete_actions:
            return ((values[:, None] - self._choices) ** 2).sum(axis=2).argmin(axis=1)
        return values.astype(np.float32)
