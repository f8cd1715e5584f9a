"""How one shock moves an ARIMA process."""

import numpy as np

from ..checks import Floats


def impulse_response(ar: Floats, ma: Floats, differences: int, length: int) -> Floats:
    """The effect of one unit shock on this period and on each later one."""
    weights = np.concatenate([[1.0], ma, np.zeros(length)])[:length]
    with np.errstate(over="ignore", invalid="ignore"):
        for lag in range(1, length):
            terms = min(lag, len(ar))
            weights[lag] += ar[:terms] @ weights[lag - terms : lag][::-1]
        for _ in range(differences):
            weights = np.cumsum(weights)
    return weights
