"""A table whose shortages have prices. Its states and moves are listed once, and it is filled again for each price."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel
from corrlot_env.problem import dynamics_of

from ....search.index import Numbers
from ...iteration import Values
from ..general.arrivals import Shortages
from ..general.table import GeneralTable

_MOST_KEPT = 4e7  # numbers, in the links of all periods
_POINTS = 127  # from which a shortage is sampled, if it has no closed form


class Priced:
    """A multiplier is what a policy pays for using all that its constraint allows. The order is that of `Served`.

    Args:
        slack: as in `Arrivals`.
    """

    def __init__(self, table: GeneralTable, slack: Floats | None = None) -> None:
        self._table = table
        self._problem = problem = table.problem
        self._arrivals = replace(table.arrivals, slack=slack, points=_POINTS)
        side = table.side
        size = problem.horizon * side.anchors * side.features * len(side.demands)
        self._link = cache(side.link) if size <= _MOST_KEPT else side.link
        self._fit = cache(lambda period: side.fit(period, np.eye(len(self._link(period).probabilities))))
        self._at_anchors = [self._expected(period) for period in range(problem.horizon - self._arrivals.lead_time)]
        self._reached = slice(dynamics_of(problem).shortest_lead_time, None)
        self._periods = len(range(problem.horizon)[self._reached])
        self._demanded = self._positive_demands()[self._reached].sum() or 1.0
        self.constraints = self._periods * bool(problem.service_level) + bool(problem.fill_rate)

    def _expected(self, period: int) -> Floats:
        """Returns the stock costs, the stock-outs and the unmet units, with shape `(3, levels, anchors)`."""
        side = self._table.side
        where = period, side.states(period), self._table.levels(period).values[None], side.shifts(period)
        return np.stack([part.T for part in (self._arrivals.stock_cost(*where), *self._arrivals.shortages(*where))])

    def _positive_demands(self) -> Floats:
        """Each period's mean demand, in which a return counts as none."""
        side = self._table.side
        first, weights = side.reading(0, self._problem.process.opening(1))
        features = np.zeros(self._fit(0).shape[1])
        features[first[0] : first[0] + weights.shape[1]] = weights[0]
        means = []
        for period in range(self._problem.horizon):
            anchors = self._fit(period) @ features
            means.append(anchors @ self._link(period).probabilities @ side.demands.clip(0.0))
            if period + 1 < self._problem.horizon:
                features = self._next_features(period).sum(axis=1) @ anchors
        return np.array(means)

    def _next_features(self, period: int) -> Floats:
        """As `DenseLink.features`, whatever the kind of link."""
        return self._link(period).ahead(np.eye(self._fit(period + 1).shape[1]), slice(None))

    def _prices(self, multipliers: Floats) -> Shortages:
        """For each period, the price of a stock-out and that of an unmet unit."""
        problem = self._problem
        of_stock_outs, of_unmet = np.zeros((2, problem.horizon))
        if problem.service_level:
            of_stock_outs[self._reached] = multipliers[: self._periods]
            of_stock_outs /= 1 - problem.service_level
        if problem.fill_rate:
            of_unmet[self._reached] = multipliers[-1] / (1 - problem.fill_rate) / self._demanded
        return Shortages(of_stock_outs, of_unmet)

    def filled(self, multipliers: Floats) -> tuple[GeneralTable, list[Floats]]:
        """The table of the problem with those prices, and each period's W at the anchors."""
        table = copy.copy(self._table)
        prices = self._prices(multipliers)
        table.arrivals = replace(table.arrivals, prices=prices, slack=self._arrivals.slack)
        values = [np.zeros((1, 0))]
        stages: list[Floats] = []
        at_anchors: list[Floats] = []
        for period in reversed(range(self._problem.horizon)):
            charges: Floats | float = 0.0
            if (arrival := table.arrivals.arrival(period)) is not None:
                weights = 1.0, prices.stock_outs[arrival], prices.unmet[arrival]
                charges = table.levels(period).shares @ np.tensordot(weights, self._at_anchors[period], 1)
            value, to_go = table.bellman_operator(period, self._link(period), charges, values[0])
            values.insert(0, value @ self._fit(period))
            stages.insert(0, (to_go @ self._fit(period)).astype(table.precision))
            at_anchors.insert(0, to_go)
        table.filled = Values(values, stages)
        return table, at_anchors

    def dual(self, multipliers: Floats) -> tuple[float, Floats]:
        """The lower bound of these multipliers, and its slope in each: the best policy's usage, less 1.

        The usage comes from carrying each state's probability forwards through the table.
        """
        problem = self._problem
        table, at_anchors = self.filled(multipliers)
        nodes, shares = table.moves[0].nodes.find(table.outline.opening)
        first, reading = table.side.reading(0, problem.process.opening(1))
        weights = np.zeros(table.filled.values[0].shape)  # of each node and feature
        for node, share in zip(nodes[0], shares[0]):
            weights[node, first[0] : first[0] + reading.shape[1]] += share * reading[0]
        expected = np.zeros((2, problem.horizon))
        for period, moves in enumerate(table.moves):
            flows = _flows(
                moves.rows, moves.prices, table.weight(period), at_anchors[period], weights @ self._fit(period).T
            )
            if (arrival := table.arrivals.arrival(period)) is None:
                break
            expected[:, arrival] = np.tensordot(self._at_anchors[period][1:], table.levels(period).shares.T @ flows)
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
    """Moves the `weights` of each node and anchor to the row of its best order."""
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
