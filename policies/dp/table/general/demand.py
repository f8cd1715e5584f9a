"""The demand's side of the table. It knows nothing of stock or costs.

Values are computed at some of the demand's states, the design points, and written `V(x, s) = θ(x)·φ(s)`. Demand itself
is spread over a few nodes: a demand between two of them counts for each, in the shares that keep its mean.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints

from ...scope import TooLargeError, chain

_MOST_TOTALS = 2**25  # probabilities of the lead time's demand, in all states together
_UNUSUAL = 1e-4  # the probability of a demand at or beyond the end of the usual range


class DemandLink(Protocol):
    """One period of the demand, with S design points, J demand nodes and F features.

    Attributes:
        probabilities: the probability of each node at each design point, with shape `(S, J)`.
    """

    @property
    def probabilities(self) -> Floats: ...

    def ahead(self, following: Floats, design_points: slice) -> Floats:
        """Returns, for each x, node and design point, the node's probability times the mean of V'(x, s') given that
        node. `following` is the next period's θ, of shape `(n, F)`."""


class DenseLink(NamedTuple):
    """`features[f, j, s]` is the probability of node j at design point s, times the mean of `φ_f(s')` given that
    node."""

    probabilities: Floats
    features: Floats

    def ahead(self, following: Floats, design_points: slice) -> Floats:
        some = self.features[:, :, design_points]
        return (following @ some.reshape(len(some), -1)).reshape(len(following), *some.shape[1:])


class Reading(NamedTuple):
    """The features φ of some states. Each has `weights` for a run of features that starts at `first`, and 0 for all
    others."""

    first: Ints
    weights: Floats


class DemandSide(ABC):
    """The demand, as the table sees it. A period here is one of the process's clock, so the long run has only period 0.

    Attributes:
        demands: the nodes, ascending.
        design_points, features: the most that any period has.
        why_not_exact: None unless V is fitted by regression.
    """

    demands: Floats
    design_points: int
    features: int
    why_not_exact: str | None = None

    @abstractmethod
    def link(self, period: int) -> DemandLink: ...

    @abstractmethod
    def reading(self, period: int, states: Floats) -> Reading: ...

    @abstractmethod
    def states(self, period: int) -> Floats:
        """Returns the demand's state at each design point."""

    def shifts(self, period: int) -> Floats | None:
        """Returns noise that shifts each design point's lattice of futures, or None if all are to share one shift."""
        return None

    def fit(self, period: int, values: Floats) -> Floats:
        """Turns values with a column for each design point into a column for each feature."""
        return values


def between(nodes: Floats, values: Floats) -> Reading:
    """Returns the weights of linear interpolation among ascending `nodes`. Beyond them, a value counts as the
    nearest."""
    if len(nodes) == 1:
        return Reading(np.zeros(values.shape, np.int64), np.ones((*values.shape, 1)))
    below = (np.searchsorted(nodes, values, "right") - 1).clip(0, len(nodes) - 2)
    share = ((values - nodes[below]) / (nodes[below + 1] - nodes[below])).clip(0.0, 1.0)
    return Reading(below, np.stack([1 - share, share], axis=-1))


def demand_nodes(step: float, usual: tuple[float, float], extreme: tuple[float, float]) -> Floats:
    """Returns multiples of `step` over the `usual` range, and then ever further apart up to the `extreme` demands."""
    multiples = list(range(int(np.floor(usual[0] / step)), int(np.ceil(usual[1] / step)) + 1))
    lowest, highest = int(np.floor(extreme[0] / step)), int(np.ceil(extreme[1] / step))
    gap = 1
    while multiples[-1] < highest:
        multiples.append(min(multiples[-1] + (gap := 2 * gap), highest))
    gap = 1
    while multiples[0] > lowest:
        multiples.insert(0, max(multiples[0] - (gap := 2 * gap), lowest))
    return step * np.array(multiples, float)


class _RegimeLink(NamedTuple):
    """The next state is drawn from `moves`, whatever the demand."""

    probabilities: Floats
    moves: Floats

    def ahead(self, following: Floats, design_points: slice) -> Floats:
        return (following @ self.moves[design_points].T)[:, None] * self.probabilities[design_points].T


class _LastDemandLink(NamedTuple):
    """The next state is the demand itself, so the features are the nodes."""

    probabilities: Floats

    def ahead(self, following: Floats, design_points: slice) -> Floats:
        return following[:, :, None] * self.probabilities[design_points].T


class Counts:
    """What is known of a count demand, whatever the step. Its side of the table is its chain, which is exact with a
    step of 1.

    Attributes:
        support: the counts that have any probability.
        usual, extreme: ranges of a period's demand.
    """

    def __init__(self, problem: Problem, lead_time: int) -> None:
        self.process = process = chain(problem)
        if process.states * process.counts * (lead_time + 1) > _MOST_TOTALS:
            raise TooLargeError("its demand can take too many values over the lead time. Count it in larger units")
        self.remembers = process.link(0).moves is None
        possible = np.zeros(process.counts, bool)
        likeliest = np.zeros(process.counts)
        state = np.eye(1, process.states, process.index(process.opening(1))[0])[0]
        for period in range(min(process.mixing, 100) + 1 if problem.long_run else problem.horizon):
            pmfs, moves = process.link(period)
            possible |= pmfs.any(axis=0)
            likeliest = np.maximum(likeliest, state @ pmfs)
            state = state @ (pmfs if moves is None else moves)
        if self.remembers:
            possible[process.index(process.opening(1))] = True
        self.support = np.flatnonzero(possible)
        inside = np.flatnonzero((likeliest.cumsum() > _UNUSUAL) & (likeliest[::-1].cumsum()[::-1] > _UNUSUAL))
        self.usual = float(inside[0]), float(inside[-1])
        self.extreme = float(self.support[0]), float(self.support[-1])

    def side(self, step: float, rough: bool = False) -> DemandSide:
        return _CountedSide(self, step)


class _CountedSide(DemandSide):
    def __init__(self, counts: Counts, step: float) -> None:
        self._process = counts.process
        self._remembers = counts.remembers
        self.demands = counts.support.astype(float)
        if step > 1 and len(nodes := demand_nodes(step, counts.usual, counts.extreme)) < len(self.demands):
            self.demands = nodes
        self.design_points = self.features = len(self.demands) if self._remembers else self._process.states

    def link(self, period: int) -> DemandLink:
        from scipy.sparse import csr_array

        pmfs, moves = self._process.link(period)
        if moves is None:
            pmfs = pmfs[self._process.index(self.demands[:, None])]
        below, shares = between(self.demands, np.arange(pmfs.shape[1], dtype=float))
        counts, sides = np.indices(shares.shape).reshape(2, -1)
        spread = csr_array((shares.ravel(), (counts, below[counts] + sides)), shape=(len(below), len(self.demands)))
        probabilities = np.ascontiguousarray(pmfs @ spread)
        return _LastDemandLink(probabilities) if moves is None else _RegimeLink(probabilities, np.asarray(moves))

    def states(self, period: int) -> Floats:
        return (self.demands if self._remembers else np.arange(self.design_points, dtype=float))[:, None]

    def reading(self, period: int, states: Floats) -> Reading:
        index = self._process.index(states)
        if self._remembers:
            return between(self.demands, index.astype(float))
        return Reading(index, np.ones((len(states), 1)))
