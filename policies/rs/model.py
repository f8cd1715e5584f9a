"""The data of one (R,S) planning model, in the form that all its solvers take.

Step `t` of a model is the period `t` after the present. It is charged the holding and penalty costs of the period in
which its order arrives, and that is all that a lead time changes.

The expected shortage of a normal demand is replaced by a piecewise-linear upper bound (Rossi, Tarim, Prestwich and
Hnich, 2014). The standard normal is cut into regions, each with a probability `mass` and a conditional `mean`:

    E[shortage] ≤ sd·error + Σ_regions mass·max(sd·mean - closing inventory, 0)
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats, Records
from corrlot_env.compiled import inlined, kernel, record

MAX_REGIONS = 200
REGION = record("mass mean error")  # its chance, its conditional mean, and the loss that the mean misses
_NORMAL = NormalDist()
_PAPERS_REGIONS = 10
_TAIL_RATIO = 0.7  # tails that shrink by this from region to region miss the loss function by under 2% of itself
# A step's costs. A unit cost c is a charge of c[t] - c[t+1] on each step's closing inventory, and
# `slope` adds that to the holding cost. The relaxed fields use unit costs lowered just enough that no
# cycle wants an infinite level.
RATES = record("fixed unit holding penalty slope relaxed_unit relaxed_slope")


def partition_for(risk: float) -> Records:
    """Returns the regions for a plan that may want to be short in only the share `risk` of periods.

    The paper's ten serve unless that is rarer than their top region, whose mean is the most safety stock that
    they can ask for. Otherwise the upper half is cut ever finer, to beyond `risk`. The error that is added
    everywhere is then the top region's: a larger one, times the penalty, would swamp the true costs.
    """
    usual = partition(_PAPERS_REGIONS)
    if risk >= usual["mass"][-1]:
        return usual
    tails = 0.5 * _TAIL_RATIO ** np.arange(math.ceil(math.log(max(risk, 1e-8) / 2, _TAIL_RATIO)))
    edges = [*(-_NORMAL.inv_cdf(tail) for tail in tails), 40.0]
    upper = np.array([_region(*pair) for pair in itertools.pairwise(edges)], REGION)
    pieces = np.concatenate([usual[: _PAPERS_REGIONS // 2], upper])
    pieces["error"] = upper["error"][-1]
    return pieces


@cache
def partition(regions: int) -> Records:
    """Returns the regions, as `REGION` records from the lowest up.

    Replacing each region by its conditional mean understates the loss function, most of all at that
    mean. The best partition makes this error the same in all regions (Rossi, Tarim, Prestwich and Hnich,
    2014). Here the error is bisected: each trial cuts regions of that error from the left.
    """
    low = 0.0
    high = 0.4
    for _ in range(52):
        error = (low + high) / 2
        edges = [-40.0]
        for _ in range(regions - 1):
            edges.append(_next_edge(edges[-1], error))
        low, high = (error, high) if _region(edges[-1], 40.0)[-1] > error else (low, error)
    edges.append(40.0)
    symmetric = (np.array(edges) - edges[::-1]) / 2
    return np.array([_region(*pair) for pair in itertools.pairwise(symmetric)], REGION)


def _region(left: float, right: float) -> tuple[float, float, float]:
    def below(z: float) -> float:
        return 0.5 * math.erfc(-z / math.sqrt(2))

    mass = below(right) - below(left)
    if mass < 1e-13:
        return mass, right, 0.0
    mean = (_NORMAL.pdf(left) - _NORMAL.pdf(right)) / mass
    return mass, mean, mean * (below(mean) - below(left)) + _NORMAL.pdf(mean) - _NORMAL.pdf(left)


def _next_edge(left: float, error: float) -> float:
    low = max(left, -8.0)
    high = 8.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _region(left, middle)[-1] < error else (low, middle)
    return high


@dataclass(frozen=True)
class PlanningModel:
    """All of a model but the forecast and the stock.

    Attributes:
        rates: the `RATES` of each step.
        spread: the two tables of `fill_spread`; or, if the sds grow with the forecasts, the relative
            covariance, shape `(1, steps + lead, steps + lead)`.
    """

    rates: Records
    spread: Floats
    lead: int

    @property
    def steps(self) -> int:
        return len(self.rates)

    def sds(self, forecast: Floats) -> Floats:
        """Returns a matrix whose entry `(i, t)` is the standard deviation of the demand from period `i` to the arrival
        of step `t`."""
        if len(self.spread) == 2:
            return self.spread[0]
        return _tables(self.spread[0], forecast, self.lead)[0]


def build_model(problem: Problem, period: int, window: int | None) -> PlanningModel:
    lead = problem.lead_time
    steps = min(problem.span - lead - period, window or problem.span)
    ordering = slice(period, period + steps)
    arrival = slice(period + lead, period + lead + steps)
    fixed, unit, holding, penalty = problem.rates
    rates = np.zeros(steps, RATES)
    rates["fixed"] = fixed[ordering]
    rates["unit"] = unit[ordering]
    rates["holding"] = holding[arrival]
    rates["penalty"] = penalty[arrival]
    _fill_slopes(rates)
    covariance, relative = problem.process.covariance(period, steps + lead)
    if relative:
        return PlanningModel(rates, np.array(covariance[None]), lead)
    return PlanningModel(rates, _tables(np.array(covariance), np.ones(steps + lead), lead), lead)


def _tables(covariance: Floats, scale: Floats, lead: int) -> Floats:
    size = len(covariance)
    tables = np.zeros((2, size - lead, size - lead))
    fill_spread(covariance, scale, size - 1, np.zeros((size + 1, size)), tables, True)
    return tables


def _fill_slopes(rates: Records) -> None:
    unit, holding, penalty = (rates[name].tolist() for name in ("unit", "holding", "penalty"))
    relaxed = [0.0] * (len(rates) + 1)
    if any(unit):
        for t in reversed(range(len(rates))):
            relaxed[t] = min(unit[t], penalty[t] + relaxed[t + 1])
        for t in range(len(rates)):
            relaxed[t + 1] = min(relaxed[t + 1], relaxed[t] + holding[t])
    rates["slope"] = rates["holding"] + rates["unit"] - np.append(unit[1:], 0.0)
    rates["relaxed_unit"] = relaxed[:-1]
    rates["relaxed_slope"] = rates["holding"] + relaxed[:-1] - relaxed[1:]


@kernel
def fill_spread(
    covariance: Floats, scale: Floats, last: int, variance: Floats, tables: Floats, can_shrink: bool
) -> None:
    """Refills rows `0 … last` of `tables[0]`, the sds of cycles, and `tables[1]`.

    `tables[1, i, t]` is how much smaller the sd at `t` can be for a cycle that starts before `i`, which
    takes a negative covariance. `variance` keeps the rows beyond `last` from call to call.
    """
    size = len(covariance)
    steps = tables.shape[1]
    lead = size - steps
    for i in range(last, -1, -1):
        added = -covariance[i, i] * scale[i] * scale[i]
        for t in range(i, size):
            added += 2 * covariance[i, t] * scale[i] * scale[t]
            variance[i, t] = variance[i + 1, t] + added
        for t in range(i, steps):
            tables[0, i, t] = np.sqrt(max(variance[i, t + lead], 0.0))
    if can_shrink:
        for t in range(steps):
            least = np.inf
            for i in range(t + 1):
                least = min(least, tables[0, i, t])
                tables[1, i, t] = tables[0, i, t] - least


@inlined
def shortage(closing: float, sd: float, pieces: Records) -> float:
    """Returns the model's expected shortage."""
    total = sd * pieces[0].error
    for k in range(len(pieces) - 1, -1, -1):
        excess = sd * pieces[k].mean - closing
        if excess <= 0.0:
            break
        total += pieces[k].mass * excess
    return total


@inlined
def step_cost(rates: Records, slope: float, t: int, closing: float, sd: float, pieces: Records) -> float:
    """Returns step `t`'s cost without the fixed cost, with `slope` charged on the closing inventory."""
    return (rates[t].holding + rates[t].penalty) * shortage(closing, sd, pieces) + slope * closing
