"""The grid as a `Solution`, with its control variate.

The control variate is a martingale that follows the noise in an episode's cost.

A period's *penalty* is how much its shocks raised the cost still to come: `after(z + Δz, x + Δx) - ahead(z, x)`. The
stencil makes `ahead` the exact mean of the first term. So the penalty averages to zero in every state, for any table,
and subtracting it leaves the mean cost unchanged.

The grid scales with the problem, and is coarsened to keep a table near 256 MB. Its stated error is the largest change
in the optimum on two coarser grids. Where some periods are almost certain, the grid is refined until that error is at
most 0.02%, or 0.1% for a large table, or until the memory is used up. The error is then also checked by playing the
table's policy.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch, PlayedPeriod
from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel, record
from corrlot_env.demand.total import expected_shortage
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State

from ..solution import Control, Optimum, StandardSolution, beyond_rounding
from .reduction import cover, linear, why_not_exact
from .stage import CLIP, Stage, between_nodes, decide, rows_at, taps
from .table import ValueTable, refined_table

_CHECK_PATHS = 4000
# One episode's two standard normals.
SURPRISE = record("e1 e2")
_FIRST = 8  # nodes kept clear of a stage's ends
# Interpolating takes 4 nodes, and each further shift 3 more. x is shifted by both normals, and z by one.
_ONE_SHIFT = 7
_TWO_SHIFTS = 10


class GridSolution(StandardSolution):
    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        return why_not_exact(problem)

    @cached_property
    def table(self) -> ValueTable:
        return refined_table(self.problem)

    @cached_property
    def _wide_table(self) -> ValueTable:
        """A table for judging decisions far from any good policy's."""
        return ValueTable(self.problem, self.table.scales, wide=True)

    def optimum(self) -> Optimum:
        return Optimum(self.table.expected_cost, max(self.table.numerical_error, self._simulated_error))

    def _usual_cost(self) -> float:
        return abs(self.table.expected_cost)

    @cached_property
    def _simulated_error(self) -> float:
        """The error that shows when the policy is played. Around a nearly certain period, coarser grids can share the
        table's error."""
        problem = self.problem
        table = self.table
        if table.resolves_shocks:
            return 0.0
        batch = EpisodeBatch(problem, Episodes.draw(problem.process, side_stream(0, Purpose.TUNING), _CHECK_PATHS))
        control = self.control()
        costs = np.zeros(_CHECK_PATHS)
        for period in range(problem.horizon):
            useful = period < len(table.stages)
            orders = self.orders(period, batch.state).clip(0, problem.capacity) if useful else np.zeros(_CHECK_PATHS)
            costs += control(batch.play(orders))
        miss = abs(costs.mean() - table.expected_cost)
        noise = costs.std() / _CHECK_PATHS**0.5
        return float(miss + 2 * noise) if miss > 3 * noise + table.numerical_error else 0.0

    def orders(self, period: int, state: State) -> Floats:
        return decide(self.table.stages[period], self.table.states(period, state))

    def optimal_values(self, period: int, state: State) -> Floats:
        states = self.table.states(period, state)
        return self.table.cost_to_go(period, states, decide(self.table.stages[period], states))

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        states = self.table.states(period, state)
        search = self.table.stages[period].search
        levels = states["start"] + orders
        table = self._wide_table if levels.max() > search.high or levels.min() < search.low else self.table
        best = decide(table.stages[period], states)
        least = table.cost_to_go(period, states, best)
        return best, beyond_rounding(table.cost_to_go(period, states, orders) - least, least)

    def control(self) -> Control:
        return GridControl(self.table)


class _Weights(NamedTuple):
    """What reading `after` at one shifted point takes from each of 7 rows and 10 columns."""

    rows: Floats
    columns: Floats
    once_shifted: Floats  # the columns' weights before the second normal


def surprises(table: ValueTable, played: PlayedPeriod) -> Records:
    """Returns the period's two standard normals, for each episode."""
    normals = table.transitions[played.period].normals
    result = np.zeros(len(played.paid), SURPRISE)
    result["e1"], result["e2"] = np.einsum("ek,kn->en", normals, played.episodes.draws[played.period]).clip(-CLIP, CLIP)
    return result


@inlined
def _merge_shifts(stage: Stage, place: float, z: float, e1: float, e2: float, weights: _Weights) -> tuple[int, int]:
    """Convolves the weights of the point `(z, place)` with those of its shifts, into `weights`.

    Returns the first row of `after` that they apply to, and the first column less the node of `place`.
    """
    top = len(stage.ahead) - 1
    cubic = stage.axes.cubic
    rows, row_weights = rows_at(stage, z)
    between = taps(place, cubic)[1]
    along, along_weights = taps(stage.shocks.along * e1, cubic)
    across, across_weights = taps(stage.shocks.across * e2, cubic)
    down, down_weights = taps(stage.shocks.z * e1, cubic)
    lowest = min(max(rows[0] + down, 0), top)
    _clear(weights.rows, _ONE_SHIFT)
    _clear(weights.once_shifted, _ONE_SHIFT)
    _clear(weights.columns, _TWO_SHIFTS)
    for a in range(4):
        for b in range(4):
            weights.rows[min(max(rows[a] + down + b, 0), top) - lowest] += row_weights[a] * down_weights[b]
            weights.once_shifted[a + b] += between[a] * along_weights[b]
    for c in range(4):
        if across_weights[c] != 0.0:
            for k in range(_ONE_SHIFT):
                weights.columns[c + k] += across_weights[c] * weights.once_shifted[k]
    return lowest, (stage.after.shape[1] - stage.ahead.shape[1]) // 2 + along + across - 1


@inlined
def _clear(values: Floats, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@kernel
def penalties(stage: Stage, states: Records, orders: Floats, shocks: Records) -> Floats:
    """Returns the penalty of each episode. Beyond the table it is the one at the edge, which keeps its mean zero."""
    result = np.empty(len(orders))
    weights = _Weights(np.empty(_ONE_SHIFT), np.empty(_TWO_SHIFTS), np.empty(_ONE_SHIFT))
    after = stage.after
    ahead = stage.ahead
    top = len(stage.ahead) - 1
    for e in range(len(orders)):
        place = (states[e].start + orders[e] - states[e].drift - stage.axes.origin) / stage.axes.step
        place = min(max(place, _FIRST), ahead.shape[1] - _FIRST)
        z = states[e].next_z
        node = int(place)
        rows = rows_at(stage, z)
        lowest, offset = _merge_shifts(stage, place, z, shocks[e].e1, shocks[e].e2, weights)
        total = -between_nodes(ahead, rows, place, stage.axes.cubic)
        for r in range(min(_ONE_SHIFT, top + 1 - lowest)):
            line = 0.0
            for k in range(_TWO_SHIFTS):
                line += weights.columns[k] * after[np.uintp(lowest + r), np.uintp(node + offset + k)]
            total += weights.rows[r] * line
        result[e] = total
    return result


class GridControl:
    """A `Control`. Every term that it takes out has a mean of exactly zero."""

    def __init__(self, table: ValueTable) -> None:
        self.problem = table.problem
        self.table = table

    def __call__(self, played: PlayedPeriod) -> Floats:
        problem = self.problem
        table = self.table
        period = played.period
        lead = problem.lead_time
        orders = played.moved.order
        martingale_difference = np.zeros(len(orders))
        if period < lead:
            supply = problem.initial_inventory + sum(problem.opening_pipeline[: period + 1])
            mean, sd = cover(problem, period).moments(linear(problem).mean[None])
            martingale_difference += self._cost_less_its_mean(period, supply, mean, sd, played.episodes)
        if period < len(table.stages):
            states = table.states(period, played.before)
            martingale_difference += penalties(table.stages[period], states, orders, surprises(table, played))
            if lead:  # the noise in a period's cost is taken out when its order is placed
                supply = states["start"] + states["mean"] + orders
                martingale_difference += self._cost_less_its_mean(
                    period + lead, supply, states["mean"], states["sd"], played.episodes
                )
        return (played.paid if lead else played.expected) - martingale_difference

    def _cost_less_its_mean(
        self, period: int, supply: Floats | float, mean: Floats, sd: Floats, episodes: Episodes
    ) -> Floats:
        """Returns the cost of `period` less its mean."""
        total = cover(self.problem, period)
        rates = self.problem.rates
        z = np.einsum("tk,tkn->n", total.direction, episodes.draws[total.first : period + 1])
        demand = mean + sd * z
        short = np.maximum(demand - supply, 0.0) - expected_shortage(supply, mean, sd)
        return rates.holding[period] * (mean - demand + short) + rates.penalty[period] * short
