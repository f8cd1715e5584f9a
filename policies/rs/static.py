"""The static (R,S) policy."""

import os
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import opening_batch
from corrlot_env.systems.standard import StandardStock

from ..base import BuiltIn, Control, Targets
from ..stock.arrival import position
from . import control
from .planner import Plan, Planner

if TYPE_CHECKING:
    from pulp import LpProblem, LpSolver

_LONGEST_AUTO_MILP = 10  # HiGHS takes about a second at this horizon, and minutes at 30


class StaticRS(BuiltIn):
    """Plans the reviews and their order-up-to levels once, and keeps to them whatever demand does.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        regions: how many regions approximate the normal distribution. By default the paper's 10, and
            finer ones in the upper tail if shortage costs more than 22 times as much as holding.
        solver: "milp" (PuLP with HiGHS), a PuLP solver, "recursion" (the same optimum, far faster), or
            "auto": the MILP for up to 10 periods under backorders, and otherwise the recursion.

    Attributes:
        plan: its `review_periods`, `order_up_to` and `objective`.

    >>> StaticRS("paper/EMP1-2", solver="recursion").plan.review_periods
    (0, 3)
    """

    def __init__(self, problem: ProblemLike, *, regions: int | None = None, solver: "str | LpSolver" = "auto") -> None:
        super().__init__(problem)
        problem = self.problem
        if isinstance(solver, str) and solver == "auto":
            short = problem.span <= _LONGEST_AUTO_MILP and not problem.lost_sales
            solver = "milp" if short else "recursion"
        self._follow(Planner(problem, regions, solver).plan(0, opening_batch(problem)), regions)

    def _follow(self, plan: Plan, regions: int | None) -> None:
        self.plan = plan
        self._regions = regions
        self._levels = dict(zip(plan.review_periods, plan.order_up_to))

    @classmethod
    def _parameters_of(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return {"plan": astuple(attributes["plan"]), "regions": attributes["_regions"]}

    def _rebuild(self, problem: Problem, parameters: dict[str, Any]) -> None:
        """The plan is kept, since it may have come from a solver that is not at hand."""
        BuiltIn.__init__(self, problem)
        self._follow(Plan(*parameters["plan"]), parameters["regions"])

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        endless = "it makes one plan up to the end, and the long run has none; use RecedingHorizon"
        return super()._declines(problem) or (endless if problem.long_run else None)

    def milp(self) -> "LpProblem":
        """A new `pulp.LpProblem` whose optimum is `plan.objective`."""
        return self._milp().model

    def write_model(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the MILP as an `.lp` or `.mps` file, by the ending of `path`."""
        self._milp().write(Path(path), overwrite)

    def _milp(self) -> Any:
        return Planner(self.problem, self._regions, "milp").milp(0, opening_batch(self.problem))

    def own_control(self) -> Control | None:
        return control.PlanControl(self.problem, self._levels) if control.serves(self.problem) else None

    def targets(self) -> Targets:
        return lambda period, state: np.full(len(state), self._levels.get(period, -np.inf))

    def _orders(self, period: int, obs: Batch) -> Floats:
        if period not in self._levels:
            return np.zeros(len(obs["inventory"]))
        level = self._levels[period]
        stock = position(self.problem, period, obs["forecast"], StandardStock.of(obs))
        # Rounding alone must not trigger an order and its fixed cost.
        return np.where(level - stock > 1e-9 * abs(level), level - stock, 0.0)
