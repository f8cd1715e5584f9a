"""What these solutions share: the widening, and what is read from a table."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of

from ..counts.base import USUAL_SWEEPS, Filled, TooLargeError, chain, why_no_chain
from ..solution import Control, Solution

MOST_CELLS = 40_000_000  # in all periods together, of 8 bytes each
MOST_WORK = 2e11  # multiplications: about a minute
WIDER = 1.25
_SETTLED = 1e-6  # of the cost: a widening that changes it by less is the last
_NEARLY_SETTLED = 1e-5  # that will do, if no wider table fits


class Size(NamedTuple):
    """Of a table, in all periods together."""

    cells: float
    work: float

    @classmethod
    def of(cls, problem: Problem, cells: float, terms: float) -> "Size":
        """From a period's `cells` for each state of the demand, each a sum of so many `terms`."""
        cells *= chain(problem).states * (1 if problem.long_run else problem.horizon)
        return cls(cells, cells * terms * (USUAL_SWEEPS if problem.long_run else 1))

    def check(self) -> None:
        if self.cells > MOST_CELLS:
            raise TooLargeError(f"its table would have {self.cells:.3g} cells, above the limit of {MOST_CELLS:,}")
        if self.work > MOST_WORK:
            raise TooLargeError(f"its table would take {self.work:.3g} products, above the limit of {MOST_WORK:g}")


class LimitedTable(ABC):
    """The optimum within some limits. V is extended to every state, since other policies go beyond them.

    Attributes:
        filled: `values[t]` is V. In the long run it is relative, and `average` is the cost a period.
        error: how far `cost` may be from the optimum.
    """

    filled: Filled
    error: float

    def __init__(self, problem: Problem, limits: Any) -> None:
        """Raises `TooLargeError` before it does any long work."""
        self.problem = problem

    @classmethod
    @abstractmethod
    def limits(cls, problem: Problem) -> Iterator[Any]:
        """Ever wider. They end only with limits that are known to leave the optimum as it is."""

    @abstractmethod
    def value(self, period: int, state: State) -> Floats:
        """V, in any period before the end."""

    @abstractmethod
    def orders(self, period: int, state: State) -> Floats: ...

    @abstractmethod
    def charge(self, period: int, state: State, orders: Floats) -> Floats:
        """The expected cost that the table counts in this period."""

    @abstractmethod
    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        """The `charge` plus the mean of the next period's V; NaN where the table does not hold that."""

    def sunk(self, period: int) -> float:
        """The period's expected cost that no order is charged."""
        return 0.0

    @property
    def cost(self) -> float:
        if self.problem.long_run:
            return self.filled.average
        return float(self.value(0, State.opening(self.problem))[0]) + sum(map(self.sunk, range(self.problem.horizon)))

    def next_value(self, period: int, after: State) -> Floats | float:
        following = self.problem.process.clock(period + 1)
        return 0.0 if following == self.problem.span else self.value(following, after)

    def order_value(self, period: int, state: State, orders: Floats) -> Floats:
        values = self.known_order_value(period, state, orders)
        beyond = np.flatnonzero(np.isnan(values))
        if len(beyond):
            some = state.take(beyond)
            values[beyond] = self.charge(period, some, orders[beyond]) + self._mean_next(period, some, orders[beyond])
        return values

    def _mean_next(self, period: int, state: State, orders: Floats) -> Floats:
        """Summed over the demands and the demand's next states."""
        process = chain(self.problem)
        rows, probabilities, demands, following = process.branches(period, process.index(state.demand))
        moved = dynamics_of(self.problem).step(period, state.take(rows).stock, orders[rows], demands, None)
        values = self.next_value(period, State(following, moved.stock))
        return np.bincount(rows, probabilities * values, len(orders)).astype(float)


@lru_cache(maxsize=1)
def widened(problem: Problem, kind: type[LimitedTable]) -> LimitedTable | str:
    """The table, or why there is none."""
    if reason := why_no_chain(problem):
        return reason
    table = None
    change = math.inf
    try:
        for limits in kind.limits(problem):
            wider = kind(problem, limits)
            change = abs(wider.cost - table.cost) if table else math.inf
            table = wider
            if change <= _SETTLED * abs(table.cost) + 2 * table.filled.error + 1e-12:
                break
        else:
            change = 0.0
    except TooLargeError as error:
        if table is None or change > _NEARLY_SETTLED * abs(table.cost):
            return str(error)
    assert table is not None
    table.error = change + table.filled.error + 1e-11 * abs(table.cost)
    return table


class LimitedSolution(Solution):
    table_kind: ClassVar[type[LimitedTable]]

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        found = widened(problem, cls.table_kind)
        return found if isinstance(found, str) else None

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        table = widened(problem, self.table_kind)
        assert isinstance(table, LimitedTable)
        self._table = table

    def cost(self) -> float:
        return self._table.cost

    def error(self) -> float:
        return self._table.error

    def orders(self, period: int, state: State) -> Floats:
        return self._table.orders(period, state)

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """Beyond the limits V is only a guess. That moves regret from one period to another, and keeps its total."""
        table = self._table
        value = table.value(period, state) + table.filled.average
        regret = table.order_value(period, state, orders) - value
        noise = 1e-10 * np.abs(value) + 4 * table.filled.error
        return self.orders(period, state), np.where(np.abs(regret) > noise, regret, 0.0)

    def control(self) -> Control:
        table = self._table

        def controlled_cost(played: PlayedPeriod) -> Floats:
            period = played.period
            cost = table.order_value(period, played.before, played.moved.order) + table.sunk(period)
            return cost - table.next_value(period, played.after)

        return controlled_cost


def demand_spread(problem: Problem) -> tuple[float, float]:
    """The highest mean of a period's demand, and the highest sd."""
    process = problem.process
    return float(process.mean.max()), math.sqrt(max(np.diag(process.conditional_covariance(0)).max(), 0.0))
