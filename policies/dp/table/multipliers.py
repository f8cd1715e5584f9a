"""Lagrange multipliers for a service target: the table with prices on shortages, and two searches for those prices."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel
from corrlot_env.printing import report

from ...tuning.exact_cost import Numbers
from ...tuning.trials import Served
from ..iteration import Values
from .general.arrivals import Shortages
from .general.table import GeneralTable

_MOST_KEPT = 4e7  # numbers, in the links of all periods
_POINTS = 127  # from which a shortage is sampled, if it has no closed form
_NARROWING = 0.8  # of the box, after a round that gains nothing
_NARROWEST = 0.01
_FIRST_RAISES = 0.15, 0.04, 0.015  # of a multiplier's logarithm, in each pass
_MOST_TRIALS = 14  # in one pass, or four times as many while none has met the target
_SLACK = 0.95  # the usage below which a multiplier is lowered for the next pass


class Priced:
    """A table whose shortages have prices. Its states and moves are listed once, and it is filled again for each price.
    A multiplier is what a policy pays for using all that its constraint allows, and they are in the order of `Served`.

    Args:
        slack: as in `Arrivals`.
    """

    def __init__(self, table: GeneralTable, slack: Floats | None = None) -> None:
        self._table = table
        self._problem = problem = table.problem
        self._arrivals = replace(table.arrivals, slack=slack, points=_POINTS)
        side = table.side
        size = problem.horizon * side.design_points * side.features * len(side.demands)
        self._link = cache(side.link) if size <= _MOST_KEPT else side.link
        self._fit = cache(lambda period: side.fit(period, np.eye(len(self._link(period).probabilities))))
        self._at_design_points = [
            self._expected(period) for period in range(problem.horizon - self._arrivals.lead_time)
        ]
        self._reached = slice(problem.dynamics.shortest_lead_time, None)
        self._periods = len(range(problem.horizon)[self._reached])
        self._demanded = self._positive_demands()[self._reached].sum() or 1.0
        self.constraints = (self._periods if problem.service_level else 0) + (1 if problem.fill_rate else 0)

    def _expected(self, period: int) -> Floats:
        """Returns the stock costs, the stock-outs and the unmet units, with shape `(3, levels, design_points)`."""
        side = self._table.side
        where = period, side.states(period), self._table.levels(period).values[None], side.shifts(period)
        return np.stack([part.T for part in (self._arrivals.stock_cost(*where), *self._arrivals.shortages(*where))])

    def _positive_demands(self) -> Floats:
        """Returns each period's mean demand, in which a return counts as none."""
        side = self._table.side
        first, weights = side.reading(0, self._problem.process.opening(1))
        features = np.zeros(self._fit(0).shape[1])
        features[first[0] : first[0] + weights.shape[1]] = weights[0]
        means = []
        for period in range(self._problem.horizon):
            design_points = self._fit(period) @ features
            means.append(design_points @ self._link(period).probabilities @ side.demands.clip(0.0))
            if period + 1 < self._problem.horizon:
                features = self._next_features(period).sum(axis=1) @ design_points
        return np.array(means)

    def _next_features(self, period: int) -> Floats:
        """Returns the period's `DenseLink.features`, whatever the kind of link."""
        return self._link(period).ahead(np.eye(self._fit(period + 1).shape[1]), slice(None))

    def _prices(self, multipliers: Floats) -> Shortages:
        """Returns the price of a stock-out and that of an unmet unit, for each period."""
        problem = self._problem
        of_stock_outs, of_unmet = np.zeros((2, problem.horizon))
        if problem.service_level:
            of_stock_outs[self._reached] = multipliers[: self._periods]
            of_stock_outs /= 1 - problem.service_level
        if problem.fill_rate:
            of_unmet[self._reached] = multipliers[-1] / (1 - problem.fill_rate) / self._demanded
        return Shortages(of_stock_outs, of_unmet)

    def filled(self, multipliers: Floats) -> tuple[GeneralTable, list[Floats]]:
        """Returns the table of the problem with those prices, and each period's W at the design points."""
        table = copy.copy(self._table)
        prices = self._prices(multipliers)
        table.arrivals = replace(table.arrivals, prices=prices, slack=self._arrivals.slack)
        values = [np.zeros((1, 0))]
        stages: list[Floats] = []
        at_design_points: list[Floats] = []
        for period in reversed(range(self._problem.horizon)):
            charges: Floats | float = 0.0
            if (arrival := table.arrivals.arrival(period)) is not None:
                weights = 1.0, prices.stock_outs[arrival], prices.unmet[arrival]
                charges = table.levels(period).shares @ np.tensordot(weights, self._at_design_points[period], 1)
            value, to_go = table.bellman_operator(period, self._link(period), charges, values[0])
            values.insert(0, value @ self._fit(period))
            stages.insert(0, (to_go @ self._fit(period)).astype(table.precision))
            at_design_points.insert(0, to_go)
        table.filled = Values(values, stages)
        return table, at_design_points

    def dual(self, multipliers: Floats) -> tuple[float, Floats]:
        """Returns the lower bound of these multipliers, and its slope in each: the best policy's usage, less 1.

        The usage comes from carrying each state's probability forwards through the table.
        """
        problem = self._problem
        table, at_design_points = self.filled(multipliers)
        nodes, shares = table.moves[0].nodes.find(table.profile.opening)
        first, reading = table.side.reading(0, problem.process.opening(1))
        weights = np.zeros(table.filled.values[0].shape)  # of each node and feature
        for node, share in zip(nodes[0], shares[0]):
            weights[node, first[0] : first[0] + reading.shape[1]] += share * reading[0]
        expected = np.zeros((2, problem.horizon))
        for period, moves in enumerate(table.moves):
            flows = _flows(
                moves.rows, moves.prices, table.weight(period), at_design_points[period], weights @ self._fit(period).T
            )
            if (arrival := table.arrivals.arrival(period)) is None:
                break
            expected[:, arrival] = np.tensordot(
                self._at_design_points[period][1:], table.levels(period).shares.T @ flows
            )
            if period + 1 < problem.horizon:
                features = self._next_features(period)
                arriving = (moves.successors.T @ flows).reshape(-1, features[0].size)
                weights = arriving @ features.reshape(len(features), -1).T
        stock_outs, unmet = expected[:, self._reached]
        usage = list(stock_outs / (1 - problem.service_level)) if problem.service_level else []
        usage += [unmet.sum() / (1 - problem.fill_rate) / self._demanded] if problem.fill_rate else []
        return table.cost - float(multipliers.sum()), np.array(usage) - 1


@kernel
def _flows(rows: Numbers, prices: Floats, weight: float, to_go: Floats, weights: Floats) -> Floats:
    """Moves the `weights` of each node and design point to the row of its best order."""
    flows = np.zeros(to_go.shape)
    least = np.empty(to_go.shape[1])
    best = np.zeros(to_go.shape[1], np.int64)
    for node in range(len(rows)):
        if not weights[node].any():
            continue
        least[:] = np.inf
        for order in range(rows.shape[1]):
            row = rows[node, order]
            for s in range(len(least) if row >= 0 else 0):
                total = weight * prices[node, order] + to_go[row, s]
                if total < least[s]:
                    least[s] = total
                    best[s] = row
        for s in range(len(least)):
            flows[best[s], s] += weights[node, s]
    return flows


def highest_bound(
    dual: Callable[[Floats], tuple[float, Floats]], start: Floats, tolerance: float, most_rounds: int
) -> Floats:
    """Returns the multipliers that give the highest bound, by column generation. Each policy found so far is a plane
    above the bound, and a small linear programme finds the highest point below them all. It looks only within a box
    around the best so far."""
    from scipy.optimize import linprog

    best = trial = start
    highest = -np.inf
    width = 1.0
    planes = []
    for rounds in range(most_rounds):
        report("pricing the service target", rounds)
        bound, slopes = dual(trial)
        planes.append([bound - slopes @ trial, *slopes])
        if bound > highest:
            best, highest = trial, bound
            width = min(width / _NARROWING, 1.0)
        else:
            width = max(width * _NARROWING, _NARROWEST)
        scale = best.mean() + 1e-3 * start.mean()  # the programme's tolerances are absolute
        reach = width * (best + scale / 2)
        box = np.column_stack([np.maximum(best - reach, 0.0), best + reach]) / scale
        heights, rises = np.split(np.array(planes), [1], axis=1)
        rows = np.column_stack([np.ones(len(planes)), -rises])
        found = linprog(-np.eye(1, rows.shape[1])[0], rows, (heights - highest) / scale, bounds=[(None, None), *box])
        if not found.success or found.x[0] * scale <= tolerance * width * abs(highest):
            break
        trial = scale * found.x[1:].clip(0.0)
    return best


def meeting_the_target(trial: Callable[[Floats], Served], start: Floats, least: float) -> Floats | None:
    """Returns multipliers whose policy meets the target, or None. It raises those of the broken constraints, ever
    faster, until none is broken. It then lowers those with room to spare, and repeats this in smaller steps. None is
    ever below `least`."""
    best = None
    cheapest = np.inf
    multipliers = np.maximum(start, least)
    for first_raise in _FIRST_RAISES:
        raises = np.full(len(start), first_raise)
        for trials in range(_MOST_TRIALS if best is not None else 4 * _MOST_TRIALS):
            report("meeting the service target", trials)
            served = trial(multipliers)
            if served.surely_meets or served.cost > cheapest:
                break
            broken = served.usage + served.noise > 1
            multipliers = multipliers * np.exp(raises * broken)
            raises = np.where(broken, np.minimum(1.6 * raises, 1.0), raises)
        if served.surely_meets and served.cost < cheapest:
            best, cheapest, usage = multipliers, served.cost, served.usage + served.noise
        if best is None or usage.min() > _SLACK:
            break
        lowering = np.clip(usage, np.exp(-2 * first_raise), 1.0) * np.exp(-first_raise / 3)
        multipliers = np.maximum(best * lowering, least)
    return best
