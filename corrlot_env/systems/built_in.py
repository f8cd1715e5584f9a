"""What the built-in systems other than the standard one share."""

from abc import abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from ..checks import Floats
from ..demand.process import Process
from .base import System
from .dynamics import Dynamics
from .presentation import Presentation
from .stock import Stock, Transition, map_stock

Quantity = Any  # a float, an array with one for each episode, or such a tensor


class BuiltInDynamics(Dynamics):
    """The dynamics of a built-in system, whose `source` is a frozen dataclass."""

    cheap_expectation = True
    counts_unmet = True

    def __init__(self, source: Any, process: Process, discount: float) -> None:
        self.name = type(source).__name__
        if any(getattr(type(source), method) is not getattr(System, method) for method in ("start", "step")):
            raise ValueError(f"{self.name} cannot change how a built-in system moves; extend System itself")
        self.source = source
        self.process = process
        self._discount = discount

    def weight(self, period: int) -> float:
        """Returns the period's discount."""
        return float(self._discount**period)

    def holding_rates(self) -> Floats:
        return self.source.holding_cost * self._discount ** np.arange(self.process.horizon)


@runtime_checkable
class Projecting(Protocol):
    """A system with one supplier, as a rule that follows the forecast sees it.

    Attributes:
        mean_yield: the share of an order that is expected to be good.
        likely_cycles: the periods that an order may be worth placing for. Empty if nothing favours a large order.
    """

    usual_lead_time: int
    mean_yield: float

    @property
    def likely_cycles(self) -> list[float]: ...

    def projected_stock(self, stock: Stock, forecasts: Floats) -> Floats:
        """Returns what an order placed now would find, if each demand until then were its forecast."""


def positive(value: Quantity) -> Quantity:
    """Returns `max(value, 0)`, for a float, an array or a tensor."""
    return (value + abs(value)) * 0.5


class ArithmeticDynamics(BuiltInDynamics):
    """A system whose period is plain arithmetic, so that the same lines serve floats, arrays and tensors."""

    differentiable = True

    @abstractmethod
    def account(self, stock: Stock, order: Any, demand: Quantity) -> tuple[Stock, Any, tuple[Quantity, ...]]:
        """Returns the next stock, the order as placed, and the costs, with no fixed cost and no discount.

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

    def smooth_step(self, period: int, stock: Stock, orders: Any, demand: Any, chance: Any = None) -> Transition:
        if self.order_shape:  # `* 1.0` makes copies, since the caller may keep and edit `orders`
            stock, _, costs = self.account(stock, [quantity * 1.0 for quantity in orders.T], demand)
        else:
            stock, orders, costs = self.account(stock, orders, demand)
            orders = orders * 1.0
        if self._discount < 1:
            costs = tuple(self.weight(period) * cost for cost in costs)
        total: Quantity = sum(costs[1:], costs[0])
        return Transition(stock, demand, orders, costs, -total)


class BuiltInPresentation(Presentation):
    """The fields of the system's dataclass are the keys of its table in a problem file, where it is called `kind`."""

    kind: ClassVar[str]

    def high_demand(self, periods: int) -> float:
        """Returns the total of so many periods where demand is highest, plus 2.5 standard deviations, rounded up."""
        process = self.dynamics.process
        variance = np.diag(process.conditional_covariance(0)).max()
        return float(np.ceil(round(periods * process.mean.max() + 2.5 * np.sqrt(periods * variance), 6))) or 1.0

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self.dynamics.source)
        return {"kind": self.kind, **{key: value for key, value in fields.items() if value is not None}}


class ArithmeticPresentation(BuiltInPresentation):
    """Steps a single episode of an `ArithmeticDynamics` with plain floats, which is faster than with arrays."""

    def opening_one(self) -> Stock:
        return self._opening

    @cached_property
    def _opening(self) -> Stock:
        return map_stock(self.dynamics.opening(1), lambda values: float(values[0]))

    def step_one(self, period: int, stock: Stock, order: Any, demand: float, chance: float = 0.0) -> Any:
        dynamics = self.dynamics
        stock, order, costs = dynamics.account(stock, dynamics.placed(period, np.asarray(order)).tolist(), demand)
        parts = [dynamics.weight(period) * cost for cost in costs]
        if dynamics.order_shape:
            order = np.array(order)
        elif order > 0:
            parts[0] += dynamics.fixed_cost(period)
        cost = sum(parts)
        return stock, -cost, dict(zip(self.info_keys, (demand, order, cost, *parts)))
