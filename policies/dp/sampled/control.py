"""The control variate of a sampled table: what came, less a fresh estimate of what was to be expected."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Outcomes, outcomes
from corrlot_env.dynamics import Batch, plain_position
from corrlot_env.episodes import Cohort, Episodes

from .kernels import mean_values
from .table import SampledTable

_POINTS = 31


class SampledControl:
    """A `Control`. Under lost sales with a lead time, `table` has none, and only the stock on hand counts."""

    def __init__(self, table: SampledTable) -> None:
        self.table = table

    def __call__(self, obs: Batch, orders: Floats, cohort: Cohort, paid: Floats, expected: Floats) -> Floats:
        table, problem, period, lead = self.table, cohort.problem, cohort.period - 1, self.table.problem.lead_time
        luck = sunk_luck(table, cohort.episodes, _POINTS) if lead and not period else np.zeros(len(orders))
        if period < table.periods:
            state, noise = (
                table.process.state_of(obs),
                cohort.episodes.draws[period : period + lead + 1].transpose(0, 2, 1),
            )
            level = (
                obs["inventory"] + obs["pipeline"][:, 0] if problem.lead_time > lead else plain_position(obs) + orders
            )
            futures = outcomes(table.process, period, state, noise[:1], _POINTS)
            places = table.bases[period + 1].places(futures.state)
            luck -= mean_values(table.values[period + 1], level, futures.weights, futures.total, places)
            covers = outcomes(table.process, period, state, noise, _POINTS) if lead else futures
            luck += _cost_luck(problem, period + lead, level, covers)
        return paid - luck


def sunk_luck(table: SampledTable, episodes: Episodes, points: int) -> Floats:
    """Under backorders, the luck in the periods that no order can reach."""
    problem, luck, state = table.problem, np.zeros(len(episodes)), table.process.opening(len(episodes))
    for t, supply in enumerate(problem.initial_inventory + np.cumsum(problem.opening_pipeline)[: problem.span]):
        covers = outcomes(table.process, 0, state, episodes.draws[: t + 1].transpose(0, 2, 1), points)
        luck += _cost_luck(problem, t, np.full(len(luck), supply), covers)
    return luck


def _cost_luck(problem: Problem, period: int, supply: Floats, covers: Outcomes) -> Floats:
    holding, penalty = problem.rules[period][2:4]
    closing = supply[:, None] - covers.total
    return -np.einsum("nm,nm->n", covers.weights, np.maximum(holding * closing, -penalty * closing))
