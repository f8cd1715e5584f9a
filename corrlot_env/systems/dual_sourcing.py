"""Two suppliers: one cheap and slow, the other dear and quick."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from .. import checks
from ..checks import Floats
from ..demand.process import Process
from .accounting import shift
from .base import System, bind
from .built_in import ArithmeticDynamics, ArithmeticPresentation, Quantity, positive
from .model import Model, up_to
from .presentation import as_numbers, first_bad_order, present
from .standard import PipelineModel
from .stock import StandardStock, Transition

_LONGEST_LEAD_TIME = 120


@dataclass(frozen=True, kw_only=True)
class DualSourcing(System):
    """Two suppliers, with backorders. An action is a pair of orders, `(regular, expedited)`.

    Entry `k` of `obs["pipeline"]` is all that arrives in `k` periods, from either supplier. The system starts empty.

    Args:
        regular_lead_time: from 1 to 120 periods.
        expedited_cost: paid for each unit ordered from the quick supplier.
        holding_cost: paid for each unit on hand at the end of a period.
        penalty_cost: paid for each unit backordered at the end of a period.
        expedited_lead_time: shorter than the regular one. With 0, the order serves this period's demand.
        regular_cost: paid for each unit ordered from the slow supplier.

    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import SDP
    >>> two = DualSourcing(regular_lead_time=2, expedited_cost=5, holding_cost=5, penalty_cost=95)
    >>> round(SDP(Problem(CountDemand([[0.2] * 5] * 50), system=two, long_run=True)).expected_cost, 4)
    16.7698
    """

    regular_lead_time: int
    expedited_cost: float
    holding_cost: float
    penalty_cost: float
    expedited_lead_time: int = 0
    regular_cost: float = 0.0

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("regular_lead_time", checks.whole("regular_lead_time", self.regular_lead_time, 1, _LONGEST_LEAD_TIME))
        store("expedited_lead_time", checks.whole("expedited_lead_time", self.expedited_lead_time))
        if self.expedited_lead_time >= self.regular_lead_time:
            raise ValueError(
                f"expedited_lead_time must be shorter than regular_lead_time, {self.regular_lead_time}; "
                f"got {self.expedited_lead_time}"
            )
        checks.store_checked(self, checks.number, ("expedited_cost", "holding_cost", "penalty_cost", "regular_cost"))


@bind.register(DualSourcing)
class DualSourcingDynamics(ArithmeticDynamics):
    """Stock arrives, both orders are placed, demand comes, and costs fall on the closing inventory."""

    cost_names = ("ordering_cost", "holding_cost", "penalty_cost")
    order_shape = (2,)

    source: DualSourcing

    def __init__(self, source: DualSourcing, process: Process, discount: float) -> None:
        super().__init__(source, process, discount)
        self.lead_time = source.regular_lead_time

    def opening(self, count: int) -> StandardStock:
        return StandardStock(np.zeros(count), tuple(np.zeros((self.lead_time, count))))

    def expedited_position(self, stock: StandardStock) -> Floats:
        """Returns the inventory, and all that arrives no later than an expedited order would."""
        return sum(stock.pipeline[: self.source.expedited_lead_time + 1], stock.inventory)

    def account(self, stock: StandardStock, order: Any, demand: Quantity) -> Any:
        system = self.source
        regular, expedited = order
        pipeline = list(stock.pipeline)
        pipeline[system.expedited_lead_time] = pipeline[system.expedited_lead_time] + expedited
        closing = stock.inventory + pipeline[0] - demand
        on_hand = positive(closing)
        costs = (
            system.regular_cost * regular + system.expedited_cost * expedited,
            system.holding_cost * on_hand,
            system.penalty_cost * (on_hand - closing),
        )
        return StandardStock(closing, tuple(shift(pipeline, regular))), order, costs

    def _available(self, stock: StandardStock, moved: Transition) -> Floats:
        at_once = 0.0 if self.source.expedited_lead_time else moved.order[:, 1]
        return stock.inventory + stock.pipeline[0] + at_once

    def expected_costs(
        self, period: int, demand_state: Floats, stock: StandardStock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        left, short = self.process.expected_excess(period, demand_state, self._available(stock, moved), noise)
        weight = self.weight(period)
        return moved.costs[0], weight * self.source.holding_cost * left, weight * self.source.penalty_cost * short

    def short(self, stock: StandardStock, moved: Transition) -> Floats:
        return np.maximum(moved.demand - self._available(stock, moved), 0.0)

    @property
    def shortest_lead_time(self) -> int:
        return self.source.expedited_lead_time

    def model(self) -> Model:
        return _TwoSuppliersModel(self)

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        system = self.source
        lasts = min(self.lead_time + 1, math.inf if self.process.endless else self.process.horizon)
        return (system.penalty_cost * lasts + system.expedited_cost) * excess + system.holding_cost * lasts * shortfall


class _TwoSuppliersModel(PipelineModel):
    order_shape = (2,)

    def __init__(self, dynamics: DualSourcingDynamics) -> None:
        super().__init__(dynamics)
        self.lead_times = dynamics.source.regular_lead_time, dynamics.source.expedited_lead_time

    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        return [up_to(math.ceil((self._dynamics.lead_time + 1) * largest_demand), resolution)] * 2

    def after_ordering(self, states: Floats, orders: Floats) -> Floats:
        regular, expedited = orders.T
        rows = np.column_stack([states, regular])
        rows[:, self._dynamics.source.expedited_lead_time] += expedited
        return rows


@present.register(DualSourcingDynamics)
class _TwoSuppliersPresentation(ArithmeticPresentation):
    kind = "dual_sourcing"
    order_names = ("regular", "expedited")

    def action_space(self) -> spaces.Box:
        return self.orders_up_to(self.high_demand(1))

    def order_of(self, action: Any) -> Floats:
        order = as_numbers(action, (2,)).copy()
        if first_bad_order(order[None]) is not None:
            raise ValueError(f"an order must be finite and not negative, got {order.tolist()}")
        return order

    def describe(self) -> str:
        system = self.dynamics.source
        leads = f"{system.regular_lead_time} and {system.expedited_lead_time}"
        return f"two suppliers, lead times {leads}, unit costs {system.regular_cost:g} and {system.expedited_cost:g}"
