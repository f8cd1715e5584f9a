"""`Demand`: the class that users extend."""

from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..checks import Floats
from .custom import Custom, is_users
from .process import Process


class Demand:
    """A demand process. For one of your own, set `horizon` and write `step`.

    The state is all that is known when ordering: `k` numbers, perhaps none. It shows as `obs["demand_state"]`.
    A subclass may have any `__init__` or be a dataclass, and calls no `super()`. Three more methods are optional:

    - `forecast(period, state)`, of shape `(n, horizon - period)`. Without it, forecasts are estimated.
    - `observe(period, state, demand)`, the next state on seeing that demand. Replay needs it.
    - `covariates(period, state)`, of shape `(n, f)`: what is seen besides demand, such as the weather. It shows as
      `obs["covariates"]`, whatever else is hidden. `observe` then gets the next period's as a fourth argument.

    Attributes:
        horizon: the number of periods.
        shocks: how many standard normals a period uses.
        mean: each period's expected demand, unless the subclass uses that name.

    >>> import numpy as np
    >>> class Walk(Demand):
    ...     horizon = 3
    ...
    ...     def start(self):
    ...         return [100.0]
    ...
    ...     def step(self, period, state, noise):
    ...         demand = state[:, 0] + 10 * noise[:, 0]
    ...         return demand, demand[:, None]
    >>> Walk().mean.round().tolist(), np.diag(Walk().conditional_covariance(0)).round(-2).tolist()
    ([100.0, 100.0, 100.0], [100.0, 200.0, 300.0])
    """

    horizon: int
    shocks: int = 1

    def start(self) -> Sequence[float] | Floats:
        """Returns the opening state."""
        return []

    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Returns the period's demand, of shape `(n,)`, and the next state, of shape `(n, k)`, for `n` episodes at
        once.

        `state` has shape `(n, k)`. `noise`, shape `(n, shocks)`, is the only source of chance.
        """
        raise TypeError(f"{type(self).__name__} needs a method step(period, state, noise)")

    def sample(self, episodes: int, seed: int | None = None) -> Floats:
        """Returns demand paths, of shape `(episodes, horizon)`. Row `i` is episode `i` of `evaluate` with the same
        seed."""
        return process_of(self).sample(episodes, seed)

    def conditional_covariance(self, period: int, forecast: ArrayLike | None = None) -> Floats:
        """Returns an estimate of the covariance of the demands from `period` on, given all that came before."""
        return process_of(self).conditional_covariance(period, forecast)

    if TYPE_CHECKING:
        mean: Floats
    else:

        def __getattr__(self, name: str) -> Floats:
            """Provides `mean`. As an attribute of the class, it would become the default of a dataclass's field of that
            name."""
            if name != "mean":
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return process_of(self).mean


def process_of(demand: object) -> Process:
    if isinstance(demand, type) and issubclass(demand, Demand):
        raise ValueError(f"demand must be an instance, such as {demand.__name__}(), and not the class")
    if not isinstance(demand, Demand):
        raise ValueError(
            f"demand must be a Demand, such as MVNDemand or a subclass of your own; got {type(demand).__name__}"
        )
    return as_process(demand)


@singledispatch
def as_process(demand: Demand) -> Process:
    """A kind of demand that is not itself a `Process` may register its own. Any other is run through its `step`."""
    return demand if isinstance(demand, Process) and not is_users(demand, "step") else Custom(demand)
