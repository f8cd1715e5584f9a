"""How CorrLotRL-v0 shows any system but the standard one to a learner, and what the learner's actions mean.

Saved agents depend on every number here, so any change needs a new environment id.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..batch import EpisodeBatch
from ..checks import Floats, Ints
from ..compiled import kernel
from ..demand.process import Batch
from ..episodes import Episodes, Path, Purpose, side_stream
from ..problem import Problem
from ..systems.stock import Stock
from .base import OneProblemEncoding, Scales

LIMIT = 100.0
_WINDOW = 24  # forecasts shown
_TRIAL_EPISODES = 64
_TRIAL_PERIODS = 12
_FIRST = np.zeros(1, np.int64)


@kernel
def _encode(
    numbers: Floats,
    scales: Floats,
    forecasts: Floats,
    demand_scale: float,
    columns: Ints,
    features: NDArray[np.float32],
) -> None:
    """Fills in all but the time left."""
    over_demand = 1 / demand_scale
    over_scales = 1 / scales
    scaled = np.empty((forecasts.shape[1], len(forecasts)), np.float32)
    for column in range(len(scaled)):
        for k in range(len(forecasts)):
            scaled[column, k] = min(max(forecasts[k, column] * over_demand - 1, -LIMIT), LIMIT)
    for e in range(len(columns)):
        for k in range(len(scales)):
            features[e, 1 + k] = min(max(numbers[k, e] * over_scales[k], -LIMIT), LIMIT)
        shown = features[e, 1 + len(scales) :]
        own = scaled[columns[e]]
        for k in range(len(shown)):
            shown[k] = own[k]


def entry_names(problem: Problem) -> list[str]:
    """Returns a name for each number that the system adds to an observation."""
    names = []
    for key, shape in problem.presentation.entries().items():
        names += [f"{key} {k}" for k in range(*shape)] if shape else [key]
    return names


class SystemEncoding(OneProblemEncoding):
    """The observation is the time left, the system's entries over their scales, and the first forecasts.

    An action has a number in [-1, 1] for each order, which spans that order's range. Discrete actions are spread
    evenly over the system's list of orders.
    """

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        self._presentation = presentation = problem.presentation
        self._low, self._high = presentation.usual_orders()
        self._keys = list(presentation.entries())
        entry_scales, cost = self._trial(problem)
        demand = float(problem.process.mean.mean()) or 1.0
        super().__init__(problem, Scales(demand, float(entry_scales.max()), cost or 1.0, demand))
        self._entry_scales = entry_scales
        self.forecasts_needed = min(problem.span, _WINDOW)
        self.names = ("time left", *entry_names(problem), *(f"forecast {k}" for k in range(self.forecasts_needed)))
        self.observation_space = spaces.Box(-LIMIT, LIMIT, (len(self.names),), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (self._low.size,), np.float32)
        if discrete_actions is not None:
            listed = presentation.listed_orders()
            self.discrete_actions = checks.whole("discrete_actions", discrete_actions, 2, len(listed))
            self._choices = listed[np.linspace(0, len(listed) - 1, self.discrete_actions).round().astype(int)]
            self.action_space = spaces.Discrete(self.discrete_actions)

    def _trial(self, problem: Problem) -> tuple[Floats, float]:
        """Plays random orders, and returns the root mean square of each of the system's numbers, and a period's mean
        cost."""
        rng = side_stream(0, Purpose.TRAINING)
        batch = EpisodeBatch(problem, Episodes.draw(problem.process, rng, _TRIAL_EPISODES))
        numbers = []
        costs = []
        for _ in range(min(problem.horizon, _TRIAL_PERIODS)):
            moved = batch.step(rng.uniform(self._low, self._high, (_TRIAL_EPISODES, *self._low.shape)))
            numbers.append(self._numbers(self._shown(moved.stock), _TRIAL_EPISODES))
            costs.append(np.abs(moved.reward))
        return np.sqrt(np.mean(np.square(numbers), axis=(0, 2))).clip(1.0).round(6), round(float(np.mean(costs)), 6)

    def _shown(self, stock: Stock) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        self._presentation.show(stock, entries)
        return entries

    def _numbers(self, obs: Batch, count: int) -> Floats:
        """Returns the system's numbers, with a column for each episode."""
        return np.concatenate([np.reshape(obs[key], (count, -1)).T for key in self._keys], dtype=np.float64)

    def _features(self, period: Any, entries: Batch, forecasts: Floats, columns: Ints) -> NDArray[np.float32]:
        """Returns the observations. `columns` says which column of `forecasts` each episode has."""
        features = np.empty((len(columns), len(self.names)), np.float32)
        numbers = np.ascontiguousarray(self._numbers(entries, len(columns)))
        _encode(numbers, self._entry_scales, np.ascontiguousarray(forecasts), self.demand_scale, columns, features)
        features[:, 0] = 1 - period / self.problem.span
        return features

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        forecast = np.asarray(obs["forecast"], np.float64)
        rows = forecast.reshape(-1, forecast.shape[-1])[:, : self.forecasts_needed]
        if rows.shape[1] < self.forecasts_needed or len(self._numbers(obs, len(rows))) != len(self._entry_scales):
            raise ValueError(f"the observation must be one of this problem's, with {', '.join(self._keys)}")
        return self._features(obs["period"], obs, rows.T, np.arange(len(rows))).reshape(*forecast.shape[:-1], -1)

    def encode_one(self, played: int, path: Path, stock: Stock) -> NDArray[np.float32]:
        forecasts = path.forecasts[played, : self.forecasts_needed, None]
        return self._features(self.problem.process.clock(played), self._shown(stock), forecasts, _FIRST)[0]

    def encode_batch(self, batch: EpisodeBatch) -> NDArray[np.float32]:
        process = self.problem.process
        states, columns = process.distinct(batch.state.demand)
        forecasts = process.columns(batch.period, states, self.forecasts_needed)
        return self._features(batch.period, self._shown(batch.state.stock), forecasts, columns)

    def _orders(self, actions: Any, shape: tuple[int, ...]) -> Floats:
        actions = self.valid(actions, shape)
        if self.discrete_actions:
            return self._choices[actions.astype(np.int64)]
        shares = (actions.clip(-1.0, 1.0).reshape(shape + self._low.shape) + 1) / 2
        return self._low + shares * (self._high - self._low)

    def orders(self, actions: object, obs: Batch) -> Floats:
        return self._orders(actions, np.shape(obs["last_demand"]))

    def decode_one(self, action: Any, played: int, path: Path, stock: Stock) -> Any:
        return self._orders(action, ())

    def decode_batch(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        return self._orders(actions, (len(batch),))

    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        if self.discrete_actions:
            distances = (orders[:, None] - self._choices).reshape(len(orders), len(self._choices), -1) ** 2
            return distances.sum(axis=2).argmin(axis=1)
        shares = (orders - self._low) / np.maximum(self._high - self._low, 1e-300)
        return (2 * shares.clip(0.0, 1.0) - 1).reshape(len(orders), -1).astype(np.float32)
