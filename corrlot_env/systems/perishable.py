"""Stock that expires."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from .. import checks
from ..checks import Floats
from ..demand.process import Batch, Process
from .accounting import at_most
from .base import System, bind
from .built_in import ArithmeticDynamics, ArithmeticPresentation, Quantity, positive
from .model import Model, SteppedModel, up_to
from .presentation import BLIND_ORDER, Stack, present
from .stock import Transition

_LONGEST = 120  # periods, of a shelf life and of a lead time


@dataclass(frozen=True, kw_only=True)
class Perishable(System):
    """Stock that can be sold in `shelf_life` periods, from the one in which it arrives. Unmet demand is lost.

    Beside `inventory` and `pipeline`, a policy sees `obs["shelf"]`: last period's closing stock by remaining life,
    oldest first. The system starts empty. Negative demand counts as none.

    Args:
        shelf_life: from 1 to 120 periods.
        holding_cost: paid for each unit that is left at the end of a period and has not expired.
        penalty_cost: paid for each lost sale.
        waste_cost: paid for each unit that expires.
        lead_time: an order placed in `t` arrives, fresh, at the start of `t + lead_time`.
        issuing: "fifo" if demand takes the oldest units first, or "lifo" if the newest.
        unit_cost: paid for each unit ordered.
        fixed_cost: paid for each order.
        max_order: a larger order is cut to this.
        max_position: an order is cut so that it lifts the stock and all on order to no more than this.

    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import SDP
    >>> milk = Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4)
    >>> round(SDP(Problem(CountDemand.poisson([3] * 50), system=milk, long_run=True)).expected_cost, 2)
    4.38
    """

    shelf_life: int
    holding_cost: float
    penalty_cost: float
    waste_cost: float
    lead_time: int = 0
    issuing: str = "fifo"
    unit_cost: float = 0.0
    fixed_cost: float = 0.0
    max_order: float | None = None
    max_position: float | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("shelf_life", checks.whole("shelf_life", self.shelf_life, 1, _LONGEST))
        store("lead_time", checks.whole("lead_time", self.lead_time, 0, _LONGEST))
        issuing = self.issuing.strip().lower() if isinstance(self.issuing, str) else self.issuing
        store("issuing", checks.choice("issuing", issuing, ("fifo", "lifo")))
        checks.store_checked(
            self, checks.number, ("holding_cost", "penalty_cost", "waste_cost", "unit_cost", "fixed_cost")
        )
        checks.store_checked(self, checks.limit, ("max_order", "max_position"))


class PerishableStock(NamedTuple):
    """The stock by age, oldest first, and the pipeline. The shelf has one entry fewer than the shelf life, since the
    freshest stock has yet to arrive. If nothing keeps overnight, it is a single 0."""

    shelf: tuple[Quantity, ...]
    pipeline: tuple[Quantity, ...]


@bind.register(Perishable)
class PerishableDynamics(ArithmeticDynamics):
    """Stock arrives, the order is placed, demand comes, and the oldest units that are left expire.

    Attributes:
        life: the shelf life.
        ages: the number of entries of the shelf.
    """

    cost_names = ("ordering_cost", "holding_cost", "penalty_cost", "waste_cost")
    loses_sales = True
    source: Perishable

    def __init__(self, source: Perishable, process: Process, discount: float) -> None:
        super().__init__(source, process, discount)
        self.life = source.shelf_life
        self.ages = max(self.life - 1, 1)
        self.lead_time = self.usual_lead_time = source.lead_time
        self.mean_yield = 1.0
        self.cycle_length = float(self.life)
        if process.whole:
            checks.require_whole_units(source, "max_order", "max_position")

    def opening(self, count: int) -> PerishableStock:
        return PerishableStock(*(tuple(np.zeros((size, count))) for size in (self.ages, self.lead_time)))

    def offered(self, stock: PerishableStock, order: Quantity) -> tuple[Quantity, ...]:
        """Returns what this period's demand will find, oldest first."""
        return *stock.shelf[: self.life - 1], stock.pipeline[0] if stock.pipeline else order

    def fixed_cost(self, period: int) -> float:
        return self.weight(period) * self.source.fixed_cost

    def allowed(self, stock: PerishableStock, order: Quantity) -> Quantity:
        """Returns the order, cut to the system's limits."""
        if self.source.max_order:
            order = at_most(order, self.source.max_order)
        if self.source.max_position:
            order = at_most(order, positive(self.source.max_position - sum(stock.shelf) - sum(stock.pipeline)))
        return order

    def account(self, stock: PerishableStock, order: Quantity, demand: Quantity) -> Any:
        system = self.source
        order = self.allowed(stock, order)
        (expired, *kept), short = self.sell(self.offered(stock, order), demand)
        kept = kept or [0.0 * expired]
        costs = (
            system.unit_cost * order,
            system.holding_cost * sum(kept[1:], kept[0]),
            system.penalty_cost * short,
            system.waste_cost * expired,
        )
        return PerishableStock(tuple(kept), (*stock.pipeline, order)[1:]), order, costs

    def sell(self, offered: tuple[Quantity, ...], demand: Quantity) -> tuple[list[Quantity], Quantity]:
        """Returns what is left of each age, oldest first, and the demand that is lost."""
        left = list(offered)
        wanted = positive(demand)
        for age in range(self.life) if self.source.issuing == "fifo" else reversed(range(self.life)):
            surplus = left[age] - wanted
            left[age] = positive(surplus)
            wanted = left[age] - surplus
        return left, wanted

    def expected_costs(
        self, period: int, demand_state: Floats, stock: PerishableStock, moved: Transition, noise: Floats
    ) -> tuple[Floats, ...]:
        return moved.costs[0], *self.stock_costs(period, demand_state, self.offered(stock, moved.order), noise)

    def stock_costs(
        self, period: int, demand_state: Floats, offered: tuple[Floats, ...], noise: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Returns the expected holding, penalty and waste costs."""

        def excess(units: Floats) -> tuple[Floats, Floats]:
            return self.process.expected_excess(period, demand_state, units, noise)

        system = self.source
        oldest, *fresher = offered
        total = sum(fresher, oldest)
        left, short = excess(total)
        negative = 0.0 if self.process.whole else excess(np.zeros(len(total)))[0]  # which counts as no demand
        expired = excess(oldest)[0] - negative if system.issuing == "fifo" else left - excess(total - oldest)[0]
        weight = self.weight(period)
        return (
            weight * system.holding_cost * (left - negative - expired),
            weight * system.penalty_cost * short,
            weight * system.waste_cost * expired,
        )

    def short(self, stock: PerishableStock, moved: Transition) -> Floats:
        return np.maximum(moved.demand - sum(self.offered(stock, moved.order)), 0.0)

    def sales(self, stock: PerishableStock, placed: Quantity, demand: Quantity) -> Quantity:
        return at_most(positive(demand), sum(self.offered(stock, self.allowed(stock, placed))))

    def sales_price(self, period: int) -> float:
        return self.weight(period) * self.source.penalty_cost

    @property
    def likely_cycles(self) -> list[float]:
        """The economic order cycle, as far as the stock keeps."""
        system = self.source
        holding = system.holding_cost * float(self.process.mean.mean())
        economic = math.sqrt(2 * system.fixed_cost / holding) if holding > 0 else math.inf
        return [min(economic, self.life, self.process.horizon)] if system.fixed_cost else []

    def projected_stock(self, stock: PerishableStock, forecasts: Floats) -> Floats:
        shelf = list(stock.shelf[: self.life - 1])
        for arrival, demand in zip(stock.pipeline, forecasts.T):
            (_expired, *shelf), _ = self.sell((*shelf, arrival), demand)
        return sum(shelf, np.zeros(len(forecasts)))

    def model(self) -> Model:
        return _ShelfModel(self)

    def severity(self, excess: Floats, shortfall: Floats) -> Floats:
        system = self.source
        unsold = system.holding_cost * self.life + system.waste_cost
        return (system.penalty_cost * (1 + self.lead_time) + system.unit_cost) * excess + unsold * shortfall


class _ShelfModel(SteppedModel):
    """The state is the shelf, oldest first, and then the pipeline."""

    def __init__(self, dynamics: PerishableDynamics) -> None:
        super().__init__(dynamics.name, dynamics.step)
        self._system = dynamics.source
        self.lead_times = (dynamics.lead_time,)
        self.ages = dynamics.ages
        shelf = [f"the stock with a remaining life of {k + 1}" for k in range(self.ages)]
        self.entry_names = [*shelf, *(f"entry {k} of the pipeline" for k in range(dynamics.lead_time))]

    def states_of(self, stock: PerishableStock) -> Floats:
        return np.column_stack([*stock.shelf, *stock.pipeline])

    def stock_of(self, states: Floats) -> PerishableStock:
        entries = tuple(np.ascontiguousarray(states.T))
        return PerishableStock(entries[: self.ages], entries[self.ages :])

    def quantities(self, resolution: float, largest_demand: float) -> list[Floats]:
        system = self._system
        saleable = math.ceil(system.shelf_life * largest_demand)
        return [up_to(min(saleable, system.max_order or math.inf, system.max_position or math.inf), resolution)]


@present.register(PerishableDynamics)
class _ShelfPresentation(ArithmeticPresentation):
    kind = "perishable"

    def entries(self) -> dict[str, tuple[int, ...]]:
        return super().entries() | {"shelf": (self.dynamics.ages,)}

    def show(self, stock: PerishableStock, obs: dict[str, Any], stack: Stack = np.array) -> None:
        super().show((sum(stock.shelf), stock.pipeline), obs, stack)
        obs["shelf"] = stack(stock.shelf).T

    def stock_of(self, obs: Batch) -> PerishableStock:
        return PerishableStock(tuple(np.transpose(obs["shelf"])), tuple(np.transpose(obs.get("pipeline", ()))))

    def action_space(self) -> spaces.Box:
        system = self.dynamics.source
        usual = self.high_demand(system.shelf_life if system.fixed_cost else 1)
        return self.orders_up_to(system.max_order or min(usual, system.max_position or math.inf))

    def blind_action_space(self) -> spaces.Box:
        system = self.dynamics.source
        return self.orders_up_to(system.max_order or system.max_position or BLIND_ORDER)

    def describe(self) -> str:
        system = self.dynamics.source
        lead_time = system.lead_time
        return f"shelf life {system.shelf_life}, {system.issuing}, lead time {lead_time}, waste {system.waste_cost:g}"
