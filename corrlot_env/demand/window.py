"""Normal or lognormal demand whose state is only the forecasts that can have moved."""

from typing import Any

import numpy as np

from ..checks import Floats
from .estimated import Estimated
from .linear import LinearDemand
from .process import Batch


class Window(Estimated):
    """For solvers that follow many futures of each state, for which the whole forecast would be too much."""

    def __init__(self, whole: LinearDemand) -> None:
        width = whole.loadings.shape[1] - 1
        padded = np.append(whole.mean, np.zeros(width + 1))
        vars(self).update(_whole=whole, _padded=padded, horizon=whole.horizon, shocks=whole.shocks, shown=width)

    _whole: LinearDemand
    _padded: Floats

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.tile(self._padded[: self.shown], (count, 1))

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        forecasts = np.vstack([state.T, np.full(len(state), self._padded[period + self.shown])])
        demand, following = self._whole.advance(period, np.ascontiguousarray(forecasts), np.ascontiguousarray(noise.T))
        return demand, following[:-1].T

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        return self._whole.observe(period, self.outlook(period, state)["forecast"], demand)[:, : self.shown]

    def forecast(self, period: int, state: Floats) -> Floats:
        later = np.tile(self._padded[period + self.shown :], (len(state), 1))
        return np.hstack([state, later])[:, : self.horizon - period]

    def state_of(self, obs: Batch) -> Floats:
        return obs["forecast"][:, : self.shown]

    def to_dict(self) -> dict[str, Any]:
        return self._whole.to_dict()

    def describe(self) -> str:
        return self._whole.describe()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and self._whole == other._whole

    def __hash__(self) -> int:
        return hash(self._whole)
