"""What the two exact tables share: their limits, and the order in which they are filled."""

from collections.abc import Callable
from typing import TypeVar, cast

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.chain import Chain
from corrlot_env.progress import report

MOST_CELLS = 16_000_000  # states, in all periods together; the tables then take at most 320 MB
MOST_WORK = 3e10  # multiplications: some seconds
_Stage = TypeVar("_Stage")


def chain(problem: Problem) -> Chain:
    """The problem's demand, which throughout this package is a chain of counts."""
    return cast(Chain, problem.process)


def too_large(cells: float, work: float) -> str | None:
    if cells > MOST_CELLS:
        return f"its table would have {cells:.3g} cells, above the limit of {MOST_CELLS:,}"
    if work > MOST_WORK:
        return f"its table would take {work:.3g} multiplications, above the limit of {MOST_WORK:g}"
    return None


def backwards(
    periods: int, sweep: Callable[[int, Floats], tuple[Floats, _Stage]], last: Floats
) -> tuple[list[Floats], list[_Stage]]:
    """Each period's values, ending with `last`, and what else its `sweep` gives."""
    values, stages = [last], list[_Stage]()
    for t in reversed(range(periods)):
        report("value table", len(stages), periods)
        value, stage = sweep(t, values[0])
        values.insert(0, value)
        stages.insert(0, stage)
    return values, stages
