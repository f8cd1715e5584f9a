"""Which step a grid gets, judged by a table that has been built."""

import math
from collections.abc import Iterator

import numpy as np

from corrlot_env.checks import Floats

from ...size import GRID_LIMIT, Size, TooLargeError
from .effort import scaled
from .limits import Limits, order_counts, tick_counts
from .outline import Outline
from .table import GeneralTable

_FINEST = 1 / 8  # of the demand's sd; with the position as the state, roughly of its sd over the lead time
_COARSEST = 1.5  # of that sd; or a third of the mean demand, if that is more
_FEWEST_STEPS = 24  # a grid with so many along every axis will do, however long they are
_MOST_ORDERS = 5000  # since the policy weighs all of them in each decision
_RUNG = 1.05


def rounded(outline: Outline, step: float) -> float:
    """A step nearby, no shorter, on which the orders fall."""
    unit = outline.unit
    if step < unit:
        return float(math.ceil(step)) if outline.problem.process.whole else unit / math.floor(unit / step)
    return unit * math.ceil(step / unit - 1e-9)


def firmness(sds: Floats, step: float) -> Floats:
    """Returns 1 for a certain demand, falling to 0 for one whose sd is half a step or more."""
    return (1 - 2 * sds / step).clip(0.0, 1.0)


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
    shortest = min(_FINEST * math.sqrt(1 + outline.lead_time), 0.4) * outline.sd
    for step in steps_from(outline, max(shortest, 2 * outline.problem.process.whole)):
        size = size_with(table, limits._replace(step=step))
        is_quick_to_play = step >= coarsest or order_counts(outline, limits._replace(step=step)).prod() <= _MOST_ORDERS
        if is_quick_to_play and not size.excess_over(GRID_LIMIT):
            break
        if step >= coarsest:
            raise too_large(outline, limits._replace(step=step), size.times(GRID_LIMIT))
    return limits._replace(step=step)


def too_large(outline: Outline, limits: Limits, times: float) -> TooLargeError:
    """Says what makes the problem large, and what the user can change."""
    model = outline.model
    names = [model.entry_names[k] for k in np.argsort(-tick_counts(outline, limits), kind="stable")]
    if len(names) == 1:
        sds = float(limits.high[0] - limits.low[0]) / outline.sd
        cause = f"{names[0]} ranges over {sds:,.0f} standard deviations of a period's demand"
        mend = "Take fewer or longer periods"
    else:
        listed = " and ".join(names) if len(names) == 2 else f"{names[0]}, {names[1]} and {len(names) - 2} more"
        cause = f"the best order depends on {len(names)} numbers at once ({listed})"
        mend = f"Take longer periods or a shorter lead time, so that {model.name} has fewer numbers in its state"
    return TooLargeError(
        f"the problem is about {float(f'{max(times, 1.1):.2g}'):,g} times too large to solve, since {cause}. {mend}"
    )
