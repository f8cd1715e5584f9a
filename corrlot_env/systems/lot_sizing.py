"""`LotSizing`: one supplier's ordering terms, their validation, and the supply events that they imply."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Flags, Floats
from .base import System

_LONGEST_LEAD_TIME = 120
ROUNDING = 1e-9  # of a pack, a truck or a break: so little more or less is the same
SIZES = "pack_size", "min_order", "max_order", "max_position", "truck_size"
MOST_EVENTS = 1000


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
        checks.store_checked(self, checks.number, ("holding_cost", "fixed_cost", "unit_cost", "salvage_value"))
        store("lost_sales", checks.flag("lost_sales", self.lost_sales))
        store("initial_inventory", checks.number("initial_inventory", self.initial_inventory, signed=True))
        checks.store_checked(self, checks.limit, SIZES)
        for name in ("truck_cost", "penalty_cost"):
            if getattr(self, name) is not None:
                store(name, checks.number(name, getattr(self, name)))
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
    """Returns a dict of numbers, sorted by key. In a problem file the keys are text."""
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


def smallest_order(terms: LotSizing, pack: float | None) -> float:
    least = terms.min_order or 0.0
    return pack * max(math.ceil(least / pack - ROUNDING), 1) if pack else least


def _refuse_contradictions(terms: LotSizing) -> None:
    def stated(*names: str) -> str:
        return " and ".join(f"{name}={getattr(terms, name):g}" for name in names if getattr(terms, name) is not None)

    smallest = smallest_order(terms, terms.pack_size) * (1 - ROUNDING)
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


class SupplyEvents(NamedTuple):
    """What chance can do to the supply in one period. Each field has an entry, or a row, for each event.

    Attributes:
        arrives: for each order that may be out, from the oldest to this period's, whether it arrives now.
        good: the share of the delivery that is good.
        stays_up, comes_back: whether the supplier is up in the next period, if it is up now, and if it is down.
    """

    probabilities: Floats
    arrives: Flags
    good: Floats
    stays_up: Flags
    comes_back: Flags

    @classmethod
    def of(
        cls, lead_times: Mapping[int, float], yields: Mapping[float, float], outages: tuple[float, float]
    ) -> "SupplyEvents":
        """Lists the events. An order that is still out arrives with the probability of its age, given that it has
        lasted so long. That is the same as drawing its lead time when it is placed, and keeping it secret."""
        ages = []
        for age in range(max(lead_times), -1, -1):
            hazard = lead_times.get(age, 0.0) / sum(chance for lead, chance in lead_times.items() if lead >= age)
            ages.append(_possible({True: hazard, False: 1 - hazard}))
        fails, recovers = outages
        always_down = min(fails, 1 - recovers)
        always_up = 1 - max(fails, 1 - recovers)
        depends = (fails < 1 - recovers, fails >= 1 - recovers)
        supplier = _possible(
            {(True, True): always_up, depends: 1 - always_up - always_down, (False, False): always_down}
        )
        parts = [*ages, _possible(yields), supplier]
        if (count := math.prod(map(len, parts))) > MOST_EVENTS:
            raise ValueError(
                f"lead_time, yields and outages together make {count:,} supply events a period, above the limit of "
                f"{MOST_EVENTS:,}; give fewer lead times or yields"
            )
        events = list(itertools.product(*parts))
        probabilities = np.array([math.prod(chance for _, chance in event) for event in events])
        *arrives, good, next_up = (np.array([what for what, _ in part]) for part in zip(*events))
        return cls(probabilities / probabilities.sum(), np.column_stack(arrives), good, *next_up.T)


def _possible(outcomes: Mapping) -> list[tuple]:  # type: ignore[type-arg]
    return [(what, chance) for what, chance in outcomes.items() if chance > 1e-15]
