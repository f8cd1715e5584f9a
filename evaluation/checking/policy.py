"""`check_policy`, for users' own tests."""

import contextlib
import copy
from typing import Any

import numpy as np

from corrlot_env import checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.demand.process import Batch
from corrlot_env.episodes import Episodes
from corrlot_env.observations import unbatch
from corrlot_env.systems.actions import as_orders
from policies.playing.driver import Driver, name_of
from policies.protocol import PolicyLike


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
    """Along the first axis."""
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
        bad = dynamics.first_bad(together)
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
            _call(lambda given: batch.dynamics.order_of(driver.act(given)), obs, f"act, episode {number}, period {t}")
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
