"""Watches a user's policy for two faults that would otherwise give a wrong cost in silence."""

import contextlib
import copy
import random
import sys
from collections.abc import Iterator

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.fingerprint import digest
from policies.playing.driver import Driver
from policies.playing.tensors import layers_in_training
from policies.protocol import PolicyLike

from ..copies import copy_of

_REMEMBERS = (
    "it keeps data from one episode to the next, and orders differently when the first is played again, so this is "
    "not the cost of one policy that starts afresh. Clear its memory in a method reset()"
)
_TRAINING = "its {} ran in training mode, which changes its orders; call eval() on the network first"


class Audit:
    """A learner's lessons must not outlast an episode, and a network must not be scored as it is trained."""

    def __init__(self, driver: Driver, seed: int) -> None:
        self._driver = driver
        self._seed = seed
        self._first: Episodes | None = None
        self._orders: Floats | None = None
        self._data = ""
        self.finding: str | None = None

    @contextlib.contextmanager
    def watching(self, episodes: Episodes) -> Iterator[None]:
        """Around the play of a batch. Only the first is watched."""
        if self._first is not None:
            yield
            return
        self._first = episodes[[0]]
        self._data = self._digest()
        with layers_in_training() as layers:
            yield
        if layers:
            self.finding = _TRAINING.format(" and ".join(sorted(layers)))

    @property
    def wants_orders(self) -> bool:
        return self._orders is None

    def record(self, orders: Floats) -> None:
        """Of a batch. Only those of the very first episode are kept."""
        if self._orders is None:
            self._orders = orders[:, 0].copy()

    def suspects_a_memory(self) -> bool:
        """Whether the policy's data has changed since its first episode."""
        if self.finding or self._orders is None or self._driver.problem.long_run:
            return False
        return self._digest() != self._data

    def replay_the_first(self) -> None:
        """A copy of the policy plays it."""
        assert self._first is not None and self._orders is not None
        with contextlib.suppress(Exception):  # a policy that cannot play an episode twice shows nothing either way
            if not self._same(self._replay(self._first), self._orders):
                self.finding = _REMEMBERS

    def has_changed(self, episode: Episodes, earlier: Floats) -> bool | None:
        """Whether it now orders otherwise than it did `earlier`. None if it is random, so that this cannot be told."""
        with contextlib.suppress(Exception):
            now = self._replay(episode)
            if self._same(now, earlier):
                return False
            if self._same(now, self._replay(episode)):
                return True
        return None

    def _same(self, orders: Floats, others: Floats) -> bool:
        return np.allclose(orders, others, rtol=1e-4, atol=1e-4 * abs(self._driver.problem.process.mean.mean()))

    def _replay(self, episode: Episodes) -> Floats:
        driver = Driver(self._driver.name, _spare(self._driver.policy), self._driver.problem, self._seed)
        return driver.orders_along(episode)[:, 0]

    def _digest(self) -> str:
        """Of the policy's code and data. A random generator that has moved on is no memory."""
        generators: list[type] = [np.random.Generator, np.random.RandomState, random.Random]
        generators += [sys.modules["torch"].Generator] if "torch" in sys.modules else []
        owner = self._driver.owner
        try:
            return digest(getattr(owner, "agent", owner), ignored=tuple(generators))
        except Exception:  # such as a closure with an empty cell
            return ""


def _spare(policy: PolicyLike) -> PolicyLike:
    """So that the user's own object sees no extra episode. One that cannot be copied plays it itself."""
    for make in (copy_of, copy.deepcopy):
        with contextlib.suppress(Exception):
            return make(policy)
    return policy
