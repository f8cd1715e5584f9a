"""Built-in rules whose missing parameters are tuned."""

import copy
import math
from typing import Self

from corrlot_env import checks

from ..base import BuiltIn
from .tuning import best_within

_MOST_WIDENINGS = 5


class Tuned(BuiltIn):
    def _settle(self, given: dict[str, float | None], ranges: dict[str, tuple[float, float]], seed: int) -> None:
        """Sets each parameter as an attribute: as `given`, or tuned within its range, which doubles while it binds."""
        vars(self).update(given)
        free = {name: ends for name, ends in ranges.items() if given[name] is None}
        if self.problem.process.whole:
            free = {name: (math.floor(low), math.ceil(high)) for name, (low, high) in free.items()}
        else:
            free = {name: (float(low), float(high)) for name, (low, high) in free.items()}
        seed = checks.whole("seed", seed)
        for _ in range(_MOST_WIDENINGS + 1 if free else 0):
            best, ends = best_within(self._with, self.problem, free, seed, self.problem.process.whole)
            vars(self).update(best)
            if not ends:
                break
            for name, end in ends.items():
                low, high = free[name]
                free[name] = (low, 2 * high - low) if end == high else (2 * low - high, high)

    def _with(self, **parameters: float) -> Self:
        trial = copy.copy(self)
        for name, value in parameters.items():
            setattr(trial, name, value)
        return trial
