"""Noise that meets a demand's rare events far more often than chance would: importance sampling.

A path's noise z comes from a mixture q of three kinds of draw, and then counts for p(z) / q(z), where p is the
standard normal density (Owen and Zhou, 2000):

- plain: from p. This keeps every weight bounded, and meets events that hide anywhere in the noise.
- one shock of one period is drawn from a band of small probability, such as a far tail. This meets jumps.
- one shock is shifted in every period. This meets long runs of growth.
"""

from functools import singledispatch
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from .process import Process

# Shares of the mixture.
_PLAIN = 0.5
_BANDED = 0.35
_SHIFTED = 0.15
_TAIL_EDGES = [NormalDist().inv_cdf(10.0**-power) for power in range(2, 11)]  # a band for each power of ten
_SHIFTS = np.array([-5.0, -3.0, 3.0, 5.0])  # of a shock's sum over all periods, in its sds


class Bands(NamedTuple):
    """Band `i` is the range `low[i] < z ≤ high[i]` of the shock `shock[i]`."""

    shock: Floats
    low: Floats
    high: Floats

    @property
    def probability(self) -> Floats:
        from scipy.special import ndtr

        return ndtr(self.high) - ndtr(self.low)


def tilted_noise(process: Process, periods: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Returns noise of shape `(periods, shocks, count)`, and the probability that each path stands for."""
    from scipy.special import ndtr, ndtri

    noise = rng.standard_normal((periods, process.shocks, count))
    bands = _bands(process)
    banded = np.arange(round(_BANDED * count))
    shifted = np.arange(round(_SHIFTED * count)) + len(banded)

    band = banded % len(bands.shock)
    inside = ndtri(rng.uniform(ndtr(bands.low[band]), ndtr(bands.high[band])))
    noise[rng.integers(periods, size=len(banded)), bands.shock[band].astype(int), banded] = inside
    shock = rng.integers(process.shocks, size=len(shifted))
    noise[:, shock, shifted] += rng.choice(_SHIFTS, len(shifted)) / periods**0.5

    shares = np.bincount(band, minlength=len(bands.shock)) / count
    density = _PLAIN + _band_density(noise, bands, shares) + _SHIFTED * _shift_density(noise)  # q / p
    return noise, 1 / (count * density)


def _band_density(noise: Floats, bands: Bands, shares: Floats) -> Floats:
    """Returns the banded draws' part of q / p, where band `i` is used for the share `shares[i]` of all paths."""
    periods, shocks, count = noise.shape
    heights = shares / bands.probability / periods
    density = np.zeros(count)
    for shock in range(shocks):
        own = bands.shock == shock
        low = bands.low[own]
        high = bands.high[own]
        edges = np.unique([low, high])
        between = ((low < edges[:, None]) & (edges[:, None] <= high)) @ heights[own]
        density += np.append(between, 0.0)[np.searchsorted(edges, noise[:, shock])].sum(axis=0)
    return density


def _shift_density(noise: Floats) -> Floats:
    """Returns q / p for the shifted draws."""
    sums = noise.sum(axis=0) / len(noise) ** 0.5
    return np.mean([np.exp(shift * sums - shift**2 / 2).mean(axis=0) for shift in _SHIFTS], axis=0)


def _bands(process: Process) -> Bands:
    lower = list(zip(_TAIL_EDGES[1:], _TAIL_EDGES[:-1]))
    upper = [(-high, -low) for low, high in lower]
    rows = [(shock, *band) for shock in range(process.shocks) for band in lower + upper]
    return Bands(*np.transpose(rows + inner_bands(process)))


@singledispatch
def inner_bands(process: Process) -> list[tuple[int, float, float]]:
    """Returns `(shock, low, high)` for each rare event that lies in no tail. A kind of demand that has some registers
    them."""
    return []
