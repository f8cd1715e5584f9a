"""Fits functions of a small demand state by their values on a grid of up to three axes.

A function is computed at some sampled states, the design points. Its values at the grid's nodes are then found by
least squares, with a penalty on curvature, and it is read between the nodes by linear interpolation.
"""

import itertools
import math
from functools import reduce
from typing import Any

import numpy as np

from ..checks import Floats, Ints

_MOST_AXES = 3
_FEW_VALUES = 4
_NODES_OF_ONE_AXIS = 25
_FEW_STATES = 64  # each of so few gets a node of its own
_MOST_DESIGN_POINTS = 600


def fits_a_grid(states: Floats) -> bool:
    """Returns whether a grid can tell the states apart. Three continuous axes would each get too few nodes."""
    return _are_axes(states, _live(states)) or are_few(states)


def are_few(states: Floats) -> bool:
    return len(_distinct(states[:256])[1]) <= _FEW_STATES and len(_distinct(states)[1]) <= _FEW_STATES


def _live(states: Floats) -> Ints:
    return np.flatnonzero(np.ptp(states, axis=0) > 1e-12 * np.abs(states).max(axis=0))


def _are_axes(states: Floats, live: Ints) -> bool:
    return len(live) <= _MOST_AXES and sum(len(np.unique(states[:, i])) > _FEW_VALUES for i in live) <= 2


def _distinct(states: Floats) -> tuple[Floats, Ints]:
    """Returns weights whose sum over a state's entries tells states apart, and the first row of each distinct state."""
    mixture = np.random.default_rng(0).uniform(1, 2, states.shape[1]) / (np.ptp(states, axis=0) + 1e-300)
    mixture[np.setdiff1d(np.arange(len(mixture)), _live(states))] = 0.0
    return mixture, np.unique(states @ mixture, return_index=True)[1]


class Basis:
    """A grid that is laid over a sample of states for which `fits_a_grid` holds.

    Attributes:
        projection: shape `(k, axes)`. Where it can, each axis is one number of the state itself.
        axes: each axis's nodes.
        design_points: some of the states, spread over the grid. Functions are computed there, and `fit` to the nodes.
    """

    def __init__(self, states: Floats, most_nodes: int) -> None:
        live = _live(states)
        mixture, distinct = _distinct(states)
        self._few = len(distinct) <= _FEW_STATES
        self.projection = np.eye(states.shape[1])[:, live] if _are_axes(states, live) else mixture[:, None]
        summaries = (states @ self.projection).T
        counts = [len(np.unique(summary)) for summary in summaries]
        self.axes: list[Floats] = [np.empty(0)] * len(counts)
        room = max(most_nodes, _FEW_STATES * self._few) if self._few or len(counts) > 1 else _NODES_OF_ONE_AXIS
        for done, axis in enumerate(np.argsort(counts)):  # an axis with few values leaves more for the others
            share = min(
                max(int(room ** (1 / (len(counts) - done)) + 1e-9), 2), _FEW_STATES if self._few else _NODES_OF_ONE_AXIS
            )
            self.axes[axis] = np.unique(summaries[axis]) if counts[axis] <= share else _nodes(summaries[axis], share)
            room //= len(self.axes[axis])
        self.shape = np.array([len(axis) for axis in self.axes], np.int64)
        self.size = math.prod(self.shape.tolist())
        self.design_points = states[distinct] if self._few else self._spread(states[np.sort(distinct)])

    def places(self, states: Floats) -> Floats:
        """Returns where states lie on the grid, counted in nodes, with shape `(..., axes)`. A state beyond it lies on
        its edge."""
        places = np.empty((*states.shape[:-1], len(self.axes)))
        for i, axis in enumerate(self.axes):
            places[..., i] = np.interp(np.einsum("...k,k", states, self.projection[:, i]), axis, np.arange(len(axis)))
        return places

    def taps(self, states: Floats) -> list[tuple[Ints, Floats]]:
        """Returns the node and the interpolation weight of each corner of the cell around each state."""
        taps = [(np.zeros(states.shape[:-1], np.int64), np.ones(states.shape[:-1]))]
        for size, place in zip(self.shape, np.moveaxis(self.places(states), -1, 0)):
            low = np.minimum(place.astype(np.int64), size - 2)
            sides = (low, 1 - (place - low)), (low + 1, place - low)
            taps = [(node * size + side, weight * share) for node, weight in taps for side, share in sides]
        return taps

    def read(self, values: Floats, states: Floats) -> Floats:
        """Interpolates `values`, which has a row for each node, at each of `states`."""
        return sum((values[node] * weight[:, None] for node, weight in self.taps(states)), np.zeros(1))

    def mean_weights(self, states: Floats, weights: Floats) -> Floats:
        """Returns each node's share in the weighted sum over each row of `states`, which has shape `(n, m, k)`."""
        first = np.arange(len(states))[:, None] * self.size
        size = len(states) * self.size
        shares = (np.bincount((first + node).ravel(), (weights * tap).ravel(), size) for node, tap in self.taps(states))
        return np.reshape(sum(shares), (len(states), -1))

    def fit(self, values: Floats) -> Floats:
        """Turns values with a row for each design point into values with a row for each node."""
        design = self.mean_weights(self.design_points[:, None], np.ones((len(self.design_points), 1)))
        smoothing = 1e-9 if self._few else 0.003
        return np.linalg.solve(design.T @ design + smoothing * self._roughness(), design.T) @ values

    def _roughness(self) -> Floats:
        """Returns a quadratic form in the nodes' values that is all but zero for straight functions."""
        slopes = []
        bends = []
        total = np.zeros((self.size, self.size))
        for axis in self.axes:
            gaps = np.diff(axis)[:, None]
            slopes.append(np.diff(np.eye(len(axis)), axis=0))
            bends.append(np.diff(slopes[-1] / gaps, axis=0) * np.minimum(gaps[1:], gaps[:-1]))
        axes = range(len(self.axes))
        terms = [{i: bends[i]} for i in axes] + [{i: 1e-3 * slopes[i]} for i in axes]
        for term in terms + [{i: slopes[i], j: slopes[j]} for i, j in itertools.combinations(axes, 2)]:
            factors: list[Any] = [term[i].T @ term[i] if i in term else np.eye(self.shape[i]) for i in axes]
            total += reduce(np.kron, factors)
        return total

    def _spread(self, states: Floats) -> Floats:
        """Returns one state from each part of a cell that holds any."""
        parts = 2.0 if len(self.axes) == 1 else 1.5
        cells = np.rint(self.places(states) * parts) @ 1000.0 ** np.arange(len(self.axes))
        return states[np.unique(cells, return_index=True)[1][:_MOST_DESIGN_POINTS]]


def _nodes(values: Floats, count: int) -> Floats:
    """Returns nodes from the least value to the greatest. They are spaced part way between evenly and by normal
    score."""
    from scipy.special import ndtri

    values = np.sort(values)
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    blend = 0.6 * (scores - scores[0]) / np.ptp(scores) + 0.4 * (values - values[0]) / np.ptp(values)
    nodes = np.interp(np.linspace(0, blend[-1], count), blend, values)
    return nodes[np.append(True, np.diff(nodes) > 1e-9 * np.ptp(values))]
