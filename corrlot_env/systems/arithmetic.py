"""Built-in systems whose period is plain arithmetic."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from .built_in import BuiltInDynamics
from .stock import Stock, Transition, map_stock

Quantity = Any  # a float, an array with one for each episode, or such a tensor


def positive(value: Quantity) -> Quantity:
    """`max(value, 0)`."""
    return (value + abs(value)) * 0.5


class ArithmeticDynamics(BuiltInDynamics):
    """The same lines serve floats, arrays and tensors."""

    differentiable = True

    @abstractmethod
    def _account(self, stock: Stock, order: Any, demand: Quantity) -> tuple[Stock, Any, tuple[Quantity, ...]]:
        """The next stock, the order as placed, and the costs, with no fixed cost and no discount.

        Several orders at once come as a sequence of quantities.
        """

    def placed(self, period: int, orders: Floats) -> Floats:
        return np.floor(orders + 0.5) if self.process.whole else orders.copy()

    def step(self, period: int, stock: Stock, orders: Floats, demand: Floats, chance: Any = None) -> Transition:
        orders = self.placed(period, orders)
        moved = self.smooth_step(period, stock, orders, demand)
        if fixed := self.fixed_cost(period):
            paid = fixed * (moved.order > 0)
            moved = moved._replace(costs=(moved.costs[0] + paid, *moved.costs[1:]), reward=moved.reward - paid)
        return moved

    def smooth_step(self, period: int, stock: Stock, orders: Any, demand: Any) -> Transition:
        if self.order_shape:  # `* 1.0` makes copies, since the caller may keep and edit `orders`
            stock, _, costs = self._account(stock, [quantity * 1.0 for quantity in orders.T], demand)
        else:
            stock, orders, costs = self._account(stock, orders, demand)
            orders = orders * 1.0
        if self._discount < 1:
            costs = tuple(self.weight(period) * cost for cost in costs)
        total: Quantity = sum(costs[1:], costs[0])
        return Transition(stock, demand, orders, costs, -total)

    def opening_one(self) -> Stock:
        return self._opening_one

    @cached_property
    def _opening_one(self) -> Stock:
        return map_stock(self.opening(1), lambda values: float(values[0]))

    def step_one(self, period: int, stock: Stock, order: Any, demand: float, chance: float = 0.0) -> Any:
        stock, order, costs = self._account(stock, self.placed(period, np.asarray(order)).tolist(), demand)
        parts = [self.weight(period) * cost for cost in costs]
        if self.order_shape:
            order = np.array(order)
        elif order > 0:
            parts[0] += self.fixed_cost(period)
        cost = sum(parts)
        return stock, -cost, dict(zip(self.info_keys, (demand, order, cost, *parts)))
