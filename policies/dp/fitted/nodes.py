"""Where the nodes of stock lie. A rough fit shows where a good policy goes, and the full fit looks closely there.

A node is measured from the demand that an order must cover, in units of the demand's level.
"""

import math

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats

from . import function as functions
from .paths import DemandView, FittingPaths
from .values import ROUGH, FittedValues, usual_level

_ROUGH_NODES = 48
_NODES = 128
_MOST_WIDENINGS = 8
_WIDER = 3.0
_FINEST = 0.3  # rough nodes are evenly spaced this near to 0, and ever sparser beyond
_TRIAL_PATHS = 600
_SHARES = 0.35, 0.4, 0.25  # of the nodes: as the rough ones, where orders lead, and where they start


def rough_nodes(
    problem: Problem, view: DemandView, paths: FittingPaths
) -> tuple[list[Floats], list[tuple[Floats, Floats]]]:
    """Returns, for each period, nodes whose ends a good policy hardly reaches, and where it stood before and after
    ordering."""
    periods = max(problem.span - problem.lead_time, 0)
    ends = np.array([_first_ends(problem, paths, period) for period in range(periods)]).reshape(periods, 2)
    for _ in range(_MOST_WIDENINGS):
        nodes = [_spread(low, high, _ROUGH_NODES) for low, high in ends]
        visits = _visits(FittedValues(problem, view, paths, nodes, ROUGH), paths)
        reached = np.array([(np.quantile(x, 0.002), np.quantile(y, 0.998)) for x, y in visits]).reshape(periods, 2)
        beyond = reached / ends > 0.9
        if not beyond.any():
            break
        # A neighbour's end may be what holds the policy back, so the periods around are widened too.
        nearby = beyond | np.roll(beyond, 1, axis=0) | np.roll(beyond, -1, axis=0)
        ends = np.where(nearby, ends * np.maximum(_WIDER, 1.5 * reached / ends), ends)
    return nodes, visits


def fine_nodes(rough: Floats, before: Floats, after: Floats) -> Floats:
    """Returns nodes that are evenly spaced in a mixture of the `rough` nodes' density and of where the policy stood."""
    cells = np.arange(len(rough))
    density = np.full(len(rough) - 1, _SHARES[0] / (len(rough) - 1))
    for share, places in zip(_SHARES[1:], (after, before)):
        counts = np.histogram(np.interp(places, rough, cells), cells)[0]
        counts = np.convolve(counts, [1, 2, 1], "same") ** 0.6  # the rough policy can be a cell off
        density += share * counts / counts.sum()
    cumulative = np.append(0.0, density.cumsum())
    nodes = np.interp(np.linspace(0, cumulative[-1], _NODES), cumulative, rough)
    nodes[np.abs(nodes).argmin()] = 0.0  # known demand has its kink there
    return nodes


def _first_ends(problem: Problem, paths: FittingPaths, period: int) -> tuple[float, float]:
    """Returns a range from a backlog that is worth an order, to the demand of some order cycles with a margin."""
    level = usual_level(problem, paths, period)
    lead = problem.lead_time
    rules = problem.rules[period]
    arrival = problem.rules[period + lead]
    cycle = math.sqrt(2 * rules.fixed / (arrival.holding * level)) if arrival.holding else math.inf
    periods = min(2 * cycle + 1, problem.span - period - lead)
    cover = paths.demands[period : period + lead + 1, : paths.usual].sum(axis=0)
    margin = min(np.ptp(np.quantile(cover, [0.005, 0.995])) / level, 30.0 * (lead + 1))
    waited = min(rules.fixed / (arrival.penalty * level) if arrival.penalty else math.inf, period)
    return -(1.5 + 1.5 * waited + margin), 1 + 1.3 * periods + margin


def _spread(low: float, high: float, count: int) -> Floats:
    nodes = _FINEST * np.sinh(np.linspace(math.asinh(low / _FINEST), math.asinh(high / _FINEST), count))
    nodes[np.abs(nodes[1:-1]).argmin() + 1] = 0.0
    return nodes


def _visits(values: FittedValues, paths: FittingPaths) -> list[tuple[Floats, Floats]]:
    """Returns where the fitted policy stands before and after each order, on the nodes' axis."""
    problem = values.problem
    some = np.linspace(0, paths.usual - 1, _TRIAL_PATHS).astype(np.int64)
    position = np.full(len(some), problem.initial_inventory + sum(problem.opening_pipeline))
    visits = []
    for period in range(values.periods):
        function = values.costs_to_go[period]
        costs = values.costs[period]
        states = np.ascontiguousarray(paths.states[period][some, : values.view.width])
        orders = functions.best_orders(
            function, costs, np.ones((len(some), 1)), position[:, None].copy(), states[:, None].copy()
        )
        centres, scales = functions.frames(function, states)
        ordered = orders > 0 if orders.any() else slice(None)
        visits.append(((position - centres) / scales, ((position + orders - centres) / scales)[ordered]))
        position = np.maximum(position + orders - paths.demands[period, some], costs.floor)
    return visits
