"""A system as a table sees it: states, orders, random events, and one transition."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Ints
from .stock import Stock, Transition


class PeriodNeededError(Exception):
    """A move was asked for in no period in particular, but the system depends on the period."""


class ArrivalCosts(NamedTuple):
    """What a table must add to a model whose state is the inventory position.

    With backorders and a fixed lead time L, the position after ordering and the demand of the next L + 1 periods decide
    the stock at the end of the period in which the order arrives. The order is charged that period's stock costs.

    Attributes:
        holding, penalty: each period's discounted cost of a unit left and of a unit short.
        supplies: for each of the first L periods, the opening inventory plus all that has arrived by then.
    """

    holding: Floats
    penalty: Floats
    supplies: Floats

    @property
    def lead_time(self) -> int:
        return len(self.supplies)


class Model(ABC):
    """A state is a row of `k` numbers. An order is a number, or a row of them.

    Attributes:
        name: the system's, for messages.
        entry_names: what each number of the state is, for messages.
        order_shape: `()`, or `(a,)` for several orders at once.
        lead_times: for each quantity of an order, the periods before it has any effect but its price; 0 if unknown.
        event_probabilities: of the supply events.
        is_listed: whether the system has a list of orders, and takes no others.
        arrival_costs: None, unless the state is the inventory position. A move then costs only the order's price.
    """

    name: str
    entry_names: Sequence[str]
    order_shape: tuple[int, ...] = ()
    lead_times: tuple[int, ...] = (0,)
    event_probabilities: Floats = np.ones(1)
    is_listed = False
    arrival_costs: ArrivalCosts | None = None

    @abstractmethod
    def states_of(self, stock: Stock) -> Floats:
        """The states of a batch's stock, with shape `(n, k)`."""

    @abstractmethod
    def stock_of(self, states: Floats) -> Stock:
        """A stock that has those states."""

    @abstractmethod
    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        """Lists with a row for each choice. An order takes one row from each list, side by side.

        A system that takes any quantity lists them at that `resolution`, up to the most that could be of use if no
        period's demand is above `largest_demand`.
        """

    @abstractmethod
    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        """The next states, and the period's discounted costs.

        With no period, the result holds in every period, before its discount. If it would not, that is a
        `PeriodNeededError`.
        """

    def after_ordering(self, states: Floats, orders: Floats) -> Floats | None:
        """Rows that are equal only if what follows is the same, but for the order's price. That saves a table from
        trying each pair on every demand. None if the system does not say."""
        return None

    def offered(self, states: Floats, orders: Floats, events: Ints) -> Floats:
        """Returns the stock that the period's demand will find, or with `arrival_costs` the position after ordering.

        Only a model that has `arrival_costs`, or that can be given a service target, needs it.
        """
        raise TypeError(f"{self.name} does not say what stock its demand finds")


class SteppedModel(Model):
    """The model of a built-in system, which is alike in every period and has no supply events.

    Args:
        step: the system's own, from a period, a stock, orders and demands.
    """

    def __init__(self, name: str, step: Callable[[int, Stock, Floats, Floats], Transition]) -> None:
        self.name = name
        self._step = step

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        moved = self._step(period or 0, self.stock_of(states), orders, demand)
        return self.states_of(moved.stock), -moved.reward


def longest_cycle(economic_cycle: float, holding: float, penalty: float) -> float:
    """Returns a number of periods that no good order covers.

    Cheap backorders lengthen the economic cycle by the factor √((h + b) / b). Three such cycles leave room for chance.
    """
    return 3 * economic_cycle * (math.sqrt(1 + holding / penalty) if penalty else 3.0)


def up_to(largest: float, resolution: float) -> Floats:
    """A list of quantities from 0 to `largest`."""
    return np.append(np.arange(0.0, largest, resolution), largest)[:, None]
