"""The total of some periods' normal or lognormal demand, and its first-order loss function. Pickles name this
module."""

from typing import Any

import numpy as np

from ..checks import Floats

_DENSITY_AT_ZERO = 0.3989422804014327


def density(z: Any) -> Floats:
    return _DENSITY_AT_ZERO * np.exp(-0.5 * z * z)


def expected_shortage(stock: Any, mean: Any, sd: Any, lognormal: bool = False) -> Floats:
    """Returns E[max(D - stock, 0)] for demand D with that mean. It is exact for sd = 0 too.

    For lognormal demand, `sd` is the standard deviation of its log.
    """
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        if lognormal:
            z = np.log(mean / stock) / sd - sd / 2
            smooth = mean * ndtr(z + sd) - stock * ndtr(z)
            regular = (sd > 0) & (stock > 0) & (mean > 0)
        else:
            z = (mean - stock) / sd
            smooth = (mean - stock) * ndtr(z) + sd * density(z)
            regular = sd > 0
    return np.maximum(np.where(regular, smooth, mean - stock), 0.0)


class Total:
    """The total demand of `size` periods, seen from the start of `first`.

    Additive demand makes it normal. Multiplicative demand makes it a sum of lognormals, for which a
    lognormal stands in; that is exact for one period. Either way it is a function of one standard normal,
    `direction · shocks`.
    """

    def __init__(self, mean: Floats, loadings: Floats, lognormal: bool, first: int, size: int) -> None:
        self.first = first
        self.size = size
        self.lognormal = lognormal
        weights = mean[first : first + size] if self.lognormal else np.ones(self.size)
        blocks = [loadings[first + k, : self.size - k] for k in range(self.size)]
        direction = np.array([weights[k : k + len(u)] @ u for k, u in enumerate(blocks)])
        self.sd = float(np.linalg.norm(direction))
        self.direction = direction / (self.sd or 1.0)
        self.exposure = np.zeros(self.size)  # each demand's (or its log's) covariance with that normal
        for k, block in enumerate(blocks):
            self.exposure[k : k + len(block)] += block @ self.direction[k]

    def moments(self, forecast: Floats) -> tuple[Floats, Floats]:
        """Returns the total's mean and standard deviation for each row of `forecast`. If it is lognormal, the latter is
        its log's."""
        level = forecast[:, : self.size]
        mean = level.sum(axis=1)
        if not self.lognormal:
            return mean, np.full(len(mean), self.sd)
        return mean, np.abs(np.divide(level @ self.exposure, mean, out=np.zeros(len(mean)), where=mean > 0))

    def outcome(self, mean: Floats, sd: Floats, z: Floats | float) -> Floats:
        """Returns the demand when the standard normal comes out as `z`."""
        return mean * np.exp(sd * z - sd**2 / 2) if self.lognormal else mean + sd * z
