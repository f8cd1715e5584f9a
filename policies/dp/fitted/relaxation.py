"""A lower bound for any demand, by information relaxation (Brown, Smith and Sun, 2010).

A planner sees the whole path. In each period it pays the expected cost of its level, plus a penalty: the mean of V'
less the V' that came. Both means are estimated without bias from the true state. So every policy pays its own expected
cost, whatever was fitted; and the planner, who could follow any policy, pays no more.

The planner's least cost to come from the position x is J(x). Backwards, on piecewise-linear functions with no grid,

    G(y) = charge(y) + J'(max(y - d, floor))
    J(x) = min(G(x), K + least G(y) + c·(y - x) within the capacity)

Every step is exact or errs downwards, so the result is never above the true least cost. Beyond its first and its last
point, each J is taken to be level, and the true J is no lower there.
"""

from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch, PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, kernel
from corrlot_env.demand.lattice import Futures
from corrlot_env.episodes import Episodes
from corrlot_env.problem import Rules

from . import function as functions
from .function import Costs, add_values, least_ahead, merged
from .paths import DemandView
from .values import FittedValues, ascending

_COVER_POINTS = 251
_PATHS_AT_ONCE = 64
_TOLERANCE = 1e-5  # of a period's cost, which the plan in hindsight may lose in each period
_WORK_A_FUTURE = 700  # in the units of `Relaxation.work`
_WORK_A_POINT = 100
_FAR_TOLERANCE = 3e-4  # of the holding cost, for each unit beyond the penalty's points


class _Known(NamedTuple):
    """What is known of one period, for each path.

    Attributes:
        state: the demand's state.
        levels: where the penalty is computed. They depend on that state alone.
        lowest: the position if nothing has been ordered.
        highest: the position if the highest of the `levels` was once ordered up to.
    """

    state: Floats
    levels: Floats
    lowest: Floats
    highest: Floats
    demand: Floats


class FittedRelaxation:
    """The bound. Under lost sales with a lead time, its `values` are those of orders that are decided as they
    arrive."""

    method = "information relaxation"

    def __init__(self, problem: Problem, values: FittedValues, with_values: bool = True) -> None:
        """Without `with_values`, V' is taken to be 0."""
        self._with_values = with_values
        self._problem = problem
        self._values = values
        self._delay = problem.lead_time - values.problem.lead_time
        self._points = 31 if problem.span > 100 else 127  # the planner exploits the errors of the means
        self.work = 0
        self.error = 0.0
        self.step: float | None = None

    def scores(self, episodes: Episodes) -> Floats:
        starts = range(0, len(episodes), _PATHS_AT_ONCE)
        return np.concatenate([self._scores(episodes[start : start + _PATHS_AT_ONCE]) for start in starts])

    def _scores(self, episodes: Episodes) -> Floats:
        sunk, known = self._without_orders(episodes)
        later = [(np.array([0.0, 1.0]), np.zeros(2))] * len(episodes)
        for period, (state, levels, lowest, highest, demand) in reversed(known.items()):
            penalties, (weights, totals) = self._charges(period, state, levels, episodes)
            costs = self._values.costs[period]
            typical = functions.arrival_costs(costs, levels, weights, totals).min(axis=1) + costs.fixed / 4
            later = [
                _back_one_period(
                    costs,
                    later[e],
                    demand[e],
                    (lowest[e], highest[e]),
                    (levels[e], penalties[e]),
                    (weights[e], totals[e]),
                    _TOLERANCE * abs(typical[e]),
                )
                for e in range(len(episodes))
            ]
            self.work += len(episodes) * self._points * _WORK_A_FUTURE * self._with_values
            self.work += sum(len(points) for points, _ in later) * _WORK_A_POINT
        if not known:
            return sunk
        start = known[self._delay].lowest
        return sunk + [np.interp(position, *function) for position, function in zip(start, later)]

    def _without_orders(self, episodes: Episodes) -> tuple[Floats, dict[int, _Known]]:
        """Returns the cost that no order can change, and what is known of each period with a decision."""
        problem = self._problem
        view = self._values.view
        batch = EpisodeBatch(problem, episodes)
        nothing = np.zeros(len(episodes))
        sunk = np.zeros(len(episodes))
        highest = np.full(len(episodes), -np.inf)
        known = {}
        for period in range(problem.span):
            played = batch.play(nothing, expected=period < self._delay)
            if period < problem.lead_time:
                sunk += played.expected
                sunk -= 0.0 if self._delay else cost_less_its_mean(view, played, period, _COVER_POINTS)
            if self._delay <= period < self._values.periods:
                state = view.kept(played.before.demand).copy()
                levels = _with_midpoints(functions.node_levels(self._values.values[period], state[:, : view.width]))
                highest = np.maximum(highest, levels[:, -1])
                known[period] = _Known(state, levels, played.before.stock.position, highest, played.moved.demand)
                highest = highest - played.moved.demand
        return sunk, known

    def _charges(
        self, period: int, state: Floats, levels: Floats, episodes: Episodes
    ) -> tuple[Floats, tuple[Floats, Floats]]:
        """Returns, for each path, the penalty at its `levels`, and the demands to cover."""
        values = self._values
        noise = episodes.draws[period : period + values.problem.lead_time + 1].transpose(0, 2, 1)
        penalties = np.zeros(levels.shape)
        if self._with_values:
            penalties = values.mean_rows(period, levels, values.view.futures(period, state, noise[0], self._points))
        return penalties, ascending(values.view.covers(period, state, noise, _COVER_POINTS).expected())


def _with_midpoints(levels: Floats) -> Floats:
    doubled = np.repeat(levels, 2, axis=1)
    return (doubled[:, :-1] + doubled[:, 1:]) / 2


@kernel
def _back_one_period(
    costs: Costs,
    later: tuple[Floats, Floats],
    demand: float,
    reach: tuple[float, float],
    penalty: tuple[Floats, Floats],
    covers: tuple[Floats, Floats],
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Returns j's points and values, from those of J', the `later` function.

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

    priced = functions.arrival_costs(costs, points.reshape(1, -1), weights.reshape(1, -1), totals.reshape(1, -1))[0]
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
    """Returns the lower of `waiting` and `fixed + least`, with a new point wherever they cross."""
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
    """Returns a function with fewer points, which is nowhere higher, and lower by at most twice the `tolerances`.

    Every value is lowered by its tolerance. A point is then left out while the line past it stays within that.
    """
    lowered = values - tolerances
    kept = np.zeros(len(points), np.int64)
    size = 1
    least_slope = -np.inf
    most_slope = np.inf
    for i in range(1, len(points)):
        start = kept[size - 1]
        if not least_slope <= (lowered[i] - lowered[start]) / (points[i] - points[start]) <= most_slope:
            start = kept[size] = i - 1
            size += 1
            least_slope = -np.inf
            most_slope = np.inf
        run = points[i] - points[start]
        least_slope = max(least_slope, (lowered[i] - tolerances[i] - lowered[start]) / run)
        most_slope = min(most_slope, (values[i] - lowered[start]) / run)
    kept[size] = len(points) - 1
    return points[kept[: size + 1]], lowered[kept[: size + 1]]


def cost_less_its_mean(view: DemandView, played: PlayedPeriod, period: int, points: int) -> Floats:
    """Returns the cost less its mean of a period that no order can reach, under backorders."""
    problem = view.problem
    supply = problem.initial_inventory + sum(problem.opening_pipeline[: period + 1])
    noise = played.episodes.draws[: period + 1].transpose(0, 2, 1)
    covers = view.covers(0, view.process.opening(len(played.paid)), noise, points)
    return _less_its_mean(problem.rules[period], np.full(len(played.paid), supply), covers)


def _less_its_mean(rules: Rules, supply: Floats, covers: Futures) -> Floats:
    closing = supply[:, None] - covers.total
    return -np.einsum("nm,nm->n", covers.weights, np.maximum(rules.holding * closing, -rules.penalty * closing))
