"""Demand whose law is drawn afresh for each episode, so that it can only be learned. No name may ever change.

Each is written as a learner's belief, which the history determines. So the optimum is that of the best learner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand import Demand, MVNDemand
from ..problem import Problem
from .hard import HiddenRegimes
from .parts import Step, factor, uniform

_PERIODS = 36


def _log(demand: Floats) -> Floats:
    return np.log(np.maximum(demand, 1e-9))


@dataclass(frozen=True)
class UnknownLevel(Demand):
    """Demand is lognormal, with a log sd of `noise`, around a level whose log has a normal prior.

    The state is the mean of the belief about that log.
    """

    horizon: int
    median: float
    doubt: float
    noise: float

    def start(self) -> list[float]:
        return [np.log(self.median)]

    def _unknown(self, period: int) -> float:
        return 1 / (self.doubt**-2 + period / self.noise**2)

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        demand = np.exp(state[:, 0] + np.sqrt(self._unknown(period) + self.noise**2) * noise[:, 0])
        return demand, self.observe(period, state, demand)

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        return state + (_log(demand)[:, None] - state) * self._unknown(period + 1) / self.noise**2

    def forecast(self, period: int, state: Floats) -> Floats:
        return np.repeat(np.exp(state + (self._unknown(period) + self.noise**2) / 2), self.horizon - period, axis=1)


def unknown_season(length: int, level_sd: float, season_sd: float, noise_sd: float) -> MVNDemand:
    """Returns a mean of 100, plus a level, plus an effect for each place in the season, plus noise. All three are
    normal."""
    places = np.arange(_PERIODS) % length
    covariance = level_sd**2 + season_sd**2 * np.equal.outer(places, places) + noise_sd**2 * np.eye(_PERIODS)
    return MVNDemand([100.0] * _PERIODS, covariance)


@dataclass(frozen=True)
class Change(Demand):
    """In each period the level may move for good, from the first of `levels` to either of the others.

    Demand is lognormal around it. The state has the probabilities of those two.
    """

    horizon: int
    levels: tuple[float, float, float]
    chance: float
    noise: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [self.chance / 2] * 2

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        drawn = uniform(noise[:, 1])
        before, one, other = self.levels
        level = np.select([drawn < state[:, 0], drawn < state.sum(axis=1)], [one, other], before)
        demand = level * factor(noise[:, 0], self.noise)
        return demand, self.observe(period, state, demand)

    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        distances = (_log(demand)[:, None] - np.log(self.levels) + self.noise**2 / 2) ** 2 / (2 * self.noise**2)
        likelihoods = np.exp(distances.min(axis=1, keepdims=True) - distances) + 1e-300
        belief = likelihoods * np.column_stack([np.maximum(1 - state.sum(axis=1), 0.0), state])
        belief /= belief.sum(axis=1, keepdims=True)
        return belief[:, 1:] + belief[:, :1] * self.chance / 2

    def forecast(self, period: int, state: Floats) -> Floats:
        before, *after = self.levels
        still = (1 - self.chance) ** np.arange(self.horizon - period)
        unchanged = 1 - state.sum(axis=1, keepdims=True)
        return (state @ after)[:, None] + unchanged * (still * before + (1 - still) * np.mean(after))


@dataclass(frozen=True)
class UnknownPromotion(Demand):
    """A promotion is announced as its period begins, and is the covariate. Demand is lognormal around one level without
    it, and around another with it, whose logs have independent normal priors.

    The state has the means of the two beliefs, the promotions so far, and whether this period has one.
    """

    horizon: int
    medians: tuple[float, float]
    doubt: float
    chance: float
    noise: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [*np.log(self.medians), 0.0, 0.0]

    def covariates(self, period: int, state: Floats) -> Floats:
        return state[:, 3:]

    def _unknown(self, period: int, state: Floats) -> Floats:
        """Returns the variances of the two beliefs."""
        seen = np.column_stack([period - state[:, 2], state[:, 2]]).clip(0)
        return 1 / (self.doubt**-2 + seen / self.noise**2)

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        own = np.column_stack([1 - state[:, 3], state[:, 3]])
        sd = np.sqrt((own * self._unknown(period, state)).sum(axis=1) + self.noise**2)
        demand = np.exp((own * state[:, :2]).sum(axis=1) + sd * noise[:, 0])
        return demand, self.observe(period, state, demand, (uniform(noise[:, 1:]) < self.chance).astype(float))

    def observe(self, period: int, state: Floats, demand: Floats, covariates: Floats) -> Floats:
        unknown = self._unknown(period, state)
        gains = np.column_stack([1 - state[:, 3], state[:, 3]]) * unknown / (unknown + self.noise**2)
        means = state[:, :2] + gains * (_log(demand)[:, None] - state[:, :2])
        return np.column_stack([means, state[:, 2] + state[:, 3], covariates])

    def forecast(self, period: int, state: Floats) -> Floats:
        plain, promoted = np.exp(state[:, :2] + (self._unknown(period, state) + self.noise**2) / 2).T
        chances = np.full((len(state), self.horizon - period), self.chance)
        chances[:, 0] = state[:, 3]
        return plain[:, None] + chances * (promoted - plain)[:, None]


@dataclass(frozen=True)
class UnknownSlope(Demand):
    """The covariate is the period's weather, drawn evenly from -1 to 1. Demand is 100, plus an unknown slope times
    that, plus normal noise. The slope has a normal prior around 0.

    The state has the belief's mean and sd, and the weather.
    """

    horizon: int
    doubt: float
    noise: float
    shocks: int = 2

    def start(self) -> list[float]:
        return [0.0, self.doubt, 0.0]

    def covariates(self, period: int, state: Floats) -> Floats:
        return state[:, 2:]

    def step(self, period: int, state: Floats, noise: Floats) -> Step:
        slope, doubt, weather = state.T
        demand = 100 + slope * weather + np.hypot(doubt * weather, self.noise) * noise[:, 0]
        return demand, self.observe(period, state, demand, 2 * uniform(noise[:, 1:]) - 1)

    def observe(self, period: int, state: Floats, demand: Floats, covariates: Floats) -> Floats:
        slope, doubt, weather = state.T
        spread = np.hypot(doubt * weather, self.noise)
        learned = slope + doubt**2 * weather * (demand - 100 - slope * weather) / spread**2
        return np.column_stack([learned, doubt * self.noise / spread, covariates])

    def forecast(self, period: int, state: Floats) -> Floats:
        forecast = np.full((len(state), self.horizon - period), 100.0)
        forecast[:, 0] += state[:, 0] * state[:, 2]
        return forecast


def _problem(demand: Callable[[], Demand], fixed: float = 0, lead: int = 0, sees: str = "demand") -> Problem:
    """Returns a problem whose first deliveries are already on their way. Where only sales are seen, unmet demand is
    lost."""
    options: dict[str, Any] = {"lead_time": lead, "initial_pipeline": [110] * lead, "lost_sales": sees == "sales"}
    return Problem(demand(), fixed_cost=fixed, holding_cost=1, penalty_cost=9, information=sees, **options)


def suite() -> dict[str, Callable[[], Problem]]:
    level = partial(UnknownLevel, _PERIODS, 90, 0.5, 0.15)
    season = partial(unknown_season, 6, 20, 25, 6)
    regime = partial(HiddenRegimes, _PERIODS, (50, 150), (0.96, 0.94), 0.15)
    change = partial(Change, _PERIODS, (100, 50, 170), 0.06, 0.15)
    promotion = partial(UnknownPromotion, _PERIODS, (70, 170), 0.4, 0.25, 0.15)
    weather = partial(UnknownSlope, _PERIODS, 45, 8)
    return {
        "level": partial(_problem, level),
        "level-fixed": partial(_problem, level, fixed=300),
        "level-lead-2": partial(_problem, level, lead=2),
        "season": partial(_problem, season),
        "season-fixed-lead-1": partial(_problem, season, fixed=300, lead=1),
        "regime": partial(_problem, regime),
        "regime-fixed": partial(_problem, regime, fixed=300),
        "change": partial(_problem, change),
        "change-lead-1": partial(_problem, change, lead=1),
        "promotion": partial(_problem, promotion),
        "promotion-fixed": partial(_problem, promotion, fixed=300),
        "weather": partial(_problem, weather),
        "sales-level": partial(_problem, level, sees="sales"),
        "sales-season": partial(_problem, season, sees="sales"),
        "sales-change-fixed": partial(_problem, change, fixed=300, sees="sales"),
        "sales-promotion": partial(_problem, promotion, sees="sales"),
    }


def shifted_suite() -> dict[str, Callable[[], Problem]]:
    """Returns four of the same families with other parameters, to test a learner outside its training distribution."""
    shifted: dict[str, Callable[[], Demand]] = {
        "level": partial(UnknownLevel, _PERIODS, 250, 0.4, 0.25),
        "season": partial(unknown_season, 7, 25, 20, 9),
        "change": partial(Change, _PERIODS, (60, 140, 220), 0.1, 0.2),
        "promotion": partial(UnknownPromotion, _PERIODS, (120, 60), 0.4, 0.4, 0.2),
    }
    return {name: partial(_problem, demand) for name, demand in shifted.items()}
