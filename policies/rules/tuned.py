"""Built-in rules whose missing parameters are tuned."""

import copy
import math
from typing import Self

from corrlot_env import Problem, checks

from ..base import BuiltIn
from ..search.trials import DECISIONS, Point
from .descent import descend, simulated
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

    def _settle_near(
        self, given: dict[str, float | None], guesses: list[dict[str, float]], seed: int, score: bool = False
    ) -> float:
        """The same from some `guesses`, the likeliest first.

        Returns the cost. If there was nothing to tune, that is NaN unless it is asked to `score` the rule.
        """
        vars(self).update(given)
        free = [name for name, value in given.items() if value is None]
        if not free:
            return simulated(self.problem, DECISIONS, checks.whole("seed", seed))(self) if score else math.nan
        points = list(dict.fromkeys(tuple(guess[name] for name in free) for guess in guesses))

        def make(point: Point) -> BuiltIn:
            return self._with(**dict(zip(free, point)))

        best = descend(make, self.problem, points, checks.whole("seed", seed))
        vars(self).update(zip(free, best.point))
        return best.cost

    def _with(self, **parameters: float) -> Self:
        trial = copy.copy(self)
        for name, value in parameters.items():
            setattr(trial, name, value)
        return trial


def optional_number(name: str, value: float | None, signed: bool = True) -> float | None:
    return None if value is None else checks.number(name, value, signed=signed)


def usual_total(problem: Problem, periods: int) -> tuple[float, float]:
    """Roughly, the mean and the sd of the demand of so many periods."""
    process = problem.process
    covered = min(periods, process.horizon)
    variance = process.covariance(0, covered).given(process.mean).sum() * periods / covered
    return periods * float(process.mean.mean()), math.sqrt(max(variance, 0.0))


def arrives_in_time(problem: Problem, period: int, lead: int) -> bool:
    return problem.long_run or period + lead < problem.horizon
