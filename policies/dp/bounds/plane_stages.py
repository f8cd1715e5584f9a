"""A lost-sales problem as the cutting planes see it: stages, whose demand is split into cells.

A stage is a period, and under count demand also a state of the demand. The long run has one period, which follows
itself. A plane's mean over a cell is its value at the cell's mean, so a cell need only know that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.chain import Chain
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.total import density

_CELLS = 32  # of normal demand, along one direction
_CELLS_OF_TWO = 12, 6
_MOST_CELLS = 500_000  # of count demand, in all stages together
_MOST_COUNTS = 400


class Cells(NamedTuple):
    """In cell `k`, the mean of the period's demand and the next forecasts is `scale[k]·forecasts + shift[k]`.

    The last column is the forecast that comes into view, whose scale is 0. Count demand has no other.
    """

    mass: Floats
    scale: Floats
    shift: Floats
    leads_to: Ints


class Stages(NamedTuple):
    """Stage `s` has the cells from `first_cell[s]` to before `first_cell[s + 1]`. One more stage is the end."""

    cells: Cells
    first_cell: Ints
    unit: Floats
    holding: Floats
    penalty: Floats
    lead: int
    capacity: float
    opening: int
    forecasts: Floats  # at the opening


def stages_of(problem: Problem) -> Stages | None:
    """Returns the problem's stages, or None if its demand cannot be split into few enough cells."""
    process = problem.process
    periods = 1 if problem.long_run else problem.span
    if isinstance(process, LinearDemand):
        each = [_normal_cells(problem, process, t) for t in range(periods)]
        opening = 0
        forecasts = _padded_mean(process)[: process.loadings.shape[1]]
    elif isinstance(process, Chain) and _has_few_cells(process, periods):
        each = [_count_cells(process, t, state) for t in range(periods) for state in range(process.states)]
        opening = int(process.index(process.opening(1))[0])
        forecasts = np.zeros(0)
    else:
        return None
    fixed, unit, holding, penalty = (rate[:periods].copy() for rate in problem.rates)
    capacity = problem.capacity or math.inf
    for t in range(1, periods):  # lowered until it never pays to lose a sale now and keep the stock for later
        penalty[t] = min(penalty[t], penalty[t - 1] + holding[t - 1])
    unit, holding, penalty = (np.repeat(c, len(each) // periods) for c in (unit + fixed / capacity, holding, penalty))
    cells = Cells(*(np.concatenate(part) for part in zip(*each)))
    first_cell = np.cumsum([0, *(len(own.mass) for own in each)])
    return Stages(cells, first_cell, unit, holding, penalty, problem.lead_time, capacity, opening, forecasts)


def _has_few_cells(process: Chain, periods: int) -> bool:
    if not process.tabulated or process.counts > _MOST_COUNTS:
        return False
    successors = 1 if process.link(0).moves is None else process.states
    return periods * process.states * process.counts * successors <= _MOST_CELLS


def _count_cells(process: Chain, period: int, state: int) -> Cells:
    """Returns a cell for each demand and next state."""
    _, mass, demands, following = process.branches(period, np.array([state]))
    leads_to = following[:, 0].astype(np.int64)
    if not process.endless:
        leads_to = (period + 1) * process.states + leads_to * (period + 1 < process.horizon)
    order = np.argsort(leads_to, kind="stable")
    return Cells(mass[order], np.zeros((len(mass), 1)), demands[order, None], leads_to[order])


def _padded_mean(demand: LinearDemand) -> Floats:
    return np.append(demand.mean, np.zeros(demand.loadings.shape[1] + 1))


def _normal_cells(problem: Problem, demand: LinearDemand, t: int) -> Cells:
    """Splits the shock to this period's demand, and what else moves the demand up to an order's arrival."""
    loadings = demand.loadings[t]
    mean = _padded_mean(demand)[t : t + len(loadings) + 1]
    level = mean[:-1] if demand.multiplicative else 1.0
    rest = (loadings.T * level)[1:, : problem.lead_time + 1].sum(axis=1)
    axes = [(loadings[:, 0], _CELLS)]
    if rest.any():
        axes = list(zip([loadings[:, 0], loadings[:, 1:] @ rest / np.linalg.norm(rest)], _CELLS_OF_TWO))
    mass = np.ones(1)
    change = np.zeros((1, len(loadings)))  # of the forecasts, or of their logs
    for loading, count in axes:
        edges = math.sqrt(3) * ndtri(np.linspace(0, 1, count + 1))  # loses the least variance
        probability = np.diff(ndtr(edges))
        if demand.multiplicative:
            part = np.log(np.maximum(np.diff(ndtr(edges[:, None] - loading), axis=0) / probability[:, None], 1e-300))
        else:
            part = np.outer(-np.diff(density(edges)) / probability, loading)
        mass = np.outer(mass, probability).ravel()
        change = (change[:, None] + part).reshape(-1, len(loadings))
    scale, shift = (np.exp(change), 0 * change) if demand.multiplicative else (np.ones(change.shape), change)
    entering = np.full(len(mass), mean[-1])
    return Cells(
        mass, np.column_stack([scale, 0 * entering]), np.column_stack([shift, entering]), np.full(len(mass), t + 1)
    )
