"""The step that all grid solvers share: the best level within reach of an order."""

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel


@kernel
def best_within_reach(values: Floats, reach: NDArray[np.int64], best: NDArray[np.int64]) -> None:
    """Sets `best[i]` to the index of the least of `values[i … reach[i]]`, the lowest among equals.

    `reach` must not fall, and may point past the end.
    """
    size = len(values)
    queue = np.empty(size, np.int64)  # candidates, from the highest index and least value to the lowest
    head = tail = 0
    for i in range(size - 1, -1, -1):
        while tail > head and values[queue[tail - 1]] >= values[i]:
            tail -= 1
        queue[tail] = i
        tail += 1
        while queue[head] > reach[i]:
            head += 1
        best[i] = queue[head]


@kernel
def least_within_reach(values: Floats, steps: float, least: Floats) -> None:
    """Sets `least[i]` to the minimum of the linear interpolant of `values` over `[i, i + steps]`."""
    size = len(values)
    if steps >= size:
        running = np.inf
        for i in range(size - 1, -1, -1):
            running = min(running, values[i])
            least[i] = running
        return
    whole = int(steps + 1e-9)
    part = steps - whole
    reach = np.empty(size, np.int64)
    best = np.empty(size, np.int64)
    for i in range(size):
        reach[i] = i + whole
    best_within_reach(values, reach, best)
    for i in range(size):
        least[i] = values[best[i]]
        end = i + whole
        if part > 1e-9 and end + 1 < size:
            least[i] = min(least[i], values[end] + part * (values[end + 1] - values[end]))
