"""The states of the system at which a table has values. Only those that some move reaches are numbered."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Ints

from ....search.index import Numbers, StateIndex
from ...size import TooLargeError
from .kernels import simplex_corners


class Corners(NamedTuple):
    """For each of some states, the nodes that stand in for it, and their shares. A share of 0 marks no node."""

    nodes: Numbers
    shares: Floats


class Nodes(ABC):
    _index: StateIndex

    @property
    def size(self) -> int:
        return self._index.size

    @abstractmethod
    def states(self, numbers: slice) -> Floats:
        """The states of some nodes."""

    @abstractmethod
    def add(self, states: Floats) -> Corners:
        """Their corners, which become nodes if they are none yet."""

    @abstractmethod
    def _known(self, states: Floats) -> Corners:
        """Their corners, with -1 for one that is no node."""

    def find(self, states: Floats) -> Corners:
        """Their corners. Those that are no nodes leave their shares to the others, or else to the nearest node."""
        nodes, shares = self._known(states)
        missing = (nodes < 0) & (shares > 0)
        if missing.any():
            shares[missing] = 0.0
            lost = np.flatnonzero(~shares.any(axis=1))
            if len(lost):
                nodes[lost, 0] = self._tree.query(states[lost] / self._spans)[1]
                shares[lost, 0] = 1.0
            shares /= shares.sum(axis=1, keepdims=True)
        return Corners(nodes, shares)

    @cached_property
    def _spans(self) -> Floats:
        return np.ptp(self.states(slice(None)), axis=0).clip(1e-9)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.states(slice(None)) / self._spans)


class WholeNodes(Nodes):
    """Each state is a node, once it has been cut to lie between `low` and `high`."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._index = StateIndex(len(low))
        self._ends = low.clip(-1e18), high.clip(max=1e18)

    def states(self, numbers: slice) -> Floats:
        return self._index.rows[numbers].astype(float)

    def _rows(self, states: Floats) -> Ints:
        return np.rint(states).clip(*self._ends).astype(np.int64, "C")

    def add(self, states: Floats) -> Corners:
        return Corners(self._index.add(self._rows(states))[:, None], np.ones((len(states), 1)))

    def _known(self, states: Floats) -> Corners:
        return Corners(self._index.find(self._rows(states))[:, None], np.ones((len(states), 1)))

    def exactly(self, states: Floats) -> Numbers:
        """Each state's own node, or -1 if it has none."""
        rows = self._rows(states)
        return np.where((rows == states).all(axis=1), self._index.find(rows), -1)


class GridNodes(Nodes):
    """The nodes lie on a grid, which has the ascending `ticks` along each axis."""

    def __init__(self, ticks: list[Floats]) -> None:
        if math.prod(map(len, ticks)) >= 2**62:
            raise TooLargeError("the system has too many numbers in its state")
        self._index = StateIndex(1)
        self._sizes = np.array([len(axis) for axis in ticks])
        self._ticks = np.array([np.pad(axis, (0, self._sizes.max() - len(axis))) for axis in ticks], float)

    def states(self, numbers: slice) -> Floats:
        strides = np.append(1, self._sizes[:-1].cumprod())
        return self._ticks[np.arange(len(strides)), self._index.rows[numbers] // strides % self._sizes]

    def add(self, states: Floats) -> Corners:
        return self._numbered(states, self._index.add)

    def _known(self, states: Floats) -> Corners:
        return self._numbered(states, self._index.find)

    def _numbered(self, states: Floats, number: Any) -> Corners:
        cells, shares = simplex_corners(self._ticks, self._sizes, np.ascontiguousarray(states, float))
        nodes = np.zeros(cells.shape, np.int32)
        used = shares > 0
        nodes[used] = number(cells[used][:, None])
        return Corners(nodes, shares)
