"""The control variate: the part of an episode's cost that was luck."""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.demand.loss import expected_shortage
from corrlot_env.dynamics import Batch
from corrlot_env.episodes import Cohort

from .penalty import penalties, surprises
from .reduction import cover, linear
from .table import ValueTable


class GridControl:
    """A `Control`. Every term that it takes out has a mean of exactly zero."""

    def __init__(self, table: ValueTable) -> None:
        self.problem, self.table = table.problem, table

    def __call__(self, obs: Batch, orders: Floats, cohort: Cohort, paid: Floats, expected: Floats) -> Floats:
        problem, table, period, lead = self.problem, self.table, cohort.period - 1, self.problem.lead_time
        luck = np.zeros(len(orders))
        if period < lead:
            supply = problem.initial_inventory + sum(problem.opening_pipeline[: period + 1])
            luck += self._arrival_luck(
                period, supply, *cover(problem, period).moments(linear(problem).mean[None]), cohort
            )
        if period < len(table.stages):
            states = table.states(period, obs)
            luck += penalties(table.stages[period], states, orders, surprises(table, period, states, cohort))
            if lead:  # the luck in a period's cost is taken out when its order is placed
                supply = states["start"] + states["mean"] + orders
                luck += self._arrival_luck(period + lead, supply, states["mean"], states["sd"], cohort)
        return (paid if lead else expected) - luck

    def _arrival_luck(self, period: int, supply: Floats | float, mean: Floats, sd: Floats, cohort: Cohort) -> Floats:
        """The cost of `period` less its mean, as the `Total` sees it: exactly so for additive backorders."""
        total, rates = cover(self.problem, period), self.problem.rates
        z = np.einsum("tk,tkn->n", total.direction, cohort.episodes.draws[total.first : period + 1])
        demand = total.outcome(mean, sd, z)
        short = np.maximum(demand - supply, 0.0) - expected_shortage(supply, mean, sd, total.lognormal)
        return rates.holding[period] * (mean - demand + short) + rates.penalty[period] * short
