"""How fine a table over the pipeline can be, and how far off it then is."""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.demand.linear import LinearDemand

from ..grid.reduction import linear, reduce_state
from .table import Frame, PipelineTable, frame


class _Choice(NamedTuple):
    """So many nodes for each sd of a period's demand, and the most additions that they are worth."""

    nodes: float
    most_work: float


# The first that fits is taken.
_CHOICES = tuple(map(_Choice._make, [(3.0, 3e8), (2.0, 1e9), (1.5, 2e9), (1.2, 5e9), (1.0, 1e10), (0.8, 1e10)]))
LONGEST_LEAD_TIME = 8
_MOST_CELLS = 24_000_000  # in all periods, of 12 bytes each
_SDS_OF_A_SHOCK = 9  # from one end of its range to the other
_TO_INTERPOLATE = 25  # additions
_CHECK = 1.35  # the step of the table that measures the error
_POLICY_ERROR = 4e-4  # of the cost: what reading the orders between nodes can lose


def has_pipeline(problem: Problem) -> bool:
    """Whether the standard system has lost sales with a lead time, under normal demand with an end."""
    process = problem.process
    normal = isinstance(process, LinearDemand) and not process.multiplicative and not process.certain
    return normal and problem.lost_sales and problem.lead_time > 0 and not problem.long_run


def fitting_frame(problem: Problem, room: float = 1.0) -> Frame | None:
    sds = linear(problem).loadings[:, 0, 0]
    lead = problem.lead_time
    typical = float(np.sqrt(np.mean(sds**2)))
    if not typical or lead >= problem.span or lead > LONGEST_LEAD_TIME:
        return None
    for nodes, most_work in _CHOICES:
        layout = frame(problem, typical / nodes, room)
        cells = layout.cells(lead) * problem.span
        shock_nodes = _SDS_OF_A_SHOCK * nodes + 1
        selling = (shock_nodes + 1) ** 2 * layout.deliveries / layout.stocks
        revising = _TO_INTERPOLATE * shock_nodes * lead if layout.half else 0.0
        if cells <= _MOST_CELLS and cells * (selling + revising) <= most_work:
            return layout
    return None


def why_not_exact(problem: Problem, layout: Frame | None) -> str | None:
    if reduce_state(problem)[1] > 1:
        return "one number does not determine all later forecasts, as it would for AR(1)"
    sds = linear(problem).loadings[:, 0, 0]
    if layout is None or layout.step > min(1.001 * np.sqrt(np.mean(sds**2)), sds.min() / 0.7):
        return "lost sales make the whole pipeline part of the state, and a fine enough table would be too large"
    return None


def solved(problem: Problem, layout: Frame, forced: tuple[float, ...] = ()) -> PipelineTable:
    """Fills the table, with more room for as long as the best orders press against the table's end."""
    table = PipelineTable(problem, layout, forced)
    room = 1.0
    while table.binds and (wider := fitting_frame(problem, room := 1.5 * room)):
        table = PipelineTable(problem, wider, forced)
    return table


def error_of(table: PipelineTable, forced: tuple[float, ...] = ()) -> float:
    """The error falls with the step squared, so twice the change on a coarser grid covers it.

    That grid reaches higher stocks, so a table that is too short shows as well.
    """
    step, low, stocks, deliveries, half = table.frame
    lowest = math.floor(low / _CHECK)
    coarser = Frame(
        step=step * _CHECK,
        low=lowest,
        stocks=stocks + low - lowest,
        deliveries=math.ceil((deliveries + low) / _CHECK) - lowest,
        half=half and max(math.ceil(half / _CHECK), 2),
    )
    change = abs(PipelineTable(table.problem, coarser, forced).cost - table.cost)
    return table.cost if table.binds else 2 * change + _POLICY_ERROR * table.cost
