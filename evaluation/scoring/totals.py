"""All that one policy's episodes have scored so far, and the estimates of cost and service that follow from it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.problem import has_target
from policies.under_way import Changes

from .blocks import Blocks
from .rare_events import RareEvents, rare_events
from .scorer import RunPlan, Scorer
from .scores import PARTS, Row, Scores
from .statistics import CLEARLY, Estimate, Moments, Sample, Tail, plus_minus

_BEYOND_CHANCE = 1 - 1e-6


class ScoreTotals:
    """The totals of one policy's scores. Their size does not grow with the episodes, unless `keep_costs` is set.

    Attributes:
        count: the number of episodes.
        moments: the moments of their scores, once there are any.
        tail: the scores on the demand's rare events, if those were played.
        blocks: sums from which it can be paired with a run of another day.
        changes: the orders that were not allowed.
    """

    moments: Moments

    def __init__(self, scorer: Scorer, plan: RunPlan, keep_costs: bool = False) -> None:
        self.scorer = scorer
        self.plan = plan
        self.count = 0
        self.tail: Tail | None = None
        self.blocks = Blocks(0, np.zeros((1, 0)))
        self.changes = Changes()
        self._problem = scorer.problem
        self._settings = scorer.settings
        self._stock_outs = np.zeros(scorer.problem.horizon)
        self._costs: list[Floats] | None = [] if keep_costs else None

    def add(self, scores: Scores) -> None:
        """Adds the scores of the next episodes."""
        self.moments = Moments.of(scores.rows).merged(self.moments if self.count else None)
        self.count = self.moments.count
        self.blocks = self.blocks.extended(scores.rows[self.scorer.rows])
        self.changes.merge(scores.changes.counts)
        self._stock_outs += scores.stock_outs
        if self._costs is not None:
            self._costs.append(scores.rows[Row.PAID].copy())

    def rare_events(self) -> RareEvents:
        return rare_events(self._problem, self.plan.weights)

    def needs_rare_events(self) -> bool:
        """Returns whether rare events that the sample may have missed could matter, and have not been played."""
        if self._problem.process.certain or not self._settings.guarded or self.tail:
            return False
        return self.rare_events().matter(self.count, self._settings.confidence, self.mistake(), self.half_width())

    def add_rare_events(self, scores: Scores) -> None:
        """Adds the scores on the rare events. They can widen the interval, but never move the mean."""
        self.tail = self.rare_events().tail(scores.rows, sampled=self._settings.estimator != "realised")
        self.changes.merge(scores.changes.counts)

    @property
    def costs(self) -> Floats | None:
        return None if self._costs is None else np.concatenate(self._costs)

    def tightest(self, moments: Moments, tail: Tail | None = None) -> Row:
        """Returns the estimator to report."""
        rows = self.scorer.rows
        if tail:
            return min(rows, key=lambda row: moments.half_width(row, self._settings.confidence, 0.0, tail))
        return min(rows, key=moments.variance)

    def mean(self) -> float:
        return float(self.moments.mean[self.tightest(self.moments, self.tail)])

    def half_width(self) -> float:
        return self._half_width(self.moments, self.mistake(), self.tail) if self.plan.settled else math.inf

    def _half_width(self, moments: Moments, mistake: float, tail: Tail | None) -> float:
        row = self.tightest(moments, tail)
        if self._settings.guarded or mistake:
            return moments.half_width(row, self._settings.confidence, mistake, tail)
        return moments.plain_half_width(row, self._settings.confidence)

    def mistake(self) -> float:
        """Returns the size of the unseen mistake that the interval allows for."""
        traits = self.scorer.traits
        guarded = traits.assumed_mistake(self._problem, self.plan, float(self.moments.mean[Row.PLAIN]))
        if self._settings.guarded:
            return guarded
        if Row.CONTROL not in self.scorer.rows or traits.optimal:
            return 0.0
        return min(self._one_wrong_order(), guarded)

    def _one_wrong_order(self) -> float:
        """Returns the mistake that even a plain interval allows for, once the control variate has left only the regret.

        A good policy's regret is rare, so a few dozen episodes often show none of it, and Student's interval is then
        all but 0. A wrong decision costs about as much as an order, a period, or the luck of one episode.
        """
        moments = self.moments
        names = self._problem.dynamics.cost_names
        a_period = abs(moments.mean[Row.PLAIN]) / self.plan.counted
        an_order = 0.0
        if "ordering_cost" in names and moments.mean[Row.ORDERS]:
            ordering = moments.mean[PARTS][names.index("ordering_cost")]
            an_order = abs(ordering) / moments.mean[Row.ORDERS] * self.plan.weights.max()
        return float(max(a_period, an_order, moments.worst(Row.PAID)))

    def missed(self) -> float:
        """Returns how far rare events that the sample has not shown may move the estimate."""
        if self.tail is None:
            return 0.0
        return self.tail.missed(self.moments, self.tightest(self.moments, self.tail), self._settings.confidence)

    def shows_foresight(self) -> bool:
        """Returns whether less stock was left over than anyone could have expected. Only realised costs count that
        gain."""
        holding = self._problem.dynamics.holding_rates()
        if holding is None or self.scorer.realised:
            return False
        # Stock may be left over so seldom that the sample shows none. When it is, there is about an sd of it.
        sds = np.sqrt(np.diag(self._problem.process.conditional_covariance(0)))
        unseen = float(np.mean(holding * sds) * self.plan.weights.sum()) + 1e-6 * abs(self.moments.mean[Row.PLAIN])
        by_chance = self.moments.half_width(Row.SAVED, _BEYOND_CHANCE, unseen, self.tail)
        return bool(self.moments.mean[Row.SAVED] > by_chance)

    def estimate(self) -> Estimate:
        """Returns the estimate. The stopping rule has still to say whether it has `converged`."""
        service = service_of(self._problem, self.moments, self._stock_outs, self._settings.confidence)
        return replace(
            self._summary(self.moments, self.tail),
            half_width=self.half_width(),
            note=service.miss,
            fill_rate=float(service.fill_rate.value),
            fill_rate_half_width=service.fill_rate.half_width,
            service_level=service.service_level.value,
            service_level_half_width=service.service_level.half_width,
            meets_target=not service.miss,
        )

    def less(self, other: "ScoreTotals", paired: Moments) -> Estimate:
        """Returns this cost less the `other`, from the moments of their difference on the episodes that both played."""
        settled = self.plan.settled and other.plan.settled
        mistake = max(self.mistake(), other.mistake()) if settled else math.inf
        tail = self._tail_less(other)
        return replace(
            self._summary(paired, tail),
            half_width=self._half_width(paired, mistake, tail),
            fill_rate=self.estimate().fill_rate - other.estimate().fill_rate,
        )

    def _tail_less(self, other: "ScoreTotals") -> Tail | None:
        """Returns the tail of a difference. A policy to which the rare events cannot matter is taken to score its mean
        on them."""
        tails = [totals.tail for totals in (self, other) if totals.tail]
        if not tails:
            return None
        first, second = (
            totals.tail.scores if totals.tail else totals.moments.mean[:, None] for totals in (self, other)
        )
        if len(tails) == 1 or self.plan.periods == other.plan.periods:
            return replace(tails[0], scores=first - second)
        # Long runs of different lengths have different events, so these cannot offset each other.
        scores = np.hstack([first - other.moments.mean[:, None], self.moments.mean[:, None] - second])
        return Tail(scores, np.concatenate([tail.probabilities for tail in tails]))

    def _summary(self, moments: Moments, tail: Tail | None) -> Estimate:
        """Returns the mean and its parts."""
        row = self.tightest(moments, tail)
        names = self._problem.dynamics.cost_names
        # Each part gets the share of the control's correction that its own noise accounts for.
        varying = np.array([name != "ordering_cost" or len(names) == 1 for name in names])
        shares = varying / varying.sum()
        if moments.products[Row.PLAIN, Row.PLAIN] > 0:
            shares = moments.products[Row.PLAIN, PARTS] / moments.products[Row.PLAIN, Row.PLAIN]
        means = moments.mean[PARTS] + shares * (moments.mean[row] - moments.mean[Row.PLAIN])
        parts = dict(zip(names, means.tolist()))
        plain = "realised" if self.scorer.realised else "expected"
        return Estimate(
            mean=float(moments.mean[row]),
            half_width=math.inf,
            episodes=moments.count,
            converged=False,
            confidence=self._settings.confidence,
            estimator="control" if row == Row.CONTROL else plain,
            ordering_cost=parts.get("ordering_cost", math.nan),
            holding_cost=parts.get("holding_cost", math.nan),
            penalty_cost=parts.get("penalty_cost", math.nan),
            orders=float(moments.mean[Row.ORDERS]),
            parts=parts,
            interval_kind=self._settings.interval,
        )


class Share(NamedTuple):
    value: float
    half_width: float

    def miss(self, name: str, target: float | None) -> str:
        """Returns by how much the share misses the target. The text is empty unless it clearly does."""
        if target is None or not self.value + CLEARLY * self.half_width < target - 1e-9:
            return ""
        shown = plus_minus(100 * self.value, 100 * self.half_width, "%")
        points = 100 * (target - self.value)
        return f"its {name} is {shown}, which misses the target of {100 * target:g}% by {points:.2g} points"


class Service(NamedTuple):
    """The two measures of service. `miss` says by how much the policy clearly misses the target, if it does."""

    service_level: Share
    fill_rate: Share
    miss: str


def service_of(problem: Problem, moments: Moments, stock_outs: Floats, confidence: float) -> Service:
    """Returns the service that the episodes show. `stock_outs` has the number of stock-outs in each period."""
    unknown = Share(math.nan, math.nan)
    dynamics = problem.dynamics
    if not dynamics.counts_unmet:
        return Service(unknown, unknown, "")
    reached = stock_outs[dynamics.shortest_lead_time :]
    if problem.long_run:
        level = Share(1 - float(moments.mean[Row.STOCK_OUTS]), moments.half_width(Row.STOCK_OUTS, confidence, 0.0))
    else:
        level = _worst_period(reached, moments.count, confidence) if len(reached) else unknown
    fill_rate = _fill_rate(moments, confidence, reached_only=has_target(problem))
    misses = level.miss("service level", problem.service_level), fill_rate.miss("fill rate", problem.fill_rate)
    return Service(level, fill_rate, ", and ".join(filter(None, misses)))


def _worst_period(stock_outs: Floats, episodes: int, confidence: float) -> Share:
    """Returns the worst period's service level, with Clopper and Pearson's interval, which holds for all periods at
    once."""
    from scipy.special import betaincinv

    served = episodes - float(stock_outs.max())
    risk = (1 - confidence) / 2 / len(stock_outs)
    low = betaincinv(served, episodes - served + 1, risk) if served else 0.0
    high = betaincinv(served + 1, episodes - served, 1 - risk) if served < episodes else 1.0
    return Share(served / episodes, float(max(served / episodes - low, high - served / episodes)))


def _fill_rate(moments: Moments, confidence: float, reached_only: bool) -> Share:
    """Returns the fill rate. It is a ratio of two means, so its variance is that of unmet demand less the ratio times
    demand."""
    unmet, demanded = np.zeros((2, len(moments.mean)))
    unmet[[Row.UNMET, Row.EARLY_UNMET]] = 1, -reached_only
    demanded[[Row.DEMANDED, Row.EARLY_DEMANDED]] = 1, -reached_only
    usual = float(demanded @ moments.mean)
    if not usual:
        return Share(1.0, 0.0)
    ratio = float(unmet @ moments.mean) / usual
    if moments.count < 2:
        return Share(1 - ratio, math.inf)
    deviation = (unmet - ratio * demanded) / usual
    variance = max(float(deviation @ moments.products @ deviation), 0.0) / (moments.count - 1)
    sample = Sample(moments.count, variance, moments.worst(Row.UNMET) / usual, moments.count - 1)
    return Share(1 - ratio, sample.half_width(confidence, 0.0))
