"""A regression with ARIMA errors, fitted by conditional least squares.

The demand of period t is y(t) = x(t)·β + e(t). The regressors x(t) are a pattern: a level, a straight trend, and a
season of sine waves. The errors follow φ(B) (1 - B)^d e(t) = θ(B) ε(t), where B is the lag operator and ε are the
shocks.

Both the pattern and the order (p, d, q) are chosen by BIC. A search with statsmodels' exact likelihood would take too
long for files of many items.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

from ...checks import Floats

MOST_WAVES = 6
_HIGHEST_ORDER = 3
_EDGE = 0.99  # of the partial autocorrelations, which keeps the model stationary and invertible


class Pattern(NamedTuple):
    """The fixed part of demand: a level, perhaps a trend, and so many `waves` of a `season`."""

    trend: bool = False
    season: int = 1
    waves: int = 0

    def seasonal(self, periods: int) -> Floats:
        """Returns a sine and a cosine for each wave, as columns. At half the season the sine is all zeros, and is left
        out."""
        angle = 2 * np.pi * np.arange(periods) / (365.25 / 7 if self.season == 52 else self.season)
        turns = np.exp(1j * np.outer(angle, np.arange(1, self.waves + 1)))
        return turns.view(np.float64)[:, : self.season - 1]

    def regressors(self, periods: int) -> Floats:
        trend = [np.arange(periods)] if self.trend else []
        return np.column_stack([np.ones(periods), *trend, self.seasonal(periods)])

    def extend(self, values: Floats, periods: int) -> Floats:
        """Returns the least-squares pattern of `values`, over `periods` periods."""
        regressors = self.regressors(periods)
        known = np.flatnonzero(~np.isnan(values))
        return regressors @ np.linalg.lstsq(regressors[known], values[known])[0]

    def __str__(self) -> str:
        text = "a level, a trend" if self.trend else "a level"
        return f"{text}, a season of {self.season} periods" if self.waves else text


def choose_pattern(values: Floats, seasons: Sequence[int]) -> tuple[Pattern, float]:
    """Returns the pattern with the least BIC, and that BIC. A short autoregression stands in for the errors.

    A season needs two whole cycles of data.
    """
    count = len(values)
    shapes = [(1, 0)] + [
        (season, waves)
        for season in seasons
        for waves in range(1, min(season // 2, MOST_WAVES) + 1)
        if count >= 2 * season and 2 * waves + 6 < count
    ]
    scores = {}
    floor = 1e-20 * float(np.mean(values**2)) + 1e-300
    for trend, shape in itertools.product((False, True), shapes):
        pattern = Pattern(trend, *shape)
        regressors = pattern.regressors(count)
        # The triangle of a QR factorisation holds the least squares of every leading set of columns.
        lagged = [values[2 - lag : count - lag] for lag in (1, 2, 0)]
        triangle = np.asarray(np.linalg.qr(np.column_stack([regressors[2:], *lagged]), "r"))
        left = np.append(np.cumsum(triangle[::-1, -1] ** 2)[::-1], 0.0) / (count - 2)
        if left[regressors.shape[1]] <= floor and np.var(values - pattern.extend(values, count)) <= floor:
            return pattern, -np.inf
        for lags in range(3 if count > 24 else 2):
            size = regressors.shape[1] + lags
            scores[pattern, lags] = (count - 2) * np.log(max(left[size], floor)) + penalty(size, count - 2)
    best = min(scores, key=scores.__getitem__)
    return best[0], float(scores[best])


def penalty(parameters: int, count: int) -> float:
    """Returns BIC's penalty for so many parameters, with the usual correction for short series."""
    return float(parameters * np.log(count) * count / max(count - parameters - 1, 0.5))


class Order(NamedTuple):
    p: int
    d: int
    q: int
    trend: bool


@dataclass(frozen=True)
class Regression:
    """A regression of `values` on `regressors`, whose errors have the ARIMA parameters `raw`.

    With a difference, the pattern's level is that of the opening period and its trend is a drift.
    """

    values: Floats
    regressors: Floats
    order: Order
    raw: Floats  # unbounded parameters

    @cached_property
    def polynomials(self) -> tuple[Floats, Floats]:
        return _polynomial(self.raw[: self.order.p]), _polynomial(self.raw[self.order.p :])

    @cached_property
    def _filter(self) -> tuple[Floats, Floats]:
        ar, ma = self.polynomials
        return np.convolve(ar, [1.0, -1.0]) if self.order.d else ar, ma

    @cached_property
    def _filtered(self) -> Floats:
        return np.asarray(lfilter(*self._filter, np.column_stack([self.values, self.regressors]), axis=0))

    @cached_property
    def _information(self) -> Floats:
        columns = self._filtered[:, 1:]
        return columns.T @ columns + 1e-10 * np.eye(columns.shape[1])

    @cached_property
    def effects(self) -> Floats:
        return np.asarray(np.linalg.solve(self._information, self._filtered[:, 0] @ self._filtered[:, 1:]), float)

    @cached_property
    def shocks(self) -> Floats:
        return self._filtered[:, 0] - self._filtered[:, 1:] @ self.effects

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.shocks @ self.shocks / max(len(self.values) - len(self.raw) - len(self.effects), 1)))

    @property
    def variances(self) -> Floats:
        """The variances of the estimated `effects`."""
        return self.sigma**2 * np.diag(np.linalg.inv(self._information))

    def weights(self, horizon: int) -> Floats:
        """Returns the effect of a shock on its own period and on each later one."""
        return np.asarray(lfilter(*self._filter[::-1], np.eye(1, horizon)[0]))

    def forecast(self, future: Floats) -> tuple[Floats, Floats]:
        """Returns the means for the regressors `future`, and the variances that the estimates' errors add, over
        sigma²."""
        padded = np.vstack([self._filtered, np.zeros((len(future), self._filtered.shape[1]))])
        carried = lfilter(*self._filter[::-1], padded, axis=0)[len(self.values) :]
        slopes = future - carried[:, 1:]
        return carried[:, 0] + slopes @ self.effects, (slopes * np.linalg.solve(self._information, slopes.T).T).sum(
            axis=1
        )

    def first(self, count: int) -> "Regression":
        """Returns the regression with its pattern estimated from the first `count` values alone."""
        return replace(self, values=self.values[:count], regressors=self.regressors[:count])


def _polynomial(raw: Floats) -> Floats:
    """Returns the lag polynomial of some unbounded parameters, by Durbin and Levinson's recursion."""
    terms: list[float] = []
    for partial in (_EDGE * np.tanh(raw)).tolist():
        terms = [*(a - partial * b for a, b in zip(terms, terms[::-1])), -partial]
    return np.array([1.0, *terms])


def estimate(values: Floats, regressors: Floats, order: Order, start: Floats | None = None) -> Regression:
    raw = np.array([0.2] * order.p + [0.7 * order.d - 0.1] * order.q) if start is None else start
    if len(raw):
        raw = leastsq(
            lambda x: Regression(values, regressors, order, x).shocks,
            raw,
            ftol=1e-4,
            xtol=1e-3,
            maxfev=60,
            factor=2,
            full_output=True,
        )[0]
    return Regression(values, regressors, order, raw)


def search(values: Floats, trend: bool) -> list[tuple[float, Regression]]:
    """Returns the models that a stepwise search by BIC tried on values with no season, with their BIC, the best
    first."""
    count = len(values)
    found = dict[Order, tuple[float, Regression]]()
    highest = min(_HIGHEST_ORDER, count // 12)

    def score(order: Order) -> float:
        if order not in found:
            model = estimate(values, Pattern(order.trend).regressors(count), order)
            fit = count * np.log(model.shocks @ model.shocks / count + 1e-300)
            found[order] = fit + penalty(order.p + order.q + order.trend + 1, count), model
        return found[order][0]

    def allowed(orders: list[Order]) -> list[Order]:
        return [o for o in orders if min(o.p, o.q) >= 0 and max(o.p, o.q) <= highest and o.p + o.q <= highest + 1]

    starts = [Order(0, 0, 0, trend), Order(1, 0, 0, trend), Order(0, 1, 1, False), Order(0, 1, 0, False)]
    best = min(allowed(starts), key=score)
    while True:
        p, d, q, trend = best
        near = [Order(p + a, d, q + b, trend) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1), (-1, 1))]
        near += [Order(p, d, q, not trend), Order(p + 1, 0, q, trend) if d else Order(max(p - 1, 0), 1, q, False)]
        step = min([best, *allowed(near)], key=score)
        if step == best:
            return sorted(found.values(), key=lambda pair: pair[0])
        best = step
