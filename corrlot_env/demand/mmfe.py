"""The martingale model of forecast evolution, or MMFE (Heath and Jackson, 1994; the paper's section 5.3).

Let f_k be the forecast of period k's demand. Each period t draws updates `u ~ N(0, Σ)`, one for itself and one for
each of the next H periods, independently of all other periods:

    additive:         f_{t+j} ← f_{t+j} + u_j
    multiplicative:   f_{t+j} ← f_{t+j} · exp(u_j - Σ_jj / 2)

The demand of period t is f_t after this last update. Every period has the same loadings, the Cholesky factor of Σ,
which `linear.py` works with.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from .endless import EndlessDemand
from .linear import LinearDemand, opening_forecast
from .loadings import covariance_matrix, lower_factor
from .process import Process

MAX_FORECAST_HORIZON = 120
_MAX_LOG_VARIANCE = 25.0


class MMFEDemand(LinearDemand):
    """Each period revises the forecasts of itself and of the next H periods.

    `mean` is the opening forecast. Entry `(i, j)` of `update_covariance` is the covariance of one period's
    updates for `i` and `j` periods ahead, or of their logs when `multiplicative`. H is at most 120.

    Args:
        mean: the opening forecast of each period.
        update_covariance: a matrix of H + 1 rows.
        multiplicative: whether updates multiply the forecasts, so that demand is lognormal.

    >>> MMFEDemand([100, 100], [[9, 0], [0, 16]]).conditional_covariance(0).diagonal().tolist()
    [9.0, 25.0]
    """

    def __init__(self, mean: ArrayLike, update_covariance: ArrayLike, *, multiplicative: bool = False) -> None:
        mean = opening_forecast(mean)
        covariance = covariance_matrix("update_covariance", update_covariance)
        multiplicative = checks.flag("multiplicative", multiplicative)
        if len(covariance) > MAX_FORECAST_HORIZON + 1:
            raise ValueError(
                f"update_covariance may look at most {MAX_FORECAST_HORIZON} periods ahead, got {len(covariance) - 1}"
            )
        if multiplicative and np.trace(covariance) > _MAX_LOG_VARIANCE:
            raise ValueError(
                f"update_covariance gives log demand a variance of {np.trace(covariance):g}, above the limit "
                f"of {_MAX_LOG_VARIANCE:g}; with multiplicative=True it is the covariance of the logs"
            )
        factor = _shock_loadings(covariance, len(mean))
        keywords = {"mean": mean, "update_covariance": covariance, "multiplicative": multiplicative}
        loadings = np.broadcast_to(factor, (len(mean), *factor.shape))
        super().__init__(mean, loadings, {"kind": "mmfe", **keywords}, multiplicative)

    def without_end(self, window: int) -> Process:
        factor = _shock_loadings(self._keywords["update_covariance"])
        later = max(window - len(factor), 1)
        return EndlessDemand(self, np.pad(factor, ((0, later), (0, 0))), ar=np.zeros(0))

    def describe(self) -> str:
        form = "multiplicative" if self.multiplicative else "additive"
        return f"{form} MMFE, H {len(self._keywords['update_covariance']) - 1}"

    def shock_covariance(self, period: int, size: int) -> Floats:
        return self._opening_covariance[:size, :size]  # every period has the same loadings

    @cached_property
    def _opening_covariance(self) -> Floats:
        update = self.loadings[0] @ self.loadings[0].T
        total = np.zeros((self.horizon + len(update),) * 2)
        for period in range(self.horizon):
            total[period : period + len(update), period : period + len(update)] += update
        return total


def _shock_loadings(covariance: Floats, periods: int | None = None) -> Floats:
    """Returns the loadings, with a row for each of the first `periods` forecasts and a column for each shock that moves
    one."""
    factor = lower_factor("update_covariance", covariance)[:periods]
    return factor[:, factor.any(axis=0)] if factor.any() else factor[:, :1]
