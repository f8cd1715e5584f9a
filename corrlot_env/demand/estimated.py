"""A `Process` that needs only its `step`. Forecasts, covariances and quantiles are estimated by simulation.

Paths are sampled once. A quantity that depends on the state is then worked out at some of the sampled states, the
design points, and fitted over all states: on a grid (`basis.py`) if the state is small, and else by regression
(`features.py`). Forecasts are fitted backwards in time, since a forecast is the mean of the next period's forecasts.
"""

import contextlib
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..checks import Floats, Ints
from ..printing import report
from .basis import Basis, are_few, fits_a_grid
from .features import FeatureBudget, Features, varying
from .lattice import Futures, fixed_outcomes, outcomes
from .process import COMPILED_FROM, Batch, Covariance, Process, kernels, skewed_margin
from .tails import tilted_noise

_PATHS = 8192
_NUMBERS = 2**23  # in the sampled states, and in the forecasts' coefficients
_MOST_NODES = 150
_RARE_PATHS = 2048
_LEAST_SPREAD = 0.01  # a slope along which the states spread less, beside their widest, would fit only noise
_QUICK_POINTS = 31
_DESIGN_POINTS = 800
_FEATURES = FeatureBudget(mixed=56, singles=72, ridge=1e-4)
_PERIODS_PREDICTED = 8
_FUTURES = 40_000  # of all a period's design points together
_PRIMES = 127, 509, 2039
_POINTS = 13  # for one period's shortage; the rest of an episode's noise is far larger than what they leave
_FAN_PATHS = 4000
_FEW_DISTINCT = 8  # states, whose forecasts a large batch then works out only once each


class PathSample:
    """Sampled paths of a process, and the fits to them. The paths are always the same, and no seed of an episode leads
    to them.

    Attributes:
        states: for each period, the paths' states.
        demands: shape `(paths, T)`.
        bases: for each period and the end, a grid over its states, or features of them if no grid will do.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        self._sds: dict[tuple[int, int], Floats] = {}
        self._quantiles: dict[tuple[int, int, float], Floats] = {}

    @cached_property
    def _paths(self) -> tuple[list[Floats], Floats]:
        process = self.process
        horizon = process.horizon
        count = int(np.clip(_NUMBERS // (horizon * (process.opening(1).size + process.shocks)), 512, _PATHS))
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0,)))
        states = [process.opening(count)]
        demands = np.empty((count, horizon))
        for t in range(horizon):
            demands[:, t], state = process.step(t, states[t], rng.standard_normal((count, process.shocks)))
            states.append(state)
        return states, demands

    @property
    def states(self) -> list[Floats]:
        return self._paths[0]

    @property
    def demands(self) -> Floats:
        return self._paths[1]

    def forget_paths(self) -> None:
        """Frees the paths, which are most of the memory. They come out the same if they are needed again."""
        vars(self).pop("_paths", None)

    @cached_property
    def bases(self) -> list[Basis | Features]:
        nodes = min(_MOST_NODES, 4 * _NUMBERS // self.process.horizon**2)
        bases: list[Basis | Features] = []
        for t, states in enumerate(self.states[:-1]):
            report("sampling the demand", t, self.process.horizon)
            if are_few(states) and t < len(self._rare_states):
                with_rare = np.concatenate([states, self._rare_states[t]])
                states = with_rare if are_few(with_rare) else states
            bases.append(Basis(states, nodes) if fits_a_grid(states) else self._features(t))
        return [*bases, Basis(self.states[-1][:1], 1)]

    @cached_property
    def _rare_states(self) -> list[Floats]:
        """The states of paths that are drawn to meet rare events, such as a regime that the other paths never enter."""
        process = self.process
        if process.whole or not are_few(self.states[-2]):  # counts have their own tables of states
            return []
        noise, _ = tilted_noise(process, process.horizon, _RARE_PATHS, np.random.default_rng(0))
        states = [process.opening(_RARE_PATHS)]
        with contextlib.suppress(ValueError):  # such extremes can make it overflow
            for t, shocks in enumerate(noise[:-1]):
                states.append(process.step(t, states[t], shocks.T)[1])
        return states

    def _features(self, period: int) -> Features:
        states = self.states[period]
        coming = self.demands[:, period : period + _PERIODS_PREDICTED]
        standard = (states - states.mean(axis=0)) * varying(states)
        predicted = standard @ np.linalg.lstsq(standard, coming - coming.mean(axis=0), rcond=1e-8)[0]
        # The states that foretell the most and the least are fitted too, since a fit is level beyond its design points.
        extremes = np.concatenate([states.argmin(axis=0), states.argmax(axis=0), predicted.argmax(axis=0)])
        chosen = np.union1d(np.arange(min(_DESIGN_POINTS, len(states))), extremes)
        features = Features(states[chosen], predicted[chosen], _FEATURES)
        features.forget_design()
        return features

    def futures(self, period: int, periods: int = 1, each: list[Floats] | None = None) -> Futures:
        """Returns the next `periods` periods' futures from each design point, on as fine a lattice as is affordable."""
        design_points = self.bases[period].design_points
        points = max(p for p in _PRIMES if p == _PRIMES[0] or p * len(design_points) <= _FUTURES)
        return fixed_outcomes(self.process, period, design_points, periods, points, each)

    def _quick_futures(self, period: int) -> Futures:
        """Returns a few futures from each design point. Each point has its own shift, so that errors average out in the
        fit."""
        design_points = self.bases[period].design_points
        shifts = np.random.default_rng(period).standard_normal((1, len(design_points), self.process.shocks))
        return outcomes(self.process, period, design_points, shifts, _QUICK_POINTS)

    def forecast(self, period: int, state: Floats) -> Floats:
        line, rest = self._forecasts[period]
        return line[0] + np.einsum("nk,kt->nt", state, line[1:]) + self.bases[period].read(rest, state)

    @cached_property
    def _forecasts(self) -> list[tuple[Floats, Floats]]:
        """For each period, the coefficients of a linear function of the state, and those of the fit to its
        residuals."""
        later = [(np.zeros((1 + self.states[0].shape[1], 0)), np.zeros((1, 0)))]
        for t in reversed(range(self.process.horizon)):
            report("estimating forecasts", len(later), self.process.horizon)
            basis = self.bases[t]
            futures = self._quick_futures(t) if isinstance(basis, Features) else self.futures(t)
            line, rest = later[0]
            weights = futures.weights[:, :-1]
            states = futures.state[:, :-1]
            after = line[0] + np.einsum("nm,nmk->nk", weights, states) @ line[1:]
            after += self.bases[t + 1].mean_weights(states, weights) @ rest
            wanted = np.column_stack([futures.mean(futures.total), after])
            line = _line(basis.design_points, wanted, _LEAST_SPREAD if isinstance(basis, Features) else 1e-6)
            later.insert(0, (line, basis.fit(wanted - line[0] - basis.design_points @ line[1:])))
        return later

    def covariance(self, period: int, size: int) -> Covariance:
        """Returns the covariance of the forecasts' errors. It is relative if larger forecasts clearly err by more."""
        forecast = self.process.outlook(period, self.states[period])["forecast"][:, :size]
        errors = self.demands[:, period : period + size] - forecast
        first = forecast[:, 0]
        high = first > first.mean() * (1 + 1e-9)
        sizes = np.abs(errors[:, 0])
        relative = bool(forecast.min() >= 0 and 0.01 < high.mean() < 0.99)
        if relative:  # nearer to growing in proportion than to not growing at all
            growth = np.sqrt(first[high].mean() / max(first[~high].mean(), 1e-300))
            relative = bool(growth > 1.05 and sizes[high].mean() > growth * sizes[~high].mean())
        if not relative:
            return Covariance(errors.T @ errors / len(errors), False)
        scale = np.sqrt((forecast**2).sum(axis=0))
        errors = np.divide(errors, scale, out=np.zeros_like(errors), where=scale > 0)
        return Covariance(errors.T @ errors, True)

    def total_sds(self, period: int, state: Floats, size: int) -> Floats:
        if (period, size) not in self._sds:
            demands: list[Floats] = []
            futures = self.futures(period, size, demands)
            variances = [futures.mean((total - futures.mean(total)[:, None]) ** 2) for total in np.cumsum(demands, 0)]
            self._sds[period, size] = self.bases[period].fit(np.sqrt(np.transpose(variances).clip(0)))
        return self.bases[period].read(self._sds[period, size], state).clip(0)

    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        if (period, periods, share) not in self._quantiles:
            weights, totals, _ = self.futures(period, periods)
            order = np.argsort(totals[:, :-2], axis=1)
            below = np.take_along_axis(weights, order, 1).cumsum(axis=1)
            first = np.argmax(below >= share * below[:, -1:], axis=1)[:, None]
            found = np.take_along_axis(totals, np.take_along_axis(order, first, 1), 1)
            self._quantiles[period, periods, share] = self.bases[period].fit(found)
        return self.bases[period].read(self._quantiles[period, periods, share], state)[:, 0]


def _line(states: Floats, wanted: Floats, rcond: float) -> Floats:
    """Fits a linear function by least squares. It returns a row of constants, then a row of slopes for each entry of
    the state."""
    centre = states.mean(axis=0)
    spread = np.ptp(states, axis=0)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    slopes = np.linalg.lstsq((states - centre) / spread, wanted - wanted.mean(axis=0), rcond)[0] / spread[:, None]
    return np.vstack([wanted.mean(axis=0) - centre @ slopes, slopes])


_shared_sample = lru_cache(maxsize=4)(PathSample)  # equal processes share one


class Estimated(Process):
    """Its state shows as `obs["demand_state"]`. A subclass overrides each method for which it has a formula."""

    def forecast(self, period: int, state: Floats) -> Floats:
        """Returns the expected demands from `period` on, shape `(n, T - period)`."""
        return self._path_sample.forecast(period, state)

    @cached_property
    def _path_sample(self) -> PathSample:
        return _shared_sample(self)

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
        """The most episodes to hold at once. A control variate follows about 32 futures of each state."""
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

    def distinct(self, state: Floats) -> tuple[Floats, Ints]:
        if self.shown and len(state) >= COMPILED_FROM:
            places = np.empty(len(state), np.int64)
            if len(firsts := kernels().first_of_each(state, _FEW_DISTINCT, places)):
                return state[firsts], places
        return super().distinct(state)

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
