"""A table whose shortages have prices. Its states and moves are listed once, and it is filled again for each price."""

import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.compiled import kernel

from ....search.index import Numbers
from ...iteration import Values
from ..general.moves import Moves
from ..general.table import GeneralTable

_MOST_KEPT = 4e7  # numbers, in the links of all periods


class _Shortages(NamedTuple):
    """Each has a row for each of the table's rows, and a column for each demand node."""

    stock_outs: Floats
    unmet: Floats


class Priced:
    """A multiplier is what a policy pays for using all that its constraint allows. The order is that of `Served`."""

    def __init__(self, table: GeneralTable) -> None:
        self._table = table
        self._problem = problem = table.problem
        side = table.side
        size = problem.horizon * side.anchors * side.features * len(side.demands)
        self._link = cache(side.link) if size <= _MOST_KEPT else side.link
        self._fit = cache(lambda period: side.fit(period, np.eye(len(self._link(period).probabilities))))
        distinct = {id(moves): moves for moves in table.moves}
        shortages = {key: self._shortages_of(moves) for key, moves in distinct.items()}
        self._shortages = [shortages[id(moves)] for moves in table.moves]
        self._reached = slice(problem.lead_time, None)
        self._demanded = self._positive_demands()[self._reached].sum() or 1.0
        self.constraints = (problem.horizon - problem.lead_time) * bool(problem.service_level) + bool(problem.fill_rate)

    def _shortages_of(self, moves: Moves) -> _Shortages:
        """A demand node stands for the demands within half a step of it, of which some share is above the stock."""
        table = self._table
        rows, first = np.unique(moves.rows, return_index=True)
        node, order = np.divmod(first[rows >= 0], moves.rows.shape[1])
        offered = table.model.after_ordering(moves.nodes.states(slice(None))[node], table.choices.all[order])
        assert offered is not None
        demands = table.side.demands
        excess = demands - offered[:, :1]
        stock_outs = ((excess - 0.5 * self._problem.process.whole) / table.limits.step + 0.5).clip(0.0, 1.0)
        return _Shortages(stock_outs, np.minimum(excess, demands).clip(0.0))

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

    def _prices(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """For each period, the price of a stock-out and that of an unmet unit."""
        problem = self._problem
        of_stock_outs, of_unmet = np.zeros((2, problem.horizon))
        if problem.service_level:
            of_stock_outs[self._reached] = multipliers[: problem.horizon - problem.lead_time]
            of_stock_outs /= 1 - problem.service_level
        if problem.fill_rate:
            of_unmet[self._reached] = multipliers[-1] / (1 - problem.fill_rate) / self._demanded
        return of_stock_outs, of_unmet

    def filled(self, multipliers: Floats) -> tuple[GeneralTable, list[Floats]]:
        """The table of the problem with those prices, and each period's W at the anchors."""
        table = copy.copy(self._table)
        table.moves = list(table.moves)
        values = [np.zeros((1, 0))]
        stages: list[Floats] = []
        at_anchors: list[Floats] = []
        for period, prices in reversed(list(enumerate(zip(*self._prices(multipliers))))):
            moves = table.moves[period]
            charges = sum(price * shortage for price, shortage in zip(prices, self._shortages[period]))
            table.moves[period] = moves._replace(costs=moves.costs + charges / table.weight(period))
            value, to_go = table.bellman_operator(period, self._link(period), values[0])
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
            by_demand = flows @ self._link(period).probabilities
            expected[:, period] = [np.vdot(by_demand, shortage) for shortage in self._shortages[period]]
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
