"""How CorrLotRL-v0 shows the standard system to a learner, and what the learner's actions mean.

Saved agents depend on every number here, so any change needs a new environment id.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..batch import EpisodeBatch
from ..checks import Floats, Ints
from ..demand.process import Batch
from ..episodes import Path
from ..problem import Problem
from ..systems.stock import plain_position
from . import standard_kernels as kernels
from .base import OneProblemEncoding, standard_scales

_WINDOW = 24  # forecasts shown beyond the lead time


class StandardEncoding(OneProblemEncoding):
    """The encoding of one problem of the standard system. It does not show the costs, which never change."""

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        super().__init__(problem, standard_scales(problem))
        lead = problem.lead_time
        cycle = problem.cycle_length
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
        self.observation_space = spaces.Box(-kernels.LIMIT, kernels.LIMIT, (len(self.names),), np.float32)

        # Actions reach from half the coming period's demand to two and a half cycles' worth.
        self._fewest = 0.5
        self._most = min(2.5 * cycle + 1, problem.span + 1) + 3 * self._sd / self.demand_scale
        self.forecasts_needed = max(self._window, lead + int(np.ceil(self._most)))
        scales = problem.span, self.demand_scale, self.stock_scale, self._sd, self._fewest, self._most
        self.scales = np.array([(*scales, self._window, self.discrete_actions or 0)], kernels.SCALES)
        self._action_size = 1 if self.discrete_actions else 2
        self._endless = problem.long_run
        self._last_column: tuple[Any, Any] = None, None
        self._last_columns: tuple[Any, tuple[Floats, Ints, Floats]] | None = None

    def encode_one(self, played: int, path: Path, stock: Any) -> NDArray[np.float32]:
        features = np.empty(len(self.names), np.float32)
        column = np.array([stock[0], *stock[1]], np.float64)
        self._last_column = stock, column
        kernels.for_one_copy()[0](self.scales, 0 if self._endless else played, path.forecasts, played, column, features)
        return features

    def decode_one(self, action: Any, played: int, path: Path, stock: Any) -> float:
        usual = type(action) is np.ndarray and action.dtype.char == "f" and action.shape == (2,)
        values = (action if usual and not self.discrete_actions else self.checked(action, ()).ravel()).tolist()
        encoded, column = self._last_column
        if encoded is not stock:  # as in a fork of the environment, which shares this encoding
            column = np.array([stock[0], *stock[1]], np.float64)
        order = kernels.for_one_copy()[1](self.scales, path.forecasts, played, column, values[0], values[-1])
        if order < 0:
            self.valid(action, ())  # raises
        return order

    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]:
        return self.encode(batch.period, *self._columns_of(batch))

    def decode_batch(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        return self.decode(actions, *self._columns_of(batch))

    def _columns_of(self, batch: EpisodeBatch) -> tuple[Floats, Ints, Floats]:
        """Returns the arrays that the kernels take. They are kept, since a state is first encoded and then acted on."""
        last = self._last_columns
        if last is None or last[0] is not batch.state:
            inventory, pipeline = batch.state.stock[:2]
            stock = np.array((inventory, *pipeline)) if pipeline else inventory[None]
            states, columns = self.problem.process.distinct(batch.state.demand)
            if states is batch.state.demand:
                columns = kernels.OWN_COLUMNS
                forecasts = self.problem.process.columns(batch.period, states, self.forecasts_needed)
            else:
                forecasts = _shared_forecasts(self, batch.period, tuple(map(tuple, states.tolist())))
            self._last_columns = last = batch.state, (forecasts, columns, stock)
        return last[1]

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        features = self.encode(0, *self._columns(obs)).reshape(*np.shape(obs["inventory"]), len(self.names))
        features[..., 0] = 1 - obs["period"] / self.problem.span  # which may differ from row to row
        return features

    def orders(self, actions: Any, obs: Batch) -> Floats:

        batch = np.shape(obs["inventory"])
        return self.decode(self.valid(actions, batch), *self._columns(obs)).reshape(batch)

    def encode(self, period: int, forecast: Floats, columns: Ints, stock: Floats) -> NDArray[np.float32]:
        """Does the work of `observation`, from the columns that the kernels take."""
        features = np.empty((stock.shape[1], len(self.names)), np.float32)
        kernels.encode(self.scales, period, forecast, columns, stock, features)
        return features

    def decode(self, actions: Floats, forecast: Floats, columns: Ints, stock: Floats) -> Floats:
        """Does the work of `orders`, from those columns and `checked` actions."""
        orders = np.empty(stock.shape[1])
        if not kernels.decode(self.scales, forecast, columns, stock, actions.reshape(-1, self._action_size), orders):
            self.valid(actions, actions.shape[: actions.ndim + 1 - self._action_size])  # raises
        return orders

    def _columns(self, obs: Batch) -> tuple[Floats, Ints, Floats]:
        stock = np.concatenate(
            [np.asarray(obs["inventory"])[..., None], obs.get("pipeline", np.asarray(obs["forecast"])[..., :0])],
            axis=-1,
        )
        forecast = np.asarray(obs["forecast"])[..., : self.forecasts_needed]
        if (
            forecast.shape[-1] < self._window
            or forecast.shape[:-1] != stock.shape[:-1]
            or stock.shape[-1] != self.problem.lead_time + 1
        ):
            raise ValueError(
                f"the observation must have {self.problem.span} forecasts and a pipeline of {self.problem.lead_time}"
            )
        forecast, stock = (np.array(rows.reshape(-1, rows.shape[-1]).T, float, order="C") for rows in (forecast, stock))
        return forecast, kernels.OWN_COLUMNS, stock

    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:

        steps = self._steps(obs)
        wanted = orders + plain_position(obs) - obs["forecast"][:, : self.problem.lead_time].sum(axis=1)
        periods = ((wanted[:, None] - (steps.cumsum(axis=1) - steps)) / steps).clip(0.0, 1.0).sum(axis=1)
        share = ((periods - self._fewest) / (self._most - self._fewest)).clip(0.0, 1.0)
        if self.discrete_actions:
            return np.where(orders > 0, 1 + np.rint(share * (self.discrete_actions - 2)), 0).astype(np.int64)
        return np.column_stack([np.where(orders > 0, 1.0, -1.0), 2 * share - 1]).astype(np.float32)

    def _steps(self, obs: Batch) -> Floats:
        """Returns how much one more period of cover adds. The floor leaves room for safety stock at the end."""
        lead = self.problem.lead_time
        count = int(np.ceil(self._most))
        ahead = obs["forecast"][..., lead : lead + count]
        steps = np.full((*ahead.shape[:-1], count), self.demand_scale / 2)
        steps[..., : ahead.shape[-1]] = np.maximum(ahead, self.demand_scale / 2)
        return steps


@lru_cache(maxsize=256)
def _shared_forecasts(encoding: StandardEncoding, period: int, states: tuple[tuple[float, ...], ...]) -> Floats:
    """Returns the forecasts of a few states, which come again in every episode and may be slow to estimate."""
    return encoding.problem.process.columns(period, np.array(states), encoding.forecasts_needed)
