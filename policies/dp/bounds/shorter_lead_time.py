"""Two lower bounds for lost sales. Each is the optimum of a shorter lead time, whose pipeline may fit in a table."""

from dataclasses import replace

from corrlot_env import Problem

from ..pipeline import LONGEST_LEAD_TIME, error_of, fitting_frame, solved, why_not_exact
from ..position import PositionSolution
from ..scope import has_count_pipeline, has_count_position
from ..solution import Bound, Goal, Solution, decided_later
from ..table import lost_sales
from ..table.solution import TableSolution

_SHARE = 0.3  # of the time that an exact table may take
_LONGEST = 20


def with_sooner_deliveries(problem: Problem, goal: Goal) -> Bound:
    """A system whose orders come sooner could wait before it places them, so it costs no more in the long run."""
    for lead in reversed(range(min(problem.lead_time, _LONGEST))):
        exact = _exact_solution(replace(problem, lead_time=lead, initial_pipeline=None))
        if exact and exact.why_not_exact is None:
            cost, error, _ = exact.optimum()
            return Bound(cost - error, 0, f"the optimum of lead time {lead}", "no longer lead time fits in a table")
    return Bound(0.0, 0, "no table fits", "no cost is negative")


def _exact_solution(problem: Problem) -> Solution | None:
    if has_count_pipeline(problem):
        return None if lost_sales.obstacle(problem, _SHARE) else TableSolution(problem)
    fits = has_count_position(problem) and not PositionSolution.obstacle(problem)
    return PositionSolution(problem) if fits else None


def with_later_decisions(problem: Problem, goal: Goal) -> Bound | None:
    """Lets each order be decided some periods later, at the price of when it had to be placed. That can only save."""
    for lead in reversed(range(1, min(problem.lead_time, problem.span, LONGEST_LEAD_TIME + 1))):
        sooner = decided_later(problem, lead, initial_pipeline=problem.opening_pipeline[:lead])
        forced = problem.opening_pipeline[lead:]
        if (layout := fitting_frame(sooner)) and not why_not_exact(sooner, layout):
            if max(forced) > layout.step * (layout.deliveries + layout.low) + problem.process.mean.min():
                return None
            table = solved(sooner, layout, forced)
            cost = table.cost - error_of(table, forced)
            return Bound(cost, 0, f"the optimum of lead time {lead}", "no longer lead time fits in a table")
    return None
