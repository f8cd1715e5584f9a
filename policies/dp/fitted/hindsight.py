"""The best plan along one known path, on piecewise-linear functions and with no grid.

J(x) is the least cost to come from the position x. In each period, backwards,

    G(y) = charge(y) + J'(max(y - d, floor))
    J(x) = min(G(x), K + least G(y) + c·(y - x) within the capacity)

Every step is exact or errs downwards, so the result is never above the true least cost. Beyond its first and its last
point, each J is taken to be level, and the true J is no lower there.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, kernel

from .function import Costs, arrival_costs
from .lines import add_values, least_ahead, merged

_FAR_TOLERANCE = 3e-4  # of the holding cost, for each unit beyond the penalty's points


@kernel
def back_one_period(
    costs: Costs,
    later: tuple[Floats, Floats],
    demand: float,
    reach: tuple[float, float],
    penalty: tuple[Floats, Floats],
    covers: tuple[Floats, Floats],
    tolerance: float,
) -> tuple[Floats, Floats]:
    """J's points and values, from those of J', the `later` function.

    The charge is the `penalty`, which is level beyond its points, plus the cost of the period of arrival, by the
    weights and the ascending totals of `covers`. The points span the `reach` of positions: from the one that never
    ordering would lead to, up to the highest that any earlier period's points lead to.
    """
    weights, totals = covers
    lowest, highest = reach
    ends = np.sort(np.array([lowest, demand, highest]))
    points = merged(merged(penalty[0], totals), merged(later[0] + demand, ends))
    if costs.capacity < np.inf:  # the least cost within reach also bends where the reach ends on a point
        points = merged(points, points - costs.capacity)
    points = points[max(np.searchsorted(points, lowest, "right") - 1, 0) :]
    points = np.append(points, points[-1] + abs(points[-1]) + 1.0) if len(points) < 2 else points

    priced = arrival_costs(costs, points.reshape(1, -1), weights.reshape(1, -1), totals.reshape(1, -1))[0]
    _add_level_ended(penalty[0], penalty[1], points, 0.0, -np.inf, priced)
    _add_level_ended(later[0], later[1], points, -demand, costs.floor, priced)
    for i in range(len(points)):
        priced[i] += costs.unit * points[i]
    points, values = _lower_envelope(points, priced, least_ahead(points, priced, costs.capacity), costs.fixed)

    tolerances = np.empty(len(points))
    for i in range(len(points)):
        beyond = max(penalty[0][0] - points[i], points[i] - penalty[0][-1], 0.0)
        tolerances[i] = tolerance + _FAR_TOLERANCE * costs.holding * beyond
        values[i] -= costs.unit * points[i]
    return _thinned(points, values, tolerances)


@helper
def _add_level_ended(points: Floats, values: Floats, where: Floats, shift: float, floor: float, total: Floats) -> None:
    inside = np.empty(len(where))
    for i in range(len(where)):
        inside[i] = min(max(where[i] + shift, floor, points[0]), points[-1])
    add_values(points, values, inside, 0.0, -np.inf, 1.0, total)


@helper
def _lower_envelope(points: Floats, waiting: Floats, least: Floats, fixed: float) -> tuple[Floats, Floats]:
    """The lower of `waiting` and `fixed + least`, with a new point wherever they cross."""
    where = np.empty(2 * len(points))
    values = np.empty(2 * len(points))
    size = 0
    earlier = 0.0
    for i in range(len(points)):
        lead = waiting[i] - fixed - least[i]
        if lead * earlier < 0.0:
            share = earlier / (earlier - lead)
            where[size] = points[i - 1] + share * (points[i] - points[i - 1])
            values[size] = waiting[i - 1] + share * (waiting[i] - waiting[i - 1])
            size += points[i - 1] < where[size] < points[i]
        where[size] = points[i]
        values[size] = min(waiting[i], fixed + least[i])
        size += 1
        earlier = lead
    return where[:size], values[:size]


@helper
def _thinned(points: Floats, values: Floats, tolerances: Floats) -> tuple[Floats, Floats]:
    """A function with fewer points, which is nowhere higher, and lower by at most twice the `tolerances`.

    Every value is lowered by its tolerance. A point is then left out while the line past it stays within that.
    """
    lowered = values - tolerances
    kept = np.zeros(len(points), np.int64)
    size = 1
    least_slope = -np.inf
    most_slope = np.inf
    for i in range(1, len(points)):
        anchor = kept[size - 1]
        if not least_slope <= (lowered[i] - lowered[anchor]) / (points[i] - points[anchor]) <= most_slope:
            anchor = kept[size] = i - 1
            size += 1
            least_slope = -np.inf
            most_slope = np.inf
        run = points[i] - points[anchor]
        least_slope = max(least_slope, (lowered[i] - tolerances[i] - lowered[anchor]) / run)
        most_slope = min(most_slope, (values[i] - lowered[anchor]) / run)
    kept[size] = len(points) - 1
    return points[kept[: size + 1]], lowered[kept[: size + 1]]
