"""How CorrLotRL-v1 shows any problem to a learner, free of units, and what the learner's actions mean.

Saved agents depend on every number here and in `general_kernels.py`, so any change needs a new environment id.
"""

from statistics import NormalDist

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..checks import Floats, Records
from ..demand.process import Batch
from ..observations import as_batch
from ..problem import Problem, require_standard_system
from . import general_kernels as kernels
from .base import Encoding, standard_scales
from .general_kernels import AHEAD, CONTEXT, LIMIT, MAX_LEAD, REACH, WIDTH

_SDS = 8  # totals whose sd is shown
_PRICES = 3  # later periods whose costs are shown
NAMES = (
    *("time left", "periods left", "cycles left", "last orders", "long run", "lead time", "lost sales", "whole units"),
    *("demand over capacity", "cycle", "penalty ratio", "unit cost ratio", "centre", "safety"),
    *(f"unit cost change {k}" for k in range(1, _PRICES + 1)),
    *(f"fixed cost change {k}" for k in range(1, _PRICES + 1)),
    *(f"sd through arrival + {k}" for k in range(_SDS)),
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


def check_lead_time(lead: int, name: str = "the problem") -> None:
    if lead > MAX_LEAD:
        raise ValueError(f"CorrLotRL-v1 takes a lead time of up to {MAX_LEAD}, but {name} has {lead}; use CorrLotRL-v0")


def general_spaces() -> tuple[spaces.Box, spaces.Box]:
    return spaces.Box(-LIMIT, LIMIT, (WIDTH,), np.float32), spaces.Box(-1.0, 1.0, (3,), np.float32)


class GeneralEncoding(Encoding):
    env_id = "CorrLotRL-v1"
    names = NAMES

    def __init__(self, problem: Problem, discrete_actions: int | None = None) -> None:
        if discrete_actions is not None:
            raise ValueError("CorrLotRL-v1 has no discrete actions; use CorrLotRL-v0")
        check_lead_time(problem.lead_time)
        require_standard_system(problem, "CorrLotRL-v1")
        super().__init__(problem, standard_scales(problem))
        self.observation_space, self.action_space = general_spaces()
        self.forecasts_needed = problem.lead_time + AHEAD
        self._rows: dict[int, Records] = {}

    def contexts(self, period: int, state: Floats) -> Records:
        """For some states of the demand in one period."""
        problem = self.problem
        lead = self.problem.lead_time
        if period not in self._rows:
            self._rows[period] = self._row(period)
        contexts = np.repeat(self._rows[period], len(state))
        left = problem.span - period
        if left > 0:
            forecast = problem.process.forecast(period, state)[:, : lead + AHEAD]
            contexts["before"][:, : min(lead, left)] = forecast[:, :lead]
            contexts["ahead"][:, : max(forecast.shape[1] - lead, 0)] = forecast[:, lead:]
            sds = problem.process.total_sds(period, state, min(lead + _SDS, left))
            sds = sds[:, np.minimum(lead + np.arange(_SDS), sds.shape[1] - 1)]
            contexts["setting"][:, -_SDS:] = sds / (self.demand_scale * np.sqrt(np.arange(1, _SDS + 1)))
            contexts["sd"] = np.maximum(sds[:, 0], 0.05 * self.demand_scale)
            contexts["safety"] *= sds[:, min(max(round(contexts["centre"][0]), 1), _SDS) - 1]
            contexts["width"] += 1.5 * np.maximum(sds[:, 0] / self.demand_scale, 0.25)
        else:
            contexts["safety"] = 0.0
        return contexts

    def _row(self, period: int) -> Records:
        """What all episodes share in a period. Here `safety` is still in sds."""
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
        if problem.capacity:
            excess = np.cumsum(problem.process.mean[arrival:] - problem.capacity).max(initial=0.0)
            early += (excess + 2 * problem.capacity) / unit

        row = np.zeros(1, CONTEXT)
        later = later[:_PRICES]
        row["setting"][0, :-_SDS] = (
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
        row["sd"] = unit
        row["safety"] = safety
        row["centre"] = centre
        row["width"] = 0.5 * (cycle - 1) + early / REACH
        row["lead"] = lead
        row["lost"] = problem.lost_sales
        return row

    def _inputs(self, obs: Batch) -> tuple[Records, Floats, Floats]:
        obs = obs if np.ndim(obs["inventory"]) else as_batch(obs)
        count = len(obs["inventory"])
        state = np.asarray(self.problem.process.state_of(obs), float)
        contexts = np.empty(count, CONTEXT)
        periods = np.broadcast_to(obs["period"], count)
        for period in np.unique(periods):
            contexts[periods == period] = self.contexts(int(period), state[periods == period])
        return (
            contexts,
            np.array(obs["inventory"], float),
            np.array(obs.get("pipeline", np.zeros((count, 0))), float, order="C"),
        )

    def observation(self, obs: Batch) -> NDArray[np.float32]:
        return kernels.encode(*self._inputs(obs)).reshape(*np.shape(obs["inventory"]), WIDTH)

    def orders(self, actions: object, obs: Batch) -> Floats:
        shape = np.shape(obs["inventory"])
        return kernels.decode(*self._inputs(obs), self.valid(actions, shape).reshape(-1, 3)).reshape(shape)

    def actions(self, orders: Floats, obs: Batch) -> NDArray[np.float32]:
        return kernels.nearest_actions(*self._inputs(obs), np.array(orders, float))
