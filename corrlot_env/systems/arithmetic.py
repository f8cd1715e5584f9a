"""What the built-in systems other than the standard one share."""

from abc import abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ..checks import Floats
from ..demand.process import Process
from .actions import as_numbers, as_order, first_bad_order
from .base import System
from .dynamics import Dynamics
from .presentation import BLIND_ORDER
from .stock import Stock, Transition, map_stock

Quantity = Any  # a float, an array with one for each episode, or such a tensor


def positive(value: Quantity) -> Quantity:
    """`max(value, 0)`."""
    return (value + abs(value)) * 0.5


class ArithmeticDynamics(Dynamics):
    """A system whose period is plain arithmetic, so that the same lines serve floats, arrays and tensors.

    Its `source` is a frozen dataclass, whose fields are the keys of a problem file.

    Attributes:
        kind: its name in a problem file.
    """

    kind: ClassVar[str]
    cheap_expectation = True
    counts_unmet = True
    differentiable = True

    def __init__(self, source: Any, process: Process, discount: float) -> None:
        self.name = type(source).__name__
        if any(getattr(type(source), method) is not getattr(System, method) for method in ("start", "step")):
            raise ValueError(f"{self.name} cannot change how a built-in system moves; extend System itself")
        self.source = source
        self.process = process
        self._discount = discount

    @abstractmethod
    def _account(self, stock: Stock, order: Any, demand: Quantity) -> tuple[Stock, Any, tuple[Quantity, ...]]:
        """The next stock, the order as placed, and the costs, with no fixed cost and no discount.

        Several orders at once come as a sequence of quantities.
        """

    def weight(self, period: int) -> float:
        """The period's discount."""
        return float(self._discount**period)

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

    def order_of(self, action: Any) -> Any:
        if not self.order_shape:
            return as_order(action)
        order = as_numbers(action, self.order_shape).copy()
        if first_bad_order(order[None]) is not None:
            raise ValueError(f"an order must be finite and not negative, got {order.tolist()}")
        return order

    first_bad = staticmethod(first_bad_order)

    def action_space(self) -> spaces.Box:
        return spaces.Box(0.0, self._ample_order, self.order_shape, np.float64)

    def blind_action_space(self) -> spaces.Box:
        return spaces.Box(0.0, BLIND_ORDER, self.order_shape, np.float64)

    @property
    @abstractmethod
    def _ample_order(self) -> float:
        """Seldom exceeded by a good policy. Trained agents depend on it."""

    def _high_demand(self, periods: int) -> float:
        """The total of so many periods where demand is highest, and two and a half sds more; rounded up."""
        variance = np.diag(self.process.conditional_covariance(0)).max()
        return float(np.ceil(round(periods * self.process.mean.max() + 2.5 * np.sqrt(periods * variance), 6))) or 1.0

    def holding_rates(self) -> Floats:
        return self.source.holding_cost * self._discount ** np.arange(self.process.horizon)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **{key: value for key, value in asdict(self.source).items() if value is not None}}
