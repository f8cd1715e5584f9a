"""The control variate: a martingale that follows the noise in an episode's cost."""

import numpy as np

from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.loss import expected_shortage
from corrlot_env.episodes import Episodes

from .penalty import penalties, surprises
from .reduction import cover, linear
from .table import ValueTable


class GridControl:
    """A `Control`. Every term that it takes out has a mean of exactly zero."""

    def __init__(self, table: ValueTable) -> None:
        self.problem = table.problem
        self.table = table

    def __call__(self, played: PlayedPeriod) -> Floats:
        problem = self.problem
        table = self.table
        period = played.period
        lead = problem.lead_time
        orders = played.moved.order
        martingale_difference = np.zeros(len(orders))
        if period < lead:
            supply = problem.initial_inventory + sum(problem.opening_pipeline[: period + 1])
            mean, sd = cover(problem, period).moments(linear(problem).mean[None])
            martingale_difference += self._cost_less_its_mean(period, supply, mean, sd, played.episodes)
        if period < len(table.stages):
            states = table.states(period, played.before)
            martingale_difference += penalties(table.stages[period], states, orders, surprises(table, played))
            if lead:  # the noise in a period's cost is taken out when its order is placed
                supply = states["start"] + states["mean"] + orders
                martingale_difference += self._cost_less_its_mean(
                    period + lead, supply, states["mean"], states["sd"], played.episodes
                )
        return (played.paid if lead else played.expected) - martingale_difference

    def _cost_less_its_mean(
        self, period: int, supply: Floats | float, mean: Floats, sd: Floats, episodes: Episodes
    ) -> Floats:
        """The cost of `period` less its mean."""
        total = cover(self.problem, period)
        rates = self.problem.rates
        z = np.einsum("tk,tkn->n", total.direction, episodes.draws[total.first : period + 1])
        demand = mean + sd * z
        short = np.maximum(demand - supply, 0.0) - expected_shortage(supply, mean, sd)
        return rates.holding[period] * (mean - demand + short) + rates.penalty[period] * short
