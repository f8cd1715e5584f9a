"""What policies, estimators and bounds may ask of a problem's solution."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State
from corrlot_env.systems import Dynamics

from ..base import Control as Control
from ..base import Targets


class Optimum(NamedTuple):
    """The least expected cost from the opening state.

    Attributes:
        error: how far `cost` can be from it.
        step: of the grid that it rests on, if a table that serves any system had to lay one.
    """

    cost: float
    error: float = 0.0
    step: float | None = None


class Relaxation(Protocol):
    """Scores paths with numbers whose mean no policy can beat.

    Attributes:
        work: the table's cells that it has visited so far.
        error: how far that mean may yet be too high, since it rests on a grid.
        step: that grid's, or None.
        method: its name, for a result.
    """

    work: int
    error: float
    step: float | None
    method: str

    def scores(self, episodes: Episodes) -> Floats: ...


class Solution(ABC):
    """Building one is quick: its tables are filled on first use.

    `period` is always one from which an order can still arrive, and `state` that of a batch in that period.

    Attributes:
        serves: the kind of system that it knows. It is never offered a problem with any other.
        meets_targets: whether it is offered problems that have a service target.
        revised_in: the latest release that changed its values, and with them its control variate.
    """

    serves: ClassVar[type[Dynamics]]
    meets_targets: ClassVar[bool] = False
    revised_in: ClassVar[str] = "0.3.0"

    def __init__(self, problem: Problem, reason: str = "") -> None:
        """`reason` is why a better kind of solution declined the problem."""
        self.problem = problem
        self._reason = reason

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        """Whether the problem is of the sort that this kind is made for. It answers at once."""
        return True

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        """Why it cannot serve a problem to which it applies, such as its size. It fills no table to find out."""
        return None

    @property
    def why_not_exact(self) -> str | None:
        """None if it has an `optimum`, and its `orders` are optimal up to that one's error."""
        return None

    @property
    def why_no_policy(self) -> str | None:
        """None if it has `orders` and `regrets`."""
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
        """The best orders."""

    @abstractmethod
    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """The best orders, and how much more `orders` cost in expectation. This one takes any period."""

    def optimal_values(self, period: int, state: State) -> Floats:
        """Returns V, for a solution that has an optimum."""
        raise ValueError(f"the optimum is not known: {self.why_not_exact}")

    def control(self) -> Control:
        """A control variate for the evaluator. By default it only takes each period's expected cost."""
        return lambda played: played.expected

    def control_for(self, targets: Targets) -> Control:
        """The control for a policy that orders up to `targets`. The optimal policy's serves any, if less well."""
        return self.control()

    @property
    def has_relaxations(self) -> bool:
        return False

    def relaxations(self) -> Sequence[Relaxation]:
        """If it has any: the bounds that rest on its values, and are worth a trial."""
        return []

    def levels(self, period: int, state: State) -> tuple[float, float]:
        """`(s, S)` for a batch of one."""
        raise ValueError("the optimal policy of this problem is not of (s, S) form, or not known to be; use act(obs)")


def beyond_rounding(regret: Floats, size: Floats) -> Floats:
    return np.where(regret > 1e-9 * np.abs(size), regret, 0.0)
