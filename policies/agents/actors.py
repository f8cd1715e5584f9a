"""How an agent is called: through `predict`, as a torch module, or as any other callable; and with which
observations."""

import contextlib
import inspect
import numbers
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, flatten, flatten_space
from numpy.typing import NDArray

from corrlot_env import Problem
from corrlot_env.checks import Flags, Floats
from corrlot_env.demand.process import Batch
from corrlot_env.envs import spaces
from corrlot_env.rl.base import checked_actions
from corrlot_env.rl.ids import PLAIN_ID

from ..driver import evaluation_mode, is_torch_module
from .wrappers import Stateless, Step, rows_of


class UnclearActorError(ValueError):
    """It is not known which action the agent means."""


class Function:
    """Any callable. `actions` takes one observation or a batch, with a flag for each that starts an episode."""

    probably_batched = False  # `obs[0]` would work on a batch, and be wrong

    def __init__(self, agent: Any, deterministic: bool, choices: int | None) -> None:
        self.agent = agent
        self.deterministic = deterministic
        self.choices = choices

    def actions(self, features: Any, starts: Flags) -> NDArray[Any]:
        return _as_array(_action(self.agent(features)))

    def reset(self) -> None:
        if callable(getattr(self.agent, "reset", None)):
            self.agent.reset()


class Predictor(Function):
    """An object with `predict`, as in Stable-Baselines3. A recurrent one gets its state back."""

    def __init__(self, agent: Any, deterministic: bool, choices: int | None) -> None:
        super().__init__(agent, deterministic, choices)
        parameters = inspect.signature(agent.predict).parameters
        self._takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
        self._takes = set(parameters)
        self._state = None
        self.probably_batched = not hasattr(agent, "reset")  # a memory of its own may be for one episode

    def actions(self, features: Any, starts: Flags) -> NDArray[Any]:
        offered = {"deterministic": self.deterministic, "state": self._state, "episode_start": starts}
        wanted = self._takes | ({"deterministic"} if self._takes_any else set())
        if self._takes_any and self._state is not None:
            wanted |= offered.keys()
        with evaluation_mode(self.agent), evaluation_mode(getattr(self.agent, "policy", None)):
            result = self.agent.predict(features, **{key: value for key, value in offered.items() if key in wanted})
        if isinstance(result, tuple) and len(result) == 2 and (self._takes_any or "state" in self._takes):
            result, self._state = result
        return _as_array(_action(result))

    def reset(self) -> None:
        self._state = None
        super().reset()


class Module(Function):
    """A torch module that gives actions, a score for each discrete action, or a distribution over actions."""

    probably_batched = True

    def actions(self, features: Any, starts: Flags) -> NDArray[Any]:
        torch = sys.modules["torch"]
        weight = next(self.agent.parameters(), None)
        inputs = torch.as_tensor(features)
        with evaluation_mode(self.agent), torch.no_grad():
            output = _action(self.agent(inputs if weight is None else inputs.to(weight)))
            if torch.is_tensor(output) and output.shape[-1:] == (self.choices,) and output.is_floating_point():
                output = torch.distributions.Categorical(logits=output)
            if isinstance(output, torch.distributions.Distribution):
                output = _central(output) if self.deterministic else output.sample()
        return _as_array(output)


def _central(distribution: Any) -> Any:
    """Returns the mode. For a transformed distribution, such as a normal squashed by tanh, it is the transform of its
    base's mode."""
    kinds = sys.modules["torch"].distributions
    if isinstance(distribution, kinds.Independent):
        return _central(distribution.base_dist)
    if isinstance(distribution, kinds.TransformedDistribution):
        action = _central(distribution.base_dist)
        for transform in distribution.transforms:
            action = transform(action)
        return action
    if isinstance(distribution, kinds.MixtureSameFamily | kinds.Uniform):  # they have no one mode
        return distribution.mean
    return distribution.mode


def _as_array(actions: Any) -> NDArray[Any]:
    """Returns the actions as an array. NumPy takes no tensor that has a gradient, lies on another device, or is of
    bfloat16."""
    if "torch" in sys.modules and sys.modules["torch"].is_tensor(actions):
        actions = actions.detach().cpu()
        actions = actions.double() if actions.is_floating_point() else actions
    return np.asarray(actions)


def actor_for(agent: Any, deterministic: bool, choices: int | None) -> Function:
    if callable(getattr(agent, "predict", None)):
        return Predictor(agent, deterministic, choices)
    if not callable(agent):
        raise ValueError(f"agent must have a predict method or be a function, got {type(agent).__name__}")
    is_module = is_torch_module(agent)
    if is_module and type(agent).forward is sys.modules["torch"].nn.Module.forward:
        raise UnclearActorError(
            f"{type(agent).__name__} has no forward(), so it is not known how it acts; pass its actor, as in "
            "AgentPolicy(agent.actor_mean, problem)"
        )
    return (Module if is_module else Function)(agent, deterministic, choices)


def _action(result: Any) -> Any:
    """Returns the action in an agent's result. A tuple is understood only if it holds plain numbers, or an action and
    None."""
    if not isinstance(result, tuple) or all(isinstance(part, numbers.Real) for part in result):
        return result
    if len(result) == 2 and result[1] is None:
        return result[0]
    raise UnclearActorError(
        f"the agent returned a tuple of {len(result)}, which does not say what its action is; pass a function that "
        "returns the action alone, as in AgentPolicy(lambda obs: torch.tanh(actor(torch.as_tensor(obs))[0]), problem, "
        "batched=True)"
    )


@contextlib.contextmanager
def seeded(agent: Any, seed: int) -> Iterator[None]:
    """Seeds the generators that agents draw from, and then puts them back as they were.

    They are torch's and NumPy's global ones, and the action space's, with which DQN explores.
    """
    with contextlib.ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            devices = list(range(torch.cuda.device_count())) if torch.cuda.is_initialized() else []
            undo.enter_context(torch.random.fork_rng(devices))
            (torch if devices else torch.default_generator).manual_seed(seed)
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        if rng := getattr(getattr(agent, "action_space", None), "np_random", None):
            undo.callback(setattr, rng.bit_generator, "state", rng.bit_generator.state)
            rng.bit_generator.state = type(rng.bit_generator)(seed).state
        yield


class PlainEncoding:
    """The stand-in for an `Encoding` for agents that were trained on CorrLot-v0, whose action is the order itself."""

    env_id = PLAIN_ID
    discrete_actions = None
    covariate_count = 0
    remembers = False

    def __init__(self, problem: Problem) -> None:
        self.observation_space: Any = spaces.observation_space(problem)
        self.action_space = spaces.action_space(problem)

    def with_memory(self, obs: Batch, earlier: None) -> Batch:
        return obs

    def observation(self, obs: Batch) -> Any:
        return rows_of({key: np.asarray(obs[key], part.dtype) for key, part in self.observation_space.items()})

    def checked(self, actions: object, batch: tuple[int, ...]) -> Floats:
        return checked_actions(self.action_space, actions, batch)

    def orders(self, actions: object, obs: Batch) -> Floats:
        return self.checked(actions, (len(obs["period"]),))

    def flattening_to(self, space: Any) -> list[Step] | None:
        """Returns the steps that make an observation of that space, if flattening all of it or each entry does."""
        parts = self.observation_space
        if space == flatten_space(parts):
            return [Stateless(partial(flatten, parts), batched=False)]
        if space == Dict({key: flatten_space(part) for key, part in parts.items()}):
            return [Stateless(partial(_each_flattened, parts), batched=False)]
        return [] if space == parts else None


def _each_flattened(parts: Dict, obs: Batch) -> dict[str, Any]:
    return {key: flatten(part, obs[key]) for key, part in parts.items()}


def stacked(rows: Any) -> Any:
    """Returns a batch as an agent takes it: an array, or a dict of arrays."""
    if rows.dtype != object:
        return rows
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
