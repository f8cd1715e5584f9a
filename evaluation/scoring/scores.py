"""Scores a batch of episodes, given the orders that were placed in them.

Three estimators have the policy's expected cost as their mean.

- The realised estimator adds up the costs that were paid.
- The expected estimator replaces each period's cost by its expectation, given the state and the order.
- The control estimator also subtracts a control variate with mean 0: the amount by which the value of the next state
  exceeds its expectation. With the optimal value function, only the regret of the policy's own decisions is left.
"""

from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch, PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.process import COMPILED_FROM
from corrlot_env.episodes import Episodes
from corrlot_env.systems import Dynamics
from policies.base import Control
from policies.tuning.trials import Decide
from policies.under_way import Changes


class Row(IntEnum):
    """The rows of a batch's scores, which has a column for each episode."""

    PLAIN = 0  # the realised or the expected estimator, and the sum of the parts
    CONTROL = 1  # the estimator with a control variate
    PLAIN_DRIFT = 2  # in the long run: the score at the end of the warm-up, less the score itself
    CONTROL_DRIFT = 3
    PAID = 4  # the realised cost
    ORDERS = 5
    UNMET = 6
    DEMANDED = 7
    STOCK_OUTS = 8
    SAVED = 9  # the holding cost expected less that paid, whose mean is 0 unless the policy knows the demand to come
    EARLY_UNMET = 10  # in the periods that no order can reach
    EARLY_DEMANDED = 11
    FIRST_PART = 12  # from here on, a row for each of the system's `cost_names`


PARTS = slice(Row.FIRST_PART, None)
DRIFT_OF = {Row.PLAIN: Row.PLAIN_DRIFT, Row.CONTROL: Row.CONTROL_DRIFT}


class Scores(NamedTuple):
    """The scores of one batch.

    Attributes:
        rows: a `Row` for each quantity, and a column for each episode.
        stock_outs: how many there were in each period.
        changes: the orders that were not allowed, if those were watched for.
    """

    rows: Floats
    stock_outs: Floats
    changes: Changes


def score(
    problem: Problem,
    episodes: Episodes,
    orders: Decide,
    weights: Floats,
    early: Floats,
    realised: bool,
    control: Control | None = None,
    watched: bool = False,
) -> Scores:
    """Plays one period for each of `weights`, and sums each quantity with them. `early` weighs the warm-up.

    `orders` gives each period's when it comes. So a policy can be asked as scoring goes, and the batch moves only once.
    """
    batch = EpisodeBatch(problem, episodes)
    dynamics = batch.dynamics
    shape = Row.FIRST_PART + len(dynamics.cost_names), len(batch)
    changes = Changes()
    warm_up, counted = (Scores(np.zeros(shape), np.zeros(problem.horizon), changes) for _ in range(2))
    for place, weight in enumerate(np.append(early, weights[len(early) :]).tolist()):
        asked = orders(batch)
        if not weight:
            batch.step(asked)
            continue
        played = batch.play(asked, expected=not realised)
        if watched:
            changes.add("orders", asked, played.moved.order, dynamics.rounding)
        scores = warm_up if place < len(early) else counted
        _add_costs(scores.rows, weight, played, dynamics, realised)
        _add_service(scores, weight, played, dynamics, is_early=place < dynamics.shortest_lead_time)
        if control:
            _add(scores.rows[Row.CONTROL], weight, control(played))
    for rows in warm_up.rows, counted.rows:
        rows[Row.PLAIN] = rows[PARTS].sum(axis=0)
    for row, drift in DRIFT_OF.items() if len(early) else ():
        counted.rows[drift] = warm_up.rows[row] - counted.rows[row]
    if not np.isfinite(counted.rows).all() or counted.rows[Row.PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return counted


def _add_costs(rows: Floats, weight: float, played: PlayedPeriod, dynamics: Dynamics, realised: bool) -> None:
    placed = played.moved.order != 0
    _add(rows[Row.PAID], weight, played.paid)
    _add(rows[Row.ORDERS], weight, placed if placed.ndim == 1 else placed.sum(axis=1))
    for row, cost in enumerate(played.expected_costs, Row.FIRST_PART):
        _add(rows[row], weight, cost)
    if not realised and "holding_cost" in dynamics.cost_names:
        holding = dynamics.cost_names.index("holding_cost")
        _add(rows[Row.SAVED], weight, played.expected_costs[holding] - played.moved.costs[holding])


def _add_service(scores: Scores, weight: float, played: PlayedPeriod, dynamics: Dynamics, is_early: bool) -> None:
    short = dynamics.short(played.before.stock, played.moved)
    if short is None:
        return
    rows = scores.rows
    stock_outs = dynamics.is_stock_out(short)
    scores.stock_outs[played.period] += np.count_nonzero(stock_outs)
    if _is_compiled(weight, len(short)) and not is_early:
        _kernels().add_service(rows[Row.UNMET : Row.STOCK_OUTS + 1], weight, played.moved.demand, short, stock_outs)
        return
    demanded = np.maximum(played.moved.demand, 0.0)
    unmet = np.minimum(short, demanded)
    _add(rows[Row.UNMET], weight, unmet)
    _add(rows[Row.DEMANDED], weight, demanded)
    _add(rows[Row.STOCK_OUTS], weight, stock_outs)
    if is_early:
        _add(rows[Row.EARLY_DEMANDED], weight, demanded)
        _add(rows[Row.EARLY_UNMET], weight, unmet)


def _add(total: Floats, weight: float, values: Floats) -> None:
    if _is_compiled(weight, len(total)):
        _kernels().add_weighted(total, weight, values)
    else:
        total += values if weight == 1 else weight * values


def _is_compiled(weight: float, episodes: int) -> bool:
    """Returns whether to use a kernel. Only a long run weighs its periods, and has so many that compiling pays."""
    return weight != 1 and episodes >= COMPILED_FROM


@cache
def _kernels() -> Any:
    from . import kernels

    return kernels
