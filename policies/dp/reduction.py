"""Reduces the state (inventory, forecast) to two numbers, x and z.

x is the stock. Under backorders it is the position less the forecasts up to an order's arrival. Under
lost sales it is the stock on hand when the order arrives, since that period's forecast does not fold
into it. z is a weighted sum of how far the remaining forecasts have moved from the opening ones. Where
they move along one direction, z determines them all and nothing is lost.
"""

from dataclasses import dataclass

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats

from ..stock_range import cycle_length

_KEPT_DIRECTIONS = 12


@dataclass(frozen=True)
class Motion:
    """How (x, z) moves in one period. With independent standard normals e1 and e2, x is surprised by
    `along·e1 + across·e2` and z by `z_shock·e1`.

    Attributes:
        z_sd: the sd of this period's z; 0 if it is known in advance.
        first_load: how much the first remaining forecast has moved, for each unit of z.
        cycle_load: the same for the demand of about one order cycle.
        z_carry: the next z's mean, for each unit of z.
        next_weights: the weights of the next z.
        normals: e1 and e2 from the period's shocks, shape `(2, shocks)`.
    """

    z_sd: float
    first_load: float
    cycle_load: float
    z_carry: float
    next_weights: Floats
    along: float
    across: float
    z_shock: float
    normals: Floats

    @property
    def x_sd(self) -> float:
        return float(np.hypot(self.along, self.across))


def folded(problem: Problem) -> int:
    """How many forecasts are part of x."""
    return problem.lead_time + (not problem.lost_sales)


def reduce_state(problem: Problem) -> tuple[list[Motion], int]:
    """A `Motion` for each period with a useful order, and the most directions that the forecasts take."""
    demand, first, cycle = problem.demand, folded(problem), cycle_length(problem)
    horizon, reach, _ = demand._loadings.shape
    rows = max(reach - first - 1, 0)  # remaining forecasts that can have moved
    mean = np.append(demand.mean, np.zeros(reach))
    # A forecast matters less the more likely it is that another order comes before its period.
    relevance = (1 + np.cos(np.pi * np.minimum(np.arange(rows) / (1.5 * cycle + 1), 1.0))) / 2
    moved, weights = np.zeros((rows, 0)), np.zeros(rows)  # `moved` is a factor of their covariance
    motions, directions, scale = [], 0, 0.0
    for t in range(horizon - problem.lead_time):
        loadings = demand._loadings[t] * (mean[t : t + reach, None] if demand.multiplicative else 1.0)
        scale = max(scale, float(np.abs(loadings).max()))
        z_sd = float(np.linalg.norm(weights @ moved))
        load = moved @ (weights @ moved) / z_sd**2 if z_sd else np.zeros(rows)

        moved = np.hstack([np.vstack([moved[1:], np.zeros_like(moved[:1])]), loadings[first + 1 :]])
        axes, sizes = np.linalg.svd(moved, full_matrices=False)[:2] if rows else (moved, np.zeros(0))
        rank = int((sizes > 1e-7 * scale).sum())
        directions, kept = max(directions, rank), min(rank, _KEPT_DIRECTIONS)
        moved = axes[:, :kept] * sizes[:kept]
        weights = relevance if rank > 1 else axes[:, 0] if rank else np.zeros(rows)

        x_shock, z_shock = -loadings[: first + 1].sum(axis=0), weights @ loadings[first + 1 :]
        e1 = _unit(z_shock, scale) if _unit(z_shock, scale).any() else _unit(x_shock, scale)
        e2 = _unit(x_shock - (x_shock @ e1) * e1, scale)
        cycle_load = np.abs(np.cumsum(load[: int(cycle) + 2])).max(initial=0.0)
        loads = float(load[:1].sum()), float(cycle_load), float(weights[:-1] @ load[1:])
        shocks = float(x_shock @ e1), float(x_shock @ e2), float(z_shock @ e1)
        motions.append(Motion(z_sd, *loads, weights, *shocks, np.array([e1, e2])))
    return motions, directions


def _unit(vector: Floats, scale: float) -> Floats:
    length = np.linalg.norm(vector)
    return vector / length if length > 1e-7 * scale else np.zeros_like(vector)
