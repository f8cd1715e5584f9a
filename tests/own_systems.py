"""Systems as users write them, and a brute force that shares no code with the product."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from corrlot_env import System


class LateSupplier(System):
    orders = (0, 6, 12, 18)
    events = (0.8, 0.2)

    def start(self):
        return [0, 0]

    def step(self, period, state, order, demand, event):
        on_hand, coming = state.T
        arrives = np.where(event == 0, coming, 0)
        stock = np.minimum(on_hand + arrives, 40)
        left = np.maximum(stock - demand, 0)
        cost = 10 * (order > 0) + left + 9 * np.maximum(demand - stock, 0)
        return np.column_stack([left, np.minimum(coming - arrives + order, 36)]), cost


@dataclass
class LostSales(System):
    """Zipkin's. The state is the stock after the delivery, and the later deliveries."""

    lead: int
    penalty: float
    orders = range(13)

    def start(self):
        return [0] * self.lead

    def step(self, period, state, order, demand, event):
        left = np.maximum(state[:, 0] - demand, 0)
        following = np.column_stack([state[:, 1:], order])
        following[:, 0] = np.minimum(following[:, 0] + left, 35)
        return following, {"holding_cost": left, "penalty_cost": self.penalty * np.maximum(demand - state[:, 0], 0)}


class TwoSuppliers(System):
    """One is cheap, slow and unreliable, and the other dear and prompt."""

    orders = tuple((slow, fast) for slow in range(5) for fast in range(3))
    events = (0.9, 0.1)

    def start(self):
        return [2]

    def step(self, period, state, order, demand, event):
        net = state[:, 0] + order[:, 1] - demand
        costs = {"buying": order @ [1, 3], "holding": np.maximum(net, 0), "short": 9 * np.maximum(-net, 0)}
        return np.clip(net + order[:, 0] * (event == 0), -10, 10)[:, None], costs


class Tabulated(System):
    """Moves and costs drawn at random, for each period, state, order, demand and event. Costs may be negative."""

    def __init__(self, rng, horizon, counts):
        self.events = rng.dirichlet(np.ones(rng.integers(1, 4)))
        self.orders = np.arange(rng.integers(1, 5))
        shape = horizon, 3, 2, len(self.orders), counts, len(self.events)
        self.moves = np.stack([rng.integers(3, size=shape), rng.integers(2, size=shape)], axis=-1)
        self.costs = rng.normal(rng.choice([-3, 3]), 4, shape)

    def start(self):
        return [1, 0]

    def step(self, period, state, order, demand, event):
        where = period, *state.T, order, demand, event
        return self.moves[where], self.costs[where]


def brute_force(system, horizon, outcomes, discount=1.0, first=0):
    """`outcomes(period, known)` lists each demand with its probability and what is known after it."""

    @cache
    def least(period, known, state):
        if period == horizon:
            return 0.0
        totals = []
        for order in system.orders:
            totals.append(0.0)
            for event, share in enumerate(getattr(system, "events", [1.0])):
                for demand, probability, later in outcomes(period, known):
                    after, cost = system.step(period, *(np.array([each]) for each in (state, order, demand, event)))
                    cost = sum(cost.values()) if isinstance(cost, dict) else cost
                    totals[-1] += share * probability * (cost[0] + discount * least(period + 1, later, tuple(after[0])))
        return min(totals)

    return least(0, first, tuple(system.start()))


@dataclass
class Dairy(System):
    """A `Perishable`, unit by unit. The state is the shelf, oldest first, and then the pipeline."""

    like: object
    orders = range(5)

    def start(self):
        return [0] * max(self.like.shelf_life - 1 + self.like.lead_time, 1)

    def step(self, period, state, order, demand, event):
        like, life = self.like, self.like.shelf_life
        order = np.minimum(order, (like.max_position or 99) - state.sum(axis=1))
        line = np.column_stack([state[:, : life - 1 + like.lead_time], order])
        short = np.zeros(len(state))
        for unit in range(demand.max()):
            stocked = line[:, :life] > 0
            age = stocked.argmax(axis=1) if like.issuing == "fifo" else life - 1 - stocked[:, ::-1].argmax(axis=1)
            line[np.arange(len(line)), age] -= (demand > unit) & stocked.any(axis=1)
            short += (demand > unit) & ~stocked.any(axis=1)
        cost = like.fixed_cost * (order > 0) + like.unit_cost * order + like.penalty_cost * short
        cost += like.waste_cost * line[:, 0] + like.holding_cost * line[:, 1:life].sum(axis=1)
        return line[:, 1:] if line.shape[1] > 1 else state, cost


@dataclass
class Importer(System):
    """A `DualSourcing`. The state is the inventory after the delivery, and the later deliveries."""

    like: object
    orders = tuple((slow, fast) for slow in range(8) for fast in range(8))

    def start(self):
        return [0] * self.like.regular_lead_time

    def step(self, period, state, order, demand, event):
        like = self.like
        line = np.column_stack([state, order[:, 0]])
        line[:, like.expedited_lead_time] += order[:, 1]
        net = line[:, 0] - demand
        cost = order @ [like.regular_cost, like.expedited_cost]
        cost = cost + like.holding_cost * np.maximum(net, 0) + like.penalty_cost * np.maximum(-net, 0)
        line[:, 1] += net
        return line[:, 1:].clip(-12, 12), cost + 1000 * (net < -12)
