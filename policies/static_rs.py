"""The static (R,S) policy (the paper's sections 4 and 5.1).

Before the first period it fixes the review periods R and an order-up-to level S_t for each, by solving the MILP of
`rs/milp.py`. At a review it orders `max(S_t - inventory position, 0)`, and between reviews it orders nothing.
"""

import os
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.batch import PlayedPeriod
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.process import Batch
from corrlot_env.demand.total import expected_shortage
from corrlot_env.observations import opening_batch
from corrlot_env.problem import has_target
from corrlot_env.systems.stock import StandardStock

from .base import BuiltIn, Control, Targets
from .rs.planner import Plan, Planner
from .rs.safety import Safety, safety_for
from .rs.stand_in import stand_in_for, why_cannot_plan
from .stock_levels.ranges import position
from .tuning.trials import Served, served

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
            return served(self.problem, self.decide)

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

    def _parameter_values(self) -> dict[str, Any]:
        return {"plan": astuple(self.plan), "regions": self._regions, "safety": self._safety and tuple(self._safety)}

    def _rebuild(self, problem: Problem, parameters: dict[str, Any]) -> None:
        """Keeps the stored plan, since it may have come from a solver that is not at hand."""
        BuiltIn.__init__(self, problem)
        self._stand_in = stand_in_for(self.problem)
        safety = parameters.get("safety")
        self._follow(Plan(*parameters["plan"]), parameters["regions"], safety and Safety(*safety))

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        endless = "it makes one plan up to the end, and the long run has none; use RecedingHorizon"
        return why_cannot_plan(problem) or (endless if problem.long_run else None)

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        if problem.long_run and problem.system is None:
            return "a plan that is made once needs an end, and the long run has none"
        return super()._why_no_baseline(problem)

    def milp(self) -> "LpProblem":
        """Returns a new `pulp.LpProblem` whose optimum is `plan.objective`."""
        return self._milp().model

    def write_model(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the MILP as an `.lp` or `.mps` file, by the ending of `path`."""
        self._milp().write(Path(path), overwrite)

    def _milp(self) -> Any:
        problem = self._stand_in.problem
        return Planner(problem, self._regions, "milp", None, self._safety).milp(0, opening_batch(problem))

    def own_control(self) -> Control | None:
        return _PlanControl(self.problem, self._levels) if _has_plan_control(self.problem) else None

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


def _has_plan_control(problem: Problem) -> bool:
    normal = isinstance(problem.process, LinearDemand) and not problem.process.multiplicative
    return normal and problem.system is None and not (problem.lost_sales or problem.capacity)


class _PlanControl:
    """A control variate for a static plan under normal demand with backorders. It serves one batch at a time.

    If every review reached its level exactly, each period's stock would be a level less a normal total, whose expected
    cost has a closed form. Only what the true cost adds to that is left to sample.
    """

    def __init__(self, problem: Problem, levels: Mapping[int, float]) -> None:
        self._problem = problem
        mean = problem.process.mean
        covariance = problem.process.conditional_covariance(0)
        self._periods = []
        for t in range(problem.horizon):
            first = max((review for review in levels if review + problem.lead_time <= t), default=-1)
            level = levels[first] if first >= 0 else problem.initial_inventory + sum(problem.opening_pipeline[: t + 1])
            span = slice(max(first, 0), t + 1)
            total = mean[span].sum()
            sd = np.sqrt(max(covariance[span, span].sum(), 0.0))
            usual = self._cost(t, level - total, expected_shortage(level, total, sd))
            refill = min((review for review in levels if review > t), default=None)
            self._periods.append((span.start, level, usual, 0.0 if refill is None else problem.rates.unit[refill]))

    def _cost(self, period: int, closing: Floats, short: Floats) -> Floats:
        return self._problem.rates.holding[period] * (closing + short) + self._problem.rates.penalty[period] * short

    def __call__(self, played: PlayedPeriod) -> Floats:
        period = played.period
        demand = played.moved.demand
        if period == 0:
            self._totals = [np.zeros(len(demand))]  # of the demand before each period
        self._totals.append(self._totals[-1] + demand)
        first, level, usual, unit = self._periods[period]
        closing = level - (self._totals[-1] - self._totals[first])
        cost_less_its_mean = self._cost(period, closing, np.maximum(-closing, 0.0)) - usual
        return played.paid - cost_less_its_mean - unit * (demand - self._problem.process.mean[period])
