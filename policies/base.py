"""`BuiltIn`: what the built-in policies share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from corrlot_env import Problem, System, load_problem
from corrlot_env.batch import EpisodeBatch, PlayedPeriod
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.observations import Observation, Observations, Observer, as_batch, select
from corrlot_env.problem import informed, is_recorded, why_not_standard, why_not_with_target

from .belief import Belief, why_cannot_follow
from .pickling import Rebuilt

# A control variate. It gives a period's cost less a martingale difference: a term that follows the period's noise and
# has a mean of exactly zero. So a poor table costs precision, never accuracy.
Control = Callable[[PlayedPeriod], Floats]
# For a period and the demand's states: the position that a policy orders up to whenever it is below it.
# Minus infinity means no order.
Targets = Callable[[int, Floats], Floats]


SAME_AS_ANOTHER = "sdp and adp are the same policy on this problem"


class BuiltIn(Rebuilt, ABC):
    """A policy that keeps no state and decides for a batch.

    A subclass supplies `_orders`. It serves the standard system alone, unless `declines` says otherwise. Its `problem`
    is always the one that shows forecasts. If it is shown none, it works them out from the demands seen.
    """

    reads_forecasts = True  # a rule with fixed levels does not

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = informed(load_problem(problem))
        self._belief: Belief | None = None
        process = self.problem.process
        needs_a_model = type(self).reads_forecasts is True  # a property instead depends on the parameters
        lacks_a_model = process.reason if needs_a_model and isinstance(process, Unmodelled) else None
        if reason := lacks_a_model or self.declines(self.problem):
            raise ValueError(f"{type(self).__name__} does not apply: {reason}")
        self._dynamics = self.problem.dynamics
        self._shapes = Observer(self.problem).shapes
        self._entries = {key: shape for key, shape in self.problem.presentation.entries().items() if key != "pipeline"}
        self._last_useful = self.problem.span - self.problem.lead_time - 1

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        """Returns the reason for which the policy does not serve the problem, or None if it does."""
        return why_not_standard(problem) or why_not_with_target(problem)

    @classmethod
    def why_left_out(cls, problem: Problem, **keywords: Any) -> str | None:
        """Returns None if `--policy all` runs the policy with these keywords. Otherwise it returns the reason, which is
        empty where nobody would miss the policy."""
        if is_recorded(problem):  # it would need a model, or be tuned on the very series that it plays
            return ""
        reason = cls._why_no_baseline(informed(problem), **keywords)
        blind = problem.information != "forecast" and why_cannot_follow(problem.process, problem.information)
        if not blind:
            return reason
        if reason is not None:
            return ""
        return blind if cls._follows_forecasts(problem) else None

    @classmethod
    def _why_no_baseline(cls, problem: Problem, **keywords: Any) -> str | None:
        """Answers `why_left_out` for a problem that shows forecasts. By default a policy runs wherever it serves."""
        return "" if cls.declines(problem) else None

    @classmethod
    def _follows_forecasts(cls, problem: Problem) -> bool:
        return cls.reads_forecasts

    def act(self, obs: Observation) -> float:
        """Returns the order for one observation. For a system with several orders at once, it is an array."""
        order: Any = self._checked_orders(int(obs["period"]), self._with_forecasts(as_batch(obs)))[0]
        return order if self._dynamics.order_shape else float(order)

    def act_batch(self, obs: Observations) -> Floats:
        """Returns the orders for a batch of observations."""
        obs = self._with_forecasts(obs)
        periods = np.asarray(obs["period"]) if np.ndim(obs["period"]) else np.full(len(obs["forecast"]), obs["period"])
        if len(periods) and (periods == periods[0]).all():
            return self._checked_orders(int(periods[0]), obs)
        orders = np.zeros((len(periods), *self._dynamics.order_shape))
        for period in np.unique(periods):
            orders[periods == period] = self._checked_orders(int(period), select(obs, periods == period))
        return orders

    def decide(self, batch: EpisodeBatch) -> Floats:
        """Returns the orders for a batch of episodes in play, as tuning by simulation needs them."""
        return self.act_batch(batch.observe())

    def _with_forecasts(self, obs: Batch) -> Any:
        if "forecast" in obs:
            return obs
        self._belief = self._belief or Belief(self.problem.process, unread=not self.reads_forecasts)
        return self._belief.completed(obs)

    def own_control(self) -> Control | None:
        """Returns a control variate that suits this policy better than the optimal policy's does, or None."""
        return None

    def targets(self) -> Targets | None:
        """Returns the policy's order-up-to levels, if it has that form. The evaluator can then build a control variate
        for it."""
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
        read = ("inventory", "system_state", "forecast") if self.reads_forecasts else ("inventory", "system_state")
        if period <= self._last_useful and not math.isfinite(sum(obs[key].sum() for key in read if key in obs)):
            raise ValueError("the observation's inventory and forecast must be finite")
        return self.allowed_orders(period, obs)

    def allowed_orders(self, period: int, obs: Batch) -> Floats:
        """Returns the orders for a batch in one period, with no check of the observations."""
        if period > self._last_useful:  # it would arrive after the end
            return np.zeros((len(obs["forecast"]), *self._dynamics.order_shape))
        return self._dynamics.placed(period, np.maximum(self._orders(period, obs), self._dynamics.least_order))

    @abstractmethod
    def _orders(self, period: int, obs: Batch) -> Floats:
        """Returns the orders for a batch in a period from which an order can still arrive. They are then cut to what is
        allowed."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.problem.span} periods>"


def why_not_for(problem: Problem, kind: type[System]) -> str | None:
    """Returns the reason for which a policy that serves one `kind` of system declines the problem, or None."""
    if isinstance(problem.system, kind):
        return None
    return f"it is made for a {kind.__name__}, and this problem's system is {problem.dynamics.name}"


def is_zipkins_setting(problem: Problem) -> bool:
    """Returns whether the problem is the long run of lost sales, with a lead time and no fixed cost (Zipkin, 2008)."""
    return bool(problem.long_run and problem.lost_sales and problem.lead_time and not problem.rates.fixed.any())
