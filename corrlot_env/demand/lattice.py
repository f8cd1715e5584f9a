"""Expectations over a period's noise, from a lattice of points with a random shift.

Any shifted set of points gives an unbiased estimate, and an even one gives a good estimate. The shift is taken
from an episode's own noise, which is independent of all that came before, so no other random numbers are needed.

The points are spread wider than a standard normal, and weighted back. That samples the tails, where shortages lie.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints
from .process import Process

_STRETCH = 0.6  # of the points' sd, shared among the dimensions, since the weights' variance grows with each
_FARTHEST = 7.0  # sds; a little beyond, a user's `ppf(ndtr(z))` is infinite
_TABULATED = 2**18  # quantiles in each dimension; rounding the shift to these moves a chance by under 4e-6


class Futures(NamedTuple):
    """Holds `m` futures for each of `n` states. Without the last future, each row of `weights` sums to 1.

    The last is the future that the noise itself brings, with a weight of -1. So a weighted sum over all of them
    is what was to be expected less what came, and has a mean of zero.
    """

    weights: Floats  # (n, m)
    total: Floats  # (n, m): the demand of all the periods
    state: Floats  # (n, m, k): the state after them

    def expected(self) -> "Futures":
        """Returns the futures without the one that came."""
        return Futures(*(np.ascontiguousarray(part[:, :-1]) for part in self))

    def mean(self, values: Floats) -> Floats:
        return np.einsum("nm,nm->n", self.weights[:, :-1], values[:, :-1])


def outcomes(
    process: Process, period: int, state: Floats, noise: Floats, points: int, each: list[Floats] | None = None
) -> Futures:
    """Returns the futures of the next few periods from each state.

    Args:
        noise: the episodes' own shocks, of shape `(periods, n, shocks)`. They give the lattice its shift.
        points: the size of the lattice, which is a prime.
        each: if it is given, each period's demands are appended to it.
    """
    from scipy.special import ndtr

    periods, count, shocks = noise.shape
    futures = points + 2
    places, ratios = _quantiles(points, periods * shocks)
    weights = np.full((count, futures), 1 / points)
    total = np.zeros(count * futures)
    state = np.repeat(state, futures, axis=0)
    steps = iter(_generator(points, periods * shocks))
    for t, own in enumerate(noise, period):
        draws = np.zeros((shocks, count, futures))
        for shock, draw in zip(own.T, draws):
            whole, part = np.divmod((ndtr(shock) * points * len(places)).astype(np.intp), len(places))
            index = (part * 2 * points + whole % points)[:, None] + np.arange(points) * next(steps) % points
            draw[:, :points] = places.take(index)
            draw[:, -1] = shock
            weights[:, :points] *= ratios.take(index)
        demand, state = process.step(t, state, draws.reshape(shocks, -1).T)
        total += demand
        if each is not None:
            each.append(demand.reshape(count, futures))
    # The weights sum to 1 only on average. The future with no noise at all takes up the difference.
    weights[:, -2] = 1 - weights[:, :points].sum(axis=1)
    weights[:, -1] = -1.0
    return Futures(weights, total.reshape(count, futures), state.reshape(count, futures, state.shape[1]))


def fixed_outcomes(
    process: Process, period: int, state: Floats, periods: int, points: int, each: list[Floats] | None = None
) -> Futures:
    """Returns futures with one shift for all states, so that an expectation is a smooth function of the state."""
    shift = np.random.default_rng(period).standard_normal((periods, 1, process.shocks))
    return outcomes(process, period, state, np.repeat(shift, len(state), axis=1), points, each)


@cache
def _quantiles(points: int, dimensions: int) -> tuple[Floats, Floats]:
    """Returns the points' places and weights. A row has one shift's evenly spaced quantiles twice, so that it can be
    rotated."""
    from scipy.special import ndtri

    shifts = _TABULATED // points + 1
    sd = 1 + _STRETCH / dimensions
    z = np.tile(ndtri((np.arange(points) + (np.arange(shifts)[:, None] + 0.5) / shifts) / points), 2)
    return (sd * z).clip(-_FARTHEST, _FARTHEST), sd * np.exp((1 - sd**2) * z**2 / 2)


@cache
def _generator(points: int, dimensions: int) -> Ints:
    """Point `j` is `j·generator / points`, modulo 1. Each entry is chosen in turn, to least worsen the error
    on smooth periodic functions (Sloan and Reztsov's construction, component by component)."""
    places = np.outer(np.arange(1, points // 2 + 1), np.arange(points)) % points / points
    kernel = 1 + 3 * (places**2 - places + 1 / 6)
    product = np.ones(points)
    chosen = []
    for _ in range(dimensions):
        chosen.append(int(np.argmin((kernel @ product).round(9))))
        product *= kernel[chosen[-1]]
        product /= product.mean()
    return np.array(chosen) + 1
