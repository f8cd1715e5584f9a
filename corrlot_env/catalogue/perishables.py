"""Perishable stock: two published test beds, and our own. Users publish by these names, so none may ever change."""

import itertools
import math
from typing import Any

import numpy as np

from ..checks import Floats
from ..demand.pmfs import negative_binomial
from .counts import Table, regimes

EPISODE = 200


def steady(pmf: Floats) -> Table:
    """The probabilities are rounded, so that they are the same on every machine."""
    return {"kind": "counts", "pmfs": [np.trim_zeros(pmf.round(12), "b").tolist()] * EPISODE}


def _problem(demand: Table, life: int, lead: int, issuing: str, **more: Any) -> Table:
    system = {"kind": "perishable", "shelf_life": life, "lead_time": lead, "issuing": issuing, **more}
    return {"demand": demand, "system": system, "long_run": True}


def _rounded_gamma() -> Floats:
    """Shape 4 and scale 1, to the nearest unit."""
    edges = np.arange(60) + 0.5
    above = np.exp(-edges) * sum(edges**k / math.factorial(k) for k in range(4))
    return -np.diff(above, prepend=1.0)


def _de_moor() -> dict[str, Table]:
    demand = steady(_rounded_gamma())
    costs = {"unit_cost": 3, "penalty_cost": 5, "holding_cost": 1, "max_order": 10}
    return {
        f"demoor/m{life}-L{lead}-w{waste}-{issuing}": _problem(demand, life, lead, issuing, waste_cost=waste, **costs)
        for life, lead, waste, issuing in itertools.product((2, 3, 4, 5), (1, 2), (7, 10), ("lifo", "fifo"))
    }


def _two_moment_fit(mean: float, variance: float) -> Floats:
    """Of Adan, van Eenige and Resing (1995), for a variance from the mean to less than `mean + mean²`."""
    a = (variance - mean) / mean**2
    if not a:
        return negative_binomial(mean, mean)
    k = math.floor(1 / a)
    share = ((k + 1) * a - math.sqrt((k + 1) * (1 - a * k))) / (1 + a)
    success = (k + 1 - share) / (k + 1 - share + mean)
    fewer, more = (negative_binomial(n * (1 - success) / success, n * (1 - success) / success**2) for n in (k, k + 1))
    return share * np.pad(fewer, (0, len(more) - len(fewer))) + (1 - share) * more


def _temizoz() -> dict[str, Table]:
    """The limit on the position is the median demand of `life + lead + 1` periods."""
    demands = {cvr: steady(_two_moment_fit(4, 4 * cvr**2)) for cvr in (1, 1.5, 2)}
    costs = {"penalty_cost": 100, "waste_cost": 100, "holding_cost": 0}
    return {
        f"temizoz/m{life}-L{lead}-cvr{cvr}-{issuing}": _problem(
            demands[cvr], life, lead, issuing, max_position=4 * (life + lead + 1) - (cvr > 1), **costs
        )
        for life, lead, cvr, issuing in itertools.product((3, 4, 5), (0, 1, 2), demands, ("fifo", "lifo"))
    }


def _correlated() -> dict[str, Table]:
    def inar(mean: float, rho: float) -> Table:
        return {"kind": "inar", "mean": [mean] * EPISODE, "rho": rho}

    weather = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]], EPISODE)
    outbreaks = regimes([2, 10], [[0.95, 0.05], [0.3, 0.7]], EPISODE)
    promotions = regimes([3, 3, 10], [[0.85, 0.15, 0], [0, 0, 1], [0.5, 0, 0.5]], EPISODE)  # announced a period ahead
    weeks = {"kind": "inar", "mean": [3, 3, 3, 4, 6, 8, 4] * 4, "rho": 0.4}
    shop = {"holding_cost": 0.5, "penalty_cost": 9, "waste_cost": 6}
    blood = {"holding_cost": 1, "penalty_cost": 40, "waste_cost": 8}
    suite = {
        "inar-m2": _problem(inar(4, 0.8), 2, 0, "fifo", **shop),
        "inar-m2-L1": _problem(inar(4, 0.8), 2, 1, "fifo", **shop),
        "inar-m3-lifo": _problem(inar(4, 0.8), 3, 0, "lifo", **shop),
        "weather-m3-L1": _problem(weather, 3, 1, "fifo", **shop),
        "weather-m2-L2-lifo": _problem(weather, 2, 2, "lifo", **shop),
        "outbreaks-m3": _problem(outbreaks, 3, 0, "fifo", fixed_cost=10, **blood),
        "promotions-m2-L1": _problem(promotions, 2, 1, "fifo", **shop),
        "weeks-m2-lifo": _problem(weeks, 2, 0, "lifo", **shop) | {"long_run": False},
    }
    return {f"perishable/{name}": table for name, table in suite.items()}


def tables() -> dict[str, Table]:
    return _de_moor() | _temizoz() | _correlated()
