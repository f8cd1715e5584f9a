"""Multivariate normal demand (the paper's section 3).

The demands of all T periods are jointly normal, `d ~ N(μ, Σ)`. Write `Σ = L L'`, with L lower triangular. Then
`d = μ + L ε` for independent standard normals ε, and period t reveals ε_t. Given the demands before period t,

    E[d_k | past]        = μ_k + Σ_{j<t} L_kj ε_j
    Cov(d_k, d_l | past) = Σ_{j≥t} L_kj L_lj

This is the conditional distribution of the paper's Theorem 3.1, with no matrix to invert. Column t of L holds the
loadings of period t, which `linear.py` works with.
"""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from ..printing import brief
from .endless import autoregressive, refuse_changes
from .linear import LinearDemand, opening_forecast
from .loadings import covariance_matrix, lower_factor
from .process import Process


class MVNDemand(LinearDemand):
    """Jointly normal demand with any positive semidefinite covariance. All zeros makes it deterministic.

    Args:
        mean: each period's expected demand.
        covariance: a matrix with a row for each period.

    >>> MVNDemand([10, 20], [[4, 3], [3, 9]]).sample(1000, seed=0).shape
    (1000, 2)
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        mean = opening_forecast(mean)
        covariance = covariance_matrix("covariance", covariance, len(mean))
        keywords = {"kind": "mvn", "mean": mean, "covariance": covariance}
        super().__init__(mean, _as_loadings(lower_factor("covariance", covariance)), keywords)

    @classmethod
    def from_correlation(
        cls, mean: ArrayLike, *, cv: ArrayLike | None = None, sd: ArrayLike | None = None, rho: float = 0.0
    ) -> "MVNDemand":
        """Returns demand with the covariance `rho^|i-j| · sd_i · sd_j`. Give `cv` or `sd`, as a number or one for each
        period."""
        mean = opening_forecast(mean)
        if (cv is None) == (sd is None):
            raise ValueError(f"give exactly one of cv and sd, got cv={cv!r} and sd={sd!r}")
        name, value = ("sd", sd) if cv is None else ("cv", cv)
        spread = checks.per_period(name, value, len(mean))
        rho = checks.number("rho", rho, signed=True)
        if abs(rho) > 1:
            raise ValueError(f"rho must lie in [-1, 1], got {rho:.12g}")
        sds = spread * (np.ones(len(mean)) if cv is None else mean)
        demand = cls.__new__(cls)
        keywords = {"kind": "mvn", "mean": mean, name: spread, "rho": rho}
        LinearDemand.__init__(demand, mean, _as_loadings(_markov_factor(sds, rho)), keywords)
        return demand

    def without_end(self, window: int) -> Process:
        """Continues the demand as the autoregression that has the same covariances, by the Yule-Walker equations."""
        covariance = self.conditional_covariance(0)
        by_lag = covariance[0]
        lags = np.abs(np.subtract.outer(*[np.arange(self.horizon)] * 2))
        refuse_changes("mean", self.mean)
        if np.abs(covariance - by_lag[lags]).max() > 1e-9 * by_lag[0]:
            raise ValueError("long_run needs demand that is alike in every period, but its covariances change")
        ar = np.linalg.lstsq(covariance[1:, 1:], by_lag[1:], rcond=None)[0]
        ar = np.trim_zeros(np.where(np.abs(ar) > 1e-10, ar, 0.0), "b")
        variance = max(by_lag[0] - ar @ by_lag[1 : len(ar) + 1], 0.0)
        return autoregressive(self, ar, np.zeros(0), float(np.sqrt(variance)), window)

    def describe(self) -> str:
        return "normal" + "".join(
            f", {k} {brief(self._keywords[k])}" for k in ("cv", "sd", "rho") if k in self._keywords
        )


def _markov_factor(sd: Floats, rho: float) -> Floats:
    """Returns L for the correlations `rho^|i-j|`, in closed form. A period with no variance reveals nothing, and is
    skipped."""
    periods = np.arange(len(sd))
    live = np.flatnonzero(sd > 0)
    fresh = np.zeros(len(sd))
    fresh[live[:1]] = 1.0
    fresh[live[1:]] = np.sqrt(1 - rho ** (2 * np.diff(live)))
    powers = rho**periods
    powers[np.abs(powers) < 1e-15] = 0.0
    return np.tril(powers[np.subtract.outer(periods, periods)]) * np.outer(sd, fresh)


def _as_loadings(factor: Floats) -> Floats:
    loadings = np.zeros((len(factor), len(factor), 1))
    for period in range(len(factor)):
        loadings[period, : len(factor) - period, 0] = factor[period:, period]
    return loadings
