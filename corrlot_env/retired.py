"""Modules that are gone, but that pickles of earlier releases name.

Such a pickle holds a public object, and all that was inside it. The public class is found where it is now. Anything
else loads as a `Remnant`, from which that class reads the few parameters that it needs to build itself again.
"""

import importlib
import importlib.machinery
import sys
import types
from collections.abc import Mapping
from functools import partial
from typing import Any

_MOVED: dict[str, Mapping[str, str]] = {}  # for each retired module: the modules in which its classes now are


class Remnant:
    """Takes any arguments, and keeps its stored attributes."""

    def __new__(cls, *arguments: object, **keywords: object) -> "Remnant":
        return super().__new__(cls)

    def __init__(self, *arguments: object, **keywords: object) -> None:
        pass

    def __setstate__(self, state: object) -> None:
        vars(self).update(state if isinstance(state, dict) else {})


def retire(package: str, gone: str, moved: Mapping[str, Mapping[str, str]]) -> None:
    """Answers for some modules of `package`.

    Args:
        gone: the names of those that held nothing public, with spaces between.
        moved: for each of the others, the module in which each of its public classes now is.
    """
    _MOVED.update({f"{package}.{module}": {} for module in gone.split()})
    _MOVED.update({f"{package}.{module}": homes for module, homes in moved.items()})


def _class_of(homes: Mapping[str, str], name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(homes[name]), name) if name in homes else Remnant


class _Finder:
    """It is asked last, so only for modules that do not exist."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        return importlib.machinery.ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_class_of, _MOVED[module.__name__])


sys.meta_path.append(_Finder())
retire(
    "corrlot_env",
    gone="demand.window fitting",
    moved={"demand.chances": {"Sampler": "corrlot_env.demand.pmfs"}, "fitting.api": {"Fit": "corrlot_env"}},
)
