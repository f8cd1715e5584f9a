"""The compiled half of `standard_encoding.py`. Arrays have a column for each copy of the environment.

`forecast` has a row for each coming period. If the copies share a few columns of it, `columns` says which each one has.
Otherwise `columns` is empty. `stock` has the inventory in its first row and the pipeline in the rest. Inner loops run
along the copies, so that they are vectorised.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats, Ints, Records
from ..compiled import direct, inlined, kernel, record

SCALES = record("span demand stock sd fewest most", "window choices")
LIMIT = 100.0
Singles = NDArray[np.float32]
_SERIES = np.array([1 / math.factorial(k) for k in range(12, 0, -1)])  # of exp(y) - 1, over y
OWN_COLUMNS = np.zeros(0, np.int64)
_BLOCK = 128  # copies whose features are turned from columns into rows while in the cache


@inlined
def _clip(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@inlined
def _tanh(x: float) -> float:
    """Returns tanh to within 1e-15, in a form that is vectorised. With the library's, a step of 4,096 copies takes a
    fifth longer."""
    y = _clip(x, -12.0, 12.0) / 32
    series = 0.0
    for term in _SERIES:
        series = series * y + term
    grown = series * y
    for _ in range(6):  # from exp(y) - 1 to exp(64 y) - 1
        grown *= grown + 2.0
    return grown / (grown + 2.0)


@inlined
def _scale(values: Floats, first: int, count: int, scale: float, shift: float, out: Singles) -> None:
    for e in range(count):
        out[e] = _clip(values[np.uintp(first + e)] / scale - shift, -LIMIT, LIMIT)


@inlined
def _add_rows(rows: Floats, columns: Ints, stop: int, first: int, count: int, sign: float, total: Floats) -> None:
    for k in range(min(stop, len(rows))):
        if len(columns):
            for e in range(count):
                total[e] += sign * rows[k, np.uintp(columns[np.uintp(first + e)])]
        else:
            for e in range(count):
                total[e] += sign * rows[k, np.uintp(first + e)]


@kernel
def encode(scales: Records, period: int, forecast: Floats, columns: Ints, stock: Floats, out: Singles) -> None:
    """Fills `out[copy, feature]`."""
    own = scales[0]
    block = min(len(out), _BLOCK)
    window = own.window
    shared = np.empty((forecast.shape[1] if len(columns) else 0, window), np.float32)
    for column in range(len(shared)):
        _scale(forecast[:, column], 0, window, own.demand, 1.0, shared[column])
    width = out.shape[1]
    tile = np.empty((width, block), np.float32)
    surplus = np.empty(block)
    for first in range(0, len(out), _BLOCK):
        count = min(block, len(out) - first)
        for e in range(count):
            surplus[e] = 0.0
            tile[0, e] = 1 - period / own.span
        _add_rows(forecast, columns, len(stock), first, count, -1.0, surplus)
        _add_rows(stock, columns[:0], len(stock), first, count, 1.0, surplus)
        _scale(surplus, 0, count, own.stock, 0.0, tile[2])
        spread = 3 * own.sd
        for e in range(count):
            tile[3, e] = _tanh(surplus[e] / spread)
        for k in range(len(stock)):
            _scale(stock[k], first, count, own.stock, 0.0, tile[3 + window + k if k else 1])
        for k in range(0 if len(columns) else window):
            _scale(forecast[k], first, count, own.demand, 1.0, tile[4 + k])
        _turn(tile, count, shared, columns[first:], out[first:])


@inlined
def _turn(tile: Singles, count: int, shared: Singles, columns: Ints, out: Singles) -> None:
    """Copies the tile into `out`, transposed. If the forecasts are `shared`, they come from there instead."""
    width = np.uintp(shared.shape[1] if len(shared) else 0)
    for k in range(len(tile)):
        if not 4 <= k < 4 + width:
            for e in range(np.uintp(count)):
                out[e, np.uintp(k)] = tile[np.uintp(k), e]
    for e in range(np.uintp(count if width else 0)):
        column = np.uintp(columns[e])
        for k in range(width):
            out[e, np.uintp(4) + k] = shared[column, k]


@kernel
def decode(scales: Records, forecast: Floats, columns: Ints, stock: Floats, actions: Floats, orders: Floats) -> bool:
    """Fills `orders`, and returns whether all `actions[copy]` are valid."""
    own = scales[0]
    count = len(orders)
    lead = len(stock) - 1
    valid = True
    periods = np.empty(count)
    floor = own.demand / 2
    fewest = own.fewest
    reach = own.most - own.fewest
    for e in range(count):
        choice = actions[e, 0]
        cover = actions[e, -1]
        if own.choices:
            valid &= 0 <= choice < own.choices and choice == np.floor(choice)
            share = (choice - 1) / (own.choices - 2)
        else:
            valid &= np.isfinite(choice) & np.isfinite(cover)
            share = (_clip(cover, -1.0, 1.0) + 1) / 2
        periods[e] = fewest + share * reach
        orders[e] = 0.0
    _add_rows(forecast, columns, lead, 0, count, 1.0, orders)
    for k in range(int(np.ceil(own.most))):
        if lead + k < len(forecast) and forecast.shape[1] > 1 and len(columns):
            steps = forecast[lead + k]
            for e in range(count):
                orders[e] += _clip(periods[e] - k, 0.0, 1.0) * _clip(steps[np.uintp(columns[e])], floor, np.inf)
        elif lead + k < len(forecast) and forecast.shape[1] > 1:
            for e in range(count):
                orders[e] += _clip(periods[e] - k, 0.0, 1.0) * _clip(forecast[lead + k, e], floor, np.inf)
        else:
            step = max(forecast[lead + k, 0], floor) if lead + k < len(forecast) else floor
            for e in range(count):
                orders[e] += _clip(periods[e] - k, 0.0, 1.0) * step
    _add_rows(stock, columns[:0], len(stock), 0, count, -1.0, orders)
    for e in range(count):
        orders[e] = max(orders[e], 0.0) * (actions[e, 0] > 0)
    return valid


@kernel
def _encode_one(scales: Records, period: int, forecasts: Floats, row: int, stock: Floats, out: Singles) -> None:
    """Does `encode` for one copy, with a `row` of its episode's forecasts. Reshaping costs less here than in Python."""
    encode(scales, period, forecasts[row].reshape(-1, 1), OWN_COLUMNS, stock.reshape(-1, 1), out.reshape(1, -1))


@kernel
def _decode_one(scales: Records, forecasts: Floats, row: int, stock: Floats, choice: float, cover: float) -> float:
    """Does `decode` for one copy. It returns -1 if the action is not valid."""
    action = np.empty((1, 2))
    order = np.empty(1)
    action[0, 0] = choice
    action[0, 1] = cover
    return (
        order[0]
        if decode(scales, forecasts[row].reshape(-1, 1), OWN_COLUMNS, stock.reshape(-1, 1), action, order)
        else -1.0
    )


@cache
def for_one_copy() -> tuple[Callable[..., None], Callable[..., float]]:
    """Returns `_encode_one` and `_decode_one`, for contiguous arrays."""
    scales = np.zeros(1, SCALES)
    forecasts = np.zeros((2, 2))
    stock = np.zeros(1)
    return (
        direct(_encode_one, scales, 0, forecasts, 0, stock, np.zeros(1, np.float32)),
        direct(_decode_one, scales, forecasts, 0, stock, 0.0, 0.0),
    )
