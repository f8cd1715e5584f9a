"""A plain smoothed level, for when a finer fit is not to be believed."""

import numpy as np
from scipy.signal import lfilter

from ...checks import Floats
from ...demand import ARMADemand
from .calibration import TOTAL_PERIODS
from .fitted import Fitted, Request

_RATES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7])
_RECENT = 12
_BEYOND = 1.6  # times the highest of the last year
_SURGE = 4  # times the highest before


def why_doubtful(fitted: Fitted, values: Floats, request: Request) -> str | None:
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
    """A warning, if the last few periods dwarf all before them."""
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
