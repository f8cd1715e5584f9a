"""The one place that chooses how a problem is solved."""

from functools import lru_cache

from corrlot_env import Problem

from .finite.pipeline import PipelineSolution
from .finite.position import PositionSolution
from .finite.too_large import LongRunSolution
from .grid.pipeline_solution import NormalPipelineSolution
from .grid.solution import GridSolution
from .known import KnownSolution
from .sampled.solution import SampledSolution
from .solution import Solution

# The best first.
_KINDS: tuple[type[Solution], ...] = (
    PositionSolution,
    PipelineSolution,
    LongRunSolution,
    KnownSolution,
    NormalPipelineSolution,
    GridSolution,
    SampledSolution,
)


@lru_cache(maxsize=2)
def solve(problem: Problem) -> Solution:
    """The solution that policies, estimators and bounds share. Equal problems share one too."""
    reason = ""
    for kind in _KINDS:
        declined = kind.declines(problem)
        if declined is None:
            return kind(problem, reason)
        reason = reason or declined
    raise ValueError(f"no solution applies: {reason}")
