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
from policies.driver import Driver, layers_in_training
from policies.protocol import PolicyLike

from ..workers import copy_of

_REMEMBERS = (
    "it keeps data from one episode to the next, and orders differently when the first is played again, so this is "
    "not the cost of one policy that starts afresh. Clear its memory in a method reset()"
)
_TRAINING = "its {} ran in training mode, which changes its orders; call eval() on the network first"


class Audit:
    """Checks that a policy remembers nothing between episodes, and that its network is not in training mode."""

    def __init__(self, driver: Driver, seed: int) -> None:
        self._driver = driver
        self._seed = seed
        self._first: Episodes | None = None
        self._orders: Floats | None = None
        self._data = ""
        self.finding: str | None = None

    @contextlib.contextmanager
    def watching(self, episodes: Episodes) -> Iterator[None]:
        """Wraps the play of a batch. Only the first batch is watched."""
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
        """Takes the orders of a batch. Only those of the very first episode are kept."""
        if self._orders is None:
            self._orders = orders[:, 0].copy()

    def suspects_a_memory(self) -> bool:
        """Returns whether the policy's data has changed since its first episode."""
        if self.finding or self._orders is None or self._driver.problem.long_run:
            return False
        return self._digest() != self._data

    def replay_the_first(self) -> None:
        """Has a copy of the policy play the first episode again, and notes a finding if its orders differ."""
        assert self._first is not None and self._orders is not None
        with contextlib.suppress(Exception):  # a policy that cannot play an episode twice shows nothing either way
            if not self._same(self._replay(self._first), self._orders):
                self.finding = _REMEMBERS

    def has_changed(self, episode: Episodes, earlier: Floats) -> bool | None:
        """Returns whether the policy now orders otherwise than it did `earlier`. For a random policy it returns
        None."""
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
        """Returns a digest of the policy's code and data. Random generators are left out, since their state is no
        memory."""
        generators: list[type] = [np.random.Generator, np.random.RandomState, random.Random]
        generators += [sys.modules["torch"].Generator] if "torch" in sys.modules else []
        owner = self._driver.owner
        try:
            return digest(getattr(owner, "agent", owner), ignored=tuple(generators))
        except Exception:  # such as a closure with an empty cell
            return ""


def _spare(policy: PolicyLike) -> PolicyLike:
    """Returns a copy of the policy, so that the user's object sees no extra episode. If none can be made, returns the
    policy."""
    for make in (copy_of, copy.deepcopy):
        with contextlib.suppress(Exception):
            return make(policy)
    return policy
