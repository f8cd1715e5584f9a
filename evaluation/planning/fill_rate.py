"""Turns a fill rate into the penalty at which the best policy reaches it.

A higher penalty gives a higher fill rate. The share of demand that is unmet is roughly inversely proportional to the
penalty, as for a newsvendor. So the search works with the logarithms of both, between which the relation is nearly
straight. Each trial solves the problem, and simulates its policy on the same paths.
"""

from dataclasses import replace

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.batch import EpisodeBatch
from corrlot_env.episodes import Episodes, Purpose, side_stream
from policies import ApproximateDP

_PATHS = 2000
_CLOSE = 0.002  # a fill rate that is this near the target is good enough
_MOST_TRIALS = 12
_NEGLIGIBLE = 0.1  # whole units over the horizon, for which no fill rate justifies stock


def checked_fill_rate(value: float) -> float:
    if not 0 < checks.number("fill_rate", value) <= 0.9999:
        raise ValueError(f"fill_rate must be above 0 and at most 0.9999, such as 0.95; got {value:g}")
    return float(value)


def expected_fill_rate(problem: Problem, first_order: float | None = None) -> float:
    """Returns the best policy's share of demand met from stock, from the period in which an order placed now
    arrives."""
    policy = ApproximateDP(problem)
    demand = problem.process
    paths = _PATHS * (4 if demand.mean.sum() < 5 else 1)  # a slow item needs more paths to show its shortages
    batch = EpisodeBatch(problem, Episodes.draw(demand, side_stream(0, Purpose.TUNING), paths))
    unmet = demanded = 0.0
    for period in range(problem.horizon):
        is_given = period == 0 and first_order is not None
        orders = np.full(paths, first_order) if is_given else policy.act_batch(batch.observe())
        if period >= problem.lead_time:
            stock = batch.state.stock.available(batch.dynamics.placed(period, orders)).clip(0)
            left, short = demand.expected_excess(period, batch.state.demand, stock, batch.episodes.noise(period))
            unmet = unmet + short.sum()
            demanded = demanded + np.maximum(stock - left + short, short).sum()  # sales plus shortage
        batch.step(orders)
    return float(1 - unmet / demanded) if demanded > 1e-9 else 1.0


def with_fill_rate(problem: Problem, target: float) -> Problem:
    """Returns the problem with about the least penalty that reaches `target`, from today's stock and from an empty
    shelf.

    Ample stock alone would reach it with no penalty at all, and leave the reorder point meaningless.
    """
    if problem.lead_time >= problem.horizon:
        raise ValueError(f"the lead time, {problem.lead_time}, must be shorter than the horizon, {problem.horizon}")
    if problem.process.mean.sum() <= _NEGLIGIBLE * problem.process.whole:
        return _unstocked(problem)
    fixed, unit, holding, _ = (float(rate.mean()) for rate in problem.rates)
    empty = replace(problem, initial_inventory=0.0, initial_pipeline=None)
    mean = float(problem.process.mean.mean())
    cycle = min(np.sqrt(2 * fixed / (holding * mean)), problem.horizon) if holding * mean else 1.0
    # The first guess is a newsvendor's penalty. A lost sale is paid for only once, against a cycle's holding cost.
    newsvendor = (holding or fixed / mean or unit or 1.0) / (1 - target)
    level = np.log(newsvendor * (max(cycle / 2, 1.0) if problem.lost_sales else 0.7) + unit)
    priced = replace(problem, penalty_cost=_least_penalty(empty, target, level))
    starts_with_stock = problem.initial_inventory or any(problem.opening_pipeline)
    if starts_with_stock and expected_fill_rate(priced) < target - _CLOSE:
        return replace(
            problem, penalty_cost=_least_penalty(problem, target, np.log(1.5 * np.mean(priced.penalty_cost)))
        )
    return priced


def _least_penalty(problem: Problem, target: float, level: float) -> float:
    """Finds that penalty by a bracketed secant search, which starts from the log penalty `level`."""
    # A log penalty, and how far its fill rate is from the target.
    low = (-np.inf, 0.0)
    high = (np.inf, 0.0)
    for trial in range(_MOST_TRIALS):
        reached = expected_fill_rate(replace(problem, penalty_cost=float(np.exp(level))))
        miss = float(np.log((1 - target) / max(1 - reached, 1e-6)))
        if reached < target:
            low = level, miss
        else:
            high = level, miss
        if 0 <= reached - target <= min(_CLOSE, 0.05 * (1 - target)) or high[0] - low[0] < 0.03:
            break
        # Both steps aim slightly above the target, so that the search can end there.
        if np.isinf(high[0] - low[0]):  # the target is not bracketed yet, so take ever longer steps
            level -= np.clip(miss - 0.02, -2.5, 2.5) + np.sign(miss) * 0.15 * trial**2
        else:
            level = low[0] + (high[0] - low[0]) * np.clip((0.02 - low[1]) / (high[1] - low[1]), 0.25, 0.75)
    if np.isinf(high[0]):
        raise ValueError(f"no penalty reaches a fill rate of {target:.2%}; the most was {reached:.2%}")
    return float(np.exp(high[0]))


def _unstocked(problem: Problem) -> Problem:
    """Returns the problem with a penalty that asks only for what is already owed."""
    owed = problem.initial_inventory + sum(problem.opening_pipeline) < 0
    return replace(
        problem,
        penalty_cost=float(sum(rate.max() for rate in problem.rates[:3]) if owed else problem.rates.holding.min()),
    )
