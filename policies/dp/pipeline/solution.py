"""The table over the pipeline as a `Solution`. Its control variate is that of backorders."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.observations import State

from ..fitted.solution import FittedSolution
from ..grid.reduction import reduce_state
from ..solution import Control, Optimum, Relaxation, beyond_rounding
from ..standard import StandardSolution
from .layout import error_of, fitting_frame, has_pipeline, solved, why_not_exact
from .table import PipelineTable


class NormalPipelineSolution(StandardSolution):
    """For additive demand under lost sales with a lead time. Fitted values supply its control variate, and its bound
    where the table is too coarse to be exact."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        layout = fitting_frame(problem)
        assert layout is not None
        self._layout = layout
        self._fitted = FittedSolution(problem)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return has_pipeline(problem)

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        return None if fitting_frame(problem) else why_not_exact(problem, None)

    @property
    def why_not_exact(self) -> str | None:
        return why_not_exact(self.problem, self._layout)

    @cached_property
    def _pipeline(self) -> PipelineTable:
        return solved(self.problem, self._layout)

    @cached_property
    def _optimum(self) -> Optimum:
        return Optimum(self._pipeline.cost, error_of(self._pipeline))

    def optimum(self) -> Optimum:
        return super().optimum() if self.why_not_exact else self._optimum

    def _places(self, period: int, state: State) -> Floats:
        """The state as rows z and u_0 … u_{L-1}, counted in nodes."""
        table = self._pipeline
        lead = self.problem.lead_time
        motions = reduce_state(self.problem)[0]
        folded = (
            np.transpose(state.stock.pipeline)
            - state.demand[:, :lead]
            + np.outer(state.stock.inventory, np.eye(lead)[0])
        )
        weights = motions[period - 1].next_weights[: self.problem.span - period - lead] if period else np.zeros(0)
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
        """The orders' cost to go, without this period's own holding and penalty costs, which no order changes."""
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
    """For linear interpolation: each corner's flat index and its weight, with a column for each place.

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
