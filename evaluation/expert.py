"""A policy's episodes as a learner would see them, for imitation and offline learning."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrlot_env import Problem, checks
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue.designs import Suite
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.process import Batch
from corrlot_env.episodes import Episodes, episodes_at_most
from corrlot_env.observations import Observer, select
from corrlot_env.problem import informed as with_forecasts
from corrlot_env.problem import is_recorded
from corrlot_env.rl.base import wants_expected_reward
from corrlot_env.rl.ids import DEFAULT_ID, IDS, PLAIN_ID, encoding_for
from corrlot_env.systems.presentation import SalesView
from corrlot_env.tasks import TASK_IDS
from policies.driver import Driver, name_of

from .progress import Progress
from .registry import names as registry
from .registry.files import read_problems

_MOST_CLIPPED = 0.01  # of the quantity ordered
_MOST_NUMBERS = 2**29
Observations = NDArray[np.float32] | dict[str, NDArray[Any]]


@dataclass(frozen=True, repr=False)
class ExpertData:
    """The transitions of an environment. Each array has a row for each transition, episode after episode.

    Attributes:
        observations, next_observations: for `CorrLot-v0`, dicts with an array for each entry.
        orders: as they were placed, in real units.
        problems: the place in the suite of each row's problem.

    >>> from evaluation import expert_data
    >>> data = expert_data(lambda obs: 0, "paper/STA-1", episodes=3)
    >>> int(data.terminated.sum())
    3
    """

    observations: Observations
    actions: NDArray[Any]
    rewards: Floats
    next_observations: Observations
    terminated: NDArray[np.bool_]
    orders: Floats
    truncated: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    problems: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __repr__(self) -> str:
        episodes = self.terminated.sum() + self.truncated.sum()
        return f"<ExpertData: {len(self.rewards):,} transitions of {episodes:,} episodes>"


def expert_data(
    policy: registry.PolicySource,
    problem: Suite,
    *,
    episodes: int = 1000,
    seed: int = 0,
    discrete_actions: int | None = None,
    reward: str = "realised",
    progress: bool = False,
    env_id: str = DEFAULT_ID,
    informed: bool = False,
) -> ExpertData:
    """Plays a policy on the first `episodes` of `seed`, in the environment `env_id`, with its keywords.

    Each order becomes the nearest action, and that action is what is played, so that every transition is
    one the environment would make. It is an error if the action's range changes over 1% of all that is ordered.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`. To have one built for each problem, give a class, a
            function whose parameter is called `problem`, or a built-in policy's name.
        problem: a `Problem`, a catalogue name or the path of a problem file; or a suite, as a study takes it.
        episodes: how many to play of each problem.
        seed: fixes the episodes.
        discrete_actions, reward: the environment's keywords.
        progress: show progress on standard error.
        env_id: "CorrLot-v0", "CorrLotRL-v0" or "CorrLotRL-v1". Only the last has one shape for all problems.
        informed: show the policy the forecasts even where the problem hides them. The data still hides them.

    Returns:
        An `ExpertData`.

    >>> expert_data(lambda obs: 0, "paper/STA-1", episodes=3).actions.shape
    (24, 2)
    """
    problems = read_problems(problem)
    env_id = checks.choice("env_id", str(env_id).removeprefix("corrlot_env:"), (PLAIN_ID, *IDS, *TASK_IDS))
    source = registry.parse_one(policy)[1] if isinstance(policy, str) else policy
    if registry.is_every(source) or isinstance(source, list | tuple):
        raise ValueError("expert_data plays one policy, and not several")
    if informed and any(map(is_recorded, problems)):
        raise ValueError("recorded demand has no forecasts to show an informed policy")
    views = [_view(env_id, one, discrete_actions, reward) for one in problems]
    _refuse_other_shapes(views)
    numbers = sum(view.problem.horizon * sum(map(np.prod, view.shapes.values())) for view in views)
    episodes = checks.whole("episodes", episodes, 1, int(_MOST_NUMBERS // numbers))
    seed = checks.whole("seed", seed)
    batches = []
    with Progress(progress) as bar:
        for place, view in enumerate(views):
            shown = with_forecasts(view.problem) if informed else view.problem
            teacher = registry.build(source, shown)
            driver = Driver(name_of(teacher), teacher, shown, seed)
            rng = np.random.default_rng(seed)
            size = shown.process.batch_limit if driver.batched else 1
            count = episodes_at_most(view.problem.process, episodes)
            for first in range(0, count, size):
                bar.show("episodes", place * episodes + first, len(views) * episodes)
                drawn = Episodes.numbered(view.problem.process, rng, range(first, min(first + size, count)))
                batches.append(_Rows(*map(_by_episode, zip(*_periods(view, driver, drawn, first, place)))))
    *columns, missed = map(_joined, zip(*batches))
    data = ExpertData(*columns)
    clipped = f"{np.count_nonzero(missed):,} of the policy's orders lie outside the range of {env_id}'s action"
    if missed.sum() > _MOST_CLIPPED * data.orders.sum():
        raise ValueError(f'{clipped}, so the data would be another policy\'s; use env_id="{PLAIN_ID}", which has none')
    if missed.any():
        warnings.warn(f"{clipped}, and the nearest were played", stacklevel=2)
    return data


class _AsItIs:
    """Stands in for an `Encoding` of CorrLot-v0, whose observations and actions are not encoded."""

    reward_scale = 1.0
    stock_scale = np.inf  # any order is an action

    def with_memory(self, obs: Batch, earlier: None) -> Batch:
        return obs

    def observation(self, obs: Batch) -> Any:
        return select(obs, slice(None))

    def actions(self, orders: Floats, obs: Batch) -> Floats:
        return orders.copy()

    def orders(self, actions: Floats, obs: Batch) -> Floats:
        return actions


class _View(NamedTuple):
    """How an environment shows a problem. `shapes` are those of its observation's entries, and of its action.

    `continuous` has no discrete actions, so it tells an order out of range from one between two choices.
    """

    problem: Problem
    encoding: Any
    shapes: dict[str, tuple[int, ...]]
    expected_reward: bool
    continuous: Any = None


def _view(env_id: str, problem: Problem, discrete_actions: int | None, reward: str) -> _View:
    expected = wants_expected_reward(reward, problem.information)
    if env_id != PLAIN_ID:
        encoding = encoding_for(env_id, problem, discrete_actions)
        shapes = {"observation": encoding.observation_space.shape, "action": encoding.action_space.shape or ()}
        return _View(problem, encoding, shapes, expected, encoding_for(env_id, problem))
    if expected or discrete_actions is not None:
        raise ValueError(f"{PLAIN_ID} has neither discrete_actions nor an expected reward")
    return _View(problem, _AsItIs(), Observer(problem).shapes, expected)


def _refuse_other_shapes(views: list[_View]) -> None:
    """Raises unless all the problems have the same shapes. Forecasts may differ in length, since they are 0 past the
    horizon."""
    first, *others = ({**view.shapes, "forecast": "forecast" in view.shapes} for view in views)
    for place, shapes in enumerate(others, 1):
        for key in (key for key in first | shapes if first.get(key) != shapes.get(key)):
            raise ValueError(
                f"problems 0 and {place} of the suite differ in their {key}, so one table cannot hold both; use "
                'env_id="CorrLotRL-v1", or a call for each'
            )


class _Rows(NamedTuple):
    """The fields of `ExpertData`, and how far each row's order lay outside the action's range."""

    observations: Any
    actions: Any
    rewards: Any
    next_observations: Any
    terminated: Any
    orders: Any
    truncated: Any
    problems: Any
    missed: Any


def _periods(view: _View, driver: Driver, episodes: Episodes, first: int, place: int) -> Iterator[_Rows]:
    """Plays a batch of episodes, and yields each period's rows."""
    problem = view.problem
    encoding = view.encoding
    batch = EpisodeBatch(problem, episodes)
    taught = batch if driver.problem is problem else EpisodeBatch(driver.problem, episodes)
    dynamics = batch.dynamics
    presentation = batch.problem.presentation
    following = encoding.with_memory(batch.observe(), None)
    for period in range(problem.horizon):
        obs = following
        wanted = dynamics.placed(batch.period, driver.ask(taught, first))
        actions = encoding.actions(wanted, obs)
        asked = encoding.orders(actions, obs)
        played = batch.play(asked, view.expected_reward)
        if taught is not batch:
            taught.step(asked)
        reward = -played.expected
        if problem.information == "sales":
            info = dict(zip(presentation.info_keys, presentation.info_values(played.moved)))
            reward = SalesView(presentation).read(played.period, batch.last_seen, info)[0]
        following = encoding.with_memory(batch.observe(), obs.get("memory"))
        ended = np.full(len(batch), period + 1 == problem.horizon)
        reached = (
            wanted if view.continuous is None else view.continuous.orders(view.continuous.actions(wanted, obs), obs)
        )
        missed = np.abs(dynamics.placed(played.period, reached) - wanted)
        missed[missed <= 1e-3 * encoding.stock_scale] = 0
        yield _Rows(
            observations=encoding.observation(obs),
            actions=actions,
            rewards=reward / encoding.reward_scale,
            next_observations=encoding.observation(following),
            terminated=ended & (not problem.long_run),
            orders=played.moved.order,
            truncated=ended & problem.long_run,
            problems=np.full(len(batch), place),
            missed=missed.reshape(len(batch), -1).sum(axis=1),
        )


def _by_episode(periods: tuple[Any, ...]) -> Any:
    if isinstance(periods[0], dict):
        return {key: _by_episode(tuple(one[key] for one in periods)) for key in periods[0]}
    return np.stack(periods, axis=1).reshape(-1, *periods[0].shape[1:])


def _joined(batches: tuple[Any, ...]) -> Any:
    if isinstance(batches[0], dict):
        return {key: _joined(tuple(one[key] for one in batches)) for key in batches[0]}
    if batches[0].ndim == 2:
        width = max(one.shape[1] for one in batches)
        return np.concatenate([np.pad(one, ((0, 0), (0, width - one.shape[1]))) for one in batches])
    return np.concatenate(batches)
