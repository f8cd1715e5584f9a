"""Copies of a user's objects within one process."""

import io
import pickle
import types
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def copy_of(value: _Value) -> _Value:
    """Unlike `deepcopy`, it also copies functions, with their closures. Classes and modules are shared.

    cloudpickle alone would load a class of `__main__` over the live one, and cut that off from its globals.
    """
    import cloudpickle

    shared: list[Any] = []

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if not isinstance(item, type | types.ModuleType):
                return None
            shared.append(item)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    content = io.BytesIO()
    Writer(content).dump(value)
    content.seek(0)
    return Reader(content).load()  # type: ignore[no-any-return]
