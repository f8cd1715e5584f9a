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

_NODES_PER_SD = 10.0
_EXACT_CARE = 1.6  # an exact table is the yardstick itself, so it gets finer grids
_WANTED_ERROR, _TOLERATED_ERROR = 2e-4, 1e-3
_REFINEMENTS = (1 / 3, 1 / 2), (1 / 9, 1 / 4)
_Z_SDS = 5.0
_MOST_ROWS = 161
_CELLS_A_PERIOD = 400_000
_CELLS = 16_000_000  # in each of the two sets of tables: 256 MB in all


class ValueTable:
    """The least expected cost from each period on, as a function of the reduced state.

    `scales` multiply the usual steps of x and of z. `wide` covers every stock that any policy can reach.
    """

    def __init__(self, problem: Problem, scales: tuple[float, float] = (1.0, 1.0), wide: bool = False) -> None:
        self.problem, self.scales = problem, scales
        self._care = 1.0 if why_not_exact(problem) else _EXACT_CARE
        self.motions = reduction(problem)[0]
        self.covers = covers(problem)[problem.lead_time :]
        self._mean = np.append(problem.demand.mean, np.zeros(problem.horizon + 2))
        self.stages: list[Stage] = []
        self.step = 1.0
        if self.motions:
            self._low, self._high = stock_range(problem, wide)
            self._lay_grids()
            self._fill()

    def states(self, period: int, obs: Observation) -> Floats:
        """A batch of observations in the rows that `lookahead` takes."""
        problem, states = self.problem, self.outlook(period, obs["forecast"])
        states[lookahead.START] = position(problem, period, obs) - states[lookahead.MEAN]
        if problem.lost_sales and problem.lead_time and not problem.demand.multiplicative:
            states[lookahead.SD] = np.sqrt(projected_stock(problem, period, obs)[1])
        return states

    def outlook(self, period: int, forecast: Floats) -> Floats:
        """`states` without the stock."""
        states, first = np.zeros((5, len(forecast))), folded(self.problem)
        states[lookahead.MEAN], states[lookahead.SD] = self.covers[period].moments(forecast)
        if not self.problem.lost_sales:
            states[lookahead.DRIFT] = forecast[:, first : first + 1].sum(axis=1)
        states[lookahead.NEXT_Z] = self.next_z(period, forecast[:, first + 1 :])
        return states

    def next_z(self, period: int, later: Floats) -> Floats:
        """z in `period + 1`, from the forecasts that are not part of x by then."""
        weights, start = self.motions[period].next_weights, period + folded(self.problem) + 1
        width = min(len(weights), later.shape[1])
        return ((later[:, :width] - self._mean[start : start + width]) * weights[:width]).sum(axis=1)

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
        others = (ValueTable(self.problem, (k * self.scales[0], k * self.scales[1])).expected_cost for k in (1.5, 2.3))
        return max(abs(cost - self.expected_cost) for cost in others) + 1e-6 * abs(self.expected_cost)

    def _lay_grids(self) -> None:
        problem, motions, count = self.problem, self.motions, len(self.motions)
        x_scale, z_scale = self.scales
        x_sds = np.array([motion.x_sd for motion in motions])
        typical = float(np.sqrt(np.mean(x_sds**2)))
        arrival = self._mean[problem.lead_time : problem.horizon]
        self._bottom, self._top = self._low, self._high
        if problem.lost_sales:
            shifts = np.array([_Z_SDS * motion.z_sd * abs(motion.load[0]) for motion in motions])
            self._bottom, self._top = np.zeros(count), self._high + arrival + shifts
            self._low = np.full(count, -np.inf)

        # Rows are close enough to resolve both z's distribution and its effect on a cycle's demand.
        self._z_halves, cycle = [0] * (count + 1), problem._cycle_length
        for t, motion in enumerate(motions):
            if motion.z_sd:
                load = np.abs(np.cumsum(motion.load[: int(cycle) + 2])).max()
                effect = motion.z_sd * load / max(motion.x_sd, self.covers[t].sd / 2, 1e-300)
                half = min(_Z_SDS * max(2.0, 2.0 * effect) * self._care, _MOST_ROWS // 2, 12_000 / count + 10)
                self._z_halves[t] = math.ceil(half / z_scale)
        rows = (2 * np.array(self._z_halves[:count]) * z_scale + 1).clip(min=4)
        areas = rows * (self._top - self._bottom + 30 * x_sds)
        finest = min(np.clip(x_sd, c.sd / 2, c.sd) for x_sd, c in zip(x_sds, self.covers))
        step = min(typical / _NODES_PER_SD / self._care, max(finest / 4, typical / 200))
        step = x_scale * max(step, areas.max() / _CELLS_A_PERIOD)
        # Coarser tables stay coarser by their scale, or comparing them would say nothing of the error.
        step = max(step, areas.sum() / _CELLS * max(x_scale, 1.0) / min(z_scale, 1.0)) or 1.0
        if problem.capacity is not None and problem.capacity > step / 2:
            step = problem.capacity / math.ceil(problem.capacity / step)
        self.step = float(step)

        # Under backorders the grid moves with the mean demand, so known demand needs no interpolation.
        opening = problem.initial_inventory + sum(problem._pipeline)
        self._anchors = np.zeros(count + 1)
        if not problem.lost_sales:
            self._anchors = np.fmod(opening, step) - np.cumsum(self._mean)[problem.lead_time :][: count + 1]

    def _fill(self) -> None:
        values = np.zeros((1, 16))
        for t in reversed(range(len(self.motions))):
            self.stages.insert(0, self._stage(t, values))
            if t:
                values = self.backup(t, self.stages[0])

    def _grid(self, t: int) -> tuple[float, int, float]:
        """Period `t`'s first x, its number of x, and its step in z."""
        if t == len(self.motions):
            return 0.0, 16, 1.0
        step, half = self.step, self._z_halves[t]
        origin = self._anchors[t] + step * math.floor((self._bottom[t] - self._anchors[t]) / step)
        origin -= 0 if self.problem.lost_sales else 10 * step
        size = math.ceil((self._top[t] - origin) / step) + 10
        return float(origin), size, _Z_SDS * self.motions[t].z_sd / half if half else 1.0

    def backup(self, t: int, stage: Stage, ahead: int = 0, change: float = 0.0) -> Floats:
        """Period `t`'s values `[z, x]` from `stage`, if the forecast `ahead` periods on is `change` higher."""
        problem, motion, half = self.problem, self.motions[t], self._z_halves[t]
        origin, size, z_step = self._grid(t)
        z = z_step * np.arange(-half, half + 1)
        (mean,), (sd,) = self.covers[t].moments(self._mean[None, t:])
        if problem.demand.multiplicative and stage.cubic:
            stage = stage._replace(ahead=self._skewed(t, stage.ahead))
        first, total = folded(problem), np.zeros((len(z), size))
        for hidden_forecast, hidden_z in motion.hidden:
            moved = motion.load[0] * z + hidden_forecast + change * (ahead == first)
            following, next_z = self._mean[t + first] + moved, motion.z_carry * z + hidden_z
            means = np.full(len(z), mean + change * (ahead < first))
            if problem.lost_sales:
                total += backup(stage, origin - following, size, 0 * z, next_z, means + moved, sd)
            else:
                total += backup(stage, origin + 0 * z, size, following, next_z, means, sd)
        return total / len(motion.hidden)

    def _skewed(self, t: int, ahead: Floats) -> Floats:
        """`ahead` is a mean over normal shocks; this adds the Edgeworth term for lognormal ones' skew."""
        loadings = self.problem.demand._loadings[t, : folded(self.problem) + 1]
        level = self._mean[t : t + len(loadings)]
        cumulant = float(-3 * level @ (loadings @ (level @ loadings)) ** 2)
        cumulant = max(cumulant, -1.5 * self.motions[t].x_sd ** 3)  # the expansion fails for strong skew
        third = np.diff(ahead, 3) / self.step**3
        return ahead + cumulant / 12 * np.pad(third[:, 1:] + third[:, :-1], ((0, 0), (2, 2)))

    def pad(self, t: int, values: Floats, reach: int) -> Floats:
        """Period `t + 1`'s `values`, continued to wherever shocks of up to `reach` nodes can lead."""
        problem = self.problem
        unknown = max(self.covers[t].sd ** 2 - self.motions[t].x_sd ** 2, 0.0) * bool(problem.lead_time)
        unresolved = math.sqrt(unknown) / self.step
        extra = 2 * reach + 12 + problem.lost_sales * math.ceil(5 * unresolved)
        places = np.arange(-extra, values.shape[1] + extra, dtype=np.float64)
        if problem.lost_sales:  # stock stops at zero; softly, while part of the lead time's demand is unknown
            places += expected_shortage(places, 0.0, unresolved)
        nodes = places.astype(np.intp).clip(0, values.shape[1] - 2)
        left = values.take(nodes, axis=1)
        return left + (places - nodes) * (values.take(nodes + 1, axis=1) - left)

    def _stage(self, t: int, values: Floats) -> Stage:
        """Period `t`'s stage, from the next period's `values`."""
        problem, motion, step = self.problem, self.motions[t], self.step
        origin, size, z_step = self._grid(t + 1)
        rates = motion.along / step, motion.across / step, motion.z_shock / z_step * (len(values) > 1)
        if t + 1 == len(self.motions):
            rates = 0.0, 0.0, 0.0
        reach = half_width(rates[0]) + half_width(rates[1])
        after = self.pad(t, values, reach)
        # The grid can end on the cliff where stock starts to last one more period. Continuing that fall would
        # promise savings that do not exist, so past its end the value stays level instead.
        last = (after.shape[1] + size) // 2 - 1
        after[:, last:] = np.maximum(after[:, last:], after[:, last, None])
        smoothing = min(motion.x_sd, self.covers[t].sd) / step
        # Cubics ring at the cliffs that known demand leaves in the value, until some shock has worn them down.
        gentle = motion.x_sd >= step or not self.stages or self.stages[0].cubic
        cubic = gentle and self.covers[t].sd >= step
        fixed, unit = problem._rules[t][:2]
        holding, penalty = problem._rules[t + problem.lead_time][2:4]
        return Stage(
            after,
            expectation(after, *rates, cubic),
            origin - ((after.shape[1] - size) // 2 - reach) * step,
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
    """The table that policies, estimators and bounds share. Equal problems share one too.

    A period with next to no uncertainty leaves sharp kinks in the value. If the usual grid cannot resolve one,
    an exact table is refined until its error is small, or it has all the memory that it may.
    """
    table = ValueTable(problem)
    if why_not_exact(problem) or all(cover.sd >= 5 * table.step for cover in table.covers):
        return table
    for scales in _REFINEMENTS:
        quick = sum(stage.after.size for stage in table.stages) < _CELLS_A_PERIOD
        if table.numerical_error > (_WANTED_ERROR if quick else _TOLERATED_ERROR) * table.expected_cost:
            finer = ValueTable(problem, scales)
            if finer.step > 0.8 * table.step:
                break
            table = finer
    return table


@lru_cache(maxsize=1)
def wide_table(problem: Problem) -> ValueTable:
    """For judging decisions far from any good policy's."""
    return ValueTable(problem, value_table(problem).scales, wide=True)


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
