"""Order-up-to rules with fixed, tuned levels: the capped base stock, the (s, S) policy, and two for special cases."""

import math
from typing import Any, Self

import numpy as np

from corrlot_env import Perishable, Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import State
from corrlot_env.systems.stock import plain_position

from ..base import BuiltIn, is_zipkins_setting
from ..stock_levels.ranges import position_range
from ..tuning.projection_rule import tuned_projection
from ..tuning.trials import DECISIONS, Point, Trials, search
from .tuned import Tuned, arrives_in_time, optional_limit, optional_number, usual_total

_CYCLES_IN_WINDOW = 3  # with fewer, the window's end distorts a plan's first order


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
    reads_forecasts = False

    def __init__(
        self, problem: ProblemLike, level: float | None = None, cap: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem)
        problem = self.problem
        level = optional_number("level", level)
        cap = optional_limit("cap", cap, signed=False)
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
    def declines(cls, problem: Problem) -> str | None:
        return None if isinstance(problem.system, Perishable) else super().declines(problem)

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        """It is the usual baseline for lost sales with a lead time. With no cap, it is one only in Zipkin's setting."""
        if "cap" in keywords:
            return None if is_zipkins_setting(problem) else ""
        return None if problem.lost_sales and problem.lead_time and not cls.declines(problem) else ""

    def _orders(self, period: int, obs: Batch) -> Floats:
        useful = arrives_in_time(self.problem, period, self._dynamics.lead_time)
        return np.minimum(self.level - plain_position(obs), self.cap) * useful


class ReorderPoint(Tuned):
    """Orders up to `S` when the inventory position is at or below `s`.

    A level that is not given is the best fixed one: exactly so in the long run of independent demand with
    backorders and no capacity, and otherwise as tuned by simulation, on episodes of their own that `seed` picks.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        s: the reorder point.
        S: the level to order up to.
        seed: picks the episodes on which a missing parameter is tuned.

    >>> policy = ReorderPoint("zheng-federgruen/mean-21")
    >>> policy.s, policy.S
    (15, 65)
    """

    s: float
    S: float
    _parameters = "s", "S"
    reads_forecasts = False

    def __init__(self, problem: ProblemLike, s: float | None = None, S: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem)
        problem = self.problem
        s = optional_number("s", s)
        S = optional_number("S", S)
        if s is not None and S is not None and s > S:
            raise ValueError(f"s must be at most S, got s={s:g} and S={S:g}")
        independent_counts = problem.process.whole and not problem.process.shown
        plain = problem.long_run and independent_counts and not (problem.lost_sales or problem.capacity)
        if plain and s is None and S is None:
            from ..dp import solve

            if not solve(problem).why_not_exact:
                s, S = solve(problem).levels(0, State.opening(problem))
        low = 0.0
        high = 0.0
        if None in (s, S) and problem.lead_time < problem.span:
            lows, highs = position_range(problem)
            low = -1.0 if problem.lost_sales else min(lows.min(), 0.0)
            high = max(highs.max(), 1.0)
        ranges = {"s": (low, high) if S is None else (min(low, S), S), "S": (0.0, high) if s is None else (s, s + high)}
        self._settle({"s": s, "S": S}, ranges, seed)

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        """It is the usual baseline in the long run with a fixed cost."""
        return None if problem.long_run and not cls.declines(problem) and problem.rates.fixed.any() else ""

    def _with(self, **parameters: float) -> Self:
        trial = super()._with(**parameters)
        if trial.s > trial.S:
            raise ValueError("s must be at most S")
        return trial

    def _orders(self, period: int, obs: Batch) -> Floats:
        position = plain_position(obs)
        return np.where(position <= self.s, self.S - position, 0.0)


class LongCycle(BuiltIn):
    """An (s, S) rule for a long run whose order cycle is long beside the forecast. It is tuned from the economic order
    quantity, and against never ordering. `ApproximateDP` may fall back on it."""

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
    def declines(cls, problem: Problem) -> str | None:
        if reason := super().declines(problem):
            return reason
        is_long = _CYCLES_IN_WINDOW * problem.cycle_length >= problem.span - problem.lead_time
        return None if problem.long_run and is_long else "it is made for a long run with a long order cycle"

    def _orders(self, period: int, obs: Batch) -> Floats:
        return _by_levels(plain_position(obs), self._levels)


def _by_levels(position: Floats, levels: Point) -> Floats:
    reorder_point, order_up_to = levels
    return np.where(position <= reorder_point, np.maximum(order_up_to - position, 0.0), 0.0)


class ProjectedLevel(BuiltIn):
    """A tuned `Projection`, which `ApproximateDP` may fall back on. With a share of 1 and no cap, it is the projected
    inventory level policy of van Jaarsveld and Arts."""

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self._rule = tuned_projection(self.problem)

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return (
            None
            if is_zipkins_setting(problem)
            else "it is made for the long run, under lost sales with a lead time and no fixed cost"
        )

    def _orders(self, period: int, obs: Batch) -> Floats:
        return self._rule.orders(self.problem, State.shown_by(self.problem, obs))
