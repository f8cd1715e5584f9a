"""Sums of normal or lognormal demands."""

import numpy as np

from ..checks import Floats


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
