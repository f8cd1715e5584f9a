"""The exact optimum when demand is known: for deterministic problems, and for plans made in hindsight.

Write Y for the total ordered so far, plus the sales lost so far. Costs are linear in Y between the
cumulative demands, so some optimal plan keeps Y at 0 or on one of them, give or take whole capacities.
"""

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Ints
from corrlot_env.compiled import exact_kernel
from corrlot_env.observations import State
from corrlot_env.systems.accounting import account

from ..stock_levels.ranges import best_within_reach
from .solution import Optimum, StandardSolution, beyond_rounding


def best_orders(problem: Problem, period: int, inventory: float, pipeline: Floats, demand: Floats) -> Floats:
    """Returns the best order for each period from `period` on, when `demand` is what will come."""
    lead = problem.lead_time
    orders = np.zeros(problem.span - period)
    steps = len(orders) - lead
    if steps <= 0:
        return orders
    for k in range(lead):
        inventory = account(problem.rules[period + k], inventory, pipeline[k], True, 0.0, demand[k])[0]
    net = np.cumsum(demand[lead : lead + steps]) - inventory
    totals = _candidates(net, problem.capacity)
    tolerance = 1e-12 * totals[-1]
    reach = np.searchsorted(totals, totals + (problem.capacity or np.inf) + tolerance, "right") - 1
    floors = np.searchsorted(totals, net - tolerance).clip(max=len(totals) - 1) * problem.lost_sales
    fixed, unit, holding, penalty = problem.rates
    now = slice(period, period + steps)
    arrival = slice(period + lead, period + lead + steps)
    rates = np.array([fixed[now], unit[now], holding[arrival], penalty[arrival]])
    orders[:steps] = _best_steps(totals, net, reach, floors, rates, tolerance)
    return orders


@exact_kernel
def _best_steps(totals: Floats, net: Floats, reach: Ints, floors: Ints, rates: Floats, tolerance: float) -> Floats:
    """Does backward induction over the `totals` that Y may be. `rates` has a row for each of the four costs."""
    choices = np.empty((len(net), len(totals)), np.int64)
    value = np.zeros(len(totals))
    cost_to_go = np.empty(len(totals))
    with_purchase = np.empty(len(totals))
    for t in range(len(net) - 1, -1, -1):
        fixed, unit, holding, penalty = rates[:, t]
        for i in range(len(totals)):
            closing = totals[i] - net[t]
            closing = 0.0 if abs(closing) <= 2 * tolerance else closing
            cost_to_go[i] = (holding if closing > 0 else -penalty) * closing + value[max(i, floors[t])]
            with_purchase[i] = cost_to_go[i] + unit * totals[i]
        best_within_reach(with_purchase, reach, choices[t])
        for i in range(len(totals)):
            best = choices[t, i]
            ordering = fixed + unit * (totals[best] - totals[i]) + cost_to_go[best]
            choices[t, i] = best if ordering < cost_to_go[i] else i
            value[i] = min(ordering, cost_to_go[i])
    orders = np.empty(len(net))
    node = 0
    for t in range(len(net)):
        orders[t] = totals[choices[t, node]] - totals[node]
        node = max(choices[t, node], floors[t])
    return orders


def _candidates(net: Floats, capacity: float | None) -> Floats:
    totals = np.append(net, 0.0)
    top = max(net.max(), 0.0)
    if capacity is not None:
        loads = int(min(top / capacity + 1, len(net)))
        totals = np.add.outer(totals, capacity * np.arange(-loads, loads + 1)).ravel()
    totals = np.unique(totals.clip(0.0, top))
    return totals[np.append(True, np.diff(totals) > 1e-12 * top)]


class KnownSolution(StandardSolution):
    """The solution under deterministic demand. One solve answers for every state on its path."""

    def __init__(self, problem: Problem, reason: str = "") -> None:
        super().__init__(problem, reason)
        self._known: dict[tuple[float, ...], tuple[float, float]] = {}

    def optimum(self) -> Optimum:
        return Optimum(float(self._decide(0, State.opening(self.problem))[1, 0]))

    def orders(self, period: int, state: State) -> Floats:
        return self._decide(period, state)[0]

    def optimal_values(self, period: int, state: State) -> Floats:
        return self._decide(period, state)[1]

    def _regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        best, least = self._decide(period, state)
        moved = self.problem.dynamics.step(period, state.stock, orders, np.array(state.demand[:, 0]), None)
        cost = -moved.reward
        if period + 1 < self.problem.span:
            cost += self._decide(period + 1, State(state.demand[:, 1:], moved.stock))[1]
        return best, beyond_rounding(cost - least, least)

    def _decide(self, period: int, state: State) -> Floats:
        """Returns two rows: the best order for each state, and the cost from then on."""
        left = self.problem.span - period
        states = np.column_stack([state.stock.inventory, *state.stock.pipeline, state.demand[:, :left]])
        if (states == states[0]).all():
            return np.repeat(np.array([self._solve(period, states[0])]).T, len(states), axis=1)
        return np.transpose([self._solve(period, row) for row in states])

    def _solve(self, period: int, state: Floats) -> tuple[float, float]:
        problem = self.problem
        lead = self.problem.lead_time
        inventory = float(state[0])
        pipeline = state[1 : lead + 1].tolist()
        demand = state[lead + 1 :]
        usual = np.array_equal(demand, problem.process.mean[period:])
        if usual and (period, inventory, *pipeline) in self._known:
            return self._known[period, inventory, *pipeline]
        orders = best_orders(problem, period, inventory, np.array(pipeline), demand)
        keys = []
        costs = []
        for t, (order, sold) in enumerate(zip(orders.tolist(), demand.tolist()), period):
            keys.append((t, inventory, *pipeline))
            due = pipeline[0] if lead else 0.0
            inventory, placed, *_, reward = account(problem.rules[t], inventory, due, lead > 0, order, sold)
            pipeline = [*pipeline, placed][1:]
            costs.append(-reward)
        answers = list(zip(orders.tolist(), np.cumsum(costs[::-1])[::-1].tolist()))
        if usual and len(self._known) < 200_000:
            self._known.update(zip(keys, answers))
        return answers[0]
