"""Fits demand to a planner's own forecasts: a log of past forecasts, or one forecast for each period.

A log gives the MMFE. Each period's update is the vector of changes to the forecasts, and its covariance is estimated
from the log. One forecast for each period gives the mean, with the AR(1) noise that its past errors show.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...checks import Floats
from ...demand import ARMADemand, MMFEDemand
from . import fitted as calibration
from .arima import choose_pattern
from .fitted import CLEARLY_BETTER, FEWEST_PERIODS, NEGATIVE_SDS, Fitted, Request

_BIASED = 3.0  # standard errors


def standing_forecasts(forecasts: Floats) -> Floats:
    """Returns the log with each gap filled by the latest earlier forecast for the same period."""
    standing = forecasts.copy()
    for t in range(1, len(standing)):
        standing[t, :-1] = np.where(np.isnan(standing[t, :-1]), standing[t - 1, 1:], standing[t, :-1])
    return standing


def fit_log(demand: Floats, forecasts: Floats, horizon: int, seasons: Sequence[int], model: str) -> Fitted:
    """Fits the MMFE to the `demand` and `forecasts` of a `Series`."""
    counts = (~np.isnan(forecasts)).sum(axis=0)
    forecasts = forecasts[:, : np.flatnonzero(counts >= counts.max() / 2)[-1] + 1]  # as far as is usual
    positive = min(np.nanmin(forecasts, initial=np.inf), demand.min()) > 0
    if model == "counts":
        raise ValueError("the counts model is for a sales history, not a forecast log")
    if model == "multiplicative" and not positive:
        raise ValueError("the multiplicative model needs all forecasts and demand above 0")
    if model != "multiplicative":
        additive, score = _estimate(demand, forecasts, horizon, seasons, False)
        if model == "additive" or not positive:
            return additive
    multiplicative, log_score = _estimate(demand, forecasts, horizon, seasons, True)
    if model == "auto" and not additive.details["near_zero"] and not log_score < score - CLEARLY_BETTER:
        return additive
    return multiplicative


def _estimate(
    demand: Floats, forecasts: Floats, horizon: int, seasons: Sequence[int], logs: bool
) -> tuple[Fitted, float]:
    """Returns the fit, and minus twice its log-likelihood."""
    periods = len(demand)
    reach = forecasts.shape[1]
    standing = standing_forecasts(forecasts)
    known, sold = (np.log(standing), np.log(demand)) if logs else (standing, demand)
    made = (~np.isnan(forecasts)).sum(axis=1) > 0
    usable = made[:-1] & made[1:] & ~np.isnan(known[:-1] + known[1:]).any(axis=1)
    if usable.sum() < FEWEST_PERIODS:
        raise ValueError(
            f"the log has {usable.sum()} complete forecast updates, and a fit needs at least {FEWEST_PERIODS}"
        )

    # A period's first forecast is an update too: from what its season and trend alone would have said.
    newest = known[:, -1]
    seen = np.flatnonzero(~np.isnan(newest))
    pattern, _ = choose_pattern(np.interp(np.arange(periods + 1), seen, newest[seen]), seasons)
    prior = pattern.extend(newest, periods + 1 + horizon)
    after = np.column_stack([sold, known[1:]])[usable]
    updates = after - np.column_stack([known[:-1], prior[1 : periods + 1]])[usable]
    covariance, shrinkage = _shrunk_covariance(updates, 1e-9 * np.abs(after).max())

    far = np.concatenate([np.full(reach - 1, prior[periods]), prior[periods:]])[:horizon]
    mean = np.exp(far + covariance[-1, -1] / 2) if logs else far
    latest = standing[-1, :horizon]
    mean[: len(latest)] = np.where(np.isnan(latest), mean[: len(latest)], latest)

    bias = [_bias(demand[k:] - standing[: periods - k, k], k + 1, demand.mean()) for k in range(reach)]
    warnings = []
    if biased := [entry for entry in bias if entry["significant"]]:
        worst = max(biased, key=lambda entry: abs(entry["bias"]))
        warnings.append(
            f"the forecasts are biased: those {worst['ahead']} ahead run {abs(worst['bias']):.3g} "
            f"({abs(worst['share']):.1%}) too {'high' if worst['bias'] > 0 else 'low'}. "
            "The problem's forecast is corrected for that"
        )
        mean = _corrected(mean, bias, logs)
    sds = np.sqrt(np.cumsum(np.diag(covariance)))[np.minimum(np.arange(horizon), reach)]
    near_zero = not logs and bool((mean < NEGATIVE_SDS * sds).any())
    if near_zero:
        warnings.append("the fit is poor: the model makes demand negative more than 1% of the time")
    form = "multiplicative" if logs else "additive"
    description = f"{form} MMFE with H = {reach}, from {usable.sum():,} updates; correlations shrunk by {shrinkage:.0%}"
    details = {"multiplicative": logs, "update_covariance": covariance.tolist(), "shrinkage": shrinkage}
    details |= {"bias": bias, "near_zero": near_zero}
    fitted = Fitted(MMFEDemand(mean.clip(0), covariance, multiplicative=logs), description, details, tuple(warnings))
    live = np.diag(covariance) > 0
    variances = np.diag(covariance)[live]
    return fitted, float(len(updates) * np.log(variances).sum() + (2 * after[:, live].sum() if logs else 0.0))


def _corrected(forecasts: Floats, bias: list[dict[str, Any]], logs: bool) -> Floats:
    """Returns the forecasts less their bias, at each lead where that is clear. Beyond the log's reach, its last lead's
    holds."""
    leads = np.minimum(np.arange(len(forecasts)), len(bias) - 1)
    size = np.array([entry["share" if logs else "bias"] * entry["significant"] for entry in bias])[leads]
    return forecasts / (1 + size) if logs else forecasts - size


def _shrunk_covariance(updates: Floats, rounding: float) -> tuple[Floats, float]:
    """Shrinks the correlations towards 0 by their sampling variance over their size (Schäfer and Strimmer)."""
    count = len(updates)
    sd = updates.std(axis=0, ddof=1)
    sd = np.where(sd > rounding, sd, 0.0)
    standard = np.divide(updates - updates.mean(axis=0), sd, out=np.zeros_like(updates), where=sd > 0)
    correlation = standard.T @ standard / (count - 1)
    noise = ((standard**2).T @ standard**2 - (standard.T @ standard) ** 2 / count) * count / (count - 1) ** 3
    off = ~np.eye(len(sd), dtype=bool)
    size = (correlation[off] ** 2).sum()
    shrinkage = float(np.clip(noise[off].sum() / size, 0, 1)) if size else 0.0
    return np.where(off, 1 - shrinkage, 1.0) * correlation * np.outer(sd, sd), shrinkage


def _bias(errors: Floats, ahead: int, level: float) -> dict[str, Any]:
    """Returns the mean of forecast less demand. Neighbouring errors share updates, so its standard error is Newey and
    West's."""
    from statsmodels.regression.linear_model import OLS

    errors = -errors[~np.isnan(errors)]
    bias = float(errors.mean()) if len(errors) else 0.0
    error = np.inf
    if len(errors) > 2 * ahead + 2:
        error = float(OLS(errors, np.ones(len(errors))).fit(cov_type="HAC", cov_kwds={"maxlags": 2 * ahead}).bse[0])
    significant = bool(abs(bias) > max(_BIASED * error, 1e-9 * level))
    return {
        "ahead": ahead,
        "bias": bias,
        "share": bias / (level or 1.0),
        "standard_error": error,
        "significant": significant,
    }


def fit_own(demand: Floats, planned: Floats, request: Request, statistical: Fitted) -> Fitted:
    """Fits noise around `planned`, which has a forecast or NaN for each past and coming period. `statistical` fills its
    gaps."""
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
    return calibration.ErrorRecord(errors, totals, len(errors)).coverage(1.0)
