"""The value table over (x, z): its grids, and the backward recursion that fills them."""

import math
from functools import cached_property, lru_cache

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Observation, as_batch, opening_observation
from corrlot_env.loss import expected_shortage

from ..coverage import covers, position, projected_stock
from ..stock_range import stock_range
from . import lookahead
from .backup import backup
from .reduction import Motion, folded, reduce_state
from .stage import Stage
from .stencil import expectation, half_width

_NODES_PER_SD = 8.0
_Z_SDS = 5.0
_MOST_ROWS = 161
_CELLS_A_PERIOD = 400_000
_CELLS = 16_000_000  # in each of the two sets of tables: 256 MB in all


class ValueTable:
    """The least expected cost from each period on, as a function of the reduced state.

    `coarseness` multiplies the grid's steps. `wide` covers every stock that any policy can reach.
    """

    def __init__(self, problem: Problem, coarseness: float = 1.0, wide: bool = False) -> None:
        self.problem, self._coarseness = problem, coarseness
        self.motions = reduction(problem)[0]
        self.covers = covers(problem)[problem.lead_time :]
        self._mean = np.append(problem.demand.mean, np.zeros(problem.horizon + 2))
        self.stages: list[Stage] = []
        if self.motions:
            self._low, self._high = stock_range(problem, wide)
            self._lay_grids()
            self._fill()

    def states(self, period: int, obs: Observation) -> Floats:
        """A batch of observations in the rows that `lookahead` takes."""
        problem, forecast, first = self.problem, obs["forecast"], folded(self.problem)
        states = np.zeros((5, len(forecast)))
        states[lookahead.MEAN], states[lookahead.SD] = mean, _ = self.covers[period].moments(forecast)
        states[lookahead.START] = position(problem, period, obs) - mean
        if not problem.lost_sales:
            states[lookahead.DRIFT] = forecast[:, first : first + 1].sum(axis=1)
        elif problem.lead_time and not problem.demand.multiplicative:
            states[lookahead.SD] = np.sqrt(projected_stock(problem, period, obs)[1])
        states[lookahead.NEXT_Z] = self.next_z(period, forecast[:, first + 1 :])
        return states

    def next_z(self, period: int, later: Floats) -> Floats:
        """z in `period + 1`, from the forecasts that are not part of x by then."""
        weights, start = self.motions[period].next_weights, period + folded(self.problem) + 1
        width = min(len(weights), later.shape[1])
        return ((later[:, :width] - self._mean[start : start + width]) * weights[:width]).sum(axis=1)

    def orders(self, period: int, obs: Observation) -> Floats:
        return lookahead.decide(self.stages[period], self.states(period, obs))

    def cost_to_go(self, period: int, states: Floats, orders: Floats) -> Floats:
        """The expected cost of placing `orders` now and following the table afterwards."""
        stage = self.stages[period]
        return lookahead.worth(stage, states, states[lookahead.START] + orders) + stage.fixed * (orders > 0)

    @cached_property
    def expected_cost(self) -> float:
        """The table's value of the opening state, with the periods that no order can reach."""
        problem, cost = self.problem, 0.0
        supply = problem.initial_inventory + np.cumsum(problem._pipeline)
        for t, cover in enumerate(covers(problem)[: problem.lead_time]):
            (mean,), (sd,) = cover.moments(problem.demand.mean[None])
            short = float(expected_shortage(supply[t], mean, sd, cover.lognormal))
            cost += problem._rates.holding[t] * (supply[t] - mean + short) + problem._rates.penalty[t] * short
        if self.stages:
            states = self.states(0, as_batch(opening_observation(problem)))
            cost += self.cost_to_go(0, states, lookahead.decide(self.stages[0], states))[0]
        return float(cost)

    @cached_property
    def numerical_error(self) -> float:
        """The largest change in `expected_cost` on two coarser grids, whose own errors are larger."""
        others = (ValueTable(self.problem, self._coarseness * k).expected_cost for k in (1.5, 2.3))
        return max(abs(cost - self.expected_cost) for cost in others) + 1e-6 * abs(self.expected_cost)

    def _lay_grids(self) -> None:
        problem, motions, count = self.problem, self.motions, len(self.motions)
        x_sds = np.array([motion.x_sd for motion in motions])
        typical = float(np.sqrt(np.mean(x_sds**2)))
        arrival = self._mean[problem.lead_time : problem.horizon]
        self._bottom, self._top = self._low, self._high
        if problem.lost_sales:
            shifts = np.array([_Z_SDS * motion.z_sd * abs(motion.first_load) for motion in motions])
            self._bottom, self._top = np.zeros(count), self._high + arrival + shifts
            self._low = np.full(count, -np.inf)

        # Rows are close enough to resolve both z's distribution and its effect on a cycle's demand.
        self._z_halves = [0] * (count + 1)
        for t, motion in enumerate(motions):
            if motion.z_sd:
                effect = motion.z_sd * motion.cycle_load / max(motion.x_sd, self.covers[t].sd, 1e-300)
                half = min(_Z_SDS * max(2.0, 1.6 * effect), _MOST_ROWS // 2, 12_000 / count + 10)
                self._z_halves[t] = math.ceil(half / self._coarseness)
        rows = (2 * np.array(self._z_halves[:count]) * self._coarseness + 1).clip(min=4)
        areas = rows * (self._top - self._bottom + 30 * x_sds)
        finest = min(x_sds.min(), min(cover.sd for cover in self.covers))
        step = min(typical / _NODES_PER_SD, max(finest / 2.5, typical / 200))
        step = max(step, areas.max() / _CELLS_A_PERIOD, areas.sum() / _CELLS) * self._coarseness or 1.0
        if problem.capacity is not None and problem.capacity > step / 2:
            step = problem.capacity / math.ceil(problem.capacity / step)
        self.step = float(step)

        # Under backorders the grid moves with the mean demand, so known demand needs no interpolation.
        opening = problem.initial_inventory + sum(problem._pipeline)
        self._anchors = np.zeros(count + 1)
        if not problem.lost_sales:
            self._anchors = np.fmod(opening, step) - np.cumsum(self._mean)[problem.lead_time :][: count + 1]

    def _fill(self) -> None:
        problem, step, lead = self.problem, self.step, self.problem.lead_time
        values, origin, z_step = np.zeros((1, 16)), 0.0, 1.0
        for t in reversed(range(len(self.motions))):
            motion, cover = self.motions[t], self.covers[t]
            stage = self._stage(t, values, origin, z_step)
            self.stages.insert(0, stage)
            if t == 0:
                break
            half = self._z_halves[t]
            z_step = _Z_SDS * motion.z_sd / half if half else 1.0
            z = z_step * np.arange(-half, half + 1)
            origin = self._anchors[t] + step * math.floor((self._bottom[t] - self._anchors[t]) / step)
            origin -= 0 if problem.lost_sales else 10 * step
            size = math.ceil((self._top[t] - origin) / step) + 10
            moved = self._mean[t + folded(problem)] + motion.first_load * z
            (mean,), (sd,) = cover.moments(self._mean[None, t:])
            first, drift, means = np.full(len(z), origin), moved, np.full(len(z), mean)
            if problem.lost_sales:
                first, drift, means = origin - moved, np.zeros(len(z)), means + moved - self._mean[t + lead]
            values = backup(stage, first, size, drift, motion.z_carry * z, means, sd)

    def _stage(self, t: int, values: Floats, origin: float, z_step: float) -> Stage:
        """Period `t`'s stage, from the next period's `values`, whose node 0 is at `origin`."""
        problem, motion, step = self.problem, self.motions[t], self.step
        rates = motion.along / step, motion.across / step, motion.z_shock / z_step * (len(values) > 1)
        if t + 1 == len(self.motions):
            rates = 0.0, 0.0, 0.0
        reach = half_width(rates[0]) + half_width(rates[1])
        unresolved = math.sqrt(max(self.covers[t].sd ** 2 - motion.x_sd**2, 0.0)) * bool(problem.lead_time)
        pad = 2 * reach + 10 + problem.lost_sales * math.ceil(5 * unresolved / step)
        places = np.arange(-pad, values.shape[1] + pad, dtype=np.float64)
        if problem.lost_sales:  # stock stops at zero; softly, while part of the lead time's demand is unknown
            places += expected_shortage(places, 0.0, unresolved / step)
        nodes = places.astype(np.intp).clip(0, values.shape[1] - 2)
        after = values[:, nodes] + (places - nodes) * (values[:, nodes + 1] - values[:, nodes])
        after = np.ascontiguousarray(after)
        smoothing = min(motion.x_sd, self.covers[t].sd) / step
        cubic = smoothing >= 1.0
        fixed, unit, _, _ = problem._rates_by_period[t]
        _, _, holding, penalty = problem._rates_by_period[t + problem.lead_time]
        return Stage(
            after,
            expectation(after, *rates, cubic),
            float(origin - (pad - reach) * step),
            step,
            z_step,
            *rates,
            cubic,
            float(self._low[t]),
            float(self._high[t]),
            max(int(smoothing), 1),
            fixed,
            unit,
            holding,
            penalty,
            problem.capacity or math.inf,
            problem.demand.multiplicative,
        )


@lru_cache(maxsize=4)
def reduction(problem: Problem) -> tuple[list[Motion], int]:
    return reduce_state(problem)


@lru_cache(maxsize=2)
def value_table(problem: Problem) -> ValueTable:
    """The table that policies, estimators and bounds share. Equal problems share one too."""
    return ValueTable(problem)


@lru_cache(maxsize=1)
def wide_table(problem: Problem) -> ValueTable:
    """For judging decisions far from any good policy's."""
    return ValueTable(problem, wide=True)


def why_not_exact(problem: Problem) -> str | None:
    """Why the table is only an approximation for this problem, or None if it is exact."""
    if problem.demand._certain:
        return None
    if problem.demand.multiplicative:
        return "demand is multiplicative"
    if problem.lost_sales and problem.lead_time:
        return "lost sales with a lead time make the whole pipeline part of the state"
    directions = reduction(problem)[1]
    if directions > 1:
        return "the later forecasts move along more than one direction"
    return None
