"""A regression with ARIMA errors, by conditional least squares.

A search with statsmodels' exact likelihood takes too long for files of many items.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.signal import lfilter

from ...checks import Floats
from .pattern import Pattern, penalty

_HIGHEST_ORDER = 3
_EDGE = 0.99  # of the partial autocorrelations, which keeps the model stationary and invertible


class Order(NamedTuple):
    p: int
    d: int
    q: int
    trend: bool


@dataclass(frozen=True)
class Model:
    """`values` less their pattern, filtered by `ar` and the differences and unfiltered by `ma`, are the shocks.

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
        """Of the `effects`."""
        return self.sigma**2 * np.diag(np.linalg.inv(self._information))

    def weights(self, horizon: int) -> Floats:
        """The effect of a shock on its own period and on each later one."""
        return np.asarray(lfilter(*self._filter[::-1], np.eye(1, horizon)[0]))

    def forecast(self, future: Floats) -> tuple[Floats, Floats]:
        """For the regressors `future`: the means, and the variances that the estimates' errors add, over sigma²."""
        padded = np.vstack([self._filtered, np.zeros((len(future), self._filtered.shape[1]))])
        carried = lfilter(*self._filter[::-1], padded, axis=0)[len(self.values) :]
        slopes = future - carried[:, 1:]
        return carried[:, 0] + slopes @ self.effects, (slopes * np.linalg.solve(self._information, slopes.T).T).sum(
            axis=1
        )

    def first(self, count: int) -> "Model":
        """With the pattern estimated from so many values alone."""
        return replace(self, values=self.values[:count], regressors=self.regressors[:count])


def _polynomial(raw: Floats) -> Floats:
    """Durbin and Levinson's recursion."""
    terms: list[float] = []
    for partial in (_EDGE * np.tanh(raw)).tolist():
        terms = [*(a - partial * b for a, b in zip(terms, terms[::-1])), -partial]
    return np.array([1.0, *terms])


def estimate(values: Floats, regressors: Floats, order: Order, start: Floats | None = None) -> Model:
    raw = np.array([0.2] * order.p + [0.7 * order.d - 0.1] * order.q) if start is None else start
    if len(raw):
        raw = leastsq(
            lambda x: Model(values, regressors, order, x).shocks,
            raw,
            ftol=1e-4,
            xtol=1e-3,
            maxfev=60,
            factor=2,
            full_output=True,
        )[0]
    return Model(values, regressors, order, raw)


def search(values: Floats, trend: bool) -> list[tuple[float, Model]]:
    """The models that a stepwise search by BIC tried on values with no season, with their BIC, the best first."""
    count = len(values)
    found = dict[Order, tuple[float, Model]]()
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
