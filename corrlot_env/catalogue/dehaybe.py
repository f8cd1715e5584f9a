"""Lot sizing with rolling forecasts, after Dehaybe, Catanzaro and Chevalier (2024).

The costs, lead times and spreads are theirs. The forecasts are our own paths of their three kinds, and a policy sees
all of them. Users publish by these names, so none may ever change.
"""

import numpy as np

from .counts import Table

_PERIODS = np.arange(104)
_FORECASTS = {
    "flat": np.full(104, 10.0),
    "seasonal": 10 + 5 * np.sin(2 * np.pi * _PERIODS / 52),
    "trend": 5 + 10 * _PERIODS / 103,
}
_PENALTIES = {"backorders": (25, 10, 50), "lost": (75, 50, 100)}  # the base case's comes first


def _problem(lost: bool, b: float, forecast: str = "seasonal", L: int = 2, K: float = 320, cv: float = 0.2) -> Table:
    return {
        "demand": {"kind": "mvn", "mean": _FORECASTS[forecast].round(2).tolist(), "cv": cv},
        "fixed_cost": K,
        "holding_cost": 1,
        "penalty_cost": b,
        "lead_time": L,
        "initial_inventory": 10 * L,
        "lost_sales": lost,
    }


def tables() -> dict[str, Table]:
    """The base case on each forecast, and one change at a time on the seasonal one."""
    suite: dict[str, Table] = {}
    for shortage, (penalty, *others) in _PENALTIES.items():
        base: Table = {"lost": shortage == "lost", "b": penalty}
        suite |= {f"dehaybe/{shortage}-{name}": _problem(**base, forecast=name) for name in _FORECASTS}
        changes: Table = {"L": (0, 1, 4, 8), "K": (0, 80, 1280), "cv": (0.1, 0.3), "b": others}
        for key, levels in changes.items():
            suite |= {f"dehaybe/{shortage}-{key}{level}": _problem(**base | {key: level}) for level in levels}
    return suite
