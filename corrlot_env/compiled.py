"""The decorator behind every compiled kernel."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_PACKAGES = ("corrlot_env.", "policies.", "evaluation.")


def kernel(function: _Function, options: dict[str, Any] = _OPTIONS) -> _Function:
    """Compiles on first use, and caches on disk wherever numba finds a folder that it may write to."""
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install and no home folder
        return cast(_Function, numba.njit(**options)(function))


def exact_kernel(function: _Function) -> _Function:
    """A kernel that rounds exactly as NumPy does."""
    return kernel(function, _OPTIONS | {"fastmath": False})


def helper(function: _Function) -> _Function:
    """A kernel that only other kernels call. It compiles faster without an entry point for Python."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """A helper for inner loops. It may not allocate, which spares it the counting of array references."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function))


class _Notice(event.Listener):
    """Says once, through logging, why the first run is slow. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith(_PACKAGES):
            self.said = True
            logging.getLogger("corrlot").warning("corrlot: compiling; later runs use a cache")

    def on_end(self, compiling: Any) -> None:
        pass


_TIMER = event.TimingListener()
event.register("numba:compile", _Notice())
event.register("numba:compile", _TIMER)


def seconds_compiling() -> float:
    """How long this process has spent compiling."""
    return float(_TIMER.duration) if _TIMER.done else 0.0
