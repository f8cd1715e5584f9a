"""How far a table reaches, and the nodes and orders that it then has."""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Flags, Floats

from ..visits import Visit
from .orders import Axis, Orders, can_be_thinned, thinned
from .outline import Outline

_MARGIN = 0.1  # of a range, beyond one step


class Limits(NamedTuple):
    """An entry or a list that has only a few values is never cut short.

    Attributes:
        step: between the nodes, the demands and the orders.
        low, high: for each entry of the state. A move that ends beyond them ends on them instead.
        largest: for each list of orders.
        fullest: the most that an order may lead to, in each entry and in their total, if no demand comes.
    """

    step: float
    low: Floats
    high: Floats
    largest: Floats
    fullest: Floats

    def joined(self, other: "Limits") -> "Limits":
        """The least limits that hold both."""
        return Limits(self.step, np.minimum(self.low, other.low), *map(np.maximum, self[2:], other[2:]))


def around(outline: Outline, visits: list[Visit], step: float, margin: float = _MARGIN) -> Limits:
    """Limits that hold the `visits`, with a step and a share of their range to spare."""
    visits = outline.in_time(visits)
    states = np.vstack([visit.states for visit in visits])
    orders = np.vstack([_first_columns(outline, visit.orders) for visit in visits])
    filled = np.vstack([_filled_by_ordering(outline, visit) for visit in visits])
    low = states.min(axis=0)
    high = states.max(axis=0)
    spare = steps_of(outline, step) + margin * (high - low)
    fullest = filled.max(axis=0)
    fullest = np.where(np.isfinite(fullest), fullest, np.append(high, high @ _quantities(outline)))
    return Limits(
        step=step,
        low=np.where(low < 0, low - spare, (low - spare).clip(0)),
        high=high + spare,
        largest=orders.max(axis=0) * (1 + margin) + step + outline.unit,
        fullest=fullest + np.append(spare, spare.max()) + outline.unit,
    )


def leans(outline: Outline, limits: Limits, visit: Visit) -> Flags:
    """Whether each state is beyond the limits, or its order is as large as they allow."""
    if visit.period and visit.period + outline.lead_time >= outline.problem.horizon:
        return np.zeros(len(visit.states), bool)
    room = max(limits.step, outline.unit)
    cut = limits.largest < [listed[-1, 0] if can_be_thinned(listed) else -np.inf for listed in outline.lists]
    orders = _first_columns(outline, visit.orders)
    beyond = ((visit.states < limits.low) | (visit.states > limits.high)) & _quantities(outline)
    at_largest = cut & (orders + room > limits.largest)
    at_fullest = _filled_by_ordering(outline, visit) + room > limits.fullest
    return np.asarray(np.hstack([beyond, at_largest, at_fullest]).any(axis=1))


def allowed(outline: Outline, limits: Limits, orders: Orders, period: int | None, states: Floats) -> Flags:
    """For each state and order, whether it stays within `fullest`, or at least adds nothing to what passes that."""
    pairs = np.repeat(states, len(orders), axis=0), np.tile(orders.all.T, len(states)).T
    filled = _filled(outline, period, *pairs).reshape(len(states), len(orders), -1)
    most = np.maximum(limits.fullest + limits.step, filled[:, orders.idle, None] + 1e-9)
    return np.asarray((filled <= most).all(axis=2))


def _quantities(outline: Outline) -> Flags:
    """Which entries of the state are quantities."""
    return np.array([values is None for values in outline.own_values])


def _filled(outline: Outline, period: int | None, states: Floats, orders: Floats) -> Floats:
    """The quantities that the orders lead to under the likeliest event, if no demand comes, and their total."""
    events = np.full(len(states), outline.model.event_probabilities.argmax())
    after, _ = outline.model.move(period, states, orders, np.zeros(len(states)), events)
    filled = np.empty((len(states), after.shape[1] + 1))
    np.multiply(after, _quantities(outline), out=filled[:, :-1])
    filled[:, -1] = after @ _quantities(outline)
    return filled


def _filled_by_ordering(outline: Outline, visit: Visit) -> Floats:
    """`_filled`, or minus infinity where ordering nothing would have led to as much."""
    idle = np.hstack([listed[np.abs(listed).sum(axis=1).argmin()] for listed in outline.lists])
    nothing = np.broadcast_to(idle.reshape(outline.model.order_shape), visit.orders.shape)
    filled, anyway = (_filled(outline, visit.period, visit.states, orders) for orders in (visit.orders, nothing))
    return np.where(filled > anyway + 1e-9, filled, -np.inf)


def _first_columns(outline: Outline, orders: Floats) -> Floats:
    """Each order's first quantity from each list."""
    return orders.reshape(len(orders), -1)[:, : len(outline.lists)]


def steps_of(outline: Outline, step: float) -> Floats:
    """For each entry of the state. One that moves far less than demand does, such as a rate, gets a finer step."""
    if outline.problem.process.whole:
        return np.full(len(outline.spans), step)
    return step * 2.0 ** np.floor(np.log2((outline.spans / (2 * outline.sd)).clip(1e-12, 1.0)))


def ticks_of(outline: Outline, limits: Limits) -> list[Floats]:
    """Along each axis of the grid."""
    ticks = []
    for own, step, low, high in zip(outline.own_values, steps_of(outline, limits.step), limits.low, limits.high):
        ticks.append(step * np.arange(math.floor(low / step), math.ceil(high / step) + 1) if own is None else own)
    return ticks


def tick_counts(outline: Outline, limits: Limits) -> Floats:
    """How many `ticks_of` would give, without making them."""
    counts = (limits.high - limits.low) / steps_of(outline, limits.step) + 2
    return np.array([count if own is None else len(own) for own, count in zip(outline.own_values, counts)], float)


def order_counts(outline: Outline, limits: Limits) -> Floats:
    """How many orders each list gives."""
    return np.array([len(axis.quantities) for axis in _axes(outline, limits)], float)


def orders_of(outline: Outline, limits: Limits) -> Orders:
    return Orders(_axes(outline, limits), outline.model.order_shape)


def _axes(outline: Outline, limits: Limits) -> list[Axis]:
    lists = zip(outline.lists, outline.breaks, limits.largest)
    return [thinned(listed, breaks, limits.step, largest) for listed, breaks, largest in lists]
