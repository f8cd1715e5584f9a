"""Fitted values can be poor. A short trial finds out whether a simpler policy is clearly cheaper."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.problem import has_target
from corrlot_env.progress import report

from ..base import BuiltIn, declines
from ..dp import Solution
from ..rs.receding import RecedingHorizon
from ..rs.static import StaticRS
from ..rules.base_stock import BaseStock
from ..rules.dual_index import ForecastDualIndex
from ..rules.forecast_level import ForecastLevel
from ..rules.long_cycle import LongCycle
from ..rules.projected_level import ProjectedLevel
from ..search.service import served
from ..search.trials import Trials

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


class Fallback(NamedTuple):
    policy: BuiltIn
    note: str


class _Saving(NamedTuple):
    """What a rival saves, as a share of the cost."""

    mean: float
    standard_error: float


def rule_instead(solution: Solution) -> Fallback | None:
    """Where a rule is known to do better than fitted values, those are not even fitted."""
    if solution.why_not_exact and not declines(ProjectedLevel, solution.problem):
        return Fallback(ProjectedLevel(solution.problem), "")
    return None


def cheaper_policy(fitted: BuiltIn, solution: Solution) -> Fallback | None:
    """The best of the simpler policies, if it clearly beats the `fitted` one, which reads the `solution`."""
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
            return Fallback(rivals[best], note)
    return None


def _rivals(problem: Problem) -> Iterator[tuple[str, BuiltIn]]:
    static: dict[str, type[BuiltIn]] = {"static-rs": StaticRS}  # under a target, planning again serves too well
    for name, kind in (_SIMPLER | static if has_target(problem) else _SIMPLER).items():
        if not declines(kind, problem):
            policy = kind(problem)
            if not has_target(problem) or _meets_target(policy):
                yield name, policy


def _meets_target(policy: BuiltIn) -> bool:
    return not served(policy.problem, lambda batch: policy.act_batch(batch.observe())).surely_misses


def _costs(trials: Trials, policy: BuiltIn) -> Floats:
    try:
        return trials.costs(lambda batch: policy.act_batch(batch.observe()))
    except ValueError:  # such as a plan that is too large
        return np.full((2, len(trials.episodes)), np.nan)


def _saving(own: Floats, rival: Floats) -> _Saving:
    """A poor fit is a poor control variate too, so the plain costs are used if they are far less noisy."""
    plain, controlled = own - rival
    differences = plain if plain.std() < controlled.std() / 2 else controlled
    scale = abs(float(own[0].mean())) or 1.0
    return _Saving(float(differences.mean()) / scale, float(differences.std()) / math.sqrt(len(plain)) / scale)
