"""How near a policy comes to a service target, by simulation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats

from .trials import Decide, Trials

_DECISIONS = 120_000
_SURE = 2.5  # standard errors
_WITHOUT_LIMIT = 1e15  # an order that only the system can cut


class Served(NamedTuple):
    """How well a policy serves. A target is a list of constraints: one for each period's stock-outs, and one for the
    unmet demand.

    Attributes:
        usage: for each, the share of what it allows that the policy uses.
        noise: how much more that may be.
    """

    cost: float
    usage: Floats
    noise: Floats

    @property
    def surely_meets(self) -> bool:
        return bool((self.usage + self.noise <= 1).all())

    @property
    def surely_misses(self) -> bool:
        return bool((self.usage - 1.5 * self.noise > 1 + 1e-3).any())


def served(problem: Problem, decide: Decide) -> Served:
    """Simulates a policy against the problem's target. Each period counts with its expected shortage, given the
    order."""
    batch = EpisodeBatch(problem, _trials(problem).episodes)
    process = problem.process
    unit = 1.0 if process.whole else 1e-5 * (np.abs(process.mean).mean() or 1.0)
    cost = 0.0
    stock_outs = []
    unmet, demanded = np.zeros((2, len(batch)))
    for period in range(problem.horizon):
        played = batch.play(decide(batch))
        cost += float(played.expected.mean())
        if period < batch.dynamics.shortest_lead_time:
            continue
        moved = played.moved
        available = np.maximum(moved.stock.inventory, 0.0) - moved.short + moved.demand
        stocks = available, available + unit, np.maximum(available, 0.0), 0 * available
        short, less_short, beyond_stock, positive = (
            process.expected_excess(period, played.before.demand, stock, played.noise)[1] for stock in stocks
        )
        stock_outs.append((short - less_short) / unit)
        unmet += beyond_stock
        demanded += positive
    rows = [each / (1 - problem.service_level) for each in stock_outs] if problem.service_level else []
    if problem.fill_rate:
        rows.append(unmet / (1 - problem.fill_rate) / (demanded.mean() or 1.0))
    return Served(cost, np.mean(rows, axis=1), _SURE * np.std(rows, axis=1) / math.sqrt(len(batch)))


@lru_cache(maxsize=1)
def _trials(problem: Problem) -> Trials:
    return Trials(problem, _DECISIONS)


def require_reachable(problem: Problem) -> None:
    """Raises if the target is missed even by ordering as much as possible, since no policy serves better than that."""
    dynamics = problem.dynamics
    most = float(dynamics.placed(0, np.array([_WITHOUT_LIMIT]))[0])
    is_limited = most < _WITHOUT_LIMIT / 2 or getattr(problem.system, "max_position", None) or dynamics.has_events
    if is_limited and not served(problem, lambda batch: np.full(len(batch), most)).surely_meets:
        order = f"the capacity, {most:g}," if most < _WITHOUT_LIMIT / 2 else "all that the terms allow"
        raise ValueError(f"the service target cannot be met, even by ordering {order} in every period")
