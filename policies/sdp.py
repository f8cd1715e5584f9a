"""The optimal policy, by stochastic dynamic programming (the paper's section 3).

Let x be the inventory, and f all that is known about later demand. The least expected cost from period t on is

    V_t(x, f) = min over Q ≥ 0 of  K·[Q > 0] + c·Q + E[h·max(x + Q - d, 0) + b·max(d - x - Q, 0)
                                                      + V_{t+1}(x + Q - d, f') | f]

where d is the period's demand, f' is what is known after it, and V_T = 0. The policy places the order that attains
the minimum. `dp/` fills this table, and its opening docstring says which solver serves which problem. The paper's
own instances go to `dp/grid/`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrlot_env import Problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observation, State, as_batch, opening_batch
from corrlot_env.problem import is_standard

from .base import BuiltIn
from .dp import solve, why_no_reference


class SDP(BuiltIn):
    """The optimal policy, by stochastic dynamic programming. Where no table is exact, it raises `ValueError`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.

    >>> round(SDP("paper/LCY1-9").expected_cost, 1)
    439.3
    """

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self._solution = solve(self.problem)
        self._checked_orders(0, opening_batch(self.problem))  # fills the tables now, and not in the first `act`

    def _orders(self, period: int, obs: Batch) -> Floats:
        return self._solution.orders(period, State.shown_by(self.problem, obs))

    @property
    def note(self) -> str:
        """A remark for results, which is empty unless the table's grid is coarse."""
        return self._solution.note_on_policy

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        reason = solve(problem).why_not_exact
        return f"it cannot be optimal here, since {reason}" if reason and is_standard(problem) else reason

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        solution = solve(problem)
        instead = "" if solution.why_no_policy else ". Use ApproximateDP (adp)"
        if not why_no_reference(solution):
            instead += " and lower_bound"
        return solution.why_not_exact and f"it cannot be optimal here: {solution.why_not_exact}{instead}"

    @property
    def expected_cost(self) -> float:
        """The least expected cost of the problem."""
        return self._solution.optimum().cost

    @property
    def numerical_error(self) -> float:
        """An estimate of how far `expected_cost` can be from the true optimum."""
        return self._solution.optimum().error

    def table(self, obs: Observation, **entries: ArrayLike) -> tuple[Floats, Floats]:
        """Returns the optimal values and orders of some states, as arrays.

        The states are the observation's, with each entry that is named varied, as in `inventory=range(50)`. A value is
        the least expected cost from the observation's period on, discounted to period 0. With a lead time it may leave
        out costs that the order can no longer change, and in the long run it is relative to an arbitrary level. It is
        reliable in the range of stock that a good policy visits.

        >>> from corrlot_env import CountDemand, Problem
        >>> problem = Problem(CountDemand([[0, 1]]), fixed_cost=3, holding_cost=1, penalty_cost=9)
        >>> values, orders = SDP(problem).table({"period": 0, "inventory": 0, "forecast": [1]}, inventory=[0, 1, 2])
        >>> values.round(6).tolist(), orders.tolist()
        ([3.0, 0.0, 1.0], [1.0, 0.0, 0.0])
        """
        period = int(obs["period"])
        one = self._with_forecasts(as_batch(obs))
        if "period" in entries or entries.keys() - one.keys():
            raise ValueError(f"only entries of the observation can be varied, and not its period; got {list(entries)}")
        varied = {key: np.asarray(values, float).reshape(-1, *one[key].shape[1:]) for key, values in entries.items()}
        count = max(map(len, varied.values()), default=1)
        batch = {key: np.array(np.broadcast_to(v, (count, *v.shape[1:])), float) for key, v in (one | varied).items()}
        orders = self._checked_orders(period, batch)
        if period > self._last_useful:
            return np.zeros(count), orders
        return self._solution.optimal_values(period, State.shown_by(self.problem, batch)), orders

    def levels(self, obs: Observation) -> tuple[float, float]:
        """Returns `(s, S)` for the observation's period and forecast. At or below the inventory position s, the policy
        orders up to S.

        Both are minus infinity if no order pays at any stock. Raises `ValueError` where the optimal policy
        has another form, as it has under a capacity.
        """
        period = int(obs["period"])
        batch = self._with_forecasts(as_batch(obs))
        self._check(period, batch)
        if self.problem.capacity is not None:
            raise ValueError("under a capacity the optimal policy is not of (s, S) form; use act(obs)")
        if period > self._last_useful:
            return -math.inf, -math.inf
        return self._solution.levels(period, State.shown_by(self.problem, batch))
