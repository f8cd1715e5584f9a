"""Demand that a policy must learn. Users publish results by these names, so none may ever change."""

from typing import Any

from .counts import Table, regimes

_PERIODS = 120
_SEASON = [4, 4, 5, 7, 10, 13, 14, 13, 10, 7, 5, 4]


def tables() -> dict[str, Table]:
    """Eight problems, each with its demand seen and with only its sales. Sales are lost in both, so that the pair has
    one optimum, and differs only by the censoring."""

    def problem(demand: Table, fixed: float = 0, **options: Any) -> Table:
        costs = {"fixed_cost": fixed, "holding_cost": 1, "penalty_cost": 9}
        return {"demand": demand, **costs, "lost_sales": True, **options}

    steady = {"kind": "poisson", "mean": [8] * _PERIODS}
    suite = {
        "steady": problem(steady),
        "steady-lead-2": problem(steady, lead_time=2),
        "lumpy-fixed": problem({"kind": "negative_binomial", "mean": [4] * _PERIODS, "variance": 20}, 30),
        "inar": problem({"kind": "inar", "mean": [8] * _PERIODS, "rho": 0.8}),
        "ar1-fixed": problem({"kind": "arma", "mean": [100] * _PERIODS, "ar": [0.8], "sigma": 15}, 400),
        "seasonal": problem({"kind": "poisson", "mean": _SEASON * 10}),
        "step": problem({"kind": "poisson", "mean": [4] * 40 + [14] * 40 + [7] * 40}),
        "regimes": problem(regimes([3, 12], [[0.96, 0.04], [0.04, 0.96]], _PERIODS)),
    }
    return {
        f"unknown/{information}-{name}": table | {"information": information}
        for information in ("demand", "sales")
        for name, table in suite.items()
    }
