"""CorrLotRL-v1, single and vector."""

import copy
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
from ..episodes import Episodes, fork_stream
from ..problem import Problem
from ..systems.standard import INFO_KEYS
from . import general_kernels as kernels
from .base import REWARDS, valid_actions
from .general_encoding import GeneralEncoding, general_spaces
from .sampler import EpisodeSampler, EpisodeTable, Problems

_MAX_BYTES = 2**31


class _Copies:
    """Systems that may each be on a problem of its own, and in a period of its own."""

    def __init__(self, suite: Suite, count: int, reward: str, recording: bool) -> None:
        self.expected = checks.choice("reward", reward, REWARDS) == "expected"
        self.problems = Problems(suite, self.expected)
        most = _MAX_BYTES // ((self.problems.longest + 1) * (kernels.CONTEXT.itemsize + kernels.OUTCOME.itemsize))
        self.table = EpisodeTable.blank(checks.whole("num_envs", count, 1, most), self.problems.longest)
        self.clocks = np.zeros((count, 2), np.int64)
        self.started = False
        self.history = np.zeros((count, self.problems.longest, 4)) if recording else None
        self._sampled_from: np.random.Generator | None = None

    def start(self, rows: Ints, rng: np.random.Generator, options: dict[str, Any]) -> None:
        if rng is not self._sampled_from:
            self._sampled_from = rng
            self._sampler = EpisodeSampler(self.problems, rng)
        if "demand" in options and "problem" not in options and len(self.problems) > 1:
            raise ValueError('to replay demand on a suite, also give the option "problem", its index')
        if options.keys() & {"demand", "problem"}:
            index = checks.whole("problem", options.get("problem", 0), 0, len(self.problems) - 1)
            process = self.problems[index].process
            if "demand" in options:
                episodes = Episodes.replay(process, options["demand"], len(self.clocks))[rows]
            else:
                episodes = Episodes.draw(process, self._sampler.rng, len(rows))
            self.problems.work_out(index, episodes, self.table, rows)
        else:
            self._sampler.fill(self.table, rows)
        self.clocks[rows, 0] = 0
        self.clocks[rows, 1] = self.table.lengths[rows]
        self.started = True

    def observe(self, rows: Any = slice(None)) -> Any:
        stocks = self.table.stocks[rows]
        rows = np.arange(len(self.clocks))[rows]
        return kernels.encode(
            self.table.contexts[rows, self.clocks[rows, 0]], stocks[:, 0].copy(), stocks[:, 1:].copy()
        )

    def play(self, actions: Floats) -> tuple[Any, Floats]:
        table = self.table
        count = len(actions)
        obs = np.empty((count, kernels.WIDTH), np.float32)
        results = np.zeros((len(INFO_KEYS) + 1, count))
        playing = None if self.history is None else np.flatnonzero(self.clocks[:, 0] < self.clocks[:, 1])
        kernels.play(table.contexts, table.outcomes, self.clocks, table.stocks, actions, self.expected, obs, results)
        if self.history is not None:
            rows = np.transpose([results[1], results[0], table.stocks[:, 0], results[2:5].sum(axis=0)])
            self.history[playing, self.clocks[playing, 0] - 1] = rows[playing]
        return obs, results

    def fork(self, rng: np.random.Generator) -> Self:
        twin = copy.copy(self)
        twin.table = table = EpisodeTable._make(map(copy.copy, self.table))
        twin.clocks = self.clocks.copy()
        twin.history = copy.copy(self.history)
        for row in np.flatnonzero(self.clocks[:, 0] < self.clocks[:, 1]):
            episodes, place = table.sources[row]
            self.problems.work_out(
                table.problems[row], episodes[[place]].redrawn(self.clocks[row, 0], rng), table, np.array([row])
            )
        table.stocks[:] = self.table.stocks
        return twin

    def frame(self, mode: str, row: int) -> Any:
        assert self.history is not None
        episodes, place = self.table.sources[row]
        played = self.clocks[row, 0]
        episode = episodes[[place]]
        state = episode.demand.opening(1)
        for t in range(played):
            state = episode.advance(t, state)[1]
        history = [
            render.Record((order,), demand, {"inventory": closing}, cost)
            for order, demand, closing, cost in self.history[row, :played].tolist()
        ]
        return render.frame(mode, self.problems[self.table.problems[row]], history, state[0])


class _General:
    """What both forms share."""

    _copies: _Copies

    @property
    def problems(self) -> Problems:
        """The problems that episodes are drawn from, by the index in `info["problem"]`."""
        return self._copies.problems

    @property
    def problem(self) -> Problem:
        """That of the episode under way; in the vector form, of the first copy's. It cannot be assigned."""
        return self.encoding.problem

    @property
    def encoding(self) -> GeneralEncoding:
        return self.problems.encoding(int(self._copies.table.problems[0]))

    def fork(self: Any, seed: int | None = None) -> Any:
        """An independent environment in the same state, whose future is drawn afresh."""
        rng = fork_stream(seed)
        twin = spaces.twin(self, rng)
        _General._redraw(twin, rng)
        return twin

    def _redraw(self, rng: np.random.Generator) -> None:
        self._copies = self._copies.fork(rng)


class GeneralEnv(_General, gym.Env[Any, Any]):
    """Many problems behind one observation, which is free of units and holds their costs.

    ## Action
    Three float32 in [-1, 1]. Nothing is ordered unless the first is above 0. The second sets how many whole periods
    of the forecast to order up to; 0 means one economic order cycle, with safety stock. The third adjusts that level
    by up to a period's demand.

    ## Observation
    A float32 vector of the same width for every problem; `encoding.names` names its entries.

    ## Rewards
    As in CorrLotRL-v0, over the `encoding.reward_scale` of the episode's problem.

    ## Episode end
    As in CorrLot-v0.

    ## Arguments
    `problem` is one problem, a suite as a study takes it, or a list of either, with lead times of up to 12. Each
    episode draws one, whose index is `info["problem"]`; the reset option "problem" chooses it instead. No seed
    given to the evaluator leads to these episodes.
    """

    metadata = CorrLotEnv.metadata

    def __init__(
        self, problem: Suite = DEFAULT_PROBLEM, render_mode: str | None = None, *, reward: str = "realised"
    ) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self._copies = _Copies(problem, 1, reward, render_mode is not None)
        self.observation_space, self.action_space = general_spaces()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        copies = self._copies
        copies.start(np.zeros(1, np.int64), self.np_random, spaces.reset_options(options, "demand", "problem"))
        self._index = int(copies.table.problems[0])
        self._left = int(copies.table.lengths[0])
        self._endless = bool(copies.table.endless[0])
        return copies.observe()[0], {**dict.fromkeys(INFO_KEYS, 0.0), "problem": self._index}

    _left = 0

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._left:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        obs, results = self._copies.play(valid_actions(self.action_space, action, (1,)))
        *values, reward = results.ravel().tolist()
        self._left -= 1
        ended = not self._left
        info = dict(zip(INFO_KEYS, values), problem=self._index)
        return obs[0], reward, ended and not self._endless, ended and self._endless, info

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
    ) -> None:
        self.autoreset_mode = spaces.checked_autoreset(autoreset_mode)
        self.render_mode = render.checked_mode(render_mode)
        self.metadata = {**CorrLotEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        self._copies = _Copies(problem, self.num_envs, reward, render_mode is not None)
        self.single_observation_space, self.single_action_space = single = general_spaces()
        self.observation_space, self.action_space = (batch_space(space, self.num_envs) for space in single)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = spaces.reset_options(options, "demand", "problem", "reset_mask")
        mask = spaces.reset_mask(options, self.num_envs, self._copies.started)
        if np.ndim(seed) == 0:
            super().reset(seed=None if seed is None else checks.whole("seed", seed))
            self._copies.start(np.flatnonzero(mask), self.np_random, options)
        else:
            streams = spaces.streams_of(seed, self.num_envs)
            for row in np.flatnonzero(mask):
                self._copies.start(np.array([row]), streams[row], options)
            self.np_random = streams[0]
        return self._copies.observe(), self._info(np.zeros((len(INFO_KEYS), self.num_envs)), mask)

    def step(self, actions: Any) -> tuple[Any, Floats, Any, Any, dict[str, Any]]:
        copies = self._copies
        mode = self.autoreset_mode
        waiting = copies.clocks[:, 0] == copies.clocks[:, 1]
        if not copies.started or (mode is AutoresetMode.DISABLED and waiting.any()):
            raise gym.error.ResetNeeded(f"copy {waiting.argmax()} has no episode under way; reset it first")
        obs, results = copies.play(valid_actions(self.single_action_space, actions, (self.num_envs,)))
        ended = (copies.clocks[:, 0] == copies.clocks[:, 1]) & ~waiting
        finals = {}
        terminated = ended & ~copies.table.endless
        truncated = ended & copies.table.endless
        restarting = np.flatnonzero(ended if mode is AutoresetMode.SAME_STEP else waiting)
        if len(restarting):
            if mode is AutoresetMode.SAME_STEP:
                final = np.full(self.num_envs, None, object)
                for row in restarting.tolist():
                    final[row] = obs[row].copy()
                finals = {"final_obs": final, "final_info": self._info(results[:-1] * ended, ended)}
                finals |= {f"_{key}": ended.copy() for key in finals}
                results[:-1, restarting] = 0.0
            copies.start(restarting, self.np_random, {})
            obs[restarting] = copies.observe(restarting)
        return obs, results[-1], terminated, truncated, self._info(results[:-1], np.ones(self.num_envs, bool)) | finals

    def encodings(self) -> list[GeneralEncoding]:
        """Of each copy's episode under way."""
        return [self.problems.encoding(index) for index in self._copies.table.problems.tolist()]

    def _info(self, values: Floats, present: Any) -> dict[str, Any]:
        info = dict(zip(INFO_KEYS, values), problem=self._copies.table.problems * present)
        return info | {f"_{key}": present.copy() for key in info}

    def render(self) -> Any:
        if self.render_mode is None or not self._copies.started:
            return None
        return tuple(self._copies.frame(self.render_mode, row) for row in range(self.num_envs))
