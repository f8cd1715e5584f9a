"""The general table under count demand, with a node for every state."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.observations import State

from ...scope import EXACT_LIMIT, Size
from ...solution import Optimum
from ..visits import Visit, cost_at_limits, exact_visits, usual_cost
from . import kernels
from .limits import Limits, allowed, around, orders_of, size_with, touches_limits
from .moves import MoveCounts, MoveLayout, Outcomes
from .nodes import Axis, Corners, Orders, WholeNodes
from .profile import SystemProfile, profile_of
from .table import GeneralTable

_WITHOUT_LIMITS = Size(EXACT_LIMIT.cells, EXACT_LIMIT.work / 5)  # past this, limits save more time than they take
_HARMLESS = 1e-8  # the share of the cost that may be paid at the limits
_RARE = 1e-12  # the probability of a state that wider limits need not hold


def whole_layout(profile: SystemProfile, limits: Limits | None) -> MoveLayout:
    model = profile.model
    outcomes = Outcomes.of(profile.demand.side(1).demands, model.event_probabilities, np.zeros(1))
    everywhere = np.full(profile.opening.shape[1], np.inf)
    if limits is None:
        orders = Orders([Axis.whole(listed) for listed in profile.lists], model.order_shape)
        return MoveLayout(partial(WholeNodes, -everywhere, everywhere), orders, outcomes, None, bounded=False)
    orders = orders_of(profile, limits)
    new_nodes = partial(WholeNodes, np.floor(limits.low), np.ceil(limits.high))
    return MoveLayout(new_nodes, orders, outcomes, partial(allowed, profile, limits, orders), bounded=True)


class ExactTable(GeneralTable):
    """A table with a node for every state. With no limits, it has every state that the system can reach, and every
    order."""

    limits: Limits | None

    def __init__(self, problem: Problem, limits: Limits | None) -> None:
        profile = profile_of(problem)
        most = _WITHOUT_LIMITS if limits is None else EXACT_LIMIT
        super().__init__(problem, limits, profile.demand.side(1), whole_layout(profile, limits), most)

    def _foreseen(self, move_counts: MoveCounts) -> MoveCounts:
        if self.limits is not None:
            return move_counts
        pairs = move_counts.nodes * self.dimensions.orders
        return replace(move_counts, pairs=pairs, tried=pairs * self.dimensions.outcomes)

    @cached_property
    def _visits(self) -> list[Visit]:
        return exact_visits(self)

    @cached_property
    def _cost_at_limits(self) -> float:
        if self.limits is None:
            return 0.0
        return cost_at_limits(self._visits, partial(touches_limits, self.profile, self.limits))

    def wider_limits(self) -> Limits | None:
        if self.limits is None or self._cost_at_limits <= _HARMLESS * usual_cost(self._visits) * len(self._visits):
            return None
        likely = [visit.of(visit.probabilities > _RARE) for visit in self._visits]
        return self.limits_holding(likely)

    def limits_holding(self, visits: list[Visit]) -> Limits:
        assert self.limits is not None
        wider = self.limits.joined(around(self.profile, visits, 1.0))
        size_with(self, wider).check(EXACT_LIMIT)
        return wider

    def optimum(self) -> Optimum:
        found = super().optimum()
        return found._replace(error=found.error + 4 * self._cost_at_limits)

    def corners(self, period: int, state: State) -> Corners:
        if self.limits is not None:
            return super().corners(period, state)
        nodes = self._own_nodes(period, state)
        if nodes.min(initial=0) < 0:
            stray = self.model.states_of(state.stock)[nodes.argmin()].round().astype(int).tolist()
            raise ValueError(f"this problem's demand never leads to the state {stray} in period {period}")
        return Corners(nodes[:, None], np.ones((len(nodes), 1)))

    def _own_nodes(self, period: int, state: State) -> np.ndarray:
        """Returns each state's node, or -1 if the table has no value for it."""
        moves = self.moves[period]
        assert isinstance(moves.nodes, WholeNodes)
        nodes = moves.nodes.exactly(np.rint(self.model.states_of(state.stock)))
        return nodes if moves.arrived_by is None else np.where(nodes < moves.arrived_by[period], nodes, -1)

    def chosen(self, values: Floats) -> Floats:
        return self.choices.all[self.choices.cheapest(values)]

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        moves = self.moves[period]
        nodes = self._own_nodes(period, state)
        places = self.choices.places(orders)
        rows = np.where((nodes >= 0) & (places >= 0), moves.rows[nodes, places], -1).astype(np.int32)
        shares = (rows >= 0).astype(float)
        reading = self.side.reading(period, state.demand)
        later = kernels.read(self.filled.stages[period], rows[:, None], shares[:, None], *reading)
        return np.where(rows >= 0, self.weight(period) * moves.prices[nodes, places] + later, np.nan)
