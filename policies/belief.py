"""A model's own forecasts, worked out from the demands seen."""

from typing import Any

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.demand import MVNDemand, Process
from corrlot_env.demand.custom import Custom
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.process import Batch, observed
from corrlot_env.demand.unmodelled import Unmodelled
from corrlot_env.observations import batch_size

_TRIAL_PATHS = 256


def has_memory(model: Process) -> bool:
    """Returns whether its forecasts depend on what has happened."""
    return model.loadings.shape[1] > 1 if isinstance(model, LinearDemand) else bool(model.shown)


def why_cannot_follow(model: Process, information: str) -> str | None:
    """Returns the reason for which the model's forecasts cannot be worked out from what a policy sees, or None."""
    if isinstance(model, Unmodelled):
        return model.reason
    if not has_memory(model):
        return None
    if information == "sales":
        return "its forecasts follow from past demand, and it sees only sales"
    if isinstance(model, Custom) and not model.replayable:
        return f"{model.name} needs a method {model.observe_signature}"
    return None


def is_a_belief(model: Process) -> bool:
    """Returns whether the demand is written as what has been learned of it, so that its history determines its state.

    A planner who sees its forecasts then knows no more than the best learner does.
    """
    if not isinstance(model, Custom):
        return isinstance(model, MVNDemand) and has_memory(model)
    if not (model.shown and model.replayable):
        return False
    state = model.opening(_TRIAL_PATHS)
    for period, noise in enumerate(model.noise(np.random.default_rng(0), _TRIAL_PATHS)[:-1]):
        demand, following = model.step(period, state, noise.T)
        believed = observed(model, period, state, demand, model.covariates(period + 1, following))
        if not np.allclose(believed, following, rtol=1e-6, atol=1e-9):
            return False
        state = following
    return True


class Belief:
    """Follows the model's state for each row of a batch.

    Args:
        published: take the state that the observation shows instead.
        unread: the forecasts will not be read, so any will do.
    """

    def __init__(self, model: Process, published: bool = False, unread: bool = False) -> None:
        self._model = model
        self._published = published
        self._follows = has_memory(model) and not unread
        self.reset()

    def reset(self) -> None:
        self._state: Floats = self._model.opening(0)
        self._periods = np.zeros(0, np.int64)

    def completed(self, obs: Batch) -> Any:
        """Returns the observations with the model's own forecasts and state."""
        model = self._model
        periods = np.broadcast_to(obs["period"], batch_size(obs))
        if self._published:
            state = model.state_of(obs)
        elif not self._follows:
            state = self._unmoved(periods)
        elif reason := why_cannot_follow(model, "sales" if "last_sales" in obs else "demand"):
            raise ValueError(f"the policy is built on a model, and cannot work out its forecasts: {reason}")
        else:
            state = self._followed(periods, np.asarray(obs["last_demand"], float), obs.get("covariates"))
        forecast = np.empty((len(periods), model.horizon))
        for period, rows in _by_period(periods):
            forecast[rows] = model.outlook(period, state[rows])["forecast"]
        believed = {key: value for key, value in obs.items() if key != "demand_state"}
        return believed | {"forecast": forecast} | ({"demand_state": state.copy()} if model.shown else {})

    def _unmoved(self, periods: Any) -> Floats:
        state = self._model.opening(len(periods))
        if isinstance(self._model, LinearDemand):  # its state is the forecast itself
            for period, rows in _by_period(periods):
                state[rows] = np.append(self._model.mean[period:], np.zeros(period))
        return state

    def _followed(self, periods: Any, last_demand: Floats, covariates: Any) -> Floats:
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
        if skipped.any():
            raise ValueError(
                f"to work out its own forecasts the policy must see every period in order, but period "
                f"{periods[skipped][0]} came after {before[skipped][0]}"
            )
        for period in np.unique(periods[periods == before + 1]).tolist():
            rows = (periods == period) & (before == period - 1)
            known = None if covariates is None else np.asarray(covariates, float)[rows]
            state[rows] = observed(model, period - 1, state[rows], last_demand[rows], known)
        state[periods == 0] = model.opening(1)
        self._state = state
        self._periods = np.array(periods)
        return state


def _by_period(periods: Any) -> list[tuple[int, Any]]:
    distinct = np.unique(periods).tolist()
    return [(period, periods == period if len(distinct) > 1 else slice(None)) for period in distinct]
