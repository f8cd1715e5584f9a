"""Demand that is not normal, written as any user would write it. Users publish by these names, so none may change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand import Demand
from ..problem import Problem
from .parts import Step, factor, uniform
from .wide_states import Epidemic, Heatwaves, InstalledBase, OrderBook, Stockpiling, Subscribers


@dataclass(frozen=True)
class Regimes(Demand):
    """A market that is quiet or busy, and known to be."""

    horizon: int
    levels: tuple[float, float]
    stays: tuple[float, float]
    sd: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [0.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        busy = state[:, 0] == 1
        busy_next = uniform(noise[:, 1]) > np.where(busy, 1 - self.stays[1], self.stays[0])
        return np.where(busy, *self.levels[::-1]) * factor(noise[:, 0], self.sd), busy_next[:, None].astype(float)


@dataclass(frozen=True)
class HiddenRegimes(Regimes):
    """The same market, seen only through its sales. The state is the chance that it is busy."""

    def start(self) -> list[float]:
        return [1 - self.stays[0]]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        level = np.where(uniform(noise[:, 1]) < state[:, 0], *self.levels[::-1])
        demand = level * factor(noise[:, 0], self.sd)
        return demand, self.observe(period, state, demand)

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        quiet, busy = np.log(self.levels) - self.sd**2 / 2
        against = np.exp((busy - quiet) * ((busy + quiet) / 2 - np.log(demand + 1e-9)) / self.sd**2)
        was_busy = state / (state + (1 - state) * against[:, None])
        return was_busy * self.stays[1] + (1 - was_busy) * (1 - self.stays[0])


@dataclass(frozen=True)
class HeavyTail(Demand):
    """Independent Lomax demand with a mean of 100: the chance of more than x falls as `x^-shape`."""

    horizon: int
    shape: float

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        return 60 + 40 * (self.shape - 1) * (uniform(-noise[:, 0]) ** (-1 / self.shape) - 1), state


@dataclass(frozen=True)
class BulkOrders(Demand):
    """Steady trade, and now and then one large customer."""

    horizon: int
    steady: float
    chance: float
    size: float
    shocks: int = 2

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        level = self.steady + self.size * (uniform(noise[:, 1]) < self.chance)
        return level * factor(noise[:, 0], 0.25), state


@dataclass(frozen=True)
class Volatile(Demand):
    """A steady mean of 100, whose log has GARCH(1, 1) variance. The state is that variance."""

    horizon: int
    reaction: float
    memory: float

    def start(self) -> list[float]:
        return [0.09]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        variance = 0.09 * (1 - self.reaction - self.memory) + (self.reaction * noise**2 + self.memory) * state
        return 100 * factor(noise[:, 0], np.sqrt(state[:, 0])), np.minimum(variance, 0.64)


@dataclass(frozen=True)
class Promotions(Demand):
    """A promotion is announced as its period begins. It multiplies demand, and the next period has a dip.

    The state says whether this period has one, and whether the last had.
    """

    horizon: int
    chance: float
    lift: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [0.0, 0.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        now, last = state.T
        demand = 70 * (1 + (self.lift - 1) * now) * (1 - 0.4 * last) * factor(noise[:, 0], 0.2 + 0.15 * now)
        return demand, np.column_stack([(uniform(noise[:, 1]) < self.chance) & (now == 0), now])


@dataclass(frozen=True)
class Obsolescence(Demand):
    """In each period a rival may replace the product, after which a trickle is left. The state is the level."""

    horizon: int
    chance: float
    trickle: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [100.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        replaced = uniform(noise[:, 1:]) < self.chance
        return state[:, 0] * factor(noise[:, 0], 0.25), np.where(replaced, self.trickle, state)


@dataclass(frozen=True)
class Launch(Demand):
    """A new product with a life cycle, whose popularity is learnt from its sales.

    The state is the mean of the belief about the log of its popularity, whose prior sd is `doubt`.
    """

    horizon: int
    doubt: float

    def start(self) -> list[float]:
        return [0.0]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        unknown = 1 / (self.doubt**-2 + period / 0.3**2)  # each period's sales have a log sd of 0.3
        surprise = np.sqrt(unknown + 0.3**2) * noise
        cycle = 30 + 90 * np.sin(np.pi * (period + 0.5) / self.horizon)
        return cycle * np.exp(state + surprise)[:, 0], state + surprise * unknown / (unknown + 0.3**2)


def suite() -> dict[str, Callable[[], Problem]]:
    def problem(demand: Demand, fixed: float, penalty: float, **options: Any) -> Callable[[], Problem]:
        return partial(Problem, demand, fixed_cost=fixed, holding_cost=1, penalty_cost=penalty, **options)

    return {
        "regimes-16": problem(Regimes(16, (40, 160), (0.9, 0.75), 0.3), 400, 9),
        "regimes-lead-2": problem(
            Regimes(16, (50, 150), (0.85, 0.7), 0.25), 300, 9, lead_time=2, initial_pipeline=[70, 80]
        ),
        "hidden-regimes-20": problem(HiddenRegimes(20, (50, 140), (0.9, 0.85), 0.35), 400, 15),
        "hidden-regimes-lost": problem(
            HiddenRegimes(16, (40, 120), (0.85, 0.8), 0.4), 300, 12, unit_cost=1, lost_sales=True
        ),
        "heavy-tail-16": problem(HeavyTail(16, 3.5), 400, 19),
        "bulk-orders-24": problem(BulkOrders(24, 60, 0.08, 400), 300, 9),
        "lumpy-20": problem(BulkOrders(20, 0, 0.25, 200), 200, 9),
        "volatile-24": problem(Volatile(24, 0.3, 0.6), 200, 19),
        "volatile-capacity": problem(Volatile(16, 0.25, 0.65), 200, 12, capacity=260),
        "promotions-26": problem(Promotions(26, 0.2, 3.5), 350, 12),
        "promotions-lost": problem(Promotions(18, 0.25, 3.0), 250, 8, unit_cost=2, lost_sales=True),
        "obsolescence-24": problem(Obsolescence(24, 0.06, 0.0), 500, 15, unit_cost=3),
        "obsolescence-trickle": problem(Obsolescence(18, 0.1, 10.0), 400, 9, unit_cost=2, discount=0.98),
        "launch-16": problem(Launch(16, 0.6), 300, 12, unit_cost=2),
        "stockpiling-20": problem(Stockpiling(20), 250, 9),
        "epidemic-lost": problem(Epidemic(20), 200, 15, unit_cost=2, lost_sales=True),
        "heatwaves-lead-1": problem(Heatwaves(21), 120, 9, lead_time=1, initial_inventory=40),
        "subscribers-24": problem(Subscribers(24), 200, 9),
        "installed-base-24": problem(InstalledBase(24), 300, 19, lead_time=2, initial_inventory=80),
        "order-book-16": problem(OrderBook(16, 5), 90, 9),
    }
