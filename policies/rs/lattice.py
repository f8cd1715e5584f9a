"""(R,S) planning under a capacity or lost sales, where cycles no longer have a best level of their own.

A backward recursion over (review, level) with the levels on a grid. As in the MILP, a cycle passes on its
expected closing stock. Under lost sales that is the expected stock on hand, and a shortage is paid once.
"""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel

from ..stock_levels.ranges import least_within_reach, stock_range
from .model import fill_spread, shortage
from .recursion import last_change

_MOST_LEVELS = 320


def level_grid(problem: Problem) -> Floats:
    """Returns the grid of levels. A level is the expected closing inventory of a review's own period."""
    low, high = stock_range(problem)
    bottom = low.min()
    top = high.max()
    variances = np.diag(problem.process.conditional_covariance(0))
    if problem.lost_sales:
        bottom = -(problem.process.mean + 4 * np.sqrt(variances)).max()
    sd = np.sqrt(variances.mean())
    step = max(sd / 3, (top - bottom) / (_MOST_LEVELS if sd else 16 * _MOST_LEVELS)) or 1.0
    return step * np.arange(np.floor(bottom / step) - 1, np.ceil(top / step) + 2)


@inlined
def _review_cost(reviews: Floats, t: int, levels: Floats, stock: float) -> float:
    place = (stock - levels[0]) / (levels[1] - levels[0])
    cell = int(min(max(place, 0.0), len(levels) - 2.0))
    return reviews[t, cell] + (place - cell) * (reviews[t, cell + 1] - reviews[t, cell])


@inlined
def _cycle(
    rates: Records,
    sd: Floats,
    pieces: Records,
    demand: Floats,
    levels: Floats,
    reviews: Floats,
    lost: bool,
    i: int,
    closing: float,
) -> tuple[float, int, float]:
    """Returns the least cost from step `i` on at the level `closing`, the next review, and the stock it finds."""
    steps = len(rates)
    cost = paid = 0.0
    best = np.inf
    review = steps
    found = 0.0
    for t in range(i, steps):
        short = shortage(closing, sd[i, t], pieces)
        cost += rates[t].holding * (closing + short) + rates[t].penalty * max(short - paid, 0.0)
        if t + 1 == steps:
            if cost <= best:
                best = cost
                review = steps
            break
        closing -= demand[t + 1]
        stock = closing + short if lost else closing
        paid = max(paid, short) if lost else 0.0
        total = cost + _review_cost(reviews, t + 1, levels, stock)
        if total < best:
            best = total
            review = t + 1
            found = stock
        if total - rates[t + 1].fixed > best:  # going on is worse than a review that costs nothing
            break
    return best, review, found


@kernel
def solve(
    rates: Records,
    spread: Floats,
    pieces: Records,
    lead: int,
    forecasts: Floats,
    positions: Floats,
    levels: Floats,
    capacity: float,
    lost: bool,
    orders: Floats,
    plan: Floats,
) -> float:
    """Fills `orders` with each row's first order, and `plan` with the last row's level at each review.

    Other entries of `plan` are NaN. Returns that plan's cost.
    """
    steps = len(rates)
    size = len(levels)
    step = levels[1] - levels[0]
    tables = spread
    variance = spread[0]
    if len(spread) == 1:
        tables = np.zeros((2, steps, steps))
        variance = np.zeros((steps + lead + 1, steps + lead))
    sd = tables[0]
    objective = 0.0
    cycles = np.empty((steps, size))
    reviews = np.empty((steps, size))
    for row in range(len(positions)):
        last = last_change(forecasts, row, steps + lead)
        demand = forecasts[row, lead:]
        if len(spread) == 1:
            fill_spread(spread[0], forecasts[row], last, variance, tables, False)
        for i in range(min(last, steps - 1), -1, -1):
            for p in range(size):
                cost = _cycle(rates, sd, pieces, demand, levels, reviews, lost, i, levels[p])[0]
                cycles[i, p] = cost + rates[i].unit * levels[p]
            least_within_reach(cycles[i], capacity / step, reviews[i])
            for p in range(size):
                reviews[i, p] += rates[i].fixed - rates[i].unit * levels[p]

        stock = positions[row] - forecasts[row, : lead + 1].sum()
        i = 0
        plan[:] = np.nan
        while i < steps:
            # Candidates: no order (which needs no review in step 0), the best grid level, a full order.
            nearest = stock
            least = np.inf
            for p in range(size):
                if stock < levels[p] < stock + capacity and cycles[i, p] < least:
                    nearest = levels[p]
                    least = cycles[i, p]
            best = np.inf
            level = stock
            following = steps
            found = 0.0
            for option in (stock, nearest, stock + capacity):
                if option < np.inf:
                    cost, review, left = _cycle(rates, sd, pieces, demand, levels, reviews, lost, i, option)
                    cost += rates[i].unit * (option - stock) + rates[i].fixed * (i > 0 or option > stock)
                    if cost < best:
                        best = cost
                        level = option
                        following = review
                        found = left
            if i > 0 or level > stock:
                plan[i] = level
            if i == 0:
                objective = best
                orders[row] = level - stock
            stock = found
            i = following if row + 1 == len(positions) else steps
    return objective
