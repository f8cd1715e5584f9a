"""The capped base-stock policy, the usual baseline for lost sales with a lead time."""

import math

import numpy as np

from corrlot_env import Perishable, Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.standard import plain_position

from .tuned import Tuned, arrives_in_time, optional_number, usual_total


class CappedBaseStock(Tuned):
    """Orders the inventory position up to `level`, but never more than `cap` at once.

    A parameter that is not given is tuned by simulation, on episodes that `seed` picks from a stream of
    their own. With `cap=math.inf`, this is the best fixed base stock.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        level: the inventory position to order up to.
        cap: the largest order.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> from corrlot_env import CountDemand, Problem
    >>> problem = Problem(CountDemand.poisson([5] * 9), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> CappedBaseStock(problem, level=12, cap=7).act({"period": 0, "inventory": 3, "forecast": [5] * 9})
    7.0
    """

    level: float
    cap: float
    _parameters = "level", "cap"
    _reads_forecasts = False

    def __init__(
        self, problem: ProblemLike, level: float | None = None, cap: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem)
        problem = self.problem
        level = optional_number("level", level)
        cap = cap if cap == math.inf else optional_number("cap", cap, signed=False)
        if problem.system is not None:
            covered, sd = usual_total(problem, self._dynamics.lead_time + 1)
            largest = sum(usual_total(problem, 1))
            guesses = [{"level": covered + sds * sd, "cap": largest} for sds in (0.0, 1.0, 2.0)]
            self._settle_near({"level": level, "cap": cap}, guesses, seed)
            return
        mean = self.problem.process.mean
        variance = problem.process.covariance(0, min(problem.lead_time + 1, problem.span)).given(mean).sum()
        spread = 4 * np.sqrt(max(variance, 0.0))
        highest = (problem.lead_time + 2) * mean.max() + spread
        largest = highest if problem.rates.fixed.any() or not problem.lost_sales else 2 * mean.max() + spread / 2
        self._settle({"level": level, "cap": cap}, {"level": (0, highest), "cap": (0, largest)}, seed)

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        return None if isinstance(problem.system, Perishable) else super()._declines(problem)

    def _orders(self, period: int, obs: Batch) -> Floats:
        useful = arrives_in_time(self.problem, period, self._dynamics.lead_time)
        return np.minimum(self.level - plain_position(obs), self.cap) * useful
