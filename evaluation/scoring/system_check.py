"""`check_system`, for users' own tests."""

from corrlot_env import CountDemand, Demand, Problem, System
from corrlot_env.problem import dynamics_of
from corrlot_env.systems.custom import CustomSystem


def check_system(system: System, demand: Demand | None = None) -> None:
    """Raises an `AssertionError` that names the first fault of a system class.

    It plays random orders on `demand`, by default 12 periods of Poisson demand with a mean of 5. It looks for wrong
    shapes, values that are not finite or not whole, randomness that does not come from `event`, and rows that affect
    each other.
    """
    dynamics = dynamics_of(Problem(CountDemand.poisson([5] * 12) if demand is None else demand, system=system))
    if isinstance(dynamics, CustomSystem):
        dynamics.trial(paths=2000)
