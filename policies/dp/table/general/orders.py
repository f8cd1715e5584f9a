"""The orders among which a table chooses: some of each of the system's lists, in every combination."""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Flags, Floats, Ints

from ....search.index import Numbers, StateIndex

FEW = 12  # a list, or an axis of the state, with no more values than this is always kept whole
_FINER_POINTS = 17
_TIE = 1e-12  # of an order's value; the order that is listed first wins it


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
    """The nearest to each multiple of `step` up to the `largest`, and those at which there is one of the `breaks`."""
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
    """All combinations of some axes, the last axis running fastest.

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
        """Where each order is among `all`, or -1."""
        return self._index.find(_bits(orders.reshape(len(orders), -1)))

    def cheapest(self, values: Floats, tie: float = _TIE) -> Ints:
        """From a row of the orders' values for each state: the place of the first that is as good as any."""
        least = values.min(axis=1, keepdims=True)
        return (values <= least + tie * np.abs(least)).argmax(axis=1)

    def dips(self, values: Floats) -> Flags:
        """Which orders are better than their neighbours. Each is another way to run the system."""
        cube = values.reshape(-1, *self._shape)
        dips = np.isfinite(cube)
        for axis in range(1, cube.ndim):
            own, along = np.moveaxis(dips, axis, 0), np.moveaxis(cube, axis, 0)
            own[1:] &= along[1:] < along[:-1]
            own[:-1] &= along[:-1] <= along[1:]
        return dips.reshape(values.shape)

    def refined(self, values: Floats, best: Ints) -> Floats:
        """The best orders between the neighbours of the `best`, by a parabola along each axis."""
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
    """Along one axis, for each of some states.

    Attributes:
        places: the three that the parabola goes through; or the same three times, where there is none.
        quantities: those at which it is tried.
        weights: of the three in the value at each of those (Lagrange's).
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
