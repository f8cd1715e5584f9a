"""The myopic rules of Zipkin (2008).

With a lead time L, the rule of depth 1 orders the Q that minimises

    K·[Q > 0] + c·Q + E[h·max(X + Q - d, 0) + b·max(d - X - Q, 0)]

where X is the stock that is left when the order arrives, and d is the demand of that period. The rule of depth 2 adds
the cost of the following period, with the next order chosen in the same way.
"""

from typing import Any

import numpy as np

from corrlot_env import Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.chain import Chain
from corrlot_env.demand.lattice import fixed_outcomes
from corrlot_env.demand.process import Batch
from corrlot_env.observations import State, select

from ..base import BuiltIn, is_zipkins_setting
from ..dp import solve
from ..stock_levels.memo import Memo
from ..stock_levels.projection import coming_periods, myopic_orders
from ..stock_levels.ranges import order_costs

_LONGEST_LEAD_TIME = 4  # for a depth of 2; beyond it, states seldom repeat, and each takes long to decide
_POINTS = 127
_NUMBERS_AT_ONCE = 2**21


class Myopic(BuiltIn):
    """Minimises the expected cost of the order and of the `depth` periods, 1 or 2, from its arrival.

    Stock left after them is credited with the unit cost that it saves the next order (Veinott, 1965).
    Under count demand the expectation is exact. Other demand is sampled, and allows only a depth of 1.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        depth: 1 or 2.

    >>> from corrlot_env import CountDemand, Problem
    >>> problem = Problem(CountDemand.poisson([5] * 9), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> Myopic(problem).act({"period": 0, "inventory": 3, "forecast": [5] * 9})
    5.0
    """

    _parameters = ("depth",)

    def __init__(self, problem: ProblemLike, depth: int = 1) -> None:
        super().__init__(problem)
        self.depth = checks.whole("depth", depth, 1, 2)
        self._memo = Memo(self.problem)
        self._exact = isinstance(self.problem.process, Chain) and self.problem.process.tabulated
        if self.depth == 2 and not self._exact:
            raise ValueError("Myopic with depth=2 needs count demand that is small enough to list its outcomes")

    @classmethod
    def _why_no_baseline(cls, problem: Problem, depth: int = 1, **keywords: Any) -> str | None:
        if not is_zipkins_setting(problem):
            return ""
        if depth == 2 and not problem.process.whole:
            return "it needs count demand"
        if depth == 2 and (problem.lead_time > _LONGEST_LEAD_TIME or solve(problem).why_not_exact):
            return "it is slow with so many states"
        return None

    def _orders(self, period: int, obs: Batch) -> Floats:
        if self._exact:
            return self._memo(self._listed, period, obs)
        size = max(_NUMBERS_AT_ONCE // (_POINTS * self.problem.span), 1)
        parts = (select(obs, slice(start, start + size)) for start in range(0, len(obs["inventory"]), size))
        return np.concatenate([self._sampled(period, part) for part in parts])

    def _listed(self, period: int, obs: Batch) -> Floats:
        depth = min(self.depth, self._last_useful - period + 1)
        state = State.shown_by(self.problem, obs)
        salvage = self._salvage(period + depth - 1)
        return myopic_orders(*coming_periods(self.problem, period, state, depth, salvage=salvage))

    def _salvage(self, period: int) -> float:
        """Returns what a unit that is left over from this period's order is worth. It is never so much that buying to
        hold would pay."""
        if period >= self._last_useful:
            return 0.0
        rates = self.problem.rates
        return float(min(rates.unit[period + 1], rates.unit[period] + rates.holding[period + self.problem.lead_time]))

    def _sampled(self, period: int, obs: Batch) -> Floats:
        """Orders a quantile of the shortage that the period of arrival would have, if that saves more than the order
        costs."""
        problem = self.problem
        lead = self.problem.lead_time
        demands = list[Floats]()
        weights = fixed_outcomes(
            problem.process, period, problem.process.state_of(obs), lead + 1, _POINTS, demands
        ).weights
        weights = weights[:, :-2] / weights[:, :-2].sum(axis=1, keepdims=True)
        stock = obs["inventory"][:, None]
        for k in range(lead):
            stock = stock + obs["pipeline"][:, k, None] - demands[k][:, :-2]
            stock = np.maximum(stock, 0.0) if problem.lost_sales else stock
        needs = demands[lead][:, :-2] - stock
        fixed, unit, holding, penalty = order_costs(problem, period)
        salvage = self._salvage(period)
        holding -= salvage
        penalty += 0.0 if problem.lost_sales else salvage
        ranks = np.argsort(needs, axis=1)
        rows = np.arange(len(needs))
        probabilities = np.take_along_axis(weights, ranks, 1).cumsum(axis=1)
        enough = probabilities * (holding + penalty) >= (penalty - unit) * (1 - 1e-9)
        orders = needs[rows, ranks[rows, enough.argmax(axis=1)]].clip(0.0, problem.capacity)
        waiting, ordering = (
            (weights * np.where(gap > 0, penalty * gap, -holding * gap)).sum(axis=1)
            for gap in (needs, needs - orders[:, None])
        )
        return orders * (fixed + unit * orders + ordering < waiting)
