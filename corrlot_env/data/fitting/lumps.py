"""Demand that comes in lumps of much the same size, as when a customer takes a case at a time.

A negative binomial can make such sales rare only by making some of them enormous, and so asks for far too much stock.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from ...checks import Floats
from ...demand.pmfs import negative_binomial

# From which the size is learnt.
_FEWEST_SALES = 2
_MOST_SALES = 24
_SMALLEST = 4  # a mean size below which the two laws hardly differ
_LEAST_CV = 0.2  # the sd of a size over its mean, however alike the past ones were
_NEVER_SEEN = 1e-12


@dataclass(frozen=True)
class Lumps:
    """A period has one sale or none. `sizes` are the probabilities of its size, as learnt from period `first` on."""

    sizes: Floats
    first: int

    @classmethod
    def of(cls, counts: Floats) -> "Lumps | None":
        periods = np.flatnonzero(counts)[-_MOST_SALES:]
        sales = counts[periods]
        if len(sales) < _FEWEST_SALES or sales.mean() < _SMALLEST:
            return None
        mean = float(sales.mean())
        # Four times the usual allowance for an estimated mean, since the variance is estimated too.
        least_sd = max(_LEAST_CV, 1 / len(sales)) * mean
        variance = max(float(sales.var(ddof=1)) * (1 + 4 / len(sales)), least_sd**2, mean - 1)
        return cls(np.append(0.0, negative_binomial(mean - 1, variance)), int(periods[0]))

    @property
    def mean_size(self) -> float:
        return float(self.sizes @ np.arange(len(self.sizes)))

    def share(self, mean: Floats) -> Floats:
        """The probability of a sale in periods with these means. Above 1, lumps cannot make them up."""
        return mean / self.mean_size

    def probabilities(self, mean: Floats) -> Floats:
        """Of 0, 1, 2, …, with a row for each mean."""
        rows = self.share(mean)[:, None] * self.sizes
        rows[:, 0] = 1 - self.share(mean)
        return rows

    def log_probability(self, counts: Floats, mean: Floats) -> float:
        share = self.share(mean).clip(max=0.99)
        size = np.append(self.sizes, 0.0).take(counts.astype(int), mode="clip")
        return float(np.log(np.where(counts > 0, share * size, 1 - share) + _NEVER_SEEN).sum())

    def cdf(self, total: Floats, means: Floats) -> Floats:
        """The probability of at most `total`, over periods with the `means` along the last axis."""
        periods = means.shape[-1]
        share = self.share(means.mean(axis=-1)).clip(max=1.0)
        result = np.zeros(total.shape)
        sizes = np.ones(1)
        for sales in range(periods + 1):
            result += binom.pmf(sales, periods, share) * np.cumsum(sizes).take(total.astype(int), mode="clip")
            sizes = np.convolve(sizes, self.sizes)
        return np.where(total < 0, 0.0, result)
