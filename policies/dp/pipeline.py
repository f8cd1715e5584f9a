"""The solution for normal demand under lost sales with a lead time: the finest `pipeline_table.py` that fits, and its
error.

The table's range of stock covers an order cycle, the safety stock, and what is worth building ahead of a capacity. A
coarser table with a wider range measures the error.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.observations import State

from .fitted.solution import FittedSolution
from .grid.reduction import linear, reduce_state
from .pipeline_table import Frame, NormalPipelineTable, frame
from .solution import Control, Optimum, Relaxation, StandardSolution, beyond_rounding


class _Choice(NamedTuple):
    """So many nodes for each sd of a period's demand, and the most additions that they are worth."""

    nodes: float
    most_work: float


# The first that fits is taken.
_CHOICES = tuple(map(_Choice._make, [(3.0, 3e8), (2.0, 1e9), (1.5, 2e9), (1.2, 5e9), (1.0, 1e10), (0.8, 1e10)]))
LONGEST_LEAD_TIME = 8
_MOST_CELLS = 24_000_000  # in all periods, of 12 bytes each
_SDS_OF_A_SHOCK = 9  # from one end of its range to the other
_TO_INTERPOLATE = 25  # additions
_CHECK = 1.35  # the step of the table that measures the error
_POLICY_ERROR = 4e-4  # of the cost: what reading the orders between nodes can lose


def fitting_frame(problem: Problem, room: float = 1.0) -> Frame | None:
    sds = linear(problem).loadings[:, 0, 0]
    lead = problem.lead_time
    typical = float(np.sqrt(np.mean(sds**2)))
    if not typical or lead >= problem.span or lead > LONGEST_LEAD_TIME:
        return None
    for nodes, most_work in _CHOICES:
        layout = frame(problem, typical / nodes, room)
        cells = layout.cells(lead) * problem.span
        shock_nodes = _SDS_OF_A_SHOCK * nodes + 1
        selling = (shock_nodes + 1) ** 2 * layout.deliveries / layout.stocks
        revising = _TO_INTERPOLATE * shock_nodes * lead if layout.half else 0.0
        if cells <= _MOST_CELLS and cells * (selling + revising) <= most_work:
            return layout
    return None


def why_not_exact(problem: Problem, layout: Frame | None) -> str | None:
    if reduce_state(problem)[1] > 1:
        return "one number does not determine all later forecasts, as it would for AR(1)"
    sds = linear(problem).loadings[:, 0, 0]
    if layout is None or layout.step > min(1.001 * np.sqrt(np.mean(sds**2)), sds.min() / 0.7):
        return "lost sales make the whole pipeline part of the state, and a fine enough table would be too large"
    return None


def solved(problem: Problem, layout: Frame, forced: tuple[float, ...] = ()) -> NormalPipelineTable:
    """Fills the table, with more room for as long as the best orders press against the table's end."""
    table = NormalPipelineTable(problem, layout, forced)
    room = 1.0
    while table.binds and (wider := fitting_frame(problem, room := 1.5 * room)):
        table = NormalPipelineTable(problem, wider, forced)
    return table


def error_of(table: NormalPipelineTable, forced: tuple[float, ...] = ()) -> float:
    """Returns twice the change in cost on a coarser grid. That covers the error, which falls with the step squared.

    That grid reaches higher stocks, so a table that is too short shows as well.
    """
    step, low, stocks, deliveries, half = table.frame
    lowest = math.floor(low / _CHECK)
    coarser = Frame(
        step=step * _CHECK,
        low=lowest,
        stocks=stocks + low - lowest,
        deliveries=math.ceil((deliveries + low) / _CHECK) - lowest,
        half=half and max(math.ceil(half / _CHECK), 2),
    )
    change = abs(NormalPipelineTable(table.problem, coarser, forced).cost - table.cost)
    return table.cost if table.binds else 2 * change + _POLICY_ERROR * table.cost


class NormalPipelineSolution(StandardSolution):
    """The table as a `Solution`. Fitted values supply its control variate, and its bound where it is too coarse to be
    exact."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        layout = fitting_frame(problem)
        assert layout is not None
        self._layout = layout
        self._fitted = FittedSolution(problem)

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        return None if fitting_frame(problem) else why_not_exact(problem, None)

    @property
    def why_not_exact(self) -> str | None:
        return why_not_exact(self.problem, self._layout)

    @cached_property
    def _pipeline(self) -> NormalPipelineTable:
        return solved(self.problem, self._layout)

    @cached_property
    def _optimum(self) -> Optimum:
        return Optimum(self._pipeline.cost, error_of(self._pipeline))

    def optimum(self) -> Optimum:
        return super().optimum() if self.why_not_exact else self._optimum

    def _places(self, period: int, state: State) -> Floats:
        """Returns the state as the rows z and u_0 … u_{L-1}, counted in nodes."""
        table = self._pipeline
        lead = self.problem.lead_time
        transitions = reduce_state(self.problem)[0]
        folded = (
            np.transpose(state.stock.pipeline)
            - state.demand[:, :lead]
            + np.outer(state.stock.inventory, np.eye(lead)[0])
        )
        weights = transitions[period - 1].next_weights[: self.problem.span - period - lead] if period else np.zeros(0)
        z = self._moved(period, state, lead)[:, : len(weights)] @ weights
        return np.vstack(
            [z / table.z_steps[period] + len(table.gains[period]) // 2, folded.T / table.frame.step - table.frame.low]
        )

    def _moved(self, period: int, state: State, first: int) -> Floats:
        left = self.problem.span - period
        return state.demand[:, first:left] - self._pipeline.mean[period + first : period + max(left, first)]

    def orders(self, period: int, state: State) -> Floats:
        table = self._pipeline
        cells, weights = _corners(table.gains[period].shape, self._places(period, state), extend=False)
        targets = table.targets[period].take(cells)
        gain = (table.gains[period].take(cells) * weights).sum(axis=0)
        # The best level jumps where a cycle of another length becomes the best, and nothing between the two is good.
        nearest = np.take_along_axis(targets, weights.argmax(axis=0)[None], 0)
        weights = weights * (np.abs(targets - nearest) <= 3 * table.frame.step)
        orders = (targets * weights).sum(axis=0) / weights.sum(axis=0) + state.demand[:, self.problem.lead_time]
        return np.where(gain > 0, orders, 0.0).clip(0.0, self.problem.capacity)

    def optimal_values(self, period: int, state: State) -> Floats:
        return self._tabled_cost_to_go(period, state, self.orders(period, state))

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        best = self.orders(period, state)
        least = self._tabled_cost_to_go(period, state, best)
        return best, beyond_rounding(self._tabled_cost_to_go(period, state, orders) - least, least)

    def _tabled_cost_to_go(self, period: int, state: State, orders: Floats) -> Floats:
        """Returns the orders' cost to go, without this period's own holding and penalty costs, which no order
        changes."""
        table = self._pipeline
        lead = self.problem.lead_time
        rules = self.problem.rules[period]
        step, low, *_ = table.frame
        values = table.smoothed[period]
        nodes, probabilities, sd = table.first_shock(period)
        later = self._moved(period, state, lead + 1)
        moves = table.shocks(period)[0] / (sd or math.inf)
        weights = reduce_state(self.problem)[0][period].next_weights[: later.shape[1]]
        _, stock, *deliveries = self._places(period, state)
        z = later[:, : len(weights)] @ weights / table.z_steps[period + 1] + len(values) // 2
        places = np.array([z, *deliveries, (orders - state.demand[:, lead]) / step - low])
        total = rules.fixed * (orders > 0) + rules.unit * orders
        for node, probability in zip(nodes, probabilities):
            moved = places + node * moves[:, None]
            moved[1] += np.maximum(stock + low - node, 0.0)
            cells, shares = _corners(values.shape, moved, extend=True)
            total = total + probability * (values.take(cells) * shares).sum(axis=0)
        return total

    def levels(self, period: int, state: State) -> tuple[float, float]:
        raise ValueError("under lost sales with a lead time the optimal policy is not of (s, S) form; use act(state)")

    def control(self) -> Control:
        return self._fitted.control()

    @property
    def has_relaxations(self) -> bool:
        return self.why_not_exact is not None

    def relaxations(self) -> Sequence[Relaxation]:
        return self._fitted.relaxations()


def _corners(shape: tuple[int, ...], places: Floats, extend: bool) -> tuple[Ints, Floats]:
    """Returns the flat index and the interpolation weight of each corner around each place, with a column for each
    place.

    Past the top of an axis of u, `extend` goes on straight.
    """
    cells = [np.zeros(places.shape[1], np.int64)]
    weights = [np.ones(places.shape[1])]
    for axis, (size, place) in enumerate(zip(shape, places)):
        place = place.clip(0, None if extend and axis else size - 1)
        node = place.clip(0, max(size - 2, 0)).astype(np.int64)
        sides = [(node, 1 - place + node), (node + 1, place - node)][:size]
        pairs = [
            (c * size + side, w * share) for (c, w), (side, share) in itertools.product(zip(cells, weights), sides)
        ]
        cells = [c for c, _ in pairs]
        weights = [w for _, w in pairs]
    return np.array(cells), np.array(weights)
