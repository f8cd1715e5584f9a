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
DRIFT = 10  # a long run has two more: PLAIN and CONTROL in its `early` periods, less the score itself


def score(
    problem: Problem,
    episodes: Episodes,
    decide: Decide,
    realised: bool,
    control: "Control | None",
    weights: Floats,
    early: Floats | None = None,
) -> Floats:
    """Plays a period for each of `weights`, and sums each quantity with them. `early` weighs the warm-up."""
    cohort, scores = Cohort(problem, episodes), np.zeros((DRIFT + 2 * (early is not None), len(episodes)))
    rows, warm_up = list(scores[ORDERING:DRIFT]), 0 if early is None else len(early)
    for played, weight in enumerate((weights if early is None else np.append(early, weights[warm_up:])).tolist()):
        if played and played == warm_up:
            scores[DRIFT + PLAIN], scores[DRIFT + CONTROL] = scores[ORDERING : PENALTY + 1].sum(axis=0), scores[CONTROL]
            scores[:DRIFT] = 0.0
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
    if warm_up:
        scores[DRIFT:] -= scores[: CONTROL + 1]
    if not np.isfinite(scores).all() or scores[PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return scores
