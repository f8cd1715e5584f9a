"""The first-order loss function of normal and lognormal demand."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from ..checks import Floats

_DENSITY_AT_ZERO = 0.3989422804014327


def density(z: Any) -> Floats:
    return _DENSITY_AT_ZERO * np.exp(-0.5 * z * z)


def expected_shortage(stock: Any, mean: Any, sd: Any, lognormal: bool = False) -> Floats:
    """Returns E[max(D - stock, 0)] for demand D with that mean. It is exact for sd = 0 too.

    For lognormal demand, `sd` is the standard deviation of its log.
    """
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
