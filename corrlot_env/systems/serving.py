"""The standard system under a service target. It moves in the same way, and also reports what was short."""

from typing import Any

import numpy as np

from ..checks import Floats, Ints
from .model import Model, PeriodNeededError
from .standard import INFO_KEYS, StandardModel, StandardStock, StandardSystem
from .stock import Transition


class ServingSystem(StandardSystem):
    """`info` also has `stock_out`, which is 1 or 0, and the demand that was `unmet` from stock."""

    info_keys = (*INFO_KEYS, "stock_out", "unmet")

    def step(self, period: int, stock: StandardStock, orders: Floats, demand: Floats, chance: Any = None) -> Transition:
        moved = super().step(period, stock, orders, demand)
        return moved._replace(short=self.short(StandardStock(*stock), moved))

    def step_one(self, period: int, stock: Any, order: Any, demand: float, chance: float = 0.0) -> Any:
        inventory, pipeline = stock
        due = pipeline[0] if pipeline else None  # the step moves the pipeline on
        following, reward, info = super().step_one(period, stock, order, demand)
        short = max(demand - (inventory + (info["order"] if due is None else due)), 0.0)
        info["stock_out"] = float(self.is_stock_out(short))
        info["unmet"] = float(min(short, max(demand, 0.0)))
        return following, reward, info

    def info_values(self, moved: Transition) -> list[Floats]:
        assert moved.short is not None
        unmet = np.minimum(moved.short, np.maximum(moved.demand, 0.0))
        return [*super().info_values(moved), self.is_stock_out(moved.short).astype(float), unmet]

    def model(self) -> Model:
        steady = np.ptp([rules[:4] for rules in self._rules], axis=0).max() == 0
        return _ServingModel(self, self._rules[0].capacity, steady)


class _ServingModel(StandardModel):
    """Pairs share a row only if they offer the demand the same stock, so that a row also tells what is short."""

    def __init__(self, dynamics: StandardSystem, capacity: float, steady: bool) -> None:
        super().__init__(dynamics, capacity)
        self._steady = steady
        self.lead_times = (dynamics.lead_time,)

    def move(
        self, period: int | None, states: Floats, orders: Floats, demand: Floats, events: Ints
    ) -> tuple[Floats, Floats]:
        if period is None and not self._steady:
            raise PeriodNeededError
        return super().move(period, states, orders, demand, events)

    def after_ordering(self, states: Floats, orders: Floats) -> Floats:
        """The first number is the stock that the demand finds."""
        return np.column_stack([states, orders]) if self._dynamics.lead_time else states + orders[:, None]
