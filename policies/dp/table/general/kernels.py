"""The table's inner loops."""

import numpy as np
from numpy.typing import NDArray

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import exact_kernel, kernel, summing_kernel

from ....tuning.exact_cost import Numbers


@exact_kernel
def simplex_corners(ticks: Floats, sizes: Ints, states: Floats) -> tuple[Ints, Floats]:
    """Returns the k + 1 corners of each state's simplex, as cells of the grid, and the shares that keep the state's
    mean.

    Axis i has the first `sizes[i]` of `ticks[i]`. A state beyond the grid counts as the nearest on it. Every second
    axis is walked downwards, so that the corners' totals stay close to the state's: stock is worth much the same
    wherever it is.
    """
    count, width = states.shape
    cells = np.empty((count, width + 1), np.int64)
    shares = np.empty((count, width + 1))
    distances = np.empty(width)
    strides = np.empty(width, np.int64)
    for n in range(count):
        cell = 0
        stride = 1
        for i in range(width):
            below = 0
            above = sizes[i] - 1
            while above - below > 1:
                middle = (below + above) // 2
                if ticks[i, middle] <= states[n, i]:
                    below = middle
                else:
                    above = middle
            distance = (states[n, i] - ticks[i, below]) / (ticks[i, above] - ticks[i, below]) if above else 0.0
            distance = 0.0 if distance < 1e-9 else 1.0 if distance > 1 - 1e-9 else distance
            direction = stride * (above - below)
            cell += stride * below
            if i % 2:
                cell += direction
                direction = -direction
                distance = 1.0 - distance
            place = i  # the axes are kept in order of their distances, the farthest first
            while place and distances[place - 1] < distance:
                distances[place] = distances[place - 1]
                strides[place] = strides[place - 1]
                place -= 1
            distances[place] = distance
            strides[place] = direction
            stride *= sizes[i]
        left = 1.0
        for i in range(width):
            cells[n, i] = cell
            shares[n, i] = left - distances[i] if left - distances[i] > 1e-9 else 0.0
            left -= shares[n, i]
            cell += strides[i]
        cells[n, width] = cell
        shares[n, width] = left if left > 1e-9 else 0.0
    return cells, shares


@kernel
def row_digests(numbers: NDArray[np.uint64]) -> Ints:
    """Returns two independent hashes of each row, of 64 bits each."""
    digests = np.empty((len(numbers), 2), np.int64)
    for n in range(len(numbers)):
        first = np.uint64(0)
        second = np.uint64(1)
        for bits in numbers[n]:
            first = (first ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            first ^= first >> np.uint64(29)
            second = (second + (bits ^ (bits >> np.uint64(41)))) * np.uint64(0x94D049BB133111EB)
            second ^= second >> np.uint64(31)
        digests[n, 0] = np.int64(first)
        digests[n, 1] = np.int64(second)
    return digests


@summing_kernel
def least_over_orders(rows: Numbers, prices: Floats, weight: float, to_go: Floats, values: Floats) -> None:
    """Fills in `values[x, s]`, the least of `weight·prices[x, a] + to_go[rows[x, a], s]`. A row of -1 is no choice."""
    for node in range(len(rows)):
        least = values[node]
        least[:] = np.inf
        for order in range(rows.shape[1]):
            if rows[node, order] >= 0:
                price = weight * prices[node, order]
                row = to_go[rows[node, order]]
                for s in range(len(least)):
                    total = price + row[s]
                    least[s] = total if total < least[s] else least[s]


@summing_kernel
def read(table: Floats, nodes: Numbers, shares: Floats, first: Ints, weights: Floats) -> Floats:
    """Returns `Σ_c shares[c] · table[nodes[c]]·φ` for each state, where φ has `weights` from the feature `first` on."""
    values = np.zeros(len(nodes))
    for n in range(len(nodes)):
        for corner in range(nodes.shape[1]):
            if shares[n, corner]:
                row = table[nodes[n, corner], first[n] :]
                total = 0.0
                for f in range(weights.shape[1]):
                    total += row[f] * weights[n, f]
                values[n] += shares[n, corner] * total
    return values


@summing_kernel
def read_orders(
    rows: Numbers, prices: Floats, to_go: Floats, nodes: Numbers, shares: Floats, first: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """Does `read` for every order, and returns its price and its row of `to_go`. If some corner lacks it, its price is
    infinite."""
    paid = np.zeros((len(nodes), rows.shape[1]))
    later = np.zeros((len(nodes), rows.shape[1]))
    for n in range(len(nodes)):
        features = weights[n]
        for corner in range(nodes.shape[1]):
            node = nodes[n, corner]
            share = shares[n, corner]
            for order in range(rows.shape[1] if share else 0):
                row = rows[node, order]
                if row < 0:
                    paid[n, order] = np.inf
                    continue
                total = to_go.dtype.type(0.0)
                for f in range(len(features)):
                    total += to_go[row, np.uint64(first[n] + f)] * features[f]
                paid[n, order] += share * prices[node, order]
                later[n, order] += share * total
    return paid, later
