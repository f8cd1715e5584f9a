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


class Model(ABC):
    """A system as a table sees it. A state is a row of `k` numbers, and an order is a number or a row of them.

    Attributes:
        name: what messages call the system.
        entry_names: what each number of the state is, for messages.
        order_shape: `()`, or `(a,)` for several orders at once.
        lead_times: for each quantity of an order, the periods before it has any effect but its price; 0 if unknown.
        event_probabilities: the probability of each supply event.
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

    @property
    def position_lead_time(self) -> int:
        """The lead time if the state is the inventory position, and otherwise 0."""
        return len(self.arrival_costs.supplies) if self.arrival_costs else 0

    @abstractmethod
    def states_of(self, stock: Stock) -> Floats:
        """Returns the states of a batch's stock, with shape `(n, k)`."""

    @abstractmethod
    def stock_of(self, states: Floats) -> Stock:
        """Returns a stock that has those states."""

    @abstractmethod
    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        """Returns lists with a row for each choice. An order takes one row from each list, side by side.

        A system that takes any quantity lists them at that `resolution`, up to the most that could be of use if no
        period's demand is above `largest_demand`.
        """

    @abstractmethod
    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        """Returns the next states, and the period's discounted costs.

        With no period, the result holds in every period, before its discount. If it would not, that is a
        `PeriodNeededError`.
        """

    def after_ordering(self, states: Floats, orders: Floats) -> Floats | None:
        """Returns a row for each pair of a state and an order, or None if the system does not say. Two rows are equal
        only if all that follows is the same, apart from the order's price. That saves a table from trying each pair on
        every demand."""
        return None

    def offered(self, states: Floats, orders: Floats, events: Ints) -> Floats:
        """Returns the stock that the period's demand will find, or with `arrival_costs` the position after ordering.

        Only a model that has `arrival_costs`, or that can be given a service target, needs it.
        """
        raise TypeError(f"{self.name} does not say what stock its demand finds")


class SteppedModel(Model):
    """The model of a built-in system, which is alike in every period and has no supply events.

    Args:
        step: the system's own `step`, which takes a period, a stock, orders and demands.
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
    """Returns a list of quantities from 0 to `largest`."""
    return np.append(np.arange(0.0, largest, resolution), largest)[:, None]
