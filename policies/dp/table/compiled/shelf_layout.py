"""Where each state of perishable stock lies in a table.

A state is a shelf and a pipeline. Once the order is placed, it is the stock on offer and the next pipeline. Demand
turns the stock on offer into the next shelf, and leaves that pipeline alone. So a table has a row for each shelf, or
each offer, and along the row lie the pipelines. These are sorted by their totals, so that a row is just cut short
where the position would pass its limit.
"""

from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import kernel
from corrlot_env.progress import report
from corrlot_env.systems.perishable import PerishableDynamics

from ....search.index import Numbers, StateIndex
from ...size import as_float


class Limits(NamedTuple):
    """The largest order, and the highest position after it."""

    largest: int
    highest: int


class Layout(NamedTuple):
    """A number of -1 stands for something beyond the limits.

    Attributes:
        shelf_starts, offer_starts: where each row starts, and where the last one ends.
        offer_of: `[shelf, arrival]`.
        arrival_of: `[pipeline]`; -1 with no lead time, where the order itself arrives.
        shifted: `[pipeline, order]`, the next pipeline.
        left_of: `[offer, demand]`, the next shelf. Any higher demand leaves what the last does.
    """

    shelf_starts: Ints
    offer_starts: Ints
    offer_of: Numbers
    arrival_of: Ints
    shifted: Numbers
    left_of: Numbers


class Shelves:
    """Numbers the shelves, the offers and the pipelines within the limits."""

    def __init__(self, dynamics: PerishableDynamics, limits: Limits, most_demand: int) -> None:
        shelves, offers, pipelines = (
            _vectors(size, limits) for size in (dynamics.life - 1, dynamics.life, dynamics.lead_time)
        )
        self.shelves, self.offers, self.pipelines = map(_numbered, (shelves, offers, pipelines))
        self.offered = tuple(offers.T.astype(float))

        def starts(rows: Ints) -> Ints:
            widths = np.searchsorted(pipelines.sum(axis=1), limits.highest - rows.sum(axis=1), "right")
            return np.append(0, np.cumsum(widths))

        def joined(index: StateIndex, rows: Ints, first: int) -> Numbers:
            """Each row with each order at its end, from its entry `first` on."""
            orders = range(limits.largest + 1)
            return np.column_stack(
                [find(index, np.insert(rows, rows.shape[1], order, axis=1)[:, first:]) for order in orders]
            )

        left_of = []
        for demand in range(min(most_demand, int(offers.sum(axis=1).max())) + 1):
            report("listing the states", demand)
            left, _ = dynamics.sell(self.offered, float(demand))
            left_of.append(find(self.shelves, np.transpose(left)[:, 1:]))
        self.layout = Layout(
            shelf_starts=starts(shelves),
            offer_starts=starts(offers),
            offer_of=joined(self.offers, shelves, 0),
            arrival_of=pipelines[:, 0].copy() if dynamics.lead_time else np.full(1, -1),
            shifted=joined(self.pipelines, pipelines, 1),
            left_of=np.column_stack(left_of),
        )


def count_vectors(size: int, limits: Limits) -> float:
    """How many rows `_vectors` would have."""
    ways = np.ones(1)
    for _ in range(size):
        if ways.sum() > 1e12:  # far too many already
            return as_float((limits.largest + 1) ** size)
        ways = np.convolve(ways, np.ones(limits.largest + 1))[: limits.highest + 1]
    return float(ways.sum())


def _vectors(size: int, limits: Limits) -> Ints:
    """All rows of so many orders within the limits, sorted by their totals."""
    rows = np.zeros((1, 0), np.int64)
    for _ in range(size):
        row, order = np.nonzero(rows.sum(axis=1)[:, None] + np.arange(limits.largest + 1) <= limits.highest)
        rows = np.column_stack([rows[row], order])
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


def _numbered(rows: Ints) -> StateIndex:
    index = StateIndex(rows.shape[1])
    index.add(np.ascontiguousarray(rows))
    return index


def find(index: StateIndex, rows: Floats | Ints) -> Numbers:
    return index.find(np.ascontiguousarray(np.rint(rows), np.int64))


@kernel
def add_mean_values(layout: Layout, pmf: Floats, following: Floats, out: Floats) -> None:
    """Adds to each offer's row the rows of the shelves that demand may leave, weighted by `pmf`."""
    last = layout.left_of.shape[1] - 1
    beyond = pmf[last + 1 :].sum()
    for offer in range(len(layout.left_of)):
        row = out[layout.offer_starts[offer] : layout.offer_starts[offer + 1]]
        weight = 0.0
        for demand in range(last + 1):
            weight += pmf[demand] + beyond * (demand == last)
            shelf = layout.left_of[offer, demand]
            if weight == 0.0 or (demand < last and shelf == layout.left_of[offer, demand + 1]):
                continue
            values = following[layout.shelf_starts[shelf] :]
            for pipeline in range(len(row)):
                row[pipeline] += weight * values[pipeline]
            weight = 0.0


@kernel
def choose_orders(layout: Layout, prices: Floats, to_go: Floats, values: Floats, orders: Numbers) -> None:
    """Fills in each state's least price plus cost to go, and the smallest order that has it."""
    for shelf in range(len(layout.offer_of)):
        start = layout.shelf_starts[shelf]
        for pipeline in range(layout.shelf_starts[shelf + 1] - start):
            least = np.inf
            best = 0
            arrival = layout.arrival_of[pipeline]
            for order in range(len(prices)):
                offer = layout.offer_of[shelf, order if arrival < 0 else arrival]
                shifted = layout.shifted[pipeline, order]
                if offer < 0 or shifted < 0 or layout.offer_starts[offer] + shifted >= layout.offer_starts[offer + 1]:
                    break
                value = prices[order] + to_go[layout.offer_starts[offer] + shifted]
                if value + 1e-12 * abs(value) < least:
                    least = value
                    best = order
            values[start + pipeline] = least
            orders[start + pipeline] = best
