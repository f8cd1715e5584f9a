"""Built-in rules whose missing parameters are tuned."""

import copy
import math
from typing import Self

from corrlot_env import checks

from ..base import BuiltIn
from .tuning import tune


class Tuned(BuiltIn):
    def _settle(self, given: dict[str, float | None], ranges: dict[str, tuple[float, float]], seed: int) -> None:
        """Sets each parameter as an attribute: as `given`, or tuned within its range."""
        vars(self).update(given)
        free = {name: ends for name, ends in ranges.items() if given[name] is None}
        if self.problem.process.whole:
            free = {name: (math.floor(low), math.ceil(high)) for name, (low, high) in free.items()}
        else:
            free = {name: (float(low), float(high)) for name, (low, high) in free.items()}
        seed = checks.whole("seed", seed)
        vars(self).update(
            tune(self._with, self.problem, free, seed=seed, whole=self.problem.process.whole) if free else {}
        )

    def _with(self, **parameters: float) -> Self:
        trial = copy.copy(self)
        vars(trial).update(parameters)
        return trial
