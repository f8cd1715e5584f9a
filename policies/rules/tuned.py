"""`Tuned`: the base of the built-in rules whose missing parameters are tuned."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from corrlot_env import Problem, checks

from ..base import BuiltIn
from ..tuning.trials import DECISIONS, Point, Trials, search
from .tuning import best_within

_MOST_WIDENINGS = 5
_QUICK_MOVES = 400_000
_CLOSER_LOOK = 8  # times the decisions, for the last steps


class Tuned(BuiltIn):
    """A rule with a few parameters. It tunes those that are not given: within ranges, or from good guesses."""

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
        """Does the same from some `guesses`, of which the likeliest comes first.

        Returns the cost. If there was nothing to tune, that is NaN unless it is asked to `score` the rule.
        """
        vars(self).update(given)
        free = [name for name, value in given.items() if value is None]
        if not free:
            return _simulated(self.problem, DECISIONS, checks.whole("seed", seed))(self) if score else math.nan
        points = list(dict.fromkeys(tuple(guess[name] for name in free) for guess in guesses))

        def make(point: Point) -> BuiltIn:
            return self._with(**dict(zip(free, point)))

        best = _descend(make, self.problem, points, checks.whole("seed", seed))
        vars(self).update(zip(free, best.point))
        return best.cost

    def _with(self, **parameters: float) -> Self:
        trial = copy.copy(self)
        for name, value in parameters.items():
            setattr(trial, name, value)
        return trial


def optional_number(name: str, value: float | None, signed: bool = True) -> float | None:
    return None if value is None else checks.number(name, value, signed=signed)


def optional_limit(name: str, value: float | None, signed: bool = True) -> float | None:
    """Reads a parameter for which `math.inf` means no limit."""
    return value if value == math.inf else optional_number(name, value, signed)


def has_constant_forecast(problem: Problem) -> bool:
    """Returns whether the forecast is always the same number, so that a rule has nothing to follow."""
    process = problem.process
    covariance = process.covariance(0, min(process.horizon, 24)).given(process.mean)
    is_correlated = np.any(covariance != np.diag(covariance.diagonal()))
    return not (is_correlated or np.ptp(process.mean))


def usual_total(problem: Problem, periods: int) -> tuple[float, float]:
    """Returns roughly the mean and the standard deviation of the demand of so many periods."""
    process = problem.process
    covered = min(periods, process.horizon)
    variance = process.covariance(0, covered).given(process.mean).sum() * periods / covered
    return periods * float(process.mean.mean()), math.sqrt(max(variance, 0.0))


def arrives_in_time(problem: Problem, period: int, lead: int) -> bool:
    return problem.long_run or period + lead < problem.horizon


class _Tuning(NamedTuple):
    point: Point
    cost: float


def _descend(make: Callable[[Point], BuiltIn], problem: Problem, guesses: Sequence[Point], seed: int) -> _Tuning:
    """Tunes a rule from `guesses`: on its exact cost where that is quick to find, and else by simulation. `make` raises
    `ValueError` for parameters that make no sense."""
    from ..tuning.exact_cost import long_run_cost

    sd = math.sqrt(max(problem.process.conditional_covariance(0).diagonal().max(), 0.0))
    step = max(sd, 0.1 * problem.process.mean.max()) / 2 or 1.0
    halvings = 4
    if problem.process.whole:  # down to steps of 1
        guesses = [tuple(float(round(value)) for value in guess) for guess in guesses]
        halvings = 1 + int(math.log2(max(step, 1.0)))
        step = 2.0 ** (halvings - 1)
    steps = [step] * len(guesses[0])

    closely = _simulated(problem, _CLOSER_LOOK * DECISIONS, seed)

    def exact(rule: BuiltIn) -> float:
        cost = long_run_cost(problem, rule.act_batch, 4 * _QUICK_MOVES)
        return closely(rule) if cost is None else cost

    if not problem.process.shown and long_run_cost(problem, make(guesses[0]).act_batch, _QUICK_MOVES) is not None:
        cost = _of_points(make, exact)
        best = search(cost, guesses, steps, halvings, starts=3)
    else:
        rough = search(_of_points(make, _simulated(problem, DECISIONS, seed)), guesses, steps, halvings, starts=2)
        cost = _of_points(make, closely)
        best = search(cost, [rough], [step / 2 ** (halvings - 1)] * len(rough), 1)
    return _Tuning(best, cost(best))


def _simulated(problem: Problem, decisions: int, seed: int) -> Callable[[BuiltIn], float]:
    trials = Trials(problem, decisions, seed)
    return lambda rule: trials.cost(rule.decide)


def _of_points(make: Callable[[Point], BuiltIn], cost: Callable[[BuiltIn], float]) -> Callable[[Point], float]:
    @cache
    def of_point(point: Point) -> float:
        try:
            rule = make(point)
        except ValueError:
            return math.inf
        return cost(rule)

    return of_point
