"""The value table over (x, z), and the backward recursion that fills it."""

import math
from functools import cached_property

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.demand.total import expected_shortage
from corrlot_env.observations import State
from corrlot_env.printing import report

from ...stock_levels.ranges import order_costs, position, stock_range
from .reduction import cover, folded, linear, reduce_state
from .stage import STATE, Axes, Search, Shocks, Stage, StageCosts, backup, decide, expectation, half_width, level_costs

_NODES_PER_SD = 16.0
_NODES_PER_LEAST_SD = 4  # fewer, and cubics ring at the period's kink
_MOST_NODES_PER_SD = 200  # for periods with no uncertainty at all
_Z_SDS = 5.0  # how far the rows reach
_ROWS_PER_SD = 3.2
_MOST_ROWS = 161
_ROWS = 24_000  # in all periods, beyond 21 for each
_PADDING_SDS = 30  # about what padding adds to a row
_SPARE_NODES = 10  # at each end, for interpolation
_LAST_SIZE = 16  # of the zeros after the last period: the fewest that the kernels can read
CELLS_A_PERIOD = 400_000
_CELLS = 16_000_000  # in each of `after` and `ahead`: 256 MB in all
_CHECKS = 1.5, 2.3  # scales of the tables that measure the error; not whole, so that they share no nodes with it
# Of a small table, and of a large one.
_WANTED_ERROR = 2e-4
_TOLERATED_ERROR = 1e-3
_REFINEMENTS = (1 / 3, 1 / 2), (1 / 9, 1 / 4)
_SPARE_PADDING = 12  # nodes, beyond the shocks' reach


class GridLayout:
    """Where the nodes lie: close enough for the shocks, wide enough for a good policy, and within memory. `scales`
    multiply the usual steps of x and of z. `wide` covers every stock that any policy can reach.

    Attributes:
        step: the step of x, in all periods.
        low, high: for each period, the range of y worth ordering up to.
        halves: for each period, the rows on either side of z = 0.
    """

    def __init__(self, problem: Problem, scales: tuple[float, float], wide: bool) -> None:
        self._problem = problem
        self._transitions = reduce_state(problem)[0]
        lead = problem.lead_time
        mean = linear(problem).mean
        self._cover_sds = np.array([cover(problem, t).sd for t in range(lead, problem.span)])
        self._bottom, self._top = self.low, self.high = stock_range(problem, wide)
        if problem.lost_sales:  # x is the stock on hand, and y is that less a forecast that moves with z
            shifts = [_Z_SDS * transition.z_sd * abs(transition.load[0]) for transition in self._transitions]
            self._bottom = np.zeros_like(self.low)
            self._top = self.high + mean[lead:] + shifts
            self.low = np.full_like(self.low, -np.inf)
        self.halves = [math.ceil(self._half(t) / scales[1]) for t in range(len(self._transitions))]
        self.step = self._step(*scales)
        # Under backorders the grid moves with the mean demand, so known demand needs no interpolation.
        opening = np.fmod(problem.initial_inventory + sum(problem.opening_pipeline), self.step)
        self._offsets = (opening - np.cumsum(mean)[lead:]) * (not problem.lost_sales)

    def axes(self, t: int) -> tuple[float, int, float]:
        """Returns period `t`'s first x, its number of nodes along x, and its step in z."""
        if t == len(self._transitions):
            return 0.0, _LAST_SIZE, 1.0
        step = self.step
        half = self.halves[t]
        origin = self._offsets[t] + step * math.floor((self._bottom[t] - self._offsets[t]) / step)
        origin -= 0 if self._problem.lost_sales else _SPARE_NODES * step
        size = math.ceil((self._top[t] - origin) / step) + _SPARE_NODES
        return float(origin), size, _Z_SDS * self._transitions[t].z_sd / half if half else 1.0

    def _half(self, t: int) -> float:
        """Returns the rows needed on either side of z = 0, to resolve both z's distribution and its effect on a cycle's
        demand."""
        transition = self._transitions[t]
        if not transition.z_sd:
            return 0.0
        load = np.abs(np.cumsum(transition.load[: int(self._problem.cycle_length) + 2])).max()
        effect = transition.z_sd * load / max(transition.x_sd, self._cover_sds[t] / 2, 1e-300)
        wanted = _Z_SDS * _ROWS_PER_SD * max(1.0, effect)
        return float(min(wanted, _MOST_ROWS // 2, _ROWS / 2 / len(self._transitions) + 10))

    def _step(self, x_scale: float, z_scale: float) -> float:
        x_sds = np.array([transition.x_sd for transition in self._transitions])
        capacity = self._problem.capacity
        typical = np.sqrt(np.mean(x_sds**2))
        least = x_sds.clip(self._cover_sds / 2, self._cover_sds).min()
        step = min(typical / _NODES_PER_SD, max(least / _NODES_PER_LEAST_SD, typical / _MOST_NODES_PER_SD))
        rows = (2 * np.array(self.halves) * z_scale + 1).clip(min=4)  # a cubic reads four
        areas = rows * (self._top - self._bottom + _PADDING_SDS * x_sds)
        step = x_scale * max(step, areas.max() / CELLS_A_PERIOD)
        # Coarser tables stay coarser by their scale, or comparing them would say nothing of the error.
        step = max(step, areas.sum() / _CELLS * max(x_scale, 1.0) / min(z_scale, 1.0)) or 1.0
        if capacity is not None and capacity > step / 2:  # so that a full order leads from node to node
            step = capacity / math.ceil(capacity / step)
        return float(step)


class ValueTable:
    """The least expected cost from each period on, as a function of the reduced state. `GridLayout` explains its
    arguments."""

    def __init__(self, problem: Problem, scales: tuple[float, float] = (1.0, 1.0), wide: bool = False) -> None:
        self.problem = problem
        self.scales = scales
        self.transitions = reduce_state(problem)[0]
        self.covers = [cover(problem, t) for t in range(problem.lead_time, problem.span)]
        self._mean = np.append(linear(problem).mean, np.zeros(problem.span + 2))
        self.stages: list[Stage] = []
        self.step = 1.0
        if self.transitions:
            self._layout = GridLayout(problem, scales, wide)
            self.step = self._layout.step
            values = np.zeros((1, self._layout.axes(len(self.transitions))[1]))
            for t in reversed(range(len(self.transitions))):
                report("value table", len(self.stages), len(self.transitions))
                self.stages.insert(0, self._stage(t, values))
                values = self._backup(t, self.stages[0]) if t else values

    def states(self, period: int, state: State) -> Records:
        """Returns a `STATE` for each episode."""
        problem = self.problem
        states = self.outlook(period, state.demand)
        states["start"] = position(problem, period, state.demand, state.stock) - states["mean"]
        return states

    def outlook(self, period: int, forecast: Floats) -> Records:
        """Returns `states` without the stock."""
        states = np.zeros(len(forecast), STATE)
        first = folded(self.problem)
        states["mean"], states["sd"] = self.covers[period].moments(forecast)
        if not self.problem.lost_sales:
            states["drift"] = forecast[:, first : first + 1].sum(axis=1)
        states["next_z"] = self.next_z(period, forecast[:, first + 1 :])
        return states

    def next_z(self, period: int, later: Floats) -> Floats:
        """Returns z in `period + 1`, from the forecasts that are not part of x by then."""
        weights = self.transitions[period].next_weights
        start = period + folded(self.problem) + 1
        width = min(len(weights), later.shape[1])
        return ((later[:, :width] - self._mean[start : start + width]) * weights[:width]).sum(axis=1)

    def cost_to_go(self, period: int, states: Records, orders: Floats) -> Floats:
        """Returns the expected cost of placing `orders` now and following the table afterwards."""
        stage = self.stages[period]
        return level_costs(stage, states, states["start"] + orders) + stage.costs.fixed * (orders > 0)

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
            cost += self.cost_to_go(0, states, decide(self.stages[0], states))[0]
        return float(cost)

    @cached_property
    def numerical_error(self) -> float:
        """The largest change in `expected_cost` on two coarser grids, whose own errors are larger."""
        others = (ValueTable(self.problem, (k * self.scales[0], k * self.scales[1])).expected_cost for k in _CHECKS)
        change = max(abs(cost - self.expected_cost) for cost in others)
        return change + self._unsmoothed_error + 1e-6 * abs(self.expected_cost)

    @property
    def _unsmoothed_error(self) -> float:
        """The error where earlier shocks have settled a demand. It then falls between the nodes, and no noise smooths
        its kink.

        The policy then holds up to a step too much. Coarser grids do not show that reliably.
        """
        holding = self.problem.rates.holding[self.problem.lead_time :]
        is_settled = [
            transition.z_sd > 0 and total.sd < self.step for transition, total in zip(self.transitions, self.covers)
        ]
        return float(self.step * holding[is_settled].sum()) if self.transitions else 0.0

    @property
    def resolves_shocks(self) -> bool:
        return all(total.sd >= 5 * self.step for total in self.covers)

    def _backup(self, t: int, stage: Stage) -> Floats:
        """Returns period `t`'s values, with the axes `[z, x]`."""
        transition = self.transitions[t]
        half = self._layout.halves[t]
        origin, size, z_step = self._layout.axes(t)
        z = z_step * np.arange(-half, half + 1)
        _, (sd,) = self.covers[t].moments(self._mean[None, t:])
        following = self._mean[t + folded(self.problem)] + transition.load[0] * z
        if self.problem.lost_sales:
            return backup(stage, origin - following, size, 0 * z, transition.z_carry * z, sd)
        return backup(stage, origin + 0 * z, size, following, transition.z_carry * z, sd)

    def _padded(self, values: Floats, reach: int) -> Floats:
        """Returns `values`, continued to wherever shocks of up to `reach` nodes can lead."""
        extra = 2 * reach + _SPARE_PADDING
        places = np.arange(-extra, values.shape[1] + extra)
        if self.problem.lost_sales:  # stock stops at zero
            places = places.clip(min=0)
        nodes = places.clip(0, values.shape[1] - 2)
        left = values.take(nodes, axis=1)
        return left + (places - nodes) * (values.take(nodes + 1, axis=1) - left)

    def _stage(self, t: int, values: Floats) -> Stage:
        """Returns period `t`'s stage, from the next period's `values`."""
        problem = self.problem
        transition = self.transitions[t]
        step = self.step
        origin, size, z_step = self._layout.axes(t + 1)
        z_rate = transition.z_shock / z_step if len(values) > 1 else 0.0
        rates = transition.along / step, transition.across / step, z_rate
        if t + 1 == len(self.transitions):
            rates = 0.0, 0.0, 0.0
        reach = half_width(rates[0]) + half_width(rates[1])
        after = self._padded(values, reach)
        # The grid can end on the drop where stock starts to last one more period. Continuing that fall would
        # promise savings that do not exist, so past its end the value stays level instead.
        last = (after.shape[1] + size) // 2 - 1
        after[:, last:] = np.maximum(after[:, last:], after[:, last, None])
        smoothing = min(transition.x_sd, self.covers[t].sd) / step
        # Cubics ring at the jumps that known demand leaves in the value, until some shock has worn them down.
        gentle = transition.x_sd >= step or not self.stages or self.stages[0].axes.cubic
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
    """Returns the usual table, or a finer one.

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
