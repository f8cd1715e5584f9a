"""The two axes of the system's side: the states at which the table has values, and the orders among which it
chooses."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from corrlot_env.checks import Flags, Floats, Ints

from ....tuning.exact_cost import Numbers, StateIndex
from ...scope import TooLargeError
from .kernels import simplex_corners

FEW = 12  # a list, or an axis of the state, with no more values than this is always kept whole
_FINER_POINTS = 17
_TIE = 1e-12  # of an order's value; the order that is listed first wins it


class Corners(NamedTuple):
    """For each of some states, the nodes that stand in for it, and their shares. A share of 0 marks no node."""

    nodes: Numbers
    shares: Floats


class Nodes(ABC):
    """The states of the system at which a table has values. Only those that some move reaches are numbered."""

    _index: StateIndex

    @property
    def size(self) -> int:
        return self._index.size

    @abstractmethod
    def states(self, numbers: slice) -> Floats:
        """Returns the states of some nodes."""

    @abstractmethod
    def add(self, states: Floats) -> Corners:
        """Returns the states' corners, which become nodes if they are none yet."""

    @abstractmethod
    def _known(self, states: Floats) -> Corners:
        """Returns the states' corners, with -1 for one that is no node."""

    def find(self, states: Floats) -> Corners:
        """Returns the states' corners. Those that are no nodes leave their shares to the others, or else to the nearest
        node."""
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
        """Returns each state's own node, or -1 if it has none."""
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


class Axis(NamedTuple):
    """The quantities that a table takes from one list.

    Attributes:
        quantities: with a row for each.
        smooth: whether there are others between it and both its neighbours, and no cost jumps or bends on the way.
    """

    quantities: Floats
    smooth: Flags

    @classmethod
    def whole(cls, quantities: Floats) -> "Axis":
        return cls(quantities, np.zeros(len(quantities), bool))


def can_be_thinned(listed: Floats) -> bool:
    return listed.shape[1] == 1 and len(listed) > FEW


def thinned(listed: Floats, breaks: Flags, step: float, largest: float) -> Axis:
    """Returns the listed quantities that are nearest to each multiple of `step` up to the `largest`, and those at the
    `breaks`."""
    if not can_be_thinned(listed):
        return Axis.whole(listed)
    values = listed[:, 0]
    multiples = step * np.arange(math.floor(values[0] / step), math.ceil(min(largest, values[-1]) / step) + 1)
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2, multiples)
    fixed = np.flatnonzero(breaks[: max(nearest[-1], 1) + 1])
    # Right beside a break, another order would add little but noise to the parabola through them.
    crowded = np.abs(values[nearest, None] - values[fixed]).min(axis=1) < step / 3
    kept = np.union1d(nearest[~crowded], fixed)
    smooth = np.zeros(len(kept), bool)
    smooth[1:-1] = ~breaks[kept[1:-1]] & (kept[2:] - kept[:-2] > 2)
    return Axis(listed[kept], smooth)


class Orders:
    """The orders among which a table chooses: all combinations of some axes, the last axis running fastest.

    Attributes:
        all: with shape `(m, *order_shape)`.
        idle: the place of the order that is nearest to none.
    """

    def __init__(self, axes: list[Axis], order_shape: tuple[int, ...]) -> None:
        self._axes = axes
        self._shape = tuple(len(axis.quantities) for axis in axes)
        places = np.indices(self._shape).reshape(len(axes), -1)
        self._rows = np.hstack([axis.quantities[own] for axis, own in zip(axes, places)])
        self.all = self._rows.reshape(-1, *order_shape)
        self.idle = int(np.abs(self._rows).sum(axis=1).argmin())
        self._index = StateIndex(self._rows.shape[1])
        self._index.add(_bits(self._rows))

    def __len__(self) -> int:
        return len(self.all)

    def places(self, orders: Floats) -> Numbers:
        """Returns where each order is among `all`, or -1."""
        return self._index.find(_bits(orders.reshape(len(orders), -1)))

    def cheapest(self, values: Floats, tie: float = _TIE) -> Ints:
        """Returns the place of the first order that is as good as any. `values` has a row for each state."""
        least = values.min(axis=1, keepdims=True)
        return (values <= least + tie * np.abs(least)).argmax(axis=1)

    def dips(self, values: Floats) -> Flags:
        """Returns which orders are better than their neighbours. Each is another way to run the system."""
        cube = values.reshape(-1, *self._shape)
        dips = np.isfinite(cube)
        for axis in range(1, cube.ndim):
            own, along = np.moveaxis(dips, axis, 0), np.moveaxis(cube, axis, 0)
            own[1:] &= along[1:] < along[:-1]
            own[:-1] &= along[:-1] <= along[1:]
        return dips.reshape(values.shape)

    def refined(self, values: Floats, best: Ints) -> Floats:
        """Returns the best orders between the neighbours of the `best`, by a parabola along each axis."""
        if len(self._axes) > 2 or not any(axis.smooth.any() for axis in self._axes):
            return self.all[best]
        count = len(values)
        episodes = np.arange(count)
        parabolas = [_Parabolas.around(*pair) for pair in zip(self._axes, np.unravel_index(best, self._shape))]
        cells = np.zeros((count, 1), np.int64)
        for size, own in zip(self._shape, parabolas):
            cells = (size * cells[:, :, None] + own.places[:, None]).reshape(count, -1)
        changes = values[episodes[:, None], cells] - values[episodes, best, None]
        usable = np.isfinite(changes).all(axis=1)
        changes[~usable] = 0.0
        changes = parabolas[0].weights @ changes.reshape(count, 3, -1)
        for own in parabolas[1:]:
            changes = changes @ own.weights.transpose(0, 2, 1)
        changes = changes.reshape(count, -1)
        finest = changes.argmin(axis=1)
        better = changes[episodes, finest] < -1e-7 * np.abs(values[episodes, best])
        points = np.unravel_index(finest, (_FINER_POINTS,) * len(parabolas))
        finer = np.column_stack([own.quantities[episodes, point] for own, point in zip(parabolas, points)])
        return np.where(better[:, None], finer, self._rows[best]).reshape(count, *self.all.shape[1:])


class _Parabolas(NamedTuple):
    """Parabolas through the values of three neighbouring orders along one axis, for each of some states.

    Attributes:
        places: the three that the parabola goes through; or the same three times, where there is none.
        quantities: those at which it is tried.
        weights: Lagrange's weights of the three places in the value at each of those.
    """

    places: Ints
    quantities: Floats
    weights: Floats

    @classmethod
    def around(cls, axis: Axis, best: Ints) -> "_Parabolas":
        values = axis.quantities[:, 0]
        below = np.maximum(best - 1, 0)
        above = np.minimum(best + 1, len(values) - 1)
        middle = np.where(axis.smooth[best], best, np.where(axis.smooth[above], above, below))
        curved = axis.smooth[middle]
        places = np.where(curved[:, None], middle[:, None] + np.arange(-1, 2), best[:, None])
        low = values[np.maximum(places[:, 0], below)]
        high = values[np.minimum(places[:, 2], above)]
        quantities = np.linspace(low, high, _FINER_POINTS, axis=1)
        knots = values[places] + np.outer(~curved, np.arange(-1, 2))
        weights = np.ones((*quantities.shape, 3))
        for own in range(3):
            for other in {0, 1, 2} - {own}:
                weights[:, :, own] *= (quantities - knots[:, [other]]) / (knots[:, [own]] - knots[:, [other]])
        return cls(places, quantities, weights)


def _bits(rows: Floats) -> Ints:
    return np.ascontiguousarray(rows + 0.0, np.float64).view(np.int64)  # adding 0 turns -0 into 0
