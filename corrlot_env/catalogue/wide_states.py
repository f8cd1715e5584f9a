"""Demand for `hard/` whose state is several numbers, none of which can be left out."""

from dataclasses import dataclass

import numpy as np

from ..checks import Floats
from ..demand import Demand
from .parts import Step, factor, uniform


@dataclass(frozen=True)
class Stockpiling(Demand):
    """Shoppers fill their pantries while the price is below a rival's, and buy less until those are empty.

    The state is the two log prices, and the pantries' stock in periods of use.
    """

    horizon: int
    shocks: int = 3

    def start(self) -> list[float]:
        return [0.0, 0.0, 1.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        price, rival, pantry = state.T
        demand = 80 * np.exp(4 * (rival - price) - 0.8 * (pantry - 1)) * factor(noise[:, 0], 0.15)
        next_price = 0.3 * price + 0.1 * noise[:, 1]
        next_rival = 0.6 * rival + 0.3 * price + 0.06 * noise[:, 2]
        return demand, np.column_stack([next_price, next_rival, np.clip(pantry + demand / 80 - 1, 0, 4)])


@dataclass(frozen=True)
class Epidemic(Demand):
    """A medicine, in an outbreak of uncertain strength.

    The state is the susceptible, exposed and infectious shares of the people, and the log of the contact rate.
    """

    horizon: int
    shocks: int = 2

    def start(self) -> list[float]:
        return [0.98, 0.01, 0.01, 0.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        susceptible, exposed, infectious, contact = state.T
        infected = -susceptible * np.expm1(-1.1 * np.exp(contact) * infectious)
        demand = (10 + 2000 * infectious) * factor(noise[:, 0], 0.2)
        shares = susceptible - infected, 0.4 * exposed + infected, 0.5 * infectious + 0.6 * exposed
        return demand, np.column_stack([*shares, 0.8 * contact + 0.2 * noise[:, 1]])


@dataclass(frozen=True)
class Heatwaves(Demand):
    """Demand soars above 24 degrees. The state is the forecast temperature of seven days, which is revised daily."""

    horizon: int
    shocks: int = 3

    def start(self) -> list[float]:
        return [21.0] * 7

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        demand = (30 + 12 * np.maximum(state[:, 0] - 24, 0)) * factor(noise[:, 0], 0.2)
        seventh = 21 + 0.7 * (state[:, -1] - 21) + 2.5 * noise[:, 1]
        return demand, np.column_stack([state[:, 1:], seventh]) + 0.8 * noise[:, 2:]


@dataclass(frozen=True)
class Subscribers(Demand):
    """Each subscriber orders every third period, and one in ten leaves in each. The state is twelve cohorts' sizes."""

    horizon: int
    shocks: int = 3

    def start(self) -> list[float]:
        return [30 * 0.9**age for age in range(12)]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        demand = state[:, ::3].sum(axis=1) * factor(noise[:, 0], 0.1)
        joining = 24 * factor(noise[:, 1], 0.4) * (1 + 2.5 * (uniform(noise[:, 2]) < 0.1))  # at times after a campaign
        return demand, np.column_stack([joining, 0.9 * state[:, :-1]])


@dataclass(frozen=True)
class InstalledBase(Demand):
    """A part that wears out, and is replaced by a new one. The state is how many are in use, at each of 20 ages."""

    horizon: int
    shocks: int = 2

    def start(self) -> list[float]:
        return [40.0] * 10 + [0.0] * 10

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        wear = (np.arange(1, 21) / 11) ** 4 / 4 * factor(noise[:, :1], 0.3)
        failed = -state * np.expm1(-wear)
        demand = failed[:, :-1].sum(axis=1) + state[:, -1]
        sold = 15 * factor(noise[:, 1], 0.9)  # new machines
        return demand, np.column_stack([demand + sold, (state - failed)[:, :-1]])


@dataclass(frozen=True)
class OrderBook(Demand):
    """Every order is placed some periods before it is due. The state is what is due in each of them."""

    horizon: int
    notice: int

    def start(self) -> list[float]:
        return [40.0] * self.notice

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        return state[:, 0], np.column_stack([state[:, 1:], 40 * factor(noise[:, 0], 0.7)])
