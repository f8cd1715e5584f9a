"""Keeps time for a simulation: how many episodes still fit, and whether the run will be long."""

import logging
import math
from dataclasses import dataclass

from ..progress import duration, working_time

_LONG = 60.0  # seconds
_TELLING = 0.3  # seconds for a batch, below which its time says little
_ADVICE = (
    "corrlot: this will take about %s. To shorten it, give --time-limit SECONDS, a larger --rel-error, or for a slow "
    "policy --interval plain and --jobs N; in Python, time_limit=, rel_error=, interval= and jobs="
)


@dataclass
class Speed:
    """One policy's, in seconds, as of its last batch.

    Attributes:
        steady: whether it will last. In small batches, a policy that takes batches seems far slower than it is.
    """

    a_batch: float = 1.0
    an_episode: float = math.inf
    steady: bool = False

    def record(self, episodes: int, seconds: float) -> None:
        each = seconds / episodes
        self.steady |= seconds > _TELLING and (each > 0.75 * self.an_episode or episodes >= 2048)
        self.a_batch = seconds
        self.an_episode = each


class Pace:
    """The clock starts when the first episode does, and stands still while kernels compile."""

    def __init__(self, time_limit: float | None, advise: bool) -> None:
        self._limit = time_limit
        self._advise = advise
        self._began = working_time()

    @property
    def left(self) -> float:
        return math.inf if self._limit is None else self._limit - (working_time() - self._began)

    def affordable(self, an_episode: float) -> float:
        """How many episodes of so many seconds fit in the time left."""
        return math.inf if self._limit is None else max(round(self.left / an_episode), 0)

    @property
    def spare(self) -> float:
        """The seconds that would still keep the run within about its limit."""
        return math.inf if self._limit is None else max(self.left, 0.0) + self._limit / 4

    def advise(self, seconds_left: float) -> None:
        """Once, as soon as it is clear that the run is long."""
        if self._advise and self._limit is None and seconds_left > _LONG:
            self._advise = False
            logging.getLogger("corrlot").warning(_ADVICE, duration(seconds_left))
