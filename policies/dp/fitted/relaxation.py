"""A lower bound for any demand, by information relaxation (Brown, Smith and Sun, 2010).

A planner sees the whole path. In each period it pays the expected cost of its level, plus a penalty: the mean of V'
less the V' that came. Both means are estimated without bias from the true state, so every policy pays its own expected
cost, whatever was fitted; and the planner, who could follow any policy, pays no more.
"""

from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes

from . import function as functions
from .control import cost_less_its_mean
from .hindsight import back_one_period
from .values import FittedValues, ascending

_COVER_POINTS = 251
_PATHS_AT_ONCE = 64
_TOLERANCE = 1e-5  # of a period's cost, which the plan in hindsight may lose in each period
_WORK_A_FUTURE = 700  # in the units of `Relaxation.work`
_WORK_A_POINT = 100


class _Known(NamedTuple):
    """What is known of one period, for each path.

    Attributes:
        state: the demand's.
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
    """Under lost sales with a lead time, `values` are those of orders decided as they arrive."""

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
                back_one_period(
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
        """The cost that no order can change, and what is known of each period with a decision."""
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
        """For each path: the penalty at its `levels`, and the demands to cover."""
        values = self._values
        noise = episodes.draws[period : period + values.problem.lead_time + 1].transpose(0, 2, 1)
        penalties = np.zeros(levels.shape)
        if self._with_values:
            penalties = values.mean_rows(period, levels, values.view.futures(period, state, noise[0], self._points))
        return penalties, ascending(values.view.covers(period, state, noise, _COVER_POINTS).expected())


def _with_midpoints(levels: Floats) -> Floats:
    doubled = np.repeat(levels, 2, axis=1)
    return (doubled[:, :-1] + doubled[:, 1:]) / 2
