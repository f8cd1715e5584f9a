"""Dual sourcing: a published test bed, and our own. Users publish by these names, so none may ever change."""

import itertools
from typing import Any

import numpy as np

from .counts import Table, regimes
from .perishables import EPISODE, steady

_COSTS_AND_LEADS = (*itertools.product([5], (95, 495), (2, 3, 4)), (15, 85, 2), (15, 85, 3))


def _problem(
    demand: Table, lead: int, premium: float, holding: float, penalty: float, long_run: bool = True, **more: Any
) -> Table:
    costs = {"expedited_cost": premium, "holding_cost": holding, "penalty_cost": penalty}
    system = {"kind": "dual_sourcing", "regular_lead_time": lead, **costs, **more}
    return {"demand": demand, "system": system, "long_run": long_run}


def _boettcher() -> dict[str, Table]:
    uniform = {most: steady(np.full(most + 1, 1 / (most + 1))) for most in (4, 8)}
    return {
        f"dual-sourcing/d{most}-h{holding}-b{penalty}-L{lead}-c{premium}": _problem(
            uniform[most], lead, premium, holding, penalty
        )
        for most, (holding, penalty, lead), premium in itertools.product(uniform, _COSTS_AND_LEADS, (5, 10, 20))
    }


def _correlated() -> dict[str, Table]:
    def inar(rho: float) -> Table:
        return {"kind": "inar", "mean": [4] * EPISODE, "rho": rho}

    cycles = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]], EPISODE)
    spikes = regimes([3, 12], [[0.95, 0.05], [0.4, 0.6]], EPISODE)
    tenders = regimes([3, 3, 11], [[0.85, 0.15, 0], [0, 0, 1], [0.5, 0, 0.5]], EPISODE)  # announced a period ahead
    season = {"kind": "inar", "mean": [2, 2, 3, 4, 6, 8, 9, 8, 6, 4, 3, 2] * 2, "rho": 0.5}
    suite = {
        "inar-L2": _problem(inar(0.8), 2, 5, 1, 19),
        "inar-L3": _problem(inar(0.8), 3, 10, 1, 19),
        "inar-L3-both-slow": _problem(inar(0.7), 3, 4, 1, 19, expedited_lead_time=1),
        "cycles-L2": _problem(cycles, 2, 5, 1, 19),
        "cycles-L3": _problem(cycles, 3, 8, 1, 19),
        "spikes-L3": _problem(spikes, 3, 6, 1, 39),
        "tenders-L2": _problem(tenders, 2, 5, 1, 19),
        "season-L2": _problem(season, 2, 5, 1, 19, long_run=False),
    }
    return {f"two-suppliers/{name}": table for name, table in suite.items()}


def tables() -> dict[str, Table]:
    return _boettcher() | _correlated()
