"""What the built-in policies share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from corrlot_env import load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch, Observation, Observations, as_batch, placed, select
from corrlot_env.episodes import Cohort

# A control variate. From a period's observations, the orders as placed, the cohort that has just played them,
# and the holding and penalty costs as paid and as expected, it gives those costs with the luck taken out.
# Over an episode their mean is exactly that of the costs paid, so a poor table costs precision, never accuracy.
Control = Callable[[Batch, Floats, Cohort, Floats, Floats], Floats]
# For a period, and observations that hold only what is known of demand: the position that a policy orders up to
# whenever it is below it. Minus infinity means no order.
Targets = Callable[[int, Batch], Floats]


class BuiltIn(ABC):
    """A policy that keeps no state and decides for a batch. Subclasses supply `_orders`."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)
        self._last_useful = self.problem.span - self.problem.lead_time - 1

    def act(self, obs: Observation) -> float:
        """The order for one observation."""
        return float(self._checked_orders(int(obs["period"]), as_batch(obs))[0])

    def act_batch(self, obs: Observations) -> Floats:
        """The orders for a batch of observations."""
        periods = np.broadcast_to(obs["period"], np.shape(obs["inventory"]))
        if len(periods) and (periods == periods[0]).all():
            return self._checked_orders(int(periods[0]), obs)
        orders = np.zeros(len(periods))
        for period in np.unique(periods):
            orders[periods == period] = self._checked_orders(int(period), select(obs, periods == period))
        return orders

    def own_control(self) -> Control | None:
        """For the evaluator: a control variate that suits this policy better than the optimal policy's does."""
        return None

    def targets(self) -> Targets | None:
        """For the evaluator, if the policy has that form. A table can then follow it, and be its control variate."""
        return None

    def _check(self, period: int, obs: Batch) -> None:
        horizon, lead = self.problem.span, self.problem.lead_time
        width, lag = np.shape(obs["forecast"])[-1], np.shape(obs.get("pipeline", ()))[-1]
        if width != horizon or lag != lead or not 0 <= period <= horizon:
            raise ValueError(
                f"{type(self).__name__} was built for {horizon} periods and lead time {lead}, but the "
                f"observation is of period {period}, with {width} forecasts and a pipeline of {lag}"
            )

    def _checked_orders(self, period: int, obs: Batch) -> Floats:
        self._check(period, obs)
        if period > self._last_useful:  # it would arrive after the end
            return np.zeros(len(obs["inventory"]))
        obs = {key: np.asarray(value, dtype=np.float64) for key, value in obs.items()}
        if not np.isfinite(obs["inventory"].sum() + obs["forecast"].sum()):
            raise ValueError("the observation's inventory and forecast must be finite")
        return placed(self.problem.rules[period], np.clip(self._orders(period, obs), 0.0, self.problem.capacity))

    @abstractmethod
    def _orders(self, period: int, obs: Batch) -> Floats:
        """For a batch in one period, from which an order can still arrive. The result is cut to what is allowed."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.problem.span} periods>"
