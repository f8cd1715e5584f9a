"""Orders by one step of look-ahead on V', from the true state.

Where the coming demands are all but known, the cost to go jumps down at each stock that lasts one more period.
A fit of W blurs the first of these jumps. V' has it at its centre, where it is sharp.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Outcomes, fixed_outcomes

from . import function as functions
from .values import FittedValues, ascending

_POINTS = 13
_COVER_POINTS = 61
_STATES_AT_ONCE = 1024


def looked_ahead(values: FittedValues, period: int, states: Floats, positions: Floats) -> Floats:
    parts = [slice(first, first + _STATES_AT_ONCE) for first in range(0, len(states), _STATES_AT_ONCE)]
    return np.concatenate([_orders(values, period, values.view.kept(states[part]), positions[part]) for part in parts])


def _orders(values: FittedValues, period: int, states: Floats, positions: Floats) -> Floats:
    view = values.view
    costs = values.costs[period]
    weights, demands, following = fixed_outcomes(view.process, period, states, 1, _POINTS).expected()
    futures = Outcomes(weights, demands, np.ascontiguousarray(following[:, :, : view.width]))
    covers = fixed_outcomes(view.process, period, states, values.problem.lead_time + 1, _COVER_POINTS).expected()

    # The levels to try: the nodes of W, and those of V' in the future with no noise.
    own = functions.node_levels(values.costs_to_go[period], states[:, : view.width])
    later = functions.node_levels(values.values[period + 1], futures.state[:, -1]) + demands[:, -1:]
    orders = np.sort(np.hstack([own, later]) - positions[:, None], axis=1).clip(0.0, costs.capacity)
    orders[:, 0] = 0.0
    levels = positions[:, None] + orders

    totals = functions.arrival_costs(costs, levels, *ascending(covers)) + values.mean_rows(period, levels, futures)
    totals += costs.fixed * (orders > 0) + costs.unit * orders
    return orders[np.arange(len(orders)), totals.argmin(axis=1)]
