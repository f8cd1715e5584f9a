"""The static (R,S) policy."""

import os
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import opening_batch
from corrlot_env.problem import has_target
from corrlot_env.systems.standard import StandardStock

from ..base import BuiltIn, Control, Targets
from ..search.service import Served, served
from ..stock.arrival import position
from . import control
from .planner import Plan, Planner
from .safety import Safety, safety_for
from .stand_in import stand_in_for, why_cannot_plan

if TYPE_CHECKING:
    from pulp import LpProblem, LpSolver

_LONGEST_AUTO_MILP = 10  # HiGHS takes about a second at this horizon, and minutes at 30


class StaticRS(BuiltIn):
    """Plans the reviews and their order-up-to levels once, and keeps to them whatever demand does.

    It treats a service target and a `LotSizing` as `RecedingHorizon` does.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        regions: how many regions approximate the normal distribution. By default the paper's 10, and
            finer ones in the upper tail if shortage costs more than 22 times as much as holding.
        solver: "milp" (PuLP with HiGHS), a PuLP solver, "recursion" (the same optimum, far faster), or
            "auto": the MILP for up to 10 periods under backorders, and otherwise the recursion.
        plan: a `Plan` to play, in place of the model's own.
        model: a PuLP model from `milp()` that you have changed. Its best plan is played.

    >>> StaticRS("paper/EMP1-2", solver="recursion").plan.review_periods
    (0, 3)
    """

    def __init__(
        self,
        problem: ProblemLike,
        *,
        regions: int | None = None,
        solver: "str | LpSolver" = "auto",
        plan: Plan | None = None,
        model: "LpProblem | None" = None,
    ) -> None:
        super().__init__(problem)
        self._stand_in = stand_in_for(self.problem)
        problem = self._stand_in.problem
        if model is not None:
            if plan is not None:
                raise ValueError("give either plan or model, not both")
            plan = Planner(problem, regions, solver).plan_of(model, 0, opening_batch(problem))
        if plan is not None:
            self._follow(plan, regions, None)
            return
        if isinstance(solver, str) and solver == "auto":
            short = problem.span <= _LONGEST_AUTO_MILP and not problem.lost_sales
            solver = "milp" if short else "recursion"

        def plan_by(solver: Any, safety: Safety | None) -> None:
            self._follow(
                Planner(problem, regions, solver, None, safety).plan(0, opening_batch(problem)), regions, safety
            )

        def trial(safety: Safety) -> Served:
            plan_by("recursion", safety)
            return served(self.problem, lambda batch: self.act_batch(batch.observe()))

        plan_by(solver, safety_for(self.problem, trial) if has_target(problem) else None)

    def _follow(self, plan: Plan, regions: int | None, safety: Safety | None) -> None:
        self.plan = plan
        self._safety = safety
        self._regions = regions

    @property
    def plan(self) -> Plan:
        """The plan that it plays: its `review_periods`, `order_up_to` and `objective`. Another may be assigned."""
        return cast(Plan, vars(self)["plan"])

    @plan.setter
    def plan(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise ValueError(f"plan must be a Plan, such as Plan((0, 3), (60, 90)); got {type(plan).__name__}")
        last = self.problem.span - self._stand_in.problem.lead_time - 1
        periods = [checks.whole("a review period", period, 0, last) for period in plan.review_periods]
        levels = checks.array("order_up_to", plan.order_up_to, signed=True)
        if levels.shape != (len(set(periods)),) or len(periods) != len(levels):
            raise ValueError(f"a plan needs distinct review periods, and one level for each; got {plan!r}")
        self._levels = dict(zip(periods, levels.tolist()))
        vars(self)["plan"] = plan

    @classmethod
    def _parameters_of(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        safety = attributes.get("_safety")
        return {
            "plan": astuple(attributes["plan"]),
            "regions": attributes["_regions"],
            "safety": safety and tuple(safety),
        }

    def _rebuild(self, problem: Problem, parameters: dict[str, Any]) -> None:
        """The plan is kept, since it may have come from a solver that is not at hand."""
        BuiltIn.__init__(self, problem)
        self._stand_in = stand_in_for(self.problem)
        safety = parameters.get("safety")
        self._follow(Plan(*parameters["plan"]), parameters["regions"], safety and Safety(*safety))

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        endless = "it makes one plan up to the end, and the long run has none; use RecedingHorizon"
        return why_cannot_plan(problem) or (endless if problem.long_run else None)

    def milp(self) -> "LpProblem":
        """A new `pulp.LpProblem` whose optimum is `plan.objective`."""
        return self._milp().model

    def write_model(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the MILP as an `.lp` or `.mps` file, by the ending of `path`."""
        self._milp().write(Path(path), overwrite)

    def _milp(self) -> Any:
        problem = self._stand_in.problem
        return Planner(problem, self._regions, "milp", None, self._safety).milp(0, opening_batch(problem))

    def own_control(self) -> Control | None:
        return control.PlanControl(self.problem, self._levels) if control.serves(self.problem) else None

    def targets(self) -> Targets:
        return lambda period, state: np.full(len(state), self._levels.get(period, -np.inf))

    def _orders(self, period: int, obs: Batch) -> Floats:
        if period not in self._levels:
            return np.zeros(len(obs["inventory"]))
        level = self._levels[period]
        obs = self._stand_in.observed(obs)
        stock = position(self._stand_in.problem, period, obs["forecast"], StandardStock.of(obs))
        # Rounding alone must not trigger an order and its fixed cost.
        return self._stand_in.to_order(np.where(level - stock > 1e-9 * abs(level), level - stock, 0.0))
