"""Distributions of counts, as arrays of the probabilities of 0, 1, 2, …"""

import reprlib
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats, Ints
from .process import COMPILED_FROM, kernels

MAX_COUNT = 2_000_000
MAX_PROBABILITIES = 2**25  # in all periods or regimes together
_TAIL = 1e-13  # what a distribution with no largest count may lose


def read_pmf(name: str, value: Any) -> Floats:
    """Returns the probabilities in a list, or those of a frozen discrete distribution of `scipy.stats`."""
    if hasattr(value, "pmf"):
        if not value.support()[0] >= 0:
            raise ValueError(f"{name} must be a distribution on 0, 1, 2, …; its support starts at {value.support()[0]}")
        value = value.pmf(np.arange(_reach(name, value.sf) + 1))
    elif hasattr(value, "pdf"):
        raise ValueError(
            f"{name} is a continuous distribution; counts need a discrete one, such as scipy.stats.poisson(5)"
        )
    probabilities = checks.array(name, value)
    if probabilities.ndim != 1:
        raise ValueError(f"{name} must list the chances of 0, 1, 2, …; got {reprlib.repr(value)}")
    if abs(probabilities.sum() - 1) > 1e-6:
        raise ValueError(f"the chances in {name} must sum to 1, but sum to {probabilities.sum():.9g}")
    return probabilities[: np.flatnonzero(probabilities)[-1] + 1]


def read_rows(name: str, values: Any, each: str) -> list[Floats]:
    if hasattr(values, "pmf") or not hasattr(values, "__len__") or not 1 <= len(values) <= checks.MAX_HORIZON:
        raise ValueError(f"{name} must list 1 to {checks.MAX_HORIZON:,} distributions, one for each {each}")
    values = list(values)
    read: dict[int, Floats] = {}  # steady demand repeats one object
    for index, value in enumerate(values):
        if id(value) not in read:
            read[id(value)] = read_pmf(f"{name}[{index}]", value)
    return [read[id(value)] for value in values]


def negative_binomial(mean: float, variance: float) -> Floats:
    """Returns the probabilities of a negative binomial, or of a Poisson if the variance is the mean. Each is the one
    before times `(a·k + b) / (k + 1)`."""
    if mean == 0:
        return np.ones(1)
    a = 1 - mean / variance
    b = mean**2 / variance
    size = mean + 10 * np.sqrt(variance) + 35 * variance / mean  # 35 lengths of its exponential tail
    if size > MAX_COUNT:
        raise ValueError(_too_large(f"a mean of {mean:g} and a variance of {variance:g}"))
    counts = np.arange(int(size))
    logs = np.append(0.0, np.cumsum(np.log((a * counts + b) / (counts + 1))))
    probabilities = np.exp(logs - logs.max())
    kept = probabilities[np.cumsum(probabilities[::-1])[::-1] > _TAIL * probabilities.sum()]
    return kept / kept.sum()


def stacked(rows: list[Floats]) -> Floats:
    """Returns the distributions as the rows of a matrix. Each is padded with zeros, and sums to exactly 1."""
    width = max(map(len, rows))
    if len(rows) * width > MAX_PROBABILITIES:
        raise ValueError(
            f"{len(rows)} distributions of up to {width:,} counts are above the limit of {MAX_PROBABILITIES:,} chances"
        )
    return checks.frozen([np.pad(row / row.sum(), (0, width - len(row))) for row in rows])


class Sampler:
    """Turns standard normals into counts, by the row of `probabilities` that each episode names."""

    _APART = 100.0  # rows' thresholds are laid end to end, so that one search serves all

    def __init__(self, probabilities: Floats) -> None:
        from scipy.special import ndtri

        above = np.cumsum(probabilities[:, :0:-1], axis=1)[:, ::-1].clip(0.0, 1.0)
        self._width = above.shape[1]
        self._rows = -ndtri(above).clip(-40, 40)
        self._thresholds = (self._rows + self._APART * np.arange(len(probabilities))[:, None]).ravel()

    @cached_property
    def _guide(self) -> Ints:
        cells = np.linspace(-8, 8, 1024, endpoint=False) - 1e-9
        return np.array([np.searchsorted(row, cells) for row in self._rows])

    def __call__(self, rows: Any, noise: Floats) -> Floats:
        if len(noise) < COMPILED_FROM:
            return (np.searchsorted(self._thresholds, noise + self._APART * rows) - self._width * rows).astype(float)
        counts = np.empty(len(noise))
        kernels().count_thresholds(self._rows, self._guide, np.atleast_1d(rows), np.array(noise), counts)
        return counts


def _reach(name: str, above: Any) -> int:
    count = 1
    while above(count) > _TAIL:
        if count == MAX_COUNT:
            raise ValueError(_too_large(name))
        count = min(count + count // 4 + 1, MAX_COUNT)
    return count


def _too_large(what: str) -> str:
    return f"with {what}, counts can pass the limit of {MAX_COUNT:,}; use a continuous family, or a Demand of your own"
