"""Orders by a level, a season and the covariates' effects, all learned from history."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from corrlot_env import Perishable, Problem, checks
from corrlot_env.catalogue import ProblemLike, load_problem
from corrlot_env.checks import Flags, Floats
from corrlot_env.demand.process import Batch
from corrlot_env.problem import why_not_with_target, without_demand
from corrlot_env.systems.built_in import Projecting
from corrlot_env.systems.stock import map_stock, plain_position

from .base import LearnedDemand, Learner, at_least
from .filters import Models

_CALENDAR = 4, 5, 6, 7, 12, 24, 52  # the lengths of season that are tried
_FUTURES = 128  # simulated for each episode
_NUMBERS_AT_ONCE = 2**16
_BEYOND_ARRIVAL = 3  # periods whose forecasts also size a batch


class Seasonal(Learner):
    """Learns a moving level, a season, and a linear effect of each covariate.

    It follows some dozens of such models by Kalman filters, and weighs them by their evidence. A period that sold out
    counts as its expected demand, given that demand was at least the sales. Where sales are lost, stock expires or
    deliveries are uncertain, it simulates what an order will find on arrival. It serves the standard system,
    `LotSizing` and `Perishable`, and reads only the costs and the system of `problem`.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        season: its length in periods, or 1 for none. By default it tries 4, 5, 6, 7, 12, 24 and 52, as far as an
            episode and its history are half as long again.

    >>> from evaluation import evaluate
    >>> from policies import Smoothed
    >>> name = "learning/season"
    >>> evaluate(Seasonal(name), name, episodes=50).mean < evaluate(Smoothed(name), name, episodes=50).mean
    True
    """

    def __init__(self, problem: ProblemLike, season: int | None = None) -> None:
        problem = load_problem(problem)
        super().__init__(problem)
        self.season = None if season is None else checks.whole("season", season, 1, 366)
        self._system = without_demand(problem)
        dynamics = self._system.dynamics
        self._lead = getattr(dynamics, "usual_lead_time", dynamics.lead_time)
        self._good_share = getattr(dynamics, "mean_yield", 1.0)
        self._lost_sales = getattr(problem.system or problem, "lost_sales", True)
        self._life = math.inf
        if isinstance(problem.system, Perishable):  # a unit too many may be held for its life, and then expire
            self._life = problem.system.shelf_life
            self._costs[:, 2] += (problem.system.waste_cost + problem.system.unit_cost) / self._life
        self._simulates = bool(self._lead and (self._lost_sales or dynamics.has_events))

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        if problem.system is None or isinstance(problem.dynamics, Projecting):
            return why_not_with_target(problem)
        return f"it is made for a built-in system with one supplier, and this problem's is {problem.dynamics.name}"

    def _start(self, count: int) -> None:
        periods = math.inf if self._endless else len(self._costs) + self._given
        seasons = [length for length in _CALENDAR if 1.5 * length <= periods] if self.season is None else [self.season]
        self._models = Models(count, [length for length in seasons if length > 1], self._covariates.shape[1])
        self._ever_met = np.zeros(count, bool)
        self._last_covariates: Floats | None = None

    def _learn(self, periods: int, seen: Floats, censored: Flags) -> None:
        demand = seen
        unseen: Floats | float = 0.0
        if censored.any():
            expected = self._forecast.means[:, 0]
            demand, unseen = at_least(seen, censored, expected, np.sqrt(self._forecast.variance))
        self._models.learn(demand, self._last_covariates, unseen)
        self._ever_met |= ~censored
        if not self._ever_met.all():  # all that is known is that demand is higher
            self._models.start_again(~self._ever_met, np.maximum(demand, 2 * seen))

    def _outlook(self, periods: int, share: float) -> LearnedDemand:
        covered = self._lead + 1
        means = self._forecast.means
        sd = np.sqrt(self._forecast.total_variance)
        return LearnedDemand(means.mean(axis=1), sd, means[:, :covered].sum(axis=1) + NormalDist().inv_cdf(share) * sd)

    def _orders(self, period: int, obs: Batch) -> Floats:
        covered = self._lead + 1
        forecast = self._models.forecast(self._covariates, covered + _BEYOND_ARRIVAL, covered)
        self._forecast = forecast._replace(means=np.maximum(forecast.means, 0.0)) if self._lost_sales else forecast
        self._last_covariates = self._covariates
        if not self._models.periods:  # it starts with one unit
            self._forecast.means[:] = 1.0
            self._forecast.variance[:] = self._forecast.total_variance[:] = 1.0
        orders = super()._orders(period, obs)
        if self._life < math.inf:  # no batch may be more than can be sold
            orders = np.minimum(
                orders, self._life * self._forecast.means.mean(axis=1) + 3 * np.sqrt(forecast.variance + 1)
            )
        return orders / self._good_share

    def _position(self, period: int, obs: Batch, level: Floats, share: float) -> Floats:
        """Returns the position from which the order that is right for its period of arrival would reach `level`."""
        if not self._simulates:
            return plain_position(obs)
        stock = self._system.presentation.stock_of({key: np.asarray(value, float) for key, value in obs.items()})
        step = max(_NUMBERS_AT_ONCE // _FUTURES, 1)
        parts = [slice(first, first + step) for first in range(0, len(level), step)]
        return level - np.concatenate([self._needed(stock, rows, share) for rows in parts])

    def _needed(self, stock: object, rows: slice, share: float) -> Floats:
        """Returns the `share` quantile of the demand in the period of arrival, less what will be left for it."""
        dynamics = self._system.dynamics
        covered = self._lead + 1
        means, variance, total_variance = (part[rows] for part in self._forecast)
        # The covariance of any two of the periods.
        common = ((total_variance / covered - variance) / (covered - 1)).clip(0.0, variance)
        shocks, chances = _futures(covered)
        lasting = np.outer(np.sqrt(common), shocks[-1])
        stock = map_stock(stock, lambda values: np.repeat(values[rows], _FUTURES))
        nothing = np.zeros(lasting.size)
        for ahead in range(covered):
            demand = np.maximum(means[:, [ahead]] + lasting + np.outer(np.sqrt(variance - common), shocks[ahead]), 0.0)
            if ahead < self._lead:
                chance = np.tile(chances[ahead], len(means)) if dynamics.has_events else None
                stock = dynamics.step(0, stock, nothing, demand.ravel(), chance).stock
        left: dict[str, Floats] = {}
        self._system.presentation.show(stock, left, np.asarray)
        found = left["inventory"] + self._good_share * left["pipeline"].sum(axis=1)
        return np.quantile(demand - found.reshape(demand.shape), share, axis=1)


@cache
def _futures(periods: int) -> tuple[Floats, Floats]:
    """Returns quasi-random numbers, always the same: a row of normals for each period and one more, and a row of
    uniforms for each."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(2 * periods + 1, rng=0).random(_FUTURES).T
    return ndtri(points[: periods + 1]), points[periods + 1 :]
