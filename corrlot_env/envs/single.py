"""CorrLot-v0."""

import math
from typing import Any, Self

import gymnasium as gym
import numpy as np

from ..catalogue import DEFAULT_PROBLEM, ProblemLike, load_problem
from ..checks import Floats
from ..dynamics import INFO_KEYS, Observation, account, as_batch, as_order, observe
from ..episodes import Episodes, fork_stream, unroll_limit
from ..problem import Problem
from . import render, spaces

_NO_INFO = dict.fromkeys(INFO_KEYS, 0.0)  # recorders such as Minari need the same keys from `reset` as from `step`


class CorrLotEnv(gym.Env[Any, Any]):
    """Ordering one item under correlated demand, with a fixed cost for each order.

    ## Action
    The order quantity: any real number or one-element array. The `Box`'s upper end is a range for
    sampling, not a limit. A negative, NaN or infinite order raises `ValueError` and changes nothing.

    ## Observation
    | Key | Meaning |
    |---|---|
    | `period` | `0 … T` |
    | `inventory` | last period's closing inventory; negative for backorders |
    | `forecast` | entry `k` is the expected demand of `period + k`; zeros past the horizon |
    | `last_demand` | 0 in period 0 |
    | `pipeline` | only with a lead time: entry `k` arrives at the start of `period + k` |
    | `demand_state` | only for counts with a state, and a user's own demand with one |

    ## Rewards
    Minus the period's cost. `info` has `demand`, `order`, `ordering_cost`, `holding_cost`, `penalty_cost`;
    after `reset` they are all 0.

    ## Episode end
    `terminated` after period `T-1`. In the long run it is `truncated` instead, and `period` stays 0.

    ## Arguments
    `problem` is a `Problem`, its dict, a catalogue name or a path.
    `reset(options={"demand": path})` replays `path`.
    """

    metadata: dict[str, Any] = {"render_modes": list(render.MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(self, problem: ProblemLike = DEFAULT_PROBLEM, render_mode: str | None = None) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self._history: list[tuple[float, ...]] | None = None
        self._period = self._horizon = 0
        self.problem = problem

    @property
    def problem(self) -> Problem:
        """Assigning another changes the environment whole: at once between episodes, or else at the next `reset`."""
        return self._assigned

    @problem.setter
    def problem(self, problem: ProblemLike) -> None:
        self._assigned = load_problem(problem)
        if self._period == self._horizon:
            self._take(self._assigned)

    def _take(self, problem: Problem) -> None:
        self._problem, self._history, self._endless = problem, None, problem.long_run
        self._rules = [problem.rules[problem.process.clock(played)] for played in range(problem.horizon)]
        self._period = self._horizon = problem.horizon
        self.observation_space, self.action_space = self._spaces(problem)
        self._stocked_from: np.random.Generator | None = None
        self._used = 0

    def _spaces(self, problem: Problem) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return spaces.observation_space(problem), spaces.action_space(problem)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=seed)
        problem = self._assigned
        if problem is not self._problem:
            self._take(problem)
        if options and spaces.reset_options(options, "demand"):
            replay = Episodes.replay(problem.process, options["demand"], 1)
            self._source, self._path = (replay, 0), replay.unrolled()[0]
        else:
            self._load_next()
        self._period, self._inventory, self._pipeline = 0, problem.initial_inventory, problem.opening_pipeline
        self._history = [] if self.render_mode else None
        return self._observe(0.0), dict(_NO_INFO)

    def _forecasts_needed(self) -> int | None:
        """None for all."""
        return None

    def _observe(self, last_demand: float) -> Any:
        return observe(self._period, self._inventory, self._pipeline, self._path, last_demand)

    def _load_next(self) -> None:
        """Episodes are drawn in blocks, which grow for as long as the generator stays the same."""
        rng, demand, width = self.np_random, self._problem.process, self._forecasts_needed()
        if rng is not self._stocked_from or self._used == len(self._block):
            size = min(4 * len(self._block), unroll_limit(demand, width=width)) if rng is self._stocked_from else 1
            self._block: Episodes = Episodes.draw(demand, rng, size)
            self._paths, self._stocked_from, self._used = self._block.unrolled(width), rng, 0
        self._source, self._path = (self._block, self._used), self._paths[self._used]
        self._used += 1

    def fork(self, seed: int | None = None) -> Self:
        """An independent environment in the same state, whose future is drawn afresh: for tree search.

        The same seed gives the same future, which is not that of any seed given to `reset`.
        """
        rng = fork_stream(seed)
        if self._period == self._horizon:
            return spaces.twin(self, rng)
        episode = self._source[0][[self._source[1]]].redrawn(self._period, rng)
        return spaces.twin(self, rng, _source=(episode, 0), _path=episode.unrolled()[0])

    def _state(self) -> Floats:
        """The demand's state."""
        return self._problem.process.state_of(as_batch(observe(self._period, 0.0, (), self._path, 0.0)))[0]

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        period = self._period
        if period == self._horizon:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        if type(action) is not float or not 0.0 <= action < math.inf:
            action = as_order(action)
        demand, pipeline = self._path.demands[period], self._pipeline
        inventory, order, ordering, holding, penalty, reward = account(
            self._rules[period], self._inventory, pipeline and pipeline[0], pipeline != (), action, demand
        )
        self._inventory, self._period = inventory, period + 1
        if pipeline:
            self._pipeline = pipeline = (*pipeline[1:], order)
        if self._history is not None:
            self._history.append((order, demand, inventory, -reward))
        period += 1
        info = {
            "demand": demand,
            "order": order,
            "ordering_cost": ordering,
            "holding_cost": holding,
            "penalty_cost": penalty,
        }
        obs = self._observe(demand)
        if self._endless:
            return obs, reward, False, period == self._horizon, info
        return obs, reward, period == self._horizon, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs a mode: gym.make(..., render_mode='rgb_array') or 'ansi'")
            return None
        if self._history is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return render.frame(self.render_mode, self._problem, self._history, self._state())
