"""A policy's episodes as a learner would see them, for imitation and offline learning."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corrlot_env import checks, load_problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.envs.sales_view import SalesView
from corrlot_env.episodes import Episodes
from corrlot_env.rl.base import wants_expected_reward
from corrlot_env.rl.ids import DEFAULT_ID, encoding_for
from corrlot_env.stored import Stored
from policies.playing.driver import Driver, name_of
from policies.protocol import PolicyLike

from ..progress import Progress

_MOST_NUMBERS = 2**29


@dataclass(frozen=True, repr=False)
class ExpertData(Stored):
    """Transitions of a learning environment, a row each, episode after episode. `orders` are in real units.

    >>> from evaluation import expert_data
    >>> data = expert_data(lambda obs: 0, "paper/STA-1", episodes=3)
    >>> int(data.terminated.sum())
    3
    """

    observations: NDArray[np.float32]
    actions: NDArray[Any]
    rewards: Floats
    next_observations: NDArray[np.float32]
    terminated: NDArray[np.bool_]
    orders: Floats
    truncated: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))

    def __repr__(self) -> str:
        episodes = self.terminated.sum() + self.truncated.sum()
        return f"<ExpertData: {len(self.rewards):,} transitions of {episodes:,} episodes>"


def expert_data(
    policy: PolicyLike,
    problem: ProblemLike,
    *,
    episodes: int = 1000,
    seed: int = 0,
    discrete_actions: int | None = None,
    reward: str = "realised",
    progress: bool = False,
    env_id: str = DEFAULT_ID,
) -> ExpertData:
    """Plays a policy on the first `episodes` of `seed`, in the environment `env_id`, with its keywords.

    Each order becomes the nearest action, and that action is what is played, so that every transition is
    one the environment would make.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        episodes: how many to play.
        seed: fixes the episodes.
        discrete_actions, reward: the environment's keywords.
        progress: show progress on standard error.
        env_id: "CorrLotRL-v0" or "CorrLotRL-v1".

    Returns:
        An `ExpertData`.

    >>> expert_data(lambda obs: 0, "paper/STA-1", episodes=3).actions.shape
    (24, 2)
    """
    problem = load_problem(problem)
    encoding = encoding_for(env_id, problem, discrete_actions)
    horizon = problem.horizon
    episodes = checks.whole("episodes", episodes, 1, _MOST_NUMBERS // (horizon * len(encoding.names)))
    expected = wants_expected_reward(reward, problem.information)
    rng = np.random.default_rng(checks.whole("seed", seed))
    driver = Driver(name_of(policy), policy, problem, seed)
    size = problem.process.batch_limit if driver.batched else 1
    batches = []
    missed = 0
    with Progress(progress) as bar:
        for first in range(0, episodes, size):
            bar.show("episodes", first, episodes)
            batch = EpisodeBatch(problem, Episodes.draw(problem.process, rng, min(size, episodes - first)))
            steps = []
            following = encoding.with_memory(batch.observe(), None)
            for period in range(horizon):
                obs = following
                wanted = batch.dynamics.placed(batch.period, driver.ask(batch, first))
                actions = encoding.actions(wanted, obs)
                played = batch.play(encoding.orders(actions, obs), expected)
                orders = played.moved.order
                missed += int((np.abs(orders - wanted) > 1e-3 * encoding.stock_scale).sum())
                cost = played.expected
                if problem.information == "sales":
                    info = dict(zip(batch.dynamics.info_keys, batch.dynamics.info_values(played.moved)))
                    cost = -SalesView(batch.dynamics).read(played.period, batch.last_seen, info)[0]
                before = encoding.observation(obs)
                following = encoding.with_memory(batch.observe(), obs.get("memory"))
                after = encoding.observation(following)
                ended = np.full(len(orders), period + 1 == horizon)
                steps.append(
                    (
                        before,
                        actions,
                        -cost / encoding.reward_scale,
                        after,
                        ended & (not problem.long_run),
                        orders,
                        ended & problem.long_run,
                    )
                )
            batches.append([np.stack(column, axis=1).reshape(-1, *column[0].shape[1:]) for column in zip(*steps)])
    if missed and discrete_actions is None:
        warnings.warn(
            f"{missed:,} orders lay outside the action's range and were replaced by the nearest", stacklevel=2
        )
    return ExpertData(*map(np.concatenate, zip(*batches)))
