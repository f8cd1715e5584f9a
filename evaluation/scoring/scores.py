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
PLAIN, CONTROL, ORDERING, HOLDING, PENALTY, ORDERS, UNMET, DEMANDED, SAVED, PAID = range(10)


def score(
    problem: Problem, episodes: Episodes, decide: Decide, realised: bool, control: "Control | None", weights: Floats
) -> Floats:
    """Plays a period for each of `weights`, and sums each quantity with them."""
    cohort, scores = Cohort(problem, episodes), np.zeros((10, len(episodes)))
    rows = list(scores[ORDERING:])
    for played, weight in enumerate(weights.tolist()):
        obs = cohort.observe()
        orders = decide(played, obs)
        if not weight:
            cohort.step(orders)
            continue
        stock, expected = cohort.stock(orders), None if realised else cohort.expected_costs(orders)
        demand, orders, ordering, *paid = cohort.step(orders)
        holding, penalty = expected or paid
        demanded = np.maximum(demand, 0.0)
        unmet = np.maximum(demanded - np.maximum(stock, 0.0), 0.0)
        for row, value in zip(
            rows, (ordering, holding, penalty, orders > 0, unmet, demanded, holding - paid[0], -cohort.reward)
        ):
            row += value if weight == 1 else weight * value
        if control:
            scores[CONTROL] += weight * (ordering + control(obs, orders, cohort, paid[0] + paid[1], holding + penalty))
    scores[PLAIN] = scores[ORDERING] + scores[HOLDING] + scores[PENALTY]
    if not np.isfinite(scores).all() or scores[PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return scores
