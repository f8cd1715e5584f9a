"""An (s, S) rule for a long run whose order cycle is long beside the forecast."""

import math

import numpy as np

from corrlot_env import Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.systems.standard import plain_position

from ..base import BuiltIn
from ..search.trials import DECISIONS, Point, Trials, search

_CYCLES_IN_WINDOW = 3  # with fewer, the window's end distorts a plan's first order


class LongCycle(BuiltIn):
    """Tuned from the economic order quantity, and against never ordering."""

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        problem = self.problem
        covered = (problem.lead_time + 1) * problem.process.long_run_mean
        quantity = problem.cycle_length * problem.process.long_run_mean
        trials = Trials(problem, 6 * DECISIONS)

        def cost(levels: Point) -> float:
            return trials.cost(lambda batch: _by_levels(batch.state.stock.position, levels))

        starts = [(share * covered, covered + size * quantity) for share in (0.5, 1.0, 1.5) for size in (0.7, 1.0)]
        never = -math.inf, 0.0
        self._levels = min(search(cost, starts, [covered / 4, quantity / 8], 3), never, key=cost)

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        if reason := super()._declines(problem):
            return reason
        is_long = _CYCLES_IN_WINDOW * problem.cycle_length >= problem.span - problem.lead_time
        return None if problem.long_run and is_long else "it is made for a long run with a long order cycle"

    def _orders(self, period: int, obs: Batch) -> Floats:
        return _by_levels(plain_position(obs), self._levels)


def _by_levels(position: Floats, levels: Point) -> Floats:
    reorder_point, order_up_to = levels
    return np.where(position <= reorder_point, np.maximum(order_up_to - position, 0.0), 0.0)
