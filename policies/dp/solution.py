"""What policies, estimators and bounds may ask of a problem's solution."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch
from corrlot_env.episodes import Episodes

from ..base import Control as Control
from ..base import Targets
from ..stock_range import stock_range

_PROBES = 200


class Relaxation(Protocol):
    """Scores paths with numbers whose mean no policy can beat. `work` counts the table's cells visited so far."""

    work: int

    def scores(self, episodes: Episodes) -> Floats: ...


class Solution(ABC):
    """Building one is quick: its tables are filled on first use.

    `period` is always one from which an order can still arrive, and `obs` a batch in that period.
    """

    def __init__(self, problem: Problem, reason: str = "") -> None:
        """`reason` is why a better kind of solution declined the problem."""
        self.problem, self._reason = problem, reason

    @classmethod
    @abstractmethod
    def declines(cls, problem: Problem) -> str | None:
        """None if this kind of solution serves the problem. Otherwise why not, or "" if it is not its business."""

    @property
    def why_not_exact(self) -> str | None:
        """None if `cost` is the optimum and `orders` are optimal."""
        return None

    @abstractmethod
    def cost(self) -> float:
        """The expected cost from the opening state."""

    def error(self) -> float:
        """An estimate of the numerical error in `cost`."""
        return 0.0

    @abstractmethod
    def orders(self, period: int, obs: Batch) -> Floats:
        """The best orders."""

    def regrets(self, period: int, obs: Batch, orders: Floats) -> tuple[Floats, Floats]:
        """The best orders, and how much more `orders` cost in expectation. This one takes any period."""
        if period + self.problem.lead_time < self.problem.span:
            return self._regrets(period, obs, orders)
        fixed, unit, *_ = self.problem.rules[period]
        return np.zeros(len(orders)), fixed * (orders > 0) + unit * orders

    @abstractmethod
    def _regrets(self, period: int, obs: Batch, orders: Floats) -> tuple[Floats, Floats]: ...

    def control(self) -> Control:
        """By default, the expected costs."""
        return lambda obs, orders, cohort, paid, expected: expected

    def control_for(self, targets: Targets) -> Control:
        """For a policy that orders up to `targets`. The optimal policy's control serves any, if less well."""
        return self.control()

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        """Those worth a trial. With none, and no `sure_bound`, the optimum itself is the bound."""
        return []

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str] | None:
        """A bound with no sampling error, the paths that it took, and its method. It need not try to pass `rival`."""
        return None

    def levels(self, period: int, obs: Batch) -> tuple[float, float]:
        """`(s, S)` for a batch of one, found by trying positions from the lowest to the highest that matter."""
        problem, lead = self.problem, self.problem.lead_time
        low, high = (ends[period] + obs["forecast"][0, : lead + 1].sum() for ends in stock_range(problem))
        positions = np.linspace(obs["forecast"][0, :lead].sum() if problem.lost_sales else low, high, _PROBES)
        if not problem.lost_sales:
            positions = np.append(low - 1e3 * (high - low + 1), positions)

        def at(positions: Floats) -> Batch:
            probe = {key: np.repeat(value, len(positions), axis=0) for key, value in obs.items()}
            return probe | {"inventory": positions} | ({"pipeline": np.zeros((len(positions), lead))} if lead else {})

        wanted = self.orders(period, at(positions))
        ordering = np.flatnonzero(wanted > 0)
        if not len(ordering):
            return -math.inf, -math.inf
        last, below = ordering[-1], positions[ordering[1:] if len(ordering) > 1 else ordering]
        target = positions[last] + wanted[last]
        loss = self.regrets(period, at(below), target - below)[1].max()
        if len(ordering) <= last or loss > 1e-4 * abs(self.cost()):
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        low, high = positions[last], positions[min(last + 1, len(positions) - 1)]
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (middle, high) if self.orders(period, at(np.array([middle])))[0] > 0 else (low, middle)
        return float(min(high, target)), float(target)


def beyond_rounding(regret: Floats, size: Floats) -> Floats:
    return np.where(regret > 1e-9 * np.abs(size), regret, 0.0)
