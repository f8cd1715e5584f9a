"""Digests of users' live objects, so that a change in their code or data is noticed.

Equal objects that were built apart get the same digest, which their pickles would not.
"""

import copyreg
import functools
import hashlib
import io
import logging
import sys
import threading
import types
import uuid
from typing import Any

import numpy as np

OPAQUE = "opaque"
_PLAIN = (bool, int, float, complex, str, bytes, type(None))
_HARMLESS = (type(threading.Lock()), type(threading.RLock()), logging.Logger, io.TextIOWrapper)
_OURS = "corrlot_env", "policies", "evaluation"
_DEEPEST = 120
_MOST_OBJECTS = 1_000_000


def digest(value: object, ignored: tuple[type, ...] = ()) -> str:
    """Returns a digest of all that can be seen of `value`. Objects of the `ignored` types do not count."""
    return _Digester(ignored=ignored).digest(value)


def model_digest(source: object, behaviour: Any) -> str:
    """Returns a digest of a user's demand or system, the user's modules that it refers to, and an array of its
    behaviour.

    If some part of it cannot be seen into, the digest is like no other, so that nothing found for it is shared.
    """
    digester = _Digester(modules=True)
    found = digester.digest((source, behaviour.astype(np.float32)))
    return f"{OPAQUE} {uuid.uuid4().hex}" if digester.blind else found


class _Digester:
    """Walks through an object and all that it refers to.

    Attributes:
        blind: whether it has met something that it could not see into.
    """

    def __init__(self, modules: bool = False, ignored: tuple[type, ...] = ()) -> None:
        self._modules = modules
        self._ignored = ignored + _HARMLESS
        self._seen: dict[int, tuple[object, str]] = {}  # it holds each object, so that no id is used twice
        self._depth = 0
        self.blind = False

    def digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else repr(value)
        if isinstance(value, self._ignored):
            return ""
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            self._depth += 1
            text = " ".join(map(self.digest, self._visible_parts(value)))
            self._depth -= 1
            self._seen[id(value)] = value, hashlib.sha256(text.encode(errors="replace")).hexdigest()
        return self._seen[id(value)][1]

    def _visible_parts(self, value: Any) -> list[Any]:
        try:
            if self._depth < _DEEPEST and len(self._seen) < _MOST_OBJECTS:
                return self._parts(value)
        except Exception:  # such as a generator, or a handle on something outside Python
            pass
        self.blind = True
        return [type(value).__qualname__]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if type(value) in (dict, types.MappingProxyType):
            return sorted(f"{self.digest(key)}: {self.digest(item)}" for key, item in list(value.items()))
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
        return self._parts_of_code(value) or _parts_of_a_network(value) or _parts_of_an_object(value)

    def _parts_of_code(self, value: Any) -> list[Any]:
        if isinstance(value, types.ModuleType):
            if not self._modules or _is_installed(value.__name__):
                return [value.__name__]
            return [{name: item for name, item in vars(value).items() if not name.startswith("__")}]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, types.FunctionType):
            return _parts_of_a_function(value)
        if isinstance(value, type):
            return _parts_of_a_class(value)
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, staticmethod | classmethod) or _is_compiled_or_cached(value):
            return [value.__wrapped__]
        return []


def _parts_of_a_function(function: types.FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    if _is_installed(function.__module__):  # one that a library has made to order holds its data in a closure
        return [function.__module__, function.__qualname__, cells if "<locals>" in function.__qualname__ else None]
    used = {name: function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), used, cells]


def _parts_of_a_class(kind: type) -> list[Any]:
    if _is_installed(kind.__module__):
        return [kind.__module__.partition(".")[0], kind.__qualname__]
    members = {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc"))
    }
    return [kind.__bases__, members]


def _is_compiled_or_cached(value: Any) -> bool:
    return type(value).__module__.startswith(("numba.", "functools")) and hasattr(value, "__wrapped__")


def _parts_of_a_network(value: Any) -> list[Any]:
    """Returns the weights of a torch module or an agent. Addresses, optimisers and clocks are left out."""
    torch = sys.modules.get("torch")
    agents = sys.modules.get("stable_baselines3.common.base_class")
    if torch and isinstance(value, torch.Tensor):
        return [value.detach().cpu().to(torch.float64).numpy()]
    if torch and isinstance(value, torch.nn.Module):
        own = [layer for layer in value.modules() if not _is_installed(type(layer).__module__)]
        plumbing = vars(torch.nn.Module())
        settings = [{name: item for name, item in vars(layer).items() if name not in plumbing} for layer in own]
        weights = dict(value.named_parameters()) | dict(value.named_buffers()) | dict(value.state_dict())
        return [repr(value), [type(layer) for layer in own], settings, weights]
    if agents and isinstance(value, agents.BaseAlgorithm):
        statistics = getattr(value.get_vec_normalize_env(), "obs_rms", None)
        return [type(value), value.policy, statistics, getattr(value, "exploration_rate", None)]
    return []


def _parts_of_an_object(value: Any) -> list[Any]:
    kind = type(value)
    if kind.__module__.startswith("corrlot_env.") and hasattr(kind, "identity"):
        return [value.identity()]
    if not _is_installed(kind.__module__) and all(base is object or _is_plain(base) for base in kind.__mro__):
        return [kind, object.__getstate__(value)]  # its own `__getstate__` may leave something out
    reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    parts: Any = reduced[:5]
    return [part if part is None or place < 3 else list(part) for place, part in enumerate(parts)]


def _is_plain(kind: type) -> bool:
    """Returns whether all that the class adds to an object is in its attributes and slots."""
    return not _is_installed(kind.__module__) or kind.__name__ in ("System", "Demand", "ABC", "Generic")


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def _is_installed(module: str | None) -> bool:
    if (module or "").partition(".")[0] in (*sys.stdlib_module_names, *_OURS):
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return "site-packages" in file or "dist-packages" in file
