"""A lower bound by information relaxation (Brown, Smith and Sun, 2010).

A planner who sees the whole path does at least as well as any policy. A penalty of mean zero costs a
policy nothing, and takes back what the foresight is worth. The mean over paths is a lower bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats, Records
from corrlot_env.episodes import Episodes

from ....stock.ranges import tail_sds
from ...hindsight import checked_size, without_lead_time
from ..penalty import penalty_rows, surprises
from ..reduction import cover, linear, why_not_exact
from ..table import ValueTable, refined_table
from .foresight import SAMPLES, ForesightPenalty
from .inner import relax_period, tangent

_FINER = 0.4
_CELLS_AT_ONCE = 200_000  # paths times nodes: small enough for the processor's cache


class _Period(NamedTuple):
    """One period of some paths; the arrays are those of `relax_period`, with the path as the last axis."""

    states: Records
    shocks: Records
    forecasts: Floats
    empties: Floats
    tails: Floats


class GridRelaxation:
    def __init__(self, problem: Problem, own_table: Callable[[], ValueTable], rng: np.random.Generator) -> None:
        self.problem = problem
        self._first = 0
        self._sunk = 0.0
        relaxed = problem
        if problem.lost_sales and problem.lead_time:
            relaxed = without_lead_time(problem)
            self._first = problem.lead_time
        else:
            self._sunk = _sunk_cost(problem)
        # With an exact table the tangents' error is all that is left, and it falls with the step squared.
        exact = why_not_exact(relaxed) is None
        if exact:
            self.table = ValueTable(relaxed, (_FINER, 1.0))
        else:
            self.table = own_table() if relaxed is problem else refined_table(relaxed)
        self._sampled = None if exact else ForesightPenalty(self.table, rng)
        self._tail = tail_sds(problem)
        self.work = 0  # nodes visited so far

    def scores(self, episodes: Episodes) -> Floats:
        problem = self.problem
        table = self.table
        count = len(episodes)
        batch = EpisodeBatch(problem, episodes)
        total = np.full(count, self._sunk)
        periods = {}
        for _ in range(min(self._first, problem.span)):
            total += batch.play(np.zeros(count)).expected
        supply = batch.state.stock.position
        width = linear(problem).loadings.shape[1]
        for t in range(self._first, len(table.stages)):
            covered = table.covers[t]
            forecasts = batch.state.demand.T[: max(width, covered.size + 2)].copy()
            states = table.outlook(t, forecasts.T)
            states["start"] = supply - states["mean"]
            played = batch.play(np.zeros(count), expected=False)
            demand = played.moved.demand
            supply = supply - demand
            shocks = episodes.draws[t] if self._sampled else surprises(table, states, played)
            empties = demand - states["mean"] if problem.lost_sales else np.full(count, -np.inf)
            tails = covered.outcome(states["mean"], states["sd"], np.array([[-5.0], [self._tail]])) - states["mean"]
            periods[t] = _Period(states, shocks, forecasts, empties, tails)
        if not periods:
            return total
        size, skipped = self._grid(periods)
        together = max(_CELLS_AT_ONCE // size, 1)
        for start in range(0, count, together):
            some = slice(start, start + together)
            values = np.zeros((len(total[some]), size))
            for t in reversed(periods):
                self._relax(t, values, _Period(*(part[..., some].copy() for part in periods[t])), skipped)
            total[some] += values[:, 0]
        return total

    def _relax(self, t: int, values: Floats, period: _Period, skipped: float) -> None:
        stage = self.table.stages[t]
        states, shocks, forecasts, empties, tails = period
        states["start"] += skipped
        places = ((states["start"] - states["drift"] - stage.axes.origin) / stage.axes.step).clip(-1e15, 1e15)
        if self._sampled:
            penalties = self._sampled.rows(t, places, forecasts, shocks)
        else:
            penalties = penalty_rows(stage, places, states["next_z"], shocks)
        exposure = self.table.covers[t].exposure
        relax_period(stage, values, states, places, penalties, forecasts.T.copy(), exposure, empties, tails, skipped)
        self.work += values.size + penalties.size * (SAMPLES // 4 if self._sampled else 4)

    def _grid(self, periods: dict[int, _Period]) -> tuple[int, float]:
        """The number of nodes, and the distance skipped between the first two."""
        step = self.table.step
        capacity = self.problem.capacity
        # Above `top` nothing is short and the penalty is constant, so more stock cannot help. Below
        # `straight` all costs are linear, so a plan that orders at all orders at least that much.
        top = 0.0
        straight = math.inf
        for t, (states, _, _, empties, tails) in periods.items():
            stage = self.table.stages[t]
            edge = stage.axes.origin + states["drift"]
            highest = np.maximum(np.maximum(edge + step * stage.ahead.shape[1], tails[1]), empties)
            top = max(top, (highest - states["start"]).max())
            straight = min(straight, (np.minimum(edge, tails[0]) - states["start"]).min())
        skipped = 0.0
        if not self.problem.lost_sales and capacity is None:
            skipped = step * max(math.floor(straight / step) - 2, 0)
        elif not self.problem.lost_sales and capacity is not None:
            top = min(top, len(periods) * (capacity + step))
        size = math.ceil((top - skipped) / step) + 3
        return checked_size(size), skipped


def _sunk_cost(problem: Problem) -> float:
    """Under backorders, the cost of the periods that no order can reach; from below if multiplicative."""
    cost = 0.0
    mean = linear(problem).mean
    supply = problem.initial_inventory + np.cumsum(problem.opening_pipeline)
    for t in range(min(problem.lead_time, problem.span)):
        covered = cover(problem, t)
        (total,), (sd,) = covered.moments(mean[None])
        y = supply[t] - total
        height, probability = tangent(y, total, sd, covered.lognormal, mean[: t + 1].copy(), covered.exposure)
        short = height - probability * y
        cost += problem.rates.holding[t] * (y + short) + problem.rates.penalty[t] * short
    return float(cost)
