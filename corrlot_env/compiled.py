"""The decorators behind every compiled kernel.

They use numba's cache on disk, made safe: a damaged file is compiled again, and a full disk only costs time.
"""

import contextlib
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event, serialize

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_PACKAGES = ("corrlot_env.", "policies.", "evaluation.")


class CheckedFiles(caching.IndexDataCacheFile):
    """Each entry is stored with a checksum, since loading damaged machine code would crash the process."""

    def load(self, key: Any) -> Any:
        try:
            checksum, content = super().load(key)
            return pickle.loads(content) if checksum == _checksum(key, content) else None
        except Exception:  # a missing or damaged entry can raise anything
            return None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        super().save(key, (_checksum(key, content), content))

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # the next `save` writes a new one
            return {}


class SafeCache(caching.FunctionCache):
    """Raises `RuntimeError` on creation if there is no folder that it may write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def _checksum(key: Any, content: bytes) -> str:
    return hashlib.sha256(repr(key).encode() + content).hexdigest()


def kernel(function: _Function, options: dict[str, Any] = _OPTIONS) -> _Function:
    """Compiles on first use, and caches on disk wherever numba finds a folder that it may write to.

    numba checks only a kernel's own file for changes, though it compiles in all that the kernel calls. It names
    the cache's files after the function, so a digest in that name keeps an upgrade from running old code.
    """
    name = function.__qualname__
    sources = sorted(set(_sources(function.__module__, {__name__})))
    function.__qualname__ = f"{name}_{hashlib.sha256(repr([_digest(__name__), sources]).encode()).hexdigest()[:12]}"
    compiled = _compile(function, **options)
    with contextlib.suppress(RuntimeError):  # a read-only install and no home folder
        _enable_cache(compiled, function)
    function.__qualname__ = name
    return cast(_Function, compiled)


def _enable_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Gives the kernel our safe cache, which rests on numba's private classes. If those have moved, it gets numba's
    own."""
    try:
        compiled._cache = SafeCache(function)  # what `cache=True` sets; numba has no public way to give another
    except (ImportError, AttributeError, TypeError):
        compiled.enable_caching()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    """Returns `numba.njit` of the function, whatever NUMBA_DISABLE_JIT says."""
    with _jit_enabled():
        dispatcher = numba.njit(**options)(function)
    if numba.config.DISABLE_JIT:  # numba also reads it while it compiles its own parts of a kernel
        dispatcher.compile = _jit_enabled()(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Overrides NUMBA_DISABLE_JIT, which is for debugging a user's own kernels. Ours would take hours as plain
    Python."""
    disabled = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


def _sources(module: str, seen: set[str]) -> Iterator[str]:
    """Yields digests of all that a kernel of `module` can be made of. That is its file and its constants, and the same
    for each module from which it takes a compiled function."""
    if module in seen or not _is_ours(module):
        return
    seen.add(module)
    yield _digest(module)
    for name, value in list(vars(sys.modules[module]).items()):
        if isinstance(value, int | float | np.ndarray | np.dtype):
            yield f"{module}.{name} = {np.asarray(value).tolist()}"
        elif hasattr(value, "py_func"):
            yield from _sources(value.py_func.__module__, seen)
        elif callable(value) and (issubclass(value, tuple) if isinstance(value, type) else hasattr(value, "__code__")):
            yield _digest(value.__module__) if _is_ours(value.__module__) else ""


def _is_ours(module: str | None) -> bool:
    return (module or "").startswith(_PACKAGES)  # a jitclass's constructor has no module


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()


def record(floats: str, whole: str = "") -> np.dtype[Any]:
    """Returns a NumPy type with named fields. Kernels read `array[i].name`, and NumPy code reads `array["name"]`."""
    return np.dtype([*((name, "f8") for name in floats.split()), *((name, "i8") for name in whole.split())])


def exact_kernel(function: _Function) -> _Function:
    """Compiles a kernel that rounds exactly as NumPy does."""
    return kernel(function, _OPTIONS | {"fastmath": False})


def summing_kernel(function: _Function) -> _Function:
    """Compiles a kernel that may add up its sums in any order, so that they are vectorised."""
    return kernel(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def finite_kernel(function: _Function) -> _Function:
    """Compiles a kernel that is never given a NaN, so that `min` and `max` are vectorised. It rounds as NumPy does."""
    return kernel(function, _OPTIONS | {"fastmath": {"nnan", "nsz"}})


def direct(function: _Function, *example: Any) -> _Function:
    """Returns a kernel's entry point for arguments of exactly the `example`'s types and layout. Nothing checks them.

    numba's look at the arguments takes half a microsecond: a fifth of a step of CorrLotRL-v0, which makes two calls.
    """
    return cast(_Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def helper(function: _Function) -> _Function:
    """Compiles a function that only other kernels call. It compiles faster without an entry point for Python."""
    return cast(_Function, _compile(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: _Function) -> _Function:
    """Compiles a helper for inner loops. It may not allocate, which spares it the counting of array references.

    `_nrt` is private to numba, but without it an 80-period re-plan takes 1.7 times as long.
    """
    return cast(_Function, _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS))


class _Notice(event.Listener):
    """Says once, through logging, why the first run is slow. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and _is_ours(compiling.data["dispatcher"].py_func.__module__):
            self.said = True
            logging.getLogger("corrlot").warning("corrlot: compiling; later runs use a cache")

    def on_end(self, compiling: Any) -> None:
        pass


_NOTICE = _Notice()
_TIMER = event.TimingListener()
event.register("numba:compile", _NOTICE)
event.register("numba:compile", _TIMER)


def seconds_compiling() -> float:
    """Returns how long this process has spent compiling."""
    return float(_TIMER.duration) if _TIMER.done else 0.0
