"""Tunes a built-in rule from good guesses: on its exact cost where that is quick to find, and else by simulation."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from corrlot_env import Problem

from ..base import BuiltIn
from ..search.trials import DECISIONS, Point, Trials, search

_QUICK_MOVES = 400_000
_CLOSER_LOOK = 8  # times the decisions, for the last steps


class Tuning(NamedTuple):
    point: Point
    cost: float


def descend(make: Callable[[Point], BuiltIn], problem: Problem, guesses: Sequence[Point], seed: int) -> Tuning:
    """The likeliest guess comes first. `make` raises `ValueError` for parameters that make no sense."""
    from ..search.exact import long_run_cost

    sd = math.sqrt(max(problem.process.conditional_covariance(0).diagonal().max(), 0.0))
    step = max(sd, 0.1 * problem.process.mean.max()) / 2 or 1.0
    halvings = 4
    if problem.process.whole:  # down to steps of 1
        guesses = [tuple(float(round(value)) for value in guess) for guess in guesses]
        halvings = 1 + int(math.log2(max(step, 1.0)))
        step = 2.0 ** (halvings - 1)
    steps = [step] * len(guesses[0])

    closely = simulated(problem, _CLOSER_LOOK * DECISIONS, seed)

    def exact(rule: BuiltIn) -> float:
        cost = long_run_cost(problem, rule.act_batch, 4 * _QUICK_MOVES)
        return closely(rule) if cost is None else cost

    if not problem.process.shown and long_run_cost(problem, make(guesses[0]).act_batch, _QUICK_MOVES) is not None:
        cost = _of_points(make, exact)
        best = search(cost, guesses, steps, halvings, starts=3)
    else:
        rough = search(_of_points(make, simulated(problem, DECISIONS, seed)), guesses, steps, halvings, starts=2)
        cost = _of_points(make, closely)
        best = search(cost, [rough], [step / 2 ** (halvings - 1)] * len(rough), 1)
    return Tuning(best, cost(best))


def simulated(problem: Problem, decisions: int, seed: int) -> Callable[[BuiltIn], float]:
    trials = Trials(problem, decisions, seed)
    return lambda rule: trials.cost(lambda batch: rule.act_batch(batch.observe()))


def _of_points(make: Callable[[Point], BuiltIn], cost: Callable[[BuiltIn], float]) -> Callable[[Point], float]:
    @cache
    def of_point(point: Point) -> float:
        try:
            rule = make(point)
        except ValueError:
            return math.inf
        return cost(rule)

    return of_point
