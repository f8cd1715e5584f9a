"""NumPy's own stream of normals, drawn about three times faster."""

import numpy as np

from .checks import Floats
from .compiled import kernel


@kernel
def fill_shocks(rng: np.random.Generator, draws: Floats) -> None:
    """Fills `draws[period, shock, episode]`, one episode after another."""
    flat = draws.reshape((-1, draws.shape[2]))
    block = np.empty((8, len(flat)))  # eight episodes fill a cache line of each row
    for first in range(0, flat.shape[1], 8):
        count = min(8, flat.shape[1] - first)
        for e in range(count):
            for row in range(len(flat)):
                block[e, row] = rng.standard_normal()
        for row in range(len(flat)):
            for e in range(count):
                flat[row, first + e] = block[e, row]
