"""A lower bound for any demand, by information relaxation (Brown, Smith and Sun, 2010).

A planner sees the whole path. In each period it pays the expected cost of its level, plus the mean of V' less the
V' that came. Both means are estimated without bias from the true state, so every policy pays its own expected
cost, whatever the table holds; and the planner, who could follow any policy, pays no more.
"""

import math

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import outcomes
from corrlot_env.episodes import Episodes

from ..hindsight import checked_size
from .control import sunk_martingale_difference
from .kernels import relax_period
from .table import SampledTable

_POINTS = 251
_PATHS_AT_ONCE = 64


class SampledRelaxation:
    """Under lost sales with a lead time, `table` is that of orders decided as they arrive."""

    def __init__(self, problem: Problem, table: SampledTable) -> None:
        self.problem = problem
        self.table = table
        self.work = 0

    def scores(self, episodes: Episodes) -> Floats:
        parts = range(0, len(episodes), _PATHS_AT_ONCE)
        return np.concatenate([self._scores(episodes[start : start + _PATHS_AT_ONCE]) for start in parts])

    def _scores(self, episodes: Episodes) -> Floats:
        problem = self.problem
        table = self.table
        count = len(episodes)
        lead = self.table.problem.lead_time
        batch = EpisodeBatch(problem, episodes)
        total = np.zeros(count)
        nothing = np.zeros(count)
        supply = batch.state.stock.position
        total -= sunk_martingale_difference(table, episodes, _POINTS) if lead else 0.0
        first = problem.lead_time - lead
        seen = {}
        for t in range(problem.span):
            supply = batch.state.stock.position if t == first else supply
            state = batch.state.demand[:, : table.process.shown]
            played = batch.play(nothing, expected=t < first)
            demand = played.moved.demand
            total += played.expected * (t < problem.lead_time)
            if first <= t < table.periods:
                seen[t] = (state, supply, demand)
                supply = supply - demand
        if not seen:
            return total
        top = table.origin + table.step * table.size
        size = math.ceil(max((top - starts).max() for _, starts, _ in seen.values()) / table.step)
        if problem.lost_sales:  # a huge demand must find the node at which it empties the stock
            size = max(size, *(math.ceil((sold - starts).max() / table.step) for _, starts, sold in seen.values()))
        values = np.zeros((count, checked_size(max(size, 0) + 3)))
        for t, (state, starts, demand) in reversed(seen.items()):
            noise = episodes.draws[t : t + lead + 1].transpose(0, 2, 1)
            futures = outcomes(table.process, t, state, noise[:1], _POINTS)
            weights, totals, _ = (outcomes(table.process, t, state, noise, _POINTS) if lead else futures).expected()
            offsets = np.floor((table.origin - starts) / table.step)
            penalties = table.value_rows(t, starts + offsets * table.step, futures)
            empties = (demand - starts) / table.step if problem.lost_sales else np.full(count, -1.0)
            relax_period(
                table.costs[t],
                table.step,
                values,
                starts,
                empties,
                penalties,
                offsets.astype(np.int64),
                weights,
                totals,
            )
            self.work += 2 * values.size + count * _POINTS * (
                40 * (lead + 1) + table.size * 2 ** len(table.bases[t + 1].axes) // 16
            )
        return total + values[:, 0]
