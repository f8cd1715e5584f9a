"""One period of the standard system: the only place where its stock moves and its costs are counted.

Plain arithmetic only, so that the same lines serve Python floats, arrays of episodes, compiled loops and tensors.
"""

from typing import Any, NamedTuple


class Rules(NamedTuple):
    """All that one period's accounting needs. The costs are already discounted, and a capacity of 0 means none."""

    fixed: Any
    unit: float
    holding: float
    penalty: float
    capacity: Any
    lost_sales: bool
    whole: bool


def account(rules: Rules, inventory: Any, due: Any, delayed: bool, order: Any, demand: Any) -> tuple[Any, ...]:
    """Returns the closing inventory, the order as placed, the ordering, holding and penalty costs, and the reward.

    If orders are `delayed`, `due` arrives in place of this one.
    """
    fixed, unit, holding, penalty, capacity, lost_sales, whole = rules
    if whole:
        order = (order + 0.5) // 1.0
    if capacity:
        order = order * (order <= capacity) + capacity * (order > capacity)
    net = inventory + (due if delayed else order) - demand
    on_hand = (net + abs(net)) * 0.5
    ordering_cost = fixed * (order > 0.0) + unit * order
    holding_cost = holding * on_hand
    penalty_cost = penalty * (on_hand - net)
    closing = on_hand if lost_sales else net
    return closing, order, ordering_cost, holding_cost, penalty_cost, -(ordering_cost + holding_cost + penalty_cost)


def at_most(value: Any, limit: Any) -> Any:
    return min(value, limit) if isinstance(value, float) else value.clip(max=limit)


def shift(pipeline: Any, order: Any) -> Any:
    """Moves a pipeline on by a period, in place: its first entry has arrived, and `order` joins its end."""
    for k in range(len(pipeline) - 1):
        pipeline[k] = pipeline[k + 1]
    pipeline[-1] = order
    return pipeline
