"""The long run of count demand whose exact table is too large."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch
from corrlot_env.episodes import Cohort

from ...coverage import projected_stock
from ...projection import arrival_costs, outlook
from ...search import DECISIONS, Point, Trials, search
from ..sampled.solution import SampledSolution
from ..solution import Control, Relaxation, Solution
from .base import chain
from .pipeline import PipelineSolution
from .position import PositionSolution

_BOUNDS_SHARE = 0.3  # of an exact table's time


class LongRunSolution(SampledSolution):
    """The sampled table plans over the forecast's window. The bound is the optimum of a shorter lead time.

    Under lost sales with a lead time and no fixed cost, a tuned rule does better. It orders the mean demand, plus a
    share of what the stock projected for the arrival falls short of a target, up to a cap. With a share of 1 and
    no cap, that is the projected inventory level policy of van Jaarsveld and Arts.
    """

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return None if problem.long_run else ""

    @cached_property
    def _rule(self) -> Point:
        problem, mean = self.problem, self.problem.process.long_run_mean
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
                return trials.cost(lambda _, obs: self._by_rule(obs, point))

            points = [search(cost, points, steps, halvings)]
        return points[0]

    def _by_rule(self, obs: Batch, rule: Point) -> Floats:
        (target, share, cap), arrival = rule, obs["forecast"][:, self.problem.lead_time]
        wanted = arrival + share * (target - projected_stock(self.problem, 0, obs)[0])
        return np.minimum(wanted, cap + arrival - self.problem.process.long_run_mean).clip(0.0)

    def orders(self, period: int, obs: Batch) -> Floats:
        if self._delay and not self.problem.rates.fixed.any():
            return self._by_rule(obs, self._rule)
        return super().orders(period, obs)

    def control(self) -> Control:
        """Charges each order the expected cost of its period of arrival, which leaves out the lead time's luck."""
        if not self._delay or chain(self.problem).states > 1:
            return Solution.control(self)

        def at_arrival(obs: Batch, orders: Floats, cohort: Cohort, paid: Floats, expected: Floats) -> Floats:
            return arrival_costs(*outlook(self.problem, 0, obs, 1, int(orders.max())), orders.astype(np.int64))[1]

        return at_arrival

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        return []

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str]:
        """A system whose orders come sooner could wait before it places them, so it costs no more."""
        for lead in reversed(range(min(self.problem.lead_time, 20))):
            sooner = replace(self.problem, lead_time=lead, initial_pipeline=None)
            if PipelineSolution.declines(sooner, _BOUNDS_SHARE) is None or PositionSolution.declines(sooner) is None:
                solution = (PipelineSolution if lead and sooner.lost_sales else PositionSolution)(sooner)
                return solution.cost() - solution.error(), 0, f"the optimum of lead time {lead}"
        return 0.0, 0, "no table fits"
