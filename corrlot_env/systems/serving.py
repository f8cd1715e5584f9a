"""The standard system under a service target. It moves in the same way, and also reports what was short."""

from typing import Any

import numpy as np

from ..checks import Floats
from .dynamics import Dynamics
from .model import Model
from .standard import INFO_KEYS, StandardStock, StandardSystem, standard_model
from .stock import Transition

SHORTAGE_KEYS = "stock_out", "unmet"


class ServingSystem(StandardSystem):
    """`info` also has `stock_out`, which is 1 or 0, and the demand that was `unmet` from stock."""

    info_keys = (*INFO_KEYS, *SHORTAGE_KEYS)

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
        return [*super().info_values(moved), *shortage_info(self, moved)]

    def model(self) -> Model:
        return standard_model(self, self._rules)


def shortage_info(dynamics: Dynamics, moved: Transition) -> list[Floats]:
    """Returns the values of `SHORTAGE_KEYS`."""
    assert moved.short is not None
    return [dynamics.is_stock_out(moved.short).astype(float), np.minimum(moved.short, np.maximum(moved.demand, 0.0))]
