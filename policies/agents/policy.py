"""A trained agent of CorrLotRL-v0 as a policy."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from corrlot_env import load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation, as_batch, opening_observation
from corrlot_env.rl.encoding import Encoding


class AgentPolicy:
    """Shows the agent what CorrLotRL-v0 would, and turns its actions into orders in the same way.

    Args:
        agent: an object with `predict`, as in Stable-Baselines3, or a function of the encoded observation.
        deterministic: passed on to `predict`.
        discrete_actions: as given to the environment. Read from `agent.action_space` if it has one.
        normalize: a function applied to the encoded observations, such as `VecNormalize.normalize_obs`.
            An agent that still has its `VecNormalize` needs none; the statistics are copied as they stand.
        batched: whether the agent takes a row for each episode. By default one trial call finds out.
    """

    def __init__(
        self,
        agent: Any,
        problem: ProblemLike,
        *,
        deterministic: bool = True,
        discrete_actions: int | None = None,
        normalize: Callable[[Any], Any] | None = None,
        batched: bool | None = None,
    ) -> None:
        self.agent, self.problem = agent, load_problem(problem)
        self._predict = getattr(agent, "predict", agent)
        if not callable(self._predict):
            raise ValueError(f"agent must have a predict method or be a function, got {type(agent).__name__}")
        if hasattr(agent, "predict"):
            parameters = inspect.signature(agent.predict).parameters
            if "deterministic" in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values()):
                self._predict = partial(agent.predict, deterministic=deterministic)
        choices = getattr(getattr(agent, "action_space", None), "n", None)
        self.encoding = Encoding(self.problem, discrete_actions if choices is None else int(choices))
        trained_on = getattr(getattr(agent, "observation_space", None), "shape", self.encoding.observation_space.shape)
        if trained_on != self.encoding.observation_space.shape:
            raise ValueError(
                f"the agent was trained on observations of shape {trained_on}, but CorrLotRL-v0 gives "
                f"{self.encoding.observation_space.shape} for this problem"
            )
        self._normalize = normalize or _normalizer_of(agent)
        self._batched = self._takes_batches() if batched is None else batched

    def act(self, obs: Observation) -> float:
        return float(self.act_batch(as_batch(obs))[0])

    def act_batch(self, obs: Observation) -> Floats:
        features = self.encoding.observation(obs)
        if self._normalize:
            features = self._normalize(features)
        actions = self._ask(features) if self._batched else np.array([self._ask(row) for row in features])
        return self.encoding.orders(actions, obs)

    def _ask(self, features: Any) -> Any:
        result = self._predict(features)
        return np.asarray(result[0] if isinstance(result, tuple) else result)

    def _takes_batches(self) -> bool:
        """`predict` is tried on a batch first. A function is not: `obs[0]` would work there, and be wrong."""
        one = self.encoding.observation(opening_observation(self.problem))
        has_predict = hasattr(self.agent, "predict")
        try:
            trial = np.tile(one, (3, 1)) if has_predict else one
            self.encoding.checked(self._ask(trial), trial.shape[:-1])
            works = True
        except (IndexError, ValueError, TypeError, RuntimeError):
            works = False
        return works == has_predict


def _normalizer_of(agent: Any) -> Callable[[Any], Any] | None:
    wrapper = getattr(agent, "get_vec_normalize_env", lambda: None)()
    if wrapper is not None:
        return copy.deepcopy(wrapper).normalize_obs  # type: ignore[no-any-return]
    if was_normalized(agent):
        raise ValueError(
            "the agent was trained on observations from VecNormalize, whose statistics are not saved with it; "
            "pass normalize=VecNormalize.load(path, env).normalize_obs"
        )
    return None


def was_normalized(agent: Any) -> bool:
    """Stable-Baselines3 saves its last observation both as it came and as the agent saw it.

    Without `VecNormalize` the time left is the same in both, or, for off-policy agents, one period apart.
    """
    original = getattr(agent, "_last_original_obs", None)
    if original is None or agent._last_obs is None:
        return False
    came, seen = float(original[0, 0]), float(agent._last_obs[0, 0])
    if seen in (came, 1.0):
        return False
    horizon = round(1 / (came - seen))
    return not (horizon > 0 and abs(came - seen - 1 / horizon) < 2e-7)
