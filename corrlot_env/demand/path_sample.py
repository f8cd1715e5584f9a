"""What can be learnt of any demand process from sampled paths."""

from functools import cached_property, lru_cache

import numpy as np

from ..checks import Floats
from ..progress import report
from .basis import Basis
from .lattice import Outcomes, fixed_outcomes
from .process import Covariance, Process

_PATHS = 8192
_NUMBERS = 2**23  # in the sampled states, and in the forecasts' coefficients
_MOST_NODES = 150
_HINTS = 6  # coming periods that a summary should predict, each counting for less than the one before
_FUTURES = 40_000  # of all a period's anchors together
_PRIMES = 127, 509, 2039


class PathSample:
    """The same process always gets the same paths, which no seed given to `evaluate` or `reset` leads to.

    Attributes:
        states: for each period, the paths' states.
        demands: shape `(paths, T)`.
        bases: for each period and the end, a grid over its states.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        horizon = process.horizon
        count = int(np.clip(_NUMBERS // (horizon * (process.opening(1).size + process.shocks)), 512, _PATHS))
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0,)))
        self.states = [process.opening(count)]
        self.demands = np.empty((count, horizon))
        for t in range(horizon):
            self.demands[:, t], state = process.step(t, self.states[t], rng.standard_normal((count, process.shocks)))
            self.states.append(state)
        self._sds: dict[tuple[int, int], Floats] = {}
        self._quantiles: dict[tuple[int, int, float], Floats] = {}

    @cached_property
    def bases(self) -> list[Basis]:
        nodes = min(_MOST_NODES, 4 * _NUMBERS // self.process.horizon**2)
        bases = []
        for t, states in enumerate(self.states[:-1]):
            report("sampling the demand", t, self.process.horizon)
            coming = self.demands[:, t : t + _HINTS]
            spread = np.abs(coming[:, :1] - coming[:, :1].mean())
            bases.append(Basis(states, np.hstack([coming * 0.6 ** np.arange(coming.shape[1]), spread / 2]), nodes))
        return [*bases, Basis(self.states[-1][:1], self.demands[:1], 1)]

    def futures(self, period: int, periods: int = 1, each: list[Floats] | None = None) -> Outcomes:
        """Of the period's anchors, with as many points as are affordable."""
        anchors = self.bases[period].anchors
        points = max(p for p in _PRIMES if p == _PRIMES[0] or p * len(anchors) <= _FUTURES)
        return fixed_outcomes(self.process, period, anchors, periods, points, each)

    def forecast(self, period: int, state: Floats) -> Floats:
        line, rest = self._forecasts[period]
        return line[0] + np.einsum("nk,kt->nt", state, line[1:]) + self.bases[period].read(rest, state)

    @cached_property
    def _forecasts(self) -> list[tuple[Floats, Floats]]:
        """For each period, a straight function of the state, and what it leaves at each node.

        They are found backwards: a forecast is the mean of the next period's forecasts.
        """
        later = [(np.zeros((1 + self.states[0].shape[1], 0)), np.zeros((1, 0)))]
        for t in reversed(range(self.process.horizon)):
            report("estimating forecasts", len(later), self.process.horizon)
            basis = self.bases[t]
            futures = self.futures(t)
            line, rest = later[0]
            weights = futures.weights[:, :-1]
            states = futures.state[:, :-1]
            after = line[0] + np.einsum("nm,nmk->nk", weights, states) @ line[1:]
            after += self.bases[t + 1].mean_weights(states, weights) @ rest
            wanted = np.column_stack([futures.mean(futures.total), after])
            centre = basis.anchors.mean(axis=0)
            spread = np.ptp(basis.anchors, axis=0)
            spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
            slopes = (
                np.linalg.lstsq((basis.anchors - centre) / spread, wanted - wanted.mean(axis=0), 1e-6)[0]
                / spread[:, None]
            )
            line = np.vstack([wanted.mean(axis=0) - centre @ slopes, slopes])
            later.insert(0, (line, basis.fit(wanted - line[0] - basis.anchors @ slopes)))
        return later

    def covariance(self, period: int, size: int) -> Covariance:
        """Of the forecasts' errors, over the paths. It is relative if larger forecasts clearly err by more."""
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


def path_sample(process: Process) -> PathSample:
    """A process's own, which it shares with the last few that were equal to it."""
    return _shared(process)


_shared = lru_cache(maxsize=4)(PathSample)
