"""Plays a batch of episodes, and scores each by the estimators asked for."""

from typing import TYPE_CHECKING

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Cohort, Episodes
from policies.driver import Decide

if TYPE_CHECKING:
    from policies.dp import Control

# Rows of a batch's scores. PLAIN is the realised or the expected estimator, and the sum of the three parts.
# SAVED is the holding cost expected less that paid, whose mean is 0 unless the policy knows the demand to come.
PLAIN, CONTROL, ORDERING, HOLDING, PENALTY, ORDERS, UNMET, DEMANDED, SAVED = range(9)


def score(problem: Problem, episodes: Episodes, decide: Decide, realised: bool, control: "Control | None") -> Floats:
    cohort, scores = Cohort(problem, episodes), np.zeros((9, len(episodes)))
    for period in range(problem.horizon):
        obs = cohort.observe()
        orders = decide(period, obs)
        stock, expected = cohort.stock(orders), None if realised else cohort.expected_costs(orders)
        demand, orders, ordering, *paid = cohort.step(orders)
        holding, penalty = expected or paid
        scores[ORDERING] += ordering
        scores[HOLDING] += holding
        scores[PENALTY] += penalty
        scores[SAVED] += holding - paid[0]
        scores[ORDERS] += orders > 0
        scores[UNMET] += np.maximum(demand - np.maximum(stock, 0.0), 0.0)
        scores[DEMANDED] += np.maximum(demand, 0.0)
        if control:
            scores[CONTROL] += ordering + control(obs, orders, cohort, paid[0] + paid[1], holding + penalty)
    scores[PLAIN] = scores[ORDERING] + scores[HOLDING] + scores[PENALTY]
    if not np.isfinite(scores).all() or scores[PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return scores
