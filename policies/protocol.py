"""What a policy is."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from corrlot_env.observations import Observation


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
        """Returns the quantity to order, which must be finite and not negative."""


PolicyLike = Policy | Callable[[Observation], float]


def has_own_batch(policy: PolicyLike) -> bool:
    """Returns whether `act_batch` is defined, and no further from the object than `act` is."""
    scopes = [getattr(policy, "__dict__", {}), *map(vars, type(policy).__mro__)]
    act, batch = (
        next((depth for depth, scope in enumerate(scopes) if name in scope), len(scopes))
        for name in ("act", "act_batch")
    )
    return batch <= act and callable(getattr(policy, "act_batch", None))
