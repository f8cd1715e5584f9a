"""Demand classes with rare jumps, growth and heavy tails, whose costs have a closed form.

Ordering up to a fixed level with no fixed cost restores that level in every period. So its cost is a sum of
newsvendor costs, which need only each period's own distribution. This checks the whole family, on SEEDS seeds each:

python tests/rare_demands.py SEEDS
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from corrlot_env import Demand, Problem
from evaluation import evaluate, lower_bound
from policies import ApproximateDP, BaseStock

PENALTY = 9
ESTIMATORS = ("auto", "realised", "expected")


def lognormal_shortage(level, mean, sd):
    z = np.log(mean / level) / sd + sd / 2
    return mean * ndtr(z) - level * ndtr(z - sd)


def lognormal(noise, mean, sd):
    return mean * np.exp(sd * noise - sd**2 / 2)


@dataclass
class Jump(Demand):
    """Demand of about 10 that rarely jumps to `size`, and then `stays` there with some probability.

    The jump takes the quantiles of a shock from `where` on: in a tail or in the middle. With `stays=None` it comes
    unannounced, for one period; otherwise it shows in the state before ordering.
    """

    horizon: int
    chance: float
    size: float
    where: float
    stays: float | None = None
    shocks = 2

    def start(self):
        return [] if self.stays is None else [0.0]

    def step(self, period, state, noise):
        share = ndtr(noise[:, 1])
        jumps = (self.where <= share) & (share < self.where + self.chance)
        if self.stays is None:
            return lognormal(noise[:, 0], np.where(jumps, self.size, 10), 0.3), state
        high = state[:, 0] == 1
        following = np.where(high, share < self.stays, jumps)
        return lognormal(noise[:, 0], np.where(high, self.size, 10), 0.3), following[:, None].astype(float)

    def moments(self, level):
        """Each period's mean demand and mean shortage."""
        high = self.chance if self.stays is None else 0.0
        for _ in range(self.horizon):
            shares, means = np.array([1 - high, high]), np.array([10, self.size])
            yield shares @ means, shares @ lognormal_shortage(level, means, 0.3)
            if self.stays is not None:
                high = high * self.stays + (1 - high) * self.chance


@dataclass
class Growth(Demand):
    """A level that moves by a random factor each period."""

    horizon: int
    drift: float
    spread: float
    shocks = 2

    def start(self):
        return [10.0]

    def step(self, period, state, noise):
        return lognormal(noise[:, 0], state[:, 0], 0.2), lognormal(noise[:, 1:], state * self.drift, self.spread)

    def moments(self, level):
        for t in range(self.horizon):
            mean = 10 * self.drift**t
            yield mean, lognormal_shortage(level, mean, np.sqrt(0.2**2 + t * self.spread**2))


@dataclass
class Lognormal(Demand):
    horizon: int
    sd: float

    def step(self, period, state, noise):
        return lognormal(noise[:, 0], 10, self.sd), state

    def moments(self, level):
        return [(10, lognormal_shortage(level, 10, self.sd))] * self.horizon


@dataclass
class Lomax(Demand):
    """Of mean 10. Up to a shape of 2 its variance is infinite."""

    horizon: int
    shape: float

    def step(self, period, state, noise):
        return 10 * (self.shape - 1) * (ndtr(-noise[:, 0]) ** (-1 / self.shape) - 1), state

    def moments(self, level):
        return [(10, 10 * (1 + level / (10 * (self.shape - 1))) ** (1 - self.shape))] * self.horizon


def family(seed=0):
    rng = np.random.default_rng(seed)

    def horizon():
        return int(rng.integers(2, 9))

    members = [
        Jump(horizon(), chance, float(10 ** rng.uniform(2.3, 4)), where, stays)
        for chance in (1e-3, 1e-4, 1e-5)
        for where in (0.0, 1 - chance, 0.4)
        for stays in (None, float(rng.uniform(0.3, 0.9)))
    ]
    members += [Growth(horizon() + 3, rng.uniform(0.95, 1.2), rng.uniform(0.2, 0.6)) for _ in range(6)]
    members += [Lognormal(horizon(), sd) for sd in (1.0, 1.5, 2.0, 2.5)]
    return members + [Lomax(horizon(), shape) for shape in (1.6, 2.0, 2.5, 3.5)]


def problem_of(demand):
    return Problem(demand, fixed_cost=0, holding_cost=1, penalty_cost=PENALTY)


def cost(demand, level):
    return sum(level - mean + (1 + PENALTY) * short for mean, short in demand.moments(level))


def best_level(demand):
    return minimize_scalar(lambda level: cost(demand, level), bounds=(1, 300)).x


def covered(demand, seeds, **settings):
    """For each seed, whether the interval holds the closed form. The estimators take turns."""
    problem, level = problem_of(demand), best_level(demand)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*reached max_episodes")
        runs = [
            evaluate(BaseStock(problem, level), problem, seed=seed, estimator=ESTIMATORS[seed % 3], **settings)
            for seed in seeds
        ]
    return [abs(run.mean - cost(demand, level)) <= run.half_width for run in runs]


def bounds_too_high(demand, seeds):
    """The bounds whose whole interval lies clearly above the cost of the best fixed level, or of adp."""
    problem = problem_of(demand)
    adp = evaluate(ApproximateDP(problem), problem, episodes=8000)
    ceiling = min(cost(demand, best_level(demand)), adp.mean + adp.half_width)
    bounds = [lower_bound(problem, seed=seed, episodes=256) for seed in seeds]
    return [bound for bound in bounds if bound.mean - 1.5 * bound.half_width > ceiling]


if __name__ == "__main__":
    seeds, hits, faults = range(int(sys.argv[1])), [], 0
    for member in family():
        own = covered(member, seeds, rel_error=0.005, max_episodes=20_000)
        too_high = bounds_too_high(member, seeds[:4])
        print(member, f"{sum(own)} of {len(own)}", *too_high, flush=True)
        hits, faults = hits + own, faults + len(too_high)
    print(f"{sum(hits)} of {len(hits)} intervals cover ({np.mean(hits):.1%}); {faults} bounds are too high")
