"""The suites of the standard system. Users publish results by these names, so no problem may ever change."""

import itertools
from typing import Any

import numpy as np

from .parts import EPISODE, SEASON, Table, arma, inar, mmfe, mvn, poisson, regimes, standard

_ZHENG_FEDERGRUEN = (10, 15, 20, 21, 22, 23, 24, 25, 30, 35, 40, 45, 50, 51, 52, 55, 59, 60, 61, 63, 64, 65, 70, 75)
_WEEKS = np.arange(104)
_FORECASTS = {
    "flat": np.full(104, 10.0),
    "seasonal": 10 + 5 * np.sin(2 * np.pi * _WEEKS / 52),
    "trend": 5 + 10 * _WEEKS / 103,
}
_PENALTIES = {"backorders": (25, 10, 50), "lost": (75, 50, 100)}  # the base case's comes first
_LEARNING_PERIODS = 120
_BUSY_SEASON = [4, 4, 5, 7, 10, 13, 14, 13, 10, 7, 5, 4]


def arma_suite() -> dict[str, Table]:
    return {
        "ar1-pos-12": standard(arma("flat", 12, 20, ar=[0.8]), 400, 10),
        "ar1-neg-12": standard(arma("seasonal", 12, 20, ar=[-0.7]), 400, 20),
        "ar1-pos-52": standard(arma("seasonal", 52, 18, ar=[0.75]), 800, 10),
        "ma1-neg-24": standard(arma("cycle", 24, 22, ma=[-0.6]), 300, 10),
        "ma2-pos-24": standard(arma("seasonal", 24, 20, ma=[0.8, 0.5]), 500, 20),
        "arma11-pos-26": standard(arma("cycle", 26, 16, ar=[0.6], ma=[0.5]), 600, 5),
        "arma12-neg-18": standard(arma("flat", 18, 24, ar=[-0.5], ma=[-0.3, 0.4]), 250, 10),
        "ima11-pos-16": standard(arma("flat", 16, 18, ma=[-0.55], differences=1), 450, 10),
        "ar2-pos-24": standard(arma("seasonal", 24, 18, ar=[0.5, 0.3]), 500, 10),
        "ar2-wave-36": standard(arma("flat", 36, 20, ar=[1.1, -0.6]), 400, 20),
        "ar2-neg-12": standard(arma("cycle", 12, 22, ar=[-0.6, -0.4]), 300, 10),
        "arma21-pos-52": standard(arma("cycle", 52, 14, ar=[0.9, -0.25], ma=[0.4]), 700, 10),
        "ma4-pos-20": standard(arma("seasonal", 20, 18, ma=[0.8, 0.6, 0.5, 0.3]), 350, 10, unit_cost=1),
    }


def mmfe_suite() -> dict[str, Table]:
    return {
        "add-h1-12": standard(mmfe("flat", 12, 1, 35, 0.6), 300, 10),
        "add-h2-24": standard(mmfe("seasonal", 24, 2, 29, -0.5), 400, 20),
        "add-h3-18": standard(mmfe("cycle", 18, 3, 29, 0.5), 500, 10),
        "add-h4-26": standard(mmfe("flat", 26, 4, 38, -0.4), 450, 10),
        "add-h5-36": standard(mmfe("seasonal", 36, 5, 29, 0.7), 800, 5),
        "add-h6-16": standard(mmfe("flat", 16, 6, 38, 0.5), 450, 10),
        "add-h6-52": standard(mmfe("seasonal", 52, 6, 29, 0.5), 600, 10),
        "mult-h1-12": standard(mmfe("seasonal", 12, 1, 0.3, 0.5, True), 300, 10),
        "mult-h2-24": standard(mmfe("flat", 24, 2, 0.3, -0.5, True), 400, 10),
        "mult-h3-18": standard(mmfe("cycle", 18, 3, 0.3, 0.6, True), 500, 20),
        "mult-h4-26": standard(mmfe("seasonal", 26, 4, 0.3, -0.3, True), 600, 5, unit_cost=1),
        "mult-h6-16": standard(mmfe("flat", 16, 6, 0.35, 0.5, True), 450, 10),
        "mult-h6-52": standard(mmfe("cycle", 52, 6, 0.3, 0.5, True), 600, 10),
    }


def systems_suite() -> dict[str, Table]:
    """Returns problems with the standard system's options. The first seven use one option each, on the same AR(1)
    demand."""
    ar1 = arma("seasonal", 16, 18, ar=[0.6])
    independent = arma("flat", 20, 30)
    updates = mmfe("seasonal", 16, 3, 28, 0.5)
    skewed = mmfe("flat", 16, 2, 0.3, 0.4, True)
    prices = {"unit_cost": [2, 2, 2, 2, 3, 3, 5, 5, 2, 2, 2, 4, 4, 4, 2, 2]}
    fixed_by_period = [300, 300, 600, 600] * 4

    def lead(periods: int) -> Table:
        return {"lead_time": periods, "initial_pipeline": [110] * periods, "initial_inventory": 30}

    return {
        "lead-1": standard(ar1, 400, 10, **lead(1)),
        "lead-3": standard(ar1, 400, 10, **lead(3)),
        "lost": standard(ar1, 400, 12, unit_cost=1, lost_sales=True),
        "capacity-loose": standard(ar1, 400, 10, capacity=260),
        "capacity-tight": standard(ar1, 200, 10, capacity=150, initial_inventory=80),
        "prices": standard(ar1, fixed_by_period, 10, **prices),
        "discount": standard(ar1, 400, 10, unit_cost=2, discount=0.93),
        "lost-lead-2": standard(ar1, 400, 12, lost_sales=True, **lead(2)),
        "lost-lead-2-no-fixed": standard(independent, 0, 9, lost_sales=True, **lead(2)),
        "lost-lead-4-no-fixed": standard(independent, 0, 4, lost_sales=True, **lead(4)),
        "lost-capacity": standard(ar1, 300, 12, lost_sales=True, capacity=220),
        "lead-capacity-mmfe": standard(updates, 300, 10, capacity=260, **lead(2)),
        "lead-prices-mult": standard(skewed, fixed_by_period, 10, discount=0.98, **prices, **lead(1)),
        "everything": standard(
            updates, fixed_by_period, 20, lost_sales=True, capacity=300, discount=0.98, **prices, **lead(2)
        ),
        "lost-lead-2-mult": standard(mmfe("flat", 16, 1, 0.3, 0.4, True), 0, 9, lost_sales=True, **lead(2)),
    }


def counts_suite() -> dict[str, Table]:
    """Returns slow movers and spare parts."""
    lumpy = {"kind": "negative_binomial", "mean": [1.5] * 24, "variance": 9}
    singles_and_sixes = [0.7, 0.1, 0, 0, 0, 0, 0.15, 0, 0, 0, 0, 0, 0.05]
    cases = {"kind": "counts", "pmfs": [singles_and_sixes] * 20}
    outbreaks = regimes([0.5, 6], [[0.92, 0.08], [0.3, 0.7]], 26)
    wearing_out = regimes([4, 1.5, 0], [[0.92, 0.08, 0], [0, 0.85, 0.15], [0, 0, 1]], 24)
    lost = {"lost_sales": True, "lead_time": 2, "initial_pipeline": [4, 4]}
    return {
        "slow-52": standard(poisson([0.3] * 52), 20, 25),
        "seasonal-24": standard(poisson(SEASON * 2), 30, 9),
        "end-of-life-18": standard(poisson([round(6 * 0.8**t, 2) for t in range(18)]), 40, 20, unit_cost=5),
        "geometric-20": standard({"kind": "geometric", "mean": [4] * 20}, 25, 9),
        "lumpy-24": standard(lumpy, 15, 19),
        "lumpy-lead-3": standard(lumpy, 15, 19, lead_time=3, initial_inventory=10),
        "cases-20": standard(cases, 20, 12, lost_sales=True, unit_cost=2),
        "inar-26": standard(inar([5] * 26, 0.7), 30, 9),
        "inar-seasonal-capacity": standard(inar(SEASON * 2, 0.6), 15, 12, capacity=10),
        "inar-lost-lead-1": standard(inar([3] * 16, 0.6), 10, 14, lost_sales=True, lead_time=1, initial_pipeline=[6]),
        "outbreaks-26": standard(outbreaks, 20, 19),
        "outbreaks-lead-2": standard(outbreaks, 20, 19, lead_time=2, initial_inventory=5),
        "wearing-out-24": standard(wearing_out, 30, 15, unit_cost=4, discount=0.99),
        "lost-lead-2": standard(poisson([4] * 20), 12, 9, **lost),
    }


def _long_run(demand: Table, fixed: float, penalty: float, **options: Any) -> Table:
    return standard(demand, fixed, penalty, long_run=True, **options)


def _long_run_lost(demand: Table, fixed: float, penalty: float, lead_time: int) -> Table:
    return _long_run(demand, fixed, penalty, lost_sales=True, lead_time=lead_time)


def zipkin_suite() -> dict[str, Table]:
    """Returns the lost-sales test bed of Zipkin (2008)."""
    return {
        f"{kind}-p{penalty}-L{lead}": _long_run_lost({"kind": kind, "mean": [5] * EPISODE}, 0, penalty, lead)
        for kind, penalty, lead in itertools.product(("poisson", "geometric"), (4, 9, 19, 39), (1, 2, 3, 4, 6, 8, 10))
    }


def zheng_federgruen_suite() -> dict[str, Table]:
    """Returns the (s, S) test bed of Zheng and Federgruen (1991)."""
    return {f"mean-{mean}": _long_run(poisson([mean] * EPISODE), 64, 9) for mean in _ZHENG_FEDERGRUEN}


def long_run_suite() -> dict[str, Table]:
    """Returns the instance of Bijvank, Bhulai and Huh (2015), and our own long runs with correlated demand."""
    mild = inar([5] * EPISODE, 0.4)
    strong = inar([5] * EPISODE, 0.8)
    seasons = regimes([2, 8], [[0.9, 0.1], [0.1, 0.9]])
    spikes = regimes([4, 14], [[0.95, 0.05], [0.45, 0.55]])
    return {
        "bijvank": _long_run_lost(poisson([5] * EPISODE), 5, 14, 2),
        "inar-mild-K64": _long_run(inar([21] * EPISODE, 0.4), 64, 9),
        "inar-strong-K64": _long_run(inar([21] * EPISODE, 0.8), 64, 9),
        "inar-K25-L3": _long_run(strong, 25, 9, lead_time=3),
        "inar-K25-capacity": _long_run(strong, 25, 19, capacity=14),
        "regimes-K64": _long_run(seasons, 64, 9),
        "spikes-K25-L2": _long_run(spikes, 25, 19, lead_time=2),
        "lost-inar-K25": _long_run_lost(strong, 25, 9, 0),
        "lost-inar-K10-L1": _long_run_lost(mild, 10, 9, 1),
        "lost-inar-K5-L2": _long_run_lost(strong, 5, 9, 2),
        "lost-regimes-K10-L2": _long_run_lost(seasons, 10, 9, 2),
        "lost-regimes-K5-L3": _long_run_lost(seasons, 5, 9, 3),
        "lost-spikes-K25-L1": _long_run_lost(spikes, 25, 19, 1),
        "lost-spikes-K10-L2": _long_run_lost(spikes, 10, 14, 2),
    }


def _dehaybe(lost: bool, b: float, forecast: str = "seasonal", L: int = 2, K: float = 320, cv: float = 0.2) -> Table:
    demand = {"kind": "mvn", "mean": _FORECASTS[forecast].round(2).tolist(), "cv": cv}
    return standard(demand, K, b, lead_time=L, initial_inventory=10 * L, lost_sales=lost)


def dehaybe_suite() -> dict[str, Table]:
    """Returns lot sizing with rolling forecasts, after Dehaybe, Catanzaro and Chevalier (2024).

    The costs, lead times and spreads are theirs. The forecasts are our own paths of their three kinds, and a policy
    sees all of them. The suite has the base case on each forecast, and one change at a time on the seasonal forecast.
    """
    suite: dict[str, Table] = {}
    for shortage, (penalty, *others) in _PENALTIES.items():
        base: Table = {"lost": shortage == "lost", "b": penalty}
        suite |= {f"{shortage}-{name}": _dehaybe(**base, forecast=name) for name in _FORECASTS}
        changes: Table = {"L": (0, 1, 4, 8), "K": (0, 80, 1280), "cv": (0.1, 0.3), "b": others}
        for key, levels in changes.items():
            suite |= {f"{shortage}-{key}{level}": _dehaybe(**base | {key: level}) for level in levels}
    return suite


def unknown_suite() -> dict[str, Table]:
    """Returns demand that a policy must learn: eight problems, each once with its demand seen and once with only its
    sales. Sales are lost in both, so the pair has one optimum, and differs only by the censoring."""

    def problem(demand: Table, fixed: float = 0, **options: Any) -> Table:
        return standard(demand, fixed, 9, lost_sales=True, **options)

    steady = poisson([8] * _LEARNING_PERIODS)
    suite = {
        "steady": problem(steady),
        "steady-lead-2": problem(steady, lead_time=2),
        "lumpy-fixed": problem({"kind": "negative_binomial", "mean": [4] * _LEARNING_PERIODS, "variance": 20}, 30),
        "inar": problem(inar([8] * _LEARNING_PERIODS, 0.8)),
        "ar1-fixed": problem({"kind": "arma", "mean": [100] * _LEARNING_PERIODS, "ar": [0.8], "sigma": 15}, 400),
        "seasonal": problem(poisson(_BUSY_SEASON * 10)),
        "step": problem(poisson([4] * 40 + [14] * 40 + [7] * 40)),
        "regimes": problem(regimes([3, 12], [[0.96, 0.04], [0.04, 0.96]], _LEARNING_PERIODS)),
    }
    return {
        f"{information}-{name}": table | {"information": information}
        for information in ("demand", "sales")
        for name, table in suite.items()
    }


def service_suite() -> dict[str, Table]:
    counts = poisson([20, 40, 60, 40])
    independent = mvn("seasonal", 10, 100, 0.25, 0.0)
    correlated = mvn("cycle", 10, 50, 0.2, 0.5)
    ar1 = arma("flat", 12, 20, ar=[0.7])

    def problem(demand: Table, fixed: float, **more: Any) -> Table:
        return {"demand": demand, "fixed_cost": fixed, "holding_cost": 1, **more}

    return {
        "level-poisson": problem(counts, 100, service_level=0.9),
        "fill-poisson": problem(counts, 100, fill_rate=0.95),
        "level-normal": problem(independent, 300, service_level=0.95),
        "fill-normal": problem(independent, 300, fill_rate=0.98),
        "level-ar1": problem(ar1, 400, service_level=0.95),
        "fill-ar1": problem(ar1, 400, fill_rate=0.98),
        "level-ar1-neg-K0": problem(arma("seasonal", 12, 20, ar=[-0.6]), 0, service_level=0.9),
        "level-mvn-lead-1": problem(correlated, 100, service_level=0.95, lead_time=1),
        "fill-mvn-lost": problem(correlated, 150, fill_rate=0.97, lost_sales=True, unit_cost=2),
        "both-inar": problem(inar([6] * 10, 0.6), 20, service_level=0.9, fill_rate=0.97),
        "level-mmfe": problem(mmfe("flat", 10, 3, 29, 0.5), 300, service_level=0.95),
        "fill-mult": problem(mmfe("flat", 10, 3, 0.3, 0.5, True), 300, fill_rate=0.98),
    }
