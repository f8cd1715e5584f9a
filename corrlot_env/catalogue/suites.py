"""The catalogue's own problems. Users publish results by these names, so none may ever change."""

from typing import Any

import numpy as np

Table = dict[str, Any]


def shaped_means(shape: str, horizon: int) -> list[float]:
    """About 100 a period: flat, two seasonal waves, or one life cycle."""
    phase = 2 * np.pi * np.arange(horizon) / horizon
    curve = {"flat": 0 * phase, "seasonal": np.sin(2 * phase), "cycle": -np.cos(phase)}[shape]
    return np.round(100 + 30 * curve).tolist()


def arma(shape: str, horizon: int, sigma: float, **model: Any) -> Table:
    return {"kind": "arma", "mean": shaped_means(shape, horizon), "sigma": sigma, **model}


def mmfe(shape: str, horizon: int, ahead: int, sd: float, rho: float, multiplicative: bool = False) -> Table:
    """A period's demand gathers a total sd of `sd` from its updates; the nearer ones are larger."""
    lags = np.arange(ahead + 1)
    sds = sd * 0.85**lags / np.linalg.norm(0.85**lags)
    covariance = np.outer(sds, sds) * rho ** np.abs(np.subtract.outer(lags, lags))
    return {
        "kind": "mmfe",
        "mean": shaped_means(shape, horizon),
        "update_covariance": covariance.round(8).tolist(),
        "multiplicative": multiplicative,
    }


def _problem(demand: Table, fixed: Any, penalty: Any, **options: Any) -> Table:
    return {"demand": demand, "fixed_cost": fixed, "holding_cost": 1, "penalty_cost": penalty, **options}


def _arma_suite() -> dict[str, Table]:
    return {
        "ar1-pos-12": _problem(arma("flat", 12, 20, ar=[0.8]), 400, 10),
        "ar1-neg-12": _problem(arma("seasonal", 12, 20, ar=[-0.7]), 400, 20),
        "ar1-pos-52": _problem(arma("seasonal", 52, 18, ar=[0.75]), 800, 10),
        "ma1-neg-24": _problem(arma("cycle", 24, 22, ma=[-0.6]), 300, 10),
        "ma2-pos-24": _problem(arma("seasonal", 24, 20, ma=[0.8, 0.5]), 500, 20),
        "arma11-pos-26": _problem(arma("cycle", 26, 16, ar=[0.6], ma=[0.5]), 600, 5),
        "arma12-neg-18": _problem(arma("flat", 18, 24, ar=[-0.5], ma=[-0.3, 0.4]), 250, 10),
        "ima11-pos-16": _problem(arma("flat", 16, 18, ma=[-0.55], differences=1), 450, 10),
        "ar2-pos-24": _problem(arma("seasonal", 24, 18, ar=[0.5, 0.3]), 500, 10),
        "ar2-wave-36": _problem(arma("flat", 36, 20, ar=[1.1, -0.6]), 400, 20),
        "ar2-neg-12": _problem(arma("cycle", 12, 22, ar=[-0.6, -0.4]), 300, 10),
        "arma21-pos-52": _problem(arma("cycle", 52, 14, ar=[0.9, -0.25], ma=[0.4]), 700, 10),
        "ma4-pos-20": _problem(arma("seasonal", 20, 18, ma=[0.8, 0.6, 0.5, 0.3]), 350, 10, unit_cost=1),
    }


def _mmfe_suite() -> dict[str, Table]:
    return {
        "add-h1-12": _problem(mmfe("flat", 12, 1, 35, 0.6), 300, 10),
        "add-h2-24": _problem(mmfe("seasonal", 24, 2, 29, -0.5), 400, 20),
        "add-h3-18": _problem(mmfe("cycle", 18, 3, 29, 0.5), 500, 10),
        "add-h4-26": _problem(mmfe("flat", 26, 4, 38, -0.4), 450, 10),
        "add-h5-36": _problem(mmfe("seasonal", 36, 5, 29, 0.7), 800, 5),
        "add-h6-16": _problem(mmfe("flat", 16, 6, 38, 0.5), 450, 10),
        "add-h6-52": _problem(mmfe("seasonal", 52, 6, 29, 0.5), 600, 10),
        "mult-h1-12": _problem(mmfe("seasonal", 12, 1, 0.3, 0.5, True), 300, 10),
        "mult-h2-24": _problem(mmfe("flat", 24, 2, 0.3, -0.5, True), 400, 10),
        "mult-h3-18": _problem(mmfe("cycle", 18, 3, 0.3, 0.6, True), 500, 20),
        "mult-h4-26": _problem(mmfe("seasonal", 26, 4, 0.3, -0.3, True), 600, 5, unit_cost=1),
        "mult-h6-16": _problem(mmfe("flat", 16, 6, 0.35, 0.5, True), 450, 10),
        "mult-h6-52": _problem(mmfe("cycle", 52, 6, 0.3, 0.5, True), 600, 10),
    }


def _systems_suite() -> dict[str, Table]:
    """The first seven use one option each, on the same one-factor demand."""
    ar1 = arma("seasonal", 16, 18, ar=[0.6])
    steady = arma("flat", 20, 30)
    updates = mmfe("seasonal", 16, 3, 28, 0.5)
    skewed = mmfe("flat", 16, 2, 0.3, 0.4, True)
    prices = {"unit_cost": [2, 2, 2, 2, 3, 3, 5, 5, 2, 2, 2, 4, 4, 4, 2, 2]}
    fixed_by_period = [300, 300, 600, 600] * 4

    def lead(periods: int) -> Table:
        return {"lead_time": periods, "initial_pipeline": [110] * periods, "initial_inventory": 30}

    return {
        "lead-1": _problem(ar1, 400, 10, **lead(1)),
        "lead-3": _problem(ar1, 400, 10, **lead(3)),
        "lost": _problem(ar1, 400, 12, unit_cost=1, lost_sales=True),
        "capacity-loose": _problem(ar1, 400, 10, capacity=260),
        "capacity-tight": _problem(ar1, 200, 10, capacity=150, initial_inventory=80),
        "prices": _problem(ar1, fixed_by_period, 10, **prices),
        "discount": _problem(ar1, 400, 10, unit_cost=2, discount=0.93),
        "lost-lead-2": _problem(ar1, 400, 12, lost_sales=True, **lead(2)),
        "lost-lead-2-no-fixed": _problem(steady, 0, 9, lost_sales=True, **lead(2)),
        "lost-lead-4-no-fixed": _problem(steady, 0, 4, lost_sales=True, **lead(4)),
        "lost-capacity": _problem(ar1, 300, 12, lost_sales=True, capacity=220),
        "lead-capacity-mmfe": _problem(updates, 300, 10, capacity=260, **lead(2)),
        "lead-prices-mult": _problem(skewed, fixed_by_period, 10, discount=0.98, **prices, **lead(1)),
        "everything": _problem(
            updates, fixed_by_period, 20, lost_sales=True, capacity=300, discount=0.98, **prices, **lead(2)
        ),
        "lost-lead-2-mult": _problem(mmfe("flat", 16, 1, 0.3, 0.4, True), 0, 9, lost_sales=True, **lead(2)),
    }


def tables() -> dict[str, Table]:
    suites = {"arma": _arma_suite(), "mmfe": _mmfe_suite(), "systems": _systems_suite()}
    return {f"{suite}/{name}": table for suite, problems in suites.items() for name, table in problems.items()}
