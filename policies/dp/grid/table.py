"""The value table over (x, z), and the backward recursion that fills it."""

import math
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.demand.loss import expected_shortage
from corrlot_env.observations import State
from corrlot_env.progress import report

from ...stock.arrival import order_costs, position
from . import lookahead
from .backup import backup
from .layout import CELLS_A_PERIOD, Layout
from .reduction import cover, folded, linear, reduce_state
from .stage import STATE, Axes, Search, Shocks, Stage, StageCosts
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
                values = self._backup(t, self.stages[0]) if t else values

    def states(self, period: int, state: State) -> Records:
        """A `STATE` for each episode."""
        problem = self.problem
        states = self.outlook(period, state.demand)
        states["start"] = position(problem, period, state.demand, state.stock) - states["mean"]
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
            short = float(expected_shortage(supply[t], mean, sd))
            cost += problem.rates.holding[t] * (supply[t] - mean + short) + problem.rates.penalty[t] * short
        if self.stages:
            states = self.states(0, State.opening(problem))
            cost += self.cost_to_go(0, states, lookahead.decide(self.stages[0], states))[0]
        return float(cost)

    @cached_property
    def numerical_error(self) -> float:
        """The largest change in `expected_cost` on two coarser grids, whose own errors are larger."""
        others = (ValueTable(self.problem, (k * self.scales[0], k * self.scales[1])).expected_cost for k in _CHECKS)
        change = max(abs(cost - self.expected_cost) for cost in others)
        return change + self._unsmoothed_error + 1e-6 * abs(self.expected_cost)

    @property
    def _unsmoothed_error(self) -> float:
        """Where earlier shocks have settled a demand, it falls between the nodes and no noise smooths its kink.

        The policy then holds up to a step too much. Coarser grids do not show that reliably.
        """
        holding = self.problem.rates.holding[self.problem.lead_time :]
        is_settled = [motion.z_sd > 0 and total.sd < self.step for motion, total in zip(self.motions, self.covers)]
        return float(self.step * holding[is_settled].sum()) if self.motions else 0.0

    @property
    def resolves_shocks(self) -> bool:
        return all(total.sd >= 5 * self.step for total in self.covers)

    def _backup(self, t: int, stage: Stage) -> Floats:
        """Period `t`'s values `[z, x]`."""
        motion = self.motions[t]
        half = self._layout.halves[t]
        origin, size, z_step = self._layout.axes(t)
        z = z_step * np.arange(-half, half + 1)
        _, (sd,) = self.covers[t].moments(self._mean[None, t:])
        following = self._mean[t + folded(self.problem)] + motion.load[0] * z
        if self.problem.lost_sales:
            return backup(stage, origin - following, size, 0 * z, motion.z_carry * z, sd)
        return backup(stage, origin + 0 * z, size, following, motion.z_carry * z, sd)

    def _padded(self, values: Floats, reach: int) -> Floats:
        """`values`, continued to wherever shocks of up to `reach` nodes can lead."""
        extra = 2 * reach + _SPARE_PADDING
        places = np.arange(-extra, values.shape[1] + extra)
        if self.problem.lost_sales:  # stock stops at zero
            places = places.clip(min=0)
        nodes = places.clip(0, values.shape[1] - 2)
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
        after = self._padded(values, reach)
        # The grid can end on the drop where stock starts to last one more period. Continuing that fall would
        # promise savings that do not exist, so past its end the value stays level instead.
        last = (after.shape[1] + size) // 2 - 1
        after[:, last:] = np.maximum(after[:, last:], after[:, last, None])
        smoothing = min(motion.x_sd, self.covers[t].sd) / step
        # Cubics ring at the jumps that known demand leaves in the value, until some shock has worn them down.
        gentle = motion.x_sd >= step or not self.stages or self.stages[0].axes.cubic
        cubic = gentle and self.covers[t].sd >= step
        return Stage(
            after,
            expectation(after, *rates, cubic),
            Axes(origin - ((after.shape[1] - size) // 2 - reach) * step, step, z_step, cubic),
            Shocks(*rates),
            Search(float(self._layout.low[t]), float(self._layout.high[t]), stride=max(int(smoothing), 1)),
            StageCosts(*order_costs(problem, t), problem.capacity or math.inf),
        )


def refined_table(problem: Problem) -> ValueTable:
    """The usual table, or a finer one.

    A period with next to no uncertainty leaves sharp kinks in the value. If the usual grid cannot resolve one,
    the table is refined until its error is small, or it has all the memory that it may.
    """
    table = ValueTable(problem)
    if table.resolves_shocks:
        return table
    for scales in _REFINEMENTS:
        quick = sum(stage.after.size for stage in table.stages) < CELLS_A_PERIOD
        if table.numerical_error > (_WANTED_ERROR if quick else _TOLERATED_ERROR) * table.expected_cost:
            finer = ValueTable(problem, scales)
            if finer.step > 0.8 * table.step:
                break
            table = finer
    return table
