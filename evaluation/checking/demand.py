"""`check_demand`, for users' own tests."""

import numpy as np

from corrlot_env import Demand, checks
from corrlot_env.demand.base import process_of
from corrlot_env.demand.context import context_of, observed
from corrlot_env.demand.custom import Custom, DemandError, is_users

_CLEARLY = 5.0  # standard errors; thousands of forecasts are tested


def check_demand(demand: Demand, *, episodes: int = 20_000, seed: int = 0) -> None:
    """Raises an `AssertionError` that names the first fault of a demand class.

    It looks for wrong shapes, values that are not finite, randomness that does not come from `noise`, rows that
    affect each other, and a `forecast` that is biased, on the whole or where it is high.

    Args:
        demand: an instance of your class.
        episodes: how many paths to try.
        seed: fixes them.

    Returns:
        None, if it finds no fault.

    >>> from corrlot_env import Demand
    >>> class Steady(Demand):
    ...     horizon = 3
    ...
    ...     def step(self, period, state, noise):
    ...         return 100 + 10 * noise[:, 0], state
    >>> check_demand(Steady())
    """
    process = process_of(demand)
    if isinstance(process, Custom):
        process.trial()
    count = min(
        checks.whole("episodes", episodes, 100), 2**23 // (process.horizon * (process.shocks + process.opening(1).size))
    )
    states = [process.opening(count)]
    demands = np.empty((count, process.horizon))
    for t, noise in enumerate(process.noise(np.random.default_rng(checks.whole("seed", seed)), count)):
        demands[:, t], following = process.step(t, states[t], noise.T)
        if is_users(demand, "observe"):
            observed(process, t, states[t], demands[:, t], context_of(process).covariates(t + 1, following))
        states.append(following)
    for t in range(process.horizon) if is_users(demand, "forecast") else ():
        forecast = process.forecast(t, states[t])
        errors = demands[:, t:] - forecast
        high = forecast > forecast.mean(axis=0)
        for where, weights in (("", np.ones_like(high)), (" where it is high", high), (" where it is low", ~high)):
            scores = errors * weights
            seen = weights.sum(axis=0)
            # The second term allows for a rare large demand that the sample has missed.
            allowed = (
                _CLEARLY * scores.std(axis=0) * count**0.5
                + 20 * np.abs(demands).max()
                + 1e-6 * np.abs(forecast).sum(axis=0)
            )
            for k in np.flatnonzero(np.abs(scores.sum(axis=0)) > allowed)[:1]:
                said, came = np.array([forecast[:, k], demands[:, t + k]]) @ weights[:, k] / seen[k]
                raise DemandError(
                    f"the forecast made in period {t} for period {t + k} is biased{where}: it averages {said:.5g}, "
                    f"and the demand {came:.5g}"
                )
