"""Fits a sales history: a pattern with ARIMA errors, or a plain smoothed level where that fit is implausible."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ...checks import Floats
from ...demand import ARMADemand, MMFEDemand
from ...demand.loadings import impulse_response
from ...demand.mmfe import MAX_FORECAST_HORIZON
from . import arima
from . import fitted as calibration
from .arima import MOST_WAVES, Pattern, choose_pattern
from .fitted import CLEARLY_BETTER, FEWEST_PERIODS, NEGATIVE_SDS, TOTAL_PERIODS, Fitted, Request

_ORIGINS = 24
_MATCHED = 10  # periods over which a shock's effects are matched
_FEWEST_TO_COMPOUND = 24  # periods; a launch's early growth does not go on
_DRIFT_ALLOWANCE = 4.0  # in BIC. Real sales drift more often than it can tell
_BIC_SCALE = 12.0  # the difference in BIC at which a model's share of the forecast falls by the factor e
_RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7])
_RECENT = 12
_BEYOND = 1.6  # times the highest of the last year
_SURGE = 4  # times the highest before


def fit_history(values: Floats, request: Request) -> Fitted:
    if request.index is not None:  # what the shared season leaves is fitted as usual
        values = values / request.index[: len(values)]
    model = request.model
    seasons = request.seasons
    if model == "multiplicative" and values.min() <= 0:
        raise ValueError("the multiplicative model needs all demand above 0; total by a longer period with --total-by")
    pattern, score = choose_pattern(values, seasons)
    if score == -np.inf:
        mean = pattern.extend(values, len(values) + request.horizon)[len(values) :]
        mean *= 1.0 if request.index is None else request.index[len(values) :]
        warning = "the history has no randomness at all, so the problem is deterministic and holds no safety stock"
        return Fitted(ARMADemand(mean.round(10).clip(0), sigma=0), f"{pattern}, and no noise", {}, (warning,))

    if model != "additive" and values.min() > 0:
        logs = np.log(values)
        log_pattern, log_score = choose_pattern(logs, seasons)
        log_score += 2 * logs[2:].sum()  # the Jacobian makes the two likelihoods comparable
        if model == "auto" and log_pattern.trend and len(values) < _FEWEST_TO_COMPOUND:
            return _fit(values, request, pattern, False)
        if model == "auto" and not -np.inf < log_score < score - CLEARLY_BETTER:
            additive = _fit(values, request, pattern, False)
            if not additive.warnings or log_score == -np.inf:
                return additive
        return _fit(logs, request, log_pattern, True)
    return _fit(values, request, pattern, False)


def _fit(values: Floats, request: Request, pattern: Pattern, logs: bool) -> Fitted:
    count = len(values)
    horizon = request.horizon
    residuals = values - pattern.extend(values, count)
    centre = values.mean()
    scale = residuals.std() or 1.0
    standard = (values - centre) / scale
    effects = np.linalg.lstsq(pattern.regressors(count), standard)[0][1 + pattern.trend :]
    tried = arima.search(standard - pattern.seasonal(count) @ effects, pattern.trend)
    chosen = min(tried, key=lambda pair: pair[0] - _DRIFT_ALLOWANCE * pair[1].order.d)[1]
    order = chosen.order
    pattern = pattern._replace(trend=chosen.order.trend)
    model = arima.estimate(standard, pattern.regressors(count), order, chosen.raw)

    weights = model.weights(max(horizon, request.leads))
    ar = (-model.polynomials[0][1:]).tolist()
    ma = model.polynomials[1][1:].tolist()
    errors: dict[str, Any] = {"ar": ar, "ma": ma, "differences": order.d}
    details = dict(errors)
    drift = 0.0 if order.d else calibration.drift(count, order.trend)
    if drift:
        decay, first = calibration.one_factor(model.weights(_MATCHED) + drift)
        errors = {"ar": [decay], "ma": [first], "differences": 0}
        weights = impulse_response(np.array([decay]), np.array([first]), 0, len(weights))
    damping = _damping(model)
    forecast, sd = _forecast(model, pattern, damping, horizon, weights)
    forecast += _model_averaging(tried, chosen, pattern, request, damping)
    record = _record(model, pattern, damping, request.leads, weights)
    factor = record.blended(request.spread)
    weights = weights[:horizon]
    sigma = scale * sd * factor
    mean = centre + scale * forecast
    if request.known is not None:  # periods that were filled in have no noise
        sigma /= np.sqrt(request.known.mean())
    sds = sigma * np.sqrt(np.cumsum(weights**2))
    index: Any = 1.0 if request.index is None else request.index[count:]

    details |= {"sigma": float(sigma), "trend": order.trend, "drift": drift}
    details |= {"season": pattern.season if pattern.waves else None, "multiplicative": logs}
    details |= {"damping": damping if order.trend else None, "coverage": record.coverage(factor)}
    description = f"{pattern}, and ARIMA({order.p},{order.d},{order.q}) errors".replace("a trend", "a damped trend")
    if request.index is not None:
        description += ", on the season that the items share"
    if logs:
        weights = weights[: min(np.flatnonzero(np.abs(weights) > 1e-4)[-1], MAX_FORECAST_HORIZON) + 1]
        mean = np.exp(mean) * np.mean(np.exp(scale * model.shocks))  # Duan's smearing, from the median to the mean
        demand = MMFEDemand(mean * index, sigma**2 * np.outer(weights, weights), multiplicative=True)
        return Fitted(demand, f"{description}, in logs (multiplicative)", details, record=record)
    warnings = []
    if (mean < NEGATIVE_SDS * sds).any():
        warnings.append(
            "the fit is poor: demand is so near zero that the model makes it negative more than 1% of the time. "
            "Totalling by a longer period (--total-by) or a shorter horizon may help"
        )
    elif count >= 30 and np.mean((residuals / scale) ** 3) > 1.5:
        warnings.append("the fit is poor: demand has peaks that a normal model understates")
    additive = ARMADemand(mean.clip(0) * index, sigma=sigma * index, **errors)
    return Fitted(additive, description, details, tuple(warnings), record)


def _model_averaging(
    tried: list[tuple[float, arima.Regression]],
    chosen: arima.Regression,
    pattern: Pattern,
    request: Request,
    damping: float,
) -> Floats:
    """Returns what to add to the chosen model's forecast, since the choice of a model is never certain.

    The other models get a share by their BIC. The season's waves that were left out count as far as they stand out
    from the noise together, after James and Stein.
    """
    count = len(chosen.values)
    horizon = request.horizon

    def mean(model: arima.Regression) -> Floats:
        return _forecast(model, Pattern(model.order.trend), damping, horizon, np.ones(horizon))[0]

    scores = np.array([score - 2 * _DRIFT_ALLOWANCE * model.order.d for score, model in tried])
    change = np.average([mean(model) for _, model in tried], 0, np.exp((scores.min() - scores) / _BIC_SCALE)) - mean(
        chosen
    )
    season = pattern.season if pattern.waves or len(request.seasons) != 1 else request.seasons[0]
    waves = Pattern(False, season, MOST_WAVES).seasonal(count + horizon)[:, 2 * pattern.waves :]
    if waves.shape[1] < 2 or count < max(2 * season, 2 * waves.shape[1] + 8):
        return np.asarray(change)
    finer = replace(chosen, regressors=np.column_stack([waves[:count], chosen.regressors]))
    effects = finer.effects[: waves.shape[1]]
    noise = finer.variances[: waves.shape[1]]
    extra = waves @ effects * max(1 - noise.sum() / (effects @ effects + 1e-300), 0.0)
    return np.asarray(
        change + extra[count:] + mean(replace(chosen, values=chosen.values - extra[:count])) - mean(chosen)
    )


def _damping(model: arima.Regression) -> float:
    """Returns the share of the trend's slope that is left after each period. The longer it has held, the longer it is
    trusted."""
    return float(np.clip(1 - 5 / len(model.values), 0.6, 0.98))


def _forecast(
    model: arima.Regression, pattern: Pattern, damping: float, horizon: int, weights: Floats
) -> tuple[Floats, float]:
    """Returns the means, and a shock's sd, widened to make room for the error of the estimates themselves."""
    count = len(model.values)
    future = pattern.regressors(count + horizon)[count:]
    if pattern.trend:
        future[:, 1] = count - 1 + np.cumsum(damping ** np.arange(1, horizon + 1))
    mean, added = model.forecast(future)
    return mean, model.sigma * float(np.sqrt(np.mean(1 + added / np.cumsum(weights[:horizon] ** 2))))


def _record(
    model: arima.Regression, pattern: Pattern, damping: float, leads: int, weights: Floats
) -> calibration.ErrorRecord:
    """Returns the errors of forecasts from past origins, for which the pattern is estimated again on what was known."""
    count = len(model.values)
    trials = []
    first = max(
        count // 2,
        count - 10 * _ORIGINS,
        FEWEST_PERIODS,
        len(model.effects) + len(model.raw) + 4,
        pattern.season * 3 // 2 if pattern.waves else 0,
    )
    for origin in range(first, count, max((count - first) // _ORIGINS, 1)):
        mean, sd = _forecast(model.first(origin), pattern, damping, leads, weights)
        if sd > 1e-9:
            trials.append(((model.values[origin : origin + leads] - mean[: count - origin]), max(sd, model.sigma / 2)))
    return calibration.error_record(trials, weights, count - first)


def why_implausible(fitted: Fitted, values: Floats, request: Request) -> str | None:
    demand = fitted.demand
    periods = min(request.leads, demand.horizon)
    highest = values[-max(_RECENT, *request.seasons, 0) - 1 :].max()
    if not demand.certain and demand.mean[:periods].max() > _BEYOND * highest > 0:
        return f"a finer model forecast {demand.mean[:periods].max():,.4g}, far above any recent period"
    covered = min(TOTAL_PERIODS, demand.horizon)
    sd = np.sqrt(demand.covariance(0, covered).given(demand.mean).sum())
    if not sd <= covered * np.abs(values).max():
        return "a finer model gave a spread far beyond any sale so far"
    return None


def surge(values: Floats) -> str | None:
    """Returns a warning, if the last few periods dwarf all before them."""
    for count in range(2, min(_RECENT // 2, len(values) - _RECENT) + 1):
        before = values[:-count]
        if values[-count:].min() > _SURGE * before.max() > 0 and np.count_nonzero(before) > _RECENT / 2:
            return (
                f"sales have surged from about {before[-_RECENT:].mean():,.3g} a period to "
                f"{values[-count:].mean():,.4g} in the last {count}, which may not last"
            )
    return None


def fit_smoothed(values: Floats, request: Request, reason: str) -> Fitted:
    paths = [lfilter([rate], [1.0, rate - 1], values, zi=[(1 - rate) * values[:4].mean()])[0] for rate in _RATES]
    errors = values[1:] - np.array(paths)[:, :-1]
    best = int((errors[:, -2 * _RECENT :] ** 2).sum(axis=1).argmin())
    level = max(float(paths[best][-1]), 0.0)
    sigma = float(np.sqrt(np.mean(errors[best, -_RECENT:] ** 2)))
    details = {"level": level, "smoothing": float(_RATES[best]), "sigma": sigma, "trend": False, "season": None}
    return Fitted(
        ARMADemand(np.full(request.horizon, level), sigma=sigma),
        f"a plain smoothed level (smoothing {_RATES[best]:.2f})",
        details | {"multiplicative": False, "coverage": None},
        (f"{reason}; a plain smoothed level is used",),
    )
