"""The planner's own forecast as the mean, with the noise that its past errors show."""

import numpy as np

from ...checks import Floats
from ...demand import ARMADemand
from . import calibration
from .fitted import FEWEST_PERIODS, NEGATIVE_SDS, Fitted, Request


def fit_own(demand: Floats, planned: Floats, request: Request, statistical: Fitted) -> Fitted:
    """`planned` has a forecast, or NaN, for each period of `demand` and beyond. `statistical` fills its gaps."""
    count = len(demand)
    horizon = request.horizon
    process = statistical.demand
    past = planned[:count]
    theirs = np.append(planned[count:], np.full(horizon, np.nan))[:horizon]
    mean = np.where(np.isnan(theirs), process.mean, theirs).clip(0)
    known = ~np.isnan(past)
    warnings = []
    if missing := int(np.isnan(theirs).sum()):
        warnings.append(
            f"the file has no forecast for {missing} of the {horizon} periods, so those come from the history"
        )

    # Errors are taken to grow in step with the forecast, but never to fall far below those of a usual period.
    floor = max(np.abs(demand).mean() / 2, 1e-9)
    errors = ((demand - past) / np.maximum(past, floor))[known]
    if len(errors) < FEWEST_PERIODS:
        warnings.append(f"only {len(errors)} past periods have a forecast, so the noise is that of the history")
        rho = 0.0
        coverage = None
        sigma = (
            np.sqrt(np.diag(process.conditional_covariance(0)))
            * np.maximum(mean, floor)
            / np.maximum(process.mean, floor)
        )
    else:
        rho = float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors or 1.0), 0.0, 0.9))  # a bias counts, too
        size = float(np.sqrt(np.mean(errors**2) * (1 + 2 / len(errors))))
        sigma = size * np.maximum(mean, floor) * np.where(np.arange(horizon), np.sqrt(1 - rho**2), 1.0)
        coverage = _coverage(errors / (size or 1.0), rho)
        if abs(errors.mean()) > 3 * errors.std(ddof=1) / np.sqrt(len(errors)):
            side = "above" if errors.mean() > 0 else "below"
            warnings.append(
                f"demand has run {abs(errors.mean()):.1%} {side} the file's forecast, which is taken as it is"
            )
    if (mean < NEGATIVE_SDS * sigma).any():
        warnings.append("the fit is poor: the model makes demand negative more than 1% of the time")
    details = {"ar": [rho], "ma": [], "differences": 0, "sigma": float(sigma[0]), "trend": False, "season": None}
    details |= {"multiplicative": False, "coverage": coverage}
    return Fitted(
        ARMADemand(mean, ar=[rho], sigma=sigma), "the file's own forecast, with AR(1) errors", details, tuple(warnings)
    )


def _coverage(errors: Floats, rho: float) -> dict[str, float] | None:
    lags = np.arange(calibration.TOTAL_PERIODS)
    totals = np.convolve(errors, np.ones(len(lags)), "valid") / np.sqrt(np.sum(rho ** np.abs(lags - lags[:, None])))
    return calibration.Record(errors, totals, len(errors)).coverage(1.0)
