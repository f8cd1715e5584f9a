"""Reduces the state (inventory, forecast) to two numbers, x and z.

x is the stock. Under backorders it is the position less the forecasts up to an order's arrival. Under
lost sales it is the stock on hand when the order arrives, since that period's forecast does not fold
into it. z is a weighted sum of how far the remaining forecasts have moved from the opening ones. Where
that one number determines them all, as for AR(1), nothing is lost.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.total import Total

_KEPT_DIRECTIONS = 12


@dataclass(frozen=True)
class ReducedTransition:
    """How (x, z) moves in one period. With independent standard normals e1 and e2, x is surprised by
    `along·e1 + across·e2` and z by `z_shock·e1`.

    Attributes:
        z_sd: the sd of this period's z; 0 if it is known in advance.
        load: how much each remaining forecast has moved, on average, for each unit of z.
        z_carry: the next z's mean, for each unit of z.
        next_weights: the weights of the next z.
        normals: e1 and e2 from the period's shocks, shape `(2, shocks)`.
    """

    z_sd: float
    load: Floats
    z_carry: float
    next_weights: Floats
    along: float
    across: float
    z_shock: float
    normals: Floats

    @property
    def x_sd(self) -> float:
        return float(np.hypot(self.along, self.across))


def linear(problem: Problem) -> LinearDemand:
    """Returns the problem's demand, which throughout this package has loadings."""
    return cast(LinearDemand, problem.process)


def cover(problem: Problem, arrival: int) -> Total:
    """Returns what an order must cover: the demand of its period of `arrival`, and of the lead time before it."""
    first = max(arrival - problem.lead_time, 0)
    return linear(problem).total(first, arrival - first + 1)


def why_not_exact(problem: Problem) -> str | None:
    if linear(problem).certain:
        return None
    if linear(problem).multiplicative:
        return "demand is multiplicative"
    if problem.lost_sales and problem.lead_time:
        return "lost sales with a lead time make the whole pipeline part of the state"
    if reduce_state(problem)[1] > 1:
        return "one number does not determine all later forecasts, as it would for AR(1)"
    return None


def folded(problem: Problem) -> int:
    """Returns how many forecasts are part of x."""
    return problem.lead_time + (not problem.lost_sales)


@lru_cache(maxsize=4)
def reduce_state(problem: Problem) -> tuple[list[ReducedTransition], int]:
    """Returns a `ReducedTransition` for each period with a useful order, and the most directions that the forecasts
    take."""
    demand = linear(problem)
    first = folded(problem)
    horizon, reach, _ = demand.loadings.shape
    rows = max(reach - first - 1, 0)  # remaining forecasts that can have moved
    # Only the pipeline's table is used where one number is not enough. Nearly all weight then goes to the first
    # forecast, since later ones can still be met by another order.
    relevance = 0.05 ** np.arange(rows)
    # `moved` is a factor of their covariance.
    moved = np.zeros((rows, 0))
    weights = np.zeros(rows)
    transitions = []
    directions = 0
    scale = 0.0
    for t in range(horizon - problem.lead_time):
        loadings = demand.loadings[t]
        scale = max(scale, float(np.abs(loadings).max()))
        z_sd = float(np.linalg.norm(weights @ moved))
        load = moved @ (weights @ moved) / z_sd**2 if z_sd else np.zeros(rows)

        moved = np.hstack([np.vstack([moved[1:], np.zeros_like(moved[:1])]), loadings[first + 1 :]])
        axes, sizes = np.linalg.svd(moved, full_matrices=False)[:2] if rows else (moved, np.zeros(0))
        rank = int((sizes > 1e-7 * scale).sum())
        directions = max(directions, rank)
        kept = min(rank, _KEPT_DIRECTIONS)
        moved = axes[:, :kept] * sizes[:kept]
        weights = axes[:, 0] if rank else np.zeros(rows)
        if rank > 1:  # counted from the first forecast that moves at all
            weights = np.roll(relevance, np.argmax(np.abs(moved).max(axis=1) > 1e-7 * scale))

        x_shock = -loadings[: first + 1].sum(axis=0)
        z_shock = weights @ loadings[first + 1 :]
        e1 = _unit(z_shock, scale) if _unit(z_shock, scale).any() else _unit(x_shock, scale)
        e2 = _unit(x_shock - (x_shock @ e1) * e1, scale)
        carry = float(weights[:-1] @ load[1:])
        shocks = float(x_shock @ e1), float(x_shock @ e2), float(z_shock @ e1)
        transitions.append(ReducedTransition(z_sd, np.append(load, 0.0), carry, weights, *shocks, np.array([e1, e2])))
    return transitions, directions


def _unit(vector: Floats, scale: float) -> Floats:
    length = np.linalg.norm(vector)
    return vector / length if length > 1e-7 * scale else np.zeros_like(vector)
