"""The two policies that exist only in a backtest: a planner's usual rule, and a policy that is fitted again each
period."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from corrlot_env import Problem
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.reading.series import Series
from corrlot_env.observations import Observation, opening_batch
from corrlot_env.systems.stock import plain_position
from policies import ApproximateDP
from policies.stock_levels.ranges import order_costs

from .fill_rate import with_fill_rate

WINDOW = 12
_COSTS = ("fixed_cost", "holding_cost", "penalty_cost", "unit_cost")


class MovingAverage:
    """A reorder point with normal safety stock, and an economic order quantity, from the last 12 periods' sales.

    So as not to lose by the replay's end alone, it orders nothing for the time beyond.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def act(self, obs: Observation) -> float:
        problem = self._problem
        period = obs["period"]
        lead = self._problem.lead_time
        if period + lead >= problem.horizon:
            return 0.0
        recent = obs["history"][-WINDOW:]
        fixed, _, holding, penalty = order_costs(problem, period)
        mean = max(float(np.mean(recent)), 0.0)
        share = np.clip(penalty / (penalty + holding or 1.0), 1e-6, 1 - 1e-6)
        point = mean * (lead + 1) + NormalDist().inv_cdf(share) * np.std(recent, ddof=1) * math.sqrt(lead + 1)
        batch = min(
            math.sqrt(2 * fixed * mean / holding) if holding else math.inf, mean * (problem.horizon - period - lead - 1)
        )
        position = float(plain_position(obs))
        return float(point + batch - position) if position < point - 0.5 * problem.process.whole else 0.0


def needs_refitting(problem: Problem) -> bool:
    return problem.process.whole or not problem.process.mean.any()


class Refitting:
    """The best policy for a slow item, fitted again in every period of one replay from `origin`.

    Other models revise their forecast as demand comes. The level of counts is fixed by its fit, so only a new fit
    follows it. A fill rate's penalty is found again once the level has halved or doubled.
    """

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
