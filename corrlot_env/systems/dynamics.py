"""What environments, policies and estimators may ask of an inventory system."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from ..checks import Floats, Ints
from ..demand.process import Batch, Process

# A system's state is its own business: an array with a row for each episode, or tuples of such arrays.
Stock = Any
BLIND_ORDER = 1000.0  # the upper end of such a space, where the system sets none
Stack = Callable[[Any], Any]  # makes one array, or tensor, of a number or a sequence


class Transition(NamedTuple):
    """One period of some episodes. `order` is as placed, and `costs` has an array for each of `cost_names`."""

    stock: Stock
    demand: Floats
    order: Floats
    costs: tuple[Floats, ...]
    reward: Floats


class Listing(Protocol):
    """A system under count demand, with finitely many orders, for a solver that visits its states one by one.

    Its state is `k` whole numbers.

    Attributes:
        name: for messages.
        orders: shape `(m,)` or `(m, a)`.
        event_probabilities: shape `(e,)`.
    """

    name: str
    orders: Floats
    event_probabilities: Floats

    def states_of(self, stock: Stock) -> Ints:
        """Shape `(n, k)`."""

    def move(self, period: int, states: Ints, orders: Floats, demand: Floats, events: Ints) -> tuple[Floats, Floats]:
        """The next states, and the period's discounted costs."""

    def index_of(self, orders: Floats) -> Ints:
        """The places in `orders` of some that have been placed."""


class Dynamics(ABC):
    """A system as it runs in one problem. All costs are already discounted.

    Methods whose names end in `_one` serve a single episode, with plain numbers in place of arrays. `chance` is a
    uniform number for each episode, from which a system with supply events picks the period's.

    Attributes:
        name: for messages.
        process: the problem's demand.
        cost_names: the parts of a period's cost.
        order_shape: of one episode's order: `()`, or `(a,)` for several at once.
        least_order: the lowest number that an order may hold.
        has_events: whether it uses `chance`.
        lead_time: the longest that an order takes, if that is known.
        cycle_length: roughly, the periods between orders.
        cheap_expectation: whether `expected_costs` takes about as long as `step`.
        counts_unmet: whether `unmet` can tell.
        loses_sales: whether unmet demand is lost, and `sales` can tell what was met.
        differentiable: whether it has a `smooth_step`.
    """

    name: str
    process: Process
    cost_names: tuple[str, ...]
    order_shape: tuple[int, ...] = ()
    least_order = 0.0
    has_events = False
    lead_time = 0
    cycle_length = 1.0
    cheap_expectation = False
    counts_unmet = False
    loses_sales = False
    differentiable = False

    # How stock moves

    @abstractmethod
    def opening(self, count: int) -> Stock:
        """The stock of `count` episodes in period 0."""

    @abstractmethod
    def placed(self, period: int, orders: Floats) -> Floats:
        """What is really ordered when a policy asks for `orders`."""

    @abstractmethod
    def step(self, period: int, stock: Stock, orders: Floats, demand: Floats, chance: Floats | None) -> Transition:
        """Places the orders, meets the demand, and counts the costs."""

    @property
    def rounding(self) -> Floats | float:
        """How far an order may be moved by mere rounding."""
        return 0.5 if self.process.whole else 0.0

    def opening_one(self) -> Stock:
        return take(self.opening(1), 0)

    def step_one(
        self, period: int, stock: Stock, order: Any, demand: float, chance: float
    ) -> tuple[Stock, float, dict[str, Any]]:
        """The next stock, the reward and `info`. It may change `stock` in place."""
        moved = self.step(period, as_row(stock), np.array([order]), np.array([demand]), np.array([chance]))
        values = (value[0] if value.ndim > 1 else float(value[0]) for value in self.info_values(moved))
        return take(moved.stock, 0), float(moved.reward[0]), dict(zip(self.info_keys, values))

    def smooth_step(self, period: int, stock: Stock, orders: Any, demand: Any) -> Transition:
        """`step` for tensors, without what has no gradient: rounding, and the `fixed_cost`."""
        raise ValueError(f"{self.name} has no gradients")

    def fixed_cost(self, period: int) -> float:
        """Of an order, if the system is `differentiable`."""
        return 0.0

    @abstractmethod
    def expected_costs(
        self, period: int, demand_state: Floats, stock: Stock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        """The costs that `moved` was expected to have, given its order. An estimate may use the period's `noise`."""

    def unmet(self, stock: Stock, moved: Transition) -> Floats | None:
        """The demand that was not met at once, if the system can tell."""
        return None

    def sales(self, stock: Stock, placed: Any, demand: Any) -> Any:
        """For floats, arrays or tensors. Where stock runs out, no bit of it depends on the demand."""
        raise ValueError(f"{self.name} does not say what it sells")

    def sales_price(self, period: int) -> float:
        """The penalty that a sale saves."""
        return 0.0

    # What a policy sees and does

    @abstractmethod
    def entries(self) -> dict[str, tuple[int, ...]]:
        """The shape of each entry that the system adds to an observation."""

    @abstractmethod
    def show(self, stock: Stock, obs: dict[str, Any], stack: Stack = np.array) -> None:
        """Sets those entries, for one episode or a batch, to arrays of their own."""

    @abstractmethod
    def stock_of(self, obs: Batch) -> Stock:
        """The stock that a batch of observations shows."""

    @abstractmethod
    def action_space(self) -> spaces.Box: ...

    def blind_action_space(self) -> spaces.Box:
        """One that says nothing of the demand."""
        return self.action_space()

    @property
    def order_names(self) -> tuple[str, ...]:
        """Of each quantity in an order."""
        return tuple(f"order {k}" for k in range(*self.order_shape)) if self.order_shape else ("order",)

    def usual_orders(self) -> tuple[Floats, Floats]:
        """The least and the greatest order that a learner should be able to place."""
        space = self.action_space()
        return space.low.astype(np.float64), space.high.astype(np.float64)

    def listed_orders(self) -> Floats:
        """For a learner with discrete actions: by default, all whole numbers in that range."""
        low, high = self.usual_orders()
        axes = [np.arange(*ends) for ends in zip(np.ravel(low), np.ravel(high) + 1)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, *self.order_shape)

    @abstractmethod
    def order_of(self, action: Any) -> Any:
        """One episode's action as a float or an array of floats. Anything that is no order is a `ValueError`."""

    @abstractmethod
    def first_bad(self, orders: Floats) -> int | None:
        """The first row that `order_of` would refuse."""

    @cached_property
    def info_keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("demand", "order", "cost", *self.cost_names)))

    def info_values(self, moved: Transition) -> list[Floats]:
        """Arrays that the caller may keep, one for each of `info_keys`."""
        return [moved.demand.copy(), moved.order, -moved.reward, *moved.costs][: len(self.info_keys)]

    def blank_info(self, keys: Sequence[str], *count: int) -> list[Any]:
        """Zeros for each of `keys`."""
        return [np.zeros((*count, *self.order_shape) if key == "order" else count) for key in keys]

    # For files, solvers and estimators

    source: Any = None  # the `System` that it runs, as the problem keeps it

    def to_dict(self) -> dict[str, Any]:
        """The `[system]` table of a problem file. The standard system has none."""
        return {}

    def identity(self) -> dict[str, Any]:
        """Plain data that changes whenever the system does."""
        return self.to_dict()

    def describe(self) -> str:
        """A few words, for lists of problems."""
        return self.name

    def listing(self) -> Listing | None:
        """Under count demand, if the system has finitely many orders."""
        return None

    def holding_rates(self) -> Floats | None:
        """Of each period, if a part of the cost is a `holding_cost` on the closing stock."""
        return None

    @abstractmethod
    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        """Roughly what it costs if a period's demand is so far above, or below, all that was planned for."""


def take(stock: Stock, index: Any) -> Stock:
    """Some episodes of a batch's stock."""
    return map_stock(stock, lambda values: values[index])


def as_row(stock: Stock) -> Stock:
    """One episode's stock as a batch of one."""
    return map_stock(stock, lambda values: np.asarray(values)[None])


def map_stock(stock: Stock, function: Callable[[Any], Any]) -> Stock:
    """The same stock, with `function` of each of its arrays."""
    if not isinstance(stock, tuple | list):
        return function(stock)
    parts = [map_stock(part, function) for part in stock]
    return type(stock)(*parts) if hasattr(stock, "_fields") else tuple(parts)
