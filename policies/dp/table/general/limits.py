"""How far a table reaches and how fine it is, and the nodes and orders that it then has."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Flags, Floats

from ...scope import GRID_LIMIT, Size, TooLargeError
from ..visits import Visit
from .effort import scaled
from .nodes import Axis, Orders, can_be_thinned, thinned
from .profile import SystemProfile
from .table import GeneralTable

_MARGIN = 0.1  # of a range, beyond one step
_FINEST = 1 / 8  # of the demand's sd; with the position as the state, roughly of its sd over the lead time
_COARSEST = 1.5  # of that sd; or a third of the mean demand, if that is more
_FEWEST_STEPS = 24  # a grid with so many along every axis will do, however long they are
_MOST_ORDERS = 5000  # since the policy weighs all of them in each decision
_RUNG = 1.05


class Limits(NamedTuple):
    """How far a table reaches. An entry of the state, or a list of orders, that has only a few values is never cut
    short.

    Attributes:
        step: the distance between the nodes, the demands and the orders.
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
        """Returns the least limits that hold both."""
        return Limits(self.step, np.minimum(self.low, other.low), *map(np.maximum, self[2:], other[2:]))


def around(profile: SystemProfile, visits: list[Visit], step: float, margin: float = _MARGIN) -> Limits:
    """Returns limits that hold the `visits`, with a step and a share of their range to spare."""
    visits = profile.in_time(visits)
    states = np.vstack([visit.states for visit in visits])
    orders = np.vstack([_first_columns(profile, visit.orders) for visit in visits])
    filled = np.vstack([_filled_by_ordering(profile, visit) for visit in visits])
    low = states.min(axis=0)
    high = states.max(axis=0)
    spare = steps_of(profile, step) + margin * (high - low)
    fullest = filled.max(axis=0)
    fullest = np.where(np.isfinite(fullest), fullest, np.append(high, high @ _quantities(profile)))
    return Limits(
        step=step,
        low=np.where(low < 0, low - spare, (low - spare).clip(0)),
        high=high + spare,
        largest=orders.max(axis=0) * (1 + margin) + step + profile.unit,
        fullest=fullest + np.append(spare, spare.max()) + profile.unit,
    )


def touches_limits(profile: SystemProfile, limits: Limits, visit: Visit) -> Flags:
    """Returns whether each state is beyond the limits, or its order is as large as they allow."""
    if visit.period and visit.period + profile.lead_time >= profile.problem.horizon:
        return np.zeros(len(visit.states), bool)
    room = max(limits.step, profile.unit)
    cut = limits.largest < [listed[-1, 0] if can_be_thinned(listed) else -np.inf for listed in profile.lists]
    orders = _first_columns(profile, visit.orders)
    beyond = ((visit.states < limits.low) | (visit.states > limits.high)) & _quantities(profile)
    at_largest = cut & (orders + room > limits.largest)
    at_fullest = _filled_by_ordering(profile, visit) + room > limits.fullest
    return np.asarray(np.hstack([beyond, at_largest, at_fullest]).any(axis=1))


def allowed(profile: SystemProfile, limits: Limits, orders: Orders, period: int | None, states: Floats) -> Flags:
    """Returns whether each order stays within `fullest` in each state, or at least adds nothing to what passes that."""
    pairs = np.repeat(states, len(orders), axis=0), np.tile(orders.all.T, len(states)).T
    filled = _filled(profile, period, *pairs).reshape(len(states), len(orders), -1)
    most = np.maximum(limits.fullest + limits.step, filled[:, orders.idle, None] + 1e-9)
    return np.asarray((filled <= most).all(axis=2))


def _quantities(profile: SystemProfile) -> Flags:
    """Returns which entries of the state are quantities."""
    return np.array([values is None for values in profile.own_values])


def _filled(profile: SystemProfile, period: int | None, states: Floats, orders: Floats) -> Floats:
    """Returns the quantities that the orders lead to under the likeliest event, if no demand comes, and their total."""
    events = np.full(len(states), profile.model.event_probabilities.argmax())
    after, _ = profile.model.move(period, states, orders, np.zeros(len(states)), events)
    filled = np.empty((len(states), after.shape[1] + 1))
    np.multiply(after, _quantities(profile), out=filled[:, :-1])
    filled[:, -1] = after @ _quantities(profile)
    return filled


def _filled_by_ordering(profile: SystemProfile, visit: Visit) -> Floats:
    """Returns `_filled`, or minus infinity where ordering nothing would have led to as much."""
    idle = np.hstack([listed[np.abs(listed).sum(axis=1).argmin()] for listed in profile.lists])
    nothing = np.broadcast_to(idle.reshape(profile.model.order_shape), visit.orders.shape)
    filled, anyway = (_filled(profile, visit.period, visit.states, orders) for orders in (visit.orders, nothing))
    return np.where(filled > anyway + 1e-9, filled, -np.inf)


def _first_columns(profile: SystemProfile, orders: Floats) -> Floats:
    """Returns each order's first quantity from each list."""
    return orders.reshape(len(orders), -1)[:, : len(profile.lists)]


def steps_of(profile: SystemProfile, step: float) -> Floats:
    """Returns the step of each entry of the state. One that moves far less than demand does, such as a rate, gets a
    finer step."""
    if profile.problem.process.whole:
        return np.full(len(profile.spans), step)
    return step * 2.0 ** np.floor(np.log2((profile.spans / (2 * profile.sd)).clip(1e-12, 1.0)))


def ticks_of(profile: SystemProfile, limits: Limits) -> list[Floats]:
    """Returns the nodes along each axis of the grid."""
    ticks = []
    for own, step, low, high in zip(profile.own_values, steps_of(profile, limits.step), limits.low, limits.high):
        ticks.append(step * np.arange(math.floor(low / step), math.ceil(high / step) + 1) if own is None else own)
    return ticks


def tick_counts(profile: SystemProfile, limits: Limits) -> Floats:
    """Returns how many `ticks_of` would give, without making them."""
    counts = (limits.high - limits.low) / steps_of(profile, limits.step) + 2
    return np.array([count if own is None else len(own) for own, count in zip(profile.own_values, counts)], float)


def order_counts(profile: SystemProfile, limits: Limits) -> Floats:
    """Returns how many orders each list gives."""
    return np.array([len(axis.quantities) for axis in _axes(profile, limits)], float)


def orders_of(profile: SystemProfile, limits: Limits) -> Orders:
    return Orders(_axes(profile, limits), profile.model.order_shape)


def _axes(profile: SystemProfile, limits: Limits) -> list[Axis]:
    lists = zip(profile.lists, profile.breaks, limits.largest)
    return [thinned(listed, breaks, limits.step, largest) for listed, breaks, largest in lists]


def rounded(profile: SystemProfile, step: float) -> float:
    """Returns a step nearby, no shorter, on which the orders fall."""
    unit = profile.unit
    if step < unit:
        return float(math.ceil(step)) if profile.problem.process.whole else unit / math.floor(unit / step)
    return unit * math.ceil(step / unit - 1e-9)


def firmness(sds: Floats, step: float) -> Floats:
    """Returns 1 for a certain demand, falling to 0 for one whose sd is half a step or more."""
    return (1 - 2 * sds / step).clip(0.0, 1.0)


def steps_from(profile: SystemProfile, step: float) -> Iterator[float]:
    """Yields ever longer steps."""
    while True:
        step = rounded(profile, step)
        yield step
        step *= _RUNG


def size_with(table: GeneralTable, limits: Limits, rough: bool = False) -> Size:
    """Returns what a table like this one would take with other limits."""
    profile = table.profile
    side = profile.demand.side(limits.step, rough)
    measured = table.dimensions
    wanted = measured._replace(
        orders=float(order_counts(profile, limits).prod()),
        outcomes=measured.outcomes * len(side.demands) / measured.demands,
        demands=len(side.demands),
        design_points=side.design_points,
        features=side.features,
        word=1.0 if limits.step == 1 and profile.problem.process.whole else measured.word,
    )
    growth = float((tick_counts(profile, limits) / tick_counts(profile, table.limits)).prod())
    return wanted.size(scaled(table.move_counts, measured, wanted, growth))


def coarsest_step(profile: SystemProfile, limits: Limits) -> float:
    """Returns the longest step on which the table is still of use."""
    quantities = [span for span, own in zip(limits.high - limits.low, profile.own_values) if own is None]
    mean = float(np.abs(profile.problem.process.mean).mean())
    return rounded(profile, max(_COARSEST * profile.sd, mean / 3, min(quantities, default=0.0) / _FEWEST_STEPS))


def finest(table: GeneralTable, limits: Limits) -> Limits:
    """Returns the same limits with the shortest step that fits."""
    profile = table.profile
    coarsest = coarsest_step(profile, limits)
    shortest = min(_FINEST * math.sqrt(1 + profile.lead_time), 0.4) * profile.sd
    for step in steps_from(profile, max(shortest, 2 * profile.problem.process.whole)):
        size = size_with(table, limits._replace(step=step))
        is_quick_to_play = step >= coarsest or order_counts(profile, limits._replace(step=step)).prod() <= _MOST_ORDERS
        if is_quick_to_play and not size.excess_over(GRID_LIMIT):
            break
        if step >= coarsest:
            raise too_large(profile, limits._replace(step=step), size.times(GRID_LIMIT))
    return limits._replace(step=step)


def too_large(profile: SystemProfile, limits: Limits, times: float) -> TooLargeError:
    """Says what makes the problem large, and what the user can change."""
    model = profile.model
    names = [model.entry_names[k] for k in np.argsort(-tick_counts(profile, limits), kind="stable")]
    if len(names) == 1:
        sds = float(limits.high[0] - limits.low[0]) / profile.sd
        cause = f"{names[0]} ranges over {sds:,.0f} standard deviations of a period's demand"
        mend = "Take fewer or longer periods"
    else:
        listed = " and ".join(names) if len(names) == 2 else f"{names[0]}, {names[1]} and {len(names) - 2} more"
        cause = f"the best order depends on {len(names)} numbers at once ({listed})"
        mend = f"Take longer periods or a shorter lead time, so that {model.name} has fewer numbers in its state"
    return TooLargeError(
        f"the problem is about {float(f'{max(times, 1.1):.2g}'):,g} times too large to solve, since {cause}. {mend}"
    )
