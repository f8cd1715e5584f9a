"""The control variate of a sampled table: what came, less a fresh estimate of what was to be expected."""

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.lattice import Outcomes, outcomes
from corrlot_env.episodes import Episodes

from .kernels import mean_values
from .table import SampledTable

_POINTS = 31


class SampledControl:
    """A `Control`. Under lost sales with a lead time, `table` has none, and only the stock on hand counts."""

    def __init__(self, table: SampledTable) -> None:
        self.table = table

    def __call__(self, played: PlayedPeriod) -> Floats:
        table = self.table
        problem = table.problem
        period = played.period
        lead = problem.lead_time
        stock = played.before.stock
        orders = played.moved.order
        martingale_difference = np.zeros(len(orders))
        if lead and not period:
            martingale_difference += sunk_martingale_difference(table, played.episodes, _POINTS)
        if period < table.periods:
            state = played.before.demand[:, : table.process.shown]
            noise = played.episodes.draws[period : period + lead + 1].transpose(0, 2, 1)
            level = stock.available(orders) if len(stock.pipeline) > lead else stock.position + orders
            futures = outcomes(table.process, period, state, noise[:1], _POINTS)
            places = table.bases[period + 1].places(futures.state)
            martingale_difference -= mean_values(
                table.values[period + 1], level, futures.weights, futures.total, places
            )
            covers = outcomes(table.process, period, state, noise, _POINTS) if lead else futures
            martingale_difference += _cost_less_its_mean(problem, period + lead, level, covers)
        return played.paid - martingale_difference


def sunk_martingale_difference(table: SampledTable, episodes: Episodes, points: int) -> Floats:
    """Under backorders, the martingale difference in the periods that no order can reach."""
    problem = table.problem
    martingale_difference = np.zeros(len(episodes))
    state = table.process.opening(len(episodes))
    for t, supply in enumerate(problem.initial_inventory + np.cumsum(problem.opening_pipeline)[: problem.span]):
        covers = outcomes(table.process, 0, state, episodes.draws[: t + 1].transpose(0, 2, 1), points)
        martingale_difference += _cost_less_its_mean(problem, t, np.full(len(martingale_difference), supply), covers)
    return martingale_difference


def _cost_less_its_mean(problem: Problem, period: int, supply: Floats, covers: Outcomes) -> Floats:
    rules = problem.rules[period]
    closing = supply[:, None] - covers.total
    return -np.einsum("nm,nm->n", covers.weights, np.maximum(rules.holding * closing, -rules.penalty * closing))
