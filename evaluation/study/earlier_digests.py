"""The digests by which releases before 0.3 knew users' objects. They serve only to recognise those folders' results.

Nothing here may change.
"""

import functools
import hashlib
import sys
import types
from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env.catalogue.designs import Instance

from ..registry.files import AgentFile, PolicyFile
from ..registry.names import fingerprint

_PLAIN = (bool, int, float, complex, str, bytes, type(None))
_DEEPEST = 12


def earlier_policy_digest(source: Any) -> str:
    if isinstance(source, list):
        return _digest([earlier_policy_digest(run) for run in source])
    return fingerprint(source) if isinstance(source, str | PolicyFile | AgentFile) else _digest(source)


def earlier_instance_digest(instance: Instance) -> str:
    if not instance.build:
        return instance.digest()
    problem = instance.problem()
    table = dict(instance.table)
    parts: dict[str, Any] = {"demand": problem.process, "system": problem.dynamics}
    for key, part in parts.items():
        if "digest" in table.get(key, ()):
            content = _digest(part.source, modules=True).encode() + part.trial().astype(np.float32).tobytes()
            table[key] = table[key] | {"digest": hashlib.sha256(content).hexdigest()}
    return replace(instance, table=table).digest()


def _digest(value: object, modules: bool = False) -> str:
    return hashlib.sha256(repr(_describe(value, (), modules)).encode()).hexdigest()


def _describe(value: Any, path: tuple[int, ...], modules: bool) -> Any:
    """Returns the code and the data that a live object depends on. Pickles of these differ from run to run."""
    if isinstance(value, _PLAIN):
        return value
    if id(value) in path or len(path) > _DEEPEST:
        return None
    inner = functools.partial(_describe, path=(*path, id(value)), modules=modules)
    if isinstance(value, types.ModuleType):
        if not modules or _is_installed(value.__name__):
            return value.__name__
        return inner({name: item for name, item in vars(value).items() if not name.startswith("__")})
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(inner(item)) for item in value)
    if isinstance(value, dict):
        return sorted((repr(inner(key)), repr(inner(item))) for key, item in value.items())
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, inner(value.co_consts)
    if isinstance(value, functools.partial):
        return inner((value.func, value.args, value.keywords))
    if isinstance(value, types.MethodType):
        return inner((value.__func__, value.__self__))
    if isinstance(value, staticmethod | classmethod | property):
        return inner(value.fget if isinstance(value, property) else value.__func__)
    if isinstance(value, type | types.FunctionType) and _is_installed(value.__module__):
        return value.__module__, value.__qualname__
    if isinstance(value, types.FunctionType):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return inner((value.__code__, value.__defaults__, value.__kwdefaults__, used, cells))
    if isinstance(value, type):
        own = {
            k: v
            for k, v in vars(value).items()
            if not k.startswith(("__", "_abc")) or isinstance(v, types.FunctionType)
        }
        return inner((value.__bases__, own))
    if hasattr(value, "__dict__") and not _is_installed(type(value).__module__):
        return inner((type(value), vars(value)))
    import joblib

    try:
        return joblib.hash(value)
    except Exception:  # a lock or an open file says nothing about the object
        return type(value).__qualname__


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def _is_installed(module: str) -> bool:
    top = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return top in (*sys.stdlib_module_names, "corrlot_env", "policies", "evaluation") or "site-packages" in file
