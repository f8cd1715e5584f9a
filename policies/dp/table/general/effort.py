"""What a general table takes, in memory and in time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem

from ...scope import Size
from .demand import DemandSide
from .moves import MoveCounts, MoveLayout

# Work is counted in nanoseconds of a usual core, so that the same problem gets the same grid on every machine. The
# weights are rough, and only decide how fine a grid is tried.
_TO_TRY_A_MOVE = 20
_TO_TRY_AN_ENTRY = 14  # more, for each number of the state
_TO_KEEP_AN_ENTRY = 50
_TO_ADD = 0.5  # one term of a sparse product or of a minimum
_TO_MULTIPLY = 0.04  # one term of a dense product
_TO_START_A_SWEEP = 1e5  # Python's overhead
_SWEEPS = 60  # of a long run


class Dimensions(NamedTuple):
    """All that decides a table's size, but for the counts of its moves.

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
    design_points: int
    features: int
    fitted: bool
    word: float

    @classmethod
    def of(cls, problem: Problem, side: DemandSide, layout: MoveLayout, width: int, precision: type) -> "Dimensions":
        return cls(
            periods=1 if problem.long_run else problem.horizon,
            long_run=problem.long_run,
            width=width,
            orders=len(layout.orders),
            outcomes=len(layout.outcomes.demands),
            demands=len(side.demands),
            design_points=side.design_points,
            features=side.features,
            fitted=side.why_not_exact is not None,
            word=np.dtype(precision).itemsize / 8,
        )

    def work_a_sweep(self, counts: MoveCounts) -> float:
        """Returns the work of one step of the recursion."""
        sparse = (counts.entries + counts.pairs) * (self.design_points + 3)  # the system's product, and the minimum
        ahead = counts.nodes * self.demands * self.design_points  # the numbers that the demand's side hands over
        to_go = counts.rows * self.design_points  # the numbers in W
        dense = ahead * self.features + to_go * (self.demands + self.features * self.fitted)
        additions = sparse + 3 * ahead + 8 * to_go  # those two arrays are passed over so many times
        return _TO_ADD * additions + _TO_MULTIPLY * dense + _TO_START_A_SWEEP

    def size(self, counts: MoveCounts) -> Size:
        repeats = self.periods if counts.shared else 1
        stages = 1 if counts.shared else self.periods
        moves = 1.5 * (counts.nodes * self.orders + counts.entries) + counts.rows * (self.demands + 5)
        kept = repeats * self.features * (self.word * counts.rows + counts.nodes)
        working = (
            2 * (counts.rows + counts.nodes) * self.design_points / stages + 8 * counts.nodes * self.demands / stages
        )
        tried = counts.tried + counts.nodes * self.orders
        listing = tried * (_TO_TRY_A_MOVE + _TO_TRY_AN_ENTRY * self.width) + _TO_KEEP_AN_ENTRY * counts.entries
        sweeps = _SWEEPS if self.long_run else repeats
        return Size(
            moves + kept + working + 3 * counts.nodes * self.width, listing + sweeps * self.work_a_sweep(counts)
        )


def scaled(counts: MoveCounts, measured: Dimensions, wanted: Dimensions, growth: float) -> MoveCounts:
    """Returns the counts to be expected of a table with other dimensions, and with `growth` times the nodes."""
    more_orders = wanted.orders / measured.orders
    more_outcomes = wanted.outcomes / measured.outcomes
    # Rows are between as many as the nodes, where only a position matters, and as many as the pairs.
    power = math.log(max(counts.rows / counts.nodes, 1.0)) / math.log(max(counts.pairs / counts.nodes, 2.0))
    more_rows = growth * more_orders ** min(power, 1.0)
    if counts.tried >= counts.pairs * measured.outcomes:  # each pair was tried on every outcome
        tried = growth * more_orders * more_outcomes * counts.tried
    else:
        tried = growth * more_orders * counts.pairs + more_rows * counts.rows * wanted.outcomes
    return replace(
        counts,
        nodes=growth * counts.nodes,
        pairs=growth * more_orders * counts.pairs,
        tried=tried,
        rows=more_rows * counts.rows,
        entries=more_rows * more_outcomes * counts.entries,
    )
