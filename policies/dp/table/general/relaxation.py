"""A lower bound for any system, by information relaxation (Brown, Smith and Sun, 2010).

A planner sees the whole path of demand. In each period it pays the expected cost of its order, plus a penalty: the mean
of V' less the V' that came. Every policy pays its own expected cost, whatever was fitted; and the planner, who could
follow any policy, pays no more. That is the table's own backup, with a column for each path.

It is a bound for the problem on the grid. For the true problem the grid's error is taken off, and counted as doubt.
"""

from dataclasses import replace

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Outcomes
from corrlot_env.episodes import Episodes

from .demand import between
from .grid import GridTable
from .sampled import SampledSide
from .table import cost_to_go, least_values

_POINTS = 251  # the planner exploits the errors of the means
_PATHS_AT_ONCE = 64
_WORK_A_NANOSECOND = 0.3  # in the units of `Relaxation.work`


class TableRelaxation:
    method = "information relaxation"

    def __init__(self, table: GridTable, grid_error: float, allowance: float = 0.0) -> None:
        """The `allowance` is taken off each score."""
        assert isinstance(table.side, SampledSide)
        self._table = table
        self._side = table.side
        self._offset = grid_error + allowance
        self.work = 0
        self.error = abs(grid_error) / 2
        self.step: float | None = table.limits.step

    def scores(self, episodes: Episodes) -> Floats:
        table = self._table
        a_path = table.dimensions.work_a_sweep(table.tally) / table.dimensions.anchors
        a_path = a_path * (len(table.moves) if table.tally.shared else 1) + len(table.moves) * _POINTS * 1000
        self.work += int(_WORK_A_NANOSECOND * a_path * len(episodes))
        starts = range(0, len(episodes), _PATHS_AT_ONCE)
        scores = np.concatenate([self._scores(episodes[start : start + _PATHS_AT_ONCE]) for start in starts])
        return scores - self._offset

    def _scores(self, episodes: Episodes) -> Floats:
        table = self._table
        paths = self._side.paths
        state = paths.process.opening(len(episodes))
        states = []
        for period in range(len(table.moves)):
            states.append(paths.kept(state).copy())
            _, state = episodes.advance(period, state)
        later = None
        for period in reversed(range(len(table.moves))):
            futures = paths.futures(period, states[period], episodes.noise(period), _POINTS)
            charges = table.charges(period, states[period], episodes.noise(period), _POINTS)
            later = self._one_period_back(period, futures, charges, later)
        assert later is not None
        nodes, shares = table.moves[0].nodes.find(table.outline.opening)
        arrivals = replace(table.arrivals, points=_POINTS)
        return shares[0] @ later[nodes[0]] + sum(arrivals.sunk(t, episodes.noise(t)) for t in range(len(table.moves)))

    def _one_period_back(self, period: int, futures: Outcomes, charges: Floats | float, later: Floats | None) -> Floats:
        """The planner's least cost from each node, with a column for each path. It is `later` a period on."""
        table = self._table
        moves = table.moves[period]
        weight = table.weight(period)
        penalty = self._side.link_of(period, futures)  # the future that came has a weight of -1
        below, shares = between(self._side.demands, futures.total[:, -1])
        came = np.zeros(penalty.probabilities.shape)
        np.put_along_axis(came, below[:, None] + np.arange(shares.shape[1]), shares, axis=1)
        expected = penalty.probabilities + came
        if later is None:
            return least_values(moves, weight, moves.costs @ (weight * expected.T) + charges)

        def ahead(some: slice) -> Floats:
            return penalty.ahead(table.filled.values[period + 1], some) + later[:, None, some] * came[some].T

        return least_values(moves, weight, cost_to_go(moves, expected, weight, ahead) + charges)
