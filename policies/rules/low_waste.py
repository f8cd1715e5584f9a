"""A base stock for perishables that allows for the waste to come."""

from typing import Self, cast

import numpy as np

from corrlot_env import Perishable, Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.perishable import PerishableDynamics
from corrlot_env.systems.stock import plain_position

from ..base import why_not_for
from .tuned import Tuned, arrives_in_time, optional_number, usual_total


class BSPLowEW(Tuned):
    """For a `Perishable`: the rule BSP-low-EW of Haijema and Minner (2019).

    Let x be the inventory position, and W what would expire within the lead time if each demand were the mean. From
    x = `threshold` up it orders `level - x + W`. Below, the level falls in a straight line to `low_level` at x = 0.
    A parameter that is not given is tuned, as for `CappedDualIndex`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        low_level: the level at a position of 0.
        level: the level from `threshold` up.
        threshold: the position below which the level falls.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> from corrlot_env import CountDemand
    >>> milk = Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4, lead_time=1)
    >>> policy = BSPLowEW(Problem(CountDemand.poisson([3] * 9), system=milk), low_level=6, level=9, threshold=4)
    >>> policy.act({"period": 0, "inventory": 5, "shelf": [5], "pipeline": [2], "forecast": [3] * 9})
    4.0
    """

    low_level: float
    level: float
    threshold: float
    _parameters = "low_level", "level", "threshold"
    reads_forecasts = False

    def __init__(
        self,
        problem: ProblemLike,
        low_level: float | None = None,
        level: float | None = None,
        threshold: float | None = None,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(problem)
        given = {
            "low_level": optional_number("low_level", low_level),
            "level": optional_number("level", level),
            "threshold": optional_number("threshold", threshold, signed=False),
        }
        process = self.problem.process
        lead = self._dynamics.lead_time
        self._means = np.full(lead, process.long_run_mean) if process.endless else process.mean
        mean, sd = usual_total(self.problem, lead + 1)
        one, _ = usual_total(self.problem, 1)
        guesses = [
            {"low_level": low, "level": mean + sds * sd, "threshold": share * mean}
            for sds in (0.0, 1.0, 2.0)
            for low in (mean + sds * sd, one + sds * sd / 2)
            for share in (1.0, 2.0)
        ]
        self._settle_near(given, guesses, seed)

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return why_not_for(problem, Perishable)

    def _with(self, **parameters: float) -> Self:
        trial = super()._with(**parameters)
        optional_number("threshold", trial.threshold, signed=False)
        return trial

    def _orders(self, period: int, obs: Batch) -> Floats:
        position = plain_position(obs)
        if not arrives_in_time(self.problem, period, self._dynamics.lead_time):
            return np.zeros(len(position))
        share = np.minimum(position / self.threshold, 1.0) if self.threshold else 1.0
        return self.low_level + share * (self.level - self.low_level) - position + self._expected_waste(period, obs)

    def _expected_waste(self, period: int, obs: Batch) -> Floats | float:
        dynamics = cast(PerishableDynamics, self._dynamics)
        stock = self.problem.presentation.stock_of(obs)
        shelf = stock.shelf[: dynamics.life - 1]
        waste = 0.0
        for arrival, demand in zip(stock.pipeline, self._means[period:]):
            (expired, *kept), _ = dynamics.sell((*shelf, arrival), demand)
            shelf = tuple(kept)
            waste = waste + expired
        return waste
