"""The best orders when the demand to come is known, for many series at once."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.problem import dynamics_of, has_target

from .known import MOST_CELLS, best_orders, cells_for

_MOST_IN_ALL = 1e10  # cells; about a minute


def why_no_hindsight(problem: Problem, demands: Floats) -> str | None:
    """`demands` has a row for each series."""
    if problem.system is not None:
        return f"the least cost in hindsight is not quick to find for {dynamics_of(problem).name}"
    if has_target(problem):
        return "the least cost in hindsight would ignore the service target"
    cells = [cells_for(problem, total) for total in demands.sum(axis=1).tolist()]
    if max(cells) > MOST_CELLS or sum(cells) > _MOST_IN_ALL:
        return "the least cost in hindsight would take too long to find for so many periods, series and loads"
    return None


def hindsight_orders(problem: Problem, demands: Floats) -> Floats:
    """From the opening stock. They have a row for each period, and a column for each row of `demands`."""
    pipeline = np.array(problem.opening_pipeline)
    orders = np.empty(demands.shape[::-1])
    for number, demand in enumerate(demands):
        orders[:, number] = best_orders(problem, 0, problem.initial_inventory, pipeline, demand)
    return orders
