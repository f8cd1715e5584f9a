"""Plays a batch of episodes, and scores each by the estimators asked for."""

from enum import IntEnum

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.base import Control
from policies.changes import note_changes
from policies.search.trials import Decide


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
    SAVED = 8  # the holding cost expected less that paid, whose mean is 0 unless the policy knows the demand to come
    STOCK_OUTS = 9
    EARLY_UNMET = 10  # in the periods that no order can reach
    EARLY_DEMANDED = 11
    FIRST_PART = 12  # from here on, a row for each of the system's `cost_names`


PARTS = slice(Row.FIRST_PART, None)
DRIFT_OF = {Row.PLAIN: Row.PLAIN_DRIFT, Row.CONTROL: Row.CONTROL_DRIFT}


def score(
    problem: Problem,
    episodes: Episodes,
    decide: Decide,
    realised: bool,
    control: Control | None,
    weights: Floats,
    early: Floats | None = None,
    stock_outs: Floats | None = None,
) -> Floats:
    """Plays a period for each of `weights`, and sums each quantity with them. `early` weighs the warm-up.

    Each period's count is added to `stock_outs`.
    """
    batch = EpisodeBatch(problem, episodes)
    warm_up = np.zeros(0) if early is None else early
    at_first = _sums(batch, decide, realised, control, warm_up)
    scores = _sums(batch, decide, realised, control, weights[len(warm_up) :], stock_outs)
    if len(warm_up):
        for row, drift in DRIFT_OF.items():
            scores[drift] = at_first[row] - scores[row]
    if not np.isfinite(scores).all() or scores[Row.PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return scores


def _sums(
    batch: EpisodeBatch,
    decide: Decide,
    realised: bool,
    control: Control | None,
    weights: Floats,
    stock_outs: Floats | None = None,
) -> Floats:
    names = batch.dynamics.cost_names
    scores = np.zeros((Row.FIRST_PART + len(names), len(batch)))
    rows = list(scores)
    for weight in weights.tolist():
        orders = decide(batch)
        if not weight:
            batch.step(orders)
            continue
        played = batch.play(orders, expected=not realised)
        moved = played.moved
        note_changes("orders", orders, moved.order, batch.dynamics.rounding)
        placed = moved.order != 0
        terms: dict[int, Floats] = {
            Row.PAID: played.paid,
            Row.ORDERS: placed if placed.ndim == 1 else placed.sum(axis=1),
        }
        terms.update(enumerate(played.expected_costs, Row.FIRST_PART))
        if (short := batch.dynamics.short(played.before.stock, moved)) is not None:
            terms[Row.DEMANDED] = np.maximum(moved.demand, 0.0)
            terms[Row.UNMET] = np.minimum(short, terms[Row.DEMANDED])
            terms[Row.STOCK_OUTS] = batch.dynamics.is_stock_out(short)
            if stock_outs is not None:
                stock_outs[played.period] += np.count_nonzero(terms[Row.STOCK_OUTS])
            if batch.played <= batch.dynamics.shortest_lead_time:
                terms[Row.EARLY_UNMET] = terms[Row.UNMET]
                terms[Row.EARLY_DEMANDED] = terms[Row.DEMANDED]
        if not realised and "holding_cost" in names:
            holding = names.index("holding_cost")
            terms[Row.SAVED] = played.expected_costs[holding] - moved.costs[holding]
        if control:
            terms[Row.CONTROL] = control(played)
        for row, value in terms.items():
            rows[row] += value if weight == 1 else weight * value
    scores[Row.PLAIN] = scores[PARTS].sum(axis=0)
    return scores
