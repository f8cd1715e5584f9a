"""What every table offers, and what follows from that: the worth of any order, regret, and the control variate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats
from corrlot_env.demand.chain import Branches
from corrlot_env.observations import State
from corrlot_env.systems.model import Model

from ..iteration import Values
from ..scope import TooLargeError, chain
from ..solution import Optimum, Relaxation

_MOVES_AT_ONCE = 2**18


class Table(ABC):
    """The optimum within some limits. V is extended to every state, since other policies go beyond them.

    Its constructor fills it, or raises `TooLargeError`.

    Attributes:
        filled: `values[t]` is V, in whatever layout the table has.
        why_not_exact: None if its orders are optimal, up to the error that it states.
    """

    filled: Values
    why_not_exact: str | None = None

    def __init__(self, problem: Problem, limits: Any) -> None:
        self.problem = problem
        self.limits = limits

    @cached_property
    def model(self) -> Model:
        model = self.problem.dynamics.model()
        assert model is not None
        return model

    @abstractmethod
    def wider_limits(self) -> Any:
        """Returns None if the table's own policy stays clear of its limits. Otherwise it returns limits with more room
        there, or raises `TooLargeError` if those would not fit."""

    def limits_holding(self, visits: list[Any]) -> Any:
        """Returns limits that also hold a cheaper rival's visits, or raises `TooLargeError`."""
        raise TooLargeError("a policy that its table does not hold is cheaper than the table's own")

    @abstractmethod
    def value(self, period: int, state: State) -> Floats:
        """Returns V, in any period before the end."""

    @abstractmethod
    def orders(self, period: int, state: State) -> Floats:
        """Returns the best orders."""

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        """Returns `order_value` where the table holds it, and NaN elsewhere."""
        return np.full(len(orders), np.nan)

    def charge(self, period: int, state: State, orders: Floats, cost: Floats, noise: Floats | None) -> Floats:
        """Returns what the table counts in this period, given the `cost` that its model counts.

        That may include the cost of the period in which the order arrives.
        """
        return cost

    def sunk(self, period: int, noise: Floats | None = None) -> Floats | float:
        """Returns the period's expected cost that no order is charged."""
        return 0.0

    def counted(self, played: PlayedPeriod) -> Floats:
        """Returns what the table counts for a period on the true system. Over an episode, its mean is the true cost."""
        return played.expected

    @property
    def cost(self) -> float:
        """The table's own value of the opening state."""
        if self.problem.long_run:
            return self.filled.average
        return float((self.value(0, State.opening(self.problem)) + sum(map(self.sunk, range(self.problem.horizon))))[0])

    def optimum(self) -> Optimum:
        return Optimum(self.cost, self.filled.error + 1e-11 * abs(self.cost))

    def relaxations(self) -> Sequence[Relaxation]:
        return []

    def next_value(self, period: int, after: State) -> Floats | float:
        following = self.problem.process.clock(period + 1)
        return 0.0 if following == self.problem.span else self.value(following, after)

    def futures(self, period: int, demand_state: Floats, noise: Floats | None) -> Branches:
        """Returns all that one period's demand may bring. A table may sample this instead; without bias, if it is given
        the `noise`."""
        process = chain(self.problem)
        return process.branches(period, process.index(demand_state))

    @property
    def futures_a_state(self) -> int:
        """The most rows that `futures` gives for one state."""
        process = chain(self.problem)
        return process.counts * (1 if process.link(0).moves is None else process.states)

    def order_value(self, period: int, state: State, orders: Floats, noise: Floats | None = None) -> Floats:
        """Returns the period's `charge`, plus the mean of the next period's V."""
        values = self.known_order_value(period, state, orders)
        unknown = np.flatnonzero(np.isnan(values))
        together = max(_MOVES_AT_ONCE // self.futures_a_state, 1)
        for first in range(0, len(unknown), together):
            some = unknown[first : first + together]
            own_noise = None if noise is None else noise[some]
            values[some] = self._looked_ahead(period, state.take(some), orders[some], own_noise)
        return values

    def _looked_ahead(self, period: int, state: State, orders: Floats, noise: Floats | None) -> Floats:
        model = self.model
        origins, probabilities, demands, following = self.futures(period, state.demand, noise)
        states = model.states_of(state.stock)[origins]
        expected_cost = np.zeros(len(orders))
        ahead = np.zeros(len(orders))
        for event in np.flatnonzero(model.event_probabilities):
            after, costs = model.move(period, states, orders[origins], demands, np.full(len(origins), event))
            values = self.next_value(period, State(following, model.stock_of(after)))
            weights = probabilities * model.event_probabilities[event]
            expected_cost += np.bincount(origins, weights * costs, len(orders))
            ahead += np.bincount(origins, weights * values, len(orders))
        return self.charge(period, state, orders, expected_cost, noise) + ahead

    def least_order_value(self, period: int, state: State, best: Floats) -> Floats:
        """Returns the `order_value` of the `best` orders."""
        return self.value(period, state) + self.filled.average

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        """Returns the best orders and the regrets. Beyond the limits V is a guess, which moves regret between periods
        but keeps its total."""
        best = self.orders(period, state)
        least = self.least_order_value(period, state, best)
        regret = self.order_value(period, state, orders) - least
        noise = 1e-10 * np.abs(least) + 4 * self.filled.error
        return best, np.where(np.abs(regret) > noise, regret, 0.0)

    def controlled_cost(self, played: PlayedPeriod) -> Floats:
        """Returns the period's cost with the table's control variate. This method is a `Control`."""
        period = played.period
        expected = self.order_value(period, played.before, played.moved.order, played.noise)
        return expected + self.sunk(period, played.noise) - self.next_value(period, played.after)
