"""The table over the whole pipeline, for additive normal demand under lost sales with a lead time L.

Each delivery folds into the forecast of its own period: `u_k = delivery_k - f_k` for `k < L`, with the stock counted
in `u_0`. The later forecasts are z, as in `grid/reduction.py`. With the order q, `u_L = q - f_L`, and with `ε_k` the
period's update of `f_k`,

    u_0' = max(u_0 - ε_0, 0) + u_1 - ε_1,    u_k' = u_{k+1} - ε_{k+1},    z' = carry·z + ε_z

Only the first shock reaches ε_0. So V' is first smoothed by the other shocks, and then summed over the values of
ε_0 that lie on the grid, which puts the kink of the `max` on a node.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.total import expected_shortage
from corrlot_env.printing import report

from ..stock_levels.ranges import least_risk
from .grid.reduction import linear, reduce_state

_SDS = 4.5  # how far the shocks, and the forecasts, are followed
_CYCLES = 1.4  # the first guess at the largest order, in economic order quantities
_SMOOTHING = np.polynomial.hermite_e.hermegauss(7)


class Frame(NamedTuple):
    """Node `i` of each axis of u is at `(low + i)·step`. Row `r` of z is at `(r - half)·z_steps[t]`."""

    step: float
    low: int
    stocks: int  # nodes of u_0
    deliveries: int  # nodes of each later u
    half: int

    def cells(self, lead: int) -> float:
        return float(2 * self.half + 1) * self.stocks * float(self.deliveries) ** (lead - 1)


def frame(problem: Problem, step: float, room: float = 1.0) -> Frame:
    """Returns the table's axes for that step. `room` multiplies the largest order."""
    demand = linear(problem)
    lead = problem.lead_time
    cycle = problem.cycle_length
    covariance = demand.conditional_covariance(0)
    transitions = reduce_state(problem)[0]
    moved = np.sqrt((np.diag(covariance) - demand.loadings[:, 0, 0] ** 2).clip(0))  # the sd of a period's last forecast
    cover = max(np.sqrt(max(covariance[t : t + lead + 1, t : t + lead + 1].sum(), 0.0)) for t in range(problem.span))
    if problem.rates.fixed.any():
        periods = math.ceil(_CYCLES * cycle)
        largest = (
            np.convolve(demand.mean, np.ones(periods)).max() * _CYCLES * cycle / periods + cover - demand.mean.min()
        )
    else:
        largest = ndtri(1 - least_risk(problem) / 2).clip(1, 6) * np.sqrt(np.diag(covariance)).max() + moved.max()
    largest = min(room * max(largest, cover), (problem.capacity or math.inf) - demand.mean.min() + _SDS * moved.max())
    largest = max(largest, *(np.array(problem.opening_pipeline) - demand.mean[:lead]), 0.0)
    stock = largest + 2.5 * cover + _built_ahead(problem, covariance)
    stock = max(stock, problem.initial_inventory + sum(problem.opening_pipeline) - demand.mean[0])
    low = -math.ceil((demand.mean + (_SDS - 1) * moved).max() / step) - 1
    effect = max(
        transition.z_sd * np.abs(np.cumsum(transition.load[: int(cycle) + 2])).max() for transition in transitions
    )
    half = int(np.clip(math.ceil(0.6 * _SDS * effect / step), 3, 12)) if effect else 0
    return Frame(step, low, math.ceil(stock / step) + 3 - low, math.ceil(largest / step) + 3 - low, half)


def _built_ahead(problem: Problem, covariance: Floats) -> float:
    """Returns the most stock that is worth building up for a run of periods whose demand may exceed the capacity."""
    if problem.capacity is None:
        return 0.0
    risk = max(least_risk(problem), 1e-9)
    longest = math.ceil(1 / risk)  # a unit that is held for longer costs more than a lost sale
    sds = 1 + max(ndtri(1 - risk), 0.0)
    # Entry (i, j) is for the periods from i to before j.
    sums = np.pad(covariance.cumsum(axis=0).cumsum(axis=1), (1, 0))
    variances = sums.diagonal() + sums.diagonal()[:, None] - 2 * sums
    totals = np.append(0.0, np.cumsum(problem.process.mean - problem.capacity))
    excess = totals - totals[:, None] + sds * np.sqrt(variances.clip(0))
    return float(np.tril(np.triu(excess), min(longest, problem.span)).max())


def resampling(places: Floats, size: int) -> Floats:
    """Returns the matrix that reads `size` nodes at `places`: by cubics inside, and by lines near and past the ends."""
    matrix = np.zeros((len(places), size))
    rows = np.arange(len(places))
    if size == 1:
        return matrix + 1.0
    node = np.floor(places).astype(int).clip(0, size - 2)
    f = places - node
    inner = (node > 0) & (node < size - 2)
    bend = inner * f * (f - 1) / 6
    for offset, weight in (
        (-1, bend * (2 - f)),
        (0, 1 - f + 3 * bend * (f - 1)),
        (1, f - 3 * bend * f),
        (2, bend * (f + 1)),
    ):
        matrix[rows, (node + offset).clip(0, size - 1)] += weight
    return matrix


def _along(matrix: Floats, values: Floats, axis: int) -> Floats:
    if axis == values.ndim - 1:
        return values @ matrix.T
    flat = values.reshape(*values.shape[: axis + 1], -1)
    return (matrix @ flat).reshape(*values.shape[:axis], len(matrix), *values.shape[axis + 1 :])


def _shifted(values: Floats, moves: Floats) -> Floats:
    """Returns `values` read `moves` nodes further along its last axes."""
    for axis, move in enumerate(moves, values.ndim - len(moves)):
        if move:
            values = _along(resampling(np.arange(values.shape[axis]) + move, values.shape[axis]), values, axis)
    return values


class NormalPipelineTable:
    """The filled table. With `forced`, the first orders are those, and are free. That relaxes a longer lead time to
    this one.

    Attributes, each with an array `[z, u_0, …, u_{L-1}]` for each period:
        smoothed: V' after the shocks that do not reach ε_0.
        targets: the best u_L.
        gains: what ordering that saves over waiting, after the fixed cost.
    """

    def __init__(self, problem: Problem, layout: Frame, forced: tuple[float, ...] = ()) -> None:
        self.problem = problem
        self.frame = layout
        self._forced = forced
        lead = problem.lead_time
        self._transitions = reduce_state(problem)[0]
        self.mean = np.append(linear(problem).mean, np.zeros(lead + 1))
        sds = [transition.z_sd for transition in self._transitions] + [0.0] * (lead + 1)
        self.z_steps = [_SDS * sd / layout.half if sd else math.inf for sd in sds]
        self.binds = False
        self.smoothed: dict[int, Floats] = {}
        self.targets: dict[int, Floats] = {}
        self.gains: dict[int, Floats] = {}
        values = np.zeros((1, layout.stocks, *[layout.deliveries] * (lead - 1)))
        for t in reversed(range(problem.span)):
            report("pipeline table", len(self.gains), problem.span)
            values = self._backup(t, values)
        opening = np.array(problem.opening_pipeline) - self.mean[:lead] + problem.initial_inventory * np.eye(lead)[0]
        for u in opening[::-1]:
            values = values @ resampling(np.array([u / layout.step - layout.low]), values.shape[-1])[0]
        self.cost = float(values[0])

    def shocks(self, t: int) -> Floats:
        """Returns how each shock moves z' and u_0' … u_{L-1}', in nodes. The first shock's row leaves out the `max`."""
        lead = self.problem.lead_time
        loadings = linear(self.problem).loadings[t]
        loadings = np.vstack([loadings, np.zeros((lead + 1, loadings.shape[1]))])
        weights = self._transitions[t].next_weights if t < len(self._transitions) else np.zeros(0)
        z = weights @ loadings[lead + 1 : lead + 1 + len(weights)] / self.z_steps[t + 1]
        return np.column_stack([z, -loadings[1 : lead + 1].T / self.frame.step])

    def first_shock(self, t: int) -> tuple[Floats, Floats, float]:
        """Returns the values of ε_0 in nodes, their probabilities, and its sd in nodes."""
        sd = linear(self.problem).loadings[t, 0, 0] / self.frame.step
        nodes = np.arange(-math.ceil(_SDS * sd), math.ceil(_SDS * sd) + 1.0)
        if sd > 0.7:
            probabilities = np.exp(-0.5 * (nodes / sd) ** 2)
        else:  # too narrow for the density, so three nodes match the variance
            probabilities = np.where(nodes == 0, 1 - sd**2, sd**2 / 2 * (nodes**2 == 1))
        return nodes, probabilities / probabilities.sum(), sd

    def _cost_above_the_top(self, t: int, places: Floats) -> Floats:
        """Returns what V gains beyond the last node of u_0: each further unit is held until the stock below it is sold.

        V's own last slope would not do. It can be falling, and its errors grow from period to period.
        """
        step, low, stocks, *_ = self.frame
        lasts = int(np.searchsorted(self.mean[t:].cumsum(), step * (low + stocks)))
        holding = self.problem.rates.holding[t : t + lasts + 1].sum()
        excess = step * np.maximum(places - (stocks - 1), 0.0)
        return (holding * excess).reshape(-1, *[1] * (self.problem.lead_time - 1))

    def _backup(self, t: int, following: Floats) -> Floats:
        problem = self.problem
        step, low, stocks, deliveries, half = self.frame
        moves = self.shocks(t)
        nodes, probabilities, sd = self.first_shock(t)
        for move in moves[1 if sd else 0 :]:
            if move.any():
                following = sum(w * _shifted(following, e * move) for e, w in zip(*_SMOOTHING)) / _SMOOTHING[1].sum()
        self.smoothed[t] = following.astype(np.float32)
        zs = self.z_steps[t] * np.arange(-half, half + 1) if self.z_steps[t] < math.inf else np.zeros(1)
        carry, load = (
            (self._transitions[t].z_carry, self._transitions[t].load[0]) if t < len(self._transitions) else (0.0, 0.0)
        )
        reach = len(nodes) // 2
        u0 = low + np.arange(stocks)
        unit_moves = moves[0] / sd if sd else 0 * moves[0]
        sums = np.arange(stocks + deliveries + low + 2 * reach + 1)  # every u_0' that can be needed, before ε_1
        moved_sums = [sums + node * unit_moves[1] for node in nodes]
        along_sums = [resampling(np.minimum(moved, stocks - 1), stocks) for moved in moved_sums]
        overflows = [self._cost_above_the_top(t + 1, moved) for moved in moved_sums]
        results = np.empty((3, len(zs), *following.shape[1:]))
        for row, z in enumerate(zs):
            places = (len(following) // 2 + carry * z / self.z_steps[t + 1] + nodes * unit_moves[0]).clip(
                0, len(following) - 1
            )
            rows = _along(resampling(places, len(following)), following, 0)
            after = [
                p * (_along(m, _shifted(v, j * unit_moves[2:]), 0) + overflow)
                for p, m, overflow, v, j in zip(probabilities, along_sums, overflows, rows, nodes)
            ]
            # Near the kink each u_0 has its own sum. Below, all are alike; above, only u_0 + u_1 matters.
            near = np.zeros((2 * reach + 2, deliveries, *after[0].shape[1:]))
            for stock, total in enumerate(near, -reach - 1):
                for node, values in zip(nodes.astype(int), after):
                    total += values[max(stock - node, 0) :][:deliveries]
                    if node == stock and sd > 0.7:  # what the trapezoid rule misses at a kink
                        total += np.gradient(values[: deliveries + 1], axis=0)[:-1] / 12
            far: Any = sum(
                values[2 * reach - j + 1 :][: stocks + low + deliveries - 1] for j, values in enumerate(after)
            )
            forecast = self.mean[t + problem.lead_time] + load * z
            count = max(int(u0[-1]) - reach, 0)
            if problem.lead_time == 1:  # u_1 is the order's own axis
                above = self._choose(t, forecast, sliding_window_view(far, deliveries)[:count])
            else:
                windows = sliding_window_view(self._choose(t, forecast, far), deliveries, axis=1)
                above = np.moveaxis(windows, -1, 2)[:, :count]
            is_usual = abs(row - len(zs) // 2) <= half / 3
            below = self._choose(t, forecast, near, is_usual)[:, (u0[: stocks - count] + reach + 1).clip(0)]
            results[:, row] = np.concatenate([below, above], axis=1)
        short = expected_shortage(step * u0, 0.0, sd * step)
        rules = problem.rules[t]
        self.targets[t], self.gains[t] = results[1:].astype(np.float32)
        return results[0] + (rules.holding * (step * u0 + short) + rules.penalty * short).reshape(
            -1, *[1] * (problem.lead_time - 1)
        )

    def _choose(self, t: int, forecast: float, costs_to_go: Floats, usual: bool = False) -> Floats:
        """Returns the value, the best u_L, and its gain over waiting, from costs to go whose last axis is u_L."""
        step, low, _, size, _ = self.frame
        rules = self.problem.rules[t]
        least = -forecast / step - low  # the place of no order
        most = min(least + (rules.capacity or math.inf) / step, size - 1.0)
        if t < len(self._forced) or t >= len(self._transitions):
            order = self._forced[t] if t < len(self._forced) else 0
            value = costs_to_go @ resampling(np.array([least + order / step]), size)[0]
            return np.array([value, 0 * value, 0 * value - 1])
        waiting, full = np.moveaxis(costs_to_go @ resampling(np.array([least, most]), size).T, -1, 0)
        costs_to_go = costs_to_go + rules.unit * step * (np.arange(size) - least)
        full = full + rules.unit * step * (most - least)
        first = int(np.clip(math.ceil(least), 1, size - 2))
        node = first + costs_to_go[..., first : int(np.clip(most + 1, first + 1, size - 1))].argmin(axis=-1)
        left, middle, right = (np.take_along_axis(costs_to_go, (node + k)[..., None], -1)[..., 0] for k in (-1, 0, 1))
        bend = np.maximum(left + right - 2 * middle, 1e-300)
        offset = ((left - right).clip(-2 * bend, 2 * bend) / (2 * bend)).clip(least - node, most - node)
        best = middle + offset * (right - left + offset * (left + right - 2 * middle)) / 2
        place = np.where(full < best, most, node + offset)
        best = np.minimum(full, best)
        gain = waiting - rules.fixed - best
        # The first line is the emptiest, and so has the largest order.
        self.binds |= bool(usual and most == size - 1 and gain.flat[0] > 0 and place.flat[0] > size - 2)
        return np.array([waiting - np.maximum(gain, 0.0), step * (place + low), gain])
