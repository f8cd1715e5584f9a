"""`check_system`, for users' own tests."""

from corrlot_env import CountDemand, Demand, Problem, System
from corrlot_env.problem import dynamics_of
from corrlot_env.systems.custom import CustomSystem


def check_system(system: System, demand: Demand | None = None) -> None:
    """Raises an `AssertionError` that names the first fault of a system class.

    It plays random orders on `demand`, by default 12 periods of Poisson demand with a mean of 5. It looks for wrong
    shapes, values that are not finite or not whole, randomness that does not come from `event`, and rows that affect
    each other.

    Args:
        system: an instance of your class.
        demand: the demand to try it on.

    Returns:
        None, if it finds no fault.

    >>> from corrlot_env import System
    >>> class Kiosk(System):
    ...     orders = [0, 5, 10]
    ...
    ...     def start(self):
    ...         return [0]
    ...
    ...     def step(self, period, state, order, demand, event):
    ...         return state, abs(order - demand)
    >>> check_system(Kiosk())
    """
    dynamics = dynamics_of(Problem(CountDemand.poisson([5] * 12) if demand is None else demand, system=system))
    if isinstance(dynamics, CustomSystem):
        dynamics.trial(paths=2000)
