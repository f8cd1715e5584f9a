"""Keeps time for a simulation: how many episodes still fit, and whether the run will be long."""

import logging
import math
from collections.abc import Mapping

from ..progress import duration, working_time

_LONG = 60.0  # seconds
_TELLING = 0.3  # seconds for a batch, below which its time says little
_ADVICE = (
    "corrlot: this will take about %s. To shorten it, give --time-limit SECONDS, a larger --rel-error, or for a slow "
    "policy --interval plain and --jobs N; in Python, time_limit=, rel_error=, interval= and jobs="
)


class Pace:
    """The clock starts when the first episode does, and stands still while kernels compile."""

    def __init__(self, time_limit: float | None, advise: bool) -> None:
        self._limit = time_limit
        self._advise = advise
        self._began = working_time()
        self._each: dict[str, float] = {}  # seconds an episode, in each policy's last batch
        self._steady: set[str] = set()

    @property
    def left(self) -> float:
        return math.inf if self._limit is None else self._limit - (working_time() - self._began)

    def record(self, name: str, episodes: int, seconds: float) -> None:
        """In small batches, a policy that takes batches seems far slower than it is."""
        each = seconds / episodes
        if seconds > _TELLING and (each > 0.75 * self._each.get(name, math.inf) or episodes >= 2048):
            self._steady.add(name)
        self._each[name] = each

    def an_episode(self, name: str) -> float:
        """In seconds."""
        return self._each[name]

    def affordable(self, names: list[str]) -> float:
        """How many episodes of all those policies fit in the time left."""
        if self._limit is None:
            return math.inf
        each = sum(self._each.get(name, math.inf) for name in names)
        return max(round(self.left / each), 0)

    def can_spare(self, name: str, episodes: int) -> bool:
        """Whether so many more would keep the run within about its limit."""
        return self._limit is None or episodes * self._each[name] <= max(self.left, 0.0) + self._limit / 4

    def advise(self, episodes_left: Mapping[str, float]) -> None:
        """Once, as soon as it is clear that the run is long."""
        seconds = sum(self._each[name] * count for name, count in episodes_left.items() if name in self._steady)
        if self._advise and self._limit is None and seconds > _LONG:
            self._advise = False
            logging.getLogger("corrlot").warning(_ADVICE, duration(seconds))
