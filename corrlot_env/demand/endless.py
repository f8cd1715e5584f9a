"""Normal or lognormal demand that goes on for ever, for the long run."""

import math

import numpy as np

from .. import checks
from ..checks import Floats
from .linear import LinearDemand
from .loadings import impulse_response
from .process import Process

_FORGOTTEN = 1e-3  # the share of a shock that is left after the mixing time
_SLOWEST_MIXING = 10_000  # periods


class EndlessDemand(LinearDemand):
    """Demand whose periods all have the same loadings. The state is a window of forecasts, and one more enters it each
    period.

    The new one is the mean, plus `ar` times how far the last forecasts are from the mean. The window reaches past every
    moving-average term, so this is exact.

    Args:
        given: the demand as its user stated it, whose horizon is the length of an episode.
        loadings: one period's loadings, with a row for each forecast of the window.
        ar: the autoregressive coefficients, if there are any.
    """

    endless = True
    _ar: Floats
    _given: LinearDemand

    def __init__(self, given: LinearDemand, loadings: Floats, ar: Floats) -> None:
        refuse_changes("mean", given.mean)
        window = len(loadings)
        reach = int(max(np.flatnonzero(loadings.any(axis=1)), default=0)) + 1
        self.__setstate__(
            {
                "mean": checks.frozen(np.full(window, given.mean[0])),
                "multiplicative": given.multiplicative,
                "long_run_mean": float(given.mean[0]),
                "mixing": _memory_of(ar) or reach - 1,
                "_loadings": checks.frozen(np.tile(loadings[:reach], (window, 1, 1))),
                "_keywords": {**given.to_dict(), "window": window},
                "_length": given.horizon,
                "_ar": ar,
                "_given": given,
            }
        )

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        demand, following = super().step(0, state, noise)
        following[:, -1] = self.long_run_mean
        if state.shape[1] == self.horizon:
            for lag, coefficient in enumerate(self._ar, 2):
                following[:, -1] += coefficient * (following[:, -lag] - self.long_run_mean)
        return demand, following

    def shock_covariance(self, period: int, size: int) -> Floats:
        update = self.loadings[0] @ self.loadings[0].T
        total = np.zeros((size + len(update),) * 2)
        for ahead in range(size):
            total[ahead : ahead + len(update), ahead : ahead + len(update)] += update
        return total[:size, :size]

    def without_end(self, window: int) -> Process:
        return self._given.without_end(window)

    def describe(self) -> str:
        return self._given.describe()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EndlessDemand) and (self._given, self.horizon) == (other._given, other.horizon)

    __hash__ = LinearDemand.__hash__


def refuse_changes(name: str, values: Floats) -> None:
    for t in np.flatnonzero(np.abs(np.diff(values)) > 1e-12 * np.abs(values).max())[:1]:
        raise ValueError(
            f"long_run needs demand that is alike in every period, but the {name} of period {t + 1} differs from {t}"
        )


def autoregressive(given: LinearDemand, ar: Floats, ma: Floats, sigma: float, window: int) -> EndlessDemand:
    """Returns an ARMA process without end."""
    _memory_of(ar)  # refuses before an explosive response overflows
    window = max(window, len(ar) + len(ma) + 2)
    weights = impulse_response(ar, ma, 0, window)
    weights[np.abs(weights) < 1e-15] = 0.0
    return EndlessDemand(given, sigma * weights[:, None], ar)


def _memory_of(ar: Floats) -> int:
    """Returns the number of periods after which a shock is all but forgotten."""
    slowest = np.abs(np.roots([1.0, *-ar])).max(initial=0.0)
    if min(slowest, 1.0) ** _SLOWEST_MIXING > _FORGOTTEN:
        raise ValueError(
            f"long_run needs stationary demand, which forgets a shock within {_SLOWEST_MIXING:,} periods; "
            f"this keeps {slowest:.6g} of it each period"
        )
    return math.ceil(math.log(_FORGOTTEN) / math.log(slowest)) if slowest else 0
