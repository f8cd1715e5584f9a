"""Visits the states that a system can reach, breadth first, and keeps where each move leads and what it costs.

A move is a state, an order, a demand and a supply event.
"""

from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.observations import State
from corrlot_env.progress import report
from corrlot_env.systems.dynamics import Listing

from ...search.index import Numbers, StateIndex
from ..counts.base import MOST_WORK, USUAL_SWEEPS, TooLargeError, chain

MOST_MOVES = 100_000_000  # in all periods together, of 4 bytes each
MOST_CELLS = 25_000_000  # a period, a state of the demand and of the system, and an order: 16 bytes each
_MOST_LAYERS = 3000  # periods that it takes to reach the farthest state of a long run
_MOVES_AT_ONCE = 2**17


class Stage(NamedTuple):
    """One period; in the long run, every period.

    Attributes:
        states: those that the system can be in.
        demands: the counts that have any probability.
        successors: `[state, order, demand, event]`, the next state's number in the next stage.
        costs: `[demand state, state, order]`, the period's expected cost.
    """

    states: StateIndex
    demands: Ints
    successors: Numbers
    costs: Floats


def stages_of(problem: Problem, listing: Listing) -> list[Stage]:
    """Raises `TooLargeError` as soon as it is clear that they would pass a limit."""
    opening = listing.states_of(State.opening(problem).stock)
    states = StateIndex(opening.shape[1])
    states.add(opening)
    if problem.long_run:
        return [_endless_stage(problem, listing, states)]
    stages: list[Stage] = []
    visited = 0
    for period in range(problem.horizon):
        report("listing the states", period, problem.horizon)
        # The later periods are taken to have at least this one's states.
        sizes = [stage.states.rows for stage in stages[-1:]]
        _check_size(problem, listing, period, visited + states.size * (problem.horizon - period), states.rows, sizes)
        visited += states.size
        following = StateIndex(opening.shape[1])
        room = _most_states(problem, listing, period) if period + 1 < problem.horizon else None
        stages.append(Stage(states, *_moves(problem, listing, period, states.rows, following, room)))
        states = following
    return stages


def _endless_stage(problem: Problem, listing: Listing, states: StateIndex) -> Stage:
    layers = []
    ends = [0]  # of each layer, among the states
    while ends[-1] < states.size:
        report("listing the states", ends[-1])
        earlier = [states.rows[: ends[-min(len(ends), 2)]]] if len(ends) > 2 else []
        _check_size(problem, listing, 0, states.size, states.rows, earlier)
        if len(ends) > _MOST_LAYERS:
            cause = _growing(states.rows, earlier)
            raise TooLargeError(f"{listing.name} still reaches new states after {_MOST_LAYERS:,} periods{cause}")
        ends.append(states.size)
        layers.append(_moves(problem, listing, 0, states.rows[ends[-2] :], states, _most_states(problem, listing, 0)))
    demands, successors, costs = zip(*layers)
    return Stage(states, demands[0], np.concatenate(successors), np.concatenate(costs, axis=1))


def _demands(problem: Problem, period: int) -> Ints:
    return np.flatnonzero(chain(problem).link(period).probabilities.any(axis=0))


def _moves(
    problem: Problem, listing: Listing, period: int, states: Ints, following: StateIndex, room: int | None
) -> tuple[Ints, Numbers, Floats]:
    """A stage's last three fields for some `states`. The next states are added to `following`, which has `room` for
    so many; with None they do not matter."""
    demands = _demands(problem, period)
    pmfs = chain(problem).link(period).probabilities[:, demands]
    events = np.flatnonzero(listing.event_probabilities)
    outcomes = len(demands) * len(events)
    pairs = len(states) * len(listing.orders)
    successors = np.zeros((pairs, len(demands), len(events)), np.int32)
    costs = np.empty((len(pmfs), pairs))
    together = max(_MOVES_AT_ONCE // outcomes, 1)
    for first in range(0, pairs, together):
        some = np.arange(first, min(first + together, pairs))
        state, order = np.divmod(some, len(listing.orders))
        after, cost = listing.move(
            period,
            np.repeat(states[state], outcomes, axis=0),
            np.repeat(listing.orders[order], outcomes, axis=0),
            np.tile(np.repeat(demands, len(events)), len(some)),
            np.tile(events, len(some) * len(demands)),
        )
        costs[:, some] = pmfs @ (cost.reshape(len(some), len(demands), -1) @ listing.event_probabilities[events]).T
        if room is not None:
            successors[some] = following.add(after.astype(np.int64, "C")).reshape(len(some), len(demands), -1)
            if following.size > room:
                _check_size(problem, listing, period, following.size, following.rows, [states])
    shape = len(states), len(listing.orders)
    return demands, successors.reshape(*shape, len(demands), -1), costs.reshape(-1, *shape)


def _most_states(problem: Problem, listing: Listing, period: int) -> int:
    """In all periods together, if each were like this one."""
    demand_states = chain(problem).states
    moves = len(listing.orders) * len(_demands(problem, period)) * np.count_nonzero(listing.event_probabilities)
    work = moves * demand_states * (USUAL_SWEEPS if problem.long_run else 1)
    return int(min(MOST_MOVES / moves, MOST_CELLS / (demand_states * len(listing.orders)), MOST_WORK / work))


def _check_size(problem: Problem, listing: Listing, period: int, count: int, states: Ints, earlier: list[Ints]) -> None:
    most = _most_states(problem, listing, period)
    if count > most:
        where = "" if problem.long_run else " in all periods together"
        raise TooLargeError(
            f"{listing.name} can reach more states{where} than the limit, which with its "
            f"{len(listing.orders):,} orders and this demand is {most:,}{_growing(states, earlier)}"
        )


def _growing(states: Ints, earlier: list[Ints]) -> str:
    """Names the entries whose range is wider than among the `earlier` states."""
    low = states.min(axis=0)
    high = states.max(axis=0)
    grown: Any = np.flatnonzero((low < earlier[0].min(axis=0)) | (high > earlier[0].max(axis=0))) if earlier else []
    ranges = " and ".join(f"entry {k} of the state, now from {low[k]:,} to {high[k]:,}," for k in grown)
    return f". {ranges.capitalize()} keeps growing: cap it in step(), with np.clip" if ranges else ""
