"""Slow movers and spare parts. Users publish results by these names, so none may ever change."""

from typing import Any

from ..demand.pmfs import negative_binomial

Table = dict[str, Any]
_SEASON = [2, 2, 3, 4, 6, 8, 9, 8, 6, 4, 3, 2]


def _problem(demand: Table, fixed: Any, penalty: float, **options: Any) -> Table:
    return {"demand": demand, "fixed_cost": fixed, "holding_cost": 1, "penalty_cost": penalty, **options}


def regimes(means: list[float], transition: list[list[float]], horizon: int) -> Table:
    """Poisson in each regime. The probabilities are rounded, so that they are the same on every machine."""
    pmfs = [negative_binomial(mean, mean).round(9).tolist() for mean in means]
    return {"kind": "markov", "pmfs": pmfs, "transition": transition, "horizon": horizon}


def tables() -> dict[str, Table]:
    def poisson(mean: list[Any]) -> Table:
        return {"kind": "poisson", "mean": mean}

    def inar(mean: list[Any], rho: float) -> Table:
        return {"kind": "inar", "mean": mean, "rho": rho}

    lumpy = {"kind": "negative_binomial", "mean": [1.5] * 24, "variance": 9}
    cases = {
        "kind": "counts",
        "pmfs": [[0.7, 0.1, 0, 0, 0, 0, 0.15, 0, 0, 0, 0, 0, 0.05]] * 20,
    }  # singles and cases of 6
    outbreaks = regimes([0.5, 6], [[0.92, 0.08], [0.3, 0.7]], 26)
    wearing_out = regimes([4, 1.5, 0], [[0.92, 0.08, 0], [0, 0.85, 0.15], [0, 0, 1]], 24)
    lost = {"lost_sales": True, "lead_time": 2, "initial_pipeline": [4, 4]}
    suite = {
        "slow-52": _problem(poisson([0.3] * 52), 20, 25),
        "seasonal-24": _problem(poisson(_SEASON * 2), 30, 9),
        "end-of-life-18": _problem(poisson([round(6 * 0.8**t, 2) for t in range(18)]), 40, 20, unit_cost=5),
        "geometric-20": _problem({"kind": "geometric", "mean": [4] * 20}, 25, 9),
        "lumpy-24": _problem(lumpy, 15, 19),
        "lumpy-lead-3": _problem(lumpy, 15, 19, lead_time=3, initial_inventory=10),
        "cases-20": _problem(cases, 20, 12, lost_sales=True, unit_cost=2),
        "inar-26": _problem(inar([5] * 26, 0.7), 30, 9),
        "inar-seasonal-capacity": _problem(inar(_SEASON * 2, 0.6), 15, 12, capacity=10),
        "inar-lost-lead-1": _problem(inar([3] * 16, 0.6), 10, 14, lost_sales=True, lead_time=1, initial_pipeline=[6]),
        "outbreaks-26": _problem(outbreaks, 20, 19),
        "outbreaks-lead-2": _problem(outbreaks, 20, 19, lead_time=2, initial_inventory=5),
        "wearing-out-24": _problem(wearing_out, 30, 15, unit_cost=4, discount=0.99),
        "lost-lead-2": _problem(poisson([4] * 20), 12, 9, **lost),
    }
    return {f"counts/{name}": table for name, table in suite.items()}
