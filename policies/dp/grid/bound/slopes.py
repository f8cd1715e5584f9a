"""How an approximate table's values change with each single forecast, which z alone cannot tell."""

import numpy as np
from numpy.typing import NDArray

from ..reduction import folded, linear
from ..stencil import expectation
from ..table import ValueTable

_MOST_FORECASTS = 10
_MOST_CELLS = 64_000_000  # of four bytes


def value_slopes(table: ValueTable) -> tuple[range, list[NDArray[np.float32]]]:
    """The forecasts covered, counted from the next period, and for each stage an array `[1 + k, z, x]`:
    its `after`, then the slope of `after` in each of those forecasts at fixed x and z.

    A forecast's slope now follows from that of the forecast one nearer in the next period, by backing up
    the table with the forecast a little higher and a little lower.
    """
    problem = table.problem
    demand = linear(table.problem)
    first = folded(table.problem)
    # Folded forecasts matter only if they scale the noise. Far ones do not depend on today's order.
    nearest = 0 if demand.multiplicative else first
    room = _MOST_CELLS // max(sum(stage.after.size for stage in table.stages), 1) - 1
    farthest = min(demand.loadings.shape[1] - 1, first + int(2 * problem.cycle_length) + 2)
    forecasts = range(nearest, min(farthest, nearest + min(_MOST_FORECASTS, room)))
    change = float(np.sqrt(np.mean([motion.x_sd**2 for motion in table.motions] or [0.0]))) or table.step

    stacks: list[NDArray[np.float32]] = []
    slopes = None
    for t in reversed(range(len(table.stages))):
        stage = table.stages[t]
        reach = (stage.after.shape[1] - stage.ahead.shape[1]) // 2
        padded = [table.pad(t, slope, reach) for slope in slopes] if slopes else [0 * stage.after for _ in forecasts]
        stacks.insert(0, np.array([stage.after - stage.after.min(), *padded], np.float32))
        if t == 0:
            break
        loadings = demand.loadings[t, : first + 1]
        slopes = []
        x_shock = np.append(demand.mean[t:], np.zeros(first + 1))[: len(loadings)] @ loadings
        for k in forecasts:
            effect = np.zeros_like(stage.ahead)
            if k > nearest:
                effect += expectation(padded[k - 1 - nearest], *stage.shocks, stage.axes.cubic)
            if demand.multiplicative and k < len(loadings):  # more variance acts through the curvature
                effect[:, 1:-1] += np.diff(stage.ahead, 2) * (x_shock @ loadings[k]) / stage.axes.step**2
            up, down = (
                table.backup(t, stage._replace(ahead=stage.ahead + move * effect), k, move)
                for move in (change, -change)
            )
            slopes.append((up - down) / (2 * change))
    return forecasts, stacks
