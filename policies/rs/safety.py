"""How the (R,S) model keeps to a service target.

A service level is a safety factor z: each period's expected closing stock is at least z sds of its cycle's demand
(Bookbinder and Tan, 1988). A fill rate is a price on the expected shortage. Both are checked by simulation, since the
model takes demand to be normal, and are made as strict as the target needs.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Records

from ..tuning.trials import Served, require_reachable
from .model import REGION

_MOST_DOUBLINGS = 24
_HALVINGS = 5
_NO_TIE = 4.1  # a round multiple of the holding cost could make two plans equally good


class Safety(NamedTuple):
    """How strict a plan is made. `factor` is z, if there is one, and `penalty` is added to the problem's own."""

    factor: float | None = None
    penalty: float = 0.0


def with_floor(pieces: Records, factor: float, steepness: float) -> Records:
    """Returns the regions with one more at z, so heavy that no plan goes below it. Its mirror image keeps the mean at
    0.

    The cost of a shortage must be multiplied by `1 + 2·steepness`, which leaves the other regions their true weight.
    So no solver needs to know of the floor.
    """
    heavy = np.array([(steepness, side * factor, pieces["error"][0]) for side in (-1, 1)], REGION)
    joined = np.sort(np.append(pieces, heavy), order="mean")
    joined["mass"] /= 1 + 2 * steepness
    joined["error"] /= 1 + 2 * steepness
    return joined


def safety_for(problem: Problem, trial: Callable[[Safety], Served]) -> Safety:
    """Returns the textbook's z unless it clearly fails, and the lowest penalty that surely meets the fill rate."""
    require_reachable(problem)
    safety = Safety()
    if problem.service_level:
        factor = max(NormalDist().inv_cdf(problem.service_level), 0.0)
        periods = slice(problem.horizon - problem.dynamics.shortest_lead_time)

        def serves(more: float) -> bool:
            found = trial(Safety(factor + more))
            found = Served(found.cost, found.usage[periods], found.noise[periods])
            return found.surely_meets if more else not found.surely_misses

        safety = Safety(factor + _least(serves, 0.25, halvings=3, doublings=6))
    if problem.fill_rate:

        def fills(penalty: float) -> bool:
            found = trial(safety._replace(penalty=penalty))
            return bool(found.usage[-1] + found.noise[-1] <= 1)

        costs: Any = problem.system or problem
        usual = float(np.mean(costs.holding_cost) + np.mean(costs.unit_cost)) or 1.0
        safety = safety._replace(penalty=_least(fills, _NO_TIE * usual, _HALVINGS + 2, _MOST_DOUBLINGS))
    return safety


def _least(is_enough: Callable[[float], bool], guess: float, halvings: int, doublings: int) -> float:
    """Finds the least value that is enough, by doubling and bisection. If none is, it returns the most tried, and a
    result says so."""
    if is_enough(0.0):
        return 0.0
    low, high = 0.0, guess
    for _ in range(doublings):
        if is_enough(high):
            break
        low, high = high, 2 * high
    else:
        return low
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
