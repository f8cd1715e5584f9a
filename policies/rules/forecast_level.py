"""A reorder point and a level that follow the forecast."""

import math
from typing import Any, cast

import numpy as np

from corrlot_env import LotSizing, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.problem import why_not_with_target
from corrlot_env.systems.built_in import Projecting

from ..stock_levels.ranges import forecasts_ahead
from .tuned import Tuned, arrives_in_time, has_constant_forecast, optional_limit, optional_number, usual_total


class ForecastLevel(Tuned):
    """For a `Perishable` or a `LotSizing`: orders up to the forecast plus a constant.

    Let P be the stock that the order would find on its arrival, if each demand until then were its forecast. If P is at
    most the forecast for the period of arrival plus `reorder_margin`, the rule lifts it to the forecast for `cover`
    periods plus `safety_stock`. Where nothing favours a large order, it covers one period and orders in every one.
    A parameter that is not given is tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        safety_stock: what it adds to the forecast.
        reorder_margin: with `math.inf`, it orders whenever P is below its level.
        cover: the periods that an order is for.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> from corrlot_env import CountDemand, Perishable
    >>> milk = Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4, lead_time=1)
    >>> policy = ForecastLevel(Problem(CountDemand.poisson([3, 8, 3]), system=milk), safety_stock=2)
    >>> policy.act({"period": 0, "inventory": 2, "shelf": [2], "pipeline": [4], "forecast": [3, 8, 3]})
    7.0
    """

    safety_stock: float
    reorder_margin: float
    cover: int
    _parameters = "safety_stock", "reorder_margin", "cover"

    def __init__(
        self,
        problem: ProblemLike,
        safety_stock: float | None = None,
        reorder_margin: float | None = None,
        cover: int | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(problem)
        dynamics = cast(Projecting, self._dynamics)
        if reorder_margin is None and not dynamics.likely_cycles:
            reorder_margin = math.inf
        given = {
            "safety_stock": optional_number("safety_stock", safety_stock),
            "reorder_margin": optional_limit("reorder_margin", reorder_margin),
        }
        tuned = []
        covers = (
            _covers(dynamics.likely_cycles) if cover is None else [checks.whole("cover", cover, 1, checks.MAX_HORIZON)]
        )
        for self.cover in covers:
            _, sd = usual_total(self.problem, dynamics.usual_lead_time + self.cover)
            _, first_sd = usual_total(self.problem, dynamics.usual_lead_time + 1)
            guesses = [
                {"safety_stock": sds * sd, "reorder_margin": margin * first_sd}
                for sds in (0.5, 0.0, 1.0)
                for margin in (0.0, -1.0, 1.0)
            ]
            cost = self._settle_near(given, guesses, seed, score=len(covers) > 1)
            tuned.append((cost, self.cover, self.safety_stock, self.reorder_margin))
        _, self.cover, self.safety_stock, self.reorder_margin = min(tuned)

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        if isinstance(problem.dynamics, Projecting):
            return why_not_with_target(problem)
        return f"it is made for a Perishable or a LotSizing, and this problem's system is {problem.dynamics.name}"

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        """With a constant forecast, a perishable's other rules do the same."""
        if cls.declines(problem):
            return ""
        return None if isinstance(problem.system, LotSizing) or not has_constant_forecast(problem) else ""

    def _orders(self, period: int, obs: Batch) -> Floats:
        dynamics = cast(Projecting, self._dynamics)
        lead = dynamics.usual_lead_time
        if not arrives_in_time(self.problem, period, lead):
            return np.zeros(len(obs["forecast"]))
        forecasts = forecasts_ahead(self.problem, obs, lead + self.cover)
        projected = dynamics.projected_stock(self.problem.presentation.stock_of(obs), forecasts)
        is_low = projected <= forecasts[:, lead] + self.reorder_margin
        level = forecasts[:, lead:].sum(axis=1) + self.safety_stock
        return np.where(is_low, (level - projected) / dynamics.mean_yield, 0.0)


def _covers(cycles: list[float]) -> list[int]:
    """Returns the whole numbers of periods around each of the likely `cycles`."""
    return sorted({max(math.ceil(cycle) - fewer, 1) for cycle in cycles for fewer in range(3)} or {1})
