"""Whether figures that were found again agree with the stored ones."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..scoring.blocks import Blocks

_ROUNDING = 1e-7  # of a figure; another processor may move it so far
_NOT_FROM_ORDERS = "note", "calls", "knows_model", "version", "arithmetic", "random numbers"
_FROM_THE_FIT = "mean", "run_means", "half_width", "missed", "parts", "ordering_cost", "holding_cost", "penalty_cost"


class Tolerance(NamedTuple):
    """`scale` is the cost, beside which a figure near 0 is judged. One that rests on a fit may be off by `slack`."""

    scale: float
    slack: float = 0.0

    def differences(self, found: Any, stored: Any, name: str = "") -> Iterator[str]:
        """Of all that is `found`."""
        if name == "parts" and found.keys() == stored.keys():
            found, stored = ([parts[key] for key in found] for parts in (found, stored))
        if name == "blocks":
            yield from ["its blocks differ"] * (not self._same_blocks(Blocks.unpacked(found), Blocks.unpacked(stored)))
        elif isinstance(found, Mapping):
            for key in (key for key in found if key not in _NOT_FROM_ORDERS):
                yield from self.differences(found[key], stored.get(key), key)
        elif name == "runs" and isinstance(found, list) and len(found) == len(stored):
            for pair in zip(found, stored):
                yield from self.differences(*pair)
        elif name == "estimator" and self.slack:
            return  # where two are about as tight, either may have been chosen
        elif not is_same(found, stored, self.scale, self.slack * (name in _FROM_THE_FIT)):
            yield f"its {name} differ" if np.ndim(found) else f"its {name} is stored as {stored}, but is {found}"

    def _same_blocks(self, found: Blocks, stored: Blocks) -> bool:
        """Only the last estimator uses the fit."""
        if found.episodes != stored.episodes or found.sums.shape != stored.sums.shape:
            return False
        if not self.slack:
            return is_same(found.sums, stored.sums, self.scale)
        drift = np.abs(np.cumsum(found.sums[-1] - stored.sums[-1])).max() / found.episodes
        return is_same(found.sums[:-1], stored.sums[:-1], self.scale) and bool(drift <= self.slack)


def is_same(found: Any, stored: Any, scale: float = 0.0, slack: float = 0.0) -> bool:
    if isinstance(found, str | bool | int | None):
        return bool(found == stored)
    near_zero = 1e-3 * _ROUNDING * scale if math.isfinite(scale) else 0.0
    try:
        same_shape = np.shape(found) == np.shape(stored)
        return same_shape and np.allclose(found, stored, _ROUNDING, near_zero + slack, equal_nan=True)
    except (TypeError, ValueError):
        return False
