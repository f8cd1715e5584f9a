"""A built-in policy that acts on its own model's forecasts, whatever demand really does."""

import inspect
from typing import Any

import numpy as np

from corrlot_env import MMFEDemand, Problem, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand import Process
from corrlot_env.demand.counts import RegimeDemand
from corrlot_env.demand.custom import Custom
from corrlot_env.demand.process import Batch
from corrlot_env.observations import Observation, Observations, as_batch, unbatch

from .base import BuiltIn
from .protocol import Policy, has_own_batch


def with_own_forecasts(policy: Policy, problem: ProblemLike | None = None) -> Policy:
    """A built-in policy that ignores the forecasts shown, and works out its own model's from the demands seen.

    It must see every period of an episode, in order. In the long run, call its `reset()` between episodes.

    Args:
        problem: the true problem. If given, what that publishes and demand alone does not reveal is kept, as the
            evaluator keeps it: MMFE forecasts for an MMFE model, and the regime for a model with the same regimes.

    >>> from corrlot_env import CountDemand, Problem
    >>> from policies import BaseStock
    >>> model = Problem(CountDemand.poisson([15] * 2), fixed_cost=0, holding_cost=1, penalty_cost=9)
    >>> with_own_forecasts(BaseStock(model)).act({"period": 0, "inventory": 0, "forecast": [99, 99], "last_demand": 0})
    20.0
    """
    if isinstance(policy, OwnForecasts):
        policy = policy.policy
    if not isinstance(policy, BuiltIn):
        raise ValueError(
            f"only a built-in policy has a model of the demand to forecast with; got {type(policy).__name__}"
        )
    truth = None if problem is None else load_problem(problem).process
    return OwnForecasts(policy, truth)


def for_problem(policy: Any, problem: Problem) -> Any:
    """The policy as the evaluator plays it: with its own forecasts, if it was built for other demand."""
    owner = policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "act" else policy
    if isinstance(owner, BuiltIn) and reads_forecasts(owner) and owner.problem.process != problem.process:
        return OwnForecasts(owner, problem.process)
    return policy


def reads_forecasts(policy: BuiltIn) -> bool:
    """A rule with fixed levels does not."""
    return all(getattr(policy, name, None) is None for name in ("level", "S", "regular_level"))


class OwnForecasts:
    """Follows the model's state for each row of a batch.

    Attributes:
        note: what was done, for a result to show.
    """

    def __init__(self, policy: BuiltIn, truth: Process | None) -> None:
        self.policy = policy
        self.problem = policy.problem
        self._model = model = policy.problem.process
        self._published = truth is not None and _same_published_state(model, truth)
        if not (self._published or model.replayable):
            raise ValueError(
                f"{type(policy).__name__} was built for other demand, and cannot follow its own model from the demands "
                f"seen: {model.describe()} needs a method observe(period, state, demand)"
            )
        source = "the state that is published" if self._published else "the demands seen"
        self.note = (
            f"it was built for other demand ({model.describe()}), and acts on that model's forecasts from {source}"
        )
        self.reset()

    def reset(self) -> None:
        """Starts new episodes."""
        self._state: Floats = self._model.opening(0)
        self._periods = np.zeros(0, np.int64)
        if callable(reset := getattr(self.policy, "reset", None)):
            reset()

    @property
    def one_at_a_time(self) -> bool:
        return not has_own_batch(self.policy)

    def act(self, obs: Observation) -> float:
        """The order for one observation."""
        return self.policy.act(unbatch(self._as_believed(as_batch(obs)), 0))

    def act_batch(self, obs: Observations) -> Floats:
        """The orders for a batch, whose rows must be the same episodes from call to call."""
        return self.policy.act_batch(self._as_believed(obs))

    def _as_believed(self, obs: Batch) -> Any:
        """The observations with the model's own forecasts and state."""
        model = self._model
        if np.shape(obs["forecast"])[-1] != model.horizon:
            return obs  # the policy says what is wrong
        periods = np.broadcast_to(obs["period"], len(obs["forecast"]))
        state = (
            model.state_of(obs) if self._published else self._followed(periods, np.asarray(obs["last_demand"], float))
        )
        forecast = np.empty((len(periods), model.horizon))
        for period in np.unique(periods).tolist():
            forecast[periods == period] = model.outlook(period, state[periods == period])["forecast"]
        believed = {key: value for key, value in obs.items() if key != "demand_state"}
        return believed | {"forecast": forecast} | ({"demand_state": state.copy()} if model.shown else {})

    def _followed(self, periods: Any, last_demand: Floats) -> Floats:
        model = self._model
        if getattr(model, "multiplicative", False):  # it knows no returns
            last_demand = np.maximum(last_demand, 0.0)
        started = len(self._periods) == len(periods)
        if model.endless:
            self._state = model.observe(0, self._state, last_demand) if started else model.opening(len(periods))
            self._periods = np.array(periods)
            return self._state
        state = np.array(self._state if started else model.opening(len(periods)))
        before = self._periods if started else np.zeros_like(periods)
        skipped = (periods > 0) & (periods != before) & (periods != before + 1)
        if skipped.any() and state.shape[1]:
            raise ValueError(
                f"to work out its own forecasts the policy must see every period in order, but period "
                f"{periods[skipped][0]} came after {before[skipped][0]}"
            )
        for period in np.unique(periods[periods == before + 1]).tolist():
            rows = (periods == period) & (before == period - 1)
            state[rows] = model.observe(period - 1, state[rows], last_demand[rows])
        state[periods == 0] = model.opening(1)
        self._state = state
        self._periods = np.array(periods)
        return state


def _same_published_state(model: Process, truth: Process) -> bool:
    """Whether the true state means to the model what its own does, and is more than the demands seen would tell."""
    if isinstance(model, RegimeDemand) and isinstance(truth, RegimeDemand):
        return model.states == truth.states
    if isinstance(model, Custom) and isinstance(truth, Custom):
        return not model.replayable and (model.name, model.shown) == (truth.name, truth.shown)
    return isinstance(model, MMFEDemand) and isinstance(truth, MMFEDemand)
