"""A `Process` that needs only its `step`: everything else is estimated from it."""

from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from .lattice import outcomes
from .path_sample import PathSample, path_sample
from .process import Batch, Covariance, Process, skewed_margin

_POINTS = 13  # for one period's shortage; the rest of an episode's noise is far larger than what they leave
_FAN_PATHS = 4000


class Estimated(Process):
    """The state shows as `obs["demand_state"]`. A subclass overrides whatever it has a formula for."""

    def forecast(self, period: int, state: Floats) -> Floats:
        """The expected demands from `period` on, shape `(n, T - period)`."""
        return self._path_sample.forecast(period, state)

    @cached_property
    def _path_sample(self) -> PathSample:
        return path_sample(self)

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        """Each period's expected demand."""
        mean = self.forecast(0, self.opening(1))[0]
        mean.flags.writeable = False
        return mean

    def compact(self) -> None:
        if "_path_sample" in vars(self):
            self._path_sample.forget_paths()

    @property
    def batch_limit(self) -> int:
        """A control variate follows about 32 futures of each state."""
        return min(super().batch_limit, 2**21 // (32 * max(self.shown, 1)))

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_memory", "_covariances", "_path_sample")
        }

    def outlook(self, period: int, state: Floats) -> dict[str, Floats]:
        forecast = np.zeros((len(state) if self.shown else 1, self.horizon))
        if period < self.horizon and len(state):
            forecast[:, : self.horizon - period] = self.forecast(period, state[: len(forecast)])
        if self.shown:
            return {"forecast": forecast, "demand_state": state.copy()}
        return {"forecast": np.repeat(forecast, len(state), axis=0)}

    def state_of(self, obs: Batch) -> Floats:
        if not self.shown:
            return np.empty((len(obs["forecast"]), 0))
        if np.shape(obs.get("demand_state", ()))[-1] != self.shown:
            raise ValueError(f"the observation needs a demand_state of {self.shown} numbers")
        return obs["demand_state"]

    def covariance(self, period: int, size: int) -> Covariance:
        if not size:
            return Covariance(np.zeros((0, 0)), False)
        if (period, size) in self._covariances:
            return self._covariances[period, size]
        found = self._path_sample.covariance(period, size)
        if period == 0 or size <= 64:  # all periods' together would be a table of size T³
            self._covariances[period, size] = found
        return found

    @cached_property
    def _covariances(self) -> dict[tuple[int, int], Covariance]:
        return {}

    def expected_excess(self, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
        futures = outcomes(self, period, state, noise[None], _POINTS)
        closing = stock[:, None] - futures.total
        short = futures.mean(np.maximum(-closing, 0.0))
        return futures.mean(closing) + short, short

    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        return self._path_sample.total_quantile(period, state, periods, share)

    def total_sds(self, period: int, state: Floats, size: int) -> Floats:
        return (
            self._path_sample.total_sds(period, state, size) if self.shown else super().total_sds(period, state, size)
        )

    def fan(self, period: int, state: Floats, shares: Floats) -> Floats:
        rng = np.random.default_rng(0)
        states = np.tile(state, (_FAN_PATHS, 1))
        bands = np.empty((len(shares), self.horizon - period))
        for t in range(period, self.horizon):
            demand, states = self.step(t, states, rng.standard_normal((_FAN_PATHS, self.shocks)))
            bands[:, t - period] = np.quantile(demand, shares)
        return bands

    def margin(self, total: Floats, variance: Floats, sds: float) -> Floats:
        normal = sds * np.sqrt(variance)
        return skewed_margin(total, variance, sds).clip(normal, 2 * normal)
