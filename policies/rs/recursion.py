"""The (R,S) MILP's optimum without a solver, for one state or a batch.

Write Y for the total ordered so far. A cycle's cost is convex and piecewise linear in Y, and the MILP's rule against
negative orders says that Y never falls. Without that rule, the plan is a shortest path over cycles
(`shortest_path.py`). If Y does not fall along that path, as is usual on smooth demand, the path is optimal. Otherwise
`conflicts.py` finds the optimum. Within a batch, each state is solved only as far ahead as its forecasts differ from
the previous state's.
"""

import numpy as np

from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel

from .conflicts import resolve
from .model import fill_spread
from .shortest_path import CYCLE, STEP, follow, solve_starts


@inlined
def last_change(forecasts: Floats, row: int, width: int) -> int:
    """Returns the last of the first `width` forecasts that differs from the row before, or -1."""
    last = width - 1
    while row and last >= 0 and forecasts[row, last] == forecasts[row - 1, last]:
        last -= 1
    return last


@kernel
def solve(
    rates: Records,
    spread: Floats,
    pieces: Records,
    lead: int,
    forecasts: Floats,
    positions: Floats,
    results: Floats,
    plan: Floats,
    resolving: bool | None,
) -> int:
    """Plans for each row of `forecasts` and `positions`, with the arrays of a `Model`.

    `results[row]` gets the first order and the largest expected order. `plan` gets the last row's plan: the
    total ordered at each review, and -1 elsewhere. Returns how many rows the shortest path did not solve.

    Most problems have no such row, and `resolve` takes long to compile. numba leaves it out if `resolving` is None;
    the first such row then ends the work with -1.

    The path from a later start depends only on later forecasts. Far ahead these are often the same in all
    rows, so each row is solved only up to the last forecast that differs from the row before.
    """
    steps = len(rates)
    work = np.empty(steps + 1, STEP)
    tables = spread
    variance = spread[0]
    scaled = len(spread) == 1
    can_shrink = False
    no_cycles = np.empty((0, 0), CYCLE)
    if scaled:
        tables = np.zeros((2, steps, steps))
        variance = np.zeros((steps + lead + 1, steps + lead))
        for entry in spread.flat:
            can_shrink = can_shrink or bool(entry < 0.0)
    touched = -1
    conflicts = 0
    for row in range(len(positions)):
        last = last_change(forecasts, row, steps + lead)
        if scaled and last >= 0:
            fill_spread(spread[0], forecasts[row], last, variance, tables, can_shrink)
            last = steps - 1 if can_shrink else last
        net = -positions[row]
        for k in range(lead):
            net += forecasts[row, k]
        for t in range(steps):
            net += forecasts[row, lead + t]
            work[t].demand = forecasts[row, lead + t]
            work[t].net = net
            if net < 0.0:  # the opening stock lasts this long, and sets a floor under the levels
                last = max(last, t)
        touched = solve_starts(rates, tables, pieces, work, min(max(last, touched), steps - 1), 0.0, no_cycles)
        bound, exact = follow(rates, tables, pieces, work, plan)
        if not exact:
            if resolving is None:
                return -1
            resolve(rates, tables, pieces, work, bound, plan)
            conflicts += 1
        largest = ordered = 0.0
        for t in range(steps):
            if plan[t] >= 0.0:
                largest = max(largest, plan[t] - ordered)
                ordered = plan[t]
        results[row, 0] = max(plan[0], 0.0)
        results[row, 1] = largest
    return conflicts


@kernel
def first_order(
    rates: Records, spread: Floats, pieces: Records, forecast: Floats, inventory: float, resolving: bool | None
) -> float:
    """Does `solve` for one state with no lead time, and returns the order or -1. Few arguments keep the call from
    Python cheap."""
    steps = len(rates)
    results = np.empty((1, 2))
    forecasts = np.empty((1, steps))
    positions = np.empty(1)
    positions[0] = total = inventory
    for t in range(steps):
        forecasts[0, t] = forecast[t]
        total += forecast[t]
    if not np.isfinite(total):
        raise ValueError("the observation's inventory and forecast must be finite")
    lead = len(positions) - 1  # a literal 0 would make numba compile `solve` a second time
    conflicts = solve(rates, spread, pieces, lead, forecasts, positions, results, np.empty(steps), resolving)
    return results[0, 0] if conflicts >= 0 else -1.0
