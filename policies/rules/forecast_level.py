"""A rule for perishables that follows the forecast."""

import math
from typing import cast

import numpy as np

from corrlot_env import Perishable, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.perishable import PerishableDynamics

from ..base import why_not_for
from .tuned import Tuned, arrives_in_time, forecasts_ahead, optional_number, usual_total


class ForecastLevel(Tuned):
    """For a `Perishable`: orders up to the forecast plus a constant.

    Let P be the stock that the order would find on its arrival, if each demand until then were its forecast. If P is at
    most the forecast for the period of arrival plus `reorder_margin`, the rule lifts it to the forecast for `cover`
    periods plus `safety_stock`. With no fixed cost, it covers one period and orders in every one.
    A parameter that is not given is tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        safety_stock: what it adds to the forecast.
        reorder_margin: with `math.inf`, it orders whenever P is below its level.
        cover: the periods that an order is for, at most the shelf life.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> from corrlot_env import CountDemand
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
        system = cast(Perishable, self.problem.system)
        if reorder_margin is None and not system.fixed_cost:
            reorder_margin = math.inf
        given = {
            "safety_stock": optional_number("safety_stock", safety_stock),
            "reorder_margin": math.inf
            if reorder_margin == math.inf
            else optional_number("reorder_margin", reorder_margin),
        }
        tuned = []
        covers = self._covers() if cover is None else [checks.whole("cover", cover, 1, system.shelf_life)]
        for self.cover in covers:
            _, sd = usual_total(self.problem, system.lead_time + self.cover)
            _, first_sd = usual_total(self.problem, system.lead_time + 1)
            guesses = [
                {"safety_stock": sds * sd, "reorder_margin": margin * first_sd}
                for sds in (0.5, 0.0, 1.0)
                for margin in (0.0, -1.0, 1.0)
            ]
            cost = self._settle_near(given, guesses, seed, score=len(covers) > 1)
            tuned.append((cost, self.cover, self.safety_stock, self.reorder_margin))
        _, self.cover, self.safety_stock, self.reorder_margin = min(tuned)

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        return why_not_for(problem, Perishable)

    def _covers(self) -> range:
        """Around the economic order cycle, as far as the stock keeps."""
        system = cast(Perishable, self.problem.system)
        if not system.fixed_cost:
            return range(1, 2)
        holding = system.holding_cost * usual_total(self.problem, 1)[0]
        economic = math.sqrt(2 * system.fixed_cost / holding) if holding > 0 else math.inf
        longest = math.ceil(min(economic, system.shelf_life, self.problem.span))
        return range(max(longest - 2, 1), longest + 1)

    def _orders(self, period: int, obs: Batch) -> Floats:
        lead = self._dynamics.lead_time
        if not arrives_in_time(self.problem, period, lead):
            return np.zeros(len(obs["forecast"]))
        forecasts = forecasts_ahead(self.problem, obs, lead + self.cover)
        projected = self._projected_stock(obs, forecasts)
        is_low = projected <= forecasts[:, lead] + self.reorder_margin
        level = forecasts[:, lead:].sum(axis=1) + self.safety_stock
        return np.where(is_low, level - projected, 0.0)

    def _projected_stock(self, obs: Batch, forecasts: Floats) -> Floats:
        dynamics = cast(PerishableDynamics, self._dynamics)
        stock = dynamics.stock_of(obs)
        shelf = list(stock.shelf[: dynamics.life - 1])
        for arrival, demand in zip(stock.pipeline, forecasts.T):
            (_expired, *shelf), _ = dynamics.sell((*shelf, arrival), demand)
        return sum(shelf, np.zeros(len(forecasts)))
