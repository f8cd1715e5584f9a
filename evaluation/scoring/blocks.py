"""Sums of a policy's scores over fixed blocks of episodes.

A study plays each policy in a task of its own, perhaps on another day. These few hundred sums are all that it need
store to pair any two of them later: the blocks are the same for all, and independent (the method of batch means).
"""

import base64
import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Ints

from .statistics import Sample

_BLOCKS_A_BATCH = 32
_DOUBLING_UNTIL = 4096  # as the batches do, so that a run usually stops at the end of a block


@cache
def _edges() -> Ints:
    batches = [0, 1]
    while batches[-1] < 2**40:
        done = batches[-1]
        batches.append(2 * done if done < _DOUBLING_UNTIL else done + done // 8)
    parts = [np.linspace(first, last, _BLOCKS_A_BATCH + 1) for first, last in itertools.pairwise(batches)]
    return np.unique(np.rint(parts).astype(np.int64))


class Blocks(NamedTuple):
    """The sums of a run's scores, with shape `(estimators, blocks)`. The last block may be incomplete."""

    episodes: int
    sums: Floats

    def extended(self, scores: Floats) -> "Blocks":
        """Returns the sums with the next episodes added. `scores` has the shape `(estimators, episodes)`."""
        episodes = self.episodes + scores.shape[1]
        blocks = np.searchsorted(_edges(), np.arange(self.episodes, episodes), "right") - 1
        sums = np.array([np.bincount(blocks, row) for row in scores], np.float64)
        sums[:, : self.sums.shape[1]] += self.sums
        return Blocks(episodes, sums)

    def packed(self) -> list[object]:
        """Returns the sums as plain data, for JSON."""
        return [self.episodes, *(base64.b64encode(row.astype("<f8").tobytes()).decode() for row in self.sums)]

    @classmethod
    def unpacked(cls, packed: list[object]) -> "Blocks":
        episodes, *rows = packed
        return cls(int(str(episodes)), np.array([np.frombuffer(base64.b64decode(str(row)), "<f8") for row in rows]))


def paired_difference(first: Blocks, second: Blocks) -> tuple[float, Sample] | None:
    """Returns the mean of `first` less `second` on the episodes that both played, by the estimator of least
    variance."""
    edges = _edges()[_edges() <= min(first.episodes, second.episodes)]
    if first.episodes == second.episodes != edges[-1]:
        edges = np.append(edges, first.episodes)
    sizes = np.diff(edges)
    if len(sizes) < 2:
        return None
    count = int(sizes.sum())
    sums = first.sums[:, : len(sizes)] - second.sums[:, : len(sizes)]
    deviations = sums - np.outer(sums.sum(axis=1) / count, sizes)
    effective_blocks = count**2 / float(sizes @ sizes)
    variances = (deviations**2).sum(axis=1) / (count * (1 - 1 / effective_blocks))
    row = int(variances.argmin())
    # A block's deviation is one episode's only as far as the others cannot account for it.
    worst = (np.abs(deviations[row]) - 2 * np.sqrt(variances[row] * (sizes - 1))).max()
    return float(sums[row].sum() / count), Sample(count, float(variances[row]), max(worst, 0.0), effective_blocks - 1)
