"""The (s, S) policy with one fixed pair."""

from typing import Self

import numpy as np

from corrlot_env import checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import State
from corrlot_env.systems.standard import plain_position

from ..stock.ranges import position_range
from .tuned import Tuned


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
    _reads_forecasts = False

    def __init__(self, problem: ProblemLike, s: float | None = None, S: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem)
        problem = self.problem
        s, S = (
            None if value is None else checks.number(name, value, signed=True) for name, value in (("s", s), ("S", S))
        )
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

    def _with(self, **parameters: float) -> Self:
        trial = super()._with(**parameters)
        if trial.s > trial.S:
            raise ValueError("s must be at most S")
        return trial

    def _orders(self, period: int, obs: Batch) -> Floats:
        position = plain_position(obs)
        return np.where(position <= self.s, self.S - position, 0.0)
