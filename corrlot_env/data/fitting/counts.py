"""Slow and intermittent demand: negative binomial counts around a level that follows recent sales.

The level is exponentially smoothed. Its smoothing rate and the counts' dispersion are posterior means over a grid, with
priors that suit slow items. Demand that comes in lumps of much the same size gets a compound distribution instead,
since a negative binomial can make such sales rare only by making some of them enormous.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.signal import lfilter
from scipy.special import fdtrc, gammaln
from scipy.stats import binom, nbinom

from ...checks import Flags, Floats
from ...demand import CountDemand, MMFEDemand
from ...demand.pmfs import negative_binomial
from .fitted import LEVEL, TOTAL_PERIODS, Fitted, Request

_RATES = np.array([0.005, 0.02, 0.05, 0.08, 0.12, 0.17, 0.23, 0.3, 0.4, 0.55, 0.7])  # of exponential smoothing
_USUAL_RATE = 0.06
_SPIKE = 2  # times the usual sale; what lies above counts for the level, but slowly, and not for the spread
_RECENT = 120
_LARGEST = 1500  # a mean plus ten times the variance over it, beyond which a table of counts is too long to be quick
_LEAST_SILENCE = 6
# Probabilities of a silence.
_STOPPED = 1e-4
UNUSUAL = 1e-2
_CLEARLY = 5.0  # in log likelihood; a few sales cannot show so much, and need a half each
_WEEKS = 52
_OFF = 0.1  # of the mean demand
# From which the size is learnt.
_FEWEST_SALES = 2
_MOST_SALES = 24
_SMALLEST = 4  # a mean size below which the two laws hardly differ
_LEAST_CV = 0.2  # the sd of a size over its mean, however alike the past ones were
_NEVER_SEEN = 1e-12


def suits(values: Floats) -> bool:
    """Returns whether demand is often zero, or comes in small whole numbers."""
    recent = values[-_RECENT:]
    if values.max() > 0 and not recent.any():
        return True
    if not recent.max() > 0 or np.ptp(recent) == 0 or np.mean(recent < 0) > 0.05:
        return False
    stopped = not values[-3:].any()
    return bool(stopped or np.mean(recent <= 0) > 0.15 or (recent.mean() < 5 and not (recent % 1).any()))


def fit_counts(values: Floats, request: Request) -> Fitted:
    whole = not (values % 1).any()
    values = values.clip(0)
    if request.model == "counts" and not whole:
        raise ValueError("the counts model needs demand in whole units")
    unit = 1.0 if whole else float(values[values > 0].min())
    counts = values / unit
    count = len(values)
    season = find_season(counts, request)
    index = season.shares
    known = np.ones(count, bool) if request.known is None else request.known
    silent, probability = silence(counts[known])
    if index[:count][known][known.sum() - silent :].sum() <= silent / 3:  # it is the off season
        probability = 1.0
    at_edges = known & season.edges[:count]
    sold_at_edges = counts[at_edges]
    known = known & ~(season.edges | season.off)[:count]  # which say nothing of the level or the spread
    past = np.where(known, index[:count], 1e-9)  # a period that does not count is as if it had had no length
    counts = counts * known
    sizes = counts[counts > 0]
    without_spikes = np.minimum(counts, _SPIKE * np.median(sizes[-24:]) * np.maximum(past, 1)) if len(sizes) else counts
    levels = np.array([_levels(without_spikes, past, rate) for rate in _RATES]) + _levels(
        counts - without_spikes, past, _RATES[1]
    )
    spreads = 1 + np.geomspace(0.02, max(3 * counts.max(), 4), 24)  # variances over the mean

    # A short history says little of either number, so each is drawn towards what is usual for slow items.
    before = (levels[:, None, :-1] + 0.05 * counts.mean()) * past + 1e-9
    fit = _log_probabilities(without_spikes, before, spreads[:, None]).sum(axis=2)
    fit -= 0.5 * (np.log(_RATES / _USUAL_RATE) ** 2)[:, None] + 0.5 * (np.log(spreads - 1) / 2) ** 2
    belief = np.exp(fit - fit.max()) / np.exp(fit - fit.max()).sum()
    rate = belief.sum(axis=1) @ _RATES
    spread = belief.sum(axis=0) @ spreads
    path = belief.sum(axis=1) @ levels
    level = float(path[-1])
    expected = path[:-1] * past
    if season.off.any():
        spread = max(spread, season.overfit(count) * _dispersion(without_spikes[known], expected[known]))
    warnings = []
    if silent >= _LEAST_SILENCE and probability < _STOPPED:
        level = 0.0
        warnings.append(
            f"nothing has sold for {silent} periods, which is no chance pause, so no demand is expected; if it was out "
            "of stock, give its on_hand as 0, or mark those periods in a column in_stock"
        )
    elif probability < UNUSUAL:
        warnings.append(f"nothing has sold for {silent} periods, which is unusual; check whether it is still on sale")

    details: dict[str, Any] = {
        "level": level * unit,
        "smoothing": float(rate),
        "dispersion": float(spread * unit),
        "trend": False,
    }
    mean = level * unit * index[count:]
    lumps = _lumps(counts, (path[:-1] + 0.05 * counts.mean()) * past + 1e-9, spread, mean) if whole and level else None

    def cdf(total: Floats, means: Floats) -> Floats:
        if lumps:
            return lumps.cdf(total, means)
        return np.asarray(nbinom.cdf(total, (means.sum(axis=-1) + 1e-9) / (spread - 1), 1 / spread))

    details |= {"season": season.length, "multiplicative": False, "coverage": _coverage(counts, past, path, cdf)}
    following = f"around the recent level (smoothing {rate:.2f})"
    following += f", with a season of {season.length} periods" if season.length else ""
    following += ", with the season that the items share" if index is request.index else ""
    if lumps:
        details["dispersion"] = float(lumps.sizes @ np.arange(len(lumps.sizes)) ** 2) / lumps.mean_size - level
        return Fitted(
            CountDemand(lumps.probabilities(mean)),
            f"sales of about {lumps.mean_size:.0f} at a time, {following}",
            details,
            tuple(warnings),
        )
    if (whole and mean.max() + 10 * spread <= _LARGEST) or not level:
        edge_spread = min(_dispersion(sold_at_edges, level * index[:count][at_edges]), _LARGEST / 20)
        dispersions = np.where(season.edges[count:], max(edge_spread, spread), spread)
        return Fitted(
            CountDemand.negative_binomial(mean, mean * dispersions),
            f"negative binomial counts {following}",
            details,
            tuple(warnings),
        )
    warnings.append(
        "the fit is poor: demand is often zero, but too large or too fine for counts. "
        "Totalling by a longer period (--total-by) gives a better one"
    )
    relative_variance = spread / (level * past[known].mean())
    if counts[known].all():  # in season it always sells, and the size of the smallest sale means nothing
        relative_variance = season.overfit(count) * np.mean((counts / expected - 1)[known] ** 2)
    demand = MMFEDemand(mean, [[np.log1p(relative_variance)]], multiplicative=True)
    return Fitted(
        demand, f"independent lognormal demand {following}", details | {"multiplicative": True}, tuple(warnings)
    )


def _lumps(counts: Floats, past: Floats, spread: float, coming: Floats) -> "Lumps | None":
    """Returns lumps if they explain the recent sales clearly better, given the means of the `past` and `coming`
    periods."""
    if counts.max() > _LARGEST or not (lumps := Lumps.of(counts)) or lumps.share(coming).max() > 1:
        return None
    counts = counts[lumps.first :]
    past = past[lumps.first :]
    plain = np.sum(_log_probabilities(counts, past, np.array(spread)) - gammaln(counts + 1))
    return lumps if lumps.log_probability(counts, past) > plain + min(_CLEARLY, np.count_nonzero(counts) / 2) else None


def _dispersion(counts: Floats, means: Floats) -> float:
    """Returns the variance over the mean."""
    return float(np.sum((counts - means) ** 2) / max(means.sum(), 1.0))


def _levels(counts: Floats, index: Floats, rate: float) -> Floats:
    """Returns the smoothed level before each period and after the last. It starts from the mean of the early
    periods."""
    early = slice(int(np.argmax(index > 1e-9)), None)
    start = counts[early][:12].sum() / index[early][:12].sum()
    forgetting = ([1.0], [1.0, rate - 1])
    return np.asarray(lfilter(*forgetting, np.append(2 * start, counts)) / lfilter(*forgetting, np.append(2.0, index)))


def _log_probabilities(counts: Floats, mean: Floats, spread: Floats) -> Floats:
    """Returns negative binomial log probabilities, without the term that depends on the counts alone."""
    size = mean / (spread - 1)
    return np.asarray(gammaln(counts + size) - gammaln(size) - size * np.log(spread) + counts * np.log1p(-1 / spread))


def silence(values: Floats) -> tuple[int, float]:
    """Returns the periods since the last sale, and the probability of so many, by how often the item used to sell."""
    alive = np.trim_zeros(values, "b")
    silent = len(values) - len(alive)
    if not alive.any():
        return silent, 0.0
    recent = alive[np.flatnonzero(alive)[0] :][-24:]
    sold = np.count_nonzero(recent)
    idle = np.count_nonzero(recent == 0)
    return silent, float(np.prod((idle + 1 + np.arange(silent)) / (sold + idle + 2 + np.arange(silent))))


def _coverage(
    counts: Floats, index: Floats, path: Floats, cdf: Callable[[Floats, Floats], Floats]
) -> dict[str, float] | None:
    """Returns how often past intervals covered the demand, from each origin in the second half of the history."""
    origins = np.arange(max(len(counts) // 2, len(counts) - _RECENT), len(counts) - TOTAL_PERIODS + 1)
    if not len(origins):
        return None
    periods = origins[:, None] + np.arange(TOTAL_PERIODS)
    shares = []
    ahead = counts[periods]
    means = path[origins, None] * index[periods]
    for actual, mean in ((ahead, means[..., None]), (ahead.sum(axis=1), means)):
        inside = (cdf(actual, mean) >= (1 - LEVEL) / 2) & (cdf(actual - 1, mean) <= (1 + LEVEL) / 2)
        shares.append(float(inside.mean()))
    return {"level": LEVEL, "periods": shares[0], "totals": shares[1], "forecasts": ahead.size, "factor": 1.0}


class Season(NamedTuple):
    """An item's season. `shares` are each past and coming period's demand over the mean. `length` is None unless it is
    the item's own."""

    length: int | None
    shares: Floats

    @property
    def off(self) -> Flags:
        return (self.shares < _OFF) & (self.length is not None)

    @property
    def edges(self) -> Flags:
        """The weeks beside an off season. In any one year they may be on or off."""
        edges = binary_dilation(self.off) & ~self.off
        return np.asarray(edges & (self.length == _WEEKS and edges.sum() < (~self.off).sum() / 2))

    def overfit(self, periods: int) -> float:
        """Returns by what factor a forecast's squared error exceeds that of a past period, which helped to set its own
        share."""
        cycles = periods / self.length if self.length else None
        return (cycles + 1) / (cycles - 1) if cycles else 1.0


def find_season(counts: Floats, request: Request) -> Season:
    """Returns the item's own season if an F test clearly finds one, and otherwise the one that the items share."""
    periods = np.arange(len(counts) + request.horizon)
    roots = np.sqrt(counts)
    for length in (length for length in request.seasons if len(counts) >= 2 * length):
        places = periods[: len(counts)] % length
        seen = np.bincount(places)
        within = np.sum((roots - (np.bincount(places, roots) / seen)[places]) ** 2)
        between = np.sum((roots - roots.mean()) ** 2) - within
        ratio = (between / (length - 1)) / (within / (len(counts) - length) + 1e-12)
        if fdtrc(length - 1, len(counts) - length, max(ratio, 0.0)) < 1e-4:
            shares = np.bincount(places, counts) / seen / counts.mean()
            return Season(length, (1 + (shares - 1) * min(1 - 1 / ratio, 0.99))[periods % length])
    return Season(None, np.ones(len(periods)) if request.index is None else request.index)


@dataclass(frozen=True)
class Lumps:
    """Demand of one sale or none in a period. `sizes` are the probabilities of its size, as learnt from period `first`
    on."""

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
        """Returns the probability of a sale in periods with these means. Above 1, lumps cannot make them up."""
        return mean / self.mean_size

    def probabilities(self, mean: Floats) -> Floats:
        """Returns the probabilities of 0, 1, 2, …, with a row for each mean."""
        rows = self.share(mean)[:, None] * self.sizes
        rows[:, 0] = 1 - self.share(mean)
        return rows

    def log_probability(self, counts: Floats, mean: Floats) -> float:
        share = self.share(mean).clip(max=0.99)
        size = np.append(self.sizes, 0.0).take(counts.astype(int), mode="clip")
        return float(np.log(np.where(counts > 0, share * size, 1 - share) + _NEVER_SEEN).sum())

    def cdf(self, total: Floats, means: Floats) -> Floats:
        """Returns the probability of at most `total`, over periods with the `means` along the last axis."""
        periods = means.shape[-1]
        share = self.share(means.mean(axis=-1)).clip(max=1.0)
        result = np.zeros(total.shape)
        sizes = np.ones(1)
        for sales in range(periods + 1):
            result += binom.pmf(sales, periods, share) * np.cumsum(sizes).take(total.astype(int), mode="clip")
            sizes = np.convolve(sizes, self.sizes)
        return np.where(total < 0, 0.0, result)
