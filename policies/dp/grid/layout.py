"""Where a value table's nodes lie: fine enough for the shocks, wide enough for a good policy, and within memory."""

import math

import numpy as np

from corrlot_env import Problem

from ...stock.ranges import stock_range
from .reduction import cover, linear, reduce_state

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


class Layout:
    """`scales` multiply the usual steps of x and of z. `wide` covers every stock that any policy can reach.

    Attributes:
        step: of x, in all periods.
        low, high: for each period, the range of y worth ordering up to.
        halves: for each period, the rows on either side of z = 0.
    """

    def __init__(self, problem: Problem, scales: tuple[float, float], wide: bool) -> None:
        self._problem = problem
        self._motions = reduce_state(problem)[0]
        lead = problem.lead_time
        mean = linear(problem).mean
        self._cover_sds = np.array([cover(problem, t).sd for t in range(lead, problem.span)])
        self._bottom, self._top = self.low, self.high = stock_range(problem, wide)
        if problem.lost_sales:  # x is the stock on hand, and y is that less a forecast that moves with z
            shifts = [_Z_SDS * motion.z_sd * abs(motion.load[0]) for motion in self._motions]
            self._bottom = np.zeros_like(self.low)
            self._top = self.high + mean[lead:] + shifts
            self.low = np.full_like(self.low, -np.inf)
        self.halves = [math.ceil(self._half(t) / scales[1]) for t in range(len(self._motions))]
        self.step = self._step(*scales)
        # Under backorders the grid moves with the mean demand, so known demand needs no interpolation.
        opening = np.fmod(problem.initial_inventory + sum(problem.opening_pipeline), self.step)
        self._anchors = (opening - np.cumsum(mean)[lead:]) * (not problem.lost_sales)

    def axes(self, t: int) -> tuple[float, int, float]:
        """Period `t`'s first x, its number of x, and its step in z."""
        if t == len(self._motions):
            return 0.0, _LAST_SIZE, 1.0
        step = self.step
        half = self.halves[t]
        origin = self._anchors[t] + step * math.floor((self._bottom[t] - self._anchors[t]) / step)
        origin -= 0 if self._problem.lost_sales else _SPARE_NODES * step
        size = math.ceil((self._top[t] - origin) / step) + _SPARE_NODES
        return float(origin), size, _Z_SDS * self._motions[t].z_sd / half if half else 1.0

    def _half(self, t: int) -> float:
        """Rows are close enough to resolve both z's distribution and its effect on a cycle's demand."""
        motion = self._motions[t]
        if not motion.z_sd:
            return 0.0
        load = np.abs(np.cumsum(motion.load[: int(self._problem.cycle_length) + 2])).max()
        effect = motion.z_sd * load / max(motion.x_sd, self._cover_sds[t] / 2, 1e-300)
        wanted = _Z_SDS * _ROWS_PER_SD * max(1.0, effect)
        return float(min(wanted, _MOST_ROWS // 2, _ROWS / 2 / len(self._motions) + 10))

    def _step(self, x_scale: float, z_scale: float) -> float:
        x_sds = np.array([motion.x_sd for motion in self._motions])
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
