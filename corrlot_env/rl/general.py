"""CorrLotRL-v1, single and vector."""

import copy
import math
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .. import checks
from ..catalogue import DEFAULT_PROBLEM
from ..catalogue.designs import Suite
from ..checks import Floats, Ints
from ..envs import render, spaces
from ..envs.single import CorrLotEnv
from ..episodes import Episodes
from ..problem import Problem
from ..systems.standard import INFO_KEYS
from . import general_kernels as kernels
from .base import appended, valid_actions, wider_space, with_covariates
from .general_encoding import GeneralEncoding, action_table, general_spaces
from .general_episodes import EpisodeSampler, EpisodeTable, Problems

_MAX_BYTES = 2**31
_RESULTS = (*INFO_KEYS, "sales", "reward")  # the rows that the kernel fills
_CENSORED_KEYS = ("sales", "order", "ordering_cost", "holding_cost")
_NO_ACTIONS = np.zeros((0, 3))
_FIRST = np.zeros(1, np.int64)


class _ParallelEpisodes:
    """Episodes that are played side by side. Each may be of its own problem, and in its own period.

    Attributes:
        info_rows: the row of `play`'s results for each key of `info`.
    """

    def __init__(self, suite: Suite, count: int, reward: str, recording: bool, discrete_actions: int | None) -> None:
        self.problems = problems = Problems(suite, reward)
        numbers = (problems.longest + 1) * (
            1 + problems.outlook_size + problems.covariates + 2 * kernels.ATOMS * problems.expected
        )
        self.table = EpisodeTable(problems, checks.whole("num_envs", count, 1, _MAX_BYTES // (8 * numbers)))
        self.info_rows = {key: _RESULTS.index(key) for key in (_CENSORED_KEYS if problems.censored else INFO_KEYS)}
        observations, actions = general_spaces(discrete_actions)
        self.spaces = wider_space(observations, problems.covariates), actions
        self._choices = None if discrete_actions is None else action_table(discrete_actions)
        self.started = False
        self.weights: Floats | None = None
        self.history = np.zeros((count, problems.longest, 4)) if recording else None
        self._sampled_from: np.random.Generator | None = None

    def reweigh(self, weights: Any) -> None:
        self.weights = self.problems.checked_weights(weights)
        if self._sampled_from:
            self._sampler.reweigh(self.weights)

    def start(self, rows: Ints, rng: np.random.Generator, options: dict[str, Any]) -> None:
        if rng is not self._sampled_from:
            self._sampled_from = rng
            self._sampler = EpisodeSampler(self.problems, rng, self.weights)
        chooses = options.keys() & set(spaces.EPISODE_OPTIONS)
        if chooses and "problem" not in options and len(self.problems) > 1:
            raise ValueError('to replay demand on a suite, also give the option "problem", its index')
        if chooses or "problem" in options:
            index = checks.whole("problem", options.get("problem", 0), 0, len(self.problems) - 1)
            problem = self.problems[index]
            chosen = spaces.chosen_episodes(problem, options, len(self.table), self._sampler.rng)
            episodes = chosen[rows] if chosen else Episodes.draw(problem.process, self._sampler.rng, len(rows))
            if len(rows):
                self.table.work_out(rows, self.problems, index, episodes)
        else:
            self._sampler.fill(self.table, rows)
        self.started = True

    def actions(self, given: Any) -> Floats:
        """Returns the checked actions, with a row for each copy."""
        values = valid_actions(self.spaces[1], given, (len(self.table),))
        return values if self._choices is None else self._choices[values.astype(np.int64)]

    def play(self, actions: Floats = _NO_ACTIONS) -> tuple[Any, Floats]:
        """Plays a period, and returns the observations and a row for each of `_RESULTS`. With no actions, it only
        observes."""
        copies = self.table.copies
        obs = np.empty((len(copies.rows), kernels.WIDTH), np.float32)
        results = np.zeros((len(_RESULTS), len(obs)))
        recording = self.history is not None and len(actions)
        playing = np.flatnonzero(copies.played < copies.lengths).tolist() if recording else ()
        kernels.play(self.problems.settings, self.problems.outlooks, tuple(copies), actions, obs, results)
        for row in playing:
            self._record(row, dict(zip(_RESULTS, results[:, row])))
        if self.problems.covariates:
            obs = appended(obs, self.table.covariates[np.arange(len(obs)), copies.played], self.spaces[0])
        return obs, results

    def encoding(self, index: int) -> Any:
        return with_covariates(self.problems.encoding(index), self.problems.covariates)

    def _record(self, row: int, result: dict[str, float]) -> None:
        assert self.history is not None
        encoding = self.problems.encoding(self.table.problems[row])
        seen = result["demand"]
        cost = result["ordering_cost"] + result["holding_cost"] + result["penalty_cost"]
        if encoding.problem.information == "sales":
            seen = result["sales"]
            cost = -result["reward"] * encoding.reward_scale
        copies = self.table.copies
        self.history[row, copies.played[row] - 1] = result["order"], seen, copies.stocks[row, 0], cost

    def fork(self, rng: np.random.Generator) -> Self:
        twin = copy.copy(self)
        table = self.table.copy()
        vars(twin).update(table=table, history=copy.copy(self.history), _sampled_from=None)
        mine = self.table.copies
        for row in np.flatnonzero(mine.played < mine.lengths).tolist():
            episode = table.episode(row).redrawn(mine.played[row], rng)
            table.work_out(np.array([row]), self.problems, table.problems[row], episode)
        for name in ("played", "stocks", "memories"):
            getattr(table.copies, name)[:] = getattr(mine, name)
        return twin

    def frame(self, mode: str, row: int) -> Any:
        assert self.history is not None
        played = self.table.copies.played[row]
        episode = self.table.episode(row)
        state = episode.opening()
        for t in range(played):
            state = episode.advance(t, state)[1]
        history = [
            render.PeriodRecord((order,), demand, {"inventory": closing}, cost)
            for order, demand, closing, cost in self.history[row, :played].tolist()
        ]
        return render.frame(mode, self.problems[self.table.problems[row]], history, state[0])


class _General(spaces.Redrawing):
    """What the single and the vector form share."""

    _copies: _ParallelEpisodes

    @property
    def problems(self) -> Problems:
        """The problems that episodes are drawn from, by the index in `info["problem"]`."""
        return self._copies.problems

    @property
    def problem(self) -> Problem:
        """The problem of the episode under way; in the vector form, of the first copy's episode. It cannot be
        assigned."""
        return self.encoding.problem

    @property
    def encoding(self) -> GeneralEncoding:
        return self._copies.encoding(int(self._copies.table.problems[0]))  # type: ignore[no-any-return]

    @property
    def weights(self) -> Floats | None:
        """How likely each of the `problems` is, or None if all are alike. Assign it to change the mix in training."""
        return self._copies.weights

    @weights.setter
    def weights(self, weights: Any) -> None:
        self._copies.reweigh(weights)

    def redraw(self, rng: np.random.Generator) -> None:
        self._copies = self._copies.fork(rng)


class GeneralEnv(_General, gym.Env[Any, Any]):
    """Many problems behind one observation, which is free of units and holds their costs.

    ## Action
    Three float32 in [-1, 1]. Nothing is ordered unless the first is above 0. The second sets how many whole periods
    of the forecast to order up to; 0 means one economic order cycle, with safety stock. The third adjusts that level
    by up to a period's demand. With `discrete_actions=n`, 0 orders nothing, and the rest are a grid of those two.

    ## Observation
    A float32 vector of the same width for every problem; `encoding.names` names its entries. Where a
    problem hides the forecasts, recent demand or sales take their place. If any problem has covariates, all get
    as many more entries, which are 0 for a problem that has fewer.

    ## Rewards
    As in CorrLotRL-v0, over the `encoding.reward_scale` of the episode's problem. If any problem shows only
    sales, `info` has `sales` in place of `demand`, and no penalty, for all.

    ## Episode end
    As in CorrLot-v0.

    ## Arguments
    `problem` is one problem, a suite as a study takes it, or a list of either, with lead times of up to 12. Each
    episode draws one, whose index is `info["problem"]`; the reset option "problem" chooses it instead, and
    `weights` sets how likely each is. No seed given to the evaluator leads to these episodes.
    """

    metadata = CorrLotEnv.metadata

    def __init__(
        self,
        problem: Suite = DEFAULT_PROBLEM,
        render_mode: str | None = None,
        *,
        reward: str = "realised",
        discrete_actions: int | None = None,
    ) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self._copies = _ParallelEpisodes(problem, 1, reward, render_mode is not None, discrete_actions)
        self.observation_space, self.action_space = self._copies.spaces

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        copies = self._copies
        copies.start(_FIRST, self.np_random, spaces.reset_options(options, *spaces.EPISODE_OPTIONS, "problem"))
        self._index = int(copies.table.problems[0])
        self._left = int(copies.table.copies.lengths[0])
        self._endless = bool(copies.table.endless[0])
        return copies.play()[0][0], {**dict.fromkeys(copies.info_rows, 0.0), "problem": self._index}

    _left = 0

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._left:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        copies = self._copies
        usual = type(action) is np.ndarray and action.dtype.char == "f" and action.shape == self.action_space.shape
        quick = usual and action.ndim and math.isfinite(sum(action.tolist()))  # the full check takes as long as a step
        obs, results = copies.play(action.astype(np.float64)[None] if quick else copies.actions(action))
        values = results.ravel().tolist()
        self._left -= 1
        ended = not self._left
        info = {key: values[row] for key, row in copies.info_rows.items()}
        info["problem"] = self._index
        return obs[0], values[-1], ended and not self._endless, ended and self._endless, info

    def render(self) -> Any:
        if self.render_mode and not self._copies.started:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._copies.frame(self.render_mode, 0) if self.render_mode else None


class GeneralVectorEnv(_General, VectorEnv[Any, Any, Any]):
    """Many copies of `GeneralEnv` in arrays, each on a problem of its own, with any of the three autoreset modes."""

    def __init__(
        self,
        num_envs: int = 1,
        problem: Suite = DEFAULT_PROBLEM,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        reward: str = "realised",
        discrete_actions: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self._most_steps = spaces.checked_steps(max_episode_steps)
        self.autoreset_mode = spaces.checked_autoreset(autoreset_mode)
        self.render_mode = render.checked_mode(render_mode)
        self.metadata = {**CorrLotEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        self._copies = _ParallelEpisodes(problem, self.num_envs, reward, render_mode is not None, discrete_actions)
        self.single_observation_space, self.single_action_space = single = self._copies.spaces
        self.observation_space, self.action_space = (batch_space(space, self.num_envs) for space in single)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = spaces.reset_options(options, *spaces.EPISODE_OPTIONS, "problem", "reset_mask")
        mask = spaces.reset_mask(options, self.num_envs, self._copies.started)
        if np.ndim(seed) == 0:
            super().reset(seed=None if seed is None else checks.whole("seed", seed))
            self._copies.start(np.flatnonzero(mask), self.np_random, options)
        else:
            streams = spaces.streams_of(seed, self.num_envs)
            for row in np.flatnonzero(mask):
                self._copies.start(np.array([row]), streams[row], options)
            spaces.use_generator(self, streams[0])
        return self._copies.play()[0], self._info(np.zeros((len(_RESULTS), self.num_envs)), mask)

    def step(self, actions: Any) -> tuple[Any, Floats, Any, Any, dict[str, Any]]:
        copies = self._copies
        mode = self.autoreset_mode
        played = copies.table.copies.played
        lengths = copies.table.copies.lengths
        waiting = played == np.minimum(lengths, self._most_steps)
        if not copies.started or (mode is AutoresetMode.DISABLED and waiting.any()):
            raise gym.error.ResetNeeded(f"copy {waiting.argmax()} has no episode under way; reset it first")
        actions = copies.actions(actions)
        if mode is AutoresetMode.NEXT_STEP and waiting.any():
            copies.start(np.flatnonzero(waiting), self.np_random, {})
            held = lengths[waiting]
            lengths[waiting] = 0  # so that these are only observed
            obs, results = copies.play(actions)
            lengths[waiting] = held
        else:
            obs, results = copies.play(actions)
        ended = (played == np.minimum(lengths, self._most_steps)) & ~waiting
        finals = {}
        truncated = ended & (copies.table.endless | (played < lengths))
        terminated = ended & ~truncated
        if mode is AutoresetMode.SAME_STEP and ended.any():
            restarting = np.flatnonzero(ended)
            final = np.full(self.num_envs, None, object)
            final[restarting] = np.fromiter(obs[restarting], object)
            finals = {"final_obs": final, "final_info": self._info(results * ended, ended)}
            finals |= {f"_{key}": ended.copy() for key in finals}
            results[:-1, restarting] = 0.0
            copies.start(restarting, self.np_random, {})
            obs, _ = copies.play()
        return obs, results[-1], terminated, truncated, self._info(results, np.ones(self.num_envs, bool)) | finals

    def encodings(self) -> list[GeneralEncoding]:
        """Returns the encoding of each copy's episode under way."""
        return [self._copies.encoding(index) for index in self._copies.table.problems.tolist()]

    def _info(self, values: Floats, present: Any) -> dict[str, Any]:
        info = {key: values[row] for key, row in self._copies.info_rows.items()}
        info["problem"] = self._copies.table.problems * present
        return info | {f"_{key}": present.copy() for key in info}

    def render(self) -> Any:
        if self.render_mode is None or not self._copies.started:
            return None
        return tuple(self._copies.frame(self.render_mode, row) for row in range(self.num_envs))
