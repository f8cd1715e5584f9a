"""The (R,S) model under receding horizon control (the paper's section 5.2).

In every period the policy takes the mean and the covariance of the remaining demand, given all that has been seen.
It solves the model of `rs/milp.py` for the remaining periods, and places only that plan's first order.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observation, as_batch, select
from corrlot_env.problem import Problem, has_target
from corrlot_env.systems.stock import StandardStock

from .base import BuiltIn
from .rs.planner import Plan, Planner
from .rs.recursion import first_order
from .rs.safety import Safety, safety_for
from .rs.stand_in import stand_in_for, why_cannot_plan
from .stock_levels.memo import Memo
from .stock_levels.ranges import position
from .tuning.trials import Served, served

if TYPE_CHECKING:
    from pulp import LpProblem, LpSolver


_ROUNDING = 1e-7  # of the demand: a solver's tolerance must not trigger an order and its fixed cost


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
        constraints: a function `(model, variables, placed)` that adds constraints to each period's PuLP model.
            `variables` has them by name, counted from the present period, and `placed` has the episode's orders so
            far. Each decision then solves a MILP.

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
        constraints: "Callable[[LpProblem, dict[str, Any], list[float]], object] | None" = None,
    ) -> None:
        super().__init__(problem)
        self._constraints = constraints
        self._placed: list[Floats] = []
        if constraints is not None:
            if not callable(constraints) or (isinstance(solver, str) and solver == "recursion"):
                raise ValueError("constraints must be a function (model, variables, placed), and needs the MILP solver")
            if has_target(self.problem) or self.problem.long_run:
                raise ValueError("constraints needs a finite horizon, and a problem with no service target")
            solver = "milp" if isinstance(solver, str) and solver == "auto" else solver
        self._stand_in = stand_in_for(self.problem)
        problem = self._stand_in.problem

        def trial(safety: Safety) -> Served:
            self._plan_by(Planner(problem, regions, "recursion", window, safety))
            return served(self.problem, self.decide)

        safety = safety_for(self.problem, trial) if has_target(problem) else None
        self._plan_by(planner := Planner(problem, regions, solver, window, safety))
        options = self.problem.system or problem.lead_time or problem.lost_sales or problem.capacity
        self._plain = not (planner.uses_milp or options or problem.process.whole)
        self._shape = (problem.span,)

    def _plan_by(self, planner: Planner) -> None:
        self._planner = planner
        self._memo = Memo(self._stand_in.problem)

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return why_cannot_plan(problem)

    def _parameter_values(self) -> dict[str, Any]:
        planner = self._planner
        masses = planner.plain_pieces["mass"]
        regions = len(masses) if np.allclose(masses, masses[::-1]) else None  # only the default can be asymmetric
        constraints = {"constraints": self._constraints} if self._constraints else {}
        return {"regions": regions, "solver": planner.solver, "window": planner.window, **constraints}

    def act(self, obs: Observation) -> float:
        """Returns the order for one observation."""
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
        """Returns the whole plan that it makes from this observation. The plan's changes from period to period are its
        nervousness.

        >>> import gymnasium as gym
        >>> obs, _ = gym.make("CorrLot-v0", problem="paper/EMP1-2").reset(seed=0)
        >>> RecedingHorizon("paper/EMP1-2").plan(obs).review_periods
        (0, 3)
        """
        period = int(obs["period"])
        batch = {key: np.asarray(value, np.float64) for key, value in self._with_forecasts(as_batch(obs)).items()}
        self._check(period, batch)
        if self._constraints:
            return self._constrained_plan(period, batch, self._placed_before(period, 1)[0].tolist())
        return self._planner.plan(period, self._stand_in.observed(batch))

    def _placed_before(self, period: int, count: int) -> Floats:
        """Returns the orders of the earlier periods, with a row for each of `count` episodes."""
        earlier = self._placed[:period]
        if len(earlier) < period or any(len(orders) != count for orders in earlier):
            raise ValueError("with constraints, RecedingHorizon must see every period of the same episodes, in order")
        return np.reshape(earlier, (period, count)).T

    def _constrained_plan(self, period: int, obs: Batch, placed: list[float]) -> Plan:
        from .rs.milp import variables_of

        assert self._constraints is not None
        obs = self._stand_in.observed(obs)
        model = self._planner.milp(period, obs).model
        self._constraints(model, variables_of(model), placed)
        return self._planner.plan_of(model, period, obs)

    def _constrained_orders(self, period: int, obs: Batch) -> Floats:
        """Returns the orders under the user's constraints. Episodes that are in the same state share one solve."""
        placed = self._placed_before(period, len(obs["forecast"]))
        stand_in = self._stand_in
        seen = stand_in.observed(obs)
        stock = position(stand_in.problem, period, seen["forecast"], StandardStock.of(seen))
        states = np.column_stack([placed, *obs.values()])
        _, distinct, copies = np.unique(states, axis=0, return_index=True, return_inverse=True)
        plans = (self._constrained_plan(period, select(obs, [row]), placed[row].tolist()) for row in distinct)
        levels = np.array([plan.order_up_to[0] if period in plan.review_periods else -np.inf for plan in plans])
        wanted = levels[copies] - stock
        orders = stand_in.to_order(np.where(wanted > _ROUNDING * np.abs(seen["forecast"]).max(), wanted, 0.0))
        self._placed = [*self._placed[:period], self._dynamics.placed(period, orders)]
        return orders

    def _orders(self, period: int, obs: Batch) -> Floats:
        stand_in = self._stand_in
        if period + stand_in.problem.lead_time >= stand_in.problem.span:
            return np.zeros(len(obs["forecast"]))
        if self._constraints:
            return self._constrained_orders(period, obs)
        return stand_in.to_order(self._memo(self._planner.first_orders, period, stand_in.observed(obs)))
