"""The list of bounds."""

from collections.abc import Callable
from typing import NamedTuple

from corrlot_env import Problem
from corrlot_env.problem import has_target

from ..solution import Solution
from . import later_decisions, shorter_lead_time
from .planes import bound as planes
from .record import Bound, Goal


class _Kind(NamedTuple):
    """`applies` answers at once. `find` may still come back with nothing."""

    applies: Callable[[Problem], bool]
    find: Callable[[Solution, Goal], Bound | None]


# The quickest first, so that the slower ones know what they have to beat.
_KINDS = (
    _Kind(shorter_lead_time.applies, shorter_lead_time.find),
    _Kind(later_decisions.applies, later_decisions.find),
    _Kind(planes.applies, planes.find),
)


def _kinds_for(problem: Problem) -> list[_Kind]:
    """None of them knows of a service target."""
    return [kind for kind in _KINDS if not has_target(problem) and kind.applies(problem)]


def best_bound(solution: Solution, goal: Goal) -> Bound | None:
    """The highest of those that apply."""
    found: list[Bound] = []
    for kind in _kinds_for(solution.problem):
        rival = max([goal.rival, *(bound.cost for bound in found)])
        if bound := kind.find(solution, goal._replace(rival=rival)):
            found.append(bound)
    return max(found, key=lambda bound: bound.cost, default=None)


def why_no_reference(solution: Solution) -> str | None:
    """None if the problem has an optimum or a bound."""
    problem = solution.problem
    reason = solution.why_not_exact
    if reason is None or solution.why_no_policy:
        return reason
    if solution.has_relaxations or _kinds_for(problem):
        return None
    return f"{reason}; so there is no optimum, and no bound is known{' in the long run' * problem.long_run}"
