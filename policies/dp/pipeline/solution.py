"""The table over the pipeline as a `Solution`. Its control variate is that of backorders."""

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.observations import State

from ..fitted.solution import FittedSolution
from ..grid.reduction import linear, reduce_state
from ..solution import Relaxation, beyond_rounding
from .table import Frame, PipelineTable, frame

# Nodes for each sd of a period's demand, and the additions that so many are worth. The first that fits is taken.
_CHOICES = (3.0, 3e8), (2.0, 1e9), (1.5, 2e9), (1.2, 5e9), (1.0, 1e10), (0.8, 1e10)
_MOST_CELLS = 24_000_000  # in all periods, of 12 bytes each
_CHECK = 1.35  # the step of the table that measures the error
_POLICY_ERROR = 4e-4  # of the cost: what reading the orders between nodes can lose


def _frame(problem: Problem, room: float = 1.0) -> Frame | None:
    sds = linear(problem).loadings[:, 0, 0]
    lead = problem.lead_time
    typical = float(np.sqrt(np.mean(sds**2)))
    for nodes, most_work in _CHOICES if typical and lead < min(problem.span, 9) else ():
        layout = frame(problem, typical / nodes, room)
        cells = layout.cells(lead) * problem.span
        if (
            cells <= _MOST_CELLS
            and cells
            * (
                (9 * nodes + 2) ** 2 * layout.deliveries / layout.stocks
                + 25 * (9 * nodes + 1) * lead * bool(layout.half)
            )
            <= most_work
        ):
            return layout
    return None


def _why_not_exact(problem: Problem, layout: Frame | None) -> str | None:
    if reduce_state(problem)[1] > 1:
        return "one number does not determine all later forecasts, as it would for AR(1)"
    sds = linear(problem).loadings[:, 0, 0]
    if layout is None or layout.step > min(1.001 * np.sqrt(np.mean(sds**2)), sds.min() / 0.7):
        return "lost sales make the whole pipeline part of the state, and a fine enough table would be too large"
    return None


def _solved(problem: Problem, layout: Frame, forced: tuple[float, ...] = ()) -> PipelineTable:
    """With more room for as long as the best orders press against the table's end."""
    table = PipelineTable(problem, layout, forced)
    room = 1.0
    while table.binds and (wider := _frame(problem, room := 1.5 * room)):
        table = PipelineTable(problem, wider, forced)
    return table


def _error(table: PipelineTable, forced: tuple[float, ...] = ()) -> float:
    """The error falls with the step squared, so twice the change on a coarser grid covers it.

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
    change = abs(PipelineTable(table.problem, coarser, forced).cost - table.cost)
    return table.cost if table.binds else 2 * change + _POLICY_ERROR * table.cost


class NormalPipelineSolution(FittedSolution):
    """For additive demand under lost sales with a lead time. Where no table fits, fitted values decide."""

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        additive = isinstance(problem.process, LinearDemand) and not problem.process.multiplicative
        return None if additive and problem.lost_sales and problem.lead_time and not problem.process.certain else ""

    @cached_property
    def _layout(self) -> Frame | None:
        return _frame(self.problem)

    @cached_property
    def why_not_exact(self) -> str | None:  # type: ignore[override]
        return _why_not_exact(self.problem, self._layout)

    @cached_property
    def _pipeline(self) -> PipelineTable:
        assert self._layout is not None
        return _solved(self.problem, self._layout)

    @cached_property
    def _pipeline_error(self) -> float:
        return _error(self._pipeline)

    def cost(self) -> float:
        return self._pipeline.cost if self._layout else super().cost()

    def error(self) -> float:
        return self._pipeline_error if self._layout else 0.0

    def _places(self, period: int, state: State) -> Floats:
        """Rows z and u_0 … u_{L-1}, counted in nodes."""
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
        if not self._layout:
            return super().orders(period, state)
        table = self._pipeline
        cells, weights = _corners(table.gains[period].shape, self._places(period, state), extend=False)
        targets = table.targets[period].take(cells)
        gain = (table.gains[period].take(cells) * weights).sum(axis=0)
        # The best level jumps where a cycle of another length becomes the best, and nothing between the two is good.
        nearest = np.take_along_axis(targets, weights.argmax(axis=0)[None], 0)
        weights = weights * (np.abs(targets - nearest) <= 3 * table.frame.step)
        orders = (targets * weights).sum(axis=0) / weights.sum(axis=0) + state.demand[:, self.problem.lead_time]
        return np.where(gain > 0, orders, 0.0).clip(0.0, self.problem.capacity)

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        if not self._layout:
            return super()._regrets(period, state, orders)
        best = self.orders(period, state)
        least = self._tabled_cost_to_go(period, state, best)
        return best, beyond_rounding(self._tabled_cost_to_go(period, state, orders) - least, least)

    def _tabled_cost_to_go(self, period: int, state: State, orders: Floats) -> Floats:
        """Without this period's own holding and penalty costs, which no order changes."""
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

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        return super().relaxations(rng) if self.why_not_exact else []

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str] | None:
        if not self.why_not_exact:
            return self.cost() - self.error(), 0, "dynamic programming"
        sooner = self._with_later_decisions()
        planes = super().sure_bound(rng, rel_error, max(rival, sooner[0] if sooner else 0.0))
        return max(filter(None, (sooner, planes)), default=None)

    def _with_later_decisions(self) -> tuple[float, int, str] | None:
        """The optimum if each order may be decided some periods later, at the price of when it had to be placed."""
        problem = self.problem
        fixed, unit, holding, penalty = self.problem.rates
        for lead in reversed(range(1, min(problem.lead_time, problem.span, 9))):
            placed = np.maximum(np.arange(problem.span) - problem.lead_time + lead, 0)
            costs: dict[str, Any] = {
                "fixed_cost": fixed[placed],
                "unit_cost": unit[placed],
                "holding_cost": holding,
                "penalty_cost": penalty,
            }
            first = problem.opening_pipeline[:lead]
            forced = problem.opening_pipeline[lead:]
            sooner = replace(problem, lead_time=lead, initial_pipeline=first, discount=1.0, **costs)
            if (layout := _frame(sooner)) and not _why_not_exact(sooner, layout):
                if max(forced) > layout.step * (layout.deliveries + layout.low) + problem.process.mean.min():
                    return None
                table = _solved(sooner, layout, forced)
                return table.cost - _error(table, forced), 0, f"the optimum of lead time {lead}"
        return None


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
