"""The best orders when the demand to come is known, for many series at once."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.problem import has_target

from .scope import MOST_KNOWN_CELLS, known_cells

_MOST_IN_ALL = 1e10  # cells; about a minute


def why_no_hindsight(problem: Problem, demands: Floats) -> str | None:
    """Returns the reason for which the best orders in hindsight are not found, or None. `demands` has a row for each
    series."""
    if problem.system is not None:
        return f"the least cost in hindsight is not quick to find for {problem.dynamics.name}"
    if has_target(problem):
        return "the least cost in hindsight would ignore the service target"
    cells = [known_cells(problem, total) for total in demands.sum(axis=1).tolist()]
    if max(cells) > MOST_KNOWN_CELLS or sum(cells) > _MOST_IN_ALL:
        return "the least cost in hindsight would take too long to find for so many periods, series and loads"
    return None


def hindsight_orders(problem: Problem, demands: Floats) -> Floats:
    """Returns the best orders from the opening stock, with a row for each period and a column for each series."""
    from .known import best_orders

    pipeline = np.array(problem.opening_pipeline)
    orders = np.empty(demands.shape[::-1])
    for number, demand in enumerate(demands):
        orders[:, number] = best_orders(problem, 0, problem.initial_inventory, pipeline, demand)
    return orders
