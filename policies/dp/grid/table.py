"""The value table over (x, z), and the backward recursion that fills it."""

import math
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.demand.loss import expected_shortage
from corrlot_env.observations import State
from corrlot_env.progress import report

from ...stock.arrival import order_costs, position, projected_stock
from . import lookahead
from .backup import backup
from .layout import CELLS_A_PERIOD, Layout
from .reduction import cover, folded, linear, reduce_state, why_not_exact
from .stage import STATE, Axes, Costs, Search, Shocks, Stage
from .stencil import expectation, half_width

_CHECKS = 1.5, 2.3  # scales of the tables that measure the error; not whole, so that they share no nodes with it
# Of a small table, and of a large one.
_WANTED_ERROR = 2e-4
_TOLERATED_ERROR = 1e-3
_REFINEMENTS = (1 / 3, 1 / 2), (1 / 9, 1 / 4)
_SPARE_PADDING = 12  # nodes, beyond the shocks' reach


class ValueTable:
    """The least expected cost from each period on, as a function of the reduced state. See `Layout`."""

    def __init__(self, problem: Problem, scales: tuple[float, float] = (1.0, 1.0), wide: bool = False) -> None:
        self.problem = problem
        self.scales = scales
        self.motions = reduce_state(problem)[0]
        self.covers = [cover(problem, t) for t in range(problem.lead_time, problem.span)]
        self._mean = np.append(linear(problem).mean, np.zeros(problem.span + 2))
        self.stages: list[Stage] = []
        self.step = 1.0
        if self.motions:
            self._layout = Layout(problem, scales, wide)
            self.step = self._layout.step
            values = np.zeros((1, self._layout.axes(len(self.motions))[1]))
            for t in reversed(range(len(self.motions))):
                report("value table", len(self.stages), len(self.motions))
                self.stages.insert(0, self._stage(t, values))
                values = self.backup(t, self.stages[0]) if t else values

    def states(self, period: int, state: State) -> Records:
        """A `STATE` for each episode."""
        problem = self.problem
        states = self.outlook(period, state.demand)
        states["start"] = position(problem, period, state.demand, state.stock) - states["mean"]
        if problem.lost_sales and problem.lead_time and not linear(problem).multiplicative:
            states["sd"] = np.sqrt(projected_stock(problem, period, state.demand, state.stock)[1])
        return states

    def outlook(self, period: int, forecast: Floats) -> Records:
        """`states` without the stock."""
        states = np.zeros(len(forecast), STATE)
        first = folded(self.problem)
        states["mean"], states["sd"] = self.covers[period].moments(forecast)
        if not self.problem.lost_sales:
            states["drift"] = forecast[:, first : first + 1].sum(axis=1)
        states["next_z"] = self.next_z(period, forecast[:, first + 1 :])
        return states

    def next_z(self, period: int, later: Floats) -> Floats:
        """z in `period + 1`, from the forecasts that are not part of x by then."""
        weights = self.motions[period].next_weights
        start = period + folded(self.problem) + 1
        width = min(len(weights), later.shape[1])
        return ((later[:, :width] - self._mean[start : start + width]) * weights[:width]).sum(axis=1)

    def cost_to_go(self, period: int, states: Records, orders: Floats) -> Floats:
        """The expected cost of placing `orders` now and following the table afterwards."""
        stage = self.stages[period]
        return lookahead.cost_to_go(stage, states, states["start"] + orders) + stage.costs.fixed * (orders > 0)

    @cached_property
    def expected_cost(self) -> float:
        """The table's value of the opening state, with the periods that no order can reach."""
        problem = self.problem
        cost = 0.0
        supply = problem.initial_inventory + np.cumsum(problem.opening_pipeline)
        for t in range(min(problem.lead_time, problem.span)):
            (mean,), (sd,) = cover(problem, t).moments(linear(problem).mean[None])
            short = float(expected_shortage(supply[t], mean, sd, linear(problem).multiplicative))
            cost += problem.rates.holding[t] * (supply[t] - mean + short) + problem.rates.penalty[t] * short
        if self.stages:
            states = self.states(0, State.opening(problem))
            cost += self.cost_to_go(0, states, lookahead.decide(self.stages[0], states))[0]
        return float(cost)

    @cached_property
    def numerical_error(self) -> float:
        """The largest change in `expected_cost` on two coarser grids, whose own errors are larger."""
        others = (ValueTable(self.problem, (k * self.scales[0], k * self.scales[1])).expected_cost for k in _CHECKS)
        return max(abs(cost - self.expected_cost) for cost in others) + 1e-6 * abs(self.expected_cost)

    @property
    def resolves_shocks(self) -> bool:
        return all(total.sd >= 5 * self.step for total in self.covers)

    def backup(self, t: int, stage: Stage, ahead: int = 0, change: float = 0.0) -> Floats:
        """Period `t`'s values `[z, x]` from `stage`, if the forecast `ahead` periods on is `change` higher."""
        problem = self.problem
        motion = self.motions[t]
        half = self._layout.halves[t]
        origin, size, z_step = self._layout.axes(t)
        z = z_step * np.arange(-half, half + 1)
        (mean,), (sd,) = self.covers[t].moments(self._mean[None, t:])
        if linear(problem).multiplicative and stage.axes.cubic:
            stage = stage._replace(ahead=self._skewed(t, stage.ahead))
        first = folded(problem)
        total = np.zeros((len(z), size))
        for hidden_forecast, hidden_z in motion.hidden:
            moved = motion.load[0] * z + hidden_forecast + change * (ahead == first)
            following = self._mean[t + first] + moved
            next_z = motion.z_carry * z + hidden_z
            means = np.full(len(z), mean + change * (ahead < first))
            if problem.lost_sales:
                total += backup(stage, origin - following, size, 0 * z, next_z, means + moved, sd)
            else:
                total += backup(stage, origin + 0 * z, size, following, next_z, means, sd)
        return total / len(motion.hidden)

    def _skewed(self, t: int, ahead: Floats) -> Floats:
        """`ahead` is a mean over normal shocks; this adds the Edgeworth term for lognormal ones' skew."""
        loadings = linear(self.problem).loadings[t, : folded(self.problem) + 1]
        level = self._mean[t : t + len(loadings)]
        cumulant = float(-3 * level @ (loadings @ (level @ loadings)) ** 2)
        cumulant = max(cumulant, -1.5 * self.motions[t].x_sd ** 3)  # the expansion fails for strong skew
        third = (
            np.diff(ahead, 3) / self.step**3
        )  # between nodes, so the term `cumulant / 6 · third` takes a mean of two
        return ahead + cumulant / 12 * np.pad(third[:, 1:] + third[:, :-1], ((0, 0), (2, 2)))

    def pad(self, t: int, values: Floats, reach: int) -> Floats:
        """Period `t + 1`'s `values`, continued to wherever shocks of up to `reach` nodes can lead."""
        problem = self.problem
        unknown = max(self.covers[t].sd ** 2 - self.motions[t].x_sd ** 2, 0.0) * bool(problem.lead_time)
        unresolved = math.sqrt(unknown) / self.step
        extra = 2 * reach + _SPARE_PADDING + problem.lost_sales * math.ceil(5 * unresolved)
        places = np.arange(-extra, values.shape[1] + extra, dtype=np.float64)
        if problem.lost_sales:  # stock stops at zero; softly, while part of the lead time's demand is unknown
            places += expected_shortage(places, 0.0, unresolved)
        nodes = places.astype(np.intp).clip(0, values.shape[1] - 2)
        left = values.take(nodes, axis=1)
        return left + (places - nodes) * (values.take(nodes + 1, axis=1) - left)

    def _stage(self, t: int, values: Floats) -> Stage:
        """Period `t`'s stage, from the next period's `values`."""
        problem = self.problem
        motion = self.motions[t]
        step = self.step
        origin, size, z_step = self._layout.axes(t + 1)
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
        gentle = motion.x_sd >= step or not self.stages or self.stages[0].axes.cubic
        cubic = gentle and self.covers[t].sd >= step
        return Stage(
            after,
            expectation(after, *rates, cubic),
            Axes(origin - ((after.shape[1] - size) // 2 - reach) * step, step, z_step, cubic),
            Shocks(*rates),
            Search(float(self._layout.low[t]), float(self._layout.high[t]), stride=max(int(smoothing), 1)),
            Costs(*order_costs(problem, t), problem.capacity or math.inf, linear(problem).multiplicative),
        )


def refined_table(problem: Problem) -> ValueTable:
    """The usual table, or a finer one.

    A period with next to no uncertainty leaves sharp kinks in the value. If the usual grid cannot resolve one,
    an exact table is refined until its error is small, or it has all the memory that it may.
    """
    table = ValueTable(problem)
    if why_not_exact(problem) or table.resolves_shocks:
        return table
    for scales in _REFINEMENTS:
        quick = sum(stage.after.size for stage in table.stages) < CELLS_A_PERIOD
        if table.numerical_error > (_WANTED_ERROR if quick else _TOLERATED_ERROR) * table.expected_cost:
            finer = ValueTable(problem, scales)
            if finer.step > 0.8 * table.step:
                break
            table = finer
    return table
