"""The standard system, which `Problem`'s own keywords describe: one supplier, a lead time, and stock that keeps."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces

from ..checks import Floats, Ints
from ..demand.process import COMPILED_FROM, Process
from .accounting import Rules, account, at_most, shift
from .dynamics import Dynamics
from .model import ArrivalCosts, Model, PeriodNeededError, SteppedModel, longest_cycle, up_to
from .presentation import BLIND_ORDER, Presentation, present
from .stock import StandardStock, Transition

INFO_KEYS = ("demand", "order", "ordering_cost", "holding_cost", "penalty_cost")


class StandardSystem(Dynamics):
    """Stock arrives, the order is placed, demand comes, and costs fall on the closing inventory."""

    name = "the standard system"
    cost_names = INFO_KEYS[2:]

    cheap_expectation = True
    counts_unmet = True
    differentiable = True

    def __init__(
        self,
        process: Process,
        rules: list[Rules],
        inventory: float,
        pipeline: tuple[float, ...],
        cycle_length: Callable[[], float],
    ) -> None:
        self.process = process
        self._cycle_length = cycle_length
        self.rules = rules
        self.plain_rules = [tuple(period) for period in rules]  # a named tuple unpacks, and enters numba, slowly
        self.inventory = inventory
        self.pipeline = pipeline
        self.lead_time = len(pipeline)
        self.loses_sales = rules[0].lost_sales

    @property
    def cycle_length(self) -> float:  # type: ignore[override]
        """The periods between orders. It is found when asked for, since the demand's mean may have to be estimated."""
        return self._cycle_length()

    def opening(self, count: int) -> StandardStock:
        pipeline = tuple(np.full(count, quantity) for quantity in self.pipeline)
        return StandardStock(np.full(count, self.inventory), pipeline)

    def placed(self, period: int, orders: Floats) -> Floats:
        rules = self.rules[period]
        if rules.whole:
            orders = np.floor(orders + 0.5)
        return np.minimum(orders, rules.capacity) if rules.capacity else orders

    def step(self, period: int, stock: StandardStock, orders: Floats, demand: Floats, chance: Any = None) -> Transition:
        inventory, pipeline = stock
        due = pipeline[0] if pipeline else orders
        if len(orders) < COMPILED_FROM:
            results: Any = account(self.rules[period], inventory, due, bool(pipeline), orders.copy(), demand)
        else:
            results = np.empty((6, len(orders)))
            _kernels().account_all(self.plain_rules[period], inventory, due, bool(pipeline), orders, demand, results)
        # By index, since unpacking an array is slow enough to show in a vector's step.
        closing, orders, costs, reward = results[0], results[1], (results[2], results[3], results[4]), results[5]
        if pipeline:
            pipeline = tuple(shift(list(pipeline), orders.copy()))
        return Transition(StandardStock(closing, pipeline), demand, orders, costs, reward)

    def smooth_step(
        self, period: int, stock: StandardStock, orders: Any, demand: Any, chance: Any = None
    ) -> Transition:
        inventory, pipeline = stock
        # torch would multiply a Python number by a comparison in single precision.
        fixed, capacity = orders.new_tensor([0.0, self.rules[period].capacity])
        rules = self.rules[period]._replace(fixed=fixed, capacity=capacity, whole=False)
        due = pipeline[0] if pipeline else 0.0
        closing, orders, *costs, reward = account(rules, inventory, due, bool(pipeline), orders, demand)
        pipeline = pipeline and tuple(shift(list(pipeline), orders))
        return Transition(StandardStock(closing, pipeline), demand, orders, tuple(costs), reward)

    def fixed_cost(self, period: int) -> float:
        return float(self.rules[period].fixed)

    def expected_costs(
        self, period: int, demand_state: Floats, stock: StandardStock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        available = StandardStock(*stock).available(moved.order)
        left, short = self.process.expected_excess(period, demand_state, available, noise)
        rules = self.rules[period]
        return moved.costs[0], rules.holding * left, rules.penalty * short

    def short(self, stock: StandardStock, moved: Transition) -> Floats:
        return np.maximum(moved.demand - stock.available(moved.order), 0.0)

    def sales(self, stock: Any, placed: Any, demand: Any) -> Any:
        return at_most(demand, StandardStock(*stock).available(placed))

    def sales_price(self, period: int) -> float:
        return self.rules[period].penalty

    def model(self) -> Model | None:
        """Returns None where the standard system's own solvers apply, since they are faster than the general table."""
        process = self.process
        if not process.endless or (process.whole and process.long_run_mean):
            return None
        return _model_of(self)

    def holding_rates(self) -> Floats:
        return np.array([rules.holding for rules in self.rules])

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        """Assumes that extra demand is short until an order can arrive, and that unsold stock is held for as long."""
        dearest = Rules(*map(max, zip(*self.rules)))
        horizon = math.inf if self.process.endless else self.process.horizon
        lasts = min(len(self.pipeline) + self.cycle_length, horizon)
        short_for = 1.0 if dearest.lost_sales else np.minimum(lasts + excess / (dearest.capacity or math.inf), horizon)
        return (dearest.penalty + dearest.unit) * excess * short_for + dearest.holding * shortfall * lasts


class PipelineModel(SteppedModel):
    """The model of a `StandardStock`. The state is the stock once this period's delivery is in, and then the later
    deliveries."""

    def __init__(self, dynamics: Any) -> None:
        super().__init__(dynamics.name, dynamics.step)
        self._dynamics = dynamics
        self.entry_names = ["the stock", *(f"entry {k} of the pipeline" for k in range(1, dynamics.lead_time))]

    def states_of(self, stock: StandardStock) -> Floats:
        return np.column_stack([sum(stock.pipeline[:1], stock.inventory), *stock.pipeline[1:]])

    def stock_of(self, states: Floats) -> StandardStock:
        inventory, *later = np.ascontiguousarray(states.T)
        return StandardStock(inventory, (np.zeros(len(states)), *later) if self._dynamics.lead_time else ())


def _model_of(dynamics: StandardSystem) -> Model:
    has_position = dynamics.lead_time and not dynamics.loses_sales
    return (_PositionModel if has_position else _StandardModel)(dynamics)


class _StandardModel(PipelineModel):
    def __init__(self, dynamics: StandardSystem) -> None:
        super().__init__(dynamics)
        self._is_steady = not np.ptp([period[:4] for period in dynamics.rules], axis=0).any()
        self.lead_times = (dynamics.lead_time,)

    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        dynamics = self._dynamics
        rules = dynamics.rules[0]
        periods = longest_cycle(dynamics.cycle_length, rules.holding, rules.penalty) + dynamics.lead_time + 1
        if not dynamics.process.endless:
            periods = dynamics.process.horizon
        ample = periods * largest_demand + max(-float(dynamics.opening(1).inventory[0]), 0.0)
        return [up_to(min(math.ceil(ample), rules.capacity or math.inf), resolution)]

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        return super().move(self._period_or_any(period), states, orders, demand, events)

    def _period_or_any(self, period: int | None) -> int:
        if period is None and not self._is_steady:
            raise PeriodNeededError
        return period or 0

    def after_ordering(self, states: Floats, orders: Floats) -> Floats:
        return np.column_stack([states, orders]) if self._dynamics.lead_time else states + orders[:, None]

    def offered(self, states: Floats, orders: Floats, events: Ints) -> Floats:
        return self.after_ordering(states, orders)[:, 0]


class _PositionModel(_StandardModel):
    """Under backorders, the state is the inventory position alone."""

    def __init__(self, dynamics: StandardSystem) -> None:
        super().__init__(dynamics)
        self.entry_names = ["the inventory position"]
        inventory, pipeline = dynamics.opening(1)
        holding, penalty = np.array([(period.holding, period.penalty) for period in dynamics.rules]).T
        self.arrival_costs = ArrivalCosts(holding, penalty, inventory + np.cumsum(pipeline))

    def states_of(self, stock: StandardStock) -> Floats:
        return stock.position[:, None]

    def stock_of(self, states: Floats) -> StandardStock:
        return StandardStock(states[:, 0].copy(), (np.zeros(len(states)),) * self._dynamics.lead_time)

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        rules = self._dynamics.rules[self._period_or_any(period)]
        position, _, price, *_ = account(rules, states[:, 0], 0.0, False, orders, demand)
        return position[:, None], price

    def after_ordering(self, states: Floats, orders: Floats) -> Floats:
        return states + orders[:, None]


@cache
def _kernels() -> Any:
    from . import kernels

    return kernels


class ServingSystem(StandardSystem):
    """The standard system under a service target. It moves in the same way, and also reports what was short."""

    def step(self, period: int, stock: StandardStock, orders: Floats, demand: Floats, chance: Any = None) -> Transition:
        moved = super().step(period, stock, orders, demand)
        return moved._replace(short=self.short(StandardStock(*stock), moved))

    def model(self) -> Model:
        return _model_of(self)


@present.register(StandardSystem)
class _StandardPresentation(Presentation):
    cost_keys = ()

    def action_space(self) -> spaces.Box:
        """Returns orders up to the capacity, or else up to one that would very likely last the whole horizon."""
        process = self.dynamics.process
        spread = np.sqrt(max(process.conditional_covariance(0).sum(), 0.0))
        ample = process.mean.sum() + 3 * spread + max(-self.dynamics.inventory, 0.0)
        return self.orders_up_to(self.dynamics.rules[0].capacity or ample or 1.0)

    def blind_action_space(self) -> spaces.Box:
        return self.orders_up_to(self.dynamics.rules[0].capacity or BLIND_ORDER)

    def opening_one(self) -> tuple[float, list[float]]:
        """Returns a plain pair, since making a `StandardStock` would add a tenth to each step of the environment."""
        return self.dynamics.inventory, list(self.dynamics.pipeline)

    def step_one(self, period: int, stock: Any, order: Any, demand: float, chance: float = 0.0) -> Any:
        inventory, pipeline = stock
        due = pipeline[0] if pipeline else None
        closing, order, ordering, holding, penalty, reward = account(
            self.dynamics.plain_rules[period], inventory, due, due is not None, order, demand
        )
        info = {
            "demand": demand,
            "order": order,
            "ordering_cost": ordering,
            "holding_cost": holding,
            "penalty_cost": penalty,
        }
        if self.has_target:
            short = max(demand - (inventory + (order if due is None else due)), 0.0)
            info["stock_out"] = float(self.dynamics.is_stock_out(short))
            info["unmet"] = float(min(short, max(demand, 0.0)))
        return (closing, pipeline and shift(pipeline, order)), reward, info

    def describe(self) -> str:
        rules = self.dynamics.rules[0]
        options = (
            f"lead time {self.dynamics.lead_time}" if self.dynamics.lead_time else "",
            "lost sales" if rules.lost_sales else "",
            f"capacity {rules.capacity:g}" if rules.capacity else "",
        )
        return ", ".join(filter(None, options))
