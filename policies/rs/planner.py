"""Chooses among the (R,S) solvers, and turns their output into a plan."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from corrlot_env import Problem, checks
from corrlot_env.checks import Floats, Records
from corrlot_env.demand.process import Batch
from corrlot_env.printing import PrintedTable, amount
from corrlot_env.systems.stock import StandardStock

from ..stock_levels.ranges import least_risk, position
from . import lattice, recursion
from .model import MAX_REGIONS, PlanningModel, build_model, partition, partition_for
from .safety import Safety, with_floor

_CACHED_NUMBERS = 2**21  # all periods' models together would be a table of size T³
_STEEP = 1000.0  # what a unit below the safety stock costs, over what a unit above it does
_WEIGHED = "holding_cost", "penalty_cost", "unit_cost", "fixed_cost"


@dataclass(frozen=True)
class Plan:
    """When to review, and the inventory position to order up to at each review.

    `objective` is the model's approximation of the plan's expected cost, not the cost itself. Under a target for the
    fill rate, it includes the price that was put on shortage.

    >>> Plan(review_periods=(0, 3), order_up_to=(60.0, 90.0)).review_periods
    (0, 3)
    """

    review_periods: tuple[int, ...]
    order_up_to: tuple[float, ...]
    objective: float = math.nan

    def __str__(self) -> str:
        rows = (f"{period:6}  {level:11.6g}" for period, level in zip(self.review_periods, self.order_up_to))
        return "\n".join(["period  order up to", *rows, f"objective {self.objective:.7g}"])

    def _repr_html_(self) -> str:
        return PrintedTable(
            ("period", "order up to"), zip(self.review_periods, map(amount, self.order_up_to)), 0
        ).html()


class Planner:
    """Solves the (R,S) model from any state. `solver` is "milp", "recursion" or a PuLP solver."""

    resolving: bool | None = None  # see `recursion.solve`

    def __init__(
        self,
        problem: Problem,
        regions: int | None,
        solver: Any,
        window: int | None = None,
        safety: Safety | None = None,
    ) -> None:
        if isinstance(solver, str) or not hasattr(solver, "actualSolve"):
            checks.choice("solver", solver, ("auto", "milp", "recursion"))
        if safety and safety.penalty:
            problem = replace(problem, penalty_cost=np.add(problem.penalty_cost, safety.penalty))
        self.problem = problem
        self.solver = solver
        self.window = None if window is None else checks.whole("window", window, 1)
        if regions is None:
            self.pieces = partition_for(least_risk(problem))
        else:
            self.pieces = partition(checks.whole("regions", regions, 1, MAX_REGIONS))
        self.plain_pieces = self.pieces
        self._planned = problem  # whose costs the models have
        self._factor = safety.factor if safety else None
        if self._factor is not None:
            self._put_floor(self._factor)
        self.uses_milp = not isinstance(solver, str) or solver == "milp"
        if self.uses_milp:
            self._refuse_lost_sales()
        self._models: dict[int, PlanningModel] = {}
        self._room = _CACHED_NUMBERS
        self._levels: Floats | None = None

    def _put_floor(self, factor: float) -> None:
        problem = self.problem
        holding, penalty, unit, fixed = (np.resize(getattr(problem, name), problem.span) for name in _WEIGHED)
        slope = holding + penalty
        slope = np.where(slope > 0, slope, 1e-3 * (unit + fixed / np.abs(problem.process.mean).mean()) + 1e-9)
        steepness = _STEEP + 10 * float((unit / slope).max())
        self.pieces = with_floor(self.pieces, factor, steepness)
        self._planned = replace(problem, penalty_cost=slope * (1 + 2 * steepness) - holding)

    def model(self, period: int) -> PlanningModel:
        model = self._models.get(period)
        if model is None:
            model = build_model(self._planned, period, self.window)
            if model.spread.size <= self._room:
                self._models[period] = model
                self._room -= model.spread.size
        return model

    def first_orders(self, period: int, obs: Batch) -> Floats:
        model, forecasts, positions = self._inputs(period, obs)
        if self.uses_milp:
            return np.array([self._solve_milp(model, *state)[0] for state in zip(forecasts, positions)])
        orders = np.empty(len(positions))
        rest = np.ones(len(positions), bool)
        if not self.problem.lost_sales:
            orders, largest, _ = self._solve_exactly(model, forecasts, positions)
            rest = largest > (self.problem.capacity or np.inf)
        if rest.any():
            orders[rest] = self._solve_on_lattice(model, forecasts[rest], positions[rest])[0]
        return orders

    def plan(self, period: int, obs: Batch) -> Plan:
        """Returns the whole plan for a batch of one observation."""
        problem = self.problem
        sunk = self._sunk_cost(period, obs)
        if period + problem.lead_time >= problem.span:
            return Plan((), (), sunk)
        model, forecasts, positions = self._inputs(period, obs)
        forecast = forecasts[0]
        lead = model.lead
        net = np.cumsum(forecast)[lead:] - positions[0]
        totals = None
        if self.uses_milp:
            totals = self._solve_milp(model, forecast, positions[0])
        elif not problem.lost_sales:
            _, largest, totals = self._solve_exactly(model, forecasts, positions)
            totals = totals if largest[0] <= (problem.capacity or np.inf) else None
        if totals is None:
            _, levels, cost = self._solve_on_lattice(model, forecasts, positions)
        else:
            levels = np.where(totals >= 0, totals - net, np.nan)
            cost = self._cost(model, forecast, net, totals)
        return _plan(period, levels, forecast, lead, sunk + cost)

    def milp(self, period: int, obs: Batch) -> Any:
        """Returns the PuLP model for a batch of one observation, in the problem's own units."""
        from .milp import Milp

        self._refuse_lost_sales()
        if period + self.problem.lead_time >= self.problem.span:
            raise ValueError("no order can arrive within the horizon, so there is no model")
        model, (forecast,), (start,) = self._inputs(period, obs)
        demand = _step_demand(forecast, model.lead)
        sunk = self._sunk_cost(period, obs)
        return Milp(model.rates, model.sds(forecast), self.pieces, demand, float(start), self.problem.capacity, sunk)

    def _refuse_lost_sales(self) -> None:
        if self.problem.lost_sales:
            raise ValueError("the MILP assumes backorders; under lost_sales use solver='recursion'")

    def _inputs(self, period: int, obs: Batch) -> tuple[PlanningModel, Floats, Floats]:
        model = self.model(period)
        forecasts = np.array(obs["forecast"][:, : model.steps + model.lead], np.float64, order="C")
        return (
            model,
            forecasts,
            np.array(position(self.problem, period, obs["forecast"], StandardStock.of(obs)), np.float64),
        )

    def _solve_exactly(self, model: PlanningModel, forecasts: Floats, positions: Floats) -> tuple[Floats, ...]:
        results = np.empty((len(positions), 2))
        totals = np.empty(model.steps)
        solve = partial(recursion.solve, model.rates, model.spread, self.pieces, model.lead, forecasts, positions)
        while solve(results, totals, self.resolving) < 0:
            self.resolving = True
        return results[:, 0], results[:, 1], totals

    def _solve_on_lattice(
        self, model: PlanningModel, forecasts: Floats, positions: Floats
    ) -> tuple[Floats, Floats, float]:
        if self._levels is None:
            self._levels = lattice.level_grid(self._planned)
        orders = np.empty(len(positions))
        levels = np.empty(model.steps)
        rules = self.problem.capacity or np.inf, self.problem.lost_sales
        state = model.lead, forecasts, positions, self._levels
        return (orders, levels, lattice.solve(model.rates, model.spread, self.pieces, *state, *rules, orders, levels))

    def _solve_milp(self, model: PlanningModel, forecast: Floats, start: float) -> Floats:
        """Solves in units of the average demand, since solvers' tolerances are absolute."""
        from .milp import Milp

        demand = _step_demand(forecast, model.lead)
        sd = model.sds(forecast)
        unit = float(np.abs(demand).mean() + sd[0, 0] + max(-start, 0.0) * 1e-4) / 10 or 1.0
        rates = structured_to_unstructured(model.rates, copy=True)[:, :4]  # the four costs
        rates[:, 0] /= unit
        rates /= np.median(rates[rates > 0]) if rates.any() else 1.0
        capacity = self.problem.capacity and self.problem.capacity / unit
        start = min(start, np.abs(demand).sum() + 10 * sd.max())  # more stock than this changes no decision
        milp = Milp(rates, sd / unit, self.pieces, demand / unit, float(start / unit), capacity)
        totals = milp.solve(self._pulp_solver)
        return np.where(totals < 0, -1.0, np.where(totals > 1e-7, totals * unit, 0.0))

    @property
    def _pulp_solver(self) -> Any:
        return None if isinstance(self.solver, str) else self.solver

    def plan_of(self, changed: Any, period: int, obs: Batch) -> Plan:
        """Returns the best plan of a model that `milp` gave for the same observation, and that a user has changed."""
        import pulp

        from .milp import closing_at_reviews

        model, (forecast,), _ = self._inputs(period, obs)
        closing = closing_at_reviews(changed, model.steps, self._pulp_solver)
        return _plan(period, closing, forecast, model.lead, float(pulp.value(changed.objective)))

    def _cost(self, model: PlanningModel, forecast: Floats, net: Floats, totals: Floats) -> float:
        sd = model.sds(forecast)
        cost = 0.0
        total = 0.0
        start = 0
        for t, rates in enumerate(model.rates):
            if totals[t] >= 0:
                cost += rates["fixed"] + rates["unit"] * (totals[t] - total)
                total = totals[t]
                start = t
            short = _shortage(total - net[t], sd[start, t], self.pieces)
            cost += rates["holding"] * (total - net[t] + short) + rates["penalty"] * short
        return float(cost)

    def _sunk_cost(self, period: int, obs: Batch) -> float:
        """Returns the model's cost of the periods before an order placed now arrives."""
        problem = self.problem
        forecast = obs["forecast"][0]
        periods = min(problem.lead_time, problem.span - period)
        if not periods:
            return 0.0
        covariance = problem.process.conditional_covariance(period, forecast)
        cost = 0.0
        closing = float(obs["inventory"][0])
        for k in range(periods):
            closing += obs["pipeline"][0, k] - forecast[k]
            short = _shortage(closing, np.sqrt(max(covariance[: k + 1, : k + 1].sum(), 0.0)), self.plain_pieces)
            rules = problem.rules[period + k]
            cost += rules.holding * (closing + short) + rules.penalty * short
            closing += short * problem.lost_sales
        return float(cost)


def _plan(period: int, closing: Floats, forecast: Floats, lead: int, objective: float) -> Plan:
    """Returns the plan whose reviews have these expected `closing` stocks in their period of arrival. NaN marks no
    review."""
    reviews = np.flatnonzero(~np.isnan(closing)).tolist()
    up_to = (float(closing[t] + forecast[t : t + lead + 1].sum()) for t in reviews)
    return Plan(tuple(period + t for t in reviews), tuple(up_to), objective)


def _shortage(closing: float, sd: float, pieces: Records) -> float:
    """Does the same as `model.shortage`, which only kernels can call."""
    return float(sd * pieces["error"][0] + pieces["mass"] @ (sd * pieces["mean"] - closing).clip(0))


def _step_demand(forecast: Floats, lead: int) -> Floats:
    return np.append(forecast[: lead + 1].sum(), forecast[lead + 1 :])
