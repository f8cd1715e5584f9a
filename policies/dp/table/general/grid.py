"""The general table on a grid of the system's state, with the demands and the orders on the same step."""

from functools import partial

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import outcomes
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of

from ...size import Size
from ..base import Futures
from .limits import Limits, allowed, orders_of, ticks_of
from .moves import Layout, Outcomes
from .nodes import GridNodes
from .outline import Outline, outline_of
from .sampled import Paths
from .table import GeneralTable

_CONTROL_POINTS = 13
_REGRET_POINTS = 61
_TIE = 3e-7  # of an order's value, which is kept in single precision
_NUDGE = 1e-10  # of a step: too little to move a state off its node


def grid_layout(outline: Outline, limits: Limits, demands: Floats) -> Layout:
    orders = orders_of(outline, limits)
    ticks = ticks_of(outline, limits)
    nudges = _NUDGE * limits.step * np.array([-1.0, 1.0])
    if outline.problem.process.whole or not _jumps(outline, ticks, orders.all, demands, nudges):
        nudges = np.zeros(1)
    possible = Outcomes.of(demands, outline.model.event_probabilities, nudges)
    return Layout(partial(GridNodes, ticks), orders, possible, partial(allowed, outline, limits, orders), bounded=True)


def _jumps(outline: Outline, ticks: list[Floats], orders: Floats, demands: Floats, nudges: Floats) -> bool:
    """Whether something jumps as the demand passes a node, such as a fee for running out.

    A node stands for the demands on both sides of it, so it must then be tried on both.
    """
    rng = np.random.default_rng(0)
    count = 4096
    model = outline.model
    states = np.column_stack([rng.choice(axis, count) for axis in ticks])
    some_orders = orders[(rng.random(count) ** 2 * len(orders)).astype(int)]
    demand = rng.choice(demands, count)
    events = rng.choice(np.flatnonzero(model.event_probabilities), count)
    for period in {visit.period for visit in outline.random_visits[:: max(len(outline.random_visits) // 4, 1)]}:
        below, above = (np.column_stack(model.move(period, states, some_orders, demand + n, events)) for n in nudges)
        if (np.abs(above - below) > 1e-6 * (np.abs(above).max(axis=0) + 1e-300)).any():
            return True
    return False


class GridTable(GeneralTable):
    """Its policy acts on the true state: it reads W between the nodes, and looks between the table's orders too."""

    limits: Limits
    precision = np.float32
    tolerance = 1e-5

    def __init__(self, problem: Problem, limits: Limits, most: Size, rough: bool = False) -> None:
        """A `rough` table takes little trouble over the demand."""
        outline = outline_of(problem)
        side = outline.demand.side(limits.step, rough)
        super().__init__(problem, limits, side, grid_layout(outline, limits, side.demands), most)

    def wider_limits(self) -> Limits | None:
        return None

    def chosen(self, values: Floats) -> Floats:
        best = self.choices.refined(values, self.choices.cheapest(values, _TIE))
        return dynamics_of(self.problem).placed(0, best)

    @property
    def futures_a_state(self) -> int:
        return _REGRET_POINTS

    def futures(self, period: int, demand_state: Floats, noise: Floats | None) -> Futures:
        points = _REGRET_POINTS if noise is None else _CONTROL_POINTS
        return self.lattice(period, demand_state, noise, points)

    def lattice(self, period: int, demand_state: Floats, noise: Floats | None, points: int) -> Futures:
        """Samples the futures by a lattice. With no `noise`, all states share one shift."""
        process = self.problem.process
        if noise is None:
            noise = np.tile(np.random.default_rng(period).standard_normal(process.shocks), (len(demand_state), 1))
        if isinstance(paths := self.outline.demand, Paths):
            weights, demands, states = paths.futures(period, demand_state, noise, points).expected()
        else:
            weights, demands, states = outcomes(process, period, demand_state, noise[None], points).expected()
        origins = np.repeat(np.arange(len(weights)), weights.shape[1])
        return Futures(origins, weights.ravel(), demands.ravel(), states.reshape(weights.size, -1))

    def least_order_value(self, period: int, state: State, best: Floats) -> Floats:
        """V itself carries the grid's error, which a difference of two orders' values does not."""
        states = self.model.states_of(state.stock)
        ticks = ticks_of(self.outline, self.limits)
        beyond = ((states < [axis[0] for axis in ticks]) | (states > [axis[-1] for axis in ticks])).any(axis=1)
        return np.where(beyond, super().least_order_value(period, state, best), self.order_value(period, state, best))
