"""The control variate: the part of an episode's cost that was luck."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation
from corrlot_env.episodes import Cohort
from corrlot_env.loss import expected_shortage
from policies.coverage import covers
from policies.dp.lookahead import MEAN, SD, START
from policies.dp.table import value_table

from .penalty import penalties, surprises


class Control:
    """Every term has a mean of exactly zero, so a poor table costs precision and never accuracy."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.table, self._covers = problem, value_table(problem), covers(problem)

    def states(self, period: int, obs: Observation) -> Floats | None:
        return self.table.states(period, obs) if period < len(self.table.stages) else None

    def luck(self, period: int, states: Floats | None, orders: Floats, cohort: Cohort) -> Floats:
        """For the period that `cohort` has just played."""
        problem, total = self.problem, np.zeros(len(orders))
        if period < problem.lead_time:
            supply = problem.initial_inventory + sum(problem._pipeline[: period + 1])
            total += self._arrival_luck(
                period, supply, *self._covers[period].moments(problem.demand.mean[None]), cohort
            )
        if states is not None:
            total += penalties(self.table.stages[period], states, orders, surprises(self.table, period, states, cohort))
            if problem.lead_time:
                supply = states[START] + states[MEAN] + orders
                total += self._arrival_luck(period + problem.lead_time, supply, states[MEAN], states[SD], cohort)
        return total

    def _arrival_luck(self, period: int, supply: Floats | float, mean: Floats, sd: Floats, cohort: Cohort) -> Floats:
        """The cost of `period` less its mean, as the `Cover` sees it: exactly so for additive backorders."""
        cover, rates = self._covers[period], self.problem._rates
        z = np.einsum("tk,tkn->n", cover.direction, cohort.episodes.draws[cover.first : period + 1])
        demand = cover.outcome(mean, sd, z)
        short = np.maximum(demand - supply, 0.0) - expected_shortage(supply, mean, sd, cover.lognormal)
        return rates.holding[period] * (mean - demand + short) + rates.penalty[period] * short
