"""Validation of the numbers that users pass in. Every failure is a ValueError that names the parameter."""

import difflib
import numbers
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
PerPeriod = float | Sequence[float] | Floats  # one number, or one for each period
Records = NDArray[Any]  # with named fields

MAX_HORIZON = 1000
MAX_MAGNITUDE = 1e18


def frozen(values: Any) -> Floats:
    """Returns a read-only float64 copy."""
    result = np.array(values, dtype=np.float64)
    result.flags.writeable = False
    return result


def array(name: str, value: Any, *, signed: bool = False) -> Floats:
    """Returns `value` as a read-only array of finite numbers, none negative unless `signed`."""
    if isinstance(value, np.ndarray) and np.any(mask := getattr(value, "mask", False)):
        raise ValueError(f"{name} has {np.count_nonzero(mask):,} masked cells, which are gaps; fill them")
    try:
        raw = np.asarray(value)
        if isinstance(value, list | tuple):  # NumPy would read a stray True as 1
            raw = np.asarray(value, dtype=object)
        if raw.dtype.kind not in "iufO" or (raw.dtype.kind == "O" and not _all_numbers(raw)):
            raise TypeError
        result = frozen(raw)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} must be a number or an evenly shaped list of numbers, got {reprlib.repr(value)}"
        ) from None
    for bad, rule in (
        (~np.isfinite(result), "be finite"),
        (np.abs(result) > MAX_MAGNITUDE, f"be at most {MAX_MAGNITUDE:g} in size"),
        ((result < 0) & (not signed), "not be negative"),
    ):
        if bad.any():
            index = tuple(int(i) for i in np.argwhere(bad)[0])
            where = f"[{', '.join(map(str, index))}]" if index else ""
            raise ValueError(f"{name}{where} must {rule}, got {result[index]:g}")
    return result


def _all_numbers(raw: NDArray[Any]) -> bool:
    kinds = set(map(type, raw.flat))
    return all(issubclass(kind, numbers.Number | np.ndarray) and kind is not bool for kind in kinds)


def number(name: str, value: Any, *, signed: bool = False) -> float:
    result = array(name, value, signed=signed)
    if result.ndim:
        raise ValueError(f"{name} must be one number, got {reprlib.repr(value)}")
    return float(result)


def whole(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    integral = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or value < low or (high is not None and value > high):
        span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, got {reprlib.repr(value)}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, got {reprlib.repr(value)}")
    return bool(value)


def per_period(name: str, value: Any, horizon: int, *, signed: bool = False) -> float | Floats:
    """Returns `value` as one number, or as an array with one number for each period."""
    result = array(name, value, signed=signed)
    if result.ndim == 0:
        return float(result)
    if result.shape != (horizon,):
        raise ValueError(
            f"{name} must be one number or {horizon} numbers, one a period; got {result.size}: "
            f"{reprlib.repr(result.tolist())}"
        )
    return result


def unknown(kind: str, name: Any, known: Iterable[str]) -> ValueError:
    """Returns the error for a name that is not among `known`, with the nearest one as a suggestion."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name)[:200].lower(), by_lower, n=1)
    if nearest:
        return ValueError(f"unknown {kind} {name!r}; did you mean {by_lower[nearest[0]]!r}?")
    return ValueError(f"unknown {kind} {name!r}; choose from {', '.join(by_lower.values())}")


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def pipeline(value: Any, lead_time: int) -> tuple[float, ...] | None:
    """Returns an `initial_pipeline` as a tuple, or None if it is empty."""
    due = array("initial_pipeline", value)
    if due.shape != (lead_time,):
        raise ValueError(
            f"initial_pipeline must list {lead_time} quantities, one for each period of lead_time; got {due.tolist()}"
        )
    return tuple(due.tolist()) if due.any() else None


class ResultError(ValueError):
    """A user's code returned something that breaks the rules for its results."""


class ShapeError(ResultError):
    """A user's code returned a result of the wrong shape. No single episode of the batch is to blame for that."""


def batch_result(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """Returns what a user's code gave for a batch of episodes, if it is finite and has that `shape`."""
    values = np.array(value, np.float64)
    if values.shape != shape:
        raise ShapeError(f"for {shape[0]} episodes the {name} must have shape {shape}, got {values.shape}")
    if not np.abs(values).max(initial=0.0) <= MAX_MAGNITUDE:
        raise ResultError(f"the {name} must be finite, got {reprlib.repr(values[0].tolist())}")
    return values


def store_checked(instance: object, check: Callable[..., Any], names: Iterable[str], **options: Any) -> None:
    """Replaces the named fields of a frozen dataclass by their checked values."""
    for name in names:
        object.__setattr__(instance, name, check(name, getattr(instance, name), **options))


def limit(name: str, value: Any) -> float | None:
    """Returns a size or an upper limit, which is either above 0 or left out."""
    if value is not None and (value := number(name, value)) == 0:
        raise ValueError(f"{name} must be above 0, got 0; leave it out for no limit")
    return value  # type: ignore[no-any-return]


def require_whole_units(owner: object, *names: str) -> None:
    """Raises unless the named quantities are whole numbers, as count demand requires."""
    for name in names:
        if np.any(np.mod(getattr(owner, name) or 0, 1)):
            raise ValueError(f"under count demand, {name} must be in whole units; got {getattr(owner, name)}")
