"""Fitted value iteration, backwards over the periods.

With s the demand's state, y the inventory position after ordering, D the demand up to the order's arrival and d
this period's,

    W(s, y) = E[h·max(y - D, 0) + b·max(D - y, 0) + V'(s', y - d) | s]
    V(s, x) = min(W(s, x), K + least W(s, y) + c·(y - x) within the capacity)

W is computed at some thousand sampled states, each with a lattice of futures of its own, and fitted to them; then V
likewise. Under lost sales there is no lead time here, and `y - d` stops at 0.

Each period takes five steps.

1. States. Up to 3,000 come from sampled paths (`paths.py`), or 6,000 under a capacity, or 1,000 beyond 100 periods.
   Under normal or lognormal demand, s is the forecasts that have moved.
2. Nodes. Each state has 128 values of y, at `centre(s) + scale(s)·node`. The centre is the expected D, so that the
   newsvendor's kink stays in one place. The scale grows with the demand's lasting level, so that it follows a launch.
3. Expectations. W is computed at each node from 13 or more futures. They are a lattice of noise with a random shift,
   which is unbiased.
4. Fit. One ridge regression fits `W / scale` at all nodes on the same features of s. They are a constant, s itself, and
   up to 191 of the form `max(direction·s - knot, 0)` (Rahimi and Recht, 2008). Many directions are expected totals of
   the coming demand. A capacity gets 128 more. For a user's class with three or more independent numbers in its state,
   120 are chosen from 1,400 by forward selection, or from 500 beyond 100 periods.
5. Minimum. V is the minimum of W over the order, and is fitted in the same way.

A first pass, with few states and 48 nodes, finds where a good policy goes. It triples the range wherever that policy
reaches an end. The full pass then puts most nodes where the policy went.
"""

import math
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.demand.features import FeatureBudget, Features, rank_of, varying
from corrlot_env.demand.lattice import Futures
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.episodes import Purpose, side_stream
from corrlot_env.printing import report

from ...base import Targets
from ...stock_levels.ranges import order_costs
from . import function as functions
from .function import Costs, FittedFunction, best_values
from .paths import DemandView, FittingPaths

_FOR_CENTRE = 20
_FOR_VALUES = 100
_SPAN = 8  # nodes, across which a slope is taken
_LEVEL_WEIGHT = 0.2
_COMPONENTS = 24
_PRIMES = 7, 13, 31, 61, 127, 251, 509, 1021, 2039
_FEW_STATES = 8
_FIRM = 0.4  # demand's sd over that of the jump's place, below which the jump is sharp
_PERIODS_PREDICTED = 8  # beyond the lead time


class _Selection:
    """Chooses the features that a period's functions use. If they are not candidates, it keeps them all.

    A state of many numbers needs features along the few directions that matter, and random ones mostly miss those. So
    many candidates are drawn, and the most useful are kept: first for the centre, and then for W and V.
    """

    def __init__(self, features: Features) -> None:
        self.design_points = features.design_points
        self._all = features
        self._chosen = np.arange(features.straight)

    def for_centre(self, centres: Floats) -> Features:
        return self._with(_FOR_CENTRE, centres) if self._all.are_candidates else self._all

    def for_values(self, costs: Costs, levels: Floats, costs_to_go: Floats, scales: Floats) -> Features:
        """Returns the features for W and V, which begin with the centre's. `levels` and `costs_to_go` have a row for
        each design point."""
        if not self._all.are_candidates:
            return self._all
        values = best_values(costs, levels, costs_to_go)
        shapes = np.hstack([_shape(rows / scales[:, None]) for rows in (costs_to_go, values)])
        principal = np.linalg.eigh(shapes.T @ shapes)[1][:, -_COMPONENTS:]
        return self._with(_FOR_VALUES, shapes @ principal)

    def _with(self, more: int, targets: Floats) -> Features:
        self._chosen = self._all.most_useful(targets, self._chosen, len(self._chosen) + more)
        return self._all.only(self._chosen)


def _shape(rows: Floats) -> Floats:
    """Returns each row's slopes, on which orders depend, and its level. The level only lowers noise, and so counts for
    less."""
    rows = rows - rows.mean(axis=0)
    slopes = rows[:, _SPAN:] - rows[:, :-_SPAN]
    level = rows.mean(axis=1)
    weight = _LEVEL_WEIGHT * np.linalg.norm(slopes) / (np.linalg.norm(level) or 1.0)
    return np.column_stack([slopes, weight * level])


class FitEffort(NamedTuple):
    """The most states of a period, by how many independent numbers they hold; and the futures of all of them."""

    states: tuple[int, ...]
    futures: int
    features: FeatureBudget = FeatureBudget()


ROUGH = FitEffort((1, 80, 250, 500), 4000)


def full_effort(problem: Problem) -> FitEffort:
    """Returns the effort of the final fit. Errors average out over a long horizon, so its periods each get less.

    Where the state is the forecasts, their totals are good directions, and there is no need to choose features.
    """
    process = problem.process
    if problem.span > 100:
        return FitEffort(
            (1, 100, 500, 1000), 13_000, FeatureBudget(candidates=0 if isinstance(process, LinearDemand) else 500)
        )
    if problem.capacity:  # stock is then built up for runs of high demand
        return FitEffort((1, 200, 2000, 6000), 80_000, FeatureBudget(runs=128))
    if isinstance(process, LinearDemand):
        return FitEffort((1, 200, 1000, 2200), 70_000 if process.multiplicative else 31_000)
    return FitEffort((1, 200, 1000, 3000), 93_000, FeatureBudget(candidates=1400))


class FittedValues:
    """The fitted W and V, up to constants. `costs_to_go[t]` is W and `values[t]` is V, for each period from which an
    order can arrive.

    With `targets`, they are those of the policy that orders up to these, and not of the best one.

    Attributes:
        jumps: the periods whose W has a jump too sharp to fit. Their orders come from a step of look-ahead.
    """

    def __init__(
        self,
        problem: Problem,
        view: DemandView,
        paths: FittingPaths,
        nodes: list[Floats],
        effort: FitEffort,
        targets: Targets | None = None,
    ) -> None:
        self.problem = problem
        self.view = view
        self._paths = paths
        self._effort = effort
        self._targets = targets
        self._rng = side_stream(1, Purpose.FITTING)
        self.periods = len(nodes)
        floor = 0.0 if problem.lost_sales else -math.inf
        self.costs = [Costs(*order_costs(problem, t), problem.capacity or math.inf, floor) for t in range(self.periods)]
        self.costs_to_go: dict[int, FittedFunction] = {}
        self.values: dict[int, FittedFunction] = {}
        self.jumps: set[int] = set()
        for period in reversed(range(self.periods)):
            report("fitting values", len(self.values), self.periods)
            self._fit(period, nodes[period])

    def mean_rows(self, period: int, levels: Floats, futures: Futures) -> Floats:
        """Returns the weighted sum of V' over `period`'s `futures`, at each row of `levels`."""
        if period + 1 == self.periods:
            return np.zeros(levels.shape)
        return functions.mean_rows(self.values[period + 1], self.costs[period].floor, levels, *futures)

    def _fit(self, period: int, nodes: Floats) -> None:
        chosen, weights = self._design_points(period)
        states = self._paths.states[period][chosen]
        futures, covers = self._futures(period, states)
        blank, selection = self._frame(period, chosen, weights, (covers.weights * covers.total).sum(axis=1), nodes)
        centres, scales = functions.frames(blank, selection.design_points)
        levels = centres[:, None] + scales[:, None] * nodes
        costs = self.costs[period]
        if self._has_jump(period, futures, covers, centres, scales):
            self.jumps.add(period)
        sampled = self.mean_rows(period, levels, futures) + functions.arrival_costs(costs, levels, *ascending(covers))
        sampled -= np.median(sampled.min(axis=1))  # keeps the numbers small
        features = selection.for_values(costs, levels, sampled, scales)
        coefficients = features.fit(sampled / scales[:, None])
        costs_to_go = scales[:, None] * features.read(coefficients, features.design_points)
        if self._targets:
            values = functions.values_of_rule(
                costs, levels, costs_to_go, self._targets(period, self._whole(period, states))
            )
        else:
            values = functions.best_values(costs, levels, costs_to_go)
            self.costs_to_go[period] = _filled(blank, features, coefficients)
        self.values[period] = _filled(blank, features, features.fit(values / scales[:, None]))

    def _has_jump(self, period: int, futures: Futures, covers: Futures, centres: Floats, scales: Floats) -> bool:
        """Returns whether the stock that saves the next order differs between states by far more than demand is
        uncertain."""
        if period + 1 == self.periods or not self.costs[period + 1].fixed:
            return False
        if len(centres) <= _FEW_STATES:  # each is fitted exactly
            return False
        later, _ = functions.frames(self.values[period + 1], futures.state[:, -1].copy())
        jumps = (futures.total[:, -1] + later - centres) / scales
        variances = (covers.weights * (covers.total - centres[:, None]) ** 2).sum(axis=1)
        return bool(np.quantile(np.sqrt(variances.clip(0)) / scales, 0.75) < _FIRM * jumps.std())

    def _whole(self, period: int, states: Floats) -> Floats:
        """Returns the demand's whole state. Forecasts that are not followed are as they were at the start."""
        whole = self.problem.process.opening(len(states))
        if whole.shape[1] > states.shape[1]:
            whole = np.tile(np.append(whole[0, period:], np.zeros(period)), (len(states), 1))
        whole[:, : states.shape[1]] = states
        return whole

    def _design_points(self, period: int) -> tuple[Ints, Floats]:
        """Returns the paths whose states are fitted, and their weights. A state that many paths share is taken once."""
        states = self._paths.states[period][:, : self.view.width]
        keys = states @ (varying(states) * np.random.default_rng(0).uniform(1, 2, states.shape[1]))
        _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(which, self._paths.weights).clip(max=20.0)
        most = self._effort.states[min(rank_of(states), len(self._effort.states) - 1)]
        spread = np.unique(np.linspace(0, len(distinct) - 1, most).round().astype(np.int64))
        heavy = np.argsort(-weights)[: min((weights > 1).sum(), most // 2)]
        kept = np.union1d(spread, heavy)
        return distinct[kept], weights[kept]

    def _futures(self, period: int, states: Floats) -> tuple[Futures, Futures]:
        """Samples the period's futures, and those of the demand up to an order's arrival."""
        lead = self.problem.lead_time
        affordable = min(self._effort.futures // len(states), _PRIMES[-1 if len(states) <= 64 else 4])
        points = max(prime for prime in _PRIMES if prime == _PRIMES[0] or prime <= affordable)
        noise = self._rng.standard_normal((lead + 1, len(states), self.problem.process.shocks))
        futures = self.view.futures(period, states, noise[0], points).expected()
        if lead or points < _PRIMES[4]:  # this needs no values, so more points cost little
            return futures, self.view.covers(period, states, noise, max(points, _PRIMES[3])).expected()
        return futures, futures

    def _frame(
        self, period: int, chosen: Ints, weights: Floats, covered: Floats, nodes: Floats
    ) -> tuple[FittedFunction, _Selection]:
        """Returns a function with its centres and scales but no values yet. `covered` is each chosen path's mean demand
        to cover."""
        paths = self._paths
        lead = self.problem.lead_time
        states = np.ascontiguousarray(paths.states[period][:, : self.view.width])
        coming = paths.demands[period : period + lead + _PERIODS_PREDICTED].T
        usual = usual_level(self.problem, paths, period)
        predictions = np.zeros((states.shape[1] + 1, coming.shape[1]))
        scales = np.ones(len(states))
        for _ in range(2):  # the errors grow with the level, which the first fit gives
            predictions = _line(states, coming, paths.weights / scales**2)
            level_line = _lasting_level(predictions, coming, lead)
            scales = np.hypot(usual, np.maximum(_on(level_line, states) - usual, 0.0))
        design_points = states[chosen]
        selection = _Selection(Features(design_points, _on(predictions, design_points), self._effort.features, weights))
        centre_line = _line(design_points, covered[:, None], weights / scales[chosen] ** 2)[:, 0]
        rest = ((covered - _on(centre_line, design_points)) / scales[chosen])[:, None]
        features = selection.for_centre(rest)
        nothing = np.zeros((0, 0), np.float32)
        blank = FittedFunction(
            ranges=np.array([features.low, features.high, features.mean, features.inverse_sd]),
            directions=np.array(features.directions, np.float32, order="C"),
            offsets=features.offsets.astype(np.float32),
            lines=np.array([level_line, centre_line]),
            usual_level=usual,
            centres=features.fit(rest)[:, 0].astype(np.float32),
            nodes=nodes,
            by_feature=nothing,
            by_node=nothing,
        )
        return blank, selection


def usual_level(problem: Problem, paths: FittingPaths, period: int) -> float:
    """Returns a period's demand around `period`, on a usual path. It is never 0."""
    sizes = np.abs(paths.demands[:, : paths.usual])
    nearby = sizes[period : period + problem.lead_time + math.ceil(problem.cycle_length) + 1].mean(axis=0)
    return float(max(np.median(nearby), nearby.mean() / 2) or sizes.mean() or 1.0)


def _lasting_level(predictions: Floats, coming: Floats, lead: int) -> Floats:
    """Returns the line of the nearest periods' demand, moved only by what moves all the `coming` periods."""
    whole = np.abs(coming).mean()
    return predictions.mean(axis=1) * (np.abs(coming[:, : lead + 2]).mean() / whole if whole else 0.0)


def ascending(covers: Futures) -> tuple[Floats, Floats]:
    """Returns the futures' weights and totals, with each row of totals sorted."""
    order = np.argsort(covers.total, axis=1)
    return np.take_along_axis(covers.weights, order, 1), np.take_along_axis(covers.total, order, 1)


def _line(states: Floats, targets: Floats, weights: Floats) -> Floats:
    """Fits a linear function by weighted least squares. It returns a row of constants, then a row of slopes for each
    entry."""
    mean = weights @ states / weights.sum()
    inverse_sd = varying(states)
    design = np.column_stack([np.ones(len(states)), (states - mean) * inverse_sd])
    weighted = design.T * weights
    line = np.linalg.lstsq(weighted @ design, weighted @ targets, rcond=1e-10)[0]
    slopes = line[1:] * inverse_sd[:, None]
    return np.vstack([line[0] - mean @ slopes, slopes])


def _on(line: Floats, states: Floats) -> Floats:
    return line[0] + states @ line[1:]


def _filled(blank: FittedFunction, features: Features, coefficients: Floats) -> FittedFunction:
    """Returns the `blank` function with its coefficients. The `features` begin with those of its centre."""
    singles = coefficients.astype(np.float32)
    return blank._replace(
        directions=np.array(features.directions, np.float32, order="C"),
        offsets=features.offsets.astype(np.float32),
        centres=np.pad(blank.centres, (0, features.size - len(blank.centres))),
        by_feature=singles,
        by_node=np.ascontiguousarray(singles.T),
    )
