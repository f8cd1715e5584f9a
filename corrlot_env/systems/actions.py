"""Reads whatever a policy returns as numbers."""

import math
import reprlib
from typing import Any

import numpy as np

from ..checks import Floats

_INFINITY_BITS = np.float64(math.inf).view(np.uint64)


def as_order(action: Any) -> float:
    """A real number or a one-element array as a float, if it is finite and not negative."""
    if type(action) is float and 0.0 <= action < math.inf:
        return action
    if isinstance(action, float) or (type(action) is np.ndarray and not action.ndim and action.dtype.kind == "f"):
        order = float(action)
    else:
        order = float(as_numbers(action, ()))
    if not 0.0 <= order < math.inf:
        raise ValueError(f"an order must be finite and not negative, got {order}")
    return order


def as_numbers(action: Any, shape: tuple[int, ...]) -> Floats:
    """One episode's action, as floats of the given shape."""
    values = _real_array(action)
    if values is None or values.size != math.prod(shape):
        wanted = f"{shape[0]} real numbers" if shape else "one real number"
        raise ValueError(f"an order must be {wanted}, got {reprlib.repr(action)}")
    return values.reshape(shape)


def as_orders(actions: Any, count: int, shape: tuple[int, ...] = ()) -> Floats:
    """`count` orders of that `shape`, in an array that may be the caller's own. Their values are not judged."""
    if type(actions) is np.ndarray and actions.shape == (count, *shape) and actions.dtype.kind == "f":
        return np.ascontiguousarray(actions, np.float64)
    values = _real_array(actions)
    if values is None or values.shape not in ((count, *shape), (count, *shape, 1)):
        got = reprlib.repr(actions) if values is None else f"shape {values.shape}"
        each = f"{shape[0]} numbers" if shape else "one"
        raise ValueError(f"expected {count} real orders, {each} for each episode; got {got}")
    return values.reshape(count, *shape)


def first_bad_order(orders: Floats) -> int | None:
    """The first row with a number that is negative or not finite."""
    # As whole numbers, negative floats and NaN are all above infinity, so one pass finds them.
    if np.maximum.reduce(orders.view(np.uint64), axis=None) < _INFINITY_BITS:
        return None
    good = (orders >= 0.0) & np.isfinite(orders)
    return None if good.all() else int(np.argmin(good.reshape(len(orders), -1).all(axis=1)))


def _real_array(value: Any) -> Floats | None:
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "O":  # Fraction, Decimal and very large int
            return np.array([item.__float__() for item in raw.flat]).reshape(raw.shape)
        return raw.astype(np.float64, "C", copy=False) if raw.dtype.kind in "fiub" else None
    except (TypeError, ValueError, AttributeError, OverflowError):
        return None
