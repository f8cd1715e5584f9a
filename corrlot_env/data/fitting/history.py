"""A pattern with ARIMA errors, fitted to a sales history by statsmodels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from ...checks import Floats
from ...demand import ARMADemand, MMFEDemand
from ...demand.arma import impulse_response
from ...demand.mmfe import MAX_FORECAST_HORIZON
from .fitted import CLEARLY_BETTER, NEGATIVE_SDS, Fitted
from .pattern import Pattern, choose_pattern, penalty

LONGEST_HISTORY = 5000
_HIGHEST_ORDER = 3


class _Order(NamedTuple):
    p: int
    d: int
    q: int
    trend: bool


def fit_history(values: Floats, horizon: int, seasons: Sequence[int], model: str) -> Fitted:
    values = values[-LONGEST_HISTORY:]
    if model == "multiplicative" and values.min() <= 0:
        raise ValueError("the multiplicative model needs all demand above 0; total by a longer period with --total-by")
    if np.mean(values == 0) > 0.5 and values.mean() > 0 and model == "auto":
        return _intermittent(values, horizon)
    pattern, score = choose_pattern(values, seasons)
    if score == -np.inf:
        mean = pattern.extend(values, len(values) + horizon)[len(values) :]
        warning = "the history has no randomness at all, so the problem is deterministic and holds no safety stock"
        return Fitted(ARMADemand(mean.round(10).clip(0), sigma=0), f"{pattern}, and no noise", {}, (warning,))

    if model != "additive" and values.min() > 0:
        logs = np.log(values)
        log_pattern, log_score = choose_pattern(logs, seasons)
        log_score += 2 * logs[2:].sum()  # the Jacobian makes the two likelihoods comparable
        if model == "auto" and not -np.inf < log_score < score - CLEARLY_BETTER:
            additive = _fit(values, horizon, pattern, False)
            if not additive.warnings or log_score == -np.inf:
                return additive
        return _fit(logs, horizon, log_pattern, True)
    return _fit(values, horizon, pattern, False)


def _intermittent(values: Floats, horizon: int) -> Fitted:
    variance = np.log1p(values.var(ddof=1) / values.mean() ** 2)
    warning = (
        f"the fit is poor: {np.mean(values == 0):.0%} of the periods have no demand, which no model here can "
        "describe. Totalling by a longer period (--total-by) gives a better one"
    )
    demand = MMFEDemand(np.full(horizon, values.mean()), [[variance]], multiplicative=True)
    return Fitted(demand, "independent lognormal demand with the history's mean and variance", {}, (warning,))


def _fit(values: Floats, horizon: int, pattern: Pattern, logs: bool) -> Fitted:
    count = len(values)
    residuals = values - pattern.extend(values, count)
    centre, scale = values.mean(), residuals.std() or 1.0
    standard = (values - centre) / scale  # the optimiser wants parameters near 1
    seasonal = pattern.seasonal(count + horizon)
    regressors = pattern.regressors(count)
    effects = np.linalg.lstsq(regressors, standard)[0][1 + pattern.trend :]
    order = _choose_order(standard - seasonal[:count] @ effects, pattern.trend)
    result = _arima(standard, order, seasonal[:count])

    future = _regressors(order, seasonal, count)[count:]
    forecast = result.forecast(horizon, exog=future if future.size else None)
    weights = impulse_response(result.arparams, result.maparams, order.d, horizon)
    variance = result.params[-1] * count / max(count - len(result.params) + 1 - order.d, 1)
    # One factor on the shocks' variance makes room for the error of the estimates themselves.
    noise = variance * np.cumsum(weights**2)
    sigma = scale * np.sqrt(variance * np.mean(1 + _estimation_variance(result, forecast, future) / noise))
    mean, sds = centre + scale * forecast, sigma * np.sqrt(np.cumsum(weights**2))

    ar, ma = result.arparams.tolist(), result.maparams.tolist()
    details = {"ar": ar, "ma": ma, "differences": order.d, "sigma": float(sigma), "trend": order.trend}
    details |= {"season": pattern.season if pattern.waves else None, "multiplicative": logs}
    description = f"{pattern._replace(trend=order.trend)}, and ARIMA({order.p},{order.d},{order.q}) errors"
    if logs:
        weights = weights[: min(np.flatnonzero(np.abs(weights) > 1e-4)[-1], MAX_FORECAST_HORIZON) + 1]
        demand = MMFEDemand(np.exp(mean + sds**2 / 2), sigma**2 * np.outer(weights, weights), multiplicative=True)
        return Fitted(demand, f"{description}, in logs (multiplicative)", details)
    warnings = []
    if (mean < NEGATIVE_SDS * sds).any():
        warnings.append(
            "the fit is poor: demand is so near zero that the model makes it negative more than 1% of the time. "
            "Totalling by a longer period (--total-by) or a shorter horizon may help"
        )
    elif count >= 30 and np.mean((residuals / scale) ** 3) > 1.5:
        warnings.append("the fit is poor: demand has peaks that a normal model understates")
    return Fitted(
        ARMADemand(mean.clip(0), ar=ar, ma=ma, sigma=sigma, differences=order.d), description, details, tuple(warnings)
    )


def _regressors(order: _Order, seasonal: Floats, count: int) -> Floats:
    slope = np.arange(len(seasonal))[:, None] / count - 0.5
    return np.hstack([slope, seasonal]) if order.trend else seasonal


def _arima(values: Floats, order: _Order, seasonal: Floats) -> Any:
    regressors = _regressors(order, seasonal, len(values))
    model = ARIMA(values, regressors if regressors.size else None, order[:3], trend="n" if order.d else "c")
    return model.fit(method_kwargs={"maxiter": 200})


def _choose_order(values: Floats, trend: bool) -> _Order:
    """A stepwise search by BIC. All likelihoods leave out the first value, so that differencing is fair."""
    count, scores = len(values), dict[_Order, float]()
    highest = min(_HIGHEST_ORDER, count // 12)

    def score(order: _Order) -> float:
        if order not in scores:
            try:
                result = _arima(values, order, np.empty((count, 0)))
                edge = np.abs(np.concatenate([result.arroots, result.maroots])).min(initial=2.0) < 1.01
                value = -2 * result.llf_obs[1:].sum() + penalty(order.p + order.q + order.trend + 1, count - 1)
                scores[order] = value if np.isfinite(value) and not edge else np.inf
            except (np.linalg.LinAlgError, ValueError):
                scores[order] = np.inf
        return scores[order]

    def allowed(orders: list[_Order]) -> list[_Order]:
        return [o for o in orders if min(o.p, o.q) >= 0 and max(o.p, o.q, o.d) <= highest and o.p + o.q <= highest + 1]

    starts = [(0, 0, 0), (1, 0, 0), (0, 0, 1), (2, 0, 1), (1, 0, 2)]
    best = min(allowed([*(_Order(*start, trend) for start in starts), _Order(0, 1, 1, False)]), key=score)
    while True:
        p, d, q, trend = best
        near = [
            _Order(p + a, d, q + b, trend) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1), (-1, -1), (1, -1), (-1, 1))
        ]
        near += [_Order(p, d, q, not trend), _Order(p + 1, 0, q, trend) if d else _Order(max(p - 1, 0), 1, q, False)]
        step = min([best, *allowed(near)], key=score)
        if step == best:
            return best
        best = step


def _estimation_variance(result: Any, forecast: Floats, future: Floats) -> Floats:
    """The forecasts' variance from the error in the parameters, by the delta method."""
    slopes = []
    for nudge in 1e-5 * np.eye(len(result.params))[:-1]:
        nudged = result.model.filter(result.params + nudge, cov_type="none")
        slopes.append((nudged.forecast(len(forecast), exog=future if future.size else None) - forecast) / 1e-5)
    gradient = np.reshape(slopes, (-1, len(forecast)))
    covariance = result.model.filter(result.params, cov_type="oim").cov_params()[:-1, :-1]
    return np.nan_to_num(np.einsum("ih,ij,jh->h", gradient, covariance, gradient)).clip(0, None)
