"""The one place that chooses how a problem is solved."""

from functools import lru_cache

from corrlot_env import Problem
from corrlot_env.problem import dynamics_of, informed

from .counts.pipeline import PipelineSolution
from .counts.position import PositionSolution
from .counts.too_large import LongRunSolution
from .enumerated.solution import EnumeratedSolution
from .fitted.solution import FittedSolution
from .grid.solution import GridSolution
from .known import KnownSolution
from .limited.shelves import ShelvesSolution
from .limited.two_suppliers import SuppliersSolution
from .pipeline.solution import NormalPipelineSolution
from .solution import Solution
from .unsolved import Unsolved

# The best first.
_KINDS: tuple[type[Solution], ...] = (
    PositionSolution,
    PipelineSolution,
    LongRunSolution,
    KnownSolution,
    NormalPipelineSolution,
    GridSolution,
    FittedSolution,
    ShelvesSolution,
    SuppliersSolution,
    EnumeratedSolution,
    Unsolved,
)


@lru_cache(maxsize=2)
def solve(problem: Problem) -> Solution:
    """The solution that policies, estimators and bounds share. Equal problems share one too.

    It is always for a planner who sees the forecasts.
    """
    if problem.information != "forecast":
        return solve(informed(problem))
    reason = ""
    for kind in _KINDS:
        declined = kind.declines(problem) if isinstance(dynamics_of(problem), kind.serves) else ""
        if declined is None:
            return kind(problem, reason)
        reason = reason or declined
    raise ValueError(f"no solution applies: {reason}")
