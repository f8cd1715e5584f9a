"""The demand's side of the table. It knows nothing of stock or costs.

Values are computed at some of the demand's states, the anchors, and written `V(x, s) = θ(x)·φ(s)`. Demand itself is
spread over a few nodes: a demand between two of them counts for each, in the shares that keep its mean.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from corrlot_env.checks import Floats, Ints


class Link(Protocol):
    """One period, with S anchors, J demand nodes and F features.

    Attributes:
        probabilities: of each node at each anchor, with shape `(S, J)`.
    """

    @property
    def probabilities(self) -> Floats: ...

    def ahead(self, following: Floats, anchors: slice) -> Floats:
        """From the next period's θ, of shape `(n, F)`: for each x, node and anchor, the node's probability times the
        mean of V'(x, s') given that node."""


class DenseLink(NamedTuple):
    """`features[f, j, s]` is the probability of node j at anchor s, times the mean of `φ_f(s')` given that node."""

    probabilities: Floats
    features: Floats

    def ahead(self, following: Floats, anchors: slice) -> Floats:
        some = self.features[:, :, anchors]
        return (following @ some.reshape(len(some), -1)).reshape(len(following), *some.shape[1:])


class Reading(NamedTuple):
    """φ for some states. Each has `weights` for a run of features that starts at `first`, and 0 for all others."""

    first: Ints
    weights: Floats


class DemandSide(ABC):
    """A period here is one of the process's clock, so the long run has only period 0.

    Attributes:
        demands: the nodes, ascending.
        anchors, features: the most that any period has.
        why_not_exact: None unless V is fitted by regression.
    """

    demands: Floats
    anchors: int
    features: int
    why_not_exact: str | None = None

    @abstractmethod
    def link(self, period: int) -> Link: ...

    @abstractmethod
    def reading(self, period: int, states: Floats) -> Reading: ...

    @abstractmethod
    def states(self, period: int) -> Floats:
        """Returns the demand's state at each anchor."""

    def shifts(self, period: int) -> Floats | None:
        """Returns noise that shifts each anchor's lattice of futures, or None if all are to share one shift."""
        return None

    def fit(self, period: int, values: Floats) -> Floats:
        """Turns values with a column for each anchor into a column for each feature."""
        return values


def between(nodes: Floats, values: Floats) -> Reading:
    """Linear interpolation among ascending `nodes`. Beyond them, a value counts as the nearest."""
    if len(nodes) == 1:
        return Reading(np.zeros(values.shape, np.int64), np.ones((*values.shape, 1)))
    below = (np.searchsorted(nodes, values, "right") - 1).clip(0, len(nodes) - 2)
    share = ((values - nodes[below]) / (nodes[below + 1] - nodes[below])).clip(0.0, 1.0)
    return Reading(below, np.stack([1 - share, share], axis=-1))


def demand_nodes(step: float, usual: tuple[float, float], extreme: tuple[float, float]) -> Floats:
    """Multiples of `step` over the `usual` range, and then ever further apart up to the `extreme` demands."""
    multiples = list(range(int(np.floor(usual[0] / step)), int(np.ceil(usual[1] / step)) + 1))
    lowest, highest = int(np.floor(extreme[0] / step)), int(np.ceil(extreme[1] / step))
    gap = 1
    while multiples[-1] < highest:
        multiples.append(min(multiples[-1] + (gap := 2 * gap), highest))
    gap = 1
    while multiples[0] > lowest:
        multiples.insert(0, max(multiples[0] - (gap := 2 * gap), lowest))
    return step * np.array(multiples, float)
