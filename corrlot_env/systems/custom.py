"""A user's own system class, as `Dynamics`: copied, and checked at every call."""

import contextlib
import copy
import math
import reprlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from .. import checks
from ..checks import Floats, Ints, ResultError, ShapeError
from ..demand.chain import Chain
from ..demand.lattice import outcomes
from ..demand.pmfs import read_pmf
from ..demand.process import Batch, Process
from ..fingerprint import model_digest
from .dynamics import Dynamics
from .model import Model, PeriodNeededError
from .presentation import Presentation, Stack, as_numbers, present
from .stock import Transition

MAX_STATE = 128
MAX_ORDERS = 100_000
MAX_EVENTS = 1000
_TRIAL_PATHS = 16
_TRIAL_PERIODS = 100
_CALENDAR_PERIODS = 400  # on which a step that reads the period is tried, for the long run
_DISTANCES_AT_ONCE = 2**22
_RESERVED = ("demand", "order", "cost", "episode", "terminal_observation", "final_obs", "final_info")
_POINTS = 13
_MOST_COUNTS = 512  # with more, a sample of demands stands in for the exact sum
_ROWS_AT_ONCE = 2**18


class SystemFaultError(AssertionError, ValueError):
    """A user's system class raised an exception, which is this error's `__cause__`, or broke a rule."""


class CustomSystem(Dynamics):
    """Runs a user's `System`. The stock is the user's state, of shape `(n, k)`, which is also the state of its
    `Model`."""

    cycle_length = 4.0  # unknown; long runs measure their own warm-up

    def __init__(self, source: Any, process: Process, discount: float) -> None:
        self.name = type(source).__name__
        self.process = process
        self._discount = discount
        with contextlib.suppress(Exception):  # a copy keeps later changes to the user's object out of the problem
            source = copy.deepcopy(source)
        self.source = source
        try:
            self.orders = _read_orders(getattr(source, "orders", None))
            self.event_probabilities = _read_events(getattr(source, "events", None))
            self._start = _read_start(source.start(), process.whole)
        except Exception as error:
            cause = f": {error}" if type(error) is ValueError else f".start failed: {error!r}"
            raise SystemFaultError(self.name + cause) from error
        self.order_shape = self.orders.shape[1:]
        self.least_order = -np.inf if self.orders.min() < 0 else 0.0  # such as a return to the supplier
        self.has_events = len(self.event_probabilities) > 1
        self._whole_orders = not np.any(self.orders % 1)
        self._ascending = np.argsort(self.orders.reshape(len(self.orders), -1)[:, 0], kind="stable")
        self.cost_names = ()  # the first call finds them
        self._call(0, self.opening(2), self.orders[[0, -1]], np.zeros(2), np.zeros(2, np.int64))
        if process.endless:
            self._refuse_a_calendar()

    def opening(self, count: int) -> Floats:
        return np.tile(self._start, (count, 1))

    def placed(self, period: int, orders: Floats) -> Floats:
        return self.orders[self.index_of(orders)]

    @cached_property
    def rounding(self) -> Floats:  # type: ignore[override]
        """Half the usual step between the orders that are allowed."""
        columns = self.orders.reshape(len(self.orders), -1).T
        steps = [np.diff(np.unique(column)) for column in columns]
        return np.reshape([np.median(some) / 2 if len(some) else 0.0 for some in steps], self.order_shape)

    def index_of(self, orders: Floats) -> Ints:
        """Returns the places of the nearest orders allowed. Halfway between two, the larger is taken."""
        if not self.order_shape:
            ascending = self.orders[self._ascending]
            return self._ascending[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, orders, "right")]
        allowed = self.orders[self._ascending[::-1]]
        asked = orders.clip(-1e12, 1e12)
        parts = np.array_split(asked, asked.size * len(allowed) // _DISTANCES_AT_ONCE + 1)
        nearest = [((part[:, None] - allowed) ** 2).sum(axis=2).argmin(axis=1) for part in parts]
        return self._ascending[::-1][np.concatenate(nearest)]

    def step(self, period: int, stock: Floats, orders: Floats, demand: Floats, chance: Floats | None) -> Transition:
        orders = self.placed(period, orders)
        events = np.zeros(len(stock), np.int64) if chance is None else self._events(chance)
        following, costs = self._call(period, stock, orders, demand, events)
        return Transition(following, demand, orders, tuple(costs), -costs.sum(axis=0))

    def _events(self, chance: Floats) -> Ints:
        return np.searchsorted(self.event_probabilities[:-1].cumsum(), chance, "right")

    def expected_costs(
        self, period: int, demand_state: Floats, stock: Floats, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        def over_events(episodes: Ints, demand: Floats) -> Floats:
            given = period, stock[episodes], moved.order[episodes], demand
            events = np.flatnonzero(self.event_probabilities)
            costs = [self._call(*given, np.full(len(demand), event))[1] for event in events]
            return np.tensordot(self.event_probabilities[events], costs, 1)

        return tuple(_mean_over_demand(self.process, period, demand_state, noise, over_events))

    def model(self) -> Model:
        return CustomModel(self)

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        """Does the work of `Model.move`."""
        if period is None and not self.process.endless:
            try:
                following, costs = self._stepped(_NoPeriod(), states, orders, demand, events)
            except Exception as error:  # any other fault comes again, in a period that its message can name
                raise PeriodNeededError from error
        else:
            following, costs = self._call(period or 0, states, orders, demand, events)
        return following, costs.sum(axis=0)

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        """Judges by what the largest and the least demand cost in the opening state, beside a middling demand."""
        demand = np.rint(self.process.mean.mean() + np.array([0.0, excess.max(), -shortfall.max()]))
        demand = demand.clip(0) if self.process.whole else demand
        try:
            costs = self.move(0, self.opening(3), self.orders[[0, 0, 0]], demand, np.zeros(3, np.int64))[1]
        except SystemFaultError:  # if it matters, playing such demand will say so
            return excess + shortfall
        rates = np.abs(costs[1:] - costs[0]) / np.maximum(np.abs(demand[1:] - demand[0]), 1.0)
        return self.cycle_length * (rates[0] * excess + rates[1] * shortfall)

    def _call(self, period: int, state: Any, order: Floats, demand: Floats, event: Ints) -> tuple[Floats, Floats]:
        """Calls the user's `step` on copies. It returns the next states, and a row for each part of the discounted
        cost.

        A fault is traced to the first state that has it, by halving the batch.
        """
        arrays: tuple[Any, ...] = state, order, demand, event
        try:
            following, costs = self._stepped(period, *arrays)
            return following, costs * self._discount**period if self._discount < 1 else costs
        except Exception as error:
            failure = error
        if len(state) > 1 and not isinstance(failure, ShapeError):
            for half in (slice(len(state) // 2), slice(len(state) // 2, None)):
                self._call(period, *(array[half] for array in arrays))
        shown = [np.round(np.array(array[0], kind), 6).tolist() for array, kind in zip(arrays, self._kinds(demand))]
        cause = failure if isinstance(failure, ResultError) else f"{type(failure).__name__}: {failure}"
        raise SystemFaultError(
            "{}.step failed in period {}, with state {}, order {}, demand {} and event {}: {}".format(
                self.name, period, *shown, cause
            )
        ) from failure

    def _kinds(self, demand: Floats) -> list[type]:
        """Returns the types in which the user's `step` gets the state, the order, the demand and the event."""
        whole = self.process.whole and np.array_equal(demand, np.rint(demand))  # a replay may hold fractions
        return [np.int64 if integer else np.float64 for integer in (whole, self._whole_orders, whole, True)]

    def _stepped(self, period: Any, state: Any, order: Floats, demand: Floats, event: Ints) -> tuple[Floats, Floats]:
        kinds = self._kinds(demand)
        with np.errstate(all="ignore"):  # NumPy computes both sides of a `where`; results are checked instead
            results = self.source.step(period, *map(np.array, (state, order, demand, event), kinds))
        return self._checked(results, len(state), whole=kinds[0] is np.int64)

    def _checked(self, results: Any, count: int, whole: bool) -> tuple[Floats, Floats]:
        if not isinstance(results, tuple | list) or len(results) != 2:
            raise ShapeError(f"it must return the next state and the cost, got {reprlib.repr(results)}")
        following, cost = results
        following = checks.batch_result("next state", following, (count, len(self._start)))
        if whole and np.any(following != np.rint(following)):
            raise ResultError(f"under count demand the next state must be whole numbers, got {following[0].tolist()}")
        parts = dict(cost) if isinstance(cost, Mapping) else {"cost": cost}
        self.cost_names = self.cost_names or _read_names(parts)
        if parts.keys() != set(self.cost_names):
            raise ShapeError(f"the cost must have the parts {list(self.cost_names)} in every call, got {list(parts)}")
        # A part of a dict may be one number for all, such as a rent.
        broadcast = isinstance(cost, Mapping)
        costs = [
            np.full(count, parts[name]) if broadcast and np.ndim(parts[name]) == 0 else parts[name]
            for name in self.cost_names
        ]
        return following, np.array([checks.batch_result("cost", part, (count,)) for part in costs])

    def trial(self, paths: int = _TRIAL_PATHS) -> Floats:
        """Returns some paths' states and costs under random orders. It raises if they do not follow from their inputs
        alone."""
        rng = np.random.default_rng(0)
        stock = self.opening(paths)
        demand_state = self.process.opening(paths)
        seen = []
        for played in range(min(self.process.length, _TRIAL_PERIODS) if self.process.endless else self.process.length):
            period = self.process.clock(played)
            noise = rng.standard_normal((paths, self.process.shocks))
            demand, demand_state = self.process.step(period, demand_state, noise)
            given = stock, rng.choice(self.orders, paths), demand, self._events(rng.random(paths))
            seen.append(self._outputs(period, given, slice(None)))
            for rows, fault in (
                (slice(None), "has randomness or a memory of its own; use only `event` and the state"),
                (slice(None, None, -1), _MIXES),
                (slice(1, 4), _MIXES),
                (slice(9, 10), _MIXES),
            ):
                if not np.allclose(self._outputs(period, given, rows), seen[-1][rows], rtol=1e-7):
                    state = stock[rows][0].tolist()
                    raise SystemFaultError(
                        f"in period {period}, with state {state} among others, {self.name}.step {fault}"
                    )
            stock = seen[-1][:, : len(self._start)]
        return np.hstack(seen)

    def _refuse_a_calendar(self) -> None:
        """In the long run the period is always 0, so a `step` that depends on it would be another model."""
        given = self._random_moves()
        try:
            self._stepped(_NoPeriod(), *given)
            return
        except Exception:  # it reads the period, which may yet make no difference
            first = self._outputs(0, given, slice(None))
        for period in range(1, max(self.process.length, _CALENDAR_PERIODS)):
            try:
                same = np.array_equal(self._outputs(period, given, slice(None)), first)
            except SystemFaultError:
                same = False
            if not same:
                raise SystemFaultError(
                    f"long_run needs a system that is alike in every period, but {self.name}.step does something "
                    f"else in period {period} than in period 0. Count the periods of a cycle in the state instead"
                )

    def _random_moves(self) -> tuple[Any, ...]:
        """Returns the states, orders, demands and events of some long runs under random orders."""
        rng = np.random.default_rng(0)
        stock = self.opening(_TRIAL_PATHS)
        demand_state = self.process.opening(_TRIAL_PATHS)
        moves = []
        for _ in range(_TRIAL_PATHS):
            noise = rng.standard_normal((_TRIAL_PATHS, self.process.shocks))
            demand, demand_state = self.process.step(0, demand_state, noise)
            orders = rng.choice(self.orders, _TRIAL_PATHS)
            orders[::2] = self.orders[0]  # so that the stock also runs out
            moves.append((stock, orders, demand, self._events(rng.random(_TRIAL_PATHS))))
            stock, _ = self._call(0, *moves[-1])
        return tuple(map(np.concatenate, zip(*moves)))

    def _outputs(self, period: int, given: tuple[Any, ...], rows: slice) -> Floats:
        following, costs = self._call(period, *(array[rows] for array in given))
        return np.column_stack([following, costs.T])


class CustomModel(Model):
    is_listed = True

    def __init__(self, system: CustomSystem) -> None:
        self._system = system
        self.name = system.name
        self.entry_names = [f"entry {k} of the state" for k in range(system.opening(1).size)]
        self.order_shape = system.order_shape
        self.event_probabilities = system.event_probabilities

    def states_of(self, stock: Floats) -> Floats:
        return stock

    def stock_of(self, states: Floats) -> Floats:
        return states

    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        """Returns a list for each quantity, if they can be chosen independently. Otherwise it returns one list of whole
        orders."""
        orders = self._system.orders.reshape(len(self._system.orders), -1)
        apart = [np.unique(column)[:, None] for column in orders.T]
        return apart if math.prod(map(len, apart)) == len(orders) else [orders]

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        return self._system.move(period, states, orders, demand, events)


_MIXES = "lets the rows of a batch affect each other; each is an episode of its own"


class _NoPeriod:
    """Stands in for the period. Any use of it raises, so a `step` that runs with it does not depend on the period."""

    def __eq__(self, other: object) -> bool:
        raise TypeError("the period is read")

    def __bool__(self) -> bool:
        raise TypeError("the period is read")


def _read_names(parts: dict[Any, Any]) -> tuple[str, ...]:
    if list(parts) == ["cost"]:
        return ("cost",)
    bad = [name for name in parts if not isinstance(name, str) or name in _RESERVED or name.startswith("_")]
    if bad or not parts:
        raise ShapeError(f"the cost's parts need names as text, other than {', '.join(_RESERVED)}; got {list(parts)}")
    return tuple(parts)


def _read_orders(value: Any) -> Floats:
    if value is None:
        raise ValueError("it needs an attribute `orders`, which lists all that may be ordered, such as range(11)")
    orders = checks.array("orders", list(value) if isinstance(value, range) else value, signed=True)
    if orders.ndim not in (1, 2) or not orders.size or len(orders) > MAX_ORDERS:
        raise ValueError(f"orders must have shape (m,) or (m, a), with m from 1 to {MAX_ORDERS:,}; got {orders.shape}")
    first = np.unique(orders, axis=0, return_index=True)[1]
    return checks.frozen(orders[np.sort(first)])


def _read_events(value: Any) -> Floats:
    probabilities = read_pmf("events", [1.0] if value is None else value)
    checks.whole("the number of events", len(probabilities), 1, MAX_EVENTS)
    return probabilities / probabilities.sum()


def _read_start(value: Any, whole: bool) -> Floats:
    start = np.atleast_1d(checks.array("start()", np.asarray(value, float), signed=True))
    if start.ndim > 1 or not 1 <= start.size <= MAX_STATE:
        raise ValueError(f"start() must give a flat list of 1 to {MAX_STATE} numbers, got shape {start.shape}")
    if whole and np.any(start % 1):
        raise ValueError(f"under count demand, start() must give whole numbers; got {start.tolist()}")
    return start


def _mean_over_demand(
    process: Process, period: int, state: Floats, noise: Floats, costs: Callable[[Ints, Floats], Floats]
) -> Floats:
    """Returns the mean of `costs(episodes, demands)`, which has a row for each part. It is exact for counts, and else
    unbiased."""
    if isinstance(process, Chain) and process.tabulated and process.counts <= _MOST_COUNTS:
        pmfs = process.link(period).probabilities
        support = np.flatnonzero(pmfs.any(axis=0))
        weights = pmfs[:, support][process.index(state)]
        demands = np.broadcast_to(support.astype(float), weights.shape)
    else:
        weights, demands, _ = outcomes(process, period, state, noise[None], _POINTS).expected()
    count, width = weights.shape
    means = []
    for episodes in np.array_split(np.arange(count), min(-(-count * width // _ROWS_AT_ONCE), count)):
        parts = costs(np.repeat(episodes, width), demands[episodes].ravel())
        means.append(np.einsum("pnm,nm->pn", parts.reshape(len(parts), -1, width), weights[episodes]))
    return np.hstack(means)


@present.register(CustomSystem)
class _CustomPresentation(Presentation):
    def entries(self) -> dict[str, tuple[int, ...]]:
        return {"system_state": self.dynamics.opening(1).shape[1:]}

    def show(self, stock: Floats, obs: dict[str, Any], stack: Stack = np.array) -> None:
        obs["system_state"] = stack(stock)

    def stock_of(self, obs: Batch) -> Floats:
        return obs["system_state"]

    def action_space(self) -> spaces.Box:
        low = self.listed_orders().min(axis=0)
        high = self.listed_orders().max(axis=0)
        return spaces.Box(np.asarray(low), np.where(high > low, high, low + 1), low.shape, np.float64)

    blind_action_space = action_space

    def listed_orders(self) -> Floats:
        return self.dynamics.orders  # type: ignore[no-any-return]

    def order_of(self, action: Any) -> Any:
        order = as_numbers(action, self.dynamics.order_shape)
        if self.first_bad(order[None]) is not None:
            rule = "finite" if self.dynamics.least_order else "finite and not negative"
            raise ValueError(f"an order must be {rule}, got {order.tolist()}")
        return order.copy() if order.ndim else float(order)

    def first_bad(self, orders: Floats) -> int | None:
        good = np.isfinite(orders) & (orders >= self.dynamics.least_order)
        return None if good.all() else int(np.argmin(good.reshape(len(orders), -1).all(axis=1)))

    @cached_property
    def _digest(self) -> str:
        """A digest of the user's code and data, and of its behaviour, in case that depends on something out of
        sight."""
        return model_digest(self.dynamics.source, self.dynamics.trial())

    def identity(self) -> dict[str, Any]:
        return {"kind": self.describe(), "digest": self._digest}

    def to_dict(self) -> dict[str, Any]:
        raise ValueError(
            f"{self.describe()} is code, which a problem file never holds; give the problem as FILE.py:OBJECT"
        )

    def describe(self) -> str:
        return str(self.dynamics.name)
