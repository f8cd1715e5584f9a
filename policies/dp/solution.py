"""`Solution`: what policies, estimators and bounds may ask of a solved problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, NoReturn, Protocol

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State
from corrlot_env.systems.stock import StandardStock

from ..base import Control as Control
from ..base import Targets
from ..stock_levels.ranges import stock_range

_PROBES = 200


class Goal(NamedTuple):
    """How hard a bound should try.

    Attributes:
        rel_error: it may stop once more work would raise it by less than this share.
        rival: the highest bound so far. It may stop once it is clear that it will not pass that.
    """

    rng: np.random.Generator
    rel_error: float
    rival: float


class Bound(NamedTuple):
    """A cost that no policy can beat.

    Attributes:
        paths: how many it simulated on the way.
        stopped: why it went no further.
    """

    cost: float
    paths: int
    method: str
    stopped: str


class Optimum(NamedTuple):
    """The least expected cost from the opening state.

    Attributes:
        error: how far `cost` can be from it.
        step: the step of the grid that it rests on, if a table that serves any system had to lay one.
    """

    cost: float
    error: float = 0.0
    step: float | None = None


class Relaxation(Protocol):
    """Scores paths with numbers whose mean no policy can beat.

    Attributes:
        work: the table's cells that it has visited so far.
        error: how far that mean may yet be too high, since it rests on a grid.
        step: that grid's step, or None.
        method: its name, for a result.
    """

    work: int
    error: float
    step: float | None
    method: str

    def scores(self, episodes: Episodes) -> Floats: ...


class Solution(ABC):
    """A problem's solution. Building one is quick, since its tables are filled on first use.

    `period` is always one from which an order can still arrive, and `state` that of a batch in that period.

    Attributes:
        revised_in: the latest release that changed its values, and with them its control variate.
    """

    revised_in: ClassVar[str] = "0.3.0"

    def __init__(self, problem: Problem, reason: str = "") -> None:
        """The `reason` says why a better kind of solution declined the problem."""
        self.problem = problem
        self._reason = reason

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        """Returns the reason for which it cannot serve a problem that it is made for, such as its size. It fills no
        table to find out."""
        return None

    @property
    def why_not_exact(self) -> str | None:
        """The reason for which it has no `optimum`, or None if it has one. Its `orders` are then optimal, up to that
        one's error."""
        return None

    @property
    def why_no_policy(self) -> str | None:
        """The reason for which it has no `orders` and `regrets`, or None if it has them."""
        return None

    @property
    def note(self) -> str:
        """What a user may not expect of its optimum or its bound."""
        return ""

    @property
    def note_on_policy(self) -> str:
        """What a user may not expect of its orders."""
        return ""

    def optimum(self) -> Optimum:
        raise ValueError(f"the optimum is not known: {self.why_not_exact}")

    @abstractmethod
    def orders(self, period: int, state: State) -> Floats:
        """Returns the best orders."""

    @abstractmethod
    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """Returns the best orders, and how much more `orders` cost in expectation. Unlike the other methods, it takes
        any period."""

    def optimal_values(self, period: int, state: State) -> Floats:
        """Returns V, for a solution that has an optimum."""
        raise ValueError(f"the optimum is not known: {self.why_not_exact}")

    def control(self) -> Control:
        """Returns a control variate for the evaluator. By default it only takes each period's expected cost."""
        return lambda played: played.expected

    def control_for(self, targets: Targets) -> Control:
        """Returns the control variate for a policy that orders up to `targets`. The optimal policy's serves any, if
        less well."""
        return self.control()

    @property
    def has_relaxations(self) -> bool:
        return False

    def relaxations(self) -> Sequence[Relaxation]:
        """Returns the bounds that rest on its values and are worth a trial, if it has any."""
        return []

    def levels(self, period: int, state: State) -> tuple[float, float]:
        """Returns `(s, S)` for a batch of one."""
        raise ValueError("the optimal policy of this problem is not of (s, S) form, or not known to be; use act(obs)")


def beyond_rounding(regret: Floats, size: Floats) -> Floats:
    """Returns the regret, or 0 where it is too small beside `size` to be more than rounding."""
    return np.where(regret > 1e-9 * np.abs(size), regret, 0.0)


class StandardSolution(Solution):
    """What the solutions of the standard system share."""

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        if period + self.problem.lead_time < self.problem.span:
            return self._regrets(period, state, orders)
        rules = self.problem.rules[period]  # the order would arrive after the end
        return np.zeros(len(orders)), rules.fixed * (orders > 0) + rules.unit * orders

    @abstractmethod
    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]: ...

    def _usual_cost(self) -> float:
        """Returns a cost beside which a loss is judged to be small."""
        return abs(self.optimum().cost)

    def levels(self, period: int, state: State) -> tuple[float, float]:
        """Finds `(s, S)` by trying positions from the lowest to the highest that matter."""
        problem = self.problem
        lead = problem.lead_time
        forecast = problem.process.forecast(period, state.demand)[0]
        low, high = (ends[period] + forecast[: lead + 1].sum() for ends in stock_range(problem))
        positions = np.linspace(forecast[:lead].sum() if problem.lost_sales else low, high, _PROBES)
        if not problem.lost_sales:
            positions = np.append(low - 1e3 * (high - low + 1), positions)

        def at(positions: Floats) -> State:
            return State(
                np.repeat(state.demand, len(positions), axis=0), StandardStock(positions, (0 * positions,) * lead)
            )

        wanted = self.orders(period, at(positions))
        ordering = np.flatnonzero(wanted > 0)
        if not len(ordering):
            return -math.inf, -math.inf
        last = ordering[-1]
        below = positions[ordering[1:] if len(ordering) > 1 else ordering]
        target = positions[last] + wanted[last]
        _, losses = self.regrets(period, at(below), target - below)
        if len(ordering) <= last or losses.max() > 1e-4 * self._usual_cost():
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        low = positions[last]
        high = positions[min(last + 1, len(positions) - 1)]
        for _ in range(45):  # bisection for the reorder point
            middle = (low + high) / 2
            if self.orders(period, at(np.array([middle])))[0] > 0:
                low = middle
            else:
                high = middle
        return float(min(high, target)), float(target)


class Unsolved(Solution):
    """The answer for a problem that no solver serves. Policies can still be scored and compared."""

    @property
    def why_not_exact(self) -> str:
        return self._reason or f"no solution knows {self.problem.dynamics.name}"

    why_no_policy = why_not_exact

    def orders(self, period: int, state: State) -> NoReturn:
        raise ValueError(f"no good policy is known: {self.why_no_policy}")

    def regrets(self, period: int, state: State, orders: Floats) -> NoReturn:
        self.orders(period, state)


def decided_later(problem: Problem, lead_time: int, **changes: Any) -> Problem:
    """Returns the problem with a shorter lead time, whose orders cost what they did when they had to be placed."""
    fixed, unit, holding, penalty = problem.rates
    placed = np.maximum(np.arange(problem.span) - problem.lead_time + lead_time, 0)
    changes |= {
        "fixed_cost": fixed[placed],
        "unit_cost": unit[placed],
        "holding_cost": holding,
        "penalty_cost": penalty,
    }
    return replace(problem, lead_time=lead_time, discount=1.0, **changes)
