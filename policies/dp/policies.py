"""The two policies that read a value table."""

import math

import numpy as np

from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation, as_batch

from ..base import BuiltIn
from ..tuning import Point, tune
from . import known_demand, lookahead
from .table import value_table, why_not_exact


class ApproximateDP(BuiltIn):
    """A near-optimal policy for every problem: one step of look-ahead on a table over the stock and a
    weighted sum of the forecasts. Wherever `SDP` applies, it is `SDP`."""

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        small = known_demand.is_small(self.problem)
        self._known = known_demand.KnownDemandPolicy(self.problem) if small else None
        self._table = None if small else value_table(self.problem)
        self._correction: Point = (0.0, 1.0)
        if self._table and self._table.stages and self.problem.lost_sales and self.problem.lead_time:
            # The stock at an order's arrival is not normal, as the table takes it to be. Two numbers make
            # up for that: a shift of its mean, in sds, and a factor on its sd.
            self._correction = tune(self.problem, self._trial, [[0.0, 0.3], [1.0, 0.7]], [0.15, 0.15], 2)

    def _trial(self, correction: Point, obs: Observation) -> Floats:
        self._correction = correction
        return self.act_batch(obs)

    def _orders(self, period: int, obs: Observation) -> Floats:
        if self._known is not None:
            return self._known.decide(period, obs)[0]
        assert self._table is not None
        states, (shift, factor) = self._table.states(period, obs), self._correction
        states[lookahead.START] += shift * self._table.covers[period].sd
        states[lookahead.SD] *= abs(factor)
        return lookahead.decide(self._table.stages[period], states)


class SDP(ApproximateDP):
    """The optimal policy, by stochastic dynamic programming.

    It applies to additive demand whose later forecasts move along one direction, and raises `ValueError`
    elsewhere.
    """

    def __init__(self, problem: ProblemLike) -> None:
        BuiltIn.__init__(self, problem)
        if reason := why_not_exact(self.problem):
            raise ValueError(f"SDP cannot be optimal here: {reason}. Use ApproximateDP (adp) and lower_bound")
        super().__init__(self.problem)

    @property
    def expected_cost(self) -> float:
        """The least expected cost of the problem."""
        solved = self._known or self._table
        assert solved is not None
        return solved.expected_cost

    @property
    def numerical_error(self) -> float:
        """An estimate of how far `expected_cost` can be from the true optimum."""
        return 0.0 if self._table is None else self._table.numerical_error

    def levels(self, obs: Observation) -> tuple[float, float]:
        """`(s, S)` for the observation's period and forecast: below the position s, order up to S.

        Both are minus infinity if no order pays at any stock. Raises `ValueError` where the optimal policy
        has another form, as it has under a capacity.
        """
        period, batch = int(obs["period"]), as_batch(obs)
        self._check(period, batch)
        if self.problem.capacity is not None:
            raise ValueError("under a capacity the optimal policy is not of (s, S) form; use act(obs)")
        if period > self._last_useful:
            return -math.inf, -math.inf
        table, lost = self._table or value_table(self.problem), self.problem.lost_sales
        stage, state = table.stages[period], table.states(period, batch)
        cover, lead = float(state[lookahead.MEAN, 0]), self.problem.lead_time
        shielded = float(batch["forecast"][0, :lead].sum()) if lost else 0.0

        def orders(positions: Floats) -> Floats:
            probe = {key: np.repeat(value, len(positions), axis=0) for key, value in batch.items()}
            probe["inventory"] = positions
            if lead:
                probe["pipeline"] = np.zeros((len(positions), lead))
            return self._checked_orders(period, probe)

        top = stage.high + cover
        bottom = shielded if lost else stage.low + cover - stage.step
        positions = np.linspace(bottom, top, 200)
        if not lost:
            positions = np.append(bottom - 1e3 * (top - bottom), positions)
        wanted = orders(positions)
        ordering = np.flatnonzero(wanted > 0)
        if not len(ordering):
            return -math.inf, -math.inf
        low, high = positions[ordering[-1]], positions[min(ordering[-1] + 1, len(positions) - 1)]
        targets = (positions + wanted)[ordering]
        states = np.repeat(state, len(targets), axis=1)
        worths = lookahead.worth(stage, states, targets - cover)
        same = np.ptp(targets) <= stage.step or np.ptp(worths) <= 1e-6 * np.abs(worths).max()
        if len(ordering) <= ordering[-1] or not same:
            raise ValueError(f"with these costs the optimal policy in period {period} is not of (s, S) form")
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (middle, high) if orders(np.array([middle]))[0] > 0 else (low, middle)
        return float(min(high, targets[-1])), float(targets[-1])
