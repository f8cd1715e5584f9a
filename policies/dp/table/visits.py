"""Where a policy takes the true system. That shows whether it touches a table's limits, whatever the table holds.

The visits also show whether a cap in a user's system binds.
A user's system may cap its orders or its stock only to keep its table small. If such a cap binds, the optimum is that
of another model than the one that they have in mind.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Flags, Floats, Ints
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.observations import State
from corrlot_env.printing import report
from corrlot_env.systems.model import Model

from ...tuning.exact_cost import Numbers, StateIndex
from ..scope import TooLargeError, chain
from .base import Table

Decide = Callable[[int, State], Floats]

_NEGLIGIBLE = 1e-14  # the probability of a state or of a move
_MOVES_AT_ONCE = 2**18
_MOST_PERIODS = 3000  # that a long run is followed for
_STEADY = 1e-6  # the probability that still moves in a period
_FIRST_PERIODS = 96  # that a long run is sampled for
_MOST_DOUBLINGS = 4
_GROWTH = 0.2  # from a run's second quarter to its last; a random walk has 0.53
_PATHS = 512
_LONG_RUN_PERIODS = 96
_FEWEST_QUANTITIES = 4  # a shorter list is a few choices, and no range that could go on
_OFTEN = 1e-3  # of the decisions


class Visit(NamedTuple):
    """The decisions of one period; in the long run, of any period.

    Attributes:
        states: the states of the system's `Model`.
        costs: what the period then costs, or is expected to.
    """

    period: int
    states: Floats
    orders: Floats
    probabilities: Floats
    costs: Floats

    def of(self, some: Any) -> "Visit":
        """Returns some of the decisions."""
        return Visit(self.period, self.states[some], self.orders[some], self.probabilities[some], self.costs[some])


def cost_at_limits(visits: Iterable[Visit], touches_limits: Callable[[Visit], Flags]) -> float:
    """Returns the expected cost of the periods in which the policy `touches_limits`. Each counts for at least a usual
    period."""
    total = 0.0
    visits = list(visits)
    usual = usual_cost(visits)
    for visit in visits:
        total += float(visit.probabilities @ (touches_limits(visit) * (np.abs(visit.costs) + usual)))
    return total


def usual_cost(visits: list[Visit]) -> float:
    """Returns the mean size of a period's cost."""
    total = sum(visit.probabilities @ np.abs(visit.costs) for visit in visits)
    return float(total / sum(visit.probabilities.sum() for visit in visits))


def sampled_visits(problem: Problem, model: Model, decide: Decide, spreads: Floats, periods: int) -> list[Visit]:
    """Plays a path for each of `spreads`, which multiplies its noise."""
    process = problem.process
    draws = side_stream(0, Purpose.FITTING).standard_normal((periods, process.shocks, len(spreads)))
    batch = EpisodeBatch(problem, Episodes(process, (draws * spreads).clip(-7, 7)))
    each = np.full(len(spreads), 1 / len(spreads) / (periods if problem.long_run else 1))
    visits = []
    for _ in range(periods):
        period = batch.period
        states = model.states_of(batch.state.stock)
        moved = batch.step(decide(period, batch.state))
        visits.append(Visit(period, states, moved.order, each, -moved.reward))
    return visits


def settled_visits(problem: Problem, model: Model, decide: Decide, paths: int) -> list[Visit]:
    """Plays the policy. A long run goes on until its states have stopped spreading: within any limits a table finds
    some cost, even for a system that drifts away, and a short run would not show the drift."""
    if not problem.long_run:
        return sampled_visits(problem, model, decide, np.ones(paths), problem.horizon)
    for doublings in range(0, _MOST_DOUBLINGS + 1, 2):
        periods = _FIRST_PERIODS << doublings
        visits = sampled_visits(problem, model, decide, np.ones(max(paths >> doublings, 64)), periods)
        distances = np.abs([visit.states - visits[0].states for visit in visits])
        _, early, _, late = (quarter.mean(axis=0) for quarter in np.split(distances, 4))
        growth = late - early
        noise = 4 * growth.std(axis=0) / np.sqrt(len(growth)) + 1e-9
        grows = growth.mean(axis=0) > _GROWTH * early.mean(axis=0) + noise
        if not grows.any():
            return visits
    raise keeps_growing(model, int(grows.argmax()))


def keeps_growing(model: Model, entry: int) -> TooLargeError:
    return TooLargeError(f"{model.entry_names[entry]} keeps growing, even under the best policy found")


class _Step(NamedTuple):
    """One period from some states of the demand and the system, under a policy. The last three fields have an entry for
    each move."""

    orders: Floats
    costs: Floats
    origins: Ints
    targets: Numbers
    probabilities: Floats


def exact_visits(table: Table) -> list[Visit]:
    """Returns, under count demand, every state that has more than a negligible probability under the table's policy."""
    problem, model = table.problem, table.model
    opening = State.opening(problem)
    row = np.column_stack([chain(problem).index(opening.demand), model.states_of(opening.stock)]).astype(np.int64)
    if problem.long_run:
        return [_long_run_visit(table, row)]
    visits = []
    rows = row
    probabilities: Any = np.ones(1)
    for period in range(problem.horizon):
        report("checking the table", period, problem.horizon)
        following = StateIndex(rows.shape[1])
        step = _step(table, period, rows, probabilities, following)
        visits.append(Visit(period, rows[:, 1:].astype(float), step.orders, probabilities, step.costs))
        probabilities = np.bincount(step.targets, step.probabilities * probabilities[step.origins])
        rows = following.rows
    return visits


def _long_run_visit(table: Table, opening: Ints) -> Visit:
    """Returns the mean over a run from the opening state, which goes on until its probabilities are steady."""
    from scipy.sparse import csr_array

    index = StateIndex(opening.shape[1])
    index.add(opening)
    steps: list[_Step] = []
    decided = np.zeros(0, np.int64)
    probabilities = total = np.ones(1)
    for periods in range(1, _MOST_PERIODS):
        report("checking the table", periods)
        new = np.setdiff1d(np.flatnonzero(probabilities > _NEGLIGIBLE), decided, assume_unique=True)
        if len(new) and periods > 0.9 * _MOST_PERIODS:
            raise keeps_growing(table.model, int(np.ptp(index.rows[:, 1:], axis=0).argmax()))
        if len(new):
            step = _step(table, 0, index.rows[new], np.ones(len(new)), index)
            steps.append(step._replace(origins=new[step.origins]))
            steps = [moves := _Step(*map(np.concatenate, zip(*steps)))]
            decided = np.append(decided, new)
            forward = csr_array((moves.probabilities, (moves.targets, moves.origins)), shape=(index.size,) * 2)
            probabilities, total = (np.pad(some, (0, index.size - len(some))) for some in (probabilities, total))
        change = forward @ probabilities - probabilities
        if not len(new) and np.abs(change).sum() < _STEADY:
            break
        probabilities = probabilities + 0.8 * change  # staying put now and then breaks any cycle
        total = total + probabilities
    return Visit(0, index.rows[decided, 1:].astype(float), moves.orders, total[decided] / total.sum(), moves.costs)


def _step(table: Table, period: int, rows: Ints, weights: Floats, following: StateIndex) -> _Step:
    """Follows each row, which has the demand's state and the system's. A move is left out if its row's weight makes it
    negligible."""
    model = table.model
    process = chain(table.problem)
    events = np.flatnonzero(model.event_probabilities)
    together = max(_MOVES_AT_ONCE // (process.counts * len(events)), 1)
    parts = []
    for first in range(0, len(rows), together):
        some = rows[first : first + together]
        states = some[:, 1:].astype(float)
        state = State(some[:, :1].astype(float), model.stock_of(states))
        orders = table.orders(period, state)
        origins, chances, demands, demand_states = process.branches(period, some[:, 0])
        chances = np.outer(chances, model.event_probabilities[events])
        branch, event = np.nonzero(chances * weights[first + origins, None] > _NEGLIGIBLE)
        origins = origins[branch]
        chances = chances[branch, event]
        after, costs = model.move(period, states[origins], orders[origins], demands[branch], events[event])
        targets = following.add(np.column_stack([demand_states[branch], after]).astype(np.int64, "C"))
        followed = np.bincount(origins, chances, len(some)).clip(1e-9)
        expected = table.charge(
            period, state, orders, np.bincount(origins, chances * costs, len(some)) / followed, None
        )
        parts.append(_Step(orders, expected, first + origins, targets, chances))
    return _Step(*map(np.concatenate, zip(*parts)))


def note_on_caps(table: Table, reference: str) -> str:
    """Returns a note that is empty unless the table's policy meets a cap. `reference` is "optimum" or "bound"."""
    problem = table.problem
    model = table.model
    periods = _LONG_RUN_PERIODS if problem.long_run else problem.horizon
    visits = sampled_visits(problem, model, table.orders, np.ones(_PATHS), periods)
    lists = [np.unique(column) for quantities in model.quantities(1.0, 0.0) for column in quantities.T]
    ranges = {place: listed for place, listed in enumerate(lists) if len(listed) >= _FEWEST_QUANTITIES}
    typical = float(np.rint(problem.process.mean.mean()))

    findings = []
    for place, listed in ranges.items():
        if _is_often([_columns(visit)[:, place] == listed[-1] for visit in visits]):
            findings.append(f"places the largest order that is listed, {listed[-1]:g}")
    if any(_is_often([_fills_up(model, visit, *item) for visit in visits]) for item in ranges.items()):
        findings.append("orders up to a cap on the stock")
    if _is_often([_is_forgiven(model, visit, typical) for visit in visits]):
        findings.append("reaches a cap on the backorders")
    if not findings:
        return ""
    return (
        f"the {reference} is that of the capped model: its policy {' and '.join(findings)}. "
        f"If {model.name} has that cap only to keep its table small, raise it"
    )


def _is_often(happened: list[Floats]) -> bool:
    return bool(np.mean(happened) >= _OFTEN)


def _columns(visit: Visit) -> Floats:
    return visit.orders.reshape(len(visit.orders), -1)


def _after(model: Model, visit: Visit, orders: Floats, demand: float) -> Floats:
    """Returns the next states under each supply event, side by side."""
    count = len(orders)
    orders = orders.reshape(visit.orders.shape)
    events = np.flatnonzero(model.event_probabilities)[:8]
    demands = np.full(count, demand)
    return np.hstack([model.move(visit.period, visit.states, orders, demands, np.full(count, e))[0] for e in events])


def _fills_up(model: Model, visit: Visit, place: int, listed: Floats) -> Floats:
    """Returns whether a smaller order would leave another state, while a larger one would leave the same."""
    if len(model.quantities(1.0, 0.0)) < _columns(visit).shape[1]:  # other orders may not be on the list
        return np.zeros(len(visit.orders))
    index = np.searchsorted(listed, _columns(visit)[:, place])
    nudge = max(len(listed) // 100, 1)  # a grid's policy may stop just short of the cap

    def after(shift: int) -> Floats:
        orders = _columns(visit).copy()
        orders[:, place] = listed[(index + shift).clip(0, len(listed) - 1)]
        return _after(model, visit, orders, 0.0)

    near = after(nudge - 1)
    has_room = (index > 0) & (index + nudge < len(listed))
    return has_room & (near == after(len(listed))).all(axis=1) & (near != after(-nudge)).any(axis=1)


def _is_forgiven(model: Model, visit: Visit, typical: float) -> Floats:
    """Returns whether some number of the state is below 0, falls with demand, and then falls no further."""
    none, usual, more = (_after(model, visit, visit.orders, demand) for demand in (0.0, typical + 1, typical + 2))
    return ((usual < 0) & (usual < none) & (more == usual)).any(axis=1)
