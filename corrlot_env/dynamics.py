"""One period of the inventory system: the only place where stock moves and costs are counted."""

import math
import reprlib
from typing import Any

import numpy as np

from .checks import Floats
from .problem import Problem

Observation = dict[str, Any]
INFO_KEYS = ("demand", "order", "ordering_cost", "holding_cost", "penalty_cost")


def settle(
    problem: Problem, period: int, inventory: Any, pipeline: tuple[Any, ...], order: Any, demand: Any
) -> tuple[Any, tuple[Any, ...], Any, Any, Any, Any]:
    """Returns the closing inventory and pipeline, the order as placed, and the three costs.

    Plain arithmetic only, so that it serves Python floats and arrays of episodes alike.
    """
    fixed, unit, holding, penalty = problem._rates_by_period[period]
    capacity = problem.capacity
    if capacity is not None:
        order = order * (order <= capacity) + capacity * (order > capacity)
    arriving = order
    if pipeline:
        arriving, pipeline = pipeline[0], (*pipeline[1:], order)
    net = inventory + arriving - demand
    on_hand = (net + abs(net)) * 0.5
    closing = on_hand if problem.lost_sales else net
    ordering = fixed * (order > 0.0) + unit * order
    return closing, pipeline, order, ordering, holding * on_hand, penalty * (on_hand - net)


def observe(
    period: int, inventory: float, pipeline: tuple[float, ...], forecast: Floats, last_demand: float
) -> Observation:
    obs = {
        "period": period,
        "inventory": np.array(inventory),
        "forecast": forecast,
        "last_demand": np.array(last_demand),
    }
    if pipeline:
        obs["pipeline"] = np.array(pipeline)
    return obs


def opening_observation(problem: Problem) -> Observation:
    return observe(0, problem.initial_inventory, problem._pipeline, problem.demand.mean.copy(), 0.0)


def as_batch(obs: Observation) -> Observation:
    """One observation as a batch of one."""
    return {key: np.asarray(value)[None] for key, value in obs.items()}


def select(batch: Observation, index: Any) -> Observation:
    """One episode, or some of them, from a batch."""
    return {key: value[index, ...].copy() for key, value in batch.items()}


def unbatch(batch: Observation, index: int) -> Observation:
    return {**select(batch, index), "period": int(batch["period"][index])}


def as_order(action: Any) -> float:
    """A real number or a one-element array as a float; anything else is a ValueError."""
    if isinstance(action, float) or (type(action) is np.ndarray and not action.ndim and action.dtype.kind == "f"):
        order = float(action)
    else:
        values = _real_array(action)
        if values is None or values.size != 1:
            raise ValueError(f"an order must be one real number, got {reprlib.repr(action)}")
        order = values.item()
    if not 0.0 <= order < math.inf:
        raise ValueError(f"an order must be finite and not negative, got {order}")
    return order


def as_orders(actions: Any, count: int) -> Floats:
    """A new array of `count` floats. Their values are for `first_bad_order` to judge."""
    values = _real_array(actions)
    if values is None or values.shape not in ((count,), (count, 1)):
        got = reprlib.repr(actions) if values is None else f"shape {values.shape}"
        raise ValueError(f"expected {count} real orders, one for each episode; got {got}")
    return values.reshape(count)


def first_bad_order(orders: Floats) -> int | None:
    if orders.min(initial=0.0) >= 0.0 and orders.max(initial=0.0) < math.inf:  # NaN fails both
        return None
    return int(np.argmin((orders >= 0.0) & np.isfinite(orders)))


def _real_array(value: Any) -> Floats | None:
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "O":  # Fraction, Decimal and very large int
            return np.array([item.__float__() for item in raw.flat]).reshape(raw.shape)
        return raw.astype(np.float64) if raw.dtype.kind in "fiub" else None
    except (TypeError, ValueError, AttributeError, OverflowError):
        return None
