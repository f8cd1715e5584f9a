"""The one place that chooses how a problem is solved, and which bounds are tried. Each is imported when it is
chosen."""

from functools import lru_cache
from pkgutil import resolve_name

from corrlot_env import Problem
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.problem import informed

from . import scope
from .solution import Bound, Goal, Solution, Unsolved

# Each entry has the test of whether it is made for a problem, and its name within this package. The best comes first.
_SOLVERS = (
    (scope.has_count_position, "position:PositionSolution"),
    (scope.has_known_demand, "known:KnownSolution"),
    (scope.has_normal_pipeline, "pipeline:NormalPipelineSolution"),
    (scope.has_loadings, "grid.solution:GridSolution"),
    (scope.has_table, "table.solution:TableSolution"),
    (scope.can_be_fitted, "fitted.solution:FittedSolution"),
)
# The quickest comes first, so that the slower ones know what they have to beat. Any of them may find nothing.
_BOUNDS = (
    (scope.has_count_long_run, "bounds.shorter_lead_time:with_sooner_deliveries"),
    (scope.has_normal_pipeline, "bounds.shorter_lead_time:with_later_decisions"),
    (scope.has_convex_costs, "bounds.cutting_planes:by_cutting_planes"),
)


@lru_cache(maxsize=2)
def solve(problem: Problem) -> Solution:
    """Returns the solution that policies, estimators and bounds share. Equal problems share one too.

    It is always for a planner who sees the forecasts.
    """
    if problem.information != "forecast":
        return solve(informed(problem))
    if isinstance(problem.process, Unmodelled):
        return Unsolved(problem, problem.process.reason)
    reason = ""
    for applies, name in _SOLVERS:
        if applies(problem):
            kind: type[Solution] = resolve_name(f"{__package__}.{name}")
            obstacle = kind.obstacle(problem)
            if obstacle is None:
                return kind(problem, reason)
            reason = reason or obstacle
    return Unsolved(problem, reason)


def _bounds_for(problem: Problem) -> list[str]:
    return [name for applies, name in _BOUNDS if applies(problem)]


def best_bound(solution: Solution, goal: Goal) -> Bound | None:
    """Returns the highest of the bounds that apply and have no sampling error, or None."""
    found: list[Bound] = []
    for name in _bounds_for(solution.problem):
        rival = max([goal.rival, *(bound.cost for bound in found)])
        if bound := resolve_name(f"{__package__}.{name}")(solution.problem, goal._replace(rival=rival)):
            found.append(bound)
    return max(found, key=lambda bound: bound.cost, default=None)


def why_no_reference(solution: Solution) -> str | None:
    """Returns the reason for which the problem has neither an optimum nor a bound, or None if it has one."""
    problem = solution.problem
    reason = solution.why_not_exact
    if reason is None or solution.why_no_policy:
        return reason
    if solution.has_relaxations or _bounds_for(problem):
        return None
    where = " in the long run" if problem.long_run else ""
    return f"{reason}; so there is no optimum, and no bound is known{where}"
