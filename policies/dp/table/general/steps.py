"""Which step a grid gets, judged by a table that has been built."""

import math
from collections.abc import Iterator

import numpy as np

from ...size import GRID_LIMIT, Size, TooLargeError
from .effort import scaled
from .limits import Limits, order_counts, tick_counts
from .outline import Outline
from .table import GeneralTable

_FINEST = 1 / 8  # of the demand's sd
_COARSEST = 1.5  # of that sd; or a third of the mean demand, if that is more
_FEWEST_STEPS = 24  # a grid with so many along every axis will do, however long they are
_RUNG = 1.05


def rounded(outline: Outline, step: float) -> float:
    """A step nearby, no shorter, on which the orders fall."""
    unit = outline.unit
    if step < unit:
        return float(math.ceil(step)) if outline.problem.process.whole else unit / math.floor(unit / step)
    return unit * math.ceil(step / unit - 1e-9)


def steps_from(outline: Outline, step: float) -> Iterator[float]:
    """Ever longer."""
    while True:
        step = rounded(outline, step)
        yield step
        step *= _RUNG


def size_with(table: GeneralTable, limits: Limits, rough: bool = False) -> Size:
    """What a table like this one would take with other limits."""
    outline = table.outline
    side = outline.demand.side(limits.step, rough)
    measured = table.dimensions
    wanted = measured._replace(
        orders=float(order_counts(outline, limits).prod()),
        outcomes=measured.outcomes * len(side.demands) / measured.demands,
        demands=len(side.demands),
        anchors=side.anchors,
        features=side.features,
        word=1.0 if limits.step == 1 and outline.problem.process.whole else measured.word,
    )
    growth = float((tick_counts(outline, limits) / tick_counts(outline, table.limits)).prod())
    return wanted.size(scaled(table.tally, measured, wanted, growth))


def coarsest_step(outline: Outline, limits: Limits) -> float:
    """The longest step on which the table is still of use."""
    quantities = [span for span, own in zip(limits.high - limits.low, outline.own_values) if own is None]
    mean = float(np.abs(outline.problem.process.mean).mean())
    return rounded(outline, max(_COARSEST * outline.sd, mean / 3, min(quantities, default=0.0) / _FEWEST_STEPS))


def finest(table: GeneralTable, limits: Limits) -> Limits:
    """The same limits with the shortest step that fits."""
    outline = table.outline
    coarsest = coarsest_step(outline, limits)
    for step in steps_from(outline, max(_FINEST * outline.sd, 2 * outline.problem.process.whole)):
        size = size_with(table, limits._replace(step=step))
        if not size.excess_over(GRID_LIMIT):
            break
        if step >= coarsest:
            raise too_large(outline, limits._replace(step=step), size)
    return limits._replace(step=step)


def too_large(outline: Outline, limits: Limits, size: Size) -> TooLargeError:
    """Says by how much, and what to coarsen."""
    model = outline.model
    counts = tick_counts(outline, limits)
    times = max(size.cells / GRID_LIMIT.cells, size.work / GRID_LIMIT.work)
    widest = [f"{model.entry_names[k]} has {counts[k]:,.0f} values" for k in np.argsort(-counts, kind="stable")[:2]]
    if len(counts) > 2:
        widest.append(f"{len(counts) - 2} more entries have {counts.min():,.0f} or more each")
    return TooLargeError(
        f"even on a step of {limits.step:.3g}, {size.excess_over(GRID_LIMIT)}: about {times:,.2g} times too large. "
        f"There are {order_counts(outline, limits).prod():,.0f} orders, and {', '.join(widest)}. Take longer periods, "
        f"so that {model.name} has fewer numbers in its state, or let the widest of them take fewer values"
    )
