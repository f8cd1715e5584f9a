"""A system's state is its own business: an array with a row for each episode, or tuples of such arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats

Stock = Any


class Transition(NamedTuple):
    """One period of some episodes. `order` is as placed, and `costs` has an array for each of `cost_names`.

    `short` is what `Dynamics.short` gives, for a system that needs to keep it.
    """

    stock: Stock
    demand: Floats
    order: Floats
    costs: tuple[Floats, ...]
    reward: Floats
    short: Floats | None = None


def take(stock: Stock, index: Any) -> Stock:
    """Some episodes of a batch's stock."""
    return map_stock(stock, lambda values: values[index])


def as_row(stock: Stock) -> Stock:
    """One episode's stock as a batch of one."""
    return map_stock(stock, lambda values: np.asarray(values)[None])


def map_stock(stock: Stock, function: Callable[[Any], Any]) -> Stock:
    """The same stock, with `function` of each of its arrays."""
    if not isinstance(stock, tuple | list):
        return function(stock)
    parts = [map_stock(part, function) for part in stock]
    return type(stock)(*parts) if hasattr(stock, "_fields") else tuple(parts)
