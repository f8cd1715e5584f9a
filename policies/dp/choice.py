"""The one place that chooses how a problem is solved."""

from functools import lru_cache

from corrlot_env import Problem

from .grid.solution import GridSolution
from .known import KnownSolution
from .solution import Solution

_KINDS: tuple[type[Solution], ...] = (KnownSolution, GridSolution)  # the best first


@lru_cache(maxsize=2)
def solve(problem: Problem) -> Solution:
    """The solution that policies, estimators and bounds share. Equal problems share one too."""
    return next(kind for kind in _KINDS if kind.takes(problem))(problem)
