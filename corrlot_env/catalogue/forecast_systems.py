"""Perishables and two suppliers under the paper's kinds of demand. Users publish by these names, so none may change."""

from typing import Any

from .suites import Table, arma, mmfe, shaped_means


def _mvn(shape: str, horizon: int, cv: float, rho: float) -> Table:
    return {"kind": "mvn", "mean": shaped_means(shape, horizon), "cv": cv, "rho": rho}


def _fresh(demand: Table, life: int, lead: int, long_run: bool = False, **more: Any) -> Table:
    costs = {"holding_cost": 1, "penalty_cost": 9, "waste_cost": 7}
    system = {"kind": "perishable", "shelf_life": life, "lead_time": lead, **costs, **more}
    return {"demand": demand, "system": system, "long_run": long_run}


def _expediting(demand: Table, lead: int, premium: float, long_run: bool = False, **more: Any) -> Table:
    costs = {"expedited_cost": premium, "holding_cost": 1, "penalty_cost": 19}
    system = {"kind": "dual_sourcing", "regular_lead_time": lead, **costs, **more}
    return {"demand": demand, "system": system, "long_run": long_run}


def tables() -> dict[str, Table]:
    ar1 = arma("flat", 16, 20, ar=[0.7])
    endless = arma("flat", 200, 20, ar=[0.7])
    return {
        "fresh/ar1-m2-L1": _fresh(ar1, 2, 1),
        "fresh/ar1-m3-fixed": _fresh(ar1, 3, 0, fixed_cost=300),
        "fresh/ar1-neg-m2-L1-lifo": _fresh(arma("seasonal", 12, 20, ar=[-0.6]), 2, 1, issuing="lifo"),
        "fresh/mvn-m3-L1": _fresh(_mvn("cycle", 12, 0.25, 0.5), 3, 1, unit_cost=2),
        "fresh/arma-m2-fixed-lifo": _fresh(arma("cycle", 24, 16, ar=[0.5, 0.3]), 2, 0, issuing="lifo", fixed_cost=150),
        "fresh/add-h3-m2-L1": _fresh(mmfe("seasonal", 12, 3, 29, 0.5), 2, 1),
        "fresh/mult-h3-m3-fixed": _fresh(mmfe("flat", 12, 3, 0.3, 0.5, True), 3, 0, fixed_cost=250),
        "fresh/ar1-m2-L1-long-run": _fresh(endless, 2, 1, long_run=True),
        "expediting/ar1-L2": _expediting(ar1, 2, 3),
        "expediting/ar1-L3": _expediting(ar1, 3, 3),
        "expediting/ar1-neg-L2": _expediting(arma("seasonal", 12, 20, ar=[-0.6]), 2, 1.5),
        "expediting/mvn-L2-both-slow": _expediting(_mvn("cycle", 12, 0.25, 0.5), 2, 2, expedited_lead_time=1),
        "expediting/arma-L1": _expediting(arma("cycle", 24, 16, ar=[0.5, 0.3]), 1, 2),
        "expediting/add-h3-L2": _expediting(mmfe("seasonal", 12, 3, 29, 0.5), 2, 3),
        "expediting/mult-h3-L2": _expediting(mmfe("flat", 12, 3, 0.3, 0.5, True), 2, 6),
        "expediting/ar1-L2-long-run": _expediting(endless, 2, 3, long_run=True),
    }
