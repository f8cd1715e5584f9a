"""The compiled half of CorrLotRL-v1: all that depends on the orders."""

import math

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats, Ints, Records
from ..compiled import exact_kernel
from ..systems.accounting import Rules
from ..systems.kernels import account, shift

MAX_LEAD = 12
AHEAD = 20  # forecasts from the order's arrival on
SETTING = 28  # entries of the observation that no order changes
STOCKS = 6
WIDTH = SETTING + STOCKS + 2 * MAX_LEAD + AHEAD
LIMIT = 20.0
REACH = 8.0  # of an action of 1, in `width`s
FINE = 2.5  # the adjustment reaches a period either way, and is this many times finer near 0
ATOMS = 15

# What is known in one period of one episode, whatever has been ordered. All but `setting` is in real units.
# An action of 0 orders up to `centre` periods of the forecast plus `safety`; `width` is in periods too.
CONTEXT = np.dtype(
    [
        *(("setting", "f8", SETTING), ("before", "f8", MAX_LEAD), ("ahead", "f8", AHEAD)),
        *((name, "f8") for name in ("unit", "cycle", "sd", "safety", "centre", "width")),
        *(("lead", "i8"), ("lost", "i8")),
    ]
)
RULES = np.dtype([(name, "f8") for name in Rules._fields])
# What only the environment knows of it: the demand to come, a quadrature of that, and the `Rules`.
OUTCOME = np.dtype(
    [("demand", "f8"), ("atoms", "f8", ATOMS), ("weights", "f8", ATOMS), ("rules", RULES), ("scale", "f8")]
)


@exact_kernel
def _left_on_arrival(context: np.void, inventory: float, pipeline: Floats) -> float:
    """The stock that an order placed now would find, if demand came as forecast."""
    for k in range(context["lead"]):
        inventory += pipeline[k] - context["before"][k]
        inventory = max(inventory, 0.0) if context["lost"] else inventory
    return inventory


@exact_kernel
def _step_of(context: np.void, k: int) -> float:
    """How much the `k`-th period of cover adds. The floor keeps every level within reach."""
    return max(context["ahead"][k], context["unit"] / 2) if k < AHEAD else context["unit"]


@exact_kernel
def _encode(context: np.void, inventory: float, pipeline: Floats, out: NDArray[np.float32]) -> None:
    unit = context["unit"]
    left = _left_on_arrival(context, inventory, pipeline)
    surplus = left - context["ahead"][0]
    batch = unit * context["cycle"]
    for k in range(SETTING):
        out[k] = context["setting"][k]
    out[SETTING] = inventory / batch
    out[SETTING + 1] = surplus / batch
    out[SETTING + 2] = surplus / (4 * unit)
    out[SETTING + 3] = math.tanh(surplus / (3 * context["sd"]))
    out[SETTING + 4] = math.tanh((surplus - context["safety"]) / context["sd"])
    out[SETTING + 5] = math.tanh((surplus - context["ahead"][1]) / (3 * context["sd"]))
    first = SETTING + STOCKS
    for k in range(MAX_LEAD):
        due = k < context["lead"]
        out[first + k] = pipeline[k] / batch if due else 0.0
        out[first + MAX_LEAD + k] = context["before"][k] / unit - 1 if due else 0.0
    for k in range(AHEAD):
        out[first + 2 * MAX_LEAD + k] = context["ahead"][k] / unit - 1
    for k in range(WIDTH):
        out[k] = min(max(out[k], -LIMIT), LIMIT)


@exact_kernel
def _stretched(action: float, reach: float) -> float:
    """Has slope 1 at 0, where precision matters, and is `reach` at 1."""
    a = min(max(action, -1.0), 1.0)
    return a / (1 - (1 - 1 / reach) * a * a)


@exact_kernel
def _action_for(stretched: float, reach: float) -> float:
    m = min(max(stretched, -reach), reach)
    return 2 * m / (1 + math.sqrt(1 + 4 * (1 - 1 / reach) * m * m))


@exact_kernel
def _decode(context: np.void, inventory: float, pipeline: Floats, action: Floats) -> float:
    if not action[0] > 0.0:
        return 0.0
    # The cost dips at each whole number of periods. Were the cover continuous, a network would have to pass through
    # the costly halves wherever two cycle lengths are about as good.
    whole = math.floor(context["centre"] + context["width"] * _stretched(action[1], REACH) + 0.5)
    periods = whole + _stretched(action[2], FINE) / FINE
    level = context["safety"] + context["unit"] * (min(periods, 0.0) + max(periods - AHEAD, 0.0))
    for k in range(min(math.ceil(periods), AHEAD)):
        level += min(periods - k, 1.0) * _step_of(context, k)
    return max(level - _left_on_arrival(context, inventory, pipeline), 0.0)


@exact_kernel
def encode(contexts: Records, inventory: Floats, pipeline: Floats) -> NDArray[np.float32]:
    out = np.empty((len(contexts), WIDTH), np.float32)
    for e in range(len(contexts)):
        _encode(contexts[e], inventory[e], pipeline[e], out[e])
    return out


@exact_kernel
def decode(contexts: Records, inventory: Floats, pipeline: Floats, actions: Floats) -> Floats:
    orders = np.empty(len(contexts))
    for e in range(len(contexts)):
        orders[e] = _decode(contexts[e], inventory[e], pipeline[e], actions[e])
    return orders


@exact_kernel
def nearest_actions(contexts: Records, inventory: Floats, pipeline: Floats, orders: Floats) -> NDArray[np.float32]:
    """The inverse of `decode`."""
    actions = np.zeros((len(contexts), 3), np.float32)
    for e in range(len(contexts)):
        context = contexts[e]
        wanted = orders[e] + _left_on_arrival(context, inventory[e], pipeline[e]) - context["safety"]
        k = 0
        while k < AHEAD and wanted > _step_of(context, k):
            wanted = wanted - _step_of(context, k)
            k = k + 1
        periods = k + wanted / (_step_of(context, k) if wanted > 0.0 else context["unit"])
        whole = math.floor(periods + 0.5)
        actions[e, 0] = 1.0 if orders[e] > 0.0 else -1.0
        if orders[e] > 0.0:
            actions[e, 1] = _action_for((whole - context["centre"]) / context["width"], REACH)
            whole = math.floor(context["centre"] + context["width"] * _stretched(actions[e, 1], REACH) + 0.5)
            actions[e, 2] = _action_for((periods - whole) * FINE, FINE)
    return actions


@exact_kernel
def _rules_of(rules: np.void) -> Rules:
    return Rules(
        rules["fixed"],
        rules["unit"],
        rules["holding"],
        rules["penalty"],
        rules["capacity"],
        rules["lost_sales"] > 0.0,
        rules["whole"] > 0.0,
    )


@exact_kernel
def play(
    contexts: Records,
    outcomes: Records,
    clocks: Ints,
    stocks: Floats,
    actions: Floats,
    expected: bool,
    out: NDArray[np.float32],
    results: Floats,
) -> None:
    """One period for each copy, whose `contexts` and `outcomes` have a column for each period of its episode.

    `clocks` has the periods played and the episode's length, and `stocks` the inventory and then the pipeline.
    `results` gets the values of `INFO_KEYS`, then the reward. A copy that has ended stays as it is.
    """
    for e in range(len(clocks)):
        played, length = clocks[e]
        inventory = stocks[e, 0]
        pipeline = stocks[e, 1:]
        if played < length:
            context = contexts[e, played]
            outcome = outcomes[e, played]
            rules = _rules_of(outcome["rules"])
            lead = context["lead"]
            order = _decode(context, inventory, pipeline, actions[e])
            closing, placed, ordering, holding, penalty, reward = account(
                rules, inventory, pipeline[0], lead > 0, order, outcome["demand"]
            )
            if expected:
                reward = 0.0
                for j in range(ATOMS):
                    at_atom = account(rules, inventory, pipeline[0], lead > 0, order, outcome["atoms"][j])
                    reward += outcome["weights"][j] * at_atom[-1]
            if lead:
                shift(pipeline[:lead], placed)
            stocks[e, 0] = closing
            clocks[e, 0] = played + 1
            for row, value in enumerate(
                (outcome["demand"], placed, ordering, holding, penalty, reward / outcome["scale"])
            ):
                results[row, e] = value
        _encode(contexts[e, clocks[e, 0]], stocks[e, 0], pipeline, out[e])
