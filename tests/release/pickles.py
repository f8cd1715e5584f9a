"""Pickled policies and results. Run with a release on the path, this freezes those that the release can make:

python tests/release/pickles.py FOLDER
"""

import json
import os
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import corrlot_env
import evaluation
import policies
from corrlot_env import ARMADemand, MMFEDemand, Problem, load_problem

COSTS = {"fixed_cost": 30, "holding_cost": 1, "penalty_cost": 9}
LATE = {"lost_sales": True, "lead_time": 1}
SALES = str(Path(__file__).parents[2] / "examples/data/sales.csv")
EXPORT = str(Path(__file__).parents[2] / "examples/data/export.csv")


def ar1(**options):
    return Problem(ARMADemand([20, 24, 18], ar=[0.5], sigma=3), **COSTS | options)


def updates(**options):
    return Problem(MMFEDemand([20, 24, 18], np.diag([0.02, 0.01, 0.01]), multiplicative=True), **COSTS | options)


def counts(**options):
    return Problem(corrlot_env.CountDemand.poisson([3] * 6), **COSTS | options)


def known():
    return Problem(corrlot_env.MVNDemand([20, 24, 18], np.zeros((3, 3))), **COSTS)


def milk():
    system = corrlot_env.Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4, lead_time=1)
    return Problem(corrlot_env.CountDemand.poisson([3] * 6), system=system)


def suppliers():
    system = corrlot_env.DualSourcing(regular_lead_time=2, expedited_cost=3, holding_cost=1, penalty_cost=9)
    return Problem(corrlot_env.CountDemand.poisson([3] * 6), system=system)


def late_supplier():
    from own_systems import LateSupplier

    return Problem(corrlot_env.CountDemand.poisson([3] * 3), system=LateSupplier())


def hidden():
    return counts(lost_sales=True, information="sales")


def packs():
    system = corrlot_env.LotSizing(**COSTS, pack_size=2, min_order=4, lead_time=1)
    return Problem(corrlot_env.CountDemand.poisson([3] * 6), system=system)


def steady_model(prompt):
    return "I would order 20."


def steady_agent(features):
    return [1.0, -0.5]


# By name: the problem, and the policy made from it.
POLICIES = {
    "static-rs": (ar1, lambda p: policies.StaticRS(p, regions=4)),
    "rhc": (ar1, lambda p: policies.RecedingHorizon(p)),
    "rhc with options": (ar1, lambda p: policies.RecedingHorizon(p, regions=2, window=2)),
    "rhc on a lattice": (lambda: ar1(capacity=30, lost_sales=True), lambda p: policies.RecedingHorizon(p)),
    "rhc of counts": (counts, lambda p: policies.RecedingHorizon(p)),
    "base-stock": (ar1, lambda p: policies.BaseStock(p)),
    "base-stock with levels": (ar1, lambda p: policies.BaseStock(p, [30, 40, 20])),
    "capped-base-stock": (lambda: ar1(**LATE), lambda p: policies.CappedBaseStock(p)),
    "sdp": (ar1, lambda p: policies.SDP(p)),
    "sdp of known demand": (known, lambda p: policies.SDP(p)),
    "sdp of counts": (counts, lambda p: policies.SDP(p)),
    "sdp of a pipeline": (lambda: counts(**LATE), lambda p: policies.SDP(p)),
    "sdp of the long run": (lambda: counts(long_run=True), lambda p: policies.SDP(p)),
    "sdp of perishables": (milk, lambda p: policies.SDP(p)),
    "sdp of two suppliers": (suppliers, lambda p: policies.SDP(p)),
    "sdp of a user's system": (late_supplier, lambda p: policies.SDP(p)),
    "adp": (updates, lambda p: policies.ApproximateDP(p)),
    "adp of a pipeline": (lambda: ar1(**LATE), lambda p: policies.ApproximateDP(p)),
    "adp of a wide pipeline": (lambda: updates(**LATE), lambda p: policies.ApproximateDP(p)),
    "adp of a class": (lambda: load_problem("hard/promotions-lost"), lambda p: policies.ApproximateDP(p)),
    "adp of a long pipeline": (lambda: load_problem("zipkin/poisson-p4-L10"), lambda p: policies.ApproximateDP(p)),
    "s-S": (lambda: counts(long_run=True), lambda p: policies.ReorderPoint(p)),
    "myopic": (lambda: counts(fixed_cost=0, **LATE), lambda p: policies.Myopic(p, depth=2)),
    "bsp-low-ew": (milk, lambda p: policies.BSPLowEW(p)),
    "base-stock of perishables": (milk, lambda p: policies.BaseStock(p)),
    "single-sourcing": (suppliers, lambda p: policies.SingleSourcing(p)),
    "capped-dual-index": (suppliers, lambda p: policies.CappedDualIndex(p)),
    "empirical": (hidden, lambda p: policies.Empirical(p)),
    "smoothed": (hidden, lambda p: policies.Smoothed(p)),
    "own forecasts": (ar1, lambda p: policies.with_own_forecasts(policies.RecedingHorizon(p))),
    "agent": (ar1, lambda p: policies.AgentPolicy(steady_agent, p)),
    "sdp of ordering terms": (packs, lambda p: policies.SDP(p)),
    "rhc of ordering terms": (packs, lambda p: policies.RecedingHorizon(p)),
    "forecast-level": (packs, lambda p: policies.ForecastLevel(p)),
    "static-rs under a target": (lambda: ar1(service_level=0.9), lambda p: policies.StaticRS(p)),
    "seasonal": (hidden, lambda p: policies.Seasonal(p)),
    "text": (ar1, lambda p: policies.TextPolicy(steady_model, p)),
}


def two_policies():
    return {"rhc": policies.RecedingHorizon(ar1()), "base-stock": policies.BaseStock(ar1())}


def loose_comparison():
    problem = updates(**LATE)
    return evaluation.compare({"rhc": policies.RecedingHorizon(problem)}, problem, episodes=50, rel_error=0.01)


RESULTS = {
    "estimate": lambda: evaluation.evaluate(policies.BaseStock(ar1()), ar1(), episodes=50),
    "comparison": lambda: evaluation.compare(two_policies(), ar1(), episodes=50),
    "comparison with a bound": loose_comparison,
    "explanation": lambda: evaluation.explain(policies.BaseStock(ar1()), ar1(), episodes=50),
    "expert data": lambda: evaluation.expert_data(policies.BaseStock(ar1()), ar1(), episodes=2),
    "study": lambda: evaluation.run_study("paper/STA-1", "study", policies=["rhc"], episodes=20, jobs=1),
    "plan": lambda: policies.StaticRS(ar1()).plan,
    "fit": lambda: corrlot_env.fit(SALES, horizon=4, **COSTS),
    "backtest": lambda: evaluation.backtest(SALES, horizon=4, origins=1, policies=["rhc"], **COSTS),
    "order list": lambda: evaluation.order(EXPORT, fixed_cost=50, holding_cost=0.5, fill_rate=0.95, jobs=1),
}


def orders(policy, problem):
    """Those of three seeded episodes, of at most eight periods."""
    env, placed = gym.make("CorrLot-v0", problem=problem), []
    for seed in range(3):
        obs, _ = env.reset(seed=seed)
        for _ in range(min(problem.horizon, 8)):
            obs, *_, info = env.step(policy.act(obs))
            placed.append(np.ravel(info["order"]).tolist())
    return placed


def figures(value):
    """All the numbers that a result holds in public fields, by their paths."""
    if isinstance(value, bool | int | float | np.number):
        return {"": float(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return {"": float(value.sum())}
    if hasattr(value, "items"):
        parts = dict(value.items())
    else:
        parts = dict(enumerate(value)) if isinstance(value, list | tuple) else {}
    if type(value).__module__.startswith(("evaluation", "policies", "corrlot_env.data")):
        parts |= {name: part for name, part in getattr(value, "__dict__", {}).items() if name[0] != "_"}
    return {f"/{name}{path}": found for name, part in parts.items() for path, found in figures(part).items()}


def freeze(folder):
    expected = {}
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_LZMA) as archive:
        for name in POLICIES | RESULTS:
            try:
                if name in POLICIES:
                    problem = POLICIES[name][0]()
                    value = POLICIES[name][1](problem)
                    found = orders(value, problem)  # fills its caches
                else:
                    value = RESULTS[name]()
                    found = figures(value)
                archive.writestr(zipfile.ZipInfo(name), pickle.dumps(value), zipfile.ZIP_LZMA)
                expected[name] = found
            except Exception as error:
                print(f"This release has no pickle of {name}: {error!r}")
        archive.writestr(zipfile.ZipInfo("expected.json"), json.dumps(expected), zipfile.ZIP_LZMA)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from release import pickles  # so that `steady_agent` is pickled under a name that a test can import

    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        os.chdir(scratch)
        pickles.freeze(target)
