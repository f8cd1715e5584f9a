"""What policies, estimators and bounds may ask of a problem's solution."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State
from corrlot_env.systems import Dynamics

from ..base import Control as Control
from ..base import Targets


class Relaxation(Protocol):
    """Scores paths with numbers whose mean no policy can beat. `work` counts the table's cells visited so far."""

    work: int

    def scores(self, episodes: Episodes) -> Floats: ...


class Solution(ABC):
    """Building one is quick: its tables are filled on first use.

    `period` is always one from which an order can still arrive, and `state` that of a batch in that period.

    Attributes:
        serves: the kind of system that it knows. It is never offered a problem with any other.
    """

    serves: ClassVar[type[Dynamics]]

    def __init__(self, problem: Problem, reason: str = "") -> None:
        """`reason` is why a better kind of solution declined the problem."""
        self.problem = problem
        self._reason = reason

    @classmethod
    @abstractmethod
    def declines(cls, problem: Problem) -> str | None:
        """None if this kind of solution serves the problem. Otherwise why not, or "" if it is not its business."""

    @property
    def why_not_exact(self) -> str | None:
        """None if `cost` is the optimum and `orders` are optimal."""
        return None

    @property
    def why_no_reference(self) -> str | None:
        """None if it has orders, and an optimum or a bound."""
        return None

    @abstractmethod
    def cost(self) -> float:
        """The expected cost from the opening state."""

    def error(self) -> float:
        """An estimate of the numerical error in `cost`."""
        return 0.0

    @abstractmethod
    def orders(self, period: int, state: State) -> Floats:
        """The best orders."""

    @abstractmethod
    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """The best orders, and how much more `orders` cost in expectation. This one takes any period."""

    def control(self) -> Control:
        """By default, the expected costs."""
        return lambda played: played.expected

    def control_for(self, targets: Targets) -> Control:
        """For a policy that orders up to `targets`. The optimal policy's control serves any, if less well."""
        return self.control()

    def relaxations(self, rng: np.random.Generator) -> list[Relaxation]:
        """Those worth a trial. With none, and no `sure_bound`, the optimum itself is the bound."""
        return []

    def sure_bound(self, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int, str] | None:
        """A bound with no sampling error, the paths that it took, and its method. It need not try to pass `rival`."""
        return None

    def levels(self, period: int, state: State) -> tuple[float, float]:
        """`(s, S)` for a batch of one."""
        raise ValueError("the optimal policy of this system is not of (s, S) form; use act(obs)")


def beyond_rounding(regret: Floats, size: Floats) -> Floats:
    return np.where(regret > 1e-9 * np.abs(size), regret, 0.0)
