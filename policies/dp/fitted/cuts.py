"""A lower bound for lost sales with a lead time, by cutting planes (stochastic dual dynamic programming).

A cut is a plane that lies below the least cost to come, in every state. A period's shocks are split into
cells. Take any of the next period's cuts for each cell: its mean over the cell is its value at the cell's
mean, so the sum is a plane below this period's cost. No choice can make the bound invalid; good choices,
made along simulated paths, make it tight. Planes cannot follow a fixed cost, so they all but ignore it.

A state is `[1, stock after the delivery, the L - 1 later deliveries, the forecasts that can have moved]`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.compiled import helper, kernel
from corrlot_env.demand.loss import density
from corrlot_env.progress import report

from ..grid.reduction import linear

_CELLS = 32  # along one direction
_CELLS_OF_TWO = 12, 6
_MOST_CUTS = 200  # for each period
_NUMBERS = 2**23  # in all periods' cuts
_FEWEST_CUTS = 32
_FIRST_CHECK = 32  # rounds
_WORK_A_PERIOD = 2e7  # pairs of a cell and a cut; a few seconds for 20 periods


class _Cells(NamedTuple):
    """In cell `k`, the mean of the period's demand and the revised forecasts is `scale[k]·forecast + shift[k]`."""

    mass: Floats
    scale: Floats
    shift: Floats


def cut_bound(problem: Problem, rng: np.random.Generator, rel_error: float, rival: float) -> tuple[float, int]:
    """The bound, and the paths that it took. It gives up once it is clear that it will not pass `rival`."""
    if _room(problem) < _FEWEST_CUTS:
        return 0.0, 0
    planes = CuttingPlanes(problem, rng)
    check = _FIRST_CHECK
    earlier = -math.inf
    budget = _WORK_A_PERIOD * min(max(problem.span, 20), 100)
    while planes.work < budget:
        planes.improve()
        report("cutting planes", min(100 * planes.work / budget, 100), 100)
        if planes.rounds == check:
            gain = planes.bound - earlier  # what is left to gain about halves as the rounds double
            if gain <= rel_error * planes.bound or planes.bound + 4 * gain < rival:
                break
            check = 2 * check
            earlier = planes.bound
    return planes.bound, planes.rounds


def _room(problem: Problem) -> int:
    """How many cuts each period may keep."""
    horizon, width, _ = linear(problem).loadings.shape
    return min(_MOST_CUTS, _NUMBERS // (horizon * (1 + problem.lead_time + width)))


class CuttingPlanes:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self._rng = rng
        horizon, width, _ = linear(problem).loadings.shape
        self._mean = np.append(linear(problem).mean, np.zeros(width))
        self._cells = [_cells(problem, t) for t in range(horizon)]
        fixed, unit, self._holding, penalty = problem.rates
        self._capacity = problem.capacity or math.inf
        self._unit = unit + fixed / self._capacity
        # Lowered until it never pays to lose a sale now and keep the stock for later.
        self._penalty = penalty.copy()
        for t in range(1, horizon):
            self._penalty[t] = min(penalty[t], self._penalty[t - 1] + self._holding[t - 1])
        first, *later = problem.opening_pipeline
        self._opening = np.array([1.0, problem.initial_inventory + first, *later, *self._mean[:width]])
        room = _room(problem)
        self._cuts = np.zeros((horizon + 1, room, len(self._opening)))  # cut 0 stays: no cost is negative
        self._last_used = np.zeros((horizon + 1, room), np.int64)
        self.rounds = 0
        self.work = 0
        self.bound = 0.0

    def improve(self) -> None:
        """Simulates a path, and adds a cut at each of its states, from the last to the first."""
        self.rounds += 1
        states = [self._opening]
        for t in range(self.problem.span - 1):
            following, _, order, _ = self._solve(t, states[t])
            mass = self._cells[t].mass
            state = following[np.searchsorted(mass[:-1].cumsum(), self._rng.random())]
            state[self.problem.lead_time] += order
            states.append(state)
        for t, state in reversed(list(enumerate(states))):
            cut = self._cut(t, state)
            stalest = 1 + self._last_used[t, 1:].argmin()
            self._cuts[t, stalest], self._last_used[t, stalest] = cut, self.rounds
        self.bound = max(self.bound, float(cut @ self._opening))

    def _solve(self, t: int, state: Floats) -> tuple[Floats, NDArray[np.int64], float, float]:
        """Each cell's next state without the order, and the results of `_best_order`."""
        lead = self.problem.lead_time
        cells = self._cells[t]
        revised = cells.scale * state[lead + 1 :] + cells.shift
        following = np.zeros((len(revised), len(state)))
        following[:, 0] = 1.0
        following[:, 1:lead] = state[2 : lead + 1]
        following[:, 1] += np.maximum(state[1] - revised[:, 0], 0.0)
        following[:, lead + 1 : -1] = revised[:, 1:]
        following[:, -1] = self._mean[t + revised.shape[1]]
        cuts = self._cuts[t + 1, : self.rounds + 1]
        chosen = np.zeros((2, len(revised)), np.int64)
        order, share = _best_order(
            following @ cuts.T, cuts[:, lead].copy(), cells.mass, self._unit[t], self._capacity, chosen
        )
        self._last_used[t + 1, chosen] = self.rounds
        self.work += len(revised) * (len(cuts) + 100) * (1 + len(state) // 50)
        return following, chosen, order, share

    def _cut(self, t: int, state: Floats) -> Floats:
        lead = self.problem.lead_time
        mass, scale, shift = self._cells[t]
        penalty = self._penalty[t]
        _, chosen, _, share = self._solve(t, state)
        later = share * self._cuts[t + 1, chosen[0]] + (1 - share) * self._cuts[t + 1, chosen[1]]
        # The period costs (h + b)·left - b·(stock - demand), where `left` is at least 0 and at least
        # stock - demand. Its rate, with the next cut's, is never negative, so either may stand in for it.
        in_stock = state[1] > scale[:, 0] * state[lead + 1] + shift[:, 0]
        on_stock = (self._holding[t] + penalty + later[:, 1]) * in_stock - penalty
        on_revised = np.column_stack([-on_stock, later[:, lead + 1 : -1]])
        mean = mass @ later
        cut = np.empty(len(state))
        cut[0] = mean[0] + mean[-1] * self._mean[t + shift.shape[1]] + mass @ (on_revised * shift).sum(axis=1)
        if self.problem.capacity:
            cut[0] += min(self._unit[t] + mean[lead], 0.0) * self._capacity
        cut[1] = mass @ on_stock
        cut[2 : lead + 1] = mean[1:lead]
        cut[lead + 1 :] = mass @ (on_revised * scale)
        return cut


def _cells(problem: Problem, t: int) -> _Cells:
    """Splits the shock to this period's demand, and what else moves the demand up to an order's arrival."""
    demand = linear(problem)
    loadings = linear(problem).loadings[t]
    level = np.append(demand.mean[t:], np.zeros(len(loadings)))[: len(loadings)] if demand.multiplicative else 1.0
    rest = (loadings.T * level)[1:, : problem.lead_time + 1].sum(axis=1)
    axes = [(loadings[:, 0], _CELLS)]
    if rest.any():
        axes = list(zip([loadings[:, 0], loadings[:, 1:] @ rest / np.linalg.norm(rest)], _CELLS_OF_TWO))
    # Of the forecasts, or of their logs.
    mass = np.ones(1)
    change = np.zeros((1, len(loadings)))
    for loading, count in axes:
        edges = math.sqrt(3) * ndtri(np.linspace(0, 1, count + 1))  # loses the least variance
        probability = np.diff(ndtr(edges))
        if demand.multiplicative:
            part = np.log(np.maximum(np.diff(ndtr(edges[:, None] - loading), axis=0) / probability[:, None], 1e-300))
        else:
            part = np.outer(-np.diff(density(edges)) / probability, loading)
        mass = np.outer(mass, probability).ravel()
        change = (change[:, None] + part).reshape(-1, len(loadings))
    if demand.multiplicative:
        return _Cells(mass, np.exp(change), np.broadcast_to(0.0, change.shape))
    return _Cells(mass, np.broadcast_to(1.0, change.shape), change)


@helper
def _tangent(
    heights: Floats, slopes: Floats, mass: Floats, unit: float, order: float, chosen: NDArray[np.int64]
) -> tuple[float, float]:
    """Chooses each cell's highest cut at `order`. Returns their mean as a line in the order: height, slope."""
    height = 0.0
    slope = unit
    for k in range(len(mass)):
        best = 0
        highest = -np.inf
        for c in range(len(slopes)):
            value = heights[k, c] + slopes[c] * order
            if value > highest:
                best = c
                highest = value
        chosen[k] = best
        height = height + mass[k] * heights[k, best]
        slope = slope + mass[k] * slopes[best]
    return height, slope


@kernel
def _best_order(
    heights: Floats, slopes: Floats, mass: Floats, unit: float, capacity: float, chosen: NDArray[np.int64]
) -> tuple[float, float]:
    """Closes in on the best order between a falling tangent and a rising one, whose cuts fill `chosen`.

    Returns the order, and the first tangent's share in a blend of the two that does not fall, unless the
    capacity stops the order. `chosen` must come filled with cut 0, the first rising tangent.
    """
    order = 0.0
    trial = np.empty(len(mass), np.int64)
    left = 0.0
    falling = 0.0
    right = 0.0
    rising = unit
    for _ in range(12):
        height, slope = _tangent(heights, slopes, mass, unit, order, trial)
        if slope < 0.0:
            left = height
            falling = slope
        else:
            right = height
            rising = slope
        for k in range(len(mass)):
            chosen[int(slope >= 0.0), k] = trial[k]
        if falling == 0.0:
            return 0.0, 0.0
        if slope < 0.0 and order == capacity:
            return order, 1.0
        tried = order
        order = min(max((left - right) / (rising - falling), 0.0), capacity)
        if abs(order - tried) <= 1e-3 * order and order < capacity:
            break
    return order, rising / (rising - falling)
