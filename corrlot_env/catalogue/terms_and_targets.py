"""Ordering terms, and service targets. Users publish by these names, so none may ever change."""

from typing import Any

from .perishables import EPISODE
from .suites import Table, arma, mmfe, shaped_means


def _mvn(shape: str, horizon: int, mean: float, cv: float, rho: float) -> Table:
    means = [round(mean * usual / 100, 6) for usual in shaped_means(shape, horizon)]
    return {"kind": "mvn", "mean": means, "cv": cv, "rho": rho}


def _lots(demand: Table, fixed: float, long_run: bool = False, **terms: Any) -> Table:
    system = {"kind": "lot_sizing", "fixed_cost": fixed, "holding_cost": 1, "penalty_cost": 10, **terms}
    return {"demand": demand, "system": system, "long_run": long_run}


def _terms() -> dict[str, Table]:
    ar1 = arma("flat", 12, 20, ar=[0.7])
    swinging = arma("seasonal", 12, 20, ar=[-0.6])
    small = _mvn("cycle", 12, 20, 0.25, 0.5)
    middling = _mvn("seasonal", 12, 50, 0.2, 0.25)
    large = _mvn("seasonal", 12, 200, 0.15, 0.5)
    additive = mmfe("seasonal", 12, 3, 29, 0.5)
    multiplicative = mmfe("flat", 12, 3, 0.3, 0.5, True)
    trucks: Table = {"truck_size": 120, "truck_cost": 200}
    breaks: Table = {"unit_cost": 5, "price_breaks": {"150": 4.5, "350": 4.0}}
    spoiled = {"0.55": 0.1, "0.85": 0.3, "1": 0.6}
    return {
        "packs": _lots(small, 30, pack_size=12),
        "pallets": _lots(swinging, 0, pack_size=144),
        "minimum": _lots(middling, 40, min_order=150),
        "maximum": _lots(large, 600, max_order=330),
        "warehouse": _lots(ar1, 600, max_position=280),
        "trucks": _lots(ar1, 0, **trucks),
        "breaks": _lots(ar1, 50, **breaks),
        "yields": _lots(swinging, 300, yields=spoiled),
        "late": _lots(middling, 100, lead_time={"1": 0.7, "2": 0.3}),
        "outages": _lots(small, 40, outages=[0.1, 0.4]),
        "salvage": _lots(large, 500, unit_cost=4, salvage_value=3, lost_sales=True),
        "trucks-mult": _lots(multiplicative, 0, **trucks),
        "minimum-mmfe": _lots(additive, 100, min_order=250),
        "packs-minimum-lost": _lots(small, 10, pack_size=6, min_order=48, lead_time=1, lost_sales=True),
        "packs-trucks": _lots(large, 50, pack_size=24, truck_size=288, truck_cost=400),
        "breaks-packs-mmfe": _lots(additive, 50, pack_size=25, **breaks),
        "yields-maximum": _lots(middling, 80, yields=spoiled, max_order=110),
        "outages-minimum-lead": _lots(middling, 50, outages=[0.05, 0.5], min_order=120, lead_time=1),
        "everything": _lots(
            ar1, 50, pack_size=20, min_order=100, max_order=480, outages=[0.05, 0.5], **trucks, **breaks
        ),
        "trucks-long-run": _lots(arma("flat", EPISODE, 20, ar=[0.7]), 0, long_run=True, **trucks),
    }


def _targets() -> dict[str, Table]:
    poisson = {"kind": "poisson", "mean": [20, 40, 60, 40]}
    inar = {"kind": "inar", "mean": [6] * 10, "rho": 0.6}
    independent = _mvn("seasonal", 10, 100, 0.25, 0.0)
    correlated = _mvn("cycle", 10, 50, 0.2, 0.5)
    ar1 = arma("flat", 12, 20, ar=[0.7])

    def problem(demand: Table, fixed: float, **more: Any) -> Table:
        return {"demand": demand, "fixed_cost": fixed, "holding_cost": 1, **more}

    return {
        "level-poisson": problem(poisson, 100, service_level=0.9),
        "fill-poisson": problem(poisson, 100, fill_rate=0.95),
        "level-normal": problem(independent, 300, service_level=0.95),
        "fill-normal": problem(independent, 300, fill_rate=0.98),
        "level-ar1": problem(ar1, 400, service_level=0.95),
        "fill-ar1": problem(ar1, 400, fill_rate=0.98),
        "level-ar1-neg-K0": problem(arma("seasonal", 12, 20, ar=[-0.6]), 0, service_level=0.9),
        "level-mvn-lead-1": problem(correlated, 100, service_level=0.95, lead_time=1),
        "fill-mvn-lost": problem(correlated, 150, fill_rate=0.97, lost_sales=True, unit_cost=2),
        "both-inar": problem(inar, 20, service_level=0.9, fill_rate=0.97),
        "level-mmfe": problem(mmfe("flat", 10, 3, 29, 0.5), 300, service_level=0.95),
        "fill-mult": problem(mmfe("flat", 10, 3, 0.3, 0.5, True), 300, fill_rate=0.98),
    }


def _hendrix() -> dict[str, Table]:
    """They count a price of 1 on each sale. A penalty of 1 on each lost one is the same, but for the mean demand."""
    costs = {"holding_cost": 0, "waste_cost": 0, "penalty_cost": 1, "unit_cost": 0.5}
    return {
        f"m{life}": {
            "demand": {"kind": "poisson", "mean": [5] * EPISODE},
            "system": {"kind": "perishable", "shelf_life": life, "lead_time": 1, **costs},
            "long_run": True,
        }
        for life in (2, 3, 4)
    }


def tables() -> dict[str, Table]:
    suites = {"terms": _terms(), "service": _targets(), "hendrix": _hendrix()}
    return {f"{suite}/{name}": table for suite, problems in suites.items() for name, table in problems.items()}
