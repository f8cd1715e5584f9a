"""The units in which an encoding shows a problem. Saved agents depend on every number here."""

from typing import NamedTuple

import numpy as np

from ..problem import Problem


class Scales(NamedTuple):
    """Typical sizes: a period's demand, an order cycle's demand and cost, and the sd of what an order must cover."""

    demand: float
    stock: float
    reward: float
    sd: float


def standard_scales(problem: Problem) -> Scales:
    cycle = problem.cycle_length
    fixed, unit, holding, penalty = (rate.mean() for rate in problem.rates)
    sd = float(np.sqrt(np.diag(problem.process.conditional_covariance(0)).mean() * (problem.lead_time + 1)))
    demand = float(problem.process.mean.mean()) or sd or 1.0
    stock = cycle * demand
    sd = max(sd, 0.05 * demand)
    cost = fixed + (unit + holding * cycle / 2) * stock + min(holding, penalty) * sd * cycle
    return Scales(demand, stock, float(cost or penalty * demand or 1.0), sd)
