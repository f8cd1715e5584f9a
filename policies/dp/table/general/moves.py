"""The system's side of the table: its nodes, where each move leads, and what it costs.

A move is a node, an order, a demand and a supply event. Many pairs of a node and an order lead to the same places at
the same further costs, whatever the demand. Such a post-decision state is kept once, as a row. So a table finds an
inventory position without being told of one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Flags, Floats, Ints
from corrlot_env.printing import report
from corrlot_env.systems.model import PeriodNeededError

from ....tuning.exact_cost import Numbers, StateIndex
from ...scope import TooLargeError
from .kernels import row_digests
from .nodes import Nodes, Orders
from .profile import SystemProfile

_NUMBERS_AT_ONCE = 2**17
_MOST_LAYERS = 3000  # periods that it takes to reach the farthest node


class Outcomes(NamedTuple):
    """All that chance may bring in a period, in the order of the demand's nodes.

    Attributes:
        nodes: which of the demand's nodes each belongs to.
        shares: its probability, given that node.
    """

    demands: Floats
    events: Ints
    nodes: Ints
    shares: Floats

    @classmethod
    def of(cls, demands: Floats, event_probabilities: Floats, nudges: Floats) -> "Outcomes":
        """Each demand is tried with each of the `nudges` added to it."""
        possible = np.flatnonzero(event_probabilities)
        node, event, nudge = np.indices((len(demands), len(possible), len(nudges))).reshape(3, -1)
        shares = event_probabilities[possible[event]] / len(nudges)
        return cls(demands[node] + nudges[nudge], possible[event], node, shares)


class MoveLayout(NamedTuple):
    """What a table asks of the system.

    Attributes:
        new_nodes: makes an empty set of nodes.
        allowed: for a period and some states, which orders each may place. With None, all may be placed.
        bounded: whether limits keep the nodes finite.
    """

    new_nodes: Callable[[], Nodes]
    orders: Orders
    outcomes: Outcomes
    allowed: Callable[[int | None, Floats], Flags] | None
    bounded: bool


class Moves(NamedTuple):
    """The moves of one period, or of every period. There are N nodes, A orders, R rows and J demand nodes.

    Attributes:
        rows: shape `(N, A)`; -1 where the order is not allowed.
        prices: shape `(N, A)`: what the pair costs beyond its row.
        costs: shape `(R, J)`.
        successors: a sparse matrix with R rows. Column `x·J + j` has the probability of the next node x, given node j.
        arrived_by: for each period, how many nodes the system can have reached; or None, if all have values.
    """

    nodes: Nodes
    rows: Numbers
    prices: Floats
    costs: Floats
    successors: Any
    arrived_by: list[int] | None


@dataclass
class MoveCounts:
    """How much the moves of all periods hold so far.

    Attributes:
        shared: whether one set of moves serves every period.
        tried: moves that were put to the system.
        entries: the entries of the sparse matrices.
    """

    shared: bool
    nodes: float = 0
    pairs: float = 0
    tried: float = 0
    rows: float = 0
    entries: float = 0


def moves_of(
    problem: Problem, profile: SystemProfile, layout: MoveLayout, check: Callable[[MoveCounts], None]
) -> tuple[list[Moves], MoveCounts]:
    """Returns the moves of each period, and their counts. `check` raises as soon as the counts show that they will be
    too many."""
    periods = 1 if problem.long_run else problem.horizon
    try:
        move_counts = MoveCounts(shared=True)
        return [_shared_moves(problem, profile, layout, move_counts, check)] * periods, move_counts
    except PeriodNeededError:
        move_counts = MoveCounts(shared=False)
    stages = []
    nodes = layout.new_nodes()
    nodes.add(profile.opening)
    for period in range(periods):
        report("listing the states", period, periods)
        following = layout.new_nodes() if period + 1 < periods else None
        builder = _Builder(profile, layout, period, nodes, move_counts, check)
        builder.expand(following)
        stages.append(builder.moves(following.size if following else 1, None))
        nodes = following or nodes
    return stages, move_counts


def _shared_moves(
    problem: Problem,
    profile: SystemProfile,
    layout: MoveLayout,
    move_counts: MoveCounts,
    check: Callable[[MoveCounts], None],
) -> Moves:
    """Lists moves that serve every period. It goes breadth first, until there are no new nodes or no time is left to
    reach them."""
    nodes = layout.new_nodes()
    nodes.add(profile.opening)
    builder = _Builder(profile, layout, None, nodes, move_counts, check)
    arrived_by: list[int] = []
    while builder.done < nodes.size:
        report("listing the states", nodes.size)
        arrived_by.append(nodes.size)
        if len(arrived_by) > _MOST_LAYERS:
            raise TooLargeError(f"{profile.model.name} still reaches new states after {_MOST_LAYERS:,} periods")
        if len(arrived_by) == problem.horizon and not (problem.long_run or layout.bounded):
            builder.expand(None)
            return builder.moves(nodes.size, arrived_by)
        builder.expand(nodes)
    return builder.moves(nodes.size, None)


class _Builder:
    """Collects the moves of one period; or with no `period`, of every period."""

    def __init__(
        self,
        profile: SystemProfile,
        layout: MoveLayout,
        period: int | None,
        nodes: Nodes,
        move_counts: MoveCounts,
        check: Callable[[MoveCounts], None],
    ) -> None:
        self.done = 0
        self._profile = profile
        self._layout = layout
        self._period = period
        self._nodes = nodes
        self._move_counts = move_counts
        self._check = check
        self._earlier_nodes = move_counts.nodes
        self._demands = int(layout.outcomes.nodes[-1]) + 1
        self._middle = len(layout.outcomes.demands) // 2
        self._digests = StateIndex(2)
        self._rows: list[Numbers] = []
        self._prices: list[Floats] = []
        self._costs: list[Floats] = []
        self._counts: list[Ints] = []
        self._columns: list[Numbers] = []
        self._shares: list[Floats] = []

    def expand(self, following: Nodes | None) -> None:
        """Tries the orders of all nodes so far. Next states go to `following`; with None they do not matter."""
        orders = self._layout.orders
        width = self._profile.opening.shape[1]
        end = self._nodes.size
        while self.done < end:
            unseen = following.size if following and following is not self._nodes else 0
            self._move_counts.nodes = self._earlier_nodes + self._nodes.size + unseen
            self._check(self._move_counts)
            some = slice(self.done, min(self.done + max(_NUMBERS_AT_ONCE // (len(orders) * width), 1), end))
            states = self._nodes.states(some)
            allowed = self._layout.allowed
            node, order = np.nonzero(allowed(self._period, states) if allowed else np.ones((len(states), len(orders))))
            rows = np.full((len(states), len(orders)), -1, np.int32)
            prices = np.zeros(rows.shape)
            rows[node, order], prices[node, order] = self._rows_of(states[node], orders.all[order], following)
            self._rows.append(rows)
            self._prices.append(prices)
            self._move_counts.pairs += len(node)
            self.done = some.stop
        self._move_counts.nodes = self._earlier_nodes + self._nodes.size

    def _rows_of(self, states: Floats, orders: Floats, following: Nodes | None) -> tuple[Numbers, Floats]:
        """Returns each pair's row, and its price: its cost in a middling outcome."""
        known = self._profile.model.after_ordering(states, orders)
        if known is not None:
            rows, new = self._numbered(known.round(9))
            for part in self._parts(new):
                self._keep(*self._tried(states[part], orders[part], slice(None)), following)
            return rows, self._tried(states, orders, slice(self._middle, self._middle + 1))[1][:, 0]
        rows = np.empty(len(states), np.int32)
        prices = np.empty(len(states))
        for part in self._parts(np.arange(len(states))):
            after, costs = self._tried(states[part], orders[part], slice(None))
            prices[part] = costs[:, self._middle]
            further = np.rint((costs - prices[part, None]) * (1e9 / self._profile.cost_unit))
            rows[part], new = self._numbered(np.hstack([np.rint(1e9 * after.reshape(len(part), -1)), further]))
            self._keep(after[new], costs[new], following)
        return rows, prices

    def _parts(self, pairs: Ints) -> list[Ints]:
        together = max(_NUMBERS_AT_ONCE // (len(self._layout.outcomes.demands) * self._profile.opening.shape[1]), 1)
        return [pairs[first : first + together] for first in range(0, len(pairs), together)]

    def _tried(self, states: Floats, orders: Floats, some: slice) -> tuple[Floats, Floats]:
        """Returns the next states and the costs of some outcomes, with a row for each pair."""
        demands = self._layout.outcomes.demands[some]
        events = self._layout.outcomes.events[some]
        self._move_counts.tried += len(states) * len(demands)
        after, costs = self._profile.model.move(
            self._period,
            np.repeat(states, len(demands), axis=0),
            np.repeat(orders, len(demands), axis=0),
            np.tile(demands, len(states)),
            np.tile(events, len(states)),
        )
        return after.reshape(len(states), len(demands), -1), costs.reshape(len(states), len(demands))

    def _numbered(self, descriptions: Floats) -> tuple[Numbers, Ints]:
        """Returns the row of each description, and which of them are the first of a new row."""
        earlier = self._digests.size
        rows = self._digests.add(row_digests(np.ascontiguousarray(descriptions + 0.0).view(np.uint64)))
        return rows, np.flatnonzero(np.diff(np.maximum.accumulate(np.append(earlier - 1, rows))))

    def _keep(self, after: Floats, costs: Floats, following: Nodes | None) -> None:
        """Adds a row for each pair."""
        if not len(costs):
            return
        outcomes = self._layout.outcomes
        further = (costs - costs[:, self._middle, None]) * outcomes.shares
        self._costs.append(further.reshape(len(costs), self._demands, -1).sum(axis=2))
        self._move_counts.rows += len(costs)
        if following is None:
            self._counts.append(np.zeros(len(costs), np.int64))
            return
        nodes, shares = (part.reshape(*costs.shape, -1) for part in following.add(after.reshape(costs.size, -1)))
        used = shares > 0
        self._counts.append(used.sum(axis=(1, 2)))
        self._columns.append((nodes * self._demands + outcomes.nodes[:, None])[used].astype(np.int32))
        self._shares.append((shares * outcomes.shares[:, None])[used])
        self._move_counts.entries += len(self._shares[-1])
        self._check(self._move_counts)

    def moves(self, next_nodes: int, arrived_by: list[int] | None) -> Moves:
        from scipy.sparse import csr_array

        starts = np.append(0, _joined(self._counts, np.int64).cumsum()).astype(np.int32)
        matrix = _joined(self._shares, np.float64), _joined(self._columns, np.int32), starts
        successors = csr_array(matrix, shape=(len(starts) - 1, next_nodes * self._demands))
        rows, prices, costs = _joined(self._rows, np.int32), _joined(self._prices, float), _joined(self._costs, float)
        return Moves(self._nodes, rows, prices, costs, successors, arrived_by)


def _joined(parts: list[Any], kind: Any) -> Any:
    """Does what `np.concatenate` does, but frees each part as it goes."""
    whole = np.empty((sum(map(len, parts)), *np.shape(parts[0] if parts else [])[1:]), kind)
    end = len(whole)
    while parts:
        part = parts.pop()
        whole[end - len(part) : end] = part
        end -= len(part)
    return whole
