"""CorrLot-v0."""

import math
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ..catalogue import DEFAULT_PROBLEM, ProblemLike, load_problem
from ..checks import Floats
from ..dynamics import Observation, account, as_order, observe
from ..episodes import Episodes, unroll_limit
from . import render, spaces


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

    ## Rewards
    Minus the period's cost. `info` has `demand`, `order`, `ordering_cost`, `holding_cost`, `penalty_cost`.

    ## Episode end
    `terminated` after period `T-1`; never `truncated`.

    ## Arguments
    `problem` is a `Problem`, a catalogue name or a path. `reset(options={"demand": path})` replays `path`.
    """

    metadata: dict[str, Any] = {"render_modes": list(render.MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(self, problem: ProblemLike = DEFAULT_PROBLEM, render_mode: str | None = None) -> None:
        self.problem = load_problem(problem)
        self.render_mode = render.checked_mode(render_mode)
        self.observation_space = spaces.observation_space(self.problem)
        self.action_space = spaces.action_space(self.problem)
        self._horizon = self._period = self.problem.horizon
        self._rules = self.problem._rules
        self._stocked: Iterator[tuple[Floats, list[float]]] = iter(())
        self._stocked_from: np.random.Generator | None = None
        self._block = 1
        self._history: list[tuple[float, ...]] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=seed)
        problem = self.problem
        if options and spaces.reset_options(options, "demand"):
            forecasts, demands = Episodes.replay(problem.demand, options["demand"], 1).unrolled()
            self._forecasts, self._demands = forecasts[0], demands[0]
        else:
            self._forecasts, self._demands = self._next_episode()
        self._period, self._inventory, self._pipeline = 0, problem.initial_inventory, problem._pipeline
        self._history = [] if self.render_mode else None
        return observe(0, self._inventory, self._pipeline, self._forecasts[0].copy(), 0.0), {}

    def _next_episode(self) -> tuple[Floats, list[float]]:
        """Episodes are drawn in blocks, which grow for as long as the generator stays the same."""
        rng = self.np_random
        if rng is not self._stocked_from:
            self._stocked, self._stocked_from, self._block = iter(()), rng, 1
        episode = next(self._stocked, None)
        if episode is None:
            self._stocked = zip(*Episodes.draw(self.problem.demand, rng, self._block).unrolled())
            self._block = min(4 * self._block, unroll_limit(self.problem.demand))
            episode = next(self._stocked)
        return episode

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        period = self._period
        if period == self._horizon:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        if type(action) is not float or not 0.0 <= action < math.inf:
            action = as_order(action)
        demand, pipeline = self._demands[period], self._pipeline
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
        obs = observe(period, inventory, pipeline, self._forecasts[period].copy(), demand)
        return obs, reward, period == self._horizon, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs a mode: gym.make(..., render_mode='rgb_array') or 'ansi'")
            return None
        if self._history is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return render.frame(self.render_mode, self.problem, self._history, self._forecasts[self._period])
