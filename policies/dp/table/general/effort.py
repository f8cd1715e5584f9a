"""What a general table takes, in memory and in time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem

from ...size import Size
from .demand import DemandSide
from .moves import Layout, Tally

# Work is counted in nanoseconds of a usual core, so that the same problem gets the same grid on every machine.
_TO_TRY_A_MOVE = 20
_TO_TRY_AN_ENTRY = 14  # more, for each number of the state
_TO_KEEP_AN_ENTRY = 50
_TO_ADD = 0.5  # one term of a sparse product or of a minimum
_TO_MULTIPLY = 0.04  # one term of a dense product
_SWEEPS = 60  # of a long run


class Dimensions(NamedTuple):
    """All that decides a table's size, but for its tally.

    Attributes:
        width: the numbers in a state.
        word: the cells that a number of W takes.
    """

    periods: int
    long_run: bool
    width: int
    orders: float
    outcomes: float
    demands: int
    anchors: int
    features: int
    fitted: bool
    word: float

    @classmethod
    def of(cls, problem: Problem, side: DemandSide, layout: Layout, width: int, precision: type) -> "Dimensions":
        return cls(
            periods=1 if problem.long_run else problem.horizon,
            long_run=problem.long_run,
            width=width,
            orders=len(layout.orders),
            outcomes=len(layout.outcomes.demands),
            demands=len(side.demands),
            anchors=side.anchors,
            features=side.features,
            fitted=side.why_not_exact is not None,
            word=np.dtype(precision).itemsize / 8,
        )

    def work_a_sweep(self, tally: Tally) -> float:
        sparse = (tally.entries + tally.pairs) * (self.anchors + 3)
        ahead = tally.nodes * self.demands * self.anchors
        dense = ahead * self.features + tally.rows * self.anchors * (self.demands + self.features * self.fitted)
        return _TO_ADD * (sparse + 3 * ahead + 8 * tally.rows * self.anchors) + _TO_MULTIPLY * dense + 1e5

    def size(self, tally: Tally) -> Size:
        repeats = self.periods if tally.shared else 1
        stages = 1 if tally.shared else self.periods
        moves = 1.5 * (tally.nodes * self.orders + tally.entries) + tally.rows * (self.demands + 5)
        kept = repeats * self.features * (self.word * tally.rows + tally.nodes)
        working = 2 * (tally.rows + tally.nodes) * self.anchors / stages + 8 * tally.nodes * self.demands / stages
        tried = tally.tried + tally.nodes * self.orders
        listing = tried * (_TO_TRY_A_MOVE + _TO_TRY_AN_ENTRY * self.width) + _TO_KEEP_AN_ENTRY * tally.entries
        sweeps = _SWEEPS if self.long_run else repeats
        return Size(moves + kept + working + 3 * tally.nodes * self.width, listing + sweeps * self.work_a_sweep(tally))


def scaled(tally: Tally, measured: Dimensions, wanted: Dimensions, growth: float) -> Tally:
    """The tally to be expected of a table with other dimensions, and `growth` times the nodes."""
    more_orders = wanted.orders / measured.orders
    more_outcomes = wanted.outcomes / measured.outcomes
    # Rows are between as many as the nodes, where only a position matters, and as many as the pairs.
    power = math.log(max(tally.rows / tally.nodes, 1.0)) / math.log(max(tally.pairs / tally.nodes, 2.0))
    more_rows = growth * more_orders ** min(power, 1.0)
    each_pair = tally.tried >= tally.pairs * measured.outcomes
    return replace(
        tally,
        nodes=growth * tally.nodes,
        pairs=growth * more_orders * tally.pairs,
        tried=(
            growth * more_orders * more_outcomes * tally.tried
            if each_pair
            else growth * more_orders * tally.pairs + more_rows * tally.rows * wanted.outcomes
        ),
        rows=more_rows * tally.rows,
        entries=more_rows * more_outcomes * tally.entries,
    )
