"""Costs that the demand's side works out from the stock that an order leads to.

Let y be the inventory position after ordering, s the demand's state, L the lead time, and D the demand from now up to
the period in which the order arrives. The order is charged that period's expected holding and penalty costs,

    G(y, s) = E[h·max(y - D, 0) + b·max(D - y, 0) | s].

No order can change the costs of the first L periods, which are called sunk. Under a service target, the order also pays
a price for P(D > y | s), and one for the demand of the arrival period that goes unmet. A model whose state is not the
position counts its own stock costs, and pays only those prices: y is then the stock that this period's demand finds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.lead_time import expected_excess, has_closed_form
from corrlot_env.systems.model import Model

from .moves import Moves

_SLIVER = 1e-5  # of the mean demand: the fall in the shortage over so much stock gives the probability of a stock-out


class Shortages(NamedTuple):
    """A figure for stock-outs and one for unmet units: their prices, or how many are expected."""

    stock_outs: Floats
    unmet: Floats


class OfferedLevels(NamedTuple):
    """The distinct values of y in a table, and a sparse matrix with their probabilities in each of its rows."""

    values: Floats
    shares: Any

    @classmethod
    def of(cls, moves: Moves, model: Model, orders: Floats) -> "OfferedLevels":
        from scipy.sparse import csr_array

        pairs = np.flatnonzero(moves.rows >= 0)
        a_pair = np.empty(len(moves.costs), np.int64)
        a_pair[moves.rows.flat[pairs]] = pairs
        node, order = np.divmod(a_pair, len(orders))
        states = moves.nodes.states(slice(None))[node]
        events = np.flatnonzero(model.event_probabilities)
        offered = [model.offered(states, orders[order], np.full(len(states), event)) for event in events]
        values, columns = np.unique(np.round(offered, 9).ravel(), return_inverse=True)
        rows = np.tile(np.arange(len(states)), len(events))
        shares = np.repeat(model.event_probabilities[events], len(states))
        return cls(values, csr_array((shares, (rows, columns)), shape=(len(states), len(values))))


@dataclass(frozen=True)
class Arrivals:
    """Works out G. In each method, `states` are n of the demand's states, and `levels` has shape `(n, m)` or `(1, m)`.

    Attributes:
        prices: under a service target, those of each period.
        slack: for each period, the stock by which a shortage is forgiven.
        points: the size of the lattice on which a demand with no closed form is sampled, if the period's noise is
            given.
    """

    problem: Problem
    model: Model
    prices: Shortages | None = None
    slack: Floats | None = None
    points: int = 31

    @property
    def lead_time(self) -> int:
        return self.model.position_lead_time

    @property
    def is_exact(self) -> bool:
        return has_closed_form(self.problem.process, self.lead_time + 1)

    @property
    def charges_anything(self) -> bool:
        return bool(self.model.arrival_costs or self.prices)

    def arrival(self, period: int) -> int | None:
        """Returns the period whose costs an order is charged, or None if that is after the end."""
        arrival = self.problem.process.clock(period + self.lead_time)
        return arrival if arrival < self.problem.span else None

    def cost(self, period: int, states: Floats, levels: Floats, noise: Floats | None = None) -> Floats:
        """Returns G, with the prices of the shortages."""
        cost = self.stock_cost(period, states, levels, noise)
        if self.prices and (arrival := self.arrival(period)) is not None:
            expected = self.shortages(period, states, levels, noise)
            cost += sum(price[arrival] * amount for price, amount in zip(self.prices, expected))
        return cost

    def stock_cost(self, period: int, states: Floats, levels: Floats, noise: Floats | None = None) -> Floats:
        """Returns G alone."""
        costs = self.model.arrival_costs
        if costs is None or (arrival := self.arrival(period)) is None:
            return np.zeros((len(states), levels.shape[1]))
        left, short = self._excess(period, self.lead_time + 1, states, levels, noise)
        return costs.holding[arrival] * left + costs.penalty[arrival] * short

    def shortages(self, period: int, states: Floats, levels: Floats, noise: Floats | None = None) -> Shortages:
        """Returns the probability of a stock-out in the period of arrival, and the demand that goes unmet in it."""
        process = self.problem.process
        lead = self.lead_time
        levels = levels if self.slack is None else levels + self.slack[period]
        sliver = 1.0 if process.whole else _SLIVER * (float(np.abs(process.mean).mean()) or 1.0)
        both = np.hstack([levels, levels + sliver])
        short, less_short = np.hsplit(self._excess(period, lead + 1, states, both, noise)[1], 2)
        backlog = self._excess(period, lead, states, levels, noise)[1] if lead else (-levels).clip(0.0)
        return Shortages((short - less_short) / sliver, short - backlog)

    def sunk(self, period: int, noise: Floats | None = None) -> Floats | float:
        """Returns the expected stock costs of one of the first L periods, and 0 for any other."""
        costs = self.model.arrival_costs
        if costs is None or self.problem.long_run or period >= self.lead_time:
            return 0.0
        noise = None if self.is_exact else noise
        opening = self.problem.process.opening(1 if noise is None else len(noise))
        left, short = self._excess(0, period + 1, opening, costs.supplies[None, period : period + 1], noise)
        return (costs.holding[period] * left + costs.penalty[period] * short)[:, 0]

    def _excess(
        self, period: int, periods: int, states: Floats, levels: Floats, noise: Floats | None
    ) -> tuple[Floats, Floats]:
        return expected_excess(self.problem.process, period, periods, states, levels, noise, self.points)
