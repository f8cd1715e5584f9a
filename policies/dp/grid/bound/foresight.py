"""The penalty for problems whose table is approximate.

Foresight exploits whatever the penalty misses, so here the value also responds to each single forecast,
and to the true size of multiplicative shocks. Its mean then has no exact formula. It is estimated afresh
for each path and period from randomly shifted Sobol points; that estimate is unbiased, so the penalty's
mean is still exactly zero.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel

from ..penalty import FIRST, add_scaled
from ..reduction import folded, linear
from ..table import ValueTable
from .slopes import value_slopes

SAMPLES = 128  # in pairs of opposite sign
_BITS = 30


class ForesightPenalty:
    def __init__(self, table: ValueTable, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self.table = table
        self._rng = rng
        self._forecasts, self._stacks = value_slopes(table)
        shocks = linear(table.problem).shocks
        points = qmc.Sobol(shocks, bits=_BITS, rng=0).random(SAMPLES // 2)
        self._points = (points.T * 2**_BITS).astype(np.int64)

    def rows(self, t: int, places: Floats, forecasts: Floats, shocks: Floats) -> Floats:
        """As `penalty_rows`. `forecasts` and `shocks` are period `t`'s, with a column for each path."""
        table = self.table
        demand = linear(self.table.problem)
        first = folded(self.table.problem)
        stage = table.stages[t]
        paths = len(places)
        if t + 1 == len(table.stages):
            return np.zeros((paths, 1))
        shifted = self._points[:, None] ^ self._rng.integers(2**_BITS, size=(len(shocks), paths, 1))
        # The most even of Sobol's coordinates go to the two directions that matter most.
        basis = np.linalg.qr(np.vstack([table.motions[t].normals[::-1], np.eye(len(shocks))]).T)[0]
        inner = np.einsum("ij,jps->ips", basis, ndtri((shifted + 0.5) / 2**_BITS))
        draws = np.concatenate([shocks[:, :, None], inner, -inner], axis=2).reshape(len(shocks), -1)

        before = np.repeat(forecasts, SAMPLES + 1, axis=1)
        sold, after = demand.advance(t, before, draws)
        x_move = before[: first + 1].sum(axis=0) - sold - after[:first].sum(axis=0)
        z = table.next_z(t, after[first:].T)
        rest = np.zeros((len(self._forecasts), len(z)))
        for row, k in enumerate(self._forecasts):
            if t + 1 + k < demand.horizon:
                rest[row] = after[k] - demand.mean[t + 1 + k]
                rest[row] -= table.motions[t + 1].load[k - first] * z if k >= first else 0.0
        reach = (stage.after.shape[1] - stage.ahead.shape[1]) // 2
        moves = (x_move / stage.axes.step).clip(-reach - 4, reach + 4) + np.repeat(places % 1.0, SAMPLES + 1)
        z_places = (z / stage.axes.z_step + (len(stage.after) - 1) / 2).clip(0, len(stage.after) - 1)
        return _combine(
            self._stacks[t], moves + reach + FIRST, z_places, rest, stage.ahead.shape[1] - 2 * FIRST, SAMPLES
        )


@kernel
def _combine(
    stack: NDArray[np.float32], starts: Floats, z_places: Floats, rest: Floats, count: int, samples: int
) -> Floats:
    """For each path, the value after its own shocks less the mean value after its `samples` others."""
    result = np.zeros((len(starts) // (samples + 1), count))
    line = np.empty(count + 1, np.float32)
    top = stack.shape[1] - 1
    for s in range(len(starts)):
        node = math.floor(starts[s])
        row = int(z_places[s])
        across = starts[s] - node
        down = z_places[s] - row
        for i in range(count + 1):
            line[i] = 0.0
        add_scaled(line, np.float32(1 - down), stack[0, row, node:], count + 1)
        add_scaled(line, np.float32(down), stack[0, min(row + 1, top), node:], count + 1)
        for k in range(len(rest)):
            add_scaled(line, np.float32(rest[k, s]), stack[k + 1, row + (down > 0.5), node:], count + 1)
        weight = -1 / samples if s % (samples + 1) else 1.0
        total = result[s // (samples + 1)]
        left = weight * (1 - across)
        right = weight * across
        for i in range(count):
            total[i] += left * line[i] + right * line[i + 1]
    return result
