"""What the exact tables for counts share: their limits, and the order in which they are filled."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.chain import Chain
from corrlot_env.problem import dynamics_of
from corrlot_env.progress import report

MOST_CELLS = 16_000_000  # states, in all periods together; the tables then take at most 320 MB
MOST_WORK = 3e10  # multiplications: some seconds
USUAL_SWEEPS = 200
_MOST_SWEEPS = 100_000
_DAMPING = 0.9  # below 1, so that an order cycle does not make the values swing for ever
_BRACKET = 1e-8  # of the average cost
_Stage = TypeVar("_Stage")


class TooLargeError(ValueError):
    """The table would pass a limit."""


def why_no_chain(problem: Problem) -> str | None:
    """For a solution that has nothing to offer under other demand."""
    if not isinstance(problem.process, Chain):
        return f"the optimum of {dynamics_of(problem).name} is known only under count demand"
    return None if problem.process.tabulated else "the demand has too many states and counts for a table"


def chain(problem: Problem) -> Chain:
    """The problem's demand, which throughout this package is a chain of counts."""
    return cast(Chain, problem.process)


def too_large(problem: Problem, states: float, terms: float, share: float = 1.0) -> str | None:
    """For a table with so many states in a period, each a sum of so many terms; with a `share` of the usual time."""
    cells = states * (1 if problem.long_run else problem.span)
    work = cells * terms * (USUAL_SWEEPS if problem.long_run else 1)
    if cells > MOST_CELLS:
        return f"its table would have {cells:.3g} cells, above the limit of {MOST_CELLS:,}"
    if work > MOST_WORK * share:
        return f"its table would take {work:.3g} multiplications, above the limit of {MOST_WORK:g}"
    return None


def _backwards(
    periods: int, sweep: Callable[[int, Floats], tuple[Floats, _Stage]], last: Floats
) -> tuple[list[Floats], list[_Stage]]:
    """Each period's values, ending with `last`, and what else its `sweep` gives."""
    values = [last]
    stages = list[_Stage]()
    for t in reversed(range(periods)):
        report("value table", len(stages), periods)
        value, stage = sweep(t, values[0])
        values.insert(0, value)
        stages.insert(0, stage)
    return values, stages


class Filled(NamedTuple):
    """In the long run there is one stage, which leads from the relative values to themselves."""

    values: list[Floats]
    stages: list[Any]
    average: float = 0.0  # cost a period
    error: float = 0.0


def fill(
    problem: Problem,
    periods: int,
    sweep: Callable[[int, Floats], tuple[Floats, _Stage]],
    last: Floats,
    used: Any = True,
    start: tuple[int, ...] | None = None,
) -> Filled:
    """Backwards over `periods`, or in the long run by relative value iteration.

    There the least and the greatest change that a sweep makes to the `used` states bracket the optimum (Odoni, 1969).
    If some states can never reach others, the changes settle without meeting, and that of `start` is the optimum.
    """
    if not problem.long_run:
        return Filled(*_backwards(periods, sweep, last))
    values = last
    widest = 0.0
    earlier: Any = np.inf
    for sweeps in range(_MOST_SWEEPS):
        change, stage = sweep(0, values)
        change -= values
        low = change.min(where=used, initial=np.inf)
        high = change.max(where=used, initial=-np.inf)
        rounding = 1e-14 * np.abs(values.flat[:: max(values.size // 999, 1)]).max()
        goal = _BRACKET * abs(high) + rounding
        if high - low <= goal or sweeps + 1 == _MOST_SWEEPS:
            break
        if start is not None:
            if np.abs(change - earlier).max() <= 1e-4 * _BRACKET * abs(high) + rounding:
                return Filled([values, values], [stage], float(change[start]), float(_MOST_SWEEPS * 1e-4 * goal))
            earlier = change.copy()
        widest = max(high - low, widest)
        report("long-run table", 100 * math.log(widest / (high - low)) / math.log(widest / (goal or 1e-300)), 100)
        change -= change.flat[0]
        np.add(values, np.multiply(change, _DAMPING, out=change), out=values, where=used)
    return Filled([values, values], [stage], float(high + low) / 2, float(high - low) / 2)
