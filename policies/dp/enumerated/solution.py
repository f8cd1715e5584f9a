"""Dynamic programming over the listed states. With z the demand's state, x the system's and a an order,

    Q(z, x, a) = cost(z, x, a) + Σ_d P(d | z) Σ_e P(e) · E[V'(z', successor(x, a, d, e)) | z, d]
    V(z, x)    = min_a Q(z, x, a)

backwards over the horizon, or in the long run by relative value iteration (Puterman, 1994, section 8.5).
"""

from functools import cached_property, lru_cache

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import kernel
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of
from corrlot_env.systems import Dynamics
from corrlot_env.systems.dynamics import Listing

from ...search.index import Numbers
from ..counts.base import Filled, TooLargeError, chain, fill, why_no_chain
from ..solution import Control, Solution
from .reach import Stage, stages_of


@kernel
def _order_values(
    costs: Floats, successors: Numbers, pmfs: Floats, events: Floats, ahead: Floats, rows: Ints
) -> Floats:
    """Q, where `ahead[rows[z, d]]` is V' averaged over the demand's next state."""
    values = costs.copy()
    for z in range(len(pmfs)):
        for x in range(successors.shape[0]):
            for a in range(successors.shape[1]):
                total = 0.0
                for d in range(successors.shape[2]):
                    for e in range(len(events)):
                        total += pmfs[z, d] * events[e] * ahead[rows[z, d], np.uint32(successors[x, a, d, e])]
                values[z, x, a] += total
    return values


class _Table:
    """`filled.stages[t]` is Q, and `filled.values[t]` is V."""

    def __init__(self, problem: Problem, listing: Listing) -> None:
        self.listing = listing
        self._chain = chain(problem)
        self._stages: list[Stage] = stages_of(problem, listing)
        self.states = [stage.states for stage in self._stages]
        last = np.zeros((self._chain.states, self.states[0].size if problem.long_run else 1))
        opening = int(self._chain.index(self._chain.opening(1))[0]), 0
        self.filled: Filled = fill(problem, len(self._stages), self._sweep, last, start=opening)
        self.cost = self.filled.average if problem.long_run else float(self.filled.values[0][opening])
        del self._stages

    def _sweep(self, period: int, following: Floats) -> tuple[Floats, Floats]:
        stage = self._stages[period]
        pmfs, moves = self._chain.link(period)
        own_state, demand = np.meshgrid(np.arange(len(pmfs)), stage.demands, indexing="ij")
        events = self.listing.event_probabilities
        values = _order_values(
            stage.costs,
            stage.successors,
            np.ascontiguousarray(pmfs[:, stage.demands]),
            events[events > 0],
            following if moves is None else moves @ following,
            demand if moves is None else own_state,
        )
        return values.min(axis=2), values


@lru_cache(maxsize=1)
def _solved(problem: Problem) -> _Table | str:
    """The table, or why there is none."""
    dynamics = dynamics_of(problem)
    if not (listing := dynamics.listing()):
        return ""
    if reason := why_no_chain(problem):
        return reason
    try:
        return _Table(problem, listing)
    except TooLargeError as error:
        return str(error)


class EnumeratedSolution(Solution):
    """For any system that can list its orders."""

    serves = Dynamics

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        found = _solved(problem)
        return found if isinstance(found, str) else None

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        table = _solved(problem)
        assert isinstance(table, _Table)
        self._table = table

    def cost(self) -> float:
        return self._table.cost

    def error(self) -> float:
        return self._table.filled.error + 1e-11 * abs(self.cost())

    def _places(self, period: int, state: State) -> tuple[Ints, Numbers]:
        """The numbers of the demand's states, and of the system's."""
        states = self._table.listing.states_of(state.stock)
        numbers = self._table.states[period].find(states)
        if numbers.min(initial=0) < 0:
            stray = states[numbers.argmin()].tolist()
            raise ValueError(f"this problem's demand never leads to the state {stray} in period {period}")
        return chain(self.problem).index(state.demand), numbers

    @cached_property
    def _best(self) -> list[Numbers]:
        """For each period, the first order that is as good as any, within rounding."""
        tables = zip(
            self._table.filled.stages, (values.min(axis=2, keepdims=True) for values in self._table.filled.stages)
        )
        return [(values <= least + 1e-12 * np.abs(least)).argmax(axis=2).astype(np.int32) for values, least in tables]

    def orders(self, period: int, state: State) -> Floats:
        return self._table.listing.orders[self._best[period][self._places(period, state)]]

    def _order_value(self, period: int, places: tuple[Ints, Numbers], orders: Floats) -> Floats:
        return self._table.filled.stages[period][*places, self._table.listing.index_of(orders)]

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        places = self._places(period, state)
        best = self.orders(period, state)
        return best, np.maximum(
            self._order_value(period, places, orders) - self._order_value(period, places, best), 0.0
        )

    def control(self) -> Control:
        def controlled_cost(played: PlayedPeriod) -> Floats:
            period = played.period
            cost = self._order_value(period, self._places(period, played.before), played.moved.order)
            following = self.problem.process.clock(period + 1)
            if following == len(self._table.states):
                return cost
            return cost - self._table.filled.values[following][self._places(following, played.after)]

        return controlled_cost
