"""The compiled half of CorrLotRL-v1: all that depends on the orders.

A period of an episode has a `SETTING`, which all episodes of its problem share, and an outlook: the sds of the totals
from now through the arrival and later, and then the forecasts. Its stock is the inventory and then the pipeline.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats, Ints, Records
from ..compiled import exact_kernel, inlined
from ..systems import accounting
from ..systems.accounting import Rules
from .memory import COUNT, EMPTY, RECALLED, SEEN, VARIANCE, remember, unit_of

MAX_LEAD = 12
AHEAD = 20  # forecasts from the order's arrival on
SDS = 8
SHARED = 20  # entries of the observation that are the same for all episodes
STOCKS = 6
WIDTH = SHARED + SDS + STOCKS + 2 * MAX_LEAD + AHEAD
LIMIT = 20.0
REACH = 8.0  # of an action of 1, in `width`s
FINE = 2.5  # the adjustment reaches a period either way, and is this many times finer near 0
ATOMS = 15
INFORMED, SEES_DEMAND, SEES_SALES = range(3)
Singles = NDArray[np.float32]

# An action of 0 orders up to `centre` periods of the forecast, plus `safety` times the sd in place `covering`.
# `width` is in periods. So many `forecasts` are not past the end, and `left` periods can still be supplied.
# The two ratios are over the holding cost.
SETTING = np.dtype(
    [
        ("shown", "f4", SHARED),
        *((name, "f8") for name in ("unit", "cycle", "safety", "centre", "width", "scale", *Rules._fields[2:5])),
        *((name, "f8") for name in ("fixed", "price", "left", "fixed_ratio", "margin_ratio")),
        *((name, "i8") for name in ("lead", "lost", "whole", "forecasts", "covering", "information")),
        *((name, "i8") for name in ("own_sds", "own_forecasts")),
    ]
)
_ROOTS = np.sqrt(np.arange(1, SDS + 1))
_CYCLES_LEFT, _WHOLE, _OVER_CAPACITY, _CYCLE, _CENTRE, _SAFETY = 2, 7, 8, 9, 12, 13  # places in `shown`
account = inlined(accounting.account)


class EpisodeArrays(NamedTuple):
    """Arrays with a row for each copy, or with the axes `[period, copy]`.

    Attributes:
        rows: the place of its problem's first period among the settings.
        outlooks: used only where the setting says that the episode has its own.
        atoms: a quadrature of each period's demand, as its places and then its weights. Empty if not wanted.
    """

    rows: Ints
    played: Ints
    lengths: Ints
    stocks: Floats
    memories: Floats
    demands: Floats
    outlooks: Floats
    atoms: Floats


@inlined
def _left_on_arrival(setting: np.void, forecasts: Floats, stock: Floats) -> float:
    """Returns the stock that an order placed now would find, if demand came as forecast."""
    left = stock[0]
    for k in range(setting["lead"]):
        left += stock[1 + k] - _forecast(setting, forecasts, k)
        left = max(left, 0.0) if setting["lost"] else left
    return left


@inlined
def _forecast(setting: np.void, forecasts: Floats, k: int) -> float:
    return forecasts[k] if k < setting["forecasts"] else 0.0


@inlined
def _step_of(setting: np.void, forecasts: Floats, k: int) -> float:
    """Returns how much the `k`-th period of cover adds. The floor keeps every level within reach."""
    unit = setting["unit"]
    return max(_forecast(setting, forecasts, setting["lead"] + k), unit / 2) if k < AHEAD else unit


@inlined
def _safety_and_width(setting: np.void, sds: Floats) -> tuple[float, float]:
    return setting["safety"] * sds[setting["covering"]], setting["width"] + 1.5 * max(sds[0] / setting["unit"], 0.25)


@inlined
def _tanh(x: float) -> float:
    """Returns tanh to single precision, three times as fast as the library does."""
    return 1 - 2 / (1 + np.exp(np.float32(2 * min(x, 20.0))))


@inlined
def _encode(setting: np.void, sds: Floats, forecasts: Floats, stock: Floats, out: Singles) -> None:
    unit = setting["unit"]
    lead = setting["lead"]
    count = setting["forecasts"]
    over_unit = 1 / unit
    over_batch = over_unit / setting["cycle"]
    over_sd = 1 / max(sds[0], 0.05 * unit) if count else over_unit
    surplus = _left_on_arrival(setting, forecasts, stock) - _forecast(setting, forecasts, lead)
    shown = setting["shown"]
    for k in range(SHARED):
        out[k] = shown[k]
    for k in range(SDS):
        out[SHARED + k] = sds[k] * over_unit * (1 / _ROOTS[k])
    first = SHARED + SDS
    out[first] = stock[0] * over_batch
    out[first + 1] = surplus * over_batch
    out[first + 2] = surplus * over_unit / 4
    out[first + 3] = _tanh(surplus * over_sd / 3)
    out[first + 4] = _tanh((surplus - setting["safety"] * sds[setting["covering"]]) * over_sd)
    out[first + 5] = _tanh((surplus - _forecast(setting, forecasts, lead + 1)) * over_sd / 3)
    first += STOCKS
    for k in range(2 * MAX_LEAD):
        out[first + k] = 0.0
    for k in range(lead):
        out[first + k] = stock[1 + k] * over_batch
        out[first + MAX_LEAD + k] = _forecast(setting, forecasts, k) * over_unit - 1
    first += 2 * MAX_LEAD
    for k in range(AHEAD):
        out[first + k] = -1.0
    for k in range(count - lead):
        out[first + k] = forecasts[lead + k] * over_unit - 1
    for k in range(WIDTH):
        out[k] = _clipped(out[k])


@inlined
def _clipped(value: float) -> float:
    value = np.float32(-LIMIT) if value < np.float32(-LIMIT) else value  # type: ignore[assignment]
    return np.float32(LIMIT) if value > np.float32(LIMIT) else value  # type: ignore[return-value]


@inlined
def _believe(setting: np.void, memory: Floats, outlook: Floats) -> None:
    """Under hidden demand, completes a copy of the setting and fills in an outlook, both from the smoothed level."""
    unit = unit_of(memory)
    sd = max(math.sqrt(memory[VARIANCE]), 0.05 * unit) if memory[COUNT] else unit
    cycle = min(max(math.sqrt(2 * setting["fixed_ratio"] / unit), 1.0), 100.0)
    centre = min(cycle, max(setting["left"], 1.0))
    safety = min(max(math.log(setting["margin_ratio"] / centre + 1e-9) / 1.7, -1.3), 4.7)  # about the normal quantile
    setting["unit"] = unit
    setting["cycle"] = cycle
    setting["centre"] = centre
    setting["safety"] = safety
    setting["width"] = 0.5 * (cycle - 1)
    setting["covering"] = min(int(centre + 0.5), SDS) - 1
    shown = setting["shown"]
    shown[_CYCLES_LEFT] = min(setting["left"] / cycle, 4.0) / 2
    shown[_WHOLE] = min(setting["whole"] / unit, 4.0)
    shown[_OVER_CAPACITY] = unit / setting["capacity"] if setting["capacity"] else 0.0
    shown[_CYCLE] = math.log(cycle)
    shown[_CENTRE] = math.log(centre)
    shown[_SAFETY] = safety
    for k in range(SDS):
        outlook[k] = sd * math.sqrt(setting["lead"] + 1 + k)
    for k in range(SDS, len(outlook)):
        outlook[k] = unit


@inlined
def _show_history(information: int, memory: Floats, out: Singles) -> None:
    """Writes the history in place of the forecasts and the last two sds. No sd is negative, so a negative one marks the
    case."""
    out[SHARED + SDS - 2] = 1 / math.sqrt(1 + memory[COUNT])
    out[SHARED + SDS - 1] = -information
    first = SHARED + SDS + STOCKS + MAX_LEAD
    for k in range(MAX_LEAD):
        out[first + k] = memory[EMPTY + k]
    for k in range(RECALLED):
        out[first + MAX_LEAD + k] = _clipped(np.float32(memory[SEEN + k] / unit_of(memory) - 1)) * (k < memory[COUNT])  # type: ignore[arg-type]


@inlined
def _stretched(action: float, reach: float) -> float:
    """Stretches an action. The result has slope 1 at 0, where precision matters, and is `reach` at 1."""
    a = min(max(action, -1.0), 1.0)
    return a / (1 - (1 - 1 / reach) * a * a)


@inlined
def _action_for(stretched: float, reach: float) -> float:
    m = min(max(stretched, -reach), reach)
    return 2 * m / (1 + math.sqrt(1 + 4 * (1 - 1 / reach) * m * m))


@inlined
def _decode(setting: np.void, sds: Floats, forecasts: Floats, stock: Floats, action: Floats) -> float:
    if not action[0] > 0.0:
        return 0.0
    safety, width = _safety_and_width(setting, sds)
    # The cost dips at each whole number of periods. Were the cover continuous, a network would have to pass through
    # the costly halves wherever two cycle lengths are about as good.
    whole = math.floor(setting["centre"] + width * _stretched(action[1], REACH) + 0.5)
    periods = whole + _stretched(action[2], FINE) / FINE
    level = safety + setting["unit"] * (min(periods, 0.0) + max(periods - AHEAD, 0.0))
    for k in range(min(math.ceil(periods), AHEAD)):
        level += min(periods - k, 1.0) * _step_of(setting, forecasts, k)
    return max(level - _left_on_arrival(setting, forecasts, stock), 0.0)


@exact_kernel
def believe(settings: Records, memories: Floats, outlooks: Floats) -> None:
    for e in range(len(settings)):
        _believe(settings[e], memories[e], outlooks[e])


@exact_kernel
def encode(settings: Records, outlooks: Floats, stocks: Floats, memories: Floats) -> Singles:
    """Returns the observations. This kernel and the next two take a row for each episode."""
    out = np.empty((len(settings), WIDTH), np.float32)
    for e in range(len(settings)):
        _encode(settings[e], outlooks[e], outlooks[e, SDS:], stocks[e], out[e])
        if settings[e]["information"]:
            _show_history(settings[e]["information"], memories[e], out[e])
    return out


@exact_kernel
def decode(settings: Records, outlooks: Floats, stocks: Floats, actions: Floats) -> Floats:
    orders = np.empty(len(settings))
    for e in range(len(settings)):
        orders[e] = _decode(settings[e], outlooks[e], outlooks[e, SDS:], stocks[e], actions[e])
    return orders


@exact_kernel
def nearest_actions(settings: Records, outlooks: Floats, stocks: Floats, orders: Floats) -> Singles:
    """Returns the inverse of `decode`."""
    actions = np.zeros((len(settings), 3), np.float32)
    for e in range(len(settings)):
        setting = settings[e]
        forecasts = outlooks[e, SDS:]
        safety, width = _safety_and_width(setting, outlooks[e])
        wanted = orders[e] + _left_on_arrival(setting, forecasts, stocks[e]) - safety
        k = 0
        while k < AHEAD and wanted > _step_of(setting, forecasts, k):
            wanted = wanted - _step_of(setting, forecasts, k)
            k = k + 1
        periods = k + wanted / (_step_of(setting, forecasts, k) if wanted > 0.0 else setting["unit"])
        whole = math.floor(periods + 0.5)
        actions[e, 0] = 1.0 if orders[e] > 0.0 else -1.0
        if orders[e] > 0.0:
            actions[e, 1] = _action_for((whole - setting["centre"]) / width, REACH)
            whole = math.floor(setting["centre"] + width * _stretched(actions[e, 1], REACH) + 0.5)
            actions[e, 2] = _action_for((periods - whole) * FINE, FINE)
    return actions


@inlined
def _situation(settings: Records, outlooks: Floats, copies: EpisodeArrays, e: int) -> tuple[int, Floats, Floats]:
    """Returns the row of a copy's setting, and its sds and forecasts. Row 0 of the first two arguments is room to work
    in."""
    row = copies.rows[e] + copies.played[e]
    if settings[row]["information"]:
        settings[0] = settings[row]
        _believe(settings[0], copies.memories[e], outlooks[0])
        return 0, outlooks[0], outlooks[0, SDS:]
    own = copies.outlooks[copies.played[e], e]
    sds = own if settings[row]["own_sds"] else outlooks[row]
    forecasts = own if settings[row]["own_forecasts"] else outlooks[row]
    return row, sds, forecasts[SDS:]


@inlined
def _move(settings: Records, outlooks: Floats, copies: EpisodeArrays, e: int, action: Floats, results: Floats) -> None:
    place, sds, forecasts = _situation(settings, outlooks, copies, e)
    setting = settings[place]
    stock = copies.stocks[e]
    lead = setting["lead"]
    demand = copies.demands[copies.played[e], e]
    costs = setting["fixed"], setting["price"], setting["holding"], setting["penalty"]
    rules = Rules(*costs, setting["capacity"], setting["lost"] > 0, setting["whole"] > 0)
    order = _decode(setting, sds, forecasts, stock, action)
    closing, placed, ordering, holding, penalty, reward = account(rules, stock[0], stock[1], lead > 0, order, demand)
    sales = min(demand, stock[0] + (stock[1] if lead else placed))
    if setting["information"] == SEES_SALES:
        reward = setting["penalty"] * sales - (ordering + holding)
    if setting["information"]:
        remember(copies.memories[e], sales if setting["information"] == SEES_SALES else demand, closing <= 0.0)
    elif copies.atoms.shape[2]:
        atoms = copies.atoms[copies.played[e], e]
        reward = 0.0
        for j in range(ATOMS - 1):
            reward += atoms[ATOMS + j] * account(rules, stock[0], stock[1], lead > 0, order, atoms[j])[-1]
    if lead:
        _shift(stock[1 : 1 + lead], placed)
    stock[0] = closing
    copies.played[e] += 1
    for row, value in enumerate((demand, placed, ordering, holding, penalty, sales, reward / setting["scale"])):
        results[row, e] = value


_shift = inlined(accounting.shift)


@exact_kernel
def play(
    settings: Records, outlooks: Floats, arrays: tuple[Any, ...], actions: Floats, out: Singles, results: Floats
) -> None:
    """Plays one period of each episode, whose `EpisodeArrays` are `arrays`. One that has ended stays as it is, and so
    do all if there are no `actions`.

    `results` gets the values of `INFO_KEYS`, then the sales and the reward.
    """
    _play(settings, outlooks, EpisodeArrays(*arrays), actions, out, results)


@inlined
def _play(
    settings: Records, outlooks: Floats, copies: EpisodeArrays, actions: Floats, out: Singles, results: Floats
) -> None:
    for e in range(len(out)):
        if len(actions) and copies.played[e] < copies.lengths[e]:
            _move(settings, outlooks, copies, e, actions[e], results)
        place, sds, forecasts = _situation(settings, outlooks, copies, e)
        setting = settings[place]
        _encode(setting, sds, forecasts, copies.stocks[e], out[e])
        if setting["information"]:
            _show_history(setting["information"], copies.memories[e], out[e])
