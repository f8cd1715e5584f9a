"""The standard problem that the (R,S) model plans for in place of a `LotSizing`, as a practitioner would."""

from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import LotSizing, Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.problem import why_not_standard
from corrlot_env.systems.lot_dynamics import LotSizingDynamics

from ..stock_levels.ranges import forecasts_ahead


def why_cannot_plan(problem: Problem) -> str | None:
    return None if isinstance(problem.system, LotSizing) else why_not_standard(problem)


def stand_in_for(problem: Problem) -> "StandIn":
    return StandIn(problem) if problem.system is None else _WithoutTerms(problem)


class StandIn:
    """A standard problem stands in for itself.

    Attributes:
        problem: the one to plan for.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def observed(self, obs: Batch) -> Any:
        """Returns the true system's observations, as the planner sees them."""
        return obs

    def to_order(self, planned: Floats) -> Floats:
        """Returns what to ask of the true supplier."""
        return planned


class _WithoutTerms(StandIn):
    """A standard problem in place of a `LotSizing`.

    It counts good units, which arrive after the usual lead time. Trucks add their cost to each unit, and half a truck
    to each order, since the last is half empty. It knows nothing of price breaks, outages and salvage. An order is
    rounded up to whole packs and to the minimum.
    """

    def __init__(self, problem: Problem) -> None:
        dynamics = problem.dynamics
        assert isinstance(dynamics, LotSizingDynamics)
        self._yield = dynamics.mean_yield
        terms = dynamics.source
        self._pack = terms.pack_size
        self._least = terms.min_order or 0.0
        truck = terms.truck_cost or 0.0
        due = self._yield * np.array(terms.initial_pipeline or [0.0] * dynamics.usual_lead_time)
        capacity = terms.max_order and terms.max_order * self._yield
        self.problem = replace(
            problem,
            system=None,
            fixed_cost=terms.fixed_cost + truck / 2,
            unit_cost=(terms.unit_cost + truck / (terms.truck_size or 1.0)) / self._yield,
            holding_cost=terms.holding_cost,
            penalty_cost=terms.penalty_cost,
            lost_sales=terms.lost_sales,
            initial_inventory=terms.initial_inventory,
            lead_time=dynamics.usual_lead_time,
            initial_pipeline=np.rint(due) if problem.process.whole else due,
            capacity=float(np.ceil(capacity)) if capacity and problem.process.whole else capacity,
        )

    def observed(self, obs: Batch) -> Any:
        """Treats orders that are older than the usual lead time as arriving at once."""
        lead = self.problem.lead_time
        seen = {key: value for key, value in obs.items() if key not in ("pipeline", "supplier_up")}
        seen["forecast"] = forecasts_ahead(self.problem, obs, self.problem.span)
        if "pipeline" in obs:
            overdue, coming = np.split(self._yield * obs["pipeline"], [obs["pipeline"].shape[1] - lead], axis=1)
            seen["inventory"] = obs["inventory"] + overdue.sum(axis=1)
            seen |= {"pipeline": coming} if lead else {}
        return seen

    def to_order(self, planned: Floats) -> Floats:
        wanted = planned / self._yield
        packs = self._pack * np.ceil(wanted / self._pack - 1e-9) if self._pack else wanted
        return np.where(wanted > 0, np.maximum(packs, self._least), 0.0)
