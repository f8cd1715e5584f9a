"""The state of a system, which is called its stock, and what one period does to it.

A stock is an array with a row for each episode, or nested tuples of such arrays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..demand.process import Batch

Stock = Any


class Transition(NamedTuple):
    """One period of a batch of episodes. `order` is as placed, and `costs` has an array for each of `cost_names`.

    `short` is what `Dynamics.short` gives, for a system that needs to keep it.
    """

    stock: Stock
    demand: Floats
    order: Floats
    costs: tuple[Floats, ...]
    reward: Floats
    short: Floats | None = None


def take(stock: Stock, index: Any) -> Stock:
    """Returns some episodes of a batch's stock."""
    return map_stock(stock, lambda values: values[index])


def as_row(stock: Stock) -> Stock:
    """Returns one episode's stock as a batch of one."""
    return map_stock(stock, lambda values: np.asarray(values)[None])


def map_stock(stock: Stock, function: Callable[[Any], Any]) -> Stock:
    """Returns the stock with `function` applied to each of its arrays."""
    if not isinstance(stock, tuple | list):
        return function(stock)
    parts = [map_stock(part, function) for part in stock]
    return type(stock)(*parts) if hasattr(stock, "_fields") else tuple(parts)


class StandardStock(NamedTuple):
    """An inventory and a pipeline. Entry `k` of `pipeline` arrives at the start of the `k`-th period from now."""

    inventory: Floats
    pipeline: tuple[Floats, ...]

    @classmethod
    def of(cls, obs: Batch) -> "StandardStock":
        return cls(obs["inventory"], tuple(np.transpose(obs["pipeline"])) if "pipeline" in obs else ())

    @property
    def position(self) -> Floats:
        """Inventory plus everything on order."""
        return self.inventory + sum(self.pipeline) if self.pipeline else self.inventory

    def available(self, orders: Floats) -> Floats:
        """Returns what this period's demand will find, once `orders` have been placed."""
        return self.inventory + (self.pipeline[0] if self.pipeline else orders)


def plain_position(obs: Batch) -> Floats:
    """Returns inventory plus everything on order, for one observation or a batch."""
    return obs["inventory"] + obs["pipeline"].sum(axis=-1) if "pipeline" in obs else obs["inventory"]
