"""The exact table for perishable stock under count demand. With z the demand's state, and a the order,

    W(z, offer, pipeline') = E[holding, penalty and waste + V'(z', the shelf that is left, pipeline') | z]
    V(z, shelf, pipeline)  = min over a of  K·[a > 0] + c·a + W(z, offer, pipeline')

A state is a shelf and a pipeline. Once the order is placed, it is the stock on offer and the next pipeline. Demand
turns the stock on offer into the next shelf, and leaves that pipeline alone. So a table has a row for each shelf, or
each offer, and along the row lie the pipelines. These are sorted by their totals, so that a row is just cut short
where the position would pass its limit.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import kernel
from corrlot_env.observations import State
from corrlot_env.printing import report
from corrlot_env.systems.perishable import PerishableDynamics

from ...tuning.exact_cost import Numbers, StateIndex
from ..iteration import iterate
from ..scope import COMPILED_LIMIT, Size, as_float, chain, has_chain, keeps_selling
from ..solution import Optimum
from .base import Table
from .visits import cost_at_limits, exact_visits

_QUICK_WORK = 3e9
_MOST_COUNTS = 10_000
_WIDER = 1.25
_HARMLESS = 1e-8  # the share of the cost that may be paid at the limits


class ShelfLimits(NamedTuple):
    """The largest order, and the highest position after it."""

    largest: int
    highest: int


class ShelfLayout(NamedTuple):
    """Where each state lies in the table. A number of -1 stands for something beyond the limits.

    Attributes:
        shelf_starts, offer_starts: where each row starts, and where the last one ends.
        offer_of: `[shelf, arrival]`.
        arrival_of: `[pipeline]`; -1 with no lead time, where the order itself arrives.
        shifted: `[pipeline, order]`, the next pipeline.
        left_of: `[offer, demand]`, the next shelf. Any higher demand leaves what the last does.
    """

    shelf_starts: Ints
    offer_starts: Ints
    offer_of: Numbers
    arrival_of: Ints
    shifted: Numbers
    left_of: Numbers


class Shelves:
    """Numbers the shelves, the offers and the pipelines within the limits."""

    def __init__(self, dynamics: PerishableDynamics, limits: ShelfLimits, most_demand: int) -> None:
        shelves, offers, pipelines = (
            _vectors(size, limits) for size in (dynamics.life - 1, dynamics.life, dynamics.lead_time)
        )
        self.shelves, self.offers, self.pipelines = map(_numbered, (shelves, offers, pipelines))
        self.offered = tuple(offers.T.astype(float))

        def starts(rows: Ints) -> Ints:
            widths = np.searchsorted(pipelines.sum(axis=1), limits.highest - rows.sum(axis=1), "right")
            return np.append(0, np.cumsum(widths))

        def joined(index: StateIndex, rows: Ints, first: int) -> Numbers:
            """Returns each row with each order at its end, from its entry `first` on."""
            orders = range(limits.largest + 1)
            return np.column_stack(
                [find(index, np.insert(rows, rows.shape[1], order, axis=1)[:, first:]) for order in orders]
            )

        left_of = []
        for demand in range(min(most_demand, int(offers.sum(axis=1).max())) + 1):
            report("listing the states", demand)
            left, _ = dynamics.sell(self.offered, float(demand))
            left_of.append(find(self.shelves, np.transpose(left)[:, 1:]))
        self.layout = ShelfLayout(
            shelf_starts=starts(shelves),
            offer_starts=starts(offers),
            offer_of=joined(self.offers, shelves, 0),
            arrival_of=pipelines[:, 0].copy() if dynamics.lead_time else np.full(1, -1),
            shifted=joined(self.pipelines, pipelines, 1),
            left_of=np.column_stack(left_of),
        )


def count_vectors(size: int, limits: ShelfLimits) -> float:
    """Returns how many rows `_vectors` would have."""
    ways = np.ones(1)
    for _ in range(size):
        if ways.sum() > 1e12:  # far too many already
            return as_float((limits.largest + 1) ** size)
        ways = np.convolve(ways, np.ones(limits.largest + 1))[: limits.highest + 1]
    return float(ways.sum())


def _vectors(size: int, limits: ShelfLimits) -> Ints:
    """Returns all rows of so many orders within the limits, sorted by their totals."""
    rows = np.zeros((1, 0), np.int64)
    for _ in range(size):
        row, order = np.nonzero(rows.sum(axis=1)[:, None] + np.arange(limits.largest + 1) <= limits.highest)
        rows = np.column_stack([rows[row], order])
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


def _numbered(rows: Ints) -> StateIndex:
    index = StateIndex(rows.shape[1])
    index.add(np.ascontiguousarray(rows))
    return index


def find(index: StateIndex, rows: Floats | Ints) -> Numbers:
    return index.find(np.ascontiguousarray(np.rint(rows), np.int64))


@kernel
def add_mean_values(layout: ShelfLayout, pmf: Floats, following: Floats, out: Floats) -> None:
    """Adds to each offer's row the rows of the shelves that demand may leave, weighted by `pmf`."""
    last = layout.left_of.shape[1] - 1
    beyond = pmf[last + 1 :].sum()
    for offer in range(len(layout.left_of)):
        row = out[layout.offer_starts[offer] : layout.offer_starts[offer + 1]]
        weight = 0.0
        for demand in range(last + 1):
            weight += pmf[demand] + beyond * (demand == last)
            shelf = layout.left_of[offer, demand]
            if weight == 0.0 or (demand < last and shelf == layout.left_of[offer, demand + 1]):
                continue
            values = following[layout.shelf_starts[shelf] :]
            for pipeline in range(len(row)):
                row[pipeline] += weight * values[pipeline]
            weight = 0.0


@kernel
def choose_orders(layout: ShelfLayout, prices: Floats, to_go: Floats, values: Floats, orders: Numbers) -> None:
    """Fills in each state's least price plus cost to go, and the smallest order that has it."""
    for shelf in range(len(layout.offer_of)):
        start = layout.shelf_starts[shelf]
        for pipeline in range(layout.shelf_starts[shelf + 1] - start):
            least = np.inf
            best = 0
            arrival = layout.arrival_of[pipeline]
            for order in range(len(prices)):
                offer = layout.offer_of[shelf, order if arrival < 0 else arrival]
                shifted = layout.shifted[pipeline, order]
                if offer < 0 or shifted < 0 or layout.offer_starts[offer] + shifted >= layout.offer_starts[offer + 1]:
                    break
                value = prices[order] + to_go[layout.offer_starts[offer] + shifted]
                if value + 1e-12 * abs(value) < least:
                    least = value
                    best = order
            values[start + pipeline] = least
            orders[start + pipeline] = best


class _ShelfStage(NamedTuple):
    """One period's W and best orders. Each has a row for each state of the demand."""

    to_go: Floats  # W
    orders: Numbers


def _dynamics(problem: Problem) -> PerishableDynamics:
    return cast(PerishableDynamics, problem.dynamics)


def _largest_useful_order(problem: Problem) -> int:
    """Returns a bound on the best order. Its last unit gains at most the penalty, and only if the demand of its whole
    life is that high."""
    dynamics = _dynamics(problem)
    system = dynamics.source
    lead = dynamics.lead_time
    largest = 0.0
    for arrival in [0] if problem.long_run else range(lead, problem.horizon):
        periods = dynamics.life if problem.long_run else min(dynamics.life, problem.horizon - arrival)
        unsold = system.waste_cost if periods == dynamics.life else system.holding_cost
        unsold = dynamics.weight(periods) * (unsold + system.holding_cost * (periods - 1))
        chance = (system.unit_cost + unsold) / (system.penalty_cost + unsold or 1.0)
        largest = max(largest, chain(problem).quantiles(arrival, periods, 1 - min(max(chance, 1e-11), 1.0)).max())
    return int(min(largest, system.max_order or math.inf, system.max_position or math.inf))


def _limits(problem: Problem, largest: int) -> ShelfLimits:
    dynamics = _dynamics(problem)
    ample = largest * (dynamics.life + dynamics.lead_time)
    return ShelfLimits(largest, int(min(ample, dynamics.source.max_position or math.inf)))


def _size(problem: Problem, limits: ShelfLimits) -> Size:
    dynamics = _dynamics(problem)
    process = chain(problem)
    demands = min(process.counts, limits.highest + 1, dynamics.life * limits.largest + 1)
    states = process.states * count_vectors(dynamics.life + dynamics.lead_time, limits)
    size = Size.of(problem, states, 4 + demands * (0.6 if dynamics.lead_time else 3))
    moves = count_vectors(dynamics.life, limits) * (demands / 2 + 2 * dynamics.life)  # as much memory as cells
    return size._replace(cells=size.cells + moves) if moves > COMPILED_LIMIT.cells else size


def applies(problem: Problem) -> bool:
    return isinstance(problem.dynamics, PerishableDynamics) and has_chain(problem) and keeps_selling(problem)


def obstacle(problem: Problem) -> str | None:
    if chain(problem).counts > _MOST_COUNTS:
        return f"its demand can pass {_MOST_COUNTS:,} units a period, the limit for a table"
    system = _dynamics(problem).source
    modest = min(chain(problem).mean.max() / 2, system.max_order or math.inf, system.max_position or math.inf)
    return _size(problem, _limits(problem, int(modest))).excess_over(COMPILED_LIMIT)


def first_limits(problem: Problem) -> ShelfLimits:
    """Returns limits that are known to be wide enough, if they are quick to fill. With a fixed cost no others will do,
    since a limit that is too low to pay for an order would never be touched."""
    enough = _limits(problem, _largest_useful_order(problem))
    if _dynamics(problem).source.fixed_cost or _size(problem, enough).work <= _QUICK_WORK:
        return enough
    process = chain(problem)
    usual = process.mean.max() + math.sqrt(max(process.conditional_covariance(0).diagonal().max(), 0.0))
    return _limits(problem, min(math.ceil(_WIDER * math.ceil(usual)), enough.largest))


class ShelvesTable(Table):
    limits: ShelfLimits

    def __init__(self, problem: Problem, limits: ShelfLimits) -> None:
        super().__init__(problem, limits)
        _size(problem, limits).check(COMPILED_LIMIT)
        self._dynamics = _dynamics(problem)
        self._chain = chain(problem)
        self._shelves = Shelves(self._dynamics, limits, self._chain.counts - 1)
        self._layout = self._shelves.layout
        self._offer_costs = lru_cache(maxsize=1)(self._costs_of_offers)
        last = np.zeros((self._chain.states, self._layout.shelf_starts[-1]))
        self.filled = iterate(problem, problem.horizon, self._sweep, last)
        self._offer_costs.cache_clear()

    @cached_property
    def _cost_at_limits(self) -> float:
        """The cost of the periods in which the policy places the largest order, if a larger one could be of use."""
        largest = self.limits.largest
        if largest >= _largest_useful_order(self.problem) or all(s.orders.max() < largest for s in self.filled.stages):
            return 0.0
        return cost_at_limits(exact_visits(self), lambda visit: visit.orders >= largest)

    def optimum(self) -> Optimum:
        found = super().optimum()
        return found._replace(error=found.error + 4 * self._cost_at_limits)

    def wider_limits(self) -> ShelfLimits | None:
        if self._cost_at_limits <= _HARMLESS * abs(self.cost):
            return None
        enough = _largest_useful_order(self.problem)
        wider = _limits(self.problem, min(math.ceil(_WIDER * self.limits.largest), enough))
        _size(self.problem, wider).check(COMPILED_LIMIT)
        return wider

    def _prices(self, period: int, orders: Floats) -> Floats:
        dynamics = self._dynamics
        return dynamics.fixed_cost(period) * (orders > 0) + dynamics.weight(period) * dynamics.source.unit_cost * orders

    def _costs_of_offers(self, period: int) -> Floats:
        offered = self._shelves.offered
        states = (np.full((len(offered[0]), 1), float(z)) for z in range(self._chain.states))
        return np.array([sum(self._dynamics.stock_costs(period, state, offered, state)) for state in states])

    def _sweep(self, period: int, following: Floats) -> tuple[Floats, _ShelfStage]:
        layout = self._layout
        pmfs, moves = self._chain.link(period)
        to_go = np.repeat(self._offer_costs(period), np.diff(layout.offer_starts), axis=1)
        if moves is None:  # the next state is the demand
            by_demand = np.zeros(to_go.shape)
            for certain, values, out in zip(np.eye(len(pmfs)), following, by_demand):
                add_mean_values(layout, certain, values, out)
            to_go += pmfs @ by_demand
        else:
            for pmf, values, out in zip(np.array(pmfs), following if len(moves) == 1 else moves @ following, to_go):
                add_mean_values(layout, pmf, values, out)
        prices = self._prices(period, np.arange(self.limits.largest + 1.0))
        stage = _ShelfStage(to_go, np.empty(following.shape, np.int32))
        values = np.empty(following.shape)
        for z in range(len(pmfs)):
            choose_orders(layout, prices, to_go[z], values[z], stage.orders[z])
        return values, stage

    def _places(self, state: State) -> tuple[tuple[Ints, Ints], Floats]:
        """Returns the places of the nearest states within the limits, and the units that had to be left out."""
        life = self._dynamics.life
        stock = np.reshape([*state.stock.shelf[: life - 1], *state.stock.pipeline], (-1, len(state.demand))).T
        kept = np.rint(stock).clip(0, self.limits.largest)
        kept = np.diff(kept.cumsum(axis=1).clip(max=self.limits.highest), axis=1, prepend=0.0)
        shelf = find(self._shelves.shelves, kept[:, : life - 1])
        place = self._layout.shelf_starts[shelf] + find(self._shelves.pipelines, kept[:, life - 1 :])
        return (self._chain.index(state.demand), place), (stock - kept).sum(axis=1)

    def value(self, period: int, state: State) -> Floats:
        places, excess = self._places(state)
        system = self._dynamics.source
        return self.filled.values[period][places] + (system.waste_cost + system.holding_cost) / 2 * excess

    def orders(self, period: int, state: State) -> Floats:
        places, excess = self._places(state)
        return np.maximum(self.filled.stages[period].orders[places] - excess, 0.0)

    def known_order_value(self, period: int, state: State, orders: Floats) -> Floats:
        offered = np.transpose(self._dynamics.offered(state.stock, orders)).clip(max=1e15)
        following = np.transpose([*state.stock.pipeline, orders])[:, 1:].clip(max=1e15)
        offer = find(self._shelves.offers, offered)
        pipeline = find(self._shelves.pipelines, following)
        starts = self._layout.offer_starts
        known = (offer >= 0) & (pipeline >= 0) & (starts[offer] + pipeline < starts[offer + 1])
        to_go = self.filled.stages[period].to_go[self._chain.index(state.demand), (starts[offer] + pipeline) * known]
        return np.where(known, self._prices(period, orders) + to_go, np.nan)
