"""A near-optimal policy for the problems that are too large for an exact table.

It orders as `SDP` does, but from approximate values. Those can be poor, so a short trial on episodes of its own finds
out whether a simpler policy is clearly cheaper.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from corrlot_env import Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observations, State, opening_batch
from corrlot_env.printing import report
from corrlot_env.problem import has_target, is_standard

from .base import SAME_AS_ANOTHER, BuiltIn
from .base_stock import BaseStock
from .dp import Solution, solve
from .receding_horizon import RecedingHorizon
from .rules.dual_index import ForecastDualIndex
from .rules.forecast_level import ForecastLevel
from .rules.order_up_to import LongCycle, ProjectedLevel
from .static_rs import StaticRS
from .tuning.trials import Trials, served

_DECISIONS = 4000, 12_000, 24_000  # in each round of the trial
_SURE = 3.5  # standard errors
_NEGLIGIBLE = 2e-3  # of the cost
_SIMPLER: dict[str, type[BuiltIn]] = {
    "rhc": RecedingHorizon,
    "base-stock": BaseStock,
    "a tuned (s, S) rule": LongCycle,
    "forecast-level": ForecastLevel,
    "forecast-dual-index": ForecastDualIndex,
}


class ApproximateDP(BuiltIn):
    """A near-optimal policy for every problem, from values fitted to the stock and to all that is known about demand.

    Wherever `SDP` applies, it is `SDP`. If a trial shows a simpler built-in policy to be clearly cheaper, it plays that
    instead.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.

    >>> from corrlot_env import CountDemand, Problem
    >>> problem = Problem(CountDemand.poisson([5] * 9), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> ApproximateDP(problem).act({"period": 0, "inventory": 0, "forecast": [5] * 9})
    8.0
    """

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self._solution = solve(self.problem)
        self._fallback = _rule_instead(self._solution)
        self._checked_orders(0, opening_batch(self.problem))  # fills the tables now, and not in the first `act`
        if self._solution.why_not_exact and not self._fallback:
            self._fallback = _cheaper_policy(self, self._solution)

    @property
    def note(self) -> str:
        """A remark for results, which is empty unless it plays a simpler policy or its table's grid is coarse."""
        return self._fallback.note if self._fallback else self._solution.note_on_policy

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return solve(problem).why_no_policy

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        solution = solve(problem)
        if solution.why_not_exact and not solution.why_no_policy:
            return None
        if not is_standard(problem):
            return ""
        return "it has no table either" if solution.why_no_policy else SAME_AS_ANOTHER

    def _orders(self, period: int, obs: Batch) -> Floats:
        if self._fallback:
            return self._fallback.policy.act_batch(cast(Observations, obs))
        return self._solution.orders(period, State.shown_by(self.problem, obs))


class _Fallback(NamedTuple):
    policy: BuiltIn
    note: str


class _Saving(NamedTuple):
    """What a rival saves, as a share of the cost."""

    mean: float
    standard_error: float


def _rule_instead(solution: Solution) -> _Fallback | None:
    """Returns a rule that is known to do better than fitted values, or None. The values are then not even fitted."""
    if solution.why_not_exact and not ProjectedLevel.declines(solution.problem):
        return _Fallback(ProjectedLevel(solution.problem), "")
    return None


def _cheaper_policy(fitted: BuiltIn, solution: Solution) -> _Fallback | None:
    """Returns the best of the simpler policies, if it clearly beats the `fitted` one, which reads the `solution`."""
    rivals = dict(_rivals(fitted.problem))
    if not rivals:
        return None
    control = solution.control()
    for seed, decisions in enumerate(_DECISIONS):
        report("trying simpler policies")
        trials = Trials(fitted.problem, decisions, seed, control)
        own = _costs(trials, fitted)
        savings = {name: _saving(own, _costs(trials, rival)) for name, rival in rivals.items()}
        # A rival stays in the trial while it may save something.
        savings = {name: s for name, s in savings.items() if s.mean + 2 * s.standard_error > _NEGLIGIBLE}
        rivals = {name: rivals[name] for name in savings}
        if not rivals:
            return None
        best = max(savings, key=lambda name: savings[name].mean)
        mean, standard_error = savings[best]
        if mean - _SURE * standard_error > _NEGLIGIBLE / 2:
            note = f"the fitted values are poor here, so it plays {best}, which cost {mean:.1%} less in a trial"
            return _Fallback(rivals[best], note)
    return None


def _rivals(problem: Problem) -> Iterator[tuple[str, BuiltIn]]:
    static: dict[str, type[BuiltIn]] = {"static-rs": StaticRS}  # under a target, planning again serves too well
    for name, kind in (_SIMPLER | static if has_target(problem) else _SIMPLER).items():
        if not kind.declines(problem):
            policy = kind(problem)
            if not has_target(problem) or not served(problem, policy.decide).surely_misses:
                yield name, policy


def _costs(trials: Trials, policy: BuiltIn) -> Floats:
    try:
        return trials.costs(policy.decide)
    except ValueError:  # such as a plan that is too large
        return np.full((2, len(trials.episodes)), np.nan)


def _saving(own: Floats, rival: Floats) -> _Saving:
    """Returns what a rival saves. A poor fit is a poor control variate too, so the plain costs are used if they are far
    less noisy."""
    plain, controlled = own - rival
    differences = plain if plain.std() < controlled.std() / 2 else controlled
    scale = abs(float(own[0].mean())) or 1.0
    return _Saving(float(differences.mean()) / scale, float(differences.std()) / math.sqrt(len(plain)) / scale)
