"""The martingale model of forecast evolution (Heath and Jackson, 1994)."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from .base import Demand, opening_forecast
from .factor import covariance_matrix, lower_factor

MAX_FORECAST_HORIZON = 120
_MAX_LOG_VARIANCE = 25.0


class MMFEDemand(Demand):
    """Each period revises the forecasts of itself and of the next H periods.

    `mean` is the opening forecast. Entry `(i, j)` of `update_covariance` is the covariance of one period's
    updates for `i` and `j` periods ahead, or of their logs when `multiplicative`. H is at most 120.
    """

    def __init__(self, mean: Any, update_covariance: Any, *, multiplicative: bool = False) -> None:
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
        factor = lower_factor("update_covariance", covariance)[: len(mean)]
        factor = factor[:, factor.any(axis=0)] if factor.any() else factor[:, :1]
        keywords = {"mean": mean, "update_covariance": covariance, "multiplicative": multiplicative}
        loadings = np.broadcast_to(factor, (len(mean), *factor.shape))
        super().__init__(mean, loadings, {"kind": "mmfe", **keywords}, multiplicative)

    def _shock_covariance(self, period: int) -> Floats:
        left = self.horizon - period  # every period has the same loadings
        return self._opening_covariance[:left, :left]

    @cached_property
    def _opening_covariance(self) -> Floats:
        update = self._loadings[0] @ self._loadings[0].T
        total = np.zeros((self.horizon + len(update),) * 2)
        for period in range(self.horizon):
            total[period : period + len(update), period : period + len(update)] += update
        return total
