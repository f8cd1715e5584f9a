"""How an inventory system runs: what environments, policies and estimators may ask of it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand.process import Process
from .model import Model
from .presentation import Presentation
from .stock import Stock, Transition, as_row, take


class Dynamics(Presentation):
    """A system as it runs in one problem. All costs are already discounted.

    Methods whose names end in `_one` serve a single episode, with plain numbers in place of arrays. `chance` is a
    uniform number for each episode, from which a system with supply events picks the period's.

    Attributes:
        process: the problem's demand.
        least_order: the lowest number that an order may hold.
        has_events: whether it uses `chance`.
        lead_time: the longest that an order takes, if that is known.
        cycle_length: roughly, the periods between orders.
        cheap_expectation: whether `expected_costs` takes about as long as `step`.
        counts_unmet: whether `short` can tell.
        loses_sales: whether unmet demand is lost, and `sales` can tell what was met.
        differentiable: whether it has a `smooth_step`.
    """

    process: Process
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
        """The fixed cost of an order, if the system is `differentiable`."""
        return 0.0

    @abstractmethod
    def expected_costs(
        self, period: int, demand_state: Floats, stock: Stock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        """The costs that `moved` was expected to have, given its order. An estimate may use the period's `noise`."""

    def short(self, stock: Stock, moved: Transition) -> Floats | None:
        """The backorders or the lost sales at the period's end, if the system can tell."""
        return moved.short

    def is_stock_out(self, short: Any) -> Any:
        """Whether more is short than rounding can explain."""
        return short > self._negligible

    @cached_property
    def _negligible(self) -> float:
        return 1e-11 * float(np.abs(self.process.mean).max())

    @property
    def shortest_lead_time(self) -> int:
        """The first period that an order can reach."""
        return self.lead_time

    def sales(self, stock: Stock, placed: Any, demand: Any) -> Any:
        """The units sold, for floats, arrays or tensors. Where stock runs out, no bit of it depends on the demand."""
        raise ValueError(f"{self.name} does not say what it sells")

    def sales_price(self, period: int) -> float:
        """The penalty that a sale saves."""
        return 0.0

    # For solvers and estimators

    def model(self) -> Model | None:
        """What the general table needs of the system. With None, that table leaves the problem alone."""
        return None

    def holding_rates(self) -> Floats | None:
        """The holding cost of each period, if a part of the cost is a `holding_cost` on the closing stock."""
        return None

    @abstractmethod
    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        """Roughly what it costs if a period's demand is so far above, or below, all that was planned for."""
