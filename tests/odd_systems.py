"""Systems with no cap on their stock: some from the literature, and six with sizes that fall on no round grid."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from corrlot_env import System


class OneStock(System):
    def start(self):
        return [0]


def closed(stock, buying):
    return stock[:, None], buying + np.maximum(stock, 0) + 10 * np.maximum(-stock, 0)


@dataclass
class Trucks(OneStock):
    size: int = 120
    orders = range(601)

    def step(self, period, state, order, demand, event):
        return closed(state[:, 0] + order - demand, 200 * np.ceil(order / self.size))


class Yield(OneStock):
    orders = range(801)
    events = (0.1, 0.3, 0.6)

    def step(self, period, state, order, demand, event):
        return closed(state[:, 0] + order * np.array([0.55, 0.83, 1.0])[event] - demand, 300 * (order > 0))


@dataclass
class Scarf(OneStock):
    fixed_cost: float
    least: int = 1

    def __post_init__(self):
        self.orders = [0, *range(self.least, 901)]

    def step(self, period, state, order, demand, event):
        return closed(state[:, 0] + order - demand, self.fixed_cost * (order > 0))


class RandomLeadTime(System):
    """An order takes 0, 1 or 2 periods, and none overtakes another."""

    orders = range(41)
    events = (0.3, 0.4, 0.3)

    def start(self):
        return [0, 0, 0]

    def step(self, period, state, order, demand, event):
        stock, newer, older = state.T
        arrives = older + newer * (event <= 1) + order * (event == 0)
        stock, cost = closed(stock + arrives - demand, 20 * (order > 0))
        return np.column_stack([stock, order * (event > 0), newer * (event > 1)]), cost


@dataclass
class Standard(System):
    """The standard system, as a user would write it. The state is the stock after the delivery, and later ones."""

    fixed_cost: float
    unit_cost: float
    holding_cost: float
    penalty_cost: float
    lead_time: int
    lost_sales: bool
    orders: object

    def start(self):
        return [0] * max(self.lead_time, 1)

    def step(self, period, state, order, demand, event):
        net = state[:, 0] + (0 if self.lead_time else order) - demand
        cost = self.fixed_cost * (order > 0) + self.unit_cost * order
        cost = cost + self.holding_cost * np.maximum(net, 0) + self.penalty_cost * np.maximum(-net, 0)
        following = np.column_stack([state[:, 1:], order]) if self.lead_time else 0 * state
        following = following + np.outer(np.maximum(net, 0) if self.lost_sales else net, np.eye(1, state.shape[1]))
        return following, cost


class StockOutFee(OneStock):
    """Any stock-out costs 137, however small. Cases hold 7.3."""

    orders = 7.3 * np.arange(28)

    def step(self, period, state, order, demand, event):
        net = state[:, 0] + order - demand
        return net[:, None], 41 * (order > 0) + 0.9 * np.maximum(net, 0) + (137 - 0.7 * net) * (net < 0)


class Promotions(OneStock):
    """The price falls in every third period, and the supplier is shut in period 4."""

    orders = 1.7 * np.arange(120)

    def step(self, period, state, order, demand, event):
        price = 1.9 if period % 3 == 2 else 4.3
        return closed(state[:, 0] + order * (period != 4) - demand, price * order + 23 * (order > 0))


class PriceBreaks(OneStock):
    """All units are cheaper from 61.5 on, and again from 127.5."""

    orders = 1.5 * np.arange(130)

    def step(self, period, state, order, demand, event):
        return closed(state[:, 0] + order - demand, order * np.select([order >= 127.5, order >= 61.5], [2.1, 2.9], 3.7))


class Evaporation(OneStock):
    """13% of the stock evaporates, and only 62% of unmet demand waits."""

    orders = 1.3 * np.arange(140)

    def step(self, period, state, order, demand, event):
        net = state[:, 0] + order - demand
        cost = 67 * (order > 0) + 1.1 * order + 0.4 * np.maximum(net, 0) + 7.7 * np.maximum(-net, 0)
        return np.where(net > 0, 0.87 * net, 0.62 * net)[:, None], cost


class RentedSpace(OneStock):
    """Stock above 29.3 is dear to keep, and can be sent back at a loss. The shop opens overstocked."""

    orders = 1.9 * np.arange(-40, 90)

    def start(self):
        return [141.7]

    def step(self, period, state, order, demand, event):
        net = state[:, 0] + order - demand
        buying = np.where(order > 0, 83 + 2.0 * order, 1.2 * order)
        keeping = 0.3 * np.maximum(net, 0) + 2.8 * np.maximum(net - 29.3, 0)
        return net[:, None], buying + keeping + 8.5 * np.maximum(-net, 0)


class WarmMachine(System):
    """A set-up is paid only if the machine stood still in the period before. It breaks down in 7% of its runs."""

    orders = (0, *(23.1 + 1.1 * np.arange(45)))
    events = (0.93, 0.07)

    def start(self):
        return [0, 0]

    def step(self, period, state, order, demand, event):
        runs = (order > 0) & (event == 0)
        stock, cost = closed(state[:, 0] + order * runs - demand, 113 * (order > 0) * (1 - state[:, 1]) + 19 * runs)
        return np.column_stack([stock, runs]), cost


SIX = StockOutFee(), Promotions(), PriceBreaks(), Evaporation(), RentedSpace(), WarmMachine()


def optimum_on_a_fine_grid(system, means, ar, sigma, step=0.7):
    """Under AR(1) demand, by plain backward induction. The state is a stock, and perhaps a flag."""
    stocks = np.arange(-200, 300, step)
    flags = np.arange(len(system.start()))
    deviations = step * 0.9 * np.arange(-round(6 * sigma / step), round(6 * sigma / step) + 1)
    chances = norm.pdf(deviations, ar * deviations[:, None], sigma)
    chances /= chances.sum(axis=1, keepdims=True)
    flag, stock, deviation = np.indices((len(flags), len(stocks), len(deviations))).reshape(3, -1)
    states = np.column_stack([stocks[stock], flag])[:, : len(flags)]
    values = np.zeros((len(flags), len(stocks), len(deviations)))
    for period in reversed(range(len(means))):
        best = np.inf
        for order in system.orders:
            total = 0.0
            for event, share in enumerate(getattr(system, "events", [1.0])):
                given = np.full(len(states), order), means[period] + deviations[deviation], np.full(len(states), event)
                after, cost = system.step(period, states, *given)
                place = ((after[:, 0] - stocks[0]) / step).clip(0, len(stocks) - 1.000001)
                below, later = place.astype(int), after[:, 1:].sum(axis=1).astype(int)
                low, high = values[later, below, deviation], values[later, below + 1, deviation]
                total = total + share * (cost + low + (place - below) * (high - low))
            best = np.minimum(best, total.reshape(values.shape) @ chances.T)
        values = best
    return np.interp(system.start()[0], stocks, values[0, :, len(deviations) // 2])
