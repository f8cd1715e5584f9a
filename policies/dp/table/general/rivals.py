"""Rivals to a table's policy, which owe nothing to the table's limits.

A policy that stays inside its limits does not show that they are wide enough: a far larger order may pay although a
slightly larger one does not, as at a price break or when one order lasts to the end. So each rival places one large
order, and otherwise follows the table. All play the true system on the same paths, and are compared path by path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State
from corrlot_env.progress import report

from ..base import Table
from ..visits import Decide, Visit, usual_cost
from .nodes import can_be_thinned
from .profile import SystemProfile, profile_of

_DECISIONS = 24_000  # of all rivals together, unless that leaves too few paths
_PATHS = 24, 128  # the fewest and the most
_SIZES = 10  # of orders in a geometric series
_BREAKS = 6  # orders at which the price jumps
_LONG_RUN_PERIODS = 48, 600  # the fewest and the most
_CLEARLY = 4.0  # standard errors
_NEAR = 0.02  # of the cost: so small a loss may be a coarse table's own error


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
        return self.saving + self.noise > -_NEAR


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
    paths = int(np.clip(_DECISIONS / periods / (1 + len(orders) + len(others)), *_PATHS))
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
    return int(np.clip(1.5 * quantity / (problem.process.long_run_mean or 1.0), *_LONG_RUN_PERIODS))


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
