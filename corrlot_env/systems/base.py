"""`System`, the class that users extend, and `bind`, which turns a system into the `Dynamics` of one problem."""

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike, NDArray

from ..demand.process import Process
from .custom import CustomSystem
from .dynamics import Dynamics

if TYPE_CHECKING:
    import numpy as np

    Numbers = NDArray[np.int64] | NDArray[np.float64]
else:
    Numbers = NDArray


class System:
    """An inventory system: what is stocked, what may be ordered, how both move, and what that costs.

    For one of your own, set `orders`, and write `start` and `step`. A subclass may have any `__init__` or be a
    dataclass, and calls no `super()`. The state shows as `obs["system_state"]`.

    Attributes:
        orders: all that may be ordered: shape `(m,)`, or `(m, a)` for `a` orders at once. A policy's action becomes
            the nearest of them.
        events: optional. The probabilities of a supply event, which is drawn anew in each period.

    >>> import numpy as np
    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import SDP
    >>> class Kiosk(System):
    ...     orders = [0, 1, 2]
    ...
    ...     def start(self):
    ...         return [0]
    ...
    ...     def step(self, period, state, order, demand, event):  # nothing keeps until the next day
    ...         return state, order + 5 * np.maximum(demand - order, 0)
    >>> round(SDP(Problem(CountDemand([[0.5, 0.4, 0.1]]), system=Kiosk())).expected_cost, 6)
    1.5
    """

    if TYPE_CHECKING:  # at run time they would become a dataclass's defaults
        orders: ArrayLike
        events: ArrayLike

    def start(self) -> Sequence[float] | Numbers:
        """Returns the opening state: `k` numbers, which under count demand are whole."""
        raise TypeError(f"{type(self).__name__} needs a method start()")

    def step(
        self, period: int, state: Numbers, order: Numbers, demand: Numbers, event: Numbers
    ) -> tuple[ArrayLike, ArrayLike | Mapping[str, ArrayLike]]:
        """Returns the next state `(n, k)` and the period's cost `(n,)`, or a dict of its parts, for `n` episodes at
        once.

        `state` has shape `(n, k)`, `order` `(n,)` or `(n, a)`, and `demand` and `event`, an index into `events`,
        `(n,)`. Under count demand, `state` and `demand` are integer arrays.
        """
        raise TypeError(f"{type(self).__name__} needs a method step(period, state, order, demand, event)")


@singledispatch
def bind(system: object, process: Process, discount: float) -> Dynamics:
    """Returns the system's dynamics under that demand. A built-in system registers its own. Any other is run through
    its `step`."""
    if isinstance(system, type) and issubclass(system, System):
        raise ValueError(f"system must be an instance, such as {system.__name__}(), and not the class")
    if not isinstance(system, System):
        raise ValueError(f"system must be a System, such as a subclass of your own; got {type(system).__name__}")
    return CustomSystem(system, process, discount)
