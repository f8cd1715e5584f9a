"""ARMA and ARIMA demand (the paper's section 5.3, where they are special cases of the MMFE).

Demand is `d_t = mean_t + y_t`. The deviation y, differenced `differences` times, is the series x:

    x_t = Σ_i ar[i]·x_{t-1-i} + e_t + Σ_i ma[i]·e_{t-1-i}

The shocks e_t are independent normals, and none come before period 0. The shock e_t raises the forecast of period
t + k by ψ_k·e_t, where ψ is the impulse response. Those products are the loadings that `linear.py` works with.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from .endless import autoregressive, refuse_changes
from .linear import LinearDemand, opening_forecast
from .loadings import impulse_response
from .process import Process


class ARMADemand(LinearDemand):
    """`mean[t]` plus an ARIMA deviation with no shocks before period 0.

    The deviation, differenced `differences` times, follows
    `x_t = Σ ar[i]·x_{t-1-i} + e_t + Σ ma[i]·e_{t-1-i}`. So `ar` and `ma` are the coefficients that statsmodels' `ARIMA`
    reports, and not the lag polynomials that its `ArmaProcess` takes.

    Args:
        mean: each period's expected demand.
        ar: the autoregressive coefficients.
        ma: the moving-average coefficients.
        sigma: the standard deviation of `e_t`: a number, or one a period.
        differences: the I of ARIMA.

    >>> ARMADemand([100, 100], ar=[0.5], sigma=10).conditional_covariance(0).tolist()
    [[100.0, 50.0], [50.0, 125.0]]
    """

    def __init__(
        self, mean: ArrayLike, *, ar: ArrayLike = (), ma: ArrayLike = (), sigma: ArrayLike, differences: int = 0
    ) -> None:
        mean = opening_forecast(mean)
        ar = _coefficients("ar", ar)
        ma = _coefficients("ma", ma)
        sigma = checks.per_period("sigma", sigma, len(mean))
        differences = checks.whole("differences", differences, 0, 10)
        weights = impulse_response(ar, ma, differences, len(mean))
        if not np.abs(weights).max() < 1e9:
            raise ValueError(
                f"ar={ar.tolist()}, ma={ma.tolist()} and differences={differences} make demand explode: "
                f"a shock grows more than 1e9 times within {len(mean)} periods"
            )
        weights[np.abs(weights) < 1e-15] = 0.0
        loadings = np.outer(np.broadcast_to(sigma, mean.shape), weights)[:, :, None]
        keywords = {"ar": ar, "ma": ma, "sigma": sigma, "differences": differences}
        super().__init__(mean, loadings, {"kind": "arma", "mean": mean, **keywords})

    def without_end(self, window: int) -> Process:
        keywords = self._keywords
        if keywords["differences"]:
            raise ValueError(f"long_run needs stationary demand, but differences is {keywords['differences']}")
        sigma = np.atleast_1d(keywords["sigma"])
        refuse_changes("sigma", sigma)
        return autoregressive(self, keywords["ar"], keywords["ma"], float(sigma[0]), window)

    def describe(self) -> str:
        return f"ARIMA({len(self._keywords['ar'])},{self._keywords['differences']},{len(self._keywords['ma'])})"


def _coefficients(name: str, value: Any) -> Floats:
    result = np.atleast_1d(checks.array(name, value, signed=True))
    if result.ndim != 1:
        raise ValueError(f"{name} must be a flat list of coefficients, got shape {result.shape}")
    return result
