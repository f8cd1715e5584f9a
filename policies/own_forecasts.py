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
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.observations import Observation, Observations, as_batch, unbatch

from .base import BuiltIn
from .belief import Belief, why_cannot_follow
from .protocol import Policy, has_own_batch

GIVEN_THE_MODEL = "it was given the demand's model, which a learner is not"


def with_own_forecasts(policy: Policy, problem: ProblemLike | None = None) -> Policy:
    """Returns a built-in policy that ignores the forecasts shown, and works out its own model's from the demands seen.

    It must see every period of an episode, in order. In the long run, call its `reset()` between episodes.

    Args:
        policy: a built-in policy.
        problem: the true problem. If it is given, the policy still sees what cannot be inferred from past demand, as
            it does in the evaluator. That is the MMFE forecasts for an MMFE model, and the regime for a model with the
            same regimes.

    Returns:
        A policy with the same model.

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
    return OwnForecasts(policy, None if problem is None else load_problem(problem))


def for_problem(policy: Any, problem: Problem) -> Any:
    """Returns the policy as the evaluator plays it: with its own forecasts, if none are shown or it has another
    model."""
    owner = policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "act" else policy
    if not isinstance(owner, BuiltIn):
        return policy
    other_model = owner.reads_forecasts and owner.problem.process != problem.process
    return OwnForecasts(owner, problem) if other_model or problem.information != "forecast" else policy


class OwnForecasts:
    """Shows a built-in policy its own model's forecasts.

    Attributes:
        note: what was done, for a result to show.
        knows_model: whether the policy was built on the true demand.
    """

    def __init__(self, policy: BuiltIn, truth: Problem | None) -> None:
        self.policy = policy
        self.problem = policy.problem
        model = policy.problem.process
        information = truth.information if truth else "demand"
        published = truth is not None and information == "forecast" and _same_published_state(model, truth.process)
        unread = not policy.reads_forecasts
        known = truth is not None and model == truth.process
        if not (published or unread) and (reason := why_cannot_follow(model, information)):
            own = known or isinstance(model, Unmodelled)
            built = "is built on the demand's model" if own else "was built for other demand"
            raise ValueError(
                f"{type(policy).__name__} {built}, and cannot follow its own model from the demands seen: {reason}"
            )
        self._belief = Belief(model, published, unread)
        source = "the state that is published" if published else "the demands seen"
        self.note = (
            f"it was built for other demand ({model.describe()}), and acts on that model's forecasts from {source}"
        )
        if known or unread:
            self.note = "" if isinstance(model, Unmodelled) else GIVEN_THE_MODEL
        self.knows_model = self.note == GIVEN_THE_MODEL
        self.reset()

    def reset(self) -> None:
        """Starts new episodes."""
        self._belief.reset()
        if callable(reset := getattr(self.policy, "reset", None)):
            reset()

    @property
    def one_at_a_time(self) -> bool:
        return not has_own_batch(self.policy)

    def act(self, obs: Observation) -> float:
        """Returns the order for one observation."""
        return self.policy.act(unbatch(self._as_believed(as_batch(obs)), 0))

    def act_batch(self, obs: Observations) -> Floats:
        """Returns the orders for a batch, whose rows must be the same episodes from call to call."""
        return self.policy.act_batch(self._as_believed(obs))

    def _as_believed(self, obs: Batch) -> Any:
        if "forecast" in obs and np.shape(obs["forecast"])[-1] != self.problem.span:
            return obs  # the policy says what is wrong
        return self._belief.completed(obs)


def _same_published_state(model: Process, truth: Process) -> bool:
    """Returns whether the true state means to the model what its own does, and is more than the demands seen would
    tell."""
    if isinstance(model, RegimeDemand) and isinstance(truth, RegimeDemand):
        return model.states == truth.states
    if isinstance(model, Custom) and isinstance(truth, Custom):
        return not model.replayable and (model.name, model.shown) == (truth.name, truth.shown)
    return isinstance(model, MMFEDemand) and isinstance(truth, MMFEDemand)
