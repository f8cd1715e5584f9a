"""The long run of count demand whose exact table is too large."""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.observations import State

from ...search.trials import DECISIONS, Point, Trials, search
from ...stock.arrival import projected_stock
from ...stock.projection import arrival_costs, outlook
from ..fitted.solution import FittedSolution
from ..planes.bound import plane_bound
from ..solution import Control, Relaxation, Solution
from .base import chain
from .pipeline import PipelineSolution
from .position import PositionSolution

_BOUNDS_SHARE = 0.3  # of an exact table's time
_CYCLES_IN_WINDOW = 3  # with fewer, the window's end distorts the table's first order


def _by_levels(state: State, levels: Point) -> Floats:
    reorder_point, order_up_to = levels
    position = state.stock.position
    return np.where(position <= reorder_point, np.maximum(order_up_to - position, 0.0), 0.0)


class LongRunSolution(FittedSolution):
    """Fitted values plan over the forecast's window. The bound is a shorter lead time's optimum, or by planes.

    Under lost sales with a lead time and no fixed cost, a tuned rule does better. It orders the mean demand, plus a
    share of what the stock projected for the arrival falls short of a target, up to a cap. With a share of 1 and
    no cap, that is the projected inventory level policy of van Jaarsveld and Arts.

    If an order cycle is long beside the window, the table sees too little of it. A tuned (s, S) rule then competes.
    """

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return None if problem.long_run else ""

    @cached_property
    def _rule(self) -> Point:
        problem = self.problem
        mean = self.problem.process.long_run_mean
        sd = float(np.sqrt(problem.process.conditional_covariance(0)[-1, -1])) or 1.0
        points = list(
            itertools.product(sd * np.array([0.3, 0.8, 1.5, 2.5]), [0.4, 0.9], [mean + sd / 2, mean + 2 * sd])
        )
        for decisions, steps, halvings in (
            (DECISIONS, [sd / 4, 0.2, sd / 2], 1),
            (6 * DECISIONS, [sd / 8, 0.1, max(sd / 4, 1.0)], 1),
        ):
            trials = Trials(problem, decisions)

            def cost(point: Point, trials: Trials = trials) -> float:
                return trials.cost(lambda batch: self._by_rule(batch.state, point))

            points = [search(cost, points, steps, halvings)]
        return points[0]

    def _by_rule(self, state: State, rule: Point) -> Floats:
        target, share, cap = rule
        forecast = self.problem.process.forecast(0, state.demand)
        arrival = forecast[:, self.problem.lead_time]
        wanted = arrival + share * (target - projected_stock(self.problem, 0, forecast, state.stock)[0])
        return np.minimum(wanted, cap + arrival - self.problem.process.long_run_mean).clip(0.0)

    def orders(self, period: int, state: State) -> Floats:
        if self._delay and not self.problem.rates.fixed.any():
            return self._by_rule(state, self._rule)
        if self._reorder_levels:
            return _by_levels(state, self._reorder_levels)
        return super().orders(period, state)

    @cached_property
    def _reorder_levels(self) -> Point | None:
        """The best (s, S) found by simulation, if it costs less than the table's orders."""
        problem = self.problem
        if _CYCLES_IN_WINDOW * problem.cycle_length < problem.span - problem.lead_time:
            return None
        mean = problem.process.long_run_mean
        covered = (problem.lead_time + 1) * mean
        quantity = problem.cycle_length * mean
        trials = Trials(problem, 6 * DECISIONS)

        def cost(levels: Point) -> float:
            return trials.cost(lambda batch: _by_levels(batch.state, levels))

        starts = [(share * covered, covered + size * quantity) for share in (0.5, 1.0, 1.5) for size in (0.7, 1.0)]
        never = -math.inf, 0.0
        best = min(search(cost, starts, [covered / 4, quantity / 8], 3), never, key=cost)
        by_table = trials.cost(lambda batch: FittedSolution.orders(self, 0, batch.state))
        return best if cost(best) < by_table else None

    def control(self) -> Control:
        """Charges each order the expected cost of its period of arrival, which leaves out the lead time's noise."""
        if not self._delay or chain(self.problem).states > 1:
            return Solution.control(self)

        def at_arrival(played: PlayedPeriod) -> Floats:
            orders = played.moved.order.astype(np.int64)
            ordering, *_ = played.moved.costs
            _, costs = arrival_costs(*outlook(self.problem, 0, played.before, 1, int(orders.max())), orders)
            return ordering + costs

        return at_arrival

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        return []

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str]:
        sooner = self._optimum_of_a_shorter_lead_time()
        if not self._delay or self.problem.rates.fixed.any():
            return sooner
        achieved = Trials(self.problem, 6 * DECISIONS).cost(lambda batch: self.orders(0, batch.state))
        planes = plane_bound(self.problem, rng, rel_error, max(rival, sooner[0]), achieved)
        return max(sooner, (*planes, "cutting planes")) if planes else sooner

    def _optimum_of_a_shorter_lead_time(self) -> tuple[float, int, str]:
        """A system whose orders come sooner could wait before it places them, so it costs no more."""
        for lead in reversed(range(min(self.problem.lead_time, 20))):
            sooner = replace(self.problem, lead_time=lead, initial_pipeline=None)
            if PipelineSolution.declines(sooner, _BOUNDS_SHARE) is None or PositionSolution.declines(sooner) is None:
                solution = (PipelineSolution if lead and sooner.lost_sales else PositionSolution)(sooner)
                return solution.cost() - solution.error(), 0, f"the optimum of lead time {lead}"
        return 0.0, 0, "no table fits"
