"""Where the bound is loose, the cheapest policy that is known limits the optimum from above."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import policies
from corrlot_env import Problem
from corrlot_env.problem import informed

from ..progress import Progress
from ..scoring.statistics import Estimate
from ..settings import Settings
from .methods import Method
from .run import Keep
from .simulation import Simulation

_LOOSE = 0.005  # of the bound
_PILOT_EPISODES = 128
_LEAST_REL_ERROR = 0.001


class Cheapest(NamedTuple):
    policy: str
    cost: Estimate


def cheapest_known(trusted: Mapping[str, Estimate], bound: Estimate, adp: Estimate | None = None) -> Cheapest | None:
    """Returns the cheapest of the `trusted` costs and that of `adp`, or None if that shows the bound to be tight."""
    known = [Cheapest(*item) for item in trusted.items()] + ([Cheapest("adp", adp)] if adp else [])
    cheapest = min(known, key=lambda one: one.cost.interval[1], default=None)
    return cheapest if cheapest and is_far_above(cheapest.cost, bound) else None


def is_far_above(cost: Estimate, bound: Estimate) -> bool:
    return cost.mean - bound.mean > max(_LOOSE * abs(bound.mean), cost.half_width + bound.half_width)


def is_vague(optimum: Estimate) -> bool:
    return optimum.half_width > _LOOSE * abs(optimum.mean) + 1e-9


def cost_of_adp(problem: Problem, settings: Settings, bound: Estimate, bar: Progress) -> Estimate:
    """Returns the cost of `adp`, for a comparison that lacks it. A few episodes will do if they show a tight bound."""
    problem = informed(problem)
    adp = policies.ApproximateDP(problem)
    settings = replace(
        settings,
        rel_error=max(settings.rel_error, _LEAST_REL_ERROR),
        estimator="auto",
        interval="guarded",
        max_calls=None,
    )
    for trial in (replace(settings, episodes=_PILOT_EPISODES), settings):
        method = Method.of("adp", adp, problem, trial, Keep())
        Simulation([method.runs]).run(bar)
        cost = method.estimate()
        if cost.mean - bound.mean <= _LOOSE / 2 * abs(bound.mean):
            break
    return cost
