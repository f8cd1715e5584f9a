"""One supplier, with the terms on which real orders are placed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from .. import checks
from ..checks import Floats, Ints
from ..demand.process import Batch, Process
from .base import System
from .binding import bind
from .built_in import BuiltInDynamics
from .model import ArrivalCosts, Model, PeriodNeededError, longest_cycle
from .presentation import BLIND_ORDER, Stack
from .serving import SHORTAGE_KEYS, shortage_info
from .stock import Transition
from .supply import SupplyEvents

_LONGEST_LEAD_TIME = 120
_LONGEST_CYCLE = 4096  # periods, in the long run
_ROUNDING = 1e-9  # of a pack, a truck or a break: so little more or less is the same
_UNLIKELY = 20  # an outage outlasts so many times its mean length with a probability of 2e-9
_SIZES = "pack_size", "min_order", "max_order", "max_position", "truck_size"


@dataclass(frozen=True, kw_only=True)
class LotSizing(System):
    """The standard system with ordering terms: packs, minimums, trucks, price breaks, and an unreliable supplier.

    A policy sees `inventory` and `pipeline`, and with outages `supplier_up`. Its action becomes the nearest order
    that the terms allow. It orders before it learns what chance does to this period's deliveries.

    Args:
        holding_cost, penalty_cost, fixed_cost, unit_cost, lost_sales, initial_inventory: as in `Problem`. If the
            problem has a service target, `penalty_cost` may be left out.
        pack_size, min_order, max_order: an order is 0, or whole packs from the minimum to the maximum.
        max_position: an order is then cut to the largest such order that lifts the stock and all on order to no more
            than this.
        truck_size, truck_cost: each truck that is begun costs so much.
        price_breaks: with `{150: 4.0}`, every unit of an order of 150 or more costs 4.0 in place of `unit_cost`.
        yields: as in `{0.8: 0.3, 1.0: 0.7}`, the share of a period's delivery that is good, and its probability. All
            is paid for. Under counts the good units are rounded, halves up.
        lead_time: a number; or as in `{1: 0.7, 3: 0.3}`, drawn for each order, so that orders can cross. `pipeline` is
            then what is still out, oldest first.
        outages: `(fails, recovers)`, the probabilities after each period that the supplier goes down, and that it comes
            back. It starts up. While it is down no order is placed.
        salvage_value: earned for each unit on hand after the last period.
        initial_pipeline: as in `Problem`, for a fixed lead time.

    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import SDP
    >>> terms = LotSizing(fixed_cost=100, holding_cost=1, penalty_cost=10, max_order=65)
    >>> round(SDP(Problem(CountDemand.poisson([20, 40, 60, 40]), system=terms)).expected_cost, 4)
    395.3724
    """

    holding_cost: float
    penalty_cost: float = None  # type: ignore[assignment]
    fixed_cost: float = 0.0
    unit_cost: float = 0.0
    lost_sales: bool = False
    initial_inventory: float = 0.0
    pack_size: float | None = None
    min_order: float | None = None
    max_order: float | None = None
    max_position: float | None = None
    truck_size: float | None = None
    truck_cost: float | None = None
    price_breaks: Mapping[float, float] | None = field(default=None, hash=False)
    yields: Mapping[float, float] | None = field(default=None, hash=False)
    lead_time: int | Mapping[int, float] = field(default=0, hash=False)
    outages: tuple[float, float] | None = None
    salvage_value: float = 0.0
    initial_pipeline: Sequence[float] | Floats | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        for name in ("holding_cost", "fixed_cost", "unit_cost", "salvage_value"):
            store(name, checks.number(name, getattr(self, name)))
        store("lost_sales", checks.flag("lost_sales", self.lost_sales))
        store("initial_inventory", checks.number("initial_inventory", self.initial_inventory, signed=True))
        for name in (*_SIZES, "truck_cost", "penalty_cost"):
            if getattr(self, name) is not None:
                store(name, checks.number(name, getattr(self, name)))
                if getattr(self, name) == 0 and name in _SIZES:
                    raise ValueError(f"{name} must be above 0, got 0; leave it out for none")
        if self.price_breaks is not None:
            store("price_breaks", _read_table("price_breaks", self.price_breaks, "{150: 4.0}"))
        if self.yields is not None:
            store("yields", _read_yields(self.yields))
        store("lead_time", _read_lead_time(self.lead_time))
        if self.initial_pipeline is not None:
            if not isinstance(self.lead_time, int):
                raise ValueError(f"initial_pipeline needs a fixed lead_time, got {self.lead_time}")
            store("initial_pipeline", checks.pipeline(self.initial_pipeline, self.lead_time))
        if self.outages is not None:
            store("outages", _read_outages(self.outages))
        _refuse_contradictions(self)


def _read_table(name: str, table: Any, example: str) -> dict[float, float]:
    """In a problem file the keys are text."""
    if not isinstance(table, Mapping) or not table:
        raise ValueError(f"{name} must be a dict such as {example}, got {table!r}")
    try:
        keys = [float(key) if isinstance(key, str) else key for key in table]
    except ValueError:
        raise ValueError(f"the keys of {name} must be numbers, as in {example}; got {list(table)}") from None
    if any(isinstance(value, Mapping) for value in table.values()):
        raise ValueError(f'in a file, put each key of {name} that has a point in quotes, as in "0.8" = 0.3')
    read = {checks.number(f"a key of {name}", k): checks.number(name, v) for k, v in zip(keys, table.values())}
    if len(read) < len(table):
        raise ValueError(f"{name} has the same key twice: {list(table)}")
    return dict(sorted(read.items()))


def _read_chances(name: str, table: Any, example: str) -> dict[float, float]:
    chances = _read_table(name, table, example)
    if abs(sum(chances.values()) - 1) > 1e-6:
        raise ValueError(f"the probabilities of {name} must add up to 1, got {sum(chances.values()):.8g}")
    return {outcome: chance for outcome, chance in chances.items() if chance}


def _read_yields(table: Any) -> dict[float, float]:
    yields = _read_chances("yields", table, "{0.8: 0.3, 1.0: 0.7}")
    if not 0 < max(yields) <= 1:
        raise ValueError(f"yields must be shares from 0 to 1, and not all 0; got {list(yields)}")
    return yields


def _read_lead_time(value: Any) -> int | dict[int, float]:
    if not isinstance(value, Mapping):
        return checks.whole("lead_time", value, 0, _LONGEST_LEAD_TIME)
    chances = _read_chances("lead_time", value, "{1: 0.7, 3: 0.3}")
    if any(lead % 1 for lead in chances):
        raise ValueError(f"lead_time must be in whole periods, got {list(chances)}")
    return {checks.whole("lead_time", int(lead), 0, _LONGEST_LEAD_TIME): chance for lead, chance in chances.items()}


def _read_outages(value: Any) -> tuple[float, float]:
    chances = checks.array("outages", value)
    if chances.shape != (2,) or chances.max() > 1:
        raise ValueError(f"outages must be two probabilities, (fails, recovers); got {chances.tolist()}")
    return float(chances[0]), float(chances[1])


def _smallest_order(terms: LotSizing, pack: float | None) -> float:
    least = terms.min_order or 0.0
    return pack * max(math.ceil(least / pack - _ROUNDING), 1) if pack else least


def _refuse_contradictions(terms: LotSizing) -> None:
    def stated(*names: str) -> str:
        return " and ".join(f"{name}={getattr(terms, name):g}" for name in names if getattr(terms, name) is not None)

    smallest = _smallest_order(terms, terms.pack_size) * (1 - _ROUNDING)
    if smallest > (terms.max_order or math.inf):
        raise ValueError(f"no order meets {stated('pack_size', 'min_order', 'max_order')}")
    if terms.lost_sales and smallest > (terms.max_position or math.inf):
        raise ValueError(f"under lost_sales, no order meets {stated('pack_size', 'min_order', 'max_position')}")
    if (terms.truck_size is None) != (terms.truck_cost is None):
        raise ValueError(f"truck_size and truck_cost go together; got only {stated('truck_size', 'truck_cost')}")
    if terms.lost_sales and terms.initial_inventory < 0:
        raise ValueError(f"lost_sales has no backorders, so it cannot start from {stated('initial_inventory')}")
    breaks = terms.price_breaks or {}
    if max(breaks, default=0.0) > (terms.max_order or math.inf):
        raise ValueError(f"no order reaches {max(breaks):g} in price_breaks, since {stated('max_order')}")
    prices = [terms.unit_cost, *breaks.values()]
    if any(later > earlier for earlier, later in zip(prices, prices[1:])):  # noqa: RUF007
        raise ValueError(f"price_breaks must lower the price step by step from {stated('unit_cost')}; got {breaks}")
    if terms.salvage_value > prices[-1] + terms.holding_cost and not (terms.max_order or terms.max_position):
        raise ValueError(
            f"{stated('salvage_value')} is above the lowest price, {prices[-1]:g}, plus {stated('holding_cost')}, so "
            "buying ever more would pay; lower it, or give max_order"
        )


class LotStock(NamedTuple):
    """`pipeline` is oldest first, and `supplier_up` is 1 or 0."""

    inventory: Floats
    pipeline: tuple[Floats, ...]
    supplier_up: Floats

    @property
    def position(self) -> Floats:
        return sum(self.pipeline, self.inventory)


class LotSizingDynamics(BuiltInDynamics):
    """The order is placed, deliveries arrive, demand comes, and costs fall on the closing inventory.

    Attributes:
        lead_times: their probabilities.
        usual_lead_time: their mean, rounded.
        mean_yield: the share of an order that is expected to be good.
    """

    kind = "lot_sizing"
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
        self.cost_names = ("ordering_cost", "holding_cost", "penalty_cost", *["salvage"] * bool(terms.salvage_value))
        self._pack = terms.pack_size or (1.0 if process.whole else None)
        self._smallest = _smallest_order(terms, self._pack)
        self._largest = float(self._rounded_down(np.array(terms.max_order))) if terms.max_order else math.inf
        for name in ("initial_inventory", "pack_size", "min_order", "max_order", "initial_pipeline"):
            if process.whole and np.any(np.mod(getattr(terms, name) or 0, 1)):
                raise ValueError(f"under count demand, {name} must be in whole units; got {getattr(terms, name)}")
        if process.endless:
            self._refuse_what_has_no_long_run()

    def _refuse_what_has_no_long_run(self) -> None:
        terms = self.source
        if terms.salvage_value:
            raise ValueError("salvage_value is earned after the last period, and long_run has none")
        fails, recovers = terms.outages or (0.0, 1.0)
        most = self._largest * self.mean_yield * (recovers / (fails + recovers) if fails else 1.0)
        if not terms.lost_sales and not most > self.process.long_run_mean * (1 + 1e-9):
            raise ValueError(
                "in the long run, backorders grow without limit: max_order, yields and outages let less arrive than "
                f"the mean demand, {self.process.long_run_mean:.6g}"
            )

    # The terms

    def _rounded_down(self, quantities: Floats) -> Floats:
        """The largest order that is no more, whatever the maximum."""
        packs = self._pack * np.floor(quantities / self._pack + _ROUNDING) if self._pack else quantities
        return np.where(packs >= self._smallest * (1 - _ROUNDING), packs, 0.0)

    def placed(self, period: int, orders: Floats) -> Floats:
        packs = self._pack * np.floor(orders / self._pack + 0.5) if self._pack else orders
        return np.where(2 * orders >= self._smallest, np.clip(packs, self._smallest, self._largest), 0.0)

    @property
    def rounding(self) -> float:
        return (self._pack or 0.0) / 2

    def accepted(self, stock: LotStock, orders: Floats) -> Floats:
        """What the supplier takes on of what a policy asks for."""
        orders = self.placed(0, orders)
        if self.source.max_position:
            orders = np.minimum(orders, self._rounded_down(self.source.max_position - stock.position))
        return orders * stock.supplier_up

    def price(self, orders: Floats) -> Floats:
        terms = self.source
        unit_cost = np.full(len(orders), terms.unit_cost)
        for least, price in (terms.price_breaks or {}).items():
            unit_cost[orders >= least * (1 - _ROUNDING)] = price
        cost = terms.fixed_cost * (orders > 0) + unit_cost * orders
        if terms.truck_size and terms.truck_cost:
            cost += terms.truck_cost * np.ceil(orders / terms.truck_size * (1 - _ROUNDING))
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

    def next_up(self, stock: LotStock, events: Ints) -> Floats:
        """Returns 1 where the supplier is up in the next period, and 0 elsewhere."""
        up = np.where(stock.supplier_up > 0, self.events.stays_up[events], self.events.comes_back[events])
        return up.astype(float)

    def delivered(self, stock: LotStock, orders: Floats, events: Ints) -> tuple[Floats, tuple[Floats, ...]]:
        """What this period's demand will find, and what is still out then."""
        out = *stock.pipeline, orders
        arrives = self.events.arrives[events].T
        good = self.events.good[events] * sum(quantity * now for quantity, now in zip(out, arrives))
        good = np.floor(good + 0.5 + _ROUNDING) if self.process.whole else good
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
        """Given the deliveries that came, whose own chance stays in the result."""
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
        """Those of the economic order quantity and of each price break, within the terms."""
        terms = self.source
        mean = float(np.abs(self.process.mean).mean()) or 1.0
        setup = terms.fixed_cost + (terms.truck_cost or 0.0)
        if not (setup or terms.price_breaks or terms.min_order or terms.pack_size):
            return []
        economic = math.sqrt(2 * setup * mean / terms.holding_cost) if terms.holding_cost else math.inf
        orders = np.clip([economic, *(terms.price_breaks or ())], self._smallest, self._largest)
        return np.clip(orders / mean, 1.0, _LONGEST_CYCLE if self.process.endless else self.process.horizon).tolist()  # type: ignore[no-any-return]

    @cached_property
    def cycle_length(self) -> float:  # type: ignore[override]
        return max(self.likely_cycles, default=1.0)

    def projected_stock(self, stock: LotStock, forecasts: Floats) -> Floats:
        coming = self.mean_yield * sum(stock.pipeline, np.zeros(len(forecasts)))
        projected = stock.inventory + coming - forecasts[:, : self.usual_lead_time].sum(axis=1)
        return np.maximum(projected, 0.0) if self.source.lost_sales else projected

    def allowed_orders(self, resolution: float, ample: float) -> Floats:
        """At that `resolution`, unless they come in packs, up to the first that is `ample`."""
        terms = self.source
        step = self._pack * math.ceil(resolution / self._pack) if self._pack else resolution
        step = terms.pack_size or step
        ample = min(max(ample, self._smallest, *(terms.price_breaks or ())) + step, self._largest)
        special = [self._smallest, ample, *(terms.price_breaks or ())]
        if terms.truck_size and terms.truck_size > step:
            special += np.arange(0.0, ample, terms.truck_size).tolist()
        if self._pack:
            special = [self._pack * side(quantity / self._pack) for quantity in special for side in (np.floor, np.ceil)]
        return np.unique(self.placed(0, np.append(np.arange(0.0, ample, step), special)))

    def model(self) -> Model:
        terms = self.source
        has_position = self.lead_time and len(self.lead_times) == 1 and not (terms.lost_sales or terms.yields)
        return _LotPositionModel(self) if has_position else _LotModel(self)

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        terms = self.source
        lasts = min(self.lead_time + self.cycle_length, math.inf if self.process.endless else self.process.horizon)
        short_for = 1.0 if terms.lost_sales else lasts + excess / self._largest
        return (terms.penalty_cost * short_for + terms.unit_cost) * excess + terms.holding_cost * lasts * shortfall

    # How it is shown

    def entries(self) -> dict[str, tuple[int, ...]]:
        pipeline = {"pipeline": (self.lead_time,)} if self.lead_time else {}
        return {"inventory": (), **pipeline, **({"supplier_up": ()} if self.source.outages else {})}

    def show(self, stock: LotStock, obs: dict[str, Any], stack: Stack = np.array) -> None:
        obs["inventory"] = stack(stock.inventory)
        if stock.pipeline:
            obs["pipeline"] = stack(stock.pipeline).T
        if self.source.outages:
            obs["supplier_up"] = stack(stock.supplier_up)

    def stock_of(self, obs: Batch) -> LotStock:
        pipeline = tuple(np.transpose(obs["pipeline"])) if self.lead_time else ()
        return LotStock(obs["inventory"], pipeline, obs.get("supplier_up", np.ones(len(obs["inventory"]))))

    @cached_property
    def _ample_order(self) -> float:
        usual = self._high_demand(math.ceil(self.cycle_length) + self.usual_lead_time + 1) / self.mean_yield
        return min(max(usual, self._smallest, *(self.source.price_breaks or ())), self._largest)

    def blind_action_space(self) -> spaces.Box:
        return spaces.Box(0.0, self.source.max_order or max(BLIND_ORDER, 4 * self._smallest), (), np.float64)

    def listed_orders(self) -> Floats:
        return self.allowed_orders(1.0 if self.process.whole else self._ample_order / 1000, self._ample_order)

    def to_dict(self) -> dict[str, Any]:
        """A file's keys are text, and its pairs are lists."""
        table = super().to_dict()
        for name, value in table.items():
            if isinstance(value, dict):
                table[name] = {repr(key).removesuffix(".0"): number for key, number in value.items()}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in table.items()}

    def describe(self) -> str:
        terms = self.source
        sizes = [f"{name.replace('_', ' ')} {getattr(terms, name):g}" for name in _SIZES if getattr(terms, name)]
        others = "price_breaks", "yields", "outages", "salvage_value", "lost_sales"
        named = [name.replace("_", " ") for name in others if getattr(terms, name)]
        leads = [f"lead time {' or '.join(map(str, self.lead_times))}"] if self.lead_time else []
        return ", ".join([*sizes, *named, *leads]) or "no terms"


class ServingLotSizing(LotSizingDynamics):
    """Under a service target, `info` also says what was short."""

    @cached_property
    def info_keys(self) -> tuple[str, ...]:
        return *super().info_keys, *SHORTAGE_KEYS

    def info_values(self, moved: Transition) -> list[Floats]:
        return [*super().info_values(moved), *shortage_info(self, moved)]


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
        self.entry_names = ["the stock", *pipeline, *["the supplier's state"] * bool(self._terms.outages)]

    def states_of(self, stock: LotStock) -> Floats:
        on_hand = sum(stock.pipeline[: self._sure], stock.inventory)
        supplier = [stock.supplier_up] * bool(self._terms.outages)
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
        self.entry_names = ["the inventory position", "the supplier's state"][: 2 if terms.outages else 1]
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


bind.register(LotSizing, LotSizingDynamics)
