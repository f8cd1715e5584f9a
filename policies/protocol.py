"""What a policy is."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from corrlot_env.dynamics import Observation


@runtime_checkable
class Policy(Protocol):
    """Anything with `act`; there is no need to inherit. A plain function of the observation serves as well.

    The evaluator also uses these methods where they exist:

    - `reset()`, before each episode or batch;
    - `reseed(seed)`, once, with the evaluation's seed;
    - `act_batch(obs)`, for the orders of many episodes that stand in the same period.

    >>> class UpTo20:
    ...     def act(self, obs):
    ...         return max(20 - obs["inventory"], 0)
    >>> isinstance(UpTo20(), Policy)
    True
    """

    def act(self, obs: Observation) -> float:
        """The quantity to order: finite, and not negative."""


PolicyLike = Policy | Callable[[Observation], float]
