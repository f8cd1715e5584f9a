"""The (R,S) model on a receding horizon."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats, Records
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observation, as_batch
from corrlot_env.problem import Problem, has_target

from ..base import BuiltIn
from ..search.service import Served, served
from ..stock.memo import Memo
from .planner import Plan, Planner
from .recursion import first_order
from .safety import Safety, safety_for
from .stand_in import stand_in_for, why_cannot_plan

if TYPE_CHECKING:
    from pulp import LpSolver


class RecedingHorizon(BuiltIn):
    """Plans again in every period, from the conditional mean and covariance, and places the first order.

    It plans under a service target, if there is one. For a `LotSizing` it plans without the terms, and then fits its
    order to them.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        regions: how many regions approximate the normal distribution. By default the paper's 10, and
            finer ones in the upper tail if shortage costs more than 22 times as much as holding.
        solver: "recursion" or "auto", or, thousands of times slower, "milp" or a PuLP solver.
        window: plan only this many periods ahead. By default the plan runs to the forecast's end.

    >>> from corrlot_env import CountDemand, Problem
    >>> problem = Problem(CountDemand.poisson([5] * 9), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> RecedingHorizon(problem).act({"period": 0, "inventory": 20, "forecast": [5] * 9})
    0.0
    """

    def __init__(
        self,
        problem: ProblemLike,
        *,
        regions: int | None = None,
        solver: "str | LpSolver" = "auto",
        window: int | None = None,
    ) -> None:
        super().__init__(problem)
        self._stand_in = stand_in_for(self.problem)
        problem = self._stand_in.problem

        def trial(safety: Safety) -> Served:
            self._plan_by(Planner(problem, regions, "recursion", window, safety))
            return served(self.problem, lambda batch: self.act_batch(batch.observe()))

        safety = safety_for(self.problem, trial) if has_target(problem) else None
        self._plan_by(planner := Planner(problem, regions, solver, window, safety))
        options = self.problem.system or problem.lead_time or problem.lost_sales or problem.capacity
        self._plain = not (planner.uses_milp or options or problem.process.whole)
        self._shape = (problem.span,)

    def _plan_by(self, planner: Planner) -> None:
        self._planner = planner
        self._memo = Memo(self._stand_in.problem)

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        return why_cannot_plan(problem)

    @classmethod
    def _parameters_of(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        planner = attributes["_planner"]
        return {
            "regions": _regions_of(getattr(planner, "plain_pieces", planner.pieces)),
            "solver": planner.solver,
            "window": planner.window,
        }

    def act(self, obs: Observation) -> float:
        """The order for one observation."""
        period = int(obs["period"])
        forecast = np.ascontiguousarray(obs.get("forecast", ()), np.float64)
        usual = forecast.shape == self._shape and 0 <= period <= self._last_useful and "pipeline" not in obs
        if not (self._plain and usual):
            return super().act(obs)
        planner = self._planner
        model = planner.model(period)  # skipping the batch machinery makes this ten times faster
        order = first_order(
            model.rates, model.spread, planner.pieces, forecast, float(obs["inventory"]), planner.resolving
        )
        return order if order >= 0 else super().act(obs)

    act_batch = BuiltIn.act_batch  # named here, since a class that overrides only `act` is run by `act`

    def plan(self, obs: Observation) -> Plan:
        """The whole plan that it makes from this observation. How it changes from period to period is its nervousness.

        >>> import gymnasium as gym
        >>> obs, _ = gym.make("CorrLot-v0", problem="paper/EMP1-2").reset(seed=0)
        >>> RecedingHorizon("paper/EMP1-2").plan(obs).review_periods
        (0, 3)
        """
        period = int(obs["period"])
        batch = {key: np.asarray(value, np.float64) for key, value in self._with_forecasts(as_batch(obs)).items()}
        self._check(period, batch)
        return self._planner.plan(period, self._stand_in.observed(batch))

    def _orders(self, period: int, obs: Batch) -> Floats:
        stand_in = self._stand_in
        if period + stand_in.problem.lead_time >= stand_in.problem.span:
            return np.zeros(len(obs["forecast"]))
        return stand_in.to_order(self._memo(self._planner.first_orders, period, stand_in.observed(obs)))


def _regions_of(pieces: Records) -> int | None:
    """The `regions=` that gives these pieces. Only the default's can be finer in one tail than in the other."""
    if pieces.dtype.names is None:  # the first release's had three plain numbers each
        return pieces.size // 3
    return len(pieces) if np.allclose(pieces["mass"], pieces["mass"][::-1]) else None
