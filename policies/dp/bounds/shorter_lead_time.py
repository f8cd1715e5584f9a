"""A system whose orders come sooner could wait before it places them, so it costs no more in the long run."""

from dataclasses import replace

from corrlot_env import Problem

from ..position import PositionSolution
from ..solution import Solution
from ..table.compiled import pipeline
from ..table.solution import TableSolution
from .record import Bound, Goal

_SHARE = 0.3  # of the time that an exact table may take
_LONGEST = 20


def applies(problem: Problem) -> bool:
    return problem.system is None and problem.long_run and problem.process.whole


def find(solution: Solution, goal: Goal) -> Bound:
    for lead in reversed(range(min(solution.problem.lead_time, _LONGEST))):
        exact = _exact_solution(replace(solution.problem, lead_time=lead, initial_pipeline=None))
        if exact and exact.why_not_exact is None:
            cost, error, _ = exact.optimum()
            return Bound(cost - error, 0, f"the optimum of lead time {lead}", "no longer lead time fits in a table")
    return Bound(0.0, 0, "no table fits", "no cost is negative")


def _exact_solution(problem: Problem) -> Solution | None:
    if pipeline.applies(problem):
        return None if pipeline.obstacle(problem, _SHARE) else TableSolution(problem)
    fits = PositionSolution.applies(problem) and not PositionSolution.obstacle(problem)
    return PositionSolution(problem) if fits else None
