"""What the built-in policies share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from corrlot_env import Problem, System, load_problem
from corrlot_env.batch import PlayedPeriod
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.observations import Observation, Observations, Observer, as_batch, select
from corrlot_env.problem import dynamics_of, informed, why_not_standard, why_not_with_target

from .belief import Belief
from .pickling import Rebuilt

# A control variate. It gives a period's cost less a martingale difference: a term that follows the period's noise and
# has a mean of exactly zero. So a poor table costs precision, never accuracy.
Control = Callable[[PlayedPeriod], Floats]
# For a period and the demand's states: the position that a policy orders up to whenever it is below it.
# Minus infinity means no order.
Targets = Callable[[int, Floats], Floats]


class BuiltIn(Rebuilt, ABC):
    """A policy that keeps no state and decides for a batch.

    A subclass supplies `_orders`. It serves the standard system alone, unless it says otherwise in `_declines`.
    Its `problem` is always the informed one. Shown no forecasts, it works out its model's from the demands seen.
    """

    _reads_forecasts = True  # a rule with fixed levels does not

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = informed(load_problem(problem))
        self._belief: Belief | None = None
        process = self.problem.process
        needs_a_model = type(self)._reads_forecasts is True  # noqa: SLF001
        lacks_a_model = process.reason if needs_a_model and isinstance(process, Unmodelled) else None
        if reason := lacks_a_model or self._declines(self.problem):
            raise ValueError(f"{type(self).__name__} does not apply: {reason}")
        self._dynamics = dynamics_of(self.problem)
        self._shapes = Observer(self.problem).shapes
        self._entries = {key: shape for key, shape in self._dynamics.entries().items() if key != "pipeline"}
        self._last_useful = self.problem.span - self.problem.lead_time - 1

    @classmethod
    def _declines(cls, problem: Problem) -> str | None:
        """None if the policy serves the problem, and otherwise why not."""
        return why_not_standard(problem) or why_not_with_target(problem)

    def act(self, obs: Observation) -> float:
        """The order for one observation; for a system with several orders at once, an array of them."""
        order: Any = self._checked_orders(int(obs["period"]), self._with_forecasts(as_batch(obs)))[0]
        return order if self._dynamics.order_shape else float(order)

    def act_batch(self, obs: Observations) -> Floats:
        """The orders for a batch of observations."""
        obs = self._with_forecasts(obs)
        periods = np.asarray(obs["period"]) if np.ndim(obs["period"]) else np.full(len(obs["forecast"]), obs["period"])
        if len(periods) and (periods == periods[0]).all():
            return self._checked_orders(int(periods[0]), obs)
        orders = np.zeros((len(periods), *self._dynamics.order_shape))
        for period in np.unique(periods):
            orders[periods == period] = self._checked_orders(int(period), select(obs, periods == period))
        return orders

    def _with_forecasts(self, obs: Batch) -> Any:
        if "forecast" in obs:
            return obs
        self._belief = self._belief or Belief(self.problem.process, unread=not reads_forecasts(self))
        return self._belief.completed(obs)

    def own_control(self) -> Control | None:
        """For the evaluator: a control variate that suits this policy better than the optimal policy's does."""
        return None

    def targets(self) -> Targets | None:
        """For the evaluator, if the policy has that form. A table can then follow it, and be its control variate."""
        return None

    def _check(self, period: int, obs: Batch) -> None:
        name = type(self).__name__
        horizon = self.problem.span
        lead = self._shapes.get("pipeline", (0,))[0]
        width = np.shape(obs["forecast"])[-1]
        lag = np.shape(obs.get("pipeline", ()))[-1]
        for key, shape in self._entries.items():
            if key not in obs or np.shape(obs[key])[1:] != shape:
                raise ValueError(
                    f"{name} was built for {self._dynamics.name}, whose observation has {key} of shape {shape}"
                )
        if width != horizon or lag != lead or not 0 <= period <= horizon:
            raise ValueError(
                f"{name} was built for {horizon} periods and lead time {lead}, but the "
                f"observation is of period {period}, with {width} forecasts and a pipeline of {lag}"
            )

    def _checked_orders(self, period: int, obs: Batch) -> Floats:
        self._check(period, obs)
        obs = {key: np.asarray(value, dtype=np.float64) for key, value in obs.items()}
        read = "inventory", "system_state", *["forecast"] * self._reads_forecasts
        if period <= self._last_useful and not math.isfinite(sum(obs[key].sum() for key in read if key in obs)):
            raise ValueError("the observation's inventory and forecast must be finite")
        return self._allowed_orders(period, obs)

    def _allowed_orders(self, period: int, obs: Batch) -> Floats:
        if period > self._last_useful:  # it would arrive after the end
            return np.zeros((len(obs["forecast"]), *self._dynamics.order_shape))
        return self._dynamics.placed(period, np.maximum(self._orders(period, obs), self._dynamics.least_order))

    @abstractmethod
    def _orders(self, period: int, obs: Batch) -> Floats:
        """For a batch in one period, from which an order can still arrive. The result is cut to what is allowed."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.problem.span} periods>"


def reads_forecasts(policy: BuiltIn) -> bool:
    return policy._reads_forecasts  # noqa: SLF001 (as for `declines`)


def unchecked_orders(policy: BuiltIn, period: int, obs: Batch) -> Floats:
    """For the evaluator, once the policy has accepted the first observations of the same batch."""
    return policy._allowed_orders(period, obs)  # noqa: SLF001 (as for `declines`)


def why_not_for(problem: Problem, kind: type[System]) -> str | None:
    """Why a policy that serves one `kind` of system declines the problem, or None."""
    if isinstance(problem.system, kind):
        return None
    return f"it is made for a {kind.__name__}, and this problem's system is {dynamics_of(problem).name}"


def declines(kind: type[BuiltIn], problem: Problem) -> str | None:
    """Why a kind of policy does not serve a problem, or None if it does."""
    return kind._declines(problem)  # noqa: SLF001 (a function, so that the exported classes show no plumbing)
