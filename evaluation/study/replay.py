"""Before a study reuses the result of a user's policy, the policy plays a few episodes again.

A digest sees code and data, but not a file of weights or a server. The orders show those too.
"""

import base64
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.driver import Driver

RANDOM = "it does not order the same twice"
SLOW = "it is too slow to play again"
COSTLY = "each of its calls is counted or paid for"
EARLIER = "an earlier release stored it, without its orders"
_SECONDS = 4.0  # for building the policy, and again for playing it
_MOST_EPISODES = 16
_FEWEST_EPISODES = 2
_MOST_DECISIONS = 2000


def sample_of(method: Any, problem: Problem, seed: int, building: float, an_episode: float) -> dict[str, Any]:
    """Returns what a result stores for later checks: the `orders` on some `episodes`, or why it must stay `unchecked`.

    Args:
        building, an_episode: the seconds that these took.
    """
    episodes = int(min(_SECONDS / 2 / max(an_episode, 1e-9), _MOST_EPISODES))
    if building > _SECONDS or episodes < _FEWEST_EPISODES:
        return {"unchecked": SLOW}
    episodes = max(min(episodes, _MOST_DECISIONS // problem.horizon), _FEWEST_EPISODES)
    first, second = (_orders(method, problem, seed, episodes) for _ in range(2))
    if not _same(first, second, problem):
        return {"unchecked": RANDOM, "episodes": episodes}
    return {"episodes": episodes, "orders": base64.b64encode(first.astype("<f4").tobytes()).decode()}


def calls_for(sample: dict[str, Any], problem: Problem) -> int:
    """Returns the calls that each run made for the `sample`."""
    return int(2 * sample.get("episodes", 0) * problem.horizon)


def still_orders(method: Any, problem: Problem, seed: int, sample: dict[str, Any]) -> bool:
    """Returns whether the method orders as it did when the `sample` was stored."""
    stored = np.frombuffer(base64.b64decode(sample["orders"]), "<f4").astype(np.float64)
    return _same(_orders(method, problem, seed, sample["episodes"]), stored, problem)


def _orders(method: Any, problem: Problem, seed: int, count: int) -> Floats:
    episodes = Episodes.draw(problem.process, np.random.default_rng(seed), count)
    runs = method if isinstance(method, list | tuple) else [method]
    return np.ravel([Driver("replayed", run, problem, seed).orders_along(episodes) for run in runs]).clip(-1e30, 1e30)


def _same(orders: Floats, others: Floats, problem: Problem) -> bool:
    """Returns whether the orders are the same, apart from what a network's rounding can do on another processor."""
    tolerance = 1e-5 * abs(problem.process.mean.mean())
    return orders.shape == others.shape and np.allclose(orders, others, rtol=1e-5, atol=tolerance)
