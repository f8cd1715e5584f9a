"""The best policy for a slow item, fitted again in every period, as a planner who runs `order` each period has it.

Other models revise their forecast as demand comes. A count's level is fixed by its fit, so only a new fit follows it.
"""

from dataclasses import replace

import numpy as np

from corrlot_env import Problem
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.reading.series import Series
from corrlot_env.observations import Observation, opening_batch
from policies import ApproximateDP

from .fill_rate import with_fill_rate

_COSTS = ("fixed_cost", "holding_cost", "penalty_cost", "unit_cost")


def needs_refitting(problem: Problem) -> bool:
    return problem.process.whole or not problem.process.mean.any()


class Refitting:
    """For one replay from `origin`. A fill rate's penalty is found again once the level has halved or doubled."""

    def __init__(self, fitter: Fitter, series: Series, origin: int, problem: Problem, target: float | None) -> None:
        self._fitter = fitter
        self._series = series
        self._origin = origin
        self._problem = problem
        self._target = target
        self._priced = problem

    def act(self, obs: Observation) -> float:
        problem = self._problem
        period = obs["period"]
        if period + problem.lead_time >= problem.horizon:
            return 0.0
        if period:
            demand = self._fitter.demand(self._series.before(self._origin + period), problem.horizon - period).demand
            costs = {name: cost[period:] for name in _COSTS if np.ndim(cost := getattr(problem, name))}
            stock = {"initial_inventory": float(obs["inventory"]), "initial_pipeline": obs.get("pipeline")}
            problem = replace(problem, demand=demand, **costs, **stock)  # type: ignore[arg-type]
        if self._target is not None:
            level = problem.process.mean[0]
            earlier = self._priced.process.mean[0]
            if not earlier / 2 <= level <= 2 * earlier:
                self._priced = with_fill_rate(problem, self._target)
            problem = replace(problem, penalty_cost=self._priced.penalty_cost)
        return float(ApproximateDP(problem).act_batch(opening_batch(problem))[0])
