"""The demand's side under counts: their chain. With a step of 1 it is exact."""

from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats

from ...chains import chain
from ...size import TooLargeError
from .demand import DemandSide, Link, Reading, between, demand_nodes

_MOST_TOTALS = 2**25  # probabilities of the lead time's demand, in all states together
_UNUSUAL = 1e-4  # the probability of a demand at or beyond the end of the usual range


class _RegimeLink(NamedTuple):
    """The next state is drawn from `moves`, whatever the demand."""

    probabilities: Floats
    moves: Floats

    def ahead(self, following: Floats, anchors: slice) -> Floats:
        return (following @ self.moves[anchors].T)[:, None] * self.probabilities[anchors].T


class _LastDemandLink(NamedTuple):
    """The next state is the demand itself, so the features are the nodes."""

    probabilities: Floats

    def ahead(self, following: Floats, anchors: slice) -> Floats:
        return following[:, :, None] * self.probabilities[anchors].T


class Counts:
    """What is known of a chain, whatever the step.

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
        self.anchors = self.features = len(self.demands) if self._remembers else self._process.states

    def link(self, period: int) -> Link:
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
        return (self.demands if self._remembers else np.arange(self.anchors, dtype=float))[:, None]

    def reading(self, period: int, states: Floats) -> Reading:
        index = self._process.index(states)
        if self._remembers:
            return between(self.demands, index.astype(float))
        return Reading(index, np.ones((len(states), 1)))
