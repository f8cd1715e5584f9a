"""The optimum of dual sourcing, on the smaller state of Sheopuri, Janakiraman and Seshadri (2010).

With z the demand's state, x the expedited position, q_1 … q_k the regular orders that arrive later than an expedited
one would, y the expedited position after ordering, and r the regular order,

    W(z, u, q_2 … q_k, r) = E[V'(z', u - d, q_2 … q_k, r) | z]
    V(z, x, q_1 … q_k)    = min over y ≥ x and r of  c_e·(y - x) + G(z, y) + c_r·r + W(z, y + q_1, q_2 … q_k, r)

G is the expected holding and penalty cost of the period in which the expedited order arrives. If k is 0, r itself
takes the place of q_1. Arrays have the axes z, the position, and all the later orders as one.
"""

import math
from functools import cache, cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from corrlot_env import DualSourcing, Problem
from corrlot_env.checks import Flags, Floats, Ints
from corrlot_env.observations import State
from corrlot_env.systems.dual_sourcing import DualSourcingDynamics

from ..iteration import iterate
from ..scope import COMPILED_LIMIT, Size, TooLargeError, as_float, chain, has_chain, keeps_selling
from ..solution import Optimum
from .base import Table
from .visits import Visit, cost_at_limits, exact_visits, usual_cost

_WIDER = 1.25
_HARMLESS = 1e-7  # the share of the cost that may be paid at the limits
_MOST_POSITIONS = 3000
_TIE = 1e-11  # of the values; the smaller order wins it


class SupplierLimits(NamedTuple):
    """The range of the expedited position, and the largest regular order."""

    lowest: int
    highest: int
    largest: int


class _Slopes(NamedTuple):
    """The slopes of V beyond the limits: for each unit that is missing, and each that is too many."""

    below: float
    above: float


def applies(problem: Problem) -> bool:
    return isinstance(problem.dynamics, DualSourcingDynamics) and has_chain(problem) and keeps_selling(problem)


def obstacle(problem: Problem) -> str | None:
    if problem.long_run and not _system(problem).penalty_cost:
        return "with no penalty, backorders grow without limit"
    return _excess(problem, first_limits(problem))


def _system(problem: Problem) -> DualSourcing:
    return cast(DualSourcingDynamics, problem.dynamics).source


def first_limits(problem: Problem) -> SupplierLimits:
    system = _system(problem)
    process = chain(problem)
    mean = float(process.mean.max())
    sd = math.sqrt(max(process.conditional_covariance(0).diagonal().max(), 0.0))
    safety = sd * math.sqrt(system.regular_lead_time + 1)
    return SupplierLimits(
        lowest=-math.ceil(mean + 2 * safety) - 1,
        highest=math.ceil((system.expedited_lead_time + 2) * mean + 3 * safety) + 1,
        largest=math.ceil(mean + sd) + 1,
    )


def _excess(problem: Problem, limits: SupplierLimits) -> str | None:
    system = _system(problem)
    process = chain(problem)
    later = system.regular_lead_time - system.expedited_lead_time - 1
    sizes = limits.largest + 1
    reach = limits.highest + sizes - limits.lowest
    if reach > _MOST_POSITIONS:
        return f"its table would have {reach:,} positions, above the limit of {_MOST_POSITIONS:,}"
    states = process.states * reach * as_float(sizes**later)
    return Size.of(problem, states, 60 + process.counts + (0 if later else 20 * sizes)).excess_over(COMPILED_LIMIT)


class SuppliersTable(Table):
    """`filled.stages[t]` is W."""

    limits: SupplierLimits

    def __init__(self, problem: Problem, limits: SupplierLimits) -> None:
        super().__init__(problem, limits)
        self._dynamics = cast(DualSourcingDynamics, problem.dynamics)
        self._system = system = self._dynamics.source
        self._chain = chain(problem)
        self._later = system.regular_lead_time - system.expedited_lead_time - 1  # k
        self._sizes = limits.largest + 1
        self._positions = np.arange(limits.lowest, limits.highest + 1)
        self._best = cache(self._best_orders)
        last = np.zeros((self._chain.states, len(self._positions), self._sizes**self._later))
        self.filled = iterate(problem, problem.horizon, self._sweep, last)

    @cached_property
    def _visits(self) -> list[Visit]:
        return exact_visits(self)

    @cached_property
    def _cost_at_limits(self) -> list[float]:
        """For each limit, the cost of the periods in which the policy touches it."""

        def position(visit: Visit) -> Floats:
            return visit.states[:, : self._system.expedited_lead_time + 1].sum(axis=1)

        def too_low(visit: Visit) -> Flags:
            """Below the limit V is straight, and that is exact where each unit that is missing is expedited."""
            slope = self._slopes(visit.period).below
            price = self._dynamics.weight(visit.period) * self._system.expedited_cost
            exact = ((visit.orders[:, 1] > 0) & (slope == price)) | (self._periods_reached(visit.period) <= 0)
            return (position(visit) < self.limits.lowest) & ~exact

        def too_high(visit: Visit) -> Flags:
            return position(visit) + visit.orders[:, 1] >= self.limits.highest

        def too_large(visit: Visit) -> Flags:
            return visit.orders[:, 0] >= self.limits.largest

        return [cost_at_limits(self._visits, touches_limits) for touches_limits in (too_low, too_high, too_large)]

    def wider_limits(self) -> SupplierLimits | None:
        harmless = _HARMLESS * usual_cost(self._visits) * len(self._visits)
        if max(self._cost_at_limits) <= harmless:
            return None
        limits = zip(self.limits, self._cost_at_limits)
        wider = SupplierLimits(
            *(int(_WIDER * end + math.copysign(1, end)) if stake > harmless else end for end, stake in limits)
        )
        if excess := _excess(self.problem, wider):
            raise TooLargeError(excess)
        return wider

    def optimum(self) -> Optimum:
        found = super().optimum()
        return found._replace(error=found.error + 4 * sum(self._cost_at_limits))

    def _periods_reached(self, period: int) -> float:
        """Returns how many periods an expedited order can still serve."""
        return math.inf if self.problem.long_run else self.problem.horizon - period - self._system.expedited_lead_time

    def _slopes(self, period: int) -> _Slopes:
        system = self._system
        left = max(self._periods_reached(period), 0)
        waiting = system.regular_cost + system.penalty_cost * (self._later + 1)
        below = min(system.expedited_cost, waiting, system.penalty_cost * min(left, 1e9))
        lasts = self.limits.highest / max(float(self._chain.mean.mean()), 1e-3) + self._later + 1
        weight = self._dynamics.weight(period)
        return _Slopes(weight * below, weight * system.holding_cost * min(lasts, left))

    def _arrival_cost(self, period: int, index: Ints, position: Floats) -> Floats:
        """Returns the G of the recursion."""
        system = self._system
        if self._periods_reached(period) <= 0:
            return np.zeros(np.shape(position))
        left, short = self._chain.excess(period, system.expedited_lead_time + 1, index, position)
        weight = self._dynamics.weight(period + system.expedited_lead_time)
        return weight * (system.holding_cost * left + system.penalty_cost * short)

    def _mean_ahead(self, period: int, following: Floats) -> Floats:
        """Returns W, for u from the lowest position to the highest plus the largest order."""
        pmfs, moves = self._chain.link(period)
        most = pmfs.shape[1] - 1
        count = len(self._positions)
        slopes = self._slopes(period + 1)
        places = np.arange(-most, count + self.limits.largest)
        beyond = slopes.below * np.maximum(-places, 0) + slopes.above * np.maximum(places - count + 1, 0)
        after = most + np.arange(count + self.limits.largest)[:, None] - np.arange(most + 1)  # [u, d], in `places`
        inside = places.clip(0, count - 1)[after]
        extra = pmfs @ beyond[after].T
        if moves is None:  # the next state is the demand
            return np.tensordot(pmfs, following[np.arange(most + 1)[:, None], inside.T], 1) + extra[:, :, None]
        cells = (np.arange(len(inside))[:, None] * count + inside).ravel()
        matrices = [np.bincount(cells, np.tile(pmf, len(inside)), len(inside) * count) for pmf in pmfs]
        ahead = following if len(moves) == 1 else np.tensordot(moves, following, 1)
        return np.reshape(matrices, (len(pmfs), -1, count)) @ ahead + extra[:, :, None]

    def _with_regular_orders(self, period: int, ahead: Floats) -> Floats:
        """Returns `c_r·r + W`, with r as the last axis. The second axis is u, or y if k is 0."""
        prices = self._dynamics.weight(period) * self._system.regular_cost * np.arange(self._sizes)
        if self._later:
            return ahead.reshape(*ahead.shape[:2], -1, self._sizes) + prices
        return (ahead[:, self._sums, 0] + prices)[:, :, None]

    @property
    def _sums(self) -> Ints:
        """The place of each position plus each order."""
        return np.add.outer(np.arange(len(self._positions)), np.arange(self._sizes))

    def _by_position(self, table: Floats) -> Floats:
        """Rearranges the axes `(z, u, q_2 … q_k)` to `(z, y, q_1 … q_k)`."""
        return table[:, self._sums].reshape(len(table), len(self._positions), -1) if self._later else table

    def _to_go(self, period: int, with_regular: Floats) -> tuple[Floats, Floats]:
        """Returns `c_e·y + G + least (c_r·r + W)`, and `c_e·y`."""
        index, position = np.meshgrid(np.arange(self._chain.states), self._positions.astype(float), indexing="ij")
        bought = self._dynamics.weight(period) * self._system.expedited_cost * position
        own = bought + self._arrival_cost(period, index, position)
        return self._by_position(with_regular.min(axis=3)) + own[:, :, None], bought[:, :, None]

    def _sweep(self, period: int, following: Floats) -> tuple[Floats, Floats]:
        ahead = self._mean_ahead(period, following)
        to_go, bought = self._to_go(period, self._with_regular_orders(period, ahead))
        return _least_from_here(to_go) - bought, ahead

    def _best_orders(self, period: int) -> tuple[Ints, Ints]:
        """Returns the place of the best y for each state, and the best r for each y."""
        with_regular = self._with_regular_orders(period, self.filled.stages[period])
        tie = _TIE * np.abs(self.filled.values[period]).max()
        regular = (with_regular <= with_regular.min(axis=3, keepdims=True) + tie).argmax(axis=3)
        to_go, _ = self._to_go(period, with_regular)
        stays = to_go <= _least_from_here(to_go) + tie
        places = np.where(stays, np.arange(len(self._positions))[:, None], len(self._positions))
        return _least_from_here(places).astype(np.int16), self._by_position(regular).astype(np.int16)

    def _reduced(self, state: State) -> tuple[Ints, Ints, list[Ints]]:
        """Returns z, the place of x, and q."""
        position = self._dynamics.expedited_position(state.stock) - self.limits.lowest
        later = state.stock.pipeline[self._system.expedited_lead_time + 1 :]
        return self._chain.index(state.demand), _whole(position), [_whole(order) for order in later]

    def _place_of(self, orders: list[Ints]) -> tuple[Ints | int, Ints | int]:
        """Returns the orders' place on the last axis, and the units that had to be left out."""
        place: Ints | int = 0
        excess: Ints | int = 0
        for order in orders:
            kept = np.minimum(order, self.limits.largest)
            place = place * self._sizes + kept
            excess = excess + order - kept
        return place, excess

    def value(self, period: int, state: State) -> Floats:
        index, position, later = self._reduced(state)
        place, excess = self._place_of(later)
        inside = position.clip(0, len(self._positions) - 1)
        slopes = self._slopes(period)
        beyond = slopes.below * np.maximum(-position, 0) + slopes.above * np.maximum(position - inside, 0)
        return self.filled.values[period][index, inside, place] + beyond + self._system.holding_cost * excess

    def orders(self, period: int, state: State) -> Floats:
        index, position, later = self._reduced(state)
        place, _ = self._place_of(later)
        inside = position.clip(0, len(self._positions) - 1)
        targets, regulars = self._best(period)
        target = targets[index, inside, place]
        regular = regulars[index, target, place]
        expedited = target - inside
        missing = np.maximum(-position, 0)  # comes from the supplier that is in use at the limit
        regular = regular + missing * (expedited == 0) * (regular > 0)
        return np.column_stack([regular, expedited + missing * (expedited > 0)]).astype(float)

    def charge(self, period: int, state: State, orders: Floats, cost: Any = None, noise: Any = None) -> Floats:
        regular, expedited = orders.T
        bought = self._system.regular_cost * regular + self._system.expedited_cost * expedited
        position = self._dynamics.expedited_position(state.stock) + expedited
        arrival = self._arrival_cost(period, self._chain.index(state.demand), position)
        return self._dynamics.weight(period) * bought + arrival

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        index, position, later = self._reduced(state)
        first, *rest = *later, _whole(orders[:, 0])
        place, excess = self._place_of(rest)
        ahead = self.filled.stages[period]
        total = position + _whole(orders[:, 1]) + first
        inside = total.clip(0, ahead.shape[1] - 1)
        last = self.problem.process.clock(period + 1) == self.problem.span
        known = ahead[index, inside, place] + (0.0 if last else self._system.holding_cost * excess)
        return np.where(total == inside, self.charge(period, state, orders) + known, np.nan)

    def sunk(self, period: int, noise: Floats | None = None) -> float:
        """Returns the penalty of a period before the first expedited order can arrive, in which all demand waits."""
        if self.problem.long_run or period >= self._system.expedited_lead_time:
            return 0.0
        waiting = float(self._chain.mean[: period + 1].sum())
        return self._dynamics.weight(period) * self._system.penalty_cost * waiting


def _least_from_here(table: Floats) -> Floats:
    """Returns the least at each position and above it."""
    return np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1]


def _whole(values: Floats) -> Ints:
    return np.rint(values.clip(-1e15, 1e15)).astype(np.int64)
