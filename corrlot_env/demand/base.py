"""The forecast-update mechanism that all demand families share."""

import warnings
from functools import cache, cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats

COMPILED_FROM = 1024  # episodes in a batch; fewer are not worth importing numba for
_ONE_PERCENT = 2.3263478740408408  # the standard normal's 99% quantile
_SHOCK_OF_NO_DEMAND = -4.0  # lognormal demand is never 0, so a replayed 0 counts as this many sds


@cache
def kernels() -> Any:
    from .. import kernels

    return kernels


def opening_forecast(mean: Any) -> Floats:
    result = checks.array("mean", mean)
    if result.ndim != 1 or not 1 <= len(result) <= checks.MAX_HORIZON:
        raise ValueError(
            f"mean must list one number a period, for a horizon of 1 to {checks.MAX_HORIZON:,} periods; "
            f"got shape {result.shape}"
        )
    return result


class Demand:
    """A martingale of forecasts: period `t` draws standard normals `ε` and sets `f ← f + U_t ε`.

    The period's demand is its own entry of `f`. Multiplicative demand does the same on `log f`, less half
    the variance. `_loadings[t]` is `U_t`, with a row for each period from `t` on that it can reach and a
    column for each shock. It is lower triangular, so only shock 0 moves the period's own demand.

    Internally a batch of forecasts has shape `(T, episodes)`, which keeps NumPy's inner loops long.
    """

    mean: Floats
    multiplicative: bool
    _loadings: Floats
    _keywords: dict[str, Any]

    def __init__(self, mean: Floats, loadings: Floats, keywords: dict[str, Any], multiplicative: bool = False) -> None:
        horizon = len(mean)
        periods = np.add.outer(np.arange(horizon), np.arange(min(loadings.shape[1], horizon)))
        loadings = loadings[:, : periods.shape[1]] * (periods < horizon)[:, :, None]
        reach = max(np.flatnonzero(loadings.any(axis=(0, 2))), default=0) + 1
        self.__dict__.update(
            mean=mean, multiplicative=multiplicative, _loadings=checks.frozen(loadings[:, :reach]), _keywords=keywords
        )
        if not multiplicative:
            variance = np.bincount(periods.ravel(), (loadings**2).sum(axis=2).ravel())[:horizon]
            _warn_of_returns(mean, np.sqrt(variance))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a demand process is immutable; build a new one to change {name}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():  # pickling drops the read-only flag
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Demand)
            and self.multiplicative == other.multiplicative
            and np.array_equal(self.mean, other.mean)
            and np.array_equal(self._loadings, other._loadings)
        )

    def __hash__(self) -> int:
        return hash((*self.mean.tolist(), self._loadings.shape))

    def __repr__(self) -> str:
        form = ", multiplicative" if self.multiplicative else ""
        return f"<{type(self).__name__}: {self.horizon} periods, mean {self.mean.mean():.6g} a period{form}>"

    @cached_property
    def horizon(self) -> int:
        """The number of periods, T."""
        return len(self.mean)

    def conditional_covariance(self, period: int, forecast: Any = None) -> Floats:
        """The covariance of the demands `period … T-1`, given all that came before.

        `forecast` is an observation's forecast; only multiplicative demand depends on it. The default is
        the opening forecast of those periods.
        """
        period = checks.whole("period", period, 0, self.horizon)
        left = self.horizon - period
        level = self.mean[period:] if forecast is None else checks.array("forecast", forecast, signed=True)
        if level.shape not in ((left,), (self.horizon,)):
            raise ValueError(f"forecast must have {self.horizon} or {left} entries, got shape {level.shape}")
        covariance = self._shock_covariance(period)
        if self.multiplicative:
            return np.outer(level[:left], level[:left]) * np.expm1(covariance)
        return covariance.copy()

    def sample(self, episodes: int, seed: int | None = None) -> Floats:
        """Demand paths, shape `(episodes, T)`. Row `i` is episode `i` of `evaluate` with the same seed."""
        from ..episodes import Episodes, batch_limit

        episodes = checks.whole("episodes", episodes, 0, 2**30 // self.horizon)
        rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
        paths, limit = np.empty((episodes, self.horizon)), batch_limit(self)
        for start in range(0, episodes, limit):
            batch = Episodes.draw(self, rng, min(limit, episodes - start))
            for period, (_, demand) in enumerate(batch):
                paths[start : start + limit, period] = demand
        return paths

    @cached_property
    def _certain(self) -> bool:
        return not self._loadings.any() or (self.multiplicative and not self.mean.any())

    def _shock_covariance(self, period: int) -> Floats:
        """The sum of `U_t U_t'` over `t ≥ period`: the covariance of demand, or of its logs."""
        left, reach = self.horizon - period, self._loadings.shape[1]
        # Writing U_t into a row of length `width + 1` and reading with length `width` shifts it by t.
        width = left + reach
        skewed = np.zeros((left, width + 1))
        skewed[:, :reach] = self._loadings[period:, :, 0]
        factor = np.ascontiguousarray(skewed.ravel()[: left * width].reshape(left, width)[:, :left])
        return factor.T @ factor

    def _advance(self, period: int, forecast: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """The period's demands and the next forecasts. `shocks` has a row for each column of `U_t` used.

        `forecast` may stop at the last period that the shocks reach.
        """
        left = min(self.horizon - period, len(forecast))
        revised = np.empty((len(forecast) + 1, forecast.shape[1]))
        if forecast.shape[1] >= COMPILED_FROM and not self.multiplicative:
            kernels().add_updates(self._loadings[period], shocks, forecast, left, revised)
            return revised[0], revised[1:]
        loadings = self._loadings[period, :left, : len(shocks)]
        moved = revised[: len(loadings)]
        revised[:left], revised[left:] = forecast[:left], 0.0
        change = moved
        if self.multiplicative:
            change = np.repeat(-0.5 * (loadings**2).sum(axis=1, keepdims=True), forecast.shape[1], axis=1)
        for k, shock in enumerate(shocks):  # not BLAS, whose rounding depends on the size of the batch
            change[k:] += loadings[k:, k, None] * shock
        if self.multiplicative:
            moved *= np.exp(change, out=change)
        return revised[0], revised[1:]

    def _implied_shocks(self, period: int, expected: Floats, actual: Floats) -> Floats:
        """Shock 0 as the `actual` demands reveal it; no shock at all where the model allows no surprise."""
        sd = self._loadings[period, 0, 0]
        if sd == 0:
            return np.empty((0, len(actual)))
        if not self.multiplicative:
            return ((actual - expected) / sd)[None]
        with np.errstate(divide="ignore", invalid="ignore"):
            shock = np.where(actual > 0, np.log(actual / expected) / sd + sd / 2, _SHOCK_OF_NO_DEMAND)
        return np.where(expected > 0, shock, 0.0)[None]


def _warn_of_returns(mean: Floats, sd: Floats) -> None:
    risky = np.flatnonzero(mean < _ONE_PERCENT * sd)
    if len(risky):
        first = risky[0]
        warnings.warn(
            f"demand is negative with a chance above 1% in {len(risky)} of {len(mean)} periods (period "
            f"{first}: mean {mean[first]:.4g}, sd {sd[first]:.4g}). Negative demand counts as a return; "
            "multiplicative MMFE demand is never negative",
            stacklevel=4,
        )
