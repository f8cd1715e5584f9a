"""Turns a `System` into the `Dynamics` of one problem."""

from functools import singledispatch

from ..demand.process import Process
from .base import System
from .custom import CustomSystem
from .dynamics import Dynamics


@singledispatch
def bind(system: object, process: Process, discount: float) -> Dynamics:
    """A built-in system registers dynamics of its own. Any other is run through its `step`."""
    if isinstance(system, type) and issubclass(system, System):
        raise ValueError(f"system must be an instance, such as {system.__name__}(), and not the class")
    if not isinstance(system, System):
        raise ValueError(f"system must be a System, such as a subclass of your own; got {type(system).__name__}")
    return CustomSystem(system, process, discount)
