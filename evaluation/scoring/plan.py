"""Which periods of an episode count, and by how much."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.episodes import window

_MISTAKE_PERIODS = 26  # an unseen mistake is taken to cost as much as an episode, or this many periods of one


@dataclass(frozen=True)
class RunPlan:
    """One policy's episodes.

    Attributes:
        counted: the periods that count.
        warm_up: in the long run, the periods before those. Otherwise None.
        settled: false if a long run's cost was still moving after the longest warm-up that was tried.
        cut_short: whether a longer one would have been tried, had time or calls been left.
    """

    counted: int
    warm_up: int | None = None
    settled: bool = True
    cut_short: bool = False

    @property
    def periods(self) -> int:
        return self.counted + (self.warm_up or 0)

    @cached_property
    def weights(self) -> Floats:
        """Each period's share in the score."""
        return np.ones(self.counted) if self.warm_up is None else window(self.warm_up, self.counted)

    @cached_property
    def early(self) -> Floats:
        """Weighs the second half of the warm-up, to see whether the cost is still moving."""
        return window(self.warm_up // 2, self.warm_up // 2) if self.warm_up else np.zeros(0)

    @property
    def mistake(self) -> float:
        """An unseen mistake, as a share of the mean score."""
        return min(_MISTAKE_PERIODS / self.counted, 1.0)
