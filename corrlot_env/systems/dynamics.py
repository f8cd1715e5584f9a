"""`Dynamics`: how an inventory system's stock moves, and what that costs. Solvers and estimators see only this."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand.process import Process
from .model import Model
from .stock import Stock, Transition


class Dynamics(ABC):
    """A system as it runs in one problem. All costs are already discounted.

    `chance` is a uniform number for each episode, from which a system with supply events picks the period's.

    Attributes:
        name: what messages call the system.
        source: the `System` that it runs, as the problem keeps it. The standard system has none.
        process: the problem's demand.
        cost_names: the parts of a period's cost.
        order_shape: the shape of one episode's order: `()`, or `(a,)` for several at once.
        least_order: the lowest number that an order may hold.
        has_events: whether it uses `chance`.
        lead_time: the longest that an order takes, if that is known.
        cycle_length: roughly, the periods between orders.
        cheap_expectation: whether `expected_costs` takes about as long as `step`.
        counts_unmet: whether `short` can tell.
        loses_sales: whether unmet demand is lost, and `sales` can tell what was met.
        differentiable: whether it has a `smooth_step`.
    """

    name: str
    source: Any = None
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
        """Returns the stock of `count` episodes in period 0."""

    @abstractmethod
    def placed(self, period: int, orders: Floats) -> Floats:
        """Returns what is really ordered when a policy asks for `orders`."""

    @abstractmethod
    def step(self, period: int, stock: Stock, orders: Floats, demand: Floats, chance: Floats | None) -> Transition:
        """Places the orders, meets the demand, and counts the costs."""

    @property
    def rounding(self) -> Floats | float:
        """How far an order may be moved by mere rounding."""
        return 0.5 if self.process.whole else 0.0

    def smooth_step(self, period: int, stock: Stock, orders: Any, demand: Any, chance: Any = None) -> Transition:
        """Does the work of `step` on tensors, without what has no gradient: the rounding, and the `fixed_cost`."""
        raise ValueError(f"{self.name} has no gradients")

    def fixed_cost(self, period: int) -> float:
        """Returns the fixed cost of an order, if the system is `differentiable`."""
        return 0.0

    @abstractmethod
    def expected_costs(
        self, period: int, demand_state: Floats, stock: Stock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        """Returns the costs that `moved` was expected to have, given its order. An estimate may use the period's
        `noise`."""

    def short(self, stock: Stock, moved: Transition) -> Floats | None:
        """Returns the backorders or the lost sales at the period's end, if the system can tell."""
        return moved.short

    def is_stock_out(self, short: Any) -> Any:
        """Returns whether more is short than rounding can explain."""
        return short > self._negligible

    @cached_property
    def _negligible(self) -> float:
        return 1e-11 * float(np.abs(self.process.mean).max())

    @property
    def shortest_lead_time(self) -> int:
        """The first period that an order can reach."""
        return self.lead_time

    def sales(self, stock: Stock, placed: Any, demand: Any) -> Any:
        """Returns the units sold, for floats, arrays or tensors. Where stock runs out, no bit of it depends on the
        demand."""
        raise ValueError(f"{self.name} does not say what it sells")

    def sales_price(self, period: int) -> float:
        """Returns the penalty that a sale saves."""
        return 0.0

    # For solvers and estimators

    def model(self) -> Model | None:
        """Returns what the general table needs of the system. With None, that table declines the problem."""
        return None

    def holding_rates(self) -> Floats | None:
        """Returns the holding cost of each period, if a part of the cost is a `holding_cost` on the closing stock."""
        return None

    @abstractmethod
    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        """Returns roughly what it costs if a period's demand is so far above, or below, all that was planned for."""
