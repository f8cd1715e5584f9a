"""Problems that are like a given one, and easier."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from corrlot_env import Demand, Problem
from corrlot_env.problem import COSTS


def demand_of(problem: Problem) -> Demand:
    """The problem's own copy, which later changes to the user's object have not reached."""
    return cast(Demand, getattr(problem.process, "source", problem.demand))


def without_lead_time(problem: Problem) -> Problem:
    """The system whose orders are decided as they arrive, at the prices of when they had to be placed."""
    fixed, unit, holding, penalty = problem.rates
    placed = np.maximum(np.arange(problem.span) - problem.lead_time, 0)
    if problem.long_run:  # a finite problem over the forecast's window
        costs: dict[str, Any] = dict(zip(COSTS, problem.rates))
        problem = replace(problem, demand=cast(Demand, problem.process), long_run=False, **costs)
    return replace(
        problem,
        demand=demand_of(problem),
        fixed_cost=fixed[placed],
        unit_cost=unit[placed],
        holding_cost=holding,
        penalty_cost=penalty,
        discount=1.0,
        lead_time=0,
        initial_pipeline=None,
        initial_inventory=problem.initial_inventory + sum(problem.opening_pipeline),
    )
