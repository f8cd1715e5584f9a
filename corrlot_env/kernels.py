"""Compiled loops for large batches of episodes. Each gives the same bits as the NumPy code for small ones."""

import numpy as np

from .checks import Floats
from .compiled import exact_kernel
from .dynamics import Rules, account

_account = exact_kernel(account)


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
            out, column = draws[row, first:], block[row::rows]
            for e in range(count):
                out[e] = column[e]


@exact_kernel
def add_updates(loadings: Floats, shocks: Floats, forecast: Floats, left: int, revised: Floats) -> None:
    """`Demand._advance` for additive demand."""
    for row in range(len(revised)):
        out, old = revised[row], forecast[min(row, left - 1)]
        terms = len(shocks) if row < min(len(loadings), left) else 0
        if terms:
            weight, shock = loadings[row, 0], shocks[0]
            for e in range(len(out)):
                out[e] = old[e] + weight * shock[e]
        elif row < left:
            for e in range(len(out)):
                out[e] = old[e]
        else:
            for e in range(len(out)):
                out[e] = 0.0
        for k in range(1, min(terms, row + 1)):
            weight, shock = loadings[row, k], shocks[k]
            for e in range(len(out)):
                out[e] += weight * shock[e]


@exact_kernel
def account_all(
    rules: Rules, inventory: Floats, due: Floats, delayed: bool, orders: Floats, demand: Floats, out: Floats
) -> None:
    """Fills the rows of `out` with `account`'s results."""
    closing, placed, ordering, holding, penalty, reward = out[0], out[1], out[2], out[3], out[4], out[5]
    for e in range(len(orders)):
        result = _account(rules, inventory[e], due[e], delayed, orders[e], demand[e])
        closing[e], placed[e], ordering[e], holding[e], penalty[e], reward[e] = result
