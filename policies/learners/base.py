"""What the learners share: following an episode, and turning what they believe into an order."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from corrlot_env import Problem, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.demand.total import density
from corrlot_env.observations import Observation, Observations, as_batch, last_seen
from corrlot_env.problem import COSTS, why_not_standard, why_not_with_target
from corrlot_env.systems.stock import plain_position

_SUREST = 1 - 1e-4  # the highest quantile aimed at
_LEAST_CV = 0.05  # where it sees only sales; with no spread it would never try a higher level


class LearnedDemand(NamedTuple):
    """What a learner believes, for each episode. `mean` is that of a period's demand. `sd` and `quantile` are those of
    the demand up to and including the period in which an order arrives."""

    mean: Floats
    sd: Floats
    quantile: Floats


class Learner(ABC):
    """A policy that keeps nothing of the problem's demand. It must see every period of an episode, in order, and first
    learns from any `obs["history"]`.

    Without a fixed cost it orders up to the `b / (b + h)` quantile of the demand that an order must cover. With one, it
    takes (s, S) from the revised power approximation of Ehrhardt and Mosier (1984).
    """

    _given = 0  # periods of history

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        if reason := self.declines(problem):
            raise ValueError(f"{type(self).__name__} does not apply: {reason}")
        self._costs = np.column_stack(
            [np.resize(getattr(problem.system or problem, name), problem.horizon) for name in COSTS]
        )
        self._lead = problem.lead_time
        self._lost_sales = problem.lost_sales
        self._capacity = problem.capacity or math.inf
        self._whole = problem.process.whole
        self._endless = problem.long_run
        self.reset()

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        """Returns the reason for which the learner does not serve the problem, or None if it does."""
        return why_not_standard(problem) or why_not_with_target(problem)

    @classmethod
    def why_left_out(cls, problem: Problem) -> str | None:
        """Returns None if `--policy all` runs the learner, as it does where no forecasts are shown."""
        return "" if problem.information == "forecast" or cls.declines(problem) else None

    def reset(self) -> None:
        """Forgets the episode. Acting in period 0 does so too, except in the long run."""
        self._next_period = 0
        self._count = 0

    def act(self, obs: Observation) -> float:
        """Returns the order for one observation."""
        return float(self.act_batch(as_batch(obs))[0])

    def act_batch(self, obs: Observations) -> Floats:
        """Returns the orders for a batch in one period, whose rows must be the same episodes from call to call."""
        seen = np.array(last_seen(obs), np.float64)
        periods = np.unique(obs["period"]).tolist()
        period = self._next_period if self._endless else periods[0]
        if len(periods) > 1 or (period and (period != self._next_period or len(seen) != self._count)):
            raise ValueError(
                f"{type(self).__name__} learns as it goes, so it must see the same episodes in every period, in order; "
                f"it expected period {self._next_period}, and got {', '.join(map(str, periods))}"
            )
        self._covariates = np.array(obs.get("covariates", np.zeros((len(seen), 0))), np.float64)
        if period:
            self._learn(self._given + period, seen, np.less_equal(obs["inventory"], 0) & ("last_sales" in obs))
        else:
            self._begin(np.array(obs.get("history", np.zeros((len(seen), 0))), np.float64))
        self._next_period = period + 1
        orders = self._orders(period, obs).clip(0.0, self._capacity)
        return np.floor(orders + 0.5) if self._whole else orders

    def _begin(self, history: Floats) -> None:
        self._count, self._given = history.shape
        self._start(self._count)
        for periods, seen in enumerate(history.T, 1):
            self._learn(periods, np.array(seen), np.zeros(self._count, bool))

    @abstractmethod
    def _start(self, count: int) -> None:
        """Begins so many episodes."""

    @abstractmethod
    def _learn(self, periods: int, seen: Floats, censored: NDArray[np.bool_]) -> None:
        """Learns from the last of so many `periods`. Where that is `censored`, demand was at least what was `seen`."""

    @abstractmethod
    def _outlook(self, periods: int, share: float) -> LearnedDemand: ...

    def _position(self, period: int, obs: Batch, level: Floats, share: float) -> Floats:
        """Returns the stock to set against the `level`, which is that quantile of the demand that an order must
        cover."""
        return plain_position(obs)

    def _orders(self, period: int, obs: Batch) -> Floats:
        left = math.inf if self._endless else len(self._costs) - period - self._lead
        if left <= 0:  # it would arrive after the end
            return np.zeros(self._count)
        now = 0 if self._endless else period
        fixed, unit, _, _ = self._costs[now]
        _, _, holding, penalty = self._costs[0 if self._endless else now + self._lead]
        if self._lost_sales:  # a sale that is lost need not be bought
            penalty -= unit
        if penalty <= 0:
            return np.zeros(self._count)
        holding = max(holding, (1 - _SUREST) * penalty)
        share = penalty / (penalty + holding)
        mean, sd, level = self._outlook(self._given + period, share)
        position = self._position(period, obs, level, share)
        if self._capacity < math.inf and not self._lost_sales:  # the mean shortfall, as for a queue in heavy traffic
            level = level + sd**2 / (self._lead + 1) / (2 * np.maximum(self._capacity - mean, 0.1 * mean + 1e-9))
        if not fixed:
            return level - position
        mean = np.maximum(mean, 1e-9)
        sd = np.maximum(sd, 1e-3 * mean)
        batch = 1.3 * mean**0.494 * (fixed / holding) ** 0.506 * (1 + (sd / mean) ** 2) ** 0.116
        z = np.sqrt(batch * holding / (sd * penalty))
        reorder_point = np.minimum(0.973 * (self._lead + 1) * mean + sd * (0.183 / z + 1.063 - 2.192 * z), level)
        target = np.maximum(reorder_point + batch, level)
        if left < math.inf:
            target = np.minimum(target, level + (left - 1) * mean)
        if self._lost_sales:  # the position cannot fall below 0
            reorder_point = np.maximum(reorder_point, 0.0)
        return np.where(position <= reorder_point, target - position, 0.0)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


def at_least(seen: Floats, censored: NDArray[np.bool_], mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Returns the mean and the variance of a normal demand, given that it equalled what was `seen`, or exceeded it
    where `censored`."""
    sd = np.maximum(sd, _LEAST_CV * np.abs(mean) + 1e-9)
    z = ((seen - mean) / sd).clip(-8.0, 6.0)
    hazard = density(z) / ndtr(-z)
    demand = np.where(censored, np.maximum(mean + sd * hazard, seen), seen)
    return demand, np.where(censored, sd**2 * (1 + z * hazard - hazard**2), 0.0)
