"""Finds the limits of a general table, with no cap or range from the user.

It starts from all that random orders reach. It solves a small table, plays that table's policy on the true system with
the noise widened, and takes the range of what it visits. That is repeated until the range stays as it is.

That alone would be circular: narrow limits can spoil a policy, whose range then confirms them. So a round's policy is
compared with the cheapest so far, on the same paths. If it is clearly dearer, the limits hold both from then on. They
also hold each rival that comes near the last round's policy. The finished table meets the rivals again.

A policy that stays inside its limits does not show that they are wide enough: a far larger order may pay although a
slightly larger one does not, as at a price break or when one order lasts to the end. So each rival places one large
order, and otherwise follows the table. All play the true system on the same paths, and are compared path by path.

The large orders are of ten sizes, of the whole horizon's demand, and of each size at which the price jumps. The first
table's policy is a rival too, and so is that of a table that is 2.5 times as wide.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State
from corrlot_env.printing import report

from ...scope import EXACT_LIMIT, GRID_LIMIT, Size, TooLargeError, has_chain, has_model
from ..base import Table
from ..visits import Decide, Visit, sampled_visits, usual_cost
from .grid import GridTable
from .limits import (
    Limits,
    around,
    coarsest_step,
    finest,
    order_counts,
    size_with,
    steps_from,
    tick_counts,
    too_large,
    touches_limits,
)
from .nodes import can_be_thinned
from .profile import SystemProfile, profile_of
from .table import GeneralTable

_MOST_ROUNDS = 8
_MOST_QUANTITIES = 7  # in a state; with more, no grid of any use fits
_CELLS = 150_000  # of a small table's grid, times its orders, its supply events and the periods that differ
_SMALL = Size(cells=GRID_LIMIT.cells / 2, work=GRID_LIMIT.work / 4)
_PATHS = 384
_LONG_RUN_PERIODS = 128
_EARLY_PERIODS = 3  # beyond the lead time
_SPREAD = 1.15  # of the noise; under counts a table is to be exact, so it must hold far rarer states
_COUNTS_SPREAD = 1.7
_NEAR = 0.1  # of a period's cost: so small a loss may be the small table's own error
_DEARER = 0.05  # of the whole cost: so large a loss is not
_ROOMIER = 2.5  # times the limits
_STEADY = 0.7  # the share of its cells that a range must keep for the search to end
_DECISIONS = 24_000  # of all rivals together, unless that leaves too few paths
_RIVAL_PATHS = 24, 128  # the fewest and the most
_SIZES = 10  # of orders in a geometric series
_BREAKS = 6  # orders at which the price jumps
_RIVAL_PERIODS = 48, 600  # the fewest and the most
_CLEARLY = 4.0  # standard errors
_RIVAL_IS_NEAR = 0.02  # of the cost: so small a loss may be a coarse table's own error


def has_whole_units(problem: Problem) -> bool:
    return has_model(problem) and has_chain(problem)


def may_need_no_limits(problem: Problem) -> bool:
    model = problem.dynamics.model()
    return model is not None and model.is_listed and has_chain(problem)


def limits_in_whole_units(problem: Problem) -> Limits:
    table, limits = _searched_limits(problem).result()
    limits = limits._replace(step=1.0)
    if table.profile.resolution > 1 and not table.model.is_listed:
        raise TooLargeError("there are too many orders to list them all")
    size_with(table, limits).check(EXACT_LIMIT)
    return limits


def limits_of_finest_grid(problem: Problem) -> Limits:
    return finest(*_searched_limits(problem).result())


def coarse_policies(problem: Problem, limits: Limits) -> list[Decide]:
    """Returns the policy of the first table, which covers all that the system can reach, and that of a small table
    which allows far more stock and far larger orders than the `limits`."""
    first = _searched_limits(problem).first
    assert first is not None
    roomy = Limits(
        limits.step, *(_ROOMIER * ends for ends in (limits.low.clip(max=0), limits.high.clip(0), *limits[3:]))
    )
    try:
        return [first.orders, _small_table(first.profile, roomy).orders]
    except TooLargeError:
        return [first.orders]


class _LimitSearch(NamedTuple):
    """The last small table and the limits that it led to, or the obstacle that stopped the search. The `first` table
    covers all."""

    table: GridTable | None
    limits: Limits | None
    obstacle: str = ""
    first: GridTable | None = None

    def result(self) -> tuple[GridTable, Limits]:
        if self.table is None or self.limits is None:
            raise TooLargeError(self.obstacle)
        return self.table, self.limits


@lru_cache(maxsize=1)
def _searched_limits(problem: Problem) -> _LimitSearch:
    profile = profile_of(problem)
    limits = around(profile, profile.random_visits, profile.sd, margin=0.0)
    limits = limits._replace(largest=np.full(len(profile.lists), np.inf), fullest=np.full(len(limits.fullest), np.inf))
    if problem.long_run:  # random orders pile stock up for ever, which a table takes very many sweeps to run down
        early = profile.random_visits[: _EARLY_PERIODS + problem.dynamics.lead_time]
        limits = limits._replace(high=around(profile, early, profile.sd, margin=0.0).high)
    cost = 0.0
    first = cheapest = kept = None
    try:
        for rounds in range(_MOST_ROUNDS):
            report("finding the table's limits", rounds)
            table = _small_table(profile, limits)
            first = first or table
            visits = _visits(table, _NEAR * cost)
            found = around(profile, visits, table.limits.step)
            if cheapest and _is_clearly_dearer(visits, cheapest):
                kept = found.joined(around(profile, cheapest, table.limits.step)).joined(kept or found)
            elif not cheapest or _path_costs(visits).mean() < _path_costs(cheapest).mean():
                cheapest = visits
            found = found.joined(kept or found)
            shares = [_cells(profile, some) / _cells(profile, table.limits) for some in (found, found.joined(limits))]
            limits = found
            if rounds and shares[0] > _STEADY and shares[1] < 1 / _STEADY:
                break
            cost = usual_cost(visits)
    except TooLargeError as error:
        return _LimitSearch(None, None, str(error))
    if problem.long_run and len(limits.low) == 1:  # backorders beyond the limits are free, so too near a limit pays
        limits = limits._replace(low=np.minimum(limits.low, table.limits.low))
    for rival in rivals_of(table, limits.largest):
        if rival.may_be_cheaper:
            limits = limits.joined(around(profile, rival.visits, table.limits.step))
    return _LimitSearch(table, limits, first=first)


def _path_costs(visits: list[Visit]) -> Floats:
    return np.sum([visit.costs for visit in visits], axis=0)


def _is_clearly_dearer(visits: list[Visit], other: list[Visit]) -> bool:
    excess = _path_costs(visits) - _path_costs(other)
    return bool(excess.mean() > 3 * excess.std() / np.sqrt(len(excess)) + _DEARER * usual_cost(other) * len(other))


def _cells(profile: SystemProfile, limits: Limits) -> float:
    return float(tick_counts(profile, limits).prod() * order_counts(profile, limits).prod())


def _small_table(profile: SystemProfile, limits: Limits) -> GridTable:
    quantities = sum(own is None for own in profile.own_values)
    longest = max(float((limits.high - limits.low).max()), profile.sd)
    cells = _CELLS / int(np.count_nonzero(profile.model.event_probabilities)) / (1 if quantities > 1 else 5)
    coarsest = limits._replace(step=coarsest_step(profile, limits))
    periods = 1 if profile.problem.long_run else profile.problem.horizon
    refusal = too_large(profile, coarsest, max(tick_counts(profile, coarsest).prod() * periods / GRID_LIMIT.cells, 2.0))
    if quantities > _MOST_QUANTITIES:
        raise refusal
    for step in steps_from(profile, profile.sd / 2):
        own = limits._replace(step=step)
        if _cells(profile, own) <= cells or step >= longest:
            try:
                return GridTable(profile.problem, own, _SMALL, rough=True)
            except TooLargeError:
                cells = _cells(profile, own) / 4
        if step >= longest:
            break
    raise refusal


def _visits(table: GridTable, near: float) -> list[Visit]:
    problem = table.problem
    spreads = np.linspace(1.0, _COUNTS_SPREAD if has_chain(problem) else _SPREAD, _PATHS)
    periods = _LONG_RUN_PERIODS if problem.long_run else problem.horizon
    return sampled_visits(problem, table.model, partial(_exploring, table, near), spreads, periods)


def _exploring(table: GridTable, near: float, period: int, state: State) -> Floats:
    """Returns the table's orders, varied where another way to run the system is nearly as good, since a finer table may
    prefer that. A third of the paths take the largest such order, and a third the smallest."""
    values = table.values_of_choices(period, state)
    rivals = table.choices.dips(values) & (values <= values.min(axis=1, keepdims=True) + near * table.weight(period))
    orders = table.chosen(values)
    for third, places in enumerate((rivals.argmax(axis=1), len(table.choices) - 1 - rivals[:, ::-1].argmax(axis=1))):
        paths = np.flatnonzero((np.arange(len(values)) % 3 == third) & (rivals.sum(axis=1) > 1))
        orders[paths] = table.choices.all[places[paths]]
    return orders


def rival_to_exact_table(table: Table) -> list[Visit] | None:
    """Returns the visits of a rival that is clearly cheaper, or None. The table claims to be exact, so none may beat
    it."""
    return next((rival.visits for rival in rivals_of(table) if rival.is_clearly_cheaper), None)


def rival_to_searched_table(table: GeneralTable) -> list[Visit] | None:
    return rival_beyond_limits(table, coarse_policies(table.problem, table.limits))


def rival_beyond_limits(table: GeneralTable, others: Sequence[Decide] = ()) -> list[Visit] | None:
    """Returns the visits of a clearly cheaper rival that the limits hide, or None. What a rival gains within the limits
    is the grid's error, which is stated."""
    rivals = [rival for rival in rivals_of(table, table.limits.largest, others) if rival.is_clearly_cheaper]
    hidden = [r for r in rivals if any(touches_limits(table.profile, table.limits, visit).any() for visit in r.visits)]
    return max(hidden, key=lambda rival: rival.saving).visits if hidden else None


class Rival(NamedTuple):
    """`saving` is the share of the table's cost that it saves, and `noise` is the standard error of that."""

    visits: list[Visit]
    saving: float
    noise: float

    @property
    def is_clearly_cheaper(self) -> bool:
        return self.saving > _CLEARLY * self.noise + 1e-7

    @property
    def may_be_cheaper(self) -> bool:
        return self.saving + self.noise > -_RIVAL_IS_NEAR


class _LargeOrder(NamedTuple):
    """One large order from one list. It is placed `at_once`, or else in place of the table's first order from that
    list."""

    place: int
    quantity: float
    at_once: bool


def rivals_of(table: Table, largest: Floats | None = None, others: Sequence[Decide] = ()) -> list[Rival]:
    """Returns the `others`, and each large order that is cheaper than the next smaller one.

    Only orders near or above the `largest` of each list are tried, since the table has judged the smaller ones.
    """
    profile = profile_of(table.problem)
    orders = [
        _LargeOrder(place, quantity, at_once)
        for place in range(len(profile.lists))
        for at_once in (True, False)
        for quantity in _quantities(profile, place, 0.0 if largest is None else largest[place] / 1.25)
    ]
    if not (orders or others):
        return []
    report("trying to beat the table")
    periods = _periods(profile, max((order.quantity for order in orders), default=0.0))
    paths = int(np.clip(_DECISIONS / periods / (1 + len(orders) + len(others)), *_RIVAL_PATHS))
    ours, *theirs = _played(table, _deviating(table, orders, paths), 1 + len(orders), paths, periods)
    theirs += [_played(table, other, 1, paths, periods)[0] for other in others]
    scale = usual_cost(ours.visits) * periods or 1.0
    savings = [(ours.costs - rival.costs) / scale for rival in theirs]
    rivals = [Rival(r.visits, float(s.mean()), float(s.std()) / math.sqrt(paths)) for r, s in zip(theirs, savings)]
    kept = rivals[len(orders) :]
    for k, (order, rival) in enumerate(zip(orders, rivals)):
        has_smaller = k and order.quantity > orders[k - 1].quantity
        if rival.saving > (rivals[k - 1].saving if has_smaller else 0.0):
            kept.append(rival)
    return kept


def _quantities(profile: SystemProfile, place: int, least: float) -> Floats:
    """Returns a geometric series, the horizon's demand, and some orders at which the price jumps."""
    listed = profile.lists[place][:, 0]
    least = max(least, profile.sd)
    if not can_be_thinned(profile.lists[place]) or least >= listed[-1]:
        return np.zeros(0)
    to_the_end = [] if profile.problem.long_run else profile.problem.process.mean.sum() * np.array([1.0, 1.1])
    breaks = listed[profile.breaks[place] & (listed > least)]
    breaks = breaks[np.unique(np.linspace(0, len(breaks) - 1, _BREAKS).astype(int))]
    wanted = np.concatenate([np.geomspace(least, listed[-1], _SIZES), to_the_end, breaks]).clip(least, listed[-1])
    return np.unique(listed[np.searchsorted(listed, wanted)])


def _periods(profile: SystemProfile, quantity: float) -> int:
    """Returns how long the rivals play. In the long run, that is until their largest order has been used up."""
    problem = profile.problem
    if not problem.long_run:
        return problem.horizon
    return int(np.clip(1.5 * quantity / (problem.process.long_run_mean or 1.0), *_RIVAL_PERIODS))


def _deviating(table: Table, orders: list[_LargeOrder], paths: int) -> Decide:
    """Returns a policy for a batch that holds the table's own `paths`, and then as many for each of the `orders`."""
    places, quantities, at_once = (np.repeat(column, paths) for column in zip(_LargeOrder(0, math.nan, True), *orders))
    pending = ~np.isnan(quantities)
    rows = np.arange(len(pending))

    def decide(period: int, state: State) -> Floats:
        own = table.orders(period, state)
        columns = own.reshape(len(own), -1).copy()
        now = pending & (at_once | (columns[rows, places] > 0))
        columns[rows[now], places[now]] = quantities[now]
        pending[now] = False
        return columns.reshape(own.shape)

    return decide


class _PlayedRival(NamedTuple):
    visits: list[Visit]
    costs: Floats


def _played(table: Table, decide: Decide, copies: int, paths: int, periods: int) -> list[_PlayedRival]:
    """Plays so many copies of the same paths. In the long run, the table values the state in which each ends."""
    problem = table.problem
    draws = side_stream(0, Purpose.FITTING, 2).standard_normal((periods, problem.process.shocks, paths))
    batch = EpisodeBatch(problem, Episodes(problem.process, np.tile(draws, copies)))
    each = np.full(len(batch), 1 / paths / (periods if problem.long_run else 1))
    visits = []
    for _ in range(periods):
        played = batch.play(decide(batch.period, batch.state), batch.dynamics.cheap_expectation)
        states = table.model.states_of(played.before.stock)
        visits.append(Visit(played.period, states, played.moved.order, each, table.counted(played)))
    costs = np.sum([visit.costs for visit in visits], axis=0) + (table.value(0, batch.state) if problem.long_run else 0)
    parts = [slice(first, first + paths) for first in range(0, len(batch), paths)]
    return [_PlayedRival([visit.of(part) for visit in visits], costs[part]) for part in parts]
