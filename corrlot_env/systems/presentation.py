"""How a system is shown to the outside: its observation, its action, its `info`, and its table in a problem file.

Environments and players use this. No solver needs any of it.
"""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from gymnasium import spaces

from ..checks import Floats
from ..demand.process import Batch
from .dynamics import Dynamics
from .stock import StandardStock, Stock, Transition, as_row, take

_INFINITY_BITS = np.float64(math.inf).view(np.uint64)
BLIND_ORDER = 1000.0  # the upper end of an action space that hides the demand, where the system sets none
Stack = Callable[[Any], Any]  # makes one array, or tensor, of a number or a sequence
_SHORTAGE_KEYS = "stock_out", "unmet"
_REVEALING = "demand", "cost", "penalty_cost", *_SHORTAGE_KEYS


def as_order(action: Any) -> float:
    """Returns a real number or a one-element array as a float, if it is finite and not negative."""
    if type(action) is float and 0.0 <= action < math.inf:
        return action
    if isinstance(action, float) or (type(action) is np.ndarray and not action.ndim and action.dtype.kind == "f"):
        order = float(action)
    else:
        order = float(as_numbers(action, ()))
    if not 0.0 <= order < math.inf:
        raise ValueError(f"an order must be finite and not negative, got {order}")
    return order


def as_numbers(action: Any, shape: tuple[int, ...]) -> Floats:
    """Returns one episode's action, as floats of the given shape."""
    values = _real_array(action)
    if values is None or values.size != math.prod(shape):
        wanted = f"{shape[0]} real numbers" if shape else "one real number"
        raise ValueError(f"an order must be {wanted}, got {reprlib.repr(action)}")
    return values.reshape(shape)


def as_orders(actions: Any, count: int, shape: tuple[int, ...] = ()) -> Floats:
    """Returns `count` orders of that `shape`, in an array that may be the caller's own. Their values are not
    checked."""
    if type(actions) is np.ndarray and actions.shape == (count, *shape) and actions.dtype.kind == "f":
        return np.ascontiguousarray(actions, np.float64)
    values = _real_array(actions)
    if values is None or values.shape not in ((count, *shape), (count, *shape, 1)):
        got = reprlib.repr(actions) if values is None else f"shape {values.shape}"
        each = f"{shape[0]} numbers" if shape else "one"
        raise ValueError(f"expected {count} real orders, {each} for each episode; got {got}")
    return values.reshape(count, *shape)


def first_bad_order(orders: Floats) -> int | None:
    """Returns the first row with a number that is negative or not finite."""
    # As whole numbers, negative floats and NaN are all above infinity, so one pass finds them.
    if np.maximum.reduce(orders.view(np.uint64), axis=None) < _INFINITY_BITS:
        return None
    good = (orders >= 0.0) & np.isfinite(orders)
    return None if good.all() else int(np.argmin(good.reshape(len(orders), -1).all(axis=1)))


def _real_array(value: Any) -> Floats | None:
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "O":  # Fraction, Decimal and very large int
            return np.array([item.__float__() for item in raw.flat]).reshape(raw.shape)
        return raw.astype(np.float64, "C", copy=False) if raw.dtype.kind in "fiub" else None
    except (TypeError, ValueError, AttributeError, OverflowError):
        return None


class Presentation(ABC):
    """The outside of one system. The defaults suit a stock whose first two fields are the inventory and the pipeline.

    Methods whose names end in `_one` serve a single episode, with plain numbers in place of arrays.

    Attributes:
        dynamics: the system that it shows.
        has_target: whether the problem has a service target. `info` then also says what was short.
        info_keys: the keys of `info`.
    """

    cost_keys: tuple[str, ...] = ("cost",)  # shown in `info` before the cost's parts

    def __init__(self, dynamics: Dynamics, has_target: bool) -> None:
        self.dynamics: Any = dynamics
        self.has_target = has_target
        keys = "demand", "order", *self.cost_keys, *dynamics.cost_names, *(_SHORTAGE_KEYS if has_target else ())
        self.info_keys = tuple(dict.fromkeys(keys))

    # The observation

    def entries(self) -> dict[str, tuple[int, ...]]:
        """Returns the shape of each entry that the system adds to an observation."""
        lead_time = self.dynamics.lead_time
        return {"inventory": (), "pipeline": (lead_time,)} if lead_time else {"inventory": ()}

    def show(self, stock: Stock, obs: dict[str, Any], stack: Stack = np.array) -> None:
        """Sets those entries to copies of the stock's numbers, for one episode or a batch."""
        obs["inventory"] = stack(stock[0])
        if stock[1]:
            obs["pipeline"] = stack(stock[1]).T

    def stock_of(self, obs: Batch) -> Stock:
        """Returns the stock that a batch of observations shows."""
        return StandardStock.of(obs)

    # The action

    @abstractmethod
    def action_space(self) -> spaces.Box:
        """Returns the range of orders. Its upper end is for sampling, and is no limit. Trained agents depend on it."""

    def blind_action_space(self) -> spaces.Box:
        """Returns an action space that gives nothing away about the demand."""
        return self.orders_up_to(BLIND_ORDER)

    def orders_up_to(self, largest: float) -> spaces.Box:
        return spaces.Box(0.0, largest, self.dynamics.order_shape, np.float64)

    @property
    def order_names(self) -> tuple[str, ...]:
        """The name of each quantity in an order."""
        shape = self.dynamics.order_shape
        return tuple(f"order {k}" for k in range(*shape)) if shape else ("order",)

    def usual_orders(self) -> tuple[Any, Any]:
        """Returns the least and the greatest order that a learner should be able to place."""
        space = self.action_space()
        return space.low, space.high

    def listed_orders(self) -> Floats:
        """Returns the orders from which a learner with discrete actions chooses. By default they are all whole ones."""
        low, high = self.usual_orders()
        axes = [np.arange(*ends) for ends in zip(np.ravel(low), np.ravel(high) + 1)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, *self.dynamics.order_shape)

    order_of: Callable[[Any], Any] = staticmethod(as_order)  # reads one episode's action, or raises `ValueError`
    first_bad: Callable[[Floats], int | None] = staticmethod(first_bad_order)  # finds a row that `order_of` refuses

    # One period

    def opening_one(self) -> Stock:
        return take(self.dynamics.opening(1), 0)

    def step_one(
        self, period: int, stock: Stock, order: Any, demand: float, chance: float
    ) -> tuple[Stock, float, dict[str, Any]]:
        """Returns the next stock, the reward and `info`. It may change `stock` in place."""
        moved = self.dynamics.step(period, as_row(stock), np.array([order]), np.array([demand]), np.array([chance]))
        values = (value[0] if value.ndim > 1 else float(value[0]) for value in self.info_values(moved))
        return take(moved.stock, 0), float(moved.reward[0]), dict(zip(self.info_keys, values))

    def info_values(self, moved: Transition) -> list[Floats]:
        """Returns an array for each of `info_keys`. The caller may keep them."""
        values = [moved.demand.copy(), moved.order, *(-moved.reward for _ in self.cost_keys), *moved.costs]
        if self.has_target:
            assert moved.short is not None
            values.append(self.dynamics.is_stock_out(moved.short).astype(float))
            values.append(np.minimum(moved.short, np.maximum(moved.demand, 0.0)))
        return values[: len(self.info_keys)]  # a cost with no parts is shown once

    def blank_info(self, keys: Sequence[str], *count: int) -> list[Any]:
        """Returns zeros for each of `keys`."""
        return [np.zeros((*count, *self.dynamics.order_shape) if key == "order" else count) for key in keys]

    # Files and lists

    def to_dict(self) -> dict[str, Any]:
        """Returns the `[system]` table of a problem file. The standard system has none."""
        return {}

    def identity(self) -> dict[str, Any]:
        """Returns plain data that changes whenever the system does."""
        return self.to_dict()

    @abstractmethod
    def describe(self) -> str:
        """Returns a few words for lists of problems."""


@singledispatch
def present(dynamics: Dynamics, has_target: bool) -> Presentation:
    """Returns the presentation that the system's own file has registered."""
    raise TypeError(f"{dynamics.name} has no presentation")


class SalesView:
    """What `step` returns where a policy sees only sales. Nothing in it depends on a sale that was lost.

    The reward is the penalty that the sales have saved, less all other costs. It exceeds minus the true cost by the
    penalty on all demand, which no policy can change.
    """

    def __init__(self, presentation: Presentation) -> None:
        self._dynamics = presentation.dynamics
        self.info_keys = ("sales", *(key for key in presentation.info_keys if key not in _REVEALING))

    def read(self, period: int, sales: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Returns the reward and `info`, given the `info` that a planner who sees demand would get."""
        shown = {"sales": sales} | {key: info[key] for key in self.info_keys[1:]}
        paid = sum(shown[name] for name in self._dynamics.cost_names if name in shown)
        return self._dynamics.sales_price(period) * sales - paid, shown
