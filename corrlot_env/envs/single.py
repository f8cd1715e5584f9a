"""The Gymnasium environment CorrLot-v0: the lot-sizing problem of the paper's section 3.

In each period t the policy sees the inventory I and the forecasts, and orders Q ≥ 0. Then the demand d comes:

    I ← I + Q - d
    cost = K·[Q > 0] + c·Q + h·max(I, 0) + b·max(-I, 0)

K is the fixed cost, c the unit cost, h the holding cost and b the backorder penalty. The reward is minus the cost.
The problem's `Process` draws the demand, and its `Dynamics` does this accounting, with any lead time or other terms.
"""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from ..catalogue import DEFAULT_PROBLEM, ProblemLike, load_problem
from ..checks import Floats
from ..episodes import Episodes, unroll_limit
from ..observations import Observation, Observer, add_context, rolled
from ..problem import Problem
from ..systems.presentation import SalesView
from ..systems.stock import Stock
from . import render, spaces


class CorrLotEnv(spaces.Redrawing, gym.Env[Any, Any]):
    """Ordering one item under correlated demand, with a fixed cost for each order.

    ## Action
    The order quantity: any real number or one-element array. The `Box`'s upper end is a range for
    sampling, not a limit. A negative, NaN or infinite order raises `ValueError` and changes nothing.
    Under `DualSourcing` it is a pair, `(regular, expedited)`.
    For a `System` of your own it has the shape of one of its `orders`, and becomes the nearest of them.

    ## Observation
    | Key | Meaning |
    |---|---|
    | `period` | `0 … T` |
    | `inventory` | last period's closing inventory; negative for backorders |
    | `forecast` | entry `k` is the expected demand of `period + k`; zeros past the horizon |
    | `last_demand` | 0 in period 0, unless there is a history |
    | `pipeline` | only with a lead time: entry `k` arrives at the start of `period + k` |
    | `demand_state` | only for counts with a state, and a user's own demand with one |
    | `shelf` | only for a `Perishable`: the inventory by remaining life, oldest first |
    | `system_state` | only for a `System` of your own, in place of `inventory` and `pipeline` |
    | `covariates` | only if the demand has some: what is seen of the period besides demand, such as the weather |
    | `history` | only for a `RecordedDemand` with one: the latest demands, or sales, oldest first |

    Under `information="demand"` there is no `forecast` and no `demand_state`. Under `"sales"`, `last_sales` also takes
    the place of `last_demand`.

    ## Rewards
    Minus the period's cost. `info` has `demand`, `order`, `ordering_cost`, `holding_cost`, `penalty_cost`;
    after `reset` they are all 0. For any other system it has `demand`, `order`, `cost`, and the cost's parts by name.
    Under `information="sales"` the reward is the penalty times the sales, less all other costs; `info` then has
    `sales` in place of `demand`, and no penalty.

    ## Episode end
    `terminated` after period `T-1`. In the long run it is `truncated` instead, and `period` stays 0.

    ## Arguments
    `problem` is a `Problem`, its dict, a catalogue name or a path.
    `reset(options={"demand": path})` replays `path`; a demand with covariates also needs the option "covariates", with
    a row for each period. For a `RecordedDemand`, the option "series" chooses one in place of chance.
    """

    metadata: dict[str, Any] = {"render_modes": list(render.MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(self, problem: ProblemLike = DEFAULT_PROBLEM, render_mode: str | None = None) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self._history: list[render.PeriodRecord] | None = None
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
        self._problem = problem
        self._presentation = problem.presentation
        self._dynamics = problem.dynamics
        self._observer = Observer(problem)
        self._endless = problem.long_run
        self._history = None
        self._period = self._horizon = problem.horizon  # counts the periods played, in the long run too
        self.observation_space, self.action_space = self._spaces(problem)
        # Recorders such as Minari need the same keys from `reset` as from `step`.
        self._sales_view = SalesView(self._presentation) if self._observer.censored else None
        keys = (self._sales_view or self._presentation).info_keys
        self._blank_info = {k: v if v.ndim else 0.0 for k, v in zip(keys, self._presentation.blank_info(keys))}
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
        if options and (chosen := self._chosen(options)):
            self._source = chosen, 0
            self._path = chosen.unrolled(events=self._dynamics.has_events)[0]
        else:
            self._load_next()
        self._period = 0
        self._stock: Stock = self._presentation.opening_one()
        self._history = [] if self.render_mode else None
        info = copy.deepcopy(self._blank_info) if self._dynamics.order_shape else self._blank_info.copy()
        self._recent = self._path.history
        return self._observe(0.0 if self._recent is None else self._recent[-1]), info

    def _chosen(self, options: dict[str, Any]) -> Episodes | None:
        options = spaces.reset_options(options, *spaces.EPISODE_OPTIONS)
        return spaces.chosen_episodes(self._problem, options, 1, self.np_random)

    def _forecasts_needed(self) -> int | None:
        """Returns how many forecasts an observation needs, or None for all."""
        return None if self._observer.informed else 1

    def _observe(self, seen: float) -> Any:
        played = self._period
        path = self._path
        obs = self._observer.observe(
            0 if self._endless else played,
            self._stock,
            path.forecasts[played].copy(),
            None if path.states is None else path.states[played],
            seen,
        )
        if self._observer.has_context:
            add_context(obs, None if path.covariates is None else path.covariates[played], self._recent)
        return obs

    def _load_next(self) -> None:
        """Takes the next episode. Episodes are drawn in blocks, which grow for as long as the generator stays the
        same."""
        rng = self.np_random
        if rng is not self._stocked_from or self._used == len(self._block):
            demand = self._problem.process
            width = self._forecasts_needed()
            size = min(4 * len(self._block), unroll_limit(demand, width=width)) if rng is self._stocked_from else 1
            self._block: Episodes = Episodes.draw(demand, rng, size)
            self._paths = self._block.unrolled(width, self._dynamics.has_events)
            self._stocked_from = rng
            self._used = 0
        self._source = self._block, self._used
        self._path = self._paths[self._used]
        self._used += 1

    def redraw(self, rng: np.random.Generator) -> None:
        self._history = copy.copy(self._history)
        if self._period < self._horizon:
            self._stock = copy.deepcopy(self._stock)
            episode = self._episode().redrawn(self._period, rng)
            self._source = episode, 0
            self._path = episode.unrolled(events=self._dynamics.has_events)[0]

    def _episode(self) -> Episodes:
        episodes, place = self._source
        return episodes[[place]]

    def _demand_state(self) -> Floats:
        path = self._path
        known = {"forecast": path.forecasts} | ({} if path.states is None else {"demand_state": path.states})
        return self._problem.process.state_of(known)[self._period]

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        played = self._period
        if played == self._horizon:
            raise gym.error.ResetNeeded("no episode is under way; call reset() before step()")
        presentation = self._presentation
        path = self._path
        demand = path.demands[played]
        period = 0 if self._endless else played
        order = presentation.order_of(action)
        seen = float(self._observer.seen(period, self._stock, order, demand)) if self._sales_view else demand
        chance = path.chances[played] if path.chances else 0.0
        self._stock, reward, info = presentation.step_one(period, self._stock, order, demand, chance)
        if self._sales_view:
            reward, info = self._sales_view.read(period, seen, info)
        self._period = played = played + 1
        if self._recent is not None:
            self._recent = rolled(self._recent, seen)
        if self._history is not None:
            self._history.append(render.record(presentation, info["order"], seen, self._stock, -reward))
        if self._endless:
            return self._observe(seen), reward, False, played == self._horizon, info
        return self._observe(seen), reward, played == self._horizon, False, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs a mode: gym.make(..., render_mode='rgb_array') or 'ansi'")
            return None
        if self._history is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return render.frame(self.render_mode, self._problem, self._history, self._demand_state())
