"""The mechanism that multivariate normal, ARMA and MMFE demand share: a martingale of forecasts.

The state is the vector f of forecasts for this period and all later ones. Period t draws standard normals ε and sets

    f ← f + U_t ε

The period's demand is then the first entry of f. The matrices U_t are the *loadings*, and a family of demand is just
a way to choose them. Multiplicative demand does the same to `log f`, less half the variance, so f stays a martingale.
"""

import warnings
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from .base import Demand
from .process import COMPILED_FROM, Batch, Covariance, Process, kernels, skewed_margin
from .total import Total

_ONE_PERCENT = 2.3263478740408408  # the standard normal's 99% quantile
_SHOCK_OF_NO_DEMAND = -4.0  # lognormal demand is never 0, so a replayed 0 counts as this many sds


def opening_forecast(mean: Any) -> Floats:
    result = checks.array("mean", mean)
    if result.ndim != 1 or not 1 <= len(result) <= checks.MAX_HORIZON:
        raise ValueError(
            f"mean must list one number a period, for a horizon of 1 to {checks.MAX_HORIZON:,} periods; "
            f"got shape {result.shape}"
        )
    return result


class LinearDemand(Process, Demand):
    """Demand that is given by its opening forecast and its loadings.

    States are stored column by column, which keeps NumPy's inner loops long.

    Attributes:
        multiplicative: whether the updates apply to the logs of the forecasts.
        loadings: shape `(T, reach, shocks)`. Entry `(t, k, j)` is how far shock `j` of period `t` moves the forecast of
            period `t + k`. Each U_t is lower triangular, so only shock 0 moves the period's own demand.
    """

    reentrant = True
    multiplicative: bool
    loadings: Floats
    _keywords: dict[str, Any]

    def __init__(self, mean: Floats, loadings: Floats, keywords: dict[str, Any], multiplicative: bool = False) -> None:
        horizon = len(mean)
        periods = np.add.outer(np.arange(horizon), np.arange(min(loadings.shape[1], horizon)))
        loadings = loadings[:, : periods.shape[1]] * (periods < horizon)[:, :, None]
        reach = max(np.flatnonzero(loadings.any(axis=(0, 2))), default=0) + 1
        own = {"_loadings": checks.frozen(loadings[:, :reach]), "_keywords": keywords}
        self.__setstate__({"mean": mean, "multiplicative": multiplicative, **own})
        if not multiplicative:
            variance = np.bincount(periods.ravel(), (loadings**2).sum(axis=2).ravel())[:horizon]
            _warn_of_returns(mean, np.sqrt(variance))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of every release hold the four entries that `__init__` passes. The rest follows from them."""
        loadings = state["_loadings"]
        certain = not loadings.any() or (state["multiplicative"] and not state["mean"].any())
        derived = {"loadings": loadings, "horizon": len(loadings), "shocks": loadings.shape[2], "certain": certain}
        super().__setstate__(state | derived)

    def __eq__(self, other: object) -> bool:
        """The same arguments make the same demand, although another processor rounds its loadings differently."""
        if not isinstance(other, LinearDemand) or other.endless or self.multiplicative != other.multiplicative:
            return False
        if not np.array_equal(self.mean, other.mean):
            return False
        return np.array_equal(self.loadings, other.loadings) or self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.mean.tolist()))

    def to_dict(self) -> dict[str, Any]:
        return {key: np.asarray(value).tolist() for key, value in self._keywords.items()}

    def opening(self, count: int, width: int | None = None) -> Floats:
        """Returns the opening forecasts. A state that is cut to a `width` still holds every forecast that a shock can
        reach."""
        kept = self.horizon if width is None else max(width, self.loadings.shape[1])
        return np.repeat(self.mean[:kept, None], count, axis=1).T

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        demand, following = self.advance(period, np.ascontiguousarray(state.T), noise.T)
        if period + len(following) < self.horizon:  # one more forecast comes into a narrow state's view
            following[-1] = self.mean[period + len(following)]
        return demand, following.T

    def advance(self, period: int, forecast: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """Does the work of `step`, with a column for each episode. `shocks` has a row for each column of U_t that is
        used.

        `forecast` may stop at the last period that the shocks reach.
        """
        left = min(self.horizon - period, len(forecast))
        revised = np.empty((len(forecast) + 1, forecast.shape[1]))
        if forecast.shape[1] >= COMPILED_FROM and not self.multiplicative:
            kernels().add_updates(self.loadings[period], shocks, forecast, left, revised)
            return revised[0], revised[1:]
        loadings = self.loadings[period, :left, : len(shocks)]
        moved = revised[: len(loadings)]
        revised[:left] = forecast[:left]
        revised[left:] = 0.0
        change = moved
        if self.multiplicative:
            change = np.repeat(-0.5 * (loadings**2).sum(axis=1, keepdims=True), forecast.shape[1], axis=1)
        if forecast.shape[1] >= COMPILED_FROM and len(loadings):
            kernels().add_updates(loadings, shocks, change, len(change), change)
        else:
            for k, shock in enumerate(shocks):  # not BLAS, whose rounding depends on the size of the batch
                change[k:] += loadings[k:, k, None] * shock
        if self.multiplicative:
            moved *= np.exp(change, out=change)
        return revised[0], revised[1:]

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        """Infers shock 0 from the demand, and takes the other shocks as 0. Where the model allows no surprise, all are
        0."""
        sd = self.loadings[period, 0, 0]
        expected = state[:, 0]
        if self.multiplicative:
            checks.array("demand", demand)
        with np.errstate(divide="ignore", invalid="ignore"):
            shock = (demand - expected) / sd
            if self.multiplicative:
                shock = np.where(demand > 0, np.log(demand / expected) / sd + sd / 2, _SHOCK_OF_NO_DEMAND)
                shock = np.where(expected > 0, shock, 0.0)
        shocks = shock[:, None] if sd else np.empty((len(state), 0))
        return self.step(period, state, shocks)[1]

    def outlook(self, period: int, state: Floats) -> dict[str, Floats]:
        return {"forecast": state}

    def state_of(self, obs: Batch) -> Floats:
        return obs["forecast"]

    def covariance(self, period: int, size: int) -> Covariance:
        shocks = self.shock_covariance(period, size)
        return Covariance(np.expm1(shocks) if self.multiplicative else shocks, self.multiplicative)

    def shock_covariance(self, period: int, size: int) -> Floats:
        """Returns the sum of `U_t U_t'` over `t ≥ period`: the covariance of `size` demands, or of their logs."""
        reach = min(self.loadings.shape[1], size)
        # Writing U_t into a row of length `width + 1` and reading with length `width` shifts it by t.
        width = size + reach
        skewed = np.zeros((size, width + 1))
        skewed[:, :reach] = self.loadings[period : period + size, :reach, 0]
        factor = np.ascontiguousarray(skewed.ravel()[: size * width].reshape(size, width)[:, :size])
        return factor.T @ factor

    def expected_excess(self, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
        from .total import expected_shortage

        short = expected_shortage(stock, state[:, 0], self.loadings[period, 0, 0], self.multiplicative)
        return np.maximum(stock - state[:, 0] + short, 0.0), short

    def total(self, first: int, periods: int) -> Total:
        """Returns the total demand of `periods` periods, seen from the start of the `first`."""
        if (first, periods) not in self._totals:
            self._totals[first, periods] = Total(self.mean, self.loadings, self.multiplicative, first, periods)
        return self._totals[first, periods]

    @cached_property
    def _totals(self) -> dict[tuple[int, int], Total]:
        return {}

    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        total = self.total(period, periods)
        return total.outcome(*total.moments(state), NormalDist().inv_cdf(share))

    def fan(self, period: int, state: Floats, shares: Floats) -> Floats:
        left = self.horizon - period
        z = np.array([[NormalDist().inv_cdf(share)] for share in shares])
        mean = state[:left]
        sd = np.sqrt(np.diag(self.shock_covariance(period, left)))
        return mean * np.exp(z * sd - sd**2 / 2) if self.multiplicative else mean + z * sd

    def margin(self, total: Floats, variance: Floats, sds: float) -> Floats:
        return skewed_margin(total, variance, sds) if self.multiplicative else sds * np.sqrt(variance)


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
