"""How CorrLotRL-v1 shows any problem to a learner, free of units, and what the learner's actions mean.

Saved agents depend on every number here and in `general_kernels.py`, so any change needs a new environment id.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .. import checks
from ..checks import Floats, Records
from ..demand.process import Batch
from ..observations import as_batch
from ..problem import INFORMATION, Problem, refuse_target, require_standard_system
from . import general_kernels as kernels
from .base import Encoding, blind_scales, standard_scales
from .general_kernels import AHEAD, LIMIT, MAX_LEAD, REACH, SDS, SETTING, WIDTH

_PRICES = 3  # later periods whose costs are shown
NAMES = (
    *("time left", "periods left", "cycles left", "last orders", "long run", "lead time", "lost sales", "whole units"),
    *("demand over capacity", "cycle", "penalty ratio", "unit cost ratio", "centre", "safety"),
    *(f"unit cost change {k}" for k in range(1, _PRICES + 1)),
    *(f"fixed cost change {k}" for k in range(1, _PRICES + 1)),
    *(f"sd through arrival + {k}" for k in range(SDS)),
    *(
        "inventory",
        "surplus in cycles",
        "surplus in periods",
        "surplus in sds",
        "surplus over safety",
        "next surplus in sds",
    ),
    *(f"pipeline {k}" for k in range(MAX_LEAD)),
    *(f"forecast {k} before arrival" for k in range(MAX_LEAD)),
    *(f"forecast of arrival + {k}" for k in range(AHEAD)),
)


_LAST_SDS = NAMES.index(f"sd through arrival + {SDS - 2}")


def check_lead_time(lead: int, name: str = "the problem") -> None:
    if lead > MAX_LEAD:
        raise ValueError(f"CorrLotRL-v1 takes a lead time of up to {MAX_LEAD}, but {name} has {lead}; use CorrLotRL-v0")


def general_spaces(discrete_actions: int | None = None) -> tuple[spaces.Box, spaces.Space[Any]]:
    observations = spaces.Box(-LIMIT, LIMIT, (WIDTH,), np.float32)
    if discrete_actions is None:
        return observations, spaces.Box(-1.0, 1.0, (3,), np.float32)
    return observations, spaces.Discrete(len(action_table(discrete_actions)))


def action_table(count: int) -> Floats:
    """Returns the continuous action that each of `count` discrete actions stands for. The first orders nothing.

    The rest are a grid of covers and adjustments, of which the farthest from the middle may be left out.
    """
    count = checks.whole("discrete_actions", count, 3, 10_000)
    covers = 2 * int(np.sqrt(count - 1) / 2.4) + 1
    adjustments = -(-(count - 1) // covers)
    axes = (reach * np.linspace(-1, 1, size) * (size > 1) for reach, size in ((0.85, covers), (0.9, adjustments)))
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    kept = np.sort(np.argsort(np.abs(grid).sum(axis=1).round(9), kind="stable")[: count - 1])
    return np.vstack([[-1.0, 0.0, 0.0], np.column_stack([np.ones(count - 1), grid[kept]])])


class GeneralEncoding(Encoding):
    """The encoding of CorrLotRL-v1. Where the demand is hidden, the unit is the smoothed level of what has been seen,
    and the last periods take the place of the forecasts."""

    env_id = "CorrLotRL-v1"
    names = NAMES

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        check_lead_time(problem.lead_time)
        require_standard_system(problem, "CorrLotRL-v1")
        refuse_target(problem, "CorrLotRL-v1")
        self.remembers = problem.information != "forecast"
        super().__init__(problem, blind_scales(problem) if self.remembers else standard_scales(problem))
        self.discrete_actions = discrete_actions
        self.observation_space, self.action_space = general_spaces(discrete_actions)
        self.forecasts_needed = problem.lead_time + AHEAD
        process = problem.process
        self.own_forecasts = not self.remembers and process.opening(1).size > 0
        self.own_sds = self.own_forecasts and bool(process.shown or getattr(process, "multiplicative", False))
        self._settings: dict[int, Records] = {}
        if self.remembers:
            self.names = (
                *NAMES[:_LAST_SDS],
                *("inexperience", "what is hidden"),
                *NAMES[_LAST_SDS + 2 : -MAX_LEAD - AHEAD],
                *(f"no stock {k + 1} ago" for k in range(MAX_LEAD)),
                *(f"{problem.information} {k + 1} ago" for k in range(AHEAD)),
            )

    def setting(self, period: int) -> Records:
        if period not in self._settings:
            self._settings[period] = self._row(period)
        return self._settings[period]

    def sds(self, period: int, state: Floats) -> Floats:
        """Returns the standard deviations of the total demand through the order's arrival, and through each of the next
        periods."""
        lead = self.problem.lead_time
        left = self.problem.span - period
        if left <= 0:
            return np.zeros((len(state), SDS))
        sds = self.problem.process.total_sds(period, state, min(lead + SDS, left))
        return sds[:, np.minimum(lead + np.arange(SDS), sds.shape[1] - 1)]

    def forecasts(self, period: int, state: Floats) -> Floats:
        """Returns the forecasts that the observation shows, up to the end of the horizon."""
        if period >= self.problem.span:
            return np.zeros((len(state), 0))
        return self.problem.process.forecast(period, state)[:, : self.forecasts_needed]

    def _row(self, period: int) -> Records:
        """Returns the period's setting. Where the demand is hidden, the kernels complete all that depends on the
        unit."""
        problem = self.problem
        unit = self.demand_scale
        lead = self.problem.lead_time
        span = self.problem.span
        now = min(period, span - 1)
        arrival = min(period + lead, span - 1)
        rates = problem.rates
        fixed = rates.fixed[now]
        price = rates.unit[now]
        penalty = rates.penalty[arrival]
        holding = max(rates.holding[arrival], 1e-6 * (penalty + price + fixed / unit), 1e-300)
        left = np.inf if problem.long_run else span - period - lead
        cycle = float(np.clip(np.sqrt(2 * fixed / (holding * unit)), 1.0, 100.0))
        centre = min(cycle, max(left, 1.0))
        later = np.minimum(now + np.arange(1, span - now + _PRICES), span - 1)
        margin = max(penalty - price * problem.lost_sales, 0.0)
        safety = NormalDist().inv_cdf(float(np.clip(margin / (margin + centre * holding), 0.1, 1 - 1e-6)))
        # A rise in price, or demand above the capacity, can make it pay to order for many periods ahead.
        early = np.flatnonzero(rates.unit[later] - price > holding * np.arange(1, len(later) + 1)).max(initial=0)
        if problem.capacity and not self.remembers:
            excess = np.cumsum(problem.process.mean[arrival:] - problem.capacity).max(initial=0.0)
            early += (excess + 2 * problem.capacity) / unit

        row = np.zeros(1, SETTING)
        later = later[:_PRICES]
        row["shown"][0] = (
            *(1 - period / span, min(left, 48) / 24, min(left / cycle, 4) / 2, 1 / max(left, 1), problem.long_run),
            *(lead / 4, problem.lost_sales, min(problem.process.whole / unit, 4), unit / (problem.capacity or np.inf)),
            *(
                np.log(cycle),
                np.log1p(penalty / holding) / 2 - 1,
                price / (price + penalty or 1),
                np.log(centre),
                safety,
            ),
            *np.tanh((rates.unit[later] - price) / (4 * holding)),
            *(rates.fixed[later] - fixed) / (rates.fixed[later] + fixed + 1e-300),
        )
        row["unit"] = unit
        row["cycle"] = cycle
        row["safety"] = safety
        row["centre"] = centre
        row["width"] = 0.5 * (cycle - 1) + early / REACH
        row["lead"] = lead
        row["forecasts"] = np.clip(span - period, 0, self.forecasts_needed)
        row["covering"] = min(max(round(centre), 1), SDS) - 1
        row["left"] = left
        row["fixed_ratio"] = fixed / holding
        row["margin_ratio"] = margin / holding
        row["information"] = INFORMATION.index(problem.information)
        row["own_sds"] = self.own_sds
        row["own_forecasts"] = self.own_forecasts
        row["scale"] = self.reward_scale
        for name, value in zip(
            ("fixed", "price", "holding", "penalty", "capacity", "lost", "whole"), problem.rules[now]
        ):
            row[name] = value
        return row

    def _inputs(self, obs: Batch) -> tuple[Records, Floats, Floats]:
        """Returns each episode's setting, outlook and stock."""
        obs = obs if np.ndim(obs["inventory"]) else as_batch(obs)
        count = len(obs["inventory"])
        settings = np.empty(count, SETTING)
        outlooks = np.zeros((count, SDS + self.forecasts_needed))
        periods = np.broadcast_to(obs["period"], count)
        for period in np.unique(periods).tolist():
            rows = periods == period
            settings[rows] = self.setting(period)
            if not self.remembers:
                state = np.asarray(self.problem.process.state_of(obs), float)[rows]
                forecasts = self.forecasts(period, state)
                outlooks[rows, : SDS + forecasts.shape[1]] = np.hstack([self.sds(period, state), forecasts])
        if self.remembers:
            kernels.believe(settings, obs["memory"], outlooks)
        stocks = np.column_stack([obs["inventory"], obs.get("pipeline", np.zeros((count, 0)))])
        if stocks.shape[1] != self.problem.lead_time + 1:
            raise ValueError(f"the observation must have a pipeline of {self.problem.lead_time}")
        return settings, outlooks, np.ascontiguousarray(stocks, np.float64)

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        memories = np.atleast_2d(obs["memory"] if self.remembers else np.zeros(0))
        return kernels.encode(*self._inputs(obs), memories).reshape(*np.shape(obs["inventory"]), WIDTH)

    def orders(self, actions: object, obs: Batch) -> Floats:
        shape = np.shape(obs["inventory"])
        values = self.valid(actions, shape)
        if self.discrete_actions:
            values = action_table(self.discrete_actions)[values.astype(np.int64)]
        return kernels.decode(*self._inputs(obs), values.reshape(-1, 3)).reshape(shape)

    def actions(self, orders: Floats, obs: Batch) -> NDArray[Any]:
        inputs = self._inputs(obs)
        if not self.discrete_actions:
            return kernels.nearest_actions(*inputs, np.array(orders, float))
        offered = [
            kernels.decode(*inputs, np.tile(row, (len(orders), 1))) for row in action_table(self.discrete_actions)
        ]
        return np.abs(self.problem.dynamics.placed(0, np.array(offered)) - orders).argmin(axis=0)
