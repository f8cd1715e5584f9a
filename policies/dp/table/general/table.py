"""The general table's recursion. With x a node, a an order, y their row, s a design point and j a demand node,

    W(y, s) = G(y, s)  +  Σ_j  P(j | s) · cost(y, j)  +  Σ_x' P(x' | y, j) · P(j | s) · E[V'(x', s') | s, j]
    V(x, s) = min over a of  price(x, a) + W(y, s)

That is a matrix product on the demand's side, a sparse one on the system's, and a minimum. G is 0 unless the state is
the inventory position or shortages have prices; `arrivals.py` explains it.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.observations import State

from ...iteration import Stopping, Values, backward_induction, relative_value_iteration
from ...scope import Size
from ..base import Table
from . import kernels
from .arrivals import Arrivals, OfferedLevels
from .closed_classes import by_closed_classes
from .demand import DemandLink, DemandSide
from .effort import Dimensions
from .moves import MoveCounts, MoveLayout, Moves, moves_of
from .nodes import Corners
from .profile import profile_of

_NUMBERS_AT_ONCE = 2**22
_PATIENCE = 200  # sweeps
_POINTS = 127  # of the lattice on which G is sampled at a design point, if it has no closed form


def cost_to_go(moves: Moves, probabilities: Floats, weight: float, ahead: Any) -> Floats:
    """Returns W. `ahead(design_points)` is as `DemandLink.ahead`, and `weight` is the period's discount."""
    to_go = moves.costs @ (weight * probabilities.T)
    together = max(_NUMBERS_AT_ONCE // max(moves.successors.shape), 8)
    for first in range(0, len(probabilities) if moves.successors.nnz else 0, together):
        design_points = slice(first, first + together)
        to_go[:, design_points] += moves.successors @ ahead(design_points).reshape(moves.successors.shape[1], -1)
    return to_go


def least_values(moves: Moves, weight: float, to_go: Floats) -> Floats:
    """Returns V, given W."""
    values = np.empty((len(moves.rows), to_go.shape[1]))
    kernels.least_over_orders(moves.rows, moves.prices, weight, to_go, values)
    return values


class GeneralTable(Table):
    """A table that `moves` and a `DemandSide` fill. `filled.values[t]` is V and `filled.stages[t]` is W, with a column
    for each feature.

    Attributes:
        moves: the moves of each period.
        move_counts: how much they hold.
    """

    precision: type = np.float64  # in which W is kept
    tolerance = Stopping().tolerance

    def __init__(self, problem: Problem, limits: Any, side: DemandSide, layout: MoveLayout, most: Size) -> None:
        super().__init__(problem, limits)
        self.profile = profile_of(problem)
        self.side = side
        self.choices = layout.orders
        self.why_not_exact = side.why_not_exact
        self.dimensions = Dimensions.of(problem, side, layout, self.profile.opening.shape[1], self.precision)

        def check(move_counts: MoveCounts) -> None:
            self.dimensions.size(self._foreseen(move_counts)).check(most)

        self.moves, self.move_counts = moves_of(problem, self.profile, layout, check)
        self.arrivals = Arrivals(problem, self.model)
        self._levels: dict[int, OfferedLevels] = {}
        if problem.long_run:
            self.filled = self._long_run(most)
        else:
            nodes = self.moves[-1].nodes.size if self.move_counts.shared else 1
            self.filled = backward_induction(self._backup, problem.horizon, np.zeros((nodes, 0)))

    def _foreseen(self, move_counts: MoveCounts) -> MoveCounts:
        """Returns what the counts will at least come to."""
        return move_counts

    def weight(self, period: int) -> float:
        """Returns the discount that the period's moves do not hold yet."""
        return float(self.problem.discount**period) if self.move_counts.shared else 1.0

    def levels(self, period: int) -> OfferedLevels:
        key = 0 if self.move_counts.shared else period
        if key not in self._levels:
            self._levels[key] = OfferedLevels.of(self.moves[period], self.model, self.choices.all)
        return self._levels[key]

    def charges(self, period: int, states: Floats, noise: Floats | None, points: int = _POINTS) -> Floats | float:
        """Returns G, with a row for each of the table's, and a column for each of the demand's `states`."""
        if not self.arrivals.charges_anything or self.arrivals.arrival(period) is None:
            return 0.0
        values, shares = self.levels(period)
        return shares @ replace(self.arrivals, points=points).cost(period, states, values[None], noise).T

    def charges_at_design_points(self, period: int) -> Floats | float:
        return self.charges(period, self.side.states(period), self.side.shifts(period))

    def charge(self, period: int, state: State, orders: Floats, cost: Floats, noise: Floats | None) -> Floats:
        if not self.arrivals.charges_anything:
            return cost
        model = self.model
        states = model.states_of(state.stock)
        events = np.flatnonzero(model.event_probabilities)
        levels = np.column_stack([model.offered(states, orders, np.full(len(states), event)) for event in events])
        return cost + self.arrivals.cost(period, state.demand, levels, noise) @ model.event_probabilities[events]

    def sunk(self, period: int, noise: Floats | None = None) -> Floats | float:
        return self.arrivals.sunk(period, noise)

    def counted(self, played: PlayedPeriod) -> Floats:
        cost = played.moved.costs[0] if self.model.arrival_costs else played.expected
        charge = self.charge(played.period, played.before, played.moved.order, cost, played.noise)
        return charge + self.sunk(played.period, played.noise)

    def bellman_operator(
        self, period: int, link: DemandLink, charges: Floats | float, following: Floats
    ) -> tuple[Floats, Floats]:
        """Returns V and W at the design points, from G and the next period's V. After the end, that has no columns."""
        moves = self.moves[period]
        weight = self.weight(period)
        if following.shape[1]:
            to_go = cost_to_go(
                moves, link.probabilities, weight, lambda design_points: link.ahead(following, design_points)
            )
        else:
            to_go = moves.costs @ (weight * link.probabilities.T)
        if isinstance(charges, np.ndarray):
            to_go += charges
        return least_values(moves, weight, to_go), to_go

    def _backup(self, period: int, following: Floats) -> tuple[Floats, Floats]:
        charges = self.charges_at_design_points(period)
        values, to_go = self.bellman_operator(period, self.side.link(period), charges, following)
        return self.side.fit(period, values), self.side.fit(period, to_go).astype(self.precision, copy=False)

    def _long_run(self, most: Size) -> Values:
        side = self.side
        link = side.link(0)
        moves = self.moves[0]
        charges = self.charges_at_design_points(0)

        def operator(period: int, values: Floats) -> tuple[Floats, Floats]:
            return self.bellman_operator(0, link, charges, side.fit(0, values))

        affordable = int(min(4 * most.work / self.dimensions.work_a_sweep(self.move_counts), Stopping().most_sweeps))
        values = np.zeros((moves.nodes.size, side.design_points))
        stopping = Stopping(self.tolerance, affordable, _PATIENCE)
        if side.why_not_exact:  # a fit's values bracket nothing, and need only settle
            stopping = Stopping(100 * self.tolerance, min(affordable, _PATIENCE), _PATIENCE // 8)
        found = relative_value_iteration(operator, values, stopping)
        if found.error > 10 * self.tolerance * abs(found.average) + 1e-12 and not side.why_not_exact:
            opening = moves.nodes.find(self.profile.opening), side.reading(0, self.problem.process.opening(1))
            found = by_closed_classes(moves, link, charges, found, *opening) or relative_value_iteration(
                operator, found.values[0], stopping._replace(patience=affordable)
            )
        values = side.fit(0, found.values[0])
        return found._replace(values=[values, values], stages=[side.fit(0, found.stages[0]).astype(self.precision)])

    def corners(self, period: int, state: State) -> Corners:
        return self.moves[period].nodes.find(self.model.states_of(state.stock))

    def value(self, period: int, state: State) -> Floats:
        reading = self.side.reading(period, state.demand)
        return kernels.read(self.filled.values[period], *self.corners(period, state), *reading)

    def orders(self, period: int, state: State) -> Floats:
        together = max(_NUMBERS_AT_ONCE // 8 // len(self.choices), 1)
        parts = [slice(first, first + together) for first in range(0, len(state.demand), together)]
        return np.concatenate([self.chosen(self.values_of_choices(period, state.take(part))) for part in parts])

    def values_of_choices(self, period: int, state: State) -> Floats:
        """Returns what each of the table's orders is worth, for each state."""
        moves = self.moves[period]
        first, weights = self.side.reading(period, state.demand)
        to_go = self.filled.stages[period]
        corners = self.corners(period, state)
        paid, later = kernels.read_orders(moves.rows, moves.prices, to_go, *corners, first, weights.astype(to_go.dtype))
        return (self.weight(period) * paid + later)[:, self._in_time(period)]

    def _in_time(self, period: int) -> Any:
        """Returns each order's place, less what would arrive after the end. A fit's error could make such an order look
        useful."""
        arrives = self.problem.long_run | (period + np.array(self.model.lead_times) < self.problem.horizon)
        return slice(None) if arrives.all() else self.choices.places(self.choices.all * arrives)

    @abstractmethod
    def chosen(self, values: Floats) -> Floats:
        """Returns the best orders, from `values_of_choices`."""
