"""Demand in whole units: independent, autocorrelated, or driven by regimes."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from ..printing import brief
from .base import Demand
from .chain import Chain, Link
from .linear import opening_forecast
from .pmfs import Sampler, negative_binomial, read_pmf, read_rows, stacked
from .process import Covariance
from .tails import inner_bands

MAX_REGIMES = 200
_FORGOTTEN = 1e-6  # what may be left of the opening state
_SLOWEST_MIXING = 2**16
Distributions = (
    Sequence[object] | Floats
)  # each a list of probabilities, or a frozen discrete `scipy.stats` distribution


class CountDemand(Chain, Demand):  # type: ignore[override]
    """Independent counts. `pmfs` has, for each period, the probabilities of 0, 1, 2, …, or a frozen discrete
    `scipy.stats` distribution. Under count demand an order is rounded to the nearest whole unit, halves up.

    Args:
        pmfs: a distribution for each period.

    >>> CountDemand([[0.5, 0.5], [0.2, 0.2, 0.6]]).mean.tolist()
    [0.5, 1.4]
    """

    _probabilities: Floats  # a row for each distinct distribution
    _rows: list[int]  # the row of each period

    def __init__(self, pmfs: Distributions) -> None:
        rows = read_rows("pmfs", pmfs, "period")
        vars(self).update(_independent(rows, {"kind": "counts", "pmfs": [row.tolist() for row in rows]}))

    @classmethod
    def poisson(cls, mean: ArrayLike) -> "CountDemand":
        """Returns Poisson demand. `mean` has one value for each period."""
        mean = opening_forecast(mean)
        return _from_moments(mean, mean, {"kind": "poisson", "mean": mean.tolist()})

    @classmethod
    def geometric(cls, mean: ArrayLike) -> "CountDemand":
        """Returns geometric demand on 0, 1, 2, …. `mean` has one value for each period."""
        mean = opening_forecast(mean)
        return _from_moments(mean, mean * (1 + mean), {"kind": "geometric", "mean": mean.tolist()})

    @classmethod
    def negative_binomial(cls, mean: ArrayLike, variance: ArrayLike) -> "CountDemand":
        """Returns negative binomial demand. `variance` is a number or one for each period, and is at least the mean."""
        mean = opening_forecast(mean)
        given = checks.per_period("variance", variance, len(mean))
        variances = np.broadcast_to(given, mean.shape)
        for t in np.flatnonzero(variances < mean)[:1]:
            raise ValueError(
                f"the variance of period {t}, {variances[t]:g}, is below its mean, {mean[t]:g}, which a negative "
                "binomial cannot be; give the chances themselves, such as scipy.stats.binom's"
            )
        keywords = {"kind": "negative_binomial", "mean": mean.tolist(), "variance": np.asarray(given).tolist()}
        return _from_moments(mean, variances, keywords)

    @classmethod
    def inar(cls, mean: ArrayLike, rho: float) -> "CountDemand":
        """Returns INAR(1) demand. Period 0 is Poisson, and later demand is `Binomial(last, rho) + Poisson(mean[t] -
        rho·mean[t-1])`.

        The state is the last demand.
        """
        return _Inar(mean, rho)

    @classmethod
    def markov(cls, pmfs: Distributions, transition: ArrayLike, *, horizon: int, start: int = 0) -> "CountDemand":
        """Returns demand with a distribution for each regime. `transition[i][j]` is the probability that regime `j`
        follows `i`.

        The period's regime is known before ordering, and is the state. It moves after the demand.
        """
        return _Markov(pmfs, transition, horizon, start)

    @cached_property
    def _sample(self) -> Sampler:
        return Sampler(self._probabilities)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each row of probabilities."""
        counts = np.arange(self._probabilities.shape[1])
        mean = self._probabilities @ counts
        return mean, (self._probabilities * (counts - mean[:, None]) ** 2).sum(axis=1)

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.zeros((count, self.shown))

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        return self._sample(self._rows[period], noise[:, 0]), state

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        return state

    def forecast(self, period: int, state: Floats) -> Floats:
        return np.repeat(self._means[None, period:], len(state), axis=0)

    def columns(self, period: int, state: Floats, width: int) -> Floats:
        if self.shown:
            return super().columns(period, state, width)
        column = np.zeros((min(width, self.horizon), 1))
        ahead = self._means[period : period + width]
        column[: len(ahead), 0] = ahead
        return column

    @cached_property
    def _means(self) -> Floats:
        return np.array(self._keywords["mean"]) if "mean" in self._keywords else self._moments[0][self._rows]

    def covariance(self, period: int, size: int) -> Covariance:
        return Covariance(np.diag(self._moments[1][self._rows[period : period + size]]), False)

    def _link(self, period: int) -> Link:
        return Link(self._probabilities[self._rows[period], None], np.ones((1, 1)))

    def without_end(self, window: int) -> "CountDemand":
        remembered = [key for key in vars(self) if isinstance(getattr(type(self), key, None), cached_property)]
        own = {key: value for key, value in vars(self).items() if key not in remembered}  # those are of the old horizon
        changes = {"horizon": window, "endless": True, "_length": self.horizon}
        return _built(
            type(self), own | self._stationary(window) | changes | {"_keywords": {**self._keywords, "window": window}}
        )

    def _stationary(self, window: int) -> dict[str, Any]:
        """Returns the attributes that differ in a copy that goes on for ever."""
        self._refuse_changes(self._rows)
        return {
            "_rows": self._rows[:1] * window,
            "_means": np.full(window, self._means[0]),
            "long_run_mean": self._means[0],
        }

    def _refuse_changes(self, values: ArrayLike) -> None:
        for t in np.flatnonzero(np.diff(values))[:1]:
            raise ValueError(
                f"long_run needs demand that is alike in every period, but period {t + 1} differs from {t}"
            )

    def describe(self) -> str:
        if self.endless:
            return f"{self._keywords['kind'].replace('_', ' ')}, mean {self.long_run_mean:g}"
        mean = self.mean if np.ptp(self.mean) else self.mean[0]
        return f"{self._keywords['kind'].replace('_', ' ')}, mean {brief(mean)}"


def _independent(rows: list[Floats], keywords: dict[str, Any]) -> dict[str, Any]:
    """Returns the attributes of a demand with these probabilities in each period."""
    distinct: dict[bytes, int] = {}
    periods = [distinct.setdefault(row.tobytes(), len(distinct)) for row in rows]
    probabilities = stacked([np.frombuffer(row) for row in distinct])
    sizes = {"horizon": len(rows), "shocks": 1, "states": 1, "counts": probabilities.shape[1]}
    return {"_probabilities": probabilities, "_rows": periods, "_keywords": keywords, **sizes}


def _from_moments(mean: Floats, variance: Floats, keywords: dict[str, Any]) -> CountDemand:
    pmf = cache(negative_binomial)
    return _built(CountDemand, _independent([pmf(*pair) for pair in zip(mean.tolist(), variance.tolist())], keywords))


def _built(kind: type[CountDemand], attributes: dict[str, Any]) -> CountDemand:
    """Returns a demand made from its attributes, as unpickling makes one."""
    demand = kind.__new__(kind)
    demand.__setstate__(attributes)
    return demand


class _Inar(CountDemand):
    """INAR(1) demand. `_probabilities` is the distribution of the new demand, and the rest returns from the last
    period."""

    _rho: float
    _before = 0.0  # the mean demand of the period before the first

    def __init__(self, mean: ArrayLike, rho: float) -> None:
        mean = opening_forecast(mean)
        rho = checks.number("rho", rho, signed=True)
        if not 0 <= rho <= 1:
            raise ValueError(f"rho, the chance that a unit of demand returns, must lie in [0, 1]; got {rho:g}")
        fresh = mean - rho * np.append(0.0, mean[:-1])
        for t in np.flatnonzero(fresh < -1e-12 * mean.max())[:1]:
            most = np.min(mean[1:] / np.maximum(mean[:-1], 1e-300), where=mean[:-1] > 0, initial=1)
            raise ValueError(
                f"rho={rho:g} is more than these means allow: they fall from {mean[t - 1]:g} to {mean[t]:g} in "
                f"period {t}. The most is {most:.6g}"
            )
        probabilities = cache(negative_binomial)
        vars(self).update(
            _independent(
                [probabilities(m, m) for m in fresh.clip(0).tolist()],
                {"kind": "inar", "mean": mean.tolist(), "rho": rho},
            )
        )
        size = len(probabilities(mean.max(), mean.max()))  # every period's demand is Poisson
        vars(self).update(_rho=rho, shocks=2, shown=1, states=size, counts=size)

    @cached_property
    def _returning(self) -> Floats:
        """Row `n` is Binomial(n, rho)."""
        rows = np.eye(self.counts)
        for n in range(1, self.counts):
            rows[n] = (1 - self._rho) * rows[n - 1] + self._rho * np.roll(rows[n - 1], 1)
        return rows

    @cached_property
    def _sample_returning(self) -> Sampler:
        return Sampler(self._returning)

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        if self.tabulated:
            returning = self._sample_returning(self.index(state), noise[:, 1])
        else:
            from scipy.stats import binom, norm

            returning = binom.ppf(norm.cdf(noise[:, 1]), self.index(state), self._rho).clip(0)
        demand = np.minimum(returning + self._sample(self._rows[period], noise[:, 0]), self.counts - 1)
        return demand, demand[:, None].copy()

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        return demand[:, None].copy()

    def forecast(self, period: int, state: Floats) -> Floats:
        surprise = state - (self._means[period - 1] if period else self._before)
        return self._means[period:] + surprise * self._rho ** np.arange(1, self.horizon - period + 1)

    def covariance(self, period: int, size: int) -> Covariance:
        """Returns the covariance as it is when the last demand was at its mean."""
        lags = np.arange(size)
        last = self._means[period - 1] if period else self._before
        variances = self._means[period : period + size] - last * self._rho ** (2 * lags + 2)
        return Covariance(variances[np.minimum.outer(lags, lags)] * self._rho ** np.abs(lags - lags[:, None]), False)

    def _link(self, period: int) -> Link:
        from scipy.signal import fftconvolve

        probabilities = fftconvolve(self._returning, self._probabilities[self._rows[period], None], axes=1)
        probabilities[probabilities < 1e-15] = 0.0
        probabilities[:, self.counts - 1] = probabilities[:, self.counts - 1 :].sum(axis=1)
        return Link(stacked(list(probabilities[:, : self.counts])), None)

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.full((count, 1), float(round(self._before)))

    def _stationary(self, window: int) -> dict[str, Any]:
        self._refuse_changes(self._means)
        if self._rho == 1:
            raise ValueError("long_run needs rho below 1, or demand would never forget where it started")
        mean = float(self._means[0])
        fresh = stacked([negative_binomial(mean * (1 - self._rho), mean * (1 - self._rho))])
        mixing = int(np.log(_FORGOTTEN) / np.log(self._rho or _FORGOTTEN))
        own = {
            "_probabilities": fresh,
            "_sample": Sampler(fresh),
            "_rows": [0] * window,
            "_means": np.full(window, mean),
        }
        return own | {"_before": mean, "long_run_mean": mean, "mixing": mixing}

    def describe(self) -> str:
        return f"{super().describe()}, rho {self._rho:g}"


class _Markov(CountDemand):
    """Demand that is driven by regimes. `_probabilities` has a row for each regime."""

    _moves: Floats

    def __init__(self, pmfs: Distributions, transition: ArrayLike, horizon: int, start: int) -> None:
        rows = read_rows("pmfs", pmfs, "regime")
        matrix = checks.array("transition", transition)
        count = checks.whole("the number of regimes", len(rows), 1, MAX_REGIMES)
        if matrix.shape != (count, count):
            raise ValueError(
                f"transition must be {count} by {count}, to match the {count} pmfs; got shape {matrix.shape}"
            )
        for index, row in enumerate(matrix):
            read_pmf(f"transition[{index}]", row)
        keywords = {"kind": "markov", "pmfs": [row.tolist() for row in rows], "transition": matrix.tolist()}
        horizon = checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)
        start = checks.whole("start", start, 0, count - 1)
        vars(self).update(_keywords=keywords | {"horizon": horizon, "start": start}, _probabilities=stacked(rows))
        vars(self).update(
            _moves=stacked(list(matrix)), horizon=horizon, shocks=2, shown=1, states=count, counts=max(map(len, rows))
        )

    @cached_property
    def _sample_regime(self) -> Sampler:
        return Sampler(self._moves)

    @cached_property
    def _ahead(self) -> Floats:
        """Entry `(s, k)`: the mean demand `k` periods after regime `s`."""
        columns = [self._moments[0]]
        while len(columns) < self.horizon:
            columns.append(self._moves @ columns[-1])
        return np.transpose(columns)

    def opening(self, count: int, width: int | None = None) -> Floats:
        return np.full((count, 1), float(self._keywords["start"]))

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        regime = self.index(state)
        return self._sample(regime, noise[:, 0]), self._sample_regime(regime, noise[:, 1])[:, None]

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        """A replay does not say which regime it was in, so the likeliest next one is taken."""
        believed = self._moves[self.index(state)] + 1e-3 / self.states  # room for the last guess to be wrong
        believed = (believed + np.eye(self.states)[self.index(state)]) * (
            self._probabilities[:, demand.clip(0, self.counts - 1).astype(int)].T + 1e-300
        )
        return np.argmax(believed @ self._moves, axis=1)[:, None].astype(float)

    def forecast(self, period: int, state: Floats) -> Floats:
        return self._ahead[self.index(state), : self.horizon - period]

    def covariance(self, period: int, size: int) -> Covariance:
        """Returns the covariance, averaged over the regimes that the period can have."""
        mean, variance = self._moments
        ahead = self._ahead[:, :size]
        products = np.zeros((size, size))
        now = shares = np.linalg.matrix_power(self._moves, period)[self._keywords["start"]]
        for i in range(size):
            products[i, i:] = products[i:, i] = (shares * mean) @ ahead[:, : size - i]
            products[i, i] += shares @ variance
            shares = shares @ self._moves
        return Covariance(products - (ahead.T * now) @ ahead, False)

    def _link(self, period: int) -> Link:
        return Link(self._probabilities, self._moves)

    def _stationary(self, window: int) -> dict[str, Any]:
        # Waiting half the time breaks any cycle.
        moves = (self._moves + np.eye(self.states)) / 2
        periods = 1
        while np.ptp(moves, axis=0).max() > _FORGOTTEN:
            moves = moves @ moves
            periods = 2 * periods
            if periods > _SLOWEST_MIXING:
                raise ValueError(
                    f"long_run needs regimes that forget where they started within {_SLOWEST_MIXING:,} periods"
                )
        return {"mixing": periods // 2, "long_run_mean": float((moves @ moves)[0] @ self._moments[0])}

    def describe(self) -> str:
        return f"{self.states} regimes, mean {brief(self._moments[0])}"


RegimeDemand = _Markov  # stored pickles name the class `_Markov`


_RARE_MOVE = 0.01
_MOST_RARE_MOVES = 64


@inner_bands.register
def _rare_moves(process: RegimeDemand) -> list[tuple[int, float, float]]:
    """Returns the bands of the second shock that cause a rare move between regimes. They need not lie in a tail."""
    from scipy.special import ndtri

    link = process.link(0)
    assert link.moves is not None
    edges = ndtri(np.pad(link.moves.cumsum(axis=1), ((0, 0), (1, 0))).clip(1e-12, 1 - 1e-12))
    means = link.probabilities @ np.arange(process.counts)
    origins, targets = np.nonzero((link.moves > 1e-10) & (link.moves < _RARE_MOVE))
    largest = np.argsort(-np.abs(means[targets] - means[origins]))[:_MOST_RARE_MOVES]
    return [(1, edges[i, j], edges[i, j + 1]) for i, j in zip(origins[largest], targets[largest])]
