"""A seeded family of awkward count problems, each with its optimum by a method that shares no code with the product.

Every built-in system has a twin, written here as plain arithmetic with room to spare.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from corrlot_env import CountDemand, DualSourcing, Perishable, Problem, System

BEYOND = 1e4  # the cost of leaving a twin's range, which no good policy does


class Regimes(NamedTuple):
    """The demand: a pmf for each regime, and how regimes follow each other. It starts in the first."""

    pmfs: np.ndarray
    moves: np.ndarray

    @classmethod
    def drawn(cls, rng, lump):
        lumpy = np.zeros(lump + 1)
        lumpy[lump] = rng.choice([0.01, 0.05, 0.3])
        lumpy[1] += rng.choice([0.0, 0.0, 0.3])
        lumpy[0] = 1 - lumpy.sum()
        if rng.random() < 0.6:
            return cls(lumpy[None], np.ones((1, 1)))
        silence = np.eye(lump + 1)[0]
        busy = lumpy if rng.random() < 0.5 else rng.dirichlet(np.full(lump + 1, 0.3))
        wakes, sleeps = rng.choice([0.02, 0.2]), rng.choice([0.05, 0.5])
        pmfs, moves = np.array([silence, busy]), np.array([[1 - wakes, wakes], [sleeps, 1 - sleeps]])
        return cls(pmfs, moves) if rng.random() < 0.5 else cls(pmfs[::-1], moves[::-1, ::-1])

    def demand(self, horizon):
        if len(self.pmfs) == 1:
            return CountDemand([self.pmfs[0]] * horizon)
        return CountDemand.markov(self.pmfs, self.moves, horizon=horizon)


class Twin:
    events = (1.0,)

    def __init__(self, terms, lump):
        self.terms = terms
        self.lump = lump

    def closed(self, line, demand, cost, lost_sales=False):
        """`line` is the stock and then all that is coming."""
        net = line[:, 0] - demand
        cost = cost + np.maximum(self.terms["holding_cost"] * net, -self.terms["penalty_cost"] * net)
        left = np.maximum(net, 0) if lost_sales else net
        after = np.column_stack([left, line[:, 2:]])
        after[:, 0] += line[:, 1] if line.shape[1] > 1 else 0
        lowest, highest = -4 * self.lump - 8, 3 * self.lump + 6
        return after.clip(lowest, highest), cost + BEYOND * ((after < lowest) | (after > highest)).any(axis=1)


class StandardTwin(Twin):
    @property
    def orders(self):
        return range(4 * self.lump + 9)

    def start(self):
        return [0] * max(self.terms["lead_time"], 1)

    def step(self, period, state, order, demand, event):
        line = np.column_stack([state, order]) if self.terms["lead_time"] else state + order[:, None]
        buying = self.terms["fixed_cost"] * (order > 0) + self.terms["unit_cost"] * order
        return self.closed(line, demand, buying, self.terms["lost_sales"])


class SuppliersTwin(Twin):
    @property
    def orders(self):
        return list(product(range(2 * self.lump + 1), repeat=2))

    def start(self):
        return [0] * self.terms["regular_lead_time"]

    def step(self, period, state, order, demand, event):
        line = np.column_stack([state, order[:, 0]])
        line[:, self.terms["expedited_lead_time"]] += order[:, 1]
        return self.closed(line, demand, order @ [self.terms["regular_cost"], self.terms["expedited_cost"]])


class ShelfTwin(Twin):
    @property
    def orders(self):
        return range(self.terms["shelf_life"] * self.lump + 1)

    def start(self):
        return [0] * max(self.terms["shelf_life"] - 1 + self.terms["lead_time"], 1)

    def step(self, period, state, order, demand, event):
        terms, life = self.terms, self.terms["shelf_life"]
        line = np.column_stack([state[:, : life - 1 + terms["lead_time"]], order])
        short = demand.copy()
        for age in range(life) if terms["issuing"] == "fifo" else reversed(range(life)):
            sold = np.minimum(line[:, age], short)
            line[:, age] -= sold
            short -= sold
        cost = terms["fixed_cost"] * (order > 0) + terms["unit_cost"] * order + terms["penalty_cost"] * short
        cost = cost + terms["waste_cost"] * line[:, 0] + terms["holding_cost"] * line[:, 1:life].sum(axis=1)
        return line[:, 1:] if line.shape[1] > 1 else state, cost


@dataclass
class Franchise(System):
    """A shop that earns a profit. For one `fee` it may sign a contract that changes its prices, for good or until it
    pays again. Running out may lose it its licence, and then it only pays a rent."""

    fee: float
    prices: tuple[float, float]
    revenue: float
    for_good: bool
    risk: float
    rent: float
    orders = tuple(product(range(7), (0, 1)))

    @property
    def events(self):
        return (1 - self.risk, self.risk)

    def start(self):
        return [0, 0]

    def step(self, period, state, order, demand, event):
        status = state[:, 1]
        stock = np.minimum(state[:, 0] + order[:, 0], 8)
        sold = np.minimum(stock, demand)
        cost = np.take(self.prices, status % 2) * order[:, 0] + self.fee * order[:, 1]
        cost = cost + 0.3 * (stock - sold) - self.revenue * sold
        signed = np.maximum(status, order[:, 1]) if self.for_good else (status + order[:, 1]) % 2
        closed = (status == 2) | ((demand > stock) & (event == 1))
        return np.where(closed[:, None], [0, 2], np.column_stack([stock - sold, signed])), np.where(
            status == 2, self.rent, cost
        )


def _standard(rng):
    terms = {
        "fixed_cost": rng.choice([0, 0, 3, 15]),
        "unit_cost": rng.choice([0, 0, 1]),
        "holding_cost": rng.choice([0.5, 1, 4]),
        "penalty_cost": rng.choice([2, 9, 200]),
        "lost_sales": bool(rng.integers(2)),
        "lead_time": int(rng.integers(3)),
    }
    lump = int(rng.integers(2, 5 if terms["lead_time"] > 1 else 13))
    return terms, StandardTwin(terms, lump), lump


def _perishable(rng):
    life = int(rng.integers(1, 4))
    terms = {
        "shelf_life": life,
        "lead_time": int(rng.integers(2)),
        "issuing": str(rng.choice(["fifo", "lifo"])),
        "fixed_cost": rng.choice([0, 0, 6]),
        "unit_cost": rng.choice([0, 1]),
        "holding_cost": rng.choice([0, 0.2, 1]),
        "penalty_cost": rng.choice([3, 20, 400]),
        "waste_cost": rng.choice([0.5, 4]),
    }
    lump = int(rng.integers(2, 4 if life + terms["lead_time"] > 3 else 6 if life + terms["lead_time"] > 2 else 13))
    return {"system": Perishable(**terms)}, ShelfTwin(terms, lump), lump


def _suppliers(rng):
    lead = int(rng.choice([1, 1, 1, 2]))
    terms = {
        "regular_lead_time": lead,
        "expedited_lead_time": int(rng.integers(lead)),
        "regular_cost": rng.choice([0, 1]),
        "expedited_cost": rng.choice([2, 10, 50]),
        "holding_cost": rng.choice([0.5, 1, 4]),
        "penalty_cost": rng.choice([1, 4, 200]),
    }
    lump = int(rng.integers(2, 4 if lead > 1 else 11))
    return {"system": DualSourcing(**terms)}, SuppliersTwin(terms, lump), lump


def _own(rng):
    system = Franchise(
        fee=rng.choice([1.0, 100.0, 10_000.0]),
        prices=(2.0, rng.choice([1.0, 1.9, 3.0])),
        revenue=rng.choice([2.5, 9.0, 40.0]),
        for_good=bool(rng.integers(2)),
        risk=rng.choice([0.0, 0.0, 0.05]),
        rent=rng.choice([-1.0, 0.0, 2.0]),
    )
    return {"system": system}, system, int(rng.integers(2, 11))


def awkward_problem(seed):
    """The problem, and its optimum."""
    rng = np.random.default_rng([seed, 29])
    keywords, twin, lump = (_standard, _perishable, _suppliers, _own)[seed % 4](rng)
    regimes = Regimes.drawn(rng, lump)
    long_run = bool(seed // 4 % 2)
    horizon = 30 if long_run else int(rng.integers(3, 25))
    problem = Problem(regimes.demand(horizon), long_run=long_run, **keywords)
    costs, transitions = _decision_process(twin, regimes)
    if long_run:
        return problem, _least_gain(costs, transitions, one_class=isinstance(twin, Twin))
    return problem, _least_total(costs, transitions, horizon)


def _decision_process(system, regimes):
    """The cost of each state and order, and a matrix with a row for each such pair. State 0 is the opening one."""
    orders = np.array(system.orders)
    demands = np.flatnonzero(regimes.pmfs.any(axis=0))
    outcomes = [(d, e) for d in demands for e in np.flatnonzero(system.events)]
    numbers = {tuple(system.start()): 0}
    done, successors, costs = 0, [], []
    while done < len(numbers):
        states = np.array(list(numbers)[done:])
        done = len(numbers)
        state, order, outcome = np.indices((len(states), len(orders), len(outcomes))).reshape(3, -1)
        after, cost = system.step(0, states[state], orders[order], *np.array(outcomes)[outcome].T)
        distinct, which = np.unique(after, axis=0, return_inverse=True)
        successors.append(np.array([numbers.setdefault(tuple(row), len(numbers)) for row in distinct])[which.ravel()])
        costs.append(cost)
    successors, costs = (np.concatenate(parts).reshape(-1, len(outcomes)) for parts in (successors, costs))
    blocks, expected = [], []
    for pmf, moves in zip(*regimes):
        chances = np.array([pmf[d] * system.events[e] for d, e in outcomes])
        pairs = np.repeat(np.arange(len(successors)), len(outcomes))
        block = sparse.csr_array((np.tile(chances, len(successors)), (pairs, successors.ravel())), (len(costs), done))
        blocks.append([move * block for move in moves])
        expected.append(costs @ chances)
    return np.concatenate(expected).reshape(-1, len(orders)), sparse.block_array(blocks, format="csr")


def _least_total(costs, transitions, horizon):
    values = np.zeros(len(costs))
    for _ in range(horizon):
        values = (costs + (transitions @ values).reshape(costs.shape)).min(axis=1)
    return values[0]


def _least_gain(costs, transitions, one_class):
    """The linear programme for any number of closed classes (Puterman, 1994, section 9.3): the greatest gains g
    with g ≤ P g and g + h ≤ c + P h. Where any state can reach any other, all have the same g."""
    states, orders = costs.shape
    own = sparse.kron(sparse.eye_array(states), np.ones((orders, 1)), format="csr")
    leaving = own - transitions
    if one_class:
        flows = sparse.vstack([np.ones((1, costs.size)), leaving.T[1:]])  # the dual, in how often each pair occurs
        found = linprog(costs.ravel(), A_eq=flows, b_eq=np.eye(1, states)[0], method="highs-ipm")
        assert found.success, found.message
        return found.fun
    rows = sparse.block_array([[leaving, None], [own, leaving]])
    limits = np.append(np.zeros(costs.size), costs.ravel())
    goal = np.append(-np.ones(states), np.zeros(states))
    found = linprog(goal, rows, limits, bounds=(None, None))
    if not found.success:  # a large fee beside a rare move is hard on its presolve
        found = linprog(goal, rows, limits, bounds=(None, None), options={"presolve": False})
    assert found.success, found.message
    return found.x[0]
