"""Compiled loops for large batches of demand. Each gives the same bits as the NumPy code for small ones."""

import numpy as np

from ..checks import Floats, Ints
from ..compiled import exact_kernel, finite_kernel, summing_kernel


@exact_kernel
def fill_shocks(rng: np.random.Generator, draws: Floats) -> None:
    """Fills `draws[row, episode]` from NumPy's own stream of normals, one episode after another."""
    rows = len(draws)
    block = np.empty(64 * rows)  # turning a block at a time keeps the writes in the cache
    for first in range(0, draws.shape[1], 64):
        count = min(64, draws.shape[1] - first)
        for i in range(count * rows):
            block[i] = rng.standard_normal()
        for row in range(rows):
            out = draws[row, first:]
            column = block[row::rows]
            for e in range(count):
                out[e] = column[e]


@exact_kernel
def fill_columns(rng: np.random.Generator, draws: Floats, first: int, count: int) -> None:
    """Fills so many columns of `draws` from NumPy's own stream of normals, one row after another."""
    for row in range(len(draws)):
        out = draws[row, first : first + count]
        for e in range(count):
            out[e] = rng.standard_normal()


@finite_kernel
def look_up_excess(shortages: Floats, index: Ints, stock: Floats) -> tuple[Floats, Floats]:
    """Does the work of `Chain.excess`, from its table of the mean shortage in each state at a stock of 0, 1, 2, …"""
    left = np.empty(len(stock))
    short = np.empty(len(stock))
    most = shortages.shape[1] - 1.0
    for e in range(len(stock)):
        row = np.uintp(index[e])
        short[e] = shortages[row, np.uint32(min(max(stock[e], 0.0), most))] + max(-stock[e], 0.0)
        left[e] = max(stock[e] - shortages[row, 0] + short[e], 0.0)
    return left, short


@exact_kernel
def add_updates(loadings: Floats, shocks: Floats, forecast: Floats, left: int, revised: Floats) -> None:
    """Sets `revised[j] = forecast[j] + Σ_k loadings[j, k]·shocks[k]` for `j < left`, and later rows to 0. Columns are
    episodes."""
    for row in range(len(revised)):
        out = revised[row]
        old = forecast[min(row, left - 1)]
        terms = len(shocks) if row < min(len(loadings), left) else 0
        if terms:
            weight = loadings[row, 0]
            shock = shocks[0]
            for e in range(len(out)):
                out[e] = old[e] + weight * shock[e]
        elif row < left:
            for e in range(len(out)):
                out[e] = old[e]
        else:
            for e in range(len(out)):
                out[e] = 0.0
        for k in range(1, min(terms, row + 1)):
            weight = loadings[row, k]
            shock = shocks[k]
            for e in range(len(out)):
                out[e] += weight * shock[e]


@exact_kernel
def count_thresholds(thresholds: Floats, guide: Ints, rows: Ints, noise: Floats, out: Floats) -> None:
    """Counts how many of its row's `thresholds` each number of `noise` is above. `guide` says where to start the
    search, for even steps from -8 to 8.

    `rows` has an entry for each number, or one for all.
    """
    cells = guide.shape[1]
    width = thresholds.shape[1]
    for e in range(len(out)):
        row = np.uintp(rows[min(e, len(rows) - 1)])
        z = noise[e]
        count = guide[row, min(int((z + 8.0) * (cells / 16)), cells - 1)] if z > -8.0 else 0
        while count < width and thresholds[row, count] < z:
            count += 1
        out[e] = count


@summing_kernel
def mean_shortages(weights: Floats, totals: Floats, levels: Floats) -> Floats:
    """Returns `Σ_j weights[i, j] · max(totals[i, j] - levels[i, k], 0)` for each i and k."""
    short = np.zeros(levels.shape)
    for i in range(len(levels)):
        for k in range(levels.shape[1]):
            total = 0.0
            for j in range(totals.shape[1]):
                total += weights[i, j] * max(totals[i, j] - levels[i, k], 0.0)
            short[i, k] = total
    return short


@exact_kernel
def first_of_each(states: Floats, most: int, places: Ints) -> Ints:
    """Returns the first row of each distinct state, and gives each row its place among those. With more than `most`
    distinct states, it returns none."""
    firsts = np.empty(most, np.int64)
    found = 0
    for e in range(len(states)):
        place = found
        for other in range(found):
            same = True
            for k in range(states.shape[1]):
                same &= states[e, k] == states[firsts[other], k]
            place = other if same else place
        if place == most:
            return firsts[:0]
        if place == found:
            firsts[found] = e
            found += 1
        places[e] = place
    return firsts[:found]
