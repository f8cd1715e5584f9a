"""Running moments in constant memory, and the confidence interval that is made from them.

With n episodes, let u = -ln(1 - confidence) / n. An event of probability u is missing from a share 1 - confidence of
all samples. If w is Student's half-width, d the largest deviation seen and M the cost of an assumed mistake, then the
guarded half-width is max(√(w² + (u·d)²), u·M).
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.printing import PrintedTable, printable

STANDARD_PARTS = "ordering_cost", "holding_cost", "penalty_cost"
# Half-widths. At 98% this is 3.5 standard errors, so that a study of many rows seldom raises a false alarm.
CLEARLY = 1.5
_FEWEST_IN_A_TAIL = 2  # episodes
_MARGIN = 1.5  # on what a sample has missed, which is itself estimated from a few dozen episodes


@dataclass(frozen=True)
class Moments:
    """The moments of several quantities over the same episodes. `products` sums the products of their deviations."""

    count: int
    mean: Floats
    products: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Moments":
        """Returns the moments of `rows`, which has the shape `(quantities, episodes)`."""
        shifted = rows - rows[:, :1]  # so that a constant has no variance at all
        offset = shifted.mean(axis=1)
        shifted -= offset[:, None]
        products = np.einsum("in,jn->ij", shifted, shifted)
        return cls(rows.shape[1], rows[:, 0] + offset, products, rows.min(axis=1), rows.max(axis=1))

    def merged(self, earlier: "Moments | None") -> "Moments":
        if earlier is None:
            return self
        count = self.count + earlier.count
        shift = self.mean - earlier.mean
        between = np.outer(shift, shift) * (self.count * earlier.count / count)
        return Moments(
            count,
            earlier.mean + shift * (self.count / count),
            earlier.products + self.products + between,
            np.minimum(self.least, earlier.least),
            np.maximum(self.most, earlier.most),
        )

    def negated(self) -> "Moments":
        return Moments(self.count, -self.mean, self.products, -self.most, -self.least)

    def variance(self, row: int) -> float:
        return float(self.products[row, row] / max(self.count - 1, 1))

    def worst(self, row: int) -> float:
        """Returns the largest deviation seen."""
        return float(max(self.most[row] - self.mean[row], self.mean[row] - self.least[row]))

    def plain_half_width(self, row: int, confidence: float) -> float:
        """Returns the half-width of Student's interval, with no allowance for rare events."""
        if self.count < 2:
            return math.inf
        return Sample(self.count, self.variance(row), 0.0, self.count - 1).half_width(confidence, 0.0)

    def half_width(self, row: int, confidence: float, mistake: float, tail: "Tail | None" = None) -> float:
        """Returns the half-width of Student's interval, widened for events too rare for the sample to weigh.

        It allows for an unseen share of the worst outcome seen, or of the assumed `mistake`. With a `tail`, it also
        reaches past all that the sample is known to have missed.
        """
        if self.count < 2:
            return math.inf
        sample = Sample(self.count, self.variance(row), self.worst(row), self.count - 1)
        half_width = sample.half_width(confidence, mistake)
        if tail is None:
            return half_width
        sample = sample._replace(variance=max(sample.variance, tail.variance(self, row)))
        one_sided = sample.half_width(max(2 * confidence - 1, confidence / 2), 0.0)  # what is missed lies to one side
        return max(half_width, one_sided + tail.missed(self, row, confidence))


class Sample(NamedTuple):
    """The figures that an interval is made from. `worst` is the largest deviation, and `freedom` the degrees of
    freedom."""

    size: int
    variance: float
    worst: float
    freedom: float

    def half_width(self, confidence: float, mistake: float) -> float:
        from scipy.special import stdtrit

        student = stdtrit(self.freedom, (1 + confidence) / 2) * math.sqrt(self.variance / self.size)
        unseen = unseen_probability(self.size, confidence)
        return float(max(math.hypot(student, unseen * self.worst), unseen * mistake))


def unseen_probability(count: int, confidence: float) -> float:
    """Returns the probability of an event that is in none of `count` episodes in a share `1 - confidence` of runs."""
    return -math.log1p(-confidence) / count


@dataclass(frozen=True)
class Tail:
    """The scores of episodes that were chosen for their rare events; see `rare_events.py`.

    Attributes:
        scores: a row for each quantity, and a column for each episode.
        probabilities: what each episode stands for.
        hidden_rate, hidden_cost: for events that only a sampled expectation would meet, how often an episode's
            expectations do meet one, and roughly what they add to the mean cost.
    """

    scores: Floats
    probabilities: Floats
    hidden_rate: float = 0.0
    hidden_cost: float = 0.0

    def variance(self, moments: Moments, row: int) -> float:
        """Returns the part of the true variance that comes from events no larger than the sample has shown."""
        deviations = np.abs(self.scores[row] - moments.mean[row])
        return float(self.probabilities @ np.where(deviations <= moments.worst(row), deviations**2, 0.0))

    def missed(self, moments: Moments, row: int, confidence: float) -> float:
        """Returns how far the events that are larger than any in the sample may move the mean."""
        deviations = np.abs(self.scores[row] - moments.mean[row])
        larger = self.probabilities @ np.where(deviations > moments.worst(row), deviations, 0.0)
        hidden = self.hidden_cost if self.hidden_rate < unseen_probability(moments.count, confidence) else 0.0
        return float(_MARGIN * (larger + hidden))


@dataclass(frozen=True, repr=False)
class Estimate:
    """An expected cost, which lies within `mean ± half_width` at the stated confidence.

    Attributes:
        converged: whether the half-width is at most `rel_error · mean`.
        ordering_cost, holding_cost, penalty_cost: the parts of `mean`.
        orders: the mean number of orders in an episode.
        fill_rate: the share of demand met at once from stock. Under a service target it is that of the periods which an
            order can reach, as the target is.
        runs: how many training runs it is the mean of. The half-width then includes the spread between them.
        costs: with `keep_costs`, each episode's realised cost; for several runs, those of one after another.
        run_means: for several runs, each one's own mean.
        parts: the parts of `mean` by name, as the problem's system counts them.
        note: what the evaluator did with the policy that its user may not expect. Usually empty.
        interval_kind: "guarded", which allows for an unseen mistake of limited size, or Student's "plain" one.
        service_level: the probability that nothing is short at the end of a period, for the worst period that an order
            can reach. Its interval, `service_level_half_width`, holds for all periods at once.
        fill_rate_half_width: that of the fill rate.
        meets_target: false if the policy clearly misses the problem's service target. Its `note` says by how much.
        calls: how often the policy decided, in warm-ups and checks too; for several runs, the most that one did.
        knows_model: whether the policy was given a demand that the problem hides from a learner.

    The parts, `orders` and `fill_rate` are NaN for a bound or an optimum. For a difference they are differences.
    For a system of your own, both kinds of service and any standard part that it does not name are NaN.

    >>> from evaluation import evaluate
    >>> estimate = evaluate(lambda obs: 90 * (obs["period"] == 0), "paper/STA-1", rel_error=0.01)
    >>> estimate.converged, estimate.half_width < 0.01 * estimate.mean
    (True, True)
    """

    mean: float
    half_width: float
    episodes: int
    converged: bool
    confidence: float
    estimator: str
    ordering_cost: float = math.nan
    holding_cost: float = math.nan
    penalty_cost: float = math.nan
    orders: float = math.nan
    fill_rate: float = math.nan
    runs: int = 1
    costs: Floats | None = field(default=None, compare=False)
    run_means: tuple[float, ...] = ()
    parts: dict[str, float] = field(default_factory=dict, compare=False)
    note: str = field(default="", compare=False)
    interval_kind: str = "guarded"
    fill_rate_half_width: float = math.nan
    service_level: float = math.nan
    service_level_half_width: float = math.nan
    meets_target: bool = True
    calls: int = field(default=0, compare=False)
    knows_model: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Returns its fields as plain data, without the `costs`."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "costs"}

    def quantile(self, share: float = 0.95) -> float:
        """Returns the realised cost that so many episodes stay within. It needs `keep_costs=True`."""
        if self.costs is None:
            raise ValueError("the episodes' costs were not kept; pass keep_costs=True")
        return float(np.quantile(self.costs, share))

    def tail_mean(self, share: float = 0.95) -> float:
        """Returns the mean realised cost of the episodes above that quantile: the conditional value at risk."""
        edge = self.quantile(share)
        return edge + float(np.maximum(np.subtract(self.costs, edge), 0.0).mean()) / (1 - share or 1.0)  # type: ignore[arg-type]

    def tail_mean_half_width(self, share: float = 0.95) -> float:
        """Returns the half-width of `tail_mean`. To first order, the quantile's own error does not move that mean."""
        excess = np.maximum(np.subtract(self.costs, self.quantile(share)), 0.0)  # type: ignore[arg-type]
        in_the_tail = len(excess) * (1 - share)
        if in_the_tail < _FEWEST_IN_A_TAIL:
            return math.inf
        # The runs of a method play the same episodes, so they count once.
        sample = Sample(len(excess) // self.runs, float(excess.var(ddof=1)), float(excess.max()), in_the_tail - 1)
        return sample.half_width(self.confidence, 0.0) / (1 - share)

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and the upper end of the confidence interval."""
        return self.mean - self.half_width, self.mean + self.half_width

    def __repr__(self) -> str:
        if not self.episodes:
            return f"{plus_minus(self.mean, self.half_width)} ({self.estimator})"
        note = "" if self.converged else ", not converged"
        return (
            f"{plus_minus(self.mean, self.half_width)} ({100 * self.confidence:g}% confidence, {self.interval_kind}, "
            f"{self.episodes:,} episodes, {self.estimator} estimator{note})"
        ) + (f"\nNote: {printable(self.note)}." if self.note else "")

    def _repr_html_(self) -> str:
        return PrintedTable(
            ("mean", "episodes", "estimator", "converged"),
            [(plus_minus(self.mean, self.half_width), f"{self.episodes:,}", self.estimator, self.converged)],
        ).html()


def unknown_cost(confidence: float, note: str = "") -> Estimate:
    """Returns what stands in for a cost that is not known. The `note` says why."""
    return Estimate(math.nan, math.nan, 0, False, confidence, "none", note=note)


def plus_minus(value: float, half_width: float, unit: str = "") -> str:
    """Returns both numbers, to the half-width's second digit."""
    if not 0 < half_width < math.inf:
        return f"{value:,.7g}{unit} ± {half_width:g}{unit}"
    places = min(max(1 - math.floor(math.log10(half_width)), 0), 12)
    return f"{value:z,.{places}f}{unit} ± {half_width:,.{places}f}{unit}"
