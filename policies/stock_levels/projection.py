"""Under count demand, the exact distribution of the stock that an order will find, and its expected costs.

A `law` has shape `(states, stocks)`: the joint probabilities of the demand's state and of the stock at the start of a
period, before its delivery. Column `i` is a stock of `i + lowest`.
"""

from typing import NamedTuple, cast

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import helper, kernel
from corrlot_env.demand.chain import Chain
from corrlot_env.observations import State

from .ranges import least_risk

_NEGLIGIBLE = 1e-14


class ComingPeriods(NamedTuple):
    """Some periods from now on. The first axis of `probabilities`, `moves`, `costs` and `prices` is the period."""

    probabilities: Floats
    moves: Floats  # unused if the chain `remembers` its last demand
    remembers: bool
    lowest: int  # stock stops here: at 0 under lost sales, and otherwise out of reach
    costs: Floats  # [period from the arrival, state, stock]: the expected holding and penalty cost
    prices: Floats  # [period from now, order]


def coming_periods(
    problem: Problem, period: int, state: State, depth: int, largest: int = -1, salvage: float = 0.0
) -> tuple[ComingPeriods, Ints, Ints]:
    """Returns the kernels' arguments for the `depth` periods from an order's arrival, with orders of up to `largest`.

    They are the periods, each demand state's index, and each episode's inventory and pipeline in one row. The last
    period is credited `salvage` for each unit of its closing inventory.
    """
    chain = cast(Chain, problem.process)
    lead = problem.lead_time
    lines = np.rint(np.column_stack([state.stock.inventory, *state.stock.pipeline])).astype(np.int64, "C")
    lowest = 0 if problem.lost_sales else int(min(lines[:, 0].min(), 0)) - (lead + depth) * chain.counts
    if largest < 0:  # enough for all the periods' demand, and any backlog
        cover = depth if problem.lost_sales else depth + lead
        share = 1 - max(least_risk(problem), 1e-9) / 2
        largest = int(
            chain.quantiles(period + lead + depth - cover, cover, share).max() + 1 - min(lines.sum(axis=1).min(), 0)
        )
        largest = int(min(largest, problem.capacity or largest))
    index, stocks = np.indices((chain.states, int(max(lines.sum(axis=1).max(), 0)) + depth * largest + 1 - lowest))
    links = [chain.link(t) for t in range(period, period + lead + depth)]
    sizes = np.arange(largest + 1)
    rates = problem.rates
    costs = np.empty((depth, *index.shape))
    prices = np.empty((depth, largest + 1))
    for k in range(depth):
        left, short = chain.excess(period + lead + k, 1, index, (stocks + lowest).astype(float))
        costs[k] = rates.holding[period + lead + k] * left + rates.penalty[period + lead + k] * short
        if k == depth - 1:
            costs[k] -= salvage * (left if problem.lost_sales else left - short)
        prices[k] = rates.fixed[period + k] * (sizes > 0) + rates.unit[period + k] * sizes
    probabilities = np.array([link.probabilities for link in links])
    moves = np.array([np.ones((1, 1)) if link.moves is None else link.moves for link in links])
    return (
        ComingPeriods(probabilities, moves, links[0].moves is None, lowest, costs, prices),
        chain.index(state.demand),
        lines,
    )


@helper
def _advance(ahead: ComingPeriods, k: int, law: Floats, due: int) -> Floats:
    """Returns the law of period `k + 1`, if `due` arrives in period `k`."""
    states, counts = ahead.probabilities.shape[1:]
    after = np.zeros((states, law.shape[1] + due))
    for s in range(states):
        first = 0
        last = law.shape[1]
        while last > first and law[s, last - 1] < _NEGLIGIBLE:
            last -= 1
        while first < last and law[s, first] < _NEGLIGIBLE:
            first += 1
        # The probability of a stock that the demand in hand uses up, and of that demand or more.
        emptied = 0.0
        tail = 1.0
        for d in range(counts if first < last else 0):
            low = min(max(first, d - due + 1), last)
            row = after[d if ahead.remembers else s]
            for i in range(max(first, d - due) if d else first, low):
                emptied += law[s, i]
            if low == last and not ahead.remembers:
                row[0] += tail * emptied
                break
            probability = ahead.probabilities[k, s, d]
            source = law[s, low:last]
            target = row[max(low + due - d, 0) :]
            row[0] += probability * emptied
            tail -= probability
            for i in range(last - low):
                target[i] += probability * source[i]
    if ahead.remembers or states == 1:
        return after
    mixed = np.zeros_like(after)
    for s in range(states):
        for following in range(states):
            for i in range(after.shape[1]):
                mixed[following, i] += ahead.moves[k, s, following] * after[s, i]
    return mixed


@helper
def _project(ahead: ComingPeriods, first: int, state: int, column: int, line: Ints) -> Floats:
    """Returns the law at the order's arrival, from a known state and stock in period `first`."""
    law = np.zeros((ahead.probabilities.shape[1], column + 1))
    law[state, column] = 1.0
    for k in range(first, len(line) - 1):
        law = _advance(ahead, k, law, line[k + 1])
    return law


@helper
def _order_costs(ahead: ComingPeriods, k: int, law: Floats) -> Floats:
    """Returns, for each order that arrives on `law` in the `k`-th period of arrival, its price plus that period's
    cost."""
    totals = ahead.prices[k].copy()
    for s in range(len(law)):
        for i in range(law.shape[1]):
            if law[s, i] > _NEGLIGIBLE:
                probability = law[s, i]
                costs = ahead.costs[k, s, i:]
                for q in range(min(len(totals), len(costs))):
                    totals[q] += probability * costs[q]
    return totals


@kernel
def arrival_costs(ahead: ComingPeriods, index: Ints, lines: Ints, orders: Ints) -> tuple[Floats, Floats]:
    """Returns each line's mean stock at its order's arrival, and the mean holding and penalty cost of that period."""
    stocks = np.zeros(len(lines))
    costs = np.zeros(len(lines))
    for e in range(len(lines)):
        law = _project(ahead, 0, index[e], lines[e, 0] - ahead.lowest, lines[e])
        for s in range(len(law)):
            for i in range(min(law.shape[1], ahead.costs.shape[2] - orders[e])):
                stocks[e] += law[s, i] * (i + ahead.lowest)
                costs[e] += law[s, i] * ahead.costs[0, s, i + orders[e]]
    return stocks, costs


@kernel
def myopic_orders(ahead: ComingPeriods, index: Ints, lines: Ints) -> Floats:
    """Returns the least order with the least expected cost over one or two periods from its arrival.

    With two, next period's order is the best for the second, given this period's demand.
    """
    orders = np.zeros(len(lines))
    lead = lines.shape[1] - 1
    now = 0
    soon = 1
    for e in range(len(lines)):
        opening = _project(ahead, lead, index[e], lines[e, 0] - ahead.lowest, lines[e])
        totals = _order_costs(ahead, now, _project(ahead, now, index[e], lines[e, 0] - ahead.lowest, lines[e]))
        # With a lead time the next state is the same for every order. With none, each order has its own.
        for own in range(0 if len(ahead.costs) == 1 else 1 if lead else len(totals)):
            following = _advance(ahead, now, opening, lines[e, 1] if lead else own)
            for s in range(len(following)):
                for i in range(following.shape[1]):
                    if following[s, i] > _NEGLIGIBLE:
                        law = _project(ahead, soon, s, i, lines[e])
                        for q in range(len(totals) if lead else 1):
                            later = _advance(ahead, lead, law, q) if lead else law
                            totals[q + own] += following[s, i] * _order_costs(ahead, soon, later).min()
        orders[e] = np.argmax(totals <= totals.min() + 1e-11 * abs(totals.min()))
    return orders
