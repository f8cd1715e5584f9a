"""How a system is shown: to a policy, in `info`, and in files. No solver needs any of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from ..checks import Floats
from ..demand.process import Batch
from .stock import Stock, Transition

BLIND_ORDER = 1000.0  # the upper end of an action space that hides the demand, where the system sets none
Stack = Callable[[Any], Any]  # makes one array, or tensor, of a number or a sequence


class Presentation(ABC):
    """The half of `Dynamics` that faces outwards.

    Attributes:
        name: for messages.
        cost_names: the parts of a period's cost.
        order_shape: the shape of one episode's order: `()`, or `(a,)` for several at once.
    """

    name: str
    cost_names: tuple[str, ...]
    order_shape: tuple[int, ...] = ()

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
        """An action space that gives nothing away about the demand."""
        return self.action_space()

    @property
    def order_names(self) -> tuple[str, ...]:
        """The name of each quantity in an order."""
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

    # For files and lists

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
