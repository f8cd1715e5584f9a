"""The native vector environment of CorrLot-v0."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from .. import checks
from ..batch import EpisodeBatch
from ..catalogue import DEFAULT_PROBLEM, ProblemLike, load_problem
from ..checks import Floats
from ..demand import Process
from ..episodes import Episodes
from ..observations import unbatch
from ..problem import Problem
from ..systems.presentation import SalesView, as_orders
from ..systems.stock import Transition, take
from . import render, spaces
from .single import CorrLotEnv

_MAX_NUMBERS = 2**28
Copies = NDArray[np.intp]


class CorrLotVectorEnv(spaces.Redrawing, VectorEnv[Any, Any, Any]):
    """Many copies of `CorrLotEnv` in arrays, with any of Gymnasium's three autoreset modes.

    After `reset(seed=s)`, copy `i` plays episode `i` of seed `s`, and later episodes follow in order. Recorded
    series are drawn at random.
    All copies form one batch unless a `reset_mask` has put some of them in another period.
    `max_episode_steps` truncates episodes that are longer.
    """

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = DEFAULT_PROBLEM,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
    ) -> None:
        self._most_steps = spaces.checked_steps(max_episode_steps)
        self.num_envs = checks.whole("num_envs", num_envs, 1)
        self.autoreset_mode = spaces.checked_autoreset(autoreset_mode)
        self.metadata = {**CorrLotEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render.checked_mode(render_mode)
        self._batches: list[tuple[Copies, EpisodeBatch]] = []
        self.problem = problem
        self._yes = np.ones(self.num_envs, bool)
        self._no = np.zeros(self.num_envs, bool)

    @property
    def problem(self) -> Problem:
        """Assigning another changes the environment whole, when all copies next start together."""
        return self._assigned

    @problem.setter
    def problem(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        checks.whole("num_envs", self.num_envs, 1, _MAX_NUMBERS // (problem.horizon * problem.process.shocks))
        self._assigned = problem
        if not self._batches:
            self._take(problem)

    def _take(self, problem: Problem) -> None:
        self._problem = problem
        self._horizon = min(problem.horizon, self._most_steps)
        self._presentation = problem.presentation
        self._sales_view = SalesView(self._presentation) if problem.information == "sales" else None
        self._keys = (self._sales_view or self._presentation).info_keys
        self._info_keys = [*self._keys, *(f"_{key}" for key in self._keys)]
        self._reward_scale = 1.0
        self.single_observation_space, self.single_action_space = self._spaces(problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._history = np.empty((self.num_envs, problem.horizon), object) if self.render_mode else None

    def _spaces(self, problem: Problem) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return spaces.observation_space(problem), spaces.action_space(problem)

    def _demand_for(self, count: int) -> Process:
        """Returns the demand of `count` copies that are about to start."""
        if self._assigned is not self._problem:
            if count < self.num_envs:
                raise gym.error.ResetNeeded("the problem has changed, so reset() must reset every copy")
            self._take(self._assigned)
        return self._problem.process

    def redraw(self, rng: np.random.Generator) -> None:
        self._history = copy.copy(self._history)
        self._batches = [(members, batch.fork(rng)) for members, batch in self._batches]

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = spaces.reset_options(options, *spaces.EPISODE_OPTIONS, "reset_mask")
        mask = spaces.reset_mask(options, self.num_envs, bool(self._batches))
        copies = np.flatnonzero(mask)
        self._demand_for(len(copies))
        episodes = self._seed(seed, copies)
        if chosen := spaces.chosen_episodes(self._problem, options, self.num_envs, self.np_random):
            episodes = chosen[copies]
        kept = []
        for members, batch in self._batches:
            stay = ~mask[members]
            if stay.any():
                if len(self._batches) == 1:  # several batches' observations are gathered into new arrays
                    batch.recall()
                batch.keep(stay)
                kept.append((members[stay], batch))
        self._batches = [*kept, (copies, self._start(len(copies), episodes))] if len(copies) else kept
        return self._observe_all(), self._info(self._presentation.blank_info(self._keys, self.num_envs), mask)

    def _seed(self, seed: Any, copies: Copies) -> Episodes | None:
        """Seeds the stream. With one seed for each copy, also returns the episodes that they start."""
        if seed is None or np.ndim(seed) == 0:
            super().reset(seed=None if seed is None else checks.whole("seed", seed))
            return None
        streams = spaces.streams_of(seed, self.num_envs)
        draws = [Episodes.draw(self._problem.process, stream, 1).draws for stream in streams]
        spaces.use_generator(self, streams[0])
        return Episodes(self._problem.process, np.concatenate(draws, axis=2))[copies]

    def _start(self, count: int, episodes: Episodes | None = None) -> EpisodeBatch:
        episodes = episodes or Episodes.draw(self._demand_for(count), self.np_random, count)
        return EpisodeBatch(self._problem, episodes, self._forecasts_needed())

    def _forecasts_needed(self) -> int | None:
        """Returns how many forecasts an observation needs, or None for all."""
        return None if self._problem.information == "forecast" else 1

    def step(self, actions: Any) -> tuple[Any, Floats, Any, Any, dict[str, Any]]:
        if not self._batches:
            raise gym.error.ResetNeeded("call reset() before step()")
        actions = self._actions(actions)
        endless = self._problem.long_run or self._horizon < self._problem.horizon
        if len(self._batches) == 1:
            ended, rewards, *values = self._move(0, self._checked_orders(actions, *self._batches[0]))
        else:  # every order is checked before any batch moves, so that a bad one changes nothing
            orders = [self._checked_orders(actions[members], members, batch) for members, batch in self._batches]
            ended, rewards, *values = map(self._gather, zip(*map(self._move, range(len(orders)), orders)))
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            info = self._restart_finished(values, ended)
        else:
            info = self._info(values, self._yes)
        terminated, truncated = (self._no.copy(), ended) if endless else (ended, self._no.copy())
        return self._observe_all(), rewards, terminated, truncated, info

    def _move(self, index: int, orders: Floats | None) -> tuple[Any, ...]:
        """Plays or restarts a batch. Returns whether its copies ended, their rewards, and the values of `info`."""
        members, batch = self._batches[index]
        yes = self._yes[: len(members)]
        no = self._no[: len(members)]
        if orders is None:
            self._batches[index] = members, self._start(len(members))
            return no.copy(), np.zeros(len(members)), *self._presentation.blank_info(self._keys, len(members))
        period = batch.period
        moved, rewards = self._play(batch, orders)
        values = self._presentation.info_values(moved)
        shown = moved.reward
        if self._sales_view:
            shown, info = self._sales_view.read(
                period, batch.last_seen.copy(), dict(zip(self._presentation.info_keys, values))
            )
            rewards = shown / self._reward_scale
            values = list(info.values())
        if self._history is not None:
            for row, member in enumerate(members):
                given = moved.order[row], batch.last_seen[row], take(moved.stock, row), -shown[row]
                self._history[member, batch.played - 1] = render.record(self._presentation, *given)
        return (yes if batch.played == self._horizon else no).copy(), rewards, *values

    def _checked_orders(self, actions: Floats, members: Copies, batch: EpisodeBatch) -> Floats | None:
        """Returns the batch's orders, or None if it is due to restart and its actions are ignored."""
        if batch.played == self._horizon:
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(f"copy {members[0]} has ended; reset it with a reset_mask")
            return None
        orders = self._orders(actions, batch)
        bad = self._presentation.first_bad(orders)
        if bad is not None:
            try:
                self._presentation.order_of(orders[bad])
            except ValueError as error:
                raise ValueError(f"{error} for copy {members[bad]}") from None
        return orders

    def _play(self, batch: EpisodeBatch, orders: Floats) -> tuple[Transition, Floats]:
        """Plays one period, and returns it with its rewards."""
        moved = batch.step(orders)
        return moved, moved.reward

    def _info(self, values: list[Floats], present: Any) -> dict[str, Any]:
        if not (present[0] or present.any()):
            return {}
        return dict(zip(self._info_keys, values + [present.copy() for _ in values]))

    def _restart_finished(self, values: list[Floats], ended: Any) -> dict[str, Any]:
        last = self._observe_all()
        final = np.full(self.num_envs, None, dtype=object)
        for index in np.flatnonzero(ended).tolist():
            final[index] = unbatch(last, index) if isinstance(last, dict) else last[index]
        self._batches = [
            (members, self._start(len(members)) if batch.played == self._horizon else batch)
            for members, batch in self._batches
        ]
        finals = {"final_obs": final, "final_info": self._info([np.where(ended, v.T, 0.0).T for v in values], ended)}
        latest = self._info([np.where(ended, 0.0, value.T).T for value in values], self._yes)
        return {**latest, **finals, **{f"_{key}": ended.copy() for key in finals}}

    def _actions(self, actions: Any) -> Floats:
        return as_orders(actions, self.num_envs, self._problem.dynamics.order_shape)

    def _orders(self, actions: Floats, batch: EpisodeBatch) -> Floats:
        return actions

    def _observe(self, batch: EpisodeBatch) -> Any:
        return batch.observe()

    def _observe_all(self) -> Any:
        if len(self._batches) == 1:
            return self._observe(self._batches[0][1])
        return self._gather([self._observe(batch) for _, batch in self._batches])

    def _gather(self, parts: Any) -> Any:
        """Merges one value for each batch into the order of the copies."""
        if isinstance(parts[0], dict):
            return {key: self._gather([part[key] for part in parts]) for key in parts[0]}
        merged = np.empty((self.num_envs, *parts[0].shape[1:]), parts[0].dtype)
        for (members, _), part in zip(self._batches, parts):
            merged[members] = part
        return merged

    def render(self) -> Any:
        if self.render_mode is None or self._history is None:
            return None
        frames: list[Any] = [None] * self.num_envs
        for members, batch in self._batches:
            batch.recall()
            for index, state in zip(members, batch.state.demand):
                history = self._history[index, : batch.played].tolist()
                frames[index] = render.frame(self.render_mode, self._problem, history, state)
        return tuple(frames)
