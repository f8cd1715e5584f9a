"""Plays a batch of episodes, and scores each by the estimators asked for."""

from typing import TYPE_CHECKING

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Cohort, Episodes
from corrlot_env.loss import expected_costs

from ..rollout import Decide

if TYPE_CHECKING:
    from .control import Control

# Rows of a batch's scores. PLAIN is the realised or the expected estimator, and the sum of the three parts.
# SAVED is the holding cost expected less that paid, whose mean is 0 unless the policy knows the demand to come.
PLAIN, CONTROL, ORDERING, HOLDING, PENALTY, ORDERS, UNMET, DEMANDED, SAVED = range(9)


def score(problem: Problem, episodes: Episodes, decide: Decide, realised: bool, control: "Control | None") -> Floats:
    cohort, scores = Cohort(problem, episodes), np.zeros((9, len(episodes)))
    for period in range(problem.horizon):
        obs = cohort.observe()
        states = control.states(period, obs) if control else None  # before the policy can change `obs`
        inventory, pipeline, expected = cohort.inventory, cohort.pipeline, cohort.forecast[0].copy()
        demand, order, ordering, holding, penalty = cohort.step(decide(period, obs))
        stock = inventory + (pipeline[0] if pipeline else order)
        paid = holding + penalty
        if not realised:
            scores[SAVED] -= holding
            holding, penalty = expected_costs(problem, period, stock, expected)
            scores[SAVED] += holding
        scores[ORDERING] += ordering
        scores[HOLDING] += holding
        scores[PENALTY] += penalty
        scores[ORDERS] += order > 0
        scores[UNMET] += np.maximum(demand - np.maximum(stock, 0.0), 0.0)
        scores[DEMANDED] += np.maximum(demand, 0.0)
        if control:
            # With a lead time, the luck in a period's cost is taken out when its order is placed.
            scores[CONTROL] += ordering + (paid if pipeline else holding + penalty)
            scores[CONTROL] -= control.luck(period, states, order, cohort)
    scores[PLAIN] = scores[ORDERING] + scores[HOLDING] + scores[PENALTY]
    if not np.isfinite(scores).all() or scores[PLAIN].max() > 1e140:
        raise ValueError("the policy's orders are so large that its costs overflow")
    return scores
