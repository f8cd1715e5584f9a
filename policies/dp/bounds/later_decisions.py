"""Under lost sales, let each order be decided some periods later, at the price of when it had to be placed. That can
only save money, and leaves a shorter pipeline, which may fit in a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import Problem

from ..pipeline.layout import LONGEST_LEAD_TIME, error_of, fitting_frame, has_pipeline, solved, why_not_exact
from ..solution import Solution
from .record import Bound, Goal


def applies(problem: Problem) -> bool:
    return problem.system is None and has_pipeline(problem)


def find(solution: Solution, goal: Goal) -> Bound | None:
    problem = solution.problem
    for lead in reversed(range(1, min(problem.lead_time, problem.span, LONGEST_LEAD_TIME + 1))):
        sooner = _decided_later(problem, lead)
        forced = problem.opening_pipeline[lead:]
        if (layout := fitting_frame(sooner)) and not why_not_exact(sooner, layout):
            if max(forced) > layout.step * (layout.deliveries + layout.low) + problem.process.mean.min():
                return None
            table = solved(sooner, layout, forced)
            cost = table.cost - error_of(table, forced)
            return Bound(cost, 0, f"the optimum of lead time {lead}", "no longer lead time fits in a table")
    return None


def _decided_later(problem: Problem, lead: int) -> Problem:
    fixed, unit, holding, penalty = problem.rates
    placed = np.maximum(np.arange(problem.span) - problem.lead_time + lead, 0)
    costs: dict[str, Any] = {
        "fixed_cost": fixed[placed],
        "unit_cost": unit[placed],
        "holding_cost": holding,
        "penalty_cost": penalty,
    }
    return replace(problem, lead_time=lead, initial_pipeline=problem.opening_pipeline[:lead], discount=1.0, **costs)
