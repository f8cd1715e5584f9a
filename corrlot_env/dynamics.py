"""One period of the inventory system: the only place where stock moves and costs are counted."""

import math
import reprlib
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from .checks import Floats, Ints
from .demand.process import Batch
from .problem import Problem, Rules

_INFINITY_BITS = np.float64(math.inf).view(np.uint64)
INFO_KEYS = ("demand", "order", "ordering_cost", "holding_cost", "penalty_cost")


class _Entries(TypedDict):
    inventory: Floats
    forecast: Floats
    last_demand: Floats
    pipeline: NotRequired[Floats]
    demand_state: NotRequired[Floats]


class Observation(_Entries):
    """What a policy sees; `CorrLotEnv` says what each entry means."""

    period: int


class Observations(_Entries):
    """The same for a batch of episodes, each entry with a leading axis."""

    period: Ints


def account(rules: Rules, inventory: Any, due: Any, delayed: bool, order: Any, demand: Any) -> tuple[Any, ...]:
    """Returns the closing inventory, the order as placed, the three costs and the reward.

    If orders are `delayed`, `due` arrives in place of this one. Plain arithmetic only, so that it serves
    Python floats, arrays of episodes and compiled loops alike.
    """
    fixed, unit, holding, penalty, capacity, lost_sales, whole = rules
    if whole:
        order = (order + 0.5) // 1.0
    if capacity:
        order = order * (order <= capacity) + capacity * (order > capacity)
    net = inventory + (due if delayed else order) - demand
    on_hand = (net + abs(net)) * 0.5
    ordering, stocking, short = fixed * (order > 0.0) + unit * order, holding * on_hand, penalty * (on_hand - net)
    return on_hand if lost_sales else net, order, ordering, stocking, short, -(ordering + stocking + short)


def placed(rules: Rules, order: Any) -> Any:
    """The order as `account` places it."""
    if rules[6]:
        order = np.floor(order + 0.5)
    return np.minimum(order, rules[4]) if rules[4] else order


def settle(
    problem: Problem, period: int, inventory: Any, pipeline: tuple[Any, ...], order: Any, demand: Any
) -> tuple[Any, tuple[Any, ...], Any, Any, Any, Any]:
    """`account` with the pipeline: the closing inventory and pipeline, the order as placed, the three costs."""
    closing, order, ordering, holding, penalty, _ = account(
        problem.rules[period], inventory, pipeline and pipeline[0], bool(pipeline), order, demand
    )
    return closing, pipeline and (*pipeline[1:], order), order, ordering, holding, penalty


class Path(NamedTuple):
    """One episode: its demands, and what is seen in each period and after the last, with a row for each."""

    forecasts: Floats
    demands: list[float]
    states: Floats | None = None
    endless: bool = False


def observe(period: int, inventory: float, pipeline: tuple[float, ...], path: Path, last_demand: float) -> Observation:
    forecasts, _, states, endless = path
    obs: Observation = {
        "period": 0 if endless else period,
        "inventory": np.array(inventory),
        "forecast": forecasts[period].copy(),
        "last_demand": np.array(last_demand),
    }
    if pipeline:
        obs["pipeline"] = np.array(pipeline)
    if states is not None:
        obs["demand_state"] = states[period].copy()
    return obs


def opening_batch(problem: Problem) -> Any:
    """The first observation, as a batch of one."""
    outlook = problem.process.outlook(0, problem.process.opening(1))
    return (
        as_batch(observe(0, problem.initial_inventory, problem.opening_pipeline, Path(np.empty((1, 0)), []), 0.0))
        | outlook
    )


def expected_costs(problem: Problem, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The expected holding and penalty costs of a period that meets its demand from `stock`."""
    left, short = problem.process.expected_excess(period, state, stock, noise)
    return problem.rates.holding[period] * left, problem.rates.penalty[period] * short


def plain_position(obs: Batch) -> Floats:
    """Inventory plus everything on order, for one observation or a batch."""
    return obs["inventory"] + obs["pipeline"].sum(axis=-1) if "pipeline" in obs else obs["inventory"]


def as_batch(obs: Batch) -> Any:
    """One observation as a batch of one."""
    return {key: np.asarray(value)[None] for key, value in obs.items()}


def select(batch: Batch, index: Any) -> Any:
    """One episode, or some of them, from a batch."""
    return {key: value[index, ...].copy() for key, value in batch.items()}


def unbatch(batch: Batch, index: int) -> Any:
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
    """An array of `count` floats, which may be the caller's own. Their values are for `first_bad_order` to judge."""
    if type(actions) is np.ndarray and actions.shape == (count,) and actions.dtype.kind == "f":
        return np.ascontiguousarray(actions, np.float64)
    values = _real_array(actions)
    if values is None or values.shape not in ((count,), (count, 1)):
        got = reprlib.repr(actions) if values is None else f"shape {values.shape}"
        raise ValueError(f"expected {count} real orders, one for each episode; got {got}")
    return values.reshape(count)


def first_bad_order(orders: Floats) -> int | None:
    if np.maximum.reduce(orders.view(np.uint64)) < _INFINITY_BITS:  # signs and NaN have higher bits set
        return None
    good = (orders >= 0.0) & np.isfinite(orders)
    return None if good.all() else int(np.argmin(good))


def _real_array(value: Any) -> Floats | None:
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "O":  # Fraction, Decimal and very large int
            return np.array([item.__float__() for item in raw.flat]).reshape(raw.shape)
        return raw.astype(np.float64, "C", copy=False) if raw.dtype.kind in "fiub" else None
    except (TypeError, ValueError, AttributeError, OverflowError):
        return None
