"""A trained agent as a policy."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, Literal, Protocol, Self

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from corrlot_env import Problem, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.episodes import Purpose, side_stream
from corrlot_env.observations import Observation, Observations, as_batch, batch_size, opening_batch
from corrlot_env.rl.ids import DEFAULT_ID, PLAIN_ID, covariates_seen, encoding_for, id_of

from ..under_way import note_changes
from .action_wrappers import ActionPath, action_path
from .actors import PlainEncoding, UnclearActorError, actor_for, seeded, stacked
from .rehearsal import rehearse
from .stable_baselines import training_env, training_steps
from .wrappers import Step, has_seen_nothing, steps_of, steps_of_function

_ROUNDING = 1e-4  # of an action
_DERIVED = "encoding", "_actor", "_rows", "_memory", "_chance"


class Predicts(Protocol):
    def predict(self, observation: NDArray[np.float32], /) -> object: ...


class AgentPolicy:
    """Shows the agent what its training environment would, and turns its actions into orders in the same way.

    Args:
        agent: an object with `predict`, as in Stable-Baselines3; a torch module; or a function of the encoded
            observation. If it has a `reset()`, that is called before each episode.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        deterministic: passed on to `predict`. If false, the evaluation's seed also fixes the agent's chance.
        discrete_actions: as given to the environment. Read from `agent.action_space` if it has one.
        normalize: a function applied to a batch of encoded observations, such as `VecNormalize.normalize_obs`;
            or `False`, to say that they reached the agent unchanged.
        batched: whether the agent takes a row for each episode. By default one trial call finds out.
        env: the training environment, whose wrappers are repeated: normalisation, with the statistics as they
            stand, frame stacking, and changes to the action. An agent that still has its environment needs none.
            A copy of it plays a few steps, and a wrapper that does anything else is refused.
        env_id: the environment that it was trained in. "CorrLot-v0" is also recognised by its spaces.

    Attributes:
        one_at_a_time: whether the evaluator must finish each episode before the next, as the agent takes no
            batches and may have a memory.

    >>> never_orders = AgentPolicy(lambda features: [-1.0, 0.0], "paper/STA-1")
    >>> never_orders.act({"period": 0, "inventory": 0.0, "forecast": [10.0] * 8})
    0.0
    """

    def __init__(
        self,
        agent: Predicts | Callable[[NDArray[np.float32]], object],
        problem: ProblemLike,
        *,
        deterministic: bool = True,
        discrete_actions: int | None = None,
        normalize: Callable[[NDArray[np.float32]], ArrayLike] | Literal[False] | None = None,
        batched: bool | None = None,
        env: object = None,
        env_id: str = DEFAULT_ID,
    ) -> None:
        if getattr(agent, "__name__", "") == "predict" and hasattr(agent, "__self__"):
            agent = agent.__self__
        env_id = str(env_id).removeprefix("corrlot_env:")
        self.agent = agent
        self.problem = load_problem(problem)
        self._steps = self._find_steps(normalize, env)
        trained_in = training_env(agent) if env is None else env
        self._path = ActionPath([]) if trained_in is None else action_path(trained_in)
        own_space = getattr(agent, "action_space", None)
        if own_space is None:
            own_space = getattr(trained_in, "single_action_space", getattr(trained_in, "action_space", None))
        choices = _choices(own_space) or discrete_actions
        encoded_choices = _choices(self._path.space) if self._path.maps else choices
        space = getattr(agent, "observation_space", None)
        if _is_of_the_plain_environment(self.problem, space, self._path.space):
            env_id = PLAIN_ID
        covariates = None if space is None or env_id == PLAIN_ID else covariates_seen(env_id, self.problem, space)
        self.encoding = _encoding(env_id, self.problem, encoded_choices, covariates)
        if trained_in is not None:
            keywords: Any = {"discrete_actions": encoded_choices} if encoded_choices else {}
            rehearse(
                trained_in, lambda: gym.make(env_id, problem=self.problem, **keywords).unwrapped, normalize is None
            )
        if env_id == PLAIN_ID and (trained_in is None or normalize is not None):
            self._steps[:0] = self.encoding.flattening_to(space) or []
        self._actor = actor_for(agent, deterministic, choices)
        self._rows = 0
        self.reseed(0)
        opening = self.encoding.observation(self.encoding.with_memory(opening_batch(self.problem), None)).repeat(3, 0)
        seen = self._as_seen(opening, np.ones(3, bool))
        self._check_spaces(seen.shape[1:], normalize is not None or (env_id == PLAIN_ID and trained_in is not None))
        self.one_at_a_time = not (self._takes_batches(seen) if batched is None else batched)
        self.reset()

    def act(self, obs: Observation) -> float:
        """Returns the order for one observation."""
        order: Any = self.act_batch(as_batch(obs))[0]
        return order if order.ndim else float(order)

    def act_batch(self, obs: Observations) -> Floats:
        """Returns the orders for a batch of observations. An agent's memory follows the rows from call to call."""
        count = batch_size(obs)
        starts = np.broadcast_to(np.equal(obs["period"], 0), count)
        if self.problem.long_run:  # the period is always 0
            starts = np.full(count, count != self._rows)
        if self.one_at_a_time and count > 1 and hasattr(self.agent, "reset"):
            raise ValueError("the agent remembers one episode at a time; call act, or pass batched=True")
        if starts.all() or count != self._rows:
            self.reset()
        self._rows = count
        obs = self._with_memory(obs, starts)
        features = self._as_seen(self.encoding.observation(obs), starts)
        with self._randomness():
            if self.one_at_a_time:
                actions = np.array([self._actor.actions(row, starts[[i]]) for i, row in enumerate(features)])
            else:
                actions = self._actor.actions(stacked(features), starts)
        actions = self._path(actions)
        orders = self.encoding.orders(actions, obs)
        if not self.encoding.discrete_actions and self.encoding.env_id != PLAIN_ID:
            rows = np.reshape(actions, (count, -1))
            note_changes("actions", rows, rows.clip(-1.0, 1.0), _ROUNDING)
        return orders

    def reset(self) -> None:
        """Clears the agent's memory. Acting in period 0 does so too, except in the long run."""
        self._actor.reset()
        self._rows = 0
        self._memory: Any = None

    def reseed(self, seed: int) -> None:
        """Fixes the chance in the agent's later actions. The evaluator calls this with its own seed."""
        self._chance = side_stream(seed, Purpose.AGENT)

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state without what the agent remembers of an episode."""
        settings = {
            "env_id": self.encoding.env_id,
            "discrete_actions": self.encoding.discrete_actions,
            "covariates": self.encoding.covariate_count,
            "deterministic": self._actor.deterministic,
            "choices": self._actor.choices,
        }
        return {name: value for name, value in vars(self).items() if name not in _DERIVED} | {"settings": settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "settings" not in state:
            raise ValueError("this policy was pickled before release 0.3; open it with evaluation.load_pickle")
        vars(self).update({name: value for name, value in state.items() if name not in (*_DERIVED, "settings")})
        settings = state["settings"]
        self.encoding = _encoding(
            settings["env_id"], self.problem, settings["discrete_actions"], settings.get("covariates", 0)
        )
        self._actor = actor_for(self.agent, settings["deterministic"], settings["choices"])
        self._rows = 0
        self._memory = None
        self.reseed(0)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Returns a copy that goes on with the episode, unlike a pickle."""
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _with_memory(self, obs: Any, starts: Any) -> Any:
        obs = self.encoding.with_memory(obs, self._memory)
        if self.encoding.remembers:
            self._memory = obs["memory"]
            if starts.any():
                self._memory[starts] = self.encoding.with_memory(obs, None)["memory"][starts]
        return obs

    def _randomness(self) -> contextlib.AbstractContextManager[None]:
        if self._actor.deterministic:
            return contextlib.nullcontext()
        return seeded(self.agent, int(self._chance.integers(2**32)))

    def _find_steps(self, normalize: Any, env: Any) -> list[Step]:
        if env is not None and normalize is not None:
            raise ValueError("give either env or normalize, not both")
        if normalize is not None:
            if normalize is not False and not callable(normalize):
                raise ValueError(f"normalize must be a function or False, got {type(normalize).__name__}; try env=")
            steps = steps_of_function(normalize) if normalize else []
        else:
            steps = training_steps(self.agent, self.problem.span) if env is None else steps_of(env)
        trained = getattr(self.agent, "num_timesteps", True)
        if trained and any(has_seen_nothing(step, self.problem.horizon) for step in steps):
            raise ValueError(
                "the normaliser's statistics have seen nothing, so they are not those that the agent was trained "
                "with; pass env=, the training environment itself, or one with its statistics loaded, such as "
                "VecNormalize.load(path, env); or normalize=False if the observations reached it unchanged"
            )
        return steps

    def _as_seen(self, features: Any, starts: Any) -> Any:
        for step in self._steps:
            features = step(features, starts)
        return features

    def _check_spaces(self, shape: tuple[int, ...], vouched_for: bool) -> None:
        trained_on, acted_in = (getattr(self.agent, name, None) for name in ("observation_space", "action_space"))
        if self.encoding.env_id == PLAIN_ID:
            if not (vouched_for or trained_on is None or self.encoding.flattening_to(trained_on) is not None):
                raise ValueError(
                    f"the agent's observation space is not {PLAIN_ID}'s for this problem, flattened or not; pass env=, "
                    "the training environment with its wrappers"
                )
            return
        if (width := getattr(trained_on, "shape", shape)) != shape:
            mend = "If frames were stacked, pass env=, an environment with the same wrappers"
            if id_of(trained_on) != self.encoding.env_id:
                mend = f"It looks like an agent of {id_of(trained_on)}: pass env_id={id_of(trained_on)!r}. {mend}"
            raise ValueError(
                f"the agent was trained on observations of shape {width}, but {self.encoding.env_id} gives "
                f"{shape} for this problem. {mend}"
            )
        plain = self.encoding.observation_space.high
        if not (self._steps or vouched_for or np.array_equal(getattr(trained_on, "high", plain), plain)):
            raise ValueError(
                "the agent's observation space has other bounds than the environment's, so a wrapper such as "
                "NormalizeObservation changed what it saw; pass env=, the training environment, or normalize="
            )
        low = getattr(acted_in, "low", -1.0)
        high = getattr(acted_in, "high", 1.0)
        if not self._path.maps and np.any(np.isfinite(high - low) & (np.not_equal(low, -1) | np.not_equal(high, 1))):
            raise ValueError(
                f"the agent's actions lie in {acted_in}, not in [-1, 1]; pass env=, the training environment, or "
                "give a function that maps them"
            )

    def _takes_batches(self, batch: Any) -> bool:
        """Returns whether the agent takes batches. It tries the likelier form, and if that fails, takes it to be the
        other."""
        likely = self._actor.probably_batched
        count = len(batch) if likely else 1
        self.reset()
        try:
            with seeded(self.agent, 0):
                actions = self._actor.actions(stacked(batch) if likely else batch[0], np.ones(count, bool))
            self.encoding.checked(self._path(actions if likely else actions[None]), (count,))
        except UnclearActorError:
            raise
        except (IndexError, ValueError, TypeError, RuntimeError):
            return not likely
        return likely


def _encoding(env_id: str, problem: Problem, discrete_actions: int | None, covariates: int | None) -> Any:
    return PlainEncoding(problem) if env_id == PLAIN_ID else encoding_for(env_id, problem, discrete_actions, covariates)


def _is_of_the_plain_environment(problem: Problem, observation_space: Any, innermost_actions: Any) -> bool:
    """Returns whether the spaces are CorrLot-v0's. Only it takes float64 actions, or has such flattened
    observations."""
    if isinstance(innermost_actions, gym.spaces.Box):
        return bool(innermost_actions.dtype == np.float64)
    is_encoded = getattr(observation_space, "dtype", np.float32) == np.float32
    return not is_encoded and PlainEncoding(problem).flattening_to(observation_space) is not None


def _choices(space: Any) -> int | None:
    """Returns the number of actions, if they are discrete."""
    return int(space.n) if hasattr(space, "n") else None
