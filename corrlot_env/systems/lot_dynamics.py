"""How a `LotSizing` system moves, how a table sees it, and how it is shown."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from .. import checks
from ..checks import Floats, Ints
from ..demand.process import Batch, Process
from .accounting import account, shift
from .base import bind
from .built_in import BuiltInDynamics, BuiltInPresentation
from .lot_sizing import ROUNDING, SIZES, LotSizing, SupplyEvents, smallest_order
from .model import ArrivalCosts, Model, PeriodNeededError, longest_cycle
from .presentation import BLIND_ORDER, Stack, present
from .stock import Transition, map_stock

_LONGEST_CYCLE = 4096  # periods, in the long run


_UNLIKELY = 20  # an outage outlasts so many times its mean length with a probability of 2e-9


class LotStock(NamedTuple):
    """The inventory, the pipeline with its oldest order first, and 1 or 0 for whether the supplier is up."""

    inventory: Floats
    pipeline: tuple[Floats, ...]
    supplier_up: Floats

    @property
    def position(self) -> Floats:
        return sum(self.pipeline, self.inventory)


@bind.register(LotSizing)
class LotSizingDynamics(BuiltInDynamics):
    """The order is placed, deliveries arrive, demand comes, and costs fall on the closing inventory.

    Attributes:
        lead_times: the probability of each lead time.
        usual_lead_time: the mean lead time, rounded.
        pack: the step between allowed orders, or None if any quantity is allowed.
        smallest, largest: the least and the greatest order above 0 that the terms allow.
        mean_yield: the share of an order that is expected to be good.
    """

    source: LotSizing

    def __init__(self, source: LotSizing, process: Process, discount: float) -> None:
        super().__init__(replace(source), process, discount)  # a copy, since a user can change its dicts
        terms = self.source
        self.lead_times = dict(terms.lead_time) if isinstance(terms.lead_time, Mapping) else {terms.lead_time: 1.0}
        self.lead_time = max(self.lead_times)
        self.usual_lead_time = math.floor(sum(lead * chance for lead, chance in self.lead_times.items()) + 0.5)
        self.events = SupplyEvents.of(self.lead_times, terms.yields or {1.0: 1.0}, terms.outages or (0.0, 1.0))
        self.has_events = len(self.events.probabilities) > 1
        self.mean_yield = float(self.events.probabilities @ self.events.good)
        self.loses_sales = terms.lost_sales and not self.has_events
        self.differentiable = len(self.lead_times) == 1
        self.cost_names = "ordering_cost", "holding_cost", "penalty_cost"
        if terms.salvage_value:
            self.cost_names += ("salvage",)
        self.pack = terms.pack_size or (1.0 if process.whole else None)
        self.smallest = smallest_order(terms, self.pack)
        self.largest = float(self._rounded_down(np.array(terms.max_order))) if terms.max_order else math.inf
        if process.whole:
            checks.require_whole_units(
                terms, "initial_inventory", "pack_size", "min_order", "max_order", "initial_pipeline"
            )
        if process.endless:
            self._refuse_what_has_no_long_run()

    def _refuse_what_has_no_long_run(self) -> None:
        terms = self.source
        if terms.salvage_value:
            raise ValueError("salvage_value is earned after the last period, and long_run has none")
        fails, recovers = terms.outages or (0.0, 1.0)
        most = self.largest * self.mean_yield * (recovers / (fails + recovers) if fails else 1.0)
        if not terms.lost_sales and not most > self.process.long_run_mean * (1 + 1e-9):
            raise ValueError(
                "in the long run, backorders grow without limit: max_order, yields and outages let less arrive than "
                f"the mean demand, {self.process.long_run_mean:.6g}"
            )

    # The terms

    def _rounded_down(self, quantities: Floats) -> Floats:
        """Returns the largest order of whole packs that is no more than each quantity, or 0 if that is below the
        minimum."""
        packs = self.pack * np.floor(quantities / self.pack + ROUNDING) if self.pack else quantities
        return np.where(packs >= self.smallest * (1 - ROUNDING), packs, 0.0)

    def placed(self, period: int, orders: Floats) -> Floats:
        packs = self.pack * np.floor(orders / self.pack + 0.5) if self.pack else orders
        return np.where(2 * orders >= self.smallest, np.clip(packs, self.smallest, self.largest), 0.0)

    @property
    def rounding(self) -> float:
        return (self.pack or 0.0) / 2

    def accepted(self, stock: LotStock, orders: Floats) -> Floats:
        """Returns what the supplier takes on of what a policy asks for."""
        orders = self.placed(0, orders)
        if self.source.max_position:
            orders = np.minimum(orders, self._rounded_down(self.source.max_position - stock.position))
        return orders * stock.supplier_up

    def price(self, orders: Floats) -> Floats:
        terms = self.source
        unit_cost = np.full(len(orders), terms.unit_cost)
        for least, price in (terms.price_breaks or {}).items():
            unit_cost[orders >= least * (1 - ROUNDING)] = price
        cost = terms.fixed_cost * (orders > 0) + unit_cost * orders
        if terms.truck_size and terms.truck_cost:
            cost += terms.truck_cost * np.ceil(orders / terms.truck_size * (1 - ROUNDING))
        return cost

    # How stock moves

    def opening(self, count: int) -> LotStock:
        pipeline = tuple(np.full(count, due) for due in self.source.initial_pipeline or [0.0] * self.lead_time)
        return LotStock(np.full(count, self.source.initial_inventory), pipeline, np.ones(count))

    def step(self, period: int, stock: LotStock, orders: Floats, demand: Floats, chance: Floats | None) -> Transition:
        events = np.zeros(len(orders), np.int64)
        if chance is not None:
            events = np.searchsorted(self.events.probabilities[:-1].cumsum(), chance, "right")
        return self.move(period, stock, orders, demand, events)

    def move(self, period: int, stock: LotStock, orders: Floats, demand: Floats, events: Ints) -> Transition:
        orders = self.accepted(stock, orders)
        available, still_out = self.delivered(stock, orders, events)
        left = np.maximum(available - demand, 0.0)
        short = np.maximum(demand - available, 0.0)
        following = LotStock(left if self.source.lost_sales else left - short, still_out, self.next_up(stock, events))
        costs = self.weight(period) * self.price(orders), *self._stock_costs(period, left, short)
        return Transition(following, demand, orders, costs, -sum(costs[1:], costs[0]), short)

    def smooth_step(self, period: int, stock: LotStock, orders: Any, demand: Any, chance: Any = None) -> Transition:
        """Takes its values from `step`, and its gradients from the same period with no rounding.

        So packs and yields count as if any fraction could be had, and a truck's cost is spread over its load. An order
        that a minimum, a maximum or an outage has changed gets no gradient.
        """
        terms = self.source
        asked = orders.detach().numpy()
        exact = self.step(period, map_stock(stock, lambda part: part.detach().numpy()), asked, demand.numpy(), chance)

        def with_value(value: Any, slope: Any) -> Any:
            return orders.new_tensor(value) + (slope - slope.detach())

        is_free = np.abs(exact.order - asked) <= self.rounding
        placed = with_value(exact.order, orders * orders.new_tensor(is_free))
        due, *still_out = *stock.pipeline, placed
        closing = stock.inventory + self.mean_yield * due - demand
        left = with_value(np.maximum(exact.stock.inventory, 0.0), closing * orders.new_tensor(exact.short == 0))
        short = with_value(exact.short, left - closing)
        unit_price = terms.unit_cost + (terms.truck_cost or 0.0) / (terms.truck_size or 1.0)
        price = exact.costs[0] - self.fixed_cost(period) * (exact.order > 0)
        costs = with_value(price, self.weight(period) * unit_price * placed), *self._stock_costs(period, left, short)
        supplier_up = orders.new_tensor(exact.stock.supplier_up)
        following = LotStock(left if terms.lost_sales else left - short, tuple(still_out), supplier_up)
        return Transition(following, demand, placed, costs, -sum(costs[1:], costs[0]))

    def fixed_cost(self, period: int) -> float:
        return self.weight(period) * self.source.fixed_cost

    def next_up(self, stock: LotStock, events: Ints) -> Floats:
        """Returns 1 where the supplier is up in the next period, and 0 elsewhere."""
        up = np.where(stock.supplier_up > 0, self.events.stays_up[events], self.events.comes_back[events])
        return up.astype(float)

    def delivered(self, stock: LotStock, orders: Floats, events: Ints) -> tuple[Floats, tuple[Floats, ...]]:
        """Returns what this period's demand will find, and what is still out then."""
        out = *stock.pipeline, orders
        arrives = self.events.arrives[events].T
        good = self.events.good[events] * sum(quantity * now for quantity, now in zip(out, arrives))
        good = np.floor(good + 0.5 + ROUNDING) if self.process.whole else good
        return stock.inventory + good, tuple(quantity * ~now for quantity, now in zip(out[1:], arrives[1:]))

    def _stock_costs(self, period: int, left: Floats, short: Floats) -> tuple[Floats, ...]:
        terms = self.source
        weight = self.weight(period)
        costs = weight * terms.holding_cost * left, weight * terms.penalty_cost * short
        if not terms.salvage_value:
            return costs
        return *costs, -weight * terms.salvage_value * (period + 1 == self.process.horizon) * left

    def expected_costs(
        self, period: int, demand_state: Floats, stock: LotStock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        """Returns the expected costs, given the deliveries that came. So the chance in the deliveries stays in the
        result."""
        assert moved.short is not None
        available = np.maximum(moved.stock.inventory, 0.0) - moved.short + moved.demand
        available = np.rint(available) if self.process.whole else available
        left, short = self.process.expected_excess(period, demand_state, available, noise)
        return moved.costs[0], *self._stock_costs(period, left, short)

    @property
    def shortest_lead_time(self) -> int:
        return min(self.lead_times)

    def sales(self, stock: LotStock, placed: Any, demand: Any) -> Any:
        orders = self.accepted(stock, np.atleast_1d(placed))
        available, _ = self.delivered(stock, orders, np.zeros(len(orders), np.int64))
        return np.minimum(demand, available.reshape(np.shape(demand)))

    def sales_price(self, period: int) -> float:
        return self.weight(period) * self.source.penalty_cost

    # For rules, solvers and estimators

    @cached_property
    def likely_cycles(self) -> list[float]:
        """The periods that the economic order quantity covers, and those that each price break covers, within the
        terms."""
        terms = self.source
        mean = float(np.abs(self.process.mean).mean()) or 1.0
        setup = terms.fixed_cost + (terms.truck_cost or 0.0)
        if not (setup or terms.price_breaks or terms.min_order or terms.pack_size):
            return []
        economic = math.sqrt(2 * setup * mean / terms.holding_cost) if terms.holding_cost else math.inf
        orders = np.clip([economic, *(terms.price_breaks or ())], self.smallest, self.largest)
        return np.clip(orders / mean, 1.0, _LONGEST_CYCLE if self.process.endless else self.process.horizon).tolist()  # type: ignore[no-any-return]

    @cached_property
    def cycle_length(self) -> float:  # type: ignore[override]
        return max(self.likely_cycles, default=1.0)

    def projected_stock(self, stock: LotStock, forecasts: Floats) -> Floats:
        coming = self.mean_yield * sum(stock.pipeline, np.zeros(len(forecasts)))
        projected = stock.inventory + coming - forecasts[:, : self.usual_lead_time].sum(axis=1)
        return np.maximum(projected, 0.0) if self.source.lost_sales else projected

    def allowed_orders(self, resolution: float, ample: float) -> Floats:
        """Returns the allowed orders up to the first that is `ample`. Unless they come in packs, they are `resolution`
        apart."""
        terms = self.source
        step = self.pack * math.ceil(resolution / self.pack) if self.pack else resolution
        step = terms.pack_size or step
        ample = min(max(ample, self.smallest, *(terms.price_breaks or ())) + step, self.largest)
        special = [self.smallest, ample, *(terms.price_breaks or ())]
        if terms.truck_size and terms.truck_size > step:
            special += np.arange(0.0, ample, terms.truck_size).tolist()
        if self.pack:
            special = [self.pack * side(quantity / self.pack) for quantity in special for side in (np.floor, np.ceil)]
        return np.unique(self.placed(0, np.append(np.arange(0.0, ample, step), special)))

    def model(self) -> Model:
        terms = self.source
        has_position = self.lead_time and len(self.lead_times) == 1 and not (terms.lost_sales or terms.yields)
        return _LotPositionModel(self) if has_position else _LotModel(self)

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        terms = self.source
        lasts = min(self.lead_time + self.cycle_length, math.inf if self.process.endless else self.process.horizon)
        short_for = 1.0 if terms.lost_sales else lasts + excess / self.largest
        return (terms.penalty_cost * short_for + terms.unit_cost) * excess + terms.holding_cost * lasts * shortfall


class _LotModel(Model):
    """The state is the stock, the pipeline, and with outages whether the supplier is up. If all of the oldest order is
    sure to arrive now, it counts as stock."""

    def __init__(self, dynamics: LotSizingDynamics) -> None:
        self._dynamics = dynamics
        self._terms = dynamics.source
        self._sure = int(dynamics.lead_time > 0 and not self._terms.yields)  # entries of the pipeline
        self.name = dynamics.name
        self.lead_times = (dynamics.shortest_lead_time,)
        self.event_probabilities = dynamics.events.probabilities
        pipeline = [f"entry {k} of the pipeline" for k in range(self._sure, dynamics.lead_time)]
        self._supplier = ["the supplier's state"] if self._terms.outages else []
        self.entry_names = ["the stock", *pipeline, *self._supplier]

    def states_of(self, stock: LotStock) -> Floats:
        on_hand = sum(stock.pipeline[: self._sure], stock.inventory)
        supplier = [stock.supplier_up] if self._supplier else []
        return np.column_stack([on_hand, *stock.pipeline[self._sure :], *supplier])

    def stock_of(self, states: Floats) -> LotStock:
        inventory, *pipeline = np.ascontiguousarray(states.T)
        supplier_up = pipeline.pop() if self._terms.outages else np.ones(len(states))
        return LotStock(inventory, (*np.zeros((self._sure, len(states))), *pipeline), supplier_up)

    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        dynamics = self._dynamics
        process = dynamics.process
        terms = self._terms
        periods = longest_cycle(dynamics.cycle_length, terms.holding_cost, terms.penalty_cost) + dynamics.lead_time + 1
        if self._terms.outages:  # to prepare for an outage, or to catch up after one
            periods += min(_UNLIKELY / max(self._terms.outages[1], 1e-9), _LONGEST_CYCLE)
        periods = periods if process.endless else min(periods, process.horizon)
        needed = periods * largest_demand + max(-self._terms.initial_inventory, 0.0)
        if self._terms.salvage_value > min([self._terms.unit_cost, *(self._terms.price_breaks or {}).values()]):
            needed = max(needed, self._terms.max_order or needed + (self._terms.max_position or 0.0))
        poorest = min(share for share in dynamics.events.good if share)
        return [dynamics.allowed_orders(resolution, needed / poorest)[:, None]]

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        if period is None and self._terms.salvage_value:
            raise PeriodNeededError
        moved = self._dynamics.move(period or 0, self.stock_of(states), orders, demand, events)
        return self.states_of(moved.stock), -moved.reward

    def after_ordering(self, states: Floats, orders: Floats) -> Floats | None:
        dynamics = self._dynamics
        accepted = dynamics.accepted(self.stock_of(states), orders)
        if dynamics.lead_time or self._terms.yields:
            return np.column_stack([states, accepted])
        return np.column_stack([states[:, 0] + accepted, states[:, 1:]])

    def offered(self, states: Floats, orders: Floats, events: Ints) -> Floats:
        stock = self.stock_of(states)
        return self._dynamics.delivered(stock, self._dynamics.accepted(stock, orders), events)[0]


class _LotPositionModel(_LotModel):
    """The state is the inventory position, and with outages whether the supplier is up."""

    def __init__(self, dynamics: LotSizingDynamics) -> None:
        super().__init__(dynamics)
        terms = self._terms
        self.entry_names = ["the inventory position", *self._supplier]
        weights = np.array([dynamics.weight(period) for period in range(dynamics.process.horizon)])
        holding = terms.holding_cost * weights
        holding[-1] -= terms.salvage_value * weights[-1]
        inventory, pipeline, _ = dynamics.opening(1)
        self.arrival_costs = ArrivalCosts(holding, terms.penalty_cost * weights, inventory + np.cumsum(pipeline))

    def states_of(self, stock: LotStock) -> Floats:
        return np.column_stack([stock.position, stock.supplier_up][: len(self.entry_names)])

    def stock_of(self, states: Floats) -> LotStock:
        return self._on_hand(states)._replace(pipeline=(np.zeros(len(states)),) * self._dynamics.lead_time)

    def _on_hand(self, states: Floats) -> LotStock:
        return LotStock(states[:, 0], (), states[:, 1] if self._terms.outages else np.ones(len(states)))

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        dynamics = self._dynamics
        stock = self._on_hand(states)
        accepted = dynamics.accepted(stock, orders)
        following = LotStock(stock.inventory + accepted - demand, (), dynamics.next_up(stock, events))
        return self.states_of(following), dynamics.weight(period or 0) * dynamics.price(accepted)

    def after_ordering(self, states: Floats, orders: Floats) -> Floats:
        return np.column_stack([states[:, 0] + self._dynamics.accepted(self._on_hand(states), orders), states[:, 1:]])

    def offered(self, states: Floats, orders: Floats, events: Ints) -> Floats:
        return self.after_ordering(states, orders)[:, 0]


@present.register(LotSizingDynamics)
class _LotPresentation(BuiltInPresentation):
    kind = "lot_sizing"

    def entries(self) -> dict[str, tuple[int, ...]]:
        return super().entries() | ({"supplier_up": ()} if self.dynamics.source.outages else {})

    def show(self, stock: LotStock, obs: dict[str, Any], stack: Stack = np.array) -> None:
        super().show(stock, obs, stack)
        if self.dynamics.source.outages:
            obs["supplier_up"] = stack(stock.supplier_up)

    def stock_of(self, obs: Batch) -> LotStock:
        inventory, pipeline = super().stock_of(obs)
        return LotStock(inventory, pipeline, obs.get("supplier_up", np.ones(len(inventory))))

    def opening_one(self) -> LotStock:
        return self._opening

    @cached_property
    def _opening(self) -> LotStock:
        return map_stock(self.dynamics.opening(1), lambda values: float(values[0]))  # type: ignore[no-any-return]

    def step_one(self, period: int, stock: Any, order: Any, demand: float, chance: float = 0.0) -> Any:
        """Uses plain floats if the only terms are a minimum and a maximum. That is ten times as fast as arrays."""
        if not self._plain_rules:
            return super().step_one(period, stock, order, demand, chance)
        smallest = self.dynamics.smallest
        order = min(max(order, smallest), self.dynamics.largest) if 2 * order >= smallest else 0.0
        inventory, pipeline, supplier_up = stock
        due = pipeline[0] if pipeline else None
        closing, order, *costs, reward = account(
            self._plain_rules[period], inventory, due, bool(pipeline), order, demand
        )
        following = LotStock(closing, pipeline and tuple(shift(list(pipeline), order)), supplier_up)
        return following, reward, dict(zip(self.info_keys, (demand, order, -reward, *costs)))

    @cached_property
    def _plain_rules(self) -> list[Any]:
        """Each period's `Rules` as a plain tuple, if the system is the standard one once an order is within its limits.
        Otherwise none."""
        dynamics = self.dynamics
        terms = dynamics.source
        others = dynamics.pack, terms.max_position, terms.truck_size, terms.price_breaks, terms.salvage_value
        if any(others) or terms.yields or terms.outages or dynamics.has_events or self.has_target:
            return []
        costs = np.array([terms.fixed_cost, terms.unit_cost, terms.holding_cost, terms.penalty_cost])
        weights = map(dynamics.weight, range(dynamics.process.horizon))
        return [(*(weight * costs).tolist(), 0.0, terms.lost_sales, False) for weight in weights]

    @cached_property
    def _ample_order(self) -> float:
        """An order that a good policy seldom exceeds."""
        dynamics = self.dynamics
        usual = self.high_demand(math.ceil(dynamics.cycle_length) + dynamics.usual_lead_time + 1) / dynamics.mean_yield
        return float(min(max(usual, dynamics.smallest, *(dynamics.source.price_breaks or ())), dynamics.largest))

    def action_space(self) -> spaces.Box:
        return self.orders_up_to(self._ample_order)

    def blind_action_space(self) -> spaces.Box:
        return self.orders_up_to(self.dynamics.source.max_order or max(BLIND_ORDER, 4 * self.dynamics.smallest))

    def listed_orders(self) -> Any:
        resolution = 1.0 if self.dynamics.process.whole else self._ample_order / 1000
        return self.dynamics.allowed_orders(resolution, self._ample_order)

    def to_dict(self) -> dict[str, Any]:
        """Returns the table with text for its keys and lists for its pairs, as TOML needs."""
        table = super().to_dict()
        for name, value in table.items():
            if isinstance(value, dict):
                table[name] = {repr(key).removesuffix(".0"): number for key, number in value.items()}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in table.items()}

    def describe(self) -> str:
        terms = self.dynamics.source
        sizes = [f"{name.replace('_', ' ')} {getattr(terms, name):g}" for name in SIZES if getattr(terms, name)]
        others = "price_breaks", "yields", "outages", "salvage_value", "lost_sales"
        named = [name.replace("_", " ") for name in others if getattr(terms, name)]
        leads = [f"lead time {' or '.join(map(str, self.dynamics.lead_times))}"] if self.dynamics.lead_time else []
        return ", ".join([*sizes, *named, *leads]) or "no terms"
