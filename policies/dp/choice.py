"""The one place that chooses how a problem is solved."""

from functools import lru_cache

from corrlot_env import Problem
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.problem import dynamics_of, has_target, informed

from .fitted.solution import FittedSolution
from .grid.solution import GridSolution
from .known import KnownSolution
from .pipeline.solution import NormalPipelineSolution
from .position import PositionSolution
from .solution import Solution
from .table.solution import TableSolution
from .unsolved import Unsolved

# The best first. The first four are fast paths for the standard system.
_KINDS: tuple[type[Solution], ...] = (
    PositionSolution,
    KnownSolution,
    NormalPipelineSolution,
    GridSolution,
    TableSolution,
    FittedSolution,
)


@lru_cache(maxsize=2)
def solve(problem: Problem) -> Solution:
    """The solution that policies, estimators and bounds share. Equal problems share one too.

    It is always for a planner who sees the forecasts.
    """
    if problem.information != "forecast":
        return solve(informed(problem))
    if isinstance(problem.process, Unmodelled):
        return Unsolved(problem, problem.process.reason)
    reason = ""
    for kind in _KINDS:
        knows = isinstance(dynamics_of(problem), kind.serves) and (kind.meets_targets or not has_target(problem))
        if knows and kind.applies(problem):
            obstacle = kind.obstacle(problem)
            if obstacle is None:
                return kind(problem, reason)
            reason = reason or obstacle
    return Unsolved(problem, reason)
