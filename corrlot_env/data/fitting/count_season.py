"""The season of a slow item, or of one that sells in only a part of the year."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import fdtrc

from ...checks import Flags, Floats
from .fitted import Request

_WEEKS = 52
_OFF = 0.1  # of the mean demand


class Season(NamedTuple):
    """`shares` are each past and coming period's demand over the mean. `length` is None unless it is the item's own."""

    length: int | None
    shares: Floats

    @property
    def off(self) -> Flags:
        return (self.shares < _OFF) & (self.length is not None)

    @property
    def edges(self) -> Flags:
        """The weeks beside an off season. In any one year they may be on or off."""
        edges = binary_dilation(self.off) & ~self.off
        return np.asarray(edges & (self.length == _WEEKS and edges.sum() < (~self.off).sum() / 2))

    def overfit(self, periods: int) -> float:
        """A forecast's squared error over a past period's, which helped to set its own share."""
        cycles = periods / self.length if self.length else None
        return (cycles + 1) / (cycles - 1) if cycles else 1.0


def find_season(counts: Floats, request: Request) -> Season:
    """The item's own, if an F test finds one beyond doubt."""
    periods = np.arange(len(counts) + request.horizon)
    roots = np.sqrt(counts)
    for length in (length for length in request.seasons if len(counts) >= 2 * length):
        places = periods[: len(counts)] % length
        seen = np.bincount(places)
        within = np.sum((roots - (np.bincount(places, roots) / seen)[places]) ** 2)
        between = np.sum((roots - roots.mean()) ** 2) - within
        ratio = (between / (length - 1)) / (within / (len(counts) - length) + 1e-12)
        if fdtrc(length - 1, len(counts) - length, max(ratio, 0.0)) < 1e-4:
            shares = np.bincount(places, counts) / seen / counts.mean()
            return Season(length, (1 + (shares - 1) * min(1 - 1 / ratio, 0.99))[periods % length])
    return Season(None, np.ones(len(periods)) if request.index is None else request.index)
