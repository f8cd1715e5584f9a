"""The service that a policy has given, with intervals, and whether it meets the problem's target."""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.problem import has_target

from .scores import Row
from .statistics import CLEARLY, Moments, Sample, plus_minus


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
