"""The two ways to fill a table, given the Bellman operator T that takes one step of its recursion.

Over a finite horizon, backward induction sets `V_t = T_t V_{t+1}`. In the long run, relative value iteration repeats
`V ← T V` less a constant, until `T V - V` is nearly the same in all states. That number is the least cost per period.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.printing import report

# From a period and the next period's values: this period's values, and whatever else the table keeps of it.
BellmanOperator = Callable[[int, Floats], tuple[Floats, Any]]

_DAMPING = 0.9  # below 1, so that an order cycle does not make the values swing for ever
_PROGRESS = 0.9  # within its patience, the bracket must shrink to this share of its width


class Values(NamedTuple):
    """A filled table. In the long run it has one stage, which leads from the relative values to themselves.

    Attributes:
        values: V for each period, and for the end.
        stages: what else each period keeps.
        average: in the long run, the least cost per period.
        error: how far `average` can be from it.
    """

    values: list[Floats]
    stages: list[Any]
    average: float = 0.0
    error: float = 0.0


class Stopping(NamedTuple):
    """When relative value iteration ends.

    Attributes:
        tolerance: the width of the bracket that will do, as a share of the cost.
        most_sweeps: it ends after so many, whatever the width.
        patience: it also ends after so many sweeps in which the bracket has hardly narrowed.
    """

    tolerance: float = 1e-8
    most_sweeps: int = 100_000
    patience: int = 100_000


def iterate(problem: Problem, periods: int, operator: BellmanOperator, last: Floats, used: Any = True) -> Values:
    """Fills a table by relative value iteration in the long run, and otherwise by backward induction."""
    if problem.long_run:
        return relative_value_iteration(operator, last, Stopping(), used)
    return backward_induction(operator, periods, last)


def backward_induction(operator: BellmanOperator, periods: int, last: Floats) -> Values:
    values = [last]
    stages: list[Any] = []
    for period in reversed(range(periods)):
        report("value table", len(stages), periods)
        value, stage = operator(period, values[0])
        values.insert(0, value)
        stages.insert(0, stage)
    return Values(values, stages)


def relative_value_iteration(operator: BellmanOperator, values: Floats, stopping: Stopping, used: Any = True) -> Values:
    """Iterates until the bracket is narrow enough. Whatever the values, the least and the greatest change that a sweep
    makes to the `used` states bracket the optimum (Odoni, 1969). So the error holds however the iteration ends."""
    widths: deque[float] = deque(maxlen=stopping.patience + 1)
    widest = 0.0
    for sweeps in range(1, stopping.most_sweeps + 1):
        change, stage = operator(0, values)
        change -= values
        low = change.min(where=used, initial=np.inf)
        high = change.max(where=used, initial=-np.inf)
        rounding = 1e-14 * np.abs(values.flat[:: max(values.size // 999, 1)]).max()
        goal = stopping.tolerance * abs(high) + rounding
        widths.append(high - low)
        stalled = sweeps > stopping.patience and widths[-1] > _PROGRESS * widths[0]
        if high - low <= goal or stalled or sweeps == stopping.most_sweeps:
            break
        widest = max(high - low, widest)
        report("long-run table", 100 * math.log(widest / (high - low)) / math.log(widest / (goal or 1e-300)), 100)
        change -= change.flat[0]
        np.add(values, np.multiply(change, _DAMPING, out=change), out=values, where=used)
    return Values([values, values], [stage], float(high + low) / 2, float(high - low) / 2 + float(rounding))
