"""Checks of a policy, a demand class or a system class, for users' own tests."""

import contextlib
import copy
from typing import Any

import numpy as np

from corrlot_env import CountDemand, Demand, Problem, System, checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.demand.base import process_of
from corrlot_env.demand.custom import Custom, DemandError, is_users
from corrlot_env.demand.process import Batch, context_of, observed
from corrlot_env.episodes import Episodes
from corrlot_env.observations import unbatch
from corrlot_env.systems.custom import CustomSystem
from corrlot_env.systems.presentation import as_orders
from policies.driver import Driver, name_of
from policies.protocol import PolicyLike

_CLEARLY = 5.0  # standard errors; thousands of forecasts are tested


class PolicyCheckError(AssertionError, ValueError):
    """A policy breaks one of the evaluator's rules."""


def check_policy(
    policy: PolicyLike, problem: ProblemLike, *, episodes: int = 20, seed: int = 0, deterministic: bool = True
) -> None:
    """Raises an `AssertionError` that names the first fault of a policy.

    It checks that orders are valid, that observations are left unchanged, that no state leaks from one
    episode to the next, and that `act_batch` agrees with `act`. The last two need the same episode to give
    the same orders; pass `deterministic=False` for a policy that orders at random.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        episodes: how many to play.
        seed: fixes the episodes.
        deterministic: whether the same episode must give the same orders.

    Returns:
        None, if it finds no fault.

    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> check_policy(rule, "paper/STA-1")
    """
    problem = load_problem(problem)
    driver = Driver(name_of(policy), policy, problem)
    count = checks.whole("episodes", episodes, 2, 1000)
    drawn = Episodes.draw(problem.process, np.random.default_rng(checks.whole("seed", seed)), count)
    fresh = driver
    with contextlib.suppress(Exception):  # a policy that cannot be copied is replayed by itself
        fresh = Driver(driver.name, copy.deepcopy(policy), problem)
    orders = np.array([_play(driver, drawn[[i]], i) for i in range(count)])
    tolerance = 1e-4 * (problem.process.mean.mean() + np.abs(orders))  # float32 networks round by the batch's size
    if deterministic:
        for other, i in [(fresh, count - 1), *((driver, i) for i in reversed(range(count)))]:
            again = _play(other, drawn[[i]], i)
            for t in np.flatnonzero(_differ(again, orders[i], tolerance[i]))[:1]:
                raise PolicyCheckError(
                    f"episode {i}, period {t}: the order was {_shown(orders[i, t])}, and {_shown(again[t])} when "
                    "the episode was played again. State leaks between episodes: clear it in reset(). If the policy is "
                    "random, pass deterministic=False"
                )
    if driver.batched:
        driver.reset()
        _check_batches(driver, drawn, orders, tolerance if deterministic else np.full(orders.shape, np.inf))


def _differ(orders: Any, others: Any, tolerance: Any) -> Any:
    """Returns whether the two differ by more than the tolerance, for each entry of the first axis."""
    return (~(np.abs(orders - others) <= tolerance)).reshape(len(orders), -1).any(axis=1)


def _shown(order: Any) -> str:
    return ", ".join(f"{quantity:g}" for quantity in np.ravel(order))


def _check_batches(driver: Driver, episodes: Episodes, orders: Any, tolerance: Any) -> None:
    batch = EpisodeBatch(driver.problem, episodes)
    dynamics = batch.dynamics
    for t in range(driver.problem.horizon):
        together = _call(
            lambda given: as_orders(driver.act_batch(given), len(batch), dynamics.order_shape),
            batch.observe(),
            f"act_batch, period {t}",
        )
        bad = batch.problem.presentation.first_bad(together)
        for i in np.flatnonzero(_differ(together, orders[:, t], tolerance[:, t]))[:1] if bad is None else [bad]:
            raise PolicyCheckError(
                f"episode {i}, period {t}: act ordered {_shown(orders[i, t])} but act_batch {_shown(together[i])}"
            )
        batch.step(np.ascontiguousarray(orders[:, t]))


def _play(driver: Driver, episode: Episodes, number: int) -> Any:
    batch = EpisodeBatch(driver.problem, episode)
    orders = []
    driver.reset()
    for t in range(driver.problem.horizon):
        obs = unbatch(batch.observe(), 0)
        orders.append(
            _call(
                lambda given: batch.problem.presentation.order_of(driver.act(given)),
                obs,
                f"act, episode {number}, period {t}",
            )
        )
        batch.step(np.array(orders[-1:]))
    return np.array(orders)


def _call(method: Any, obs: Batch, where: str) -> Any:
    given = copy.deepcopy(obs)
    try:
        result = method(given)
    except Exception as error:
        raise PolicyCheckError(f"{where}: {type(error).__name__}: {error}\nobservation: {obs}") from error
    changed = [key for key in {**obs, **given} if not np.array_equal(obs.get(key, ()), given.get(key, ()))]
    if changed:
        raise PolicyCheckError(f"{where}: the policy changed obs[{changed[0]!r}]; work on a copy")
    return result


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
    dynamics = Problem(CountDemand.poisson([5] * 12) if demand is None else demand, system=system).dynamics
    if isinstance(dynamics, CustomSystem):
        dynamics.trial(paths=2000)
