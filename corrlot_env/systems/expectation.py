"""A period's expected costs, for a system that can only be stepped."""

from collections.abc import Callable

import numpy as np

from ..checks import Floats, Ints
from ..demand.chain import Chain
from ..demand.lattice import outcomes
from ..demand.process import Process

_POINTS = 13
_MOST_COUNTS = 512  # with more, a sample of demands stands in for the exact sum
_ROWS_AT_ONCE = 2**18


def mean_over_demand(
    process: Process, period: int, state: Floats, noise: Floats, costs: Callable[[Ints, Floats], Floats]
) -> Floats:
    """The mean of `costs(episodes, demands)`, which gives a row for each part; exact for counts, else unbiased."""
    if isinstance(process, Chain) and process.tabulated and process.counts <= _MOST_COUNTS:
        pmfs = process.link(period).probabilities
        support = np.flatnonzero(pmfs.any(axis=0))
        weights = pmfs[:, support][process.index(state)]
        demands = np.broadcast_to(support.astype(float), weights.shape)
    else:
        weights, demands, _ = outcomes(process, period, state, noise[None], _POINTS).expected()
    count, width = weights.shape
    means = []
    for episodes in np.array_split(np.arange(count), min(-(-count * width // _ROWS_AT_ONCE), count)):
        parts = costs(np.repeat(episodes, width), demands[episodes].ravel())
        means.append(np.einsum("pnm,nm->pn", parts.reshape(len(parts), -1, width), weights[episodes]))
    return np.hstack(means)
