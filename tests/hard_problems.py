"""Awkward problems drawn from a seed, and three checks of their optimum. To try many:

python tests/hard_problems.py 2000
"""

import sys
import warnings

import brute_force
import numpy as np

from corrlot_env import MVNDemand, Problem
from evaluation import compare, evaluate
from policies import ApproximateDP, BaseStock, RecedingHorizon, StaticRS

TOLERANCE = 1e-3  # of the optimum; no claimed numerical error may be larger than five times this


def draw(seed):
    """The problem, its sds and its correlation. Quantities are multiples of 0.1, for the independent solver."""
    rng = np.random.default_rng(seed)
    horizon = int(rng.integers(2, 8))
    mean = rng.uniform(10, 120, horizon).round(1) * (rng.random(horizon) > 0.15)
    sd = mean * rng.choice([0, 0.003, 0.01, 0.05, 0.2, 0.5], horizon)
    rho = float(rng.choice([0, 0, 0.9, 0.5, -0.7]))

    def cost(typical):
        return typical * rng.uniform(0.5, 1.5, horizon) if rng.random() < 0.25 else typical

    lead, lost = int(rng.choice([0, 0, 0, 1, 2])), bool(rng.random() < 0.25)
    with warnings.catch_warnings(action="ignore"):  # an sd of half the mean gives returns
        demand = MVNDemand.from_correlation(mean, sd=sd, rho=rho)
    problem = Problem(
        demand,
        fixed_cost=cost(rng.choice([0, 10, 50, 200, 1000])),
        unit_cost=cost(rng.choice([0, 0, 1, 5])),
        holding_cost=cost(1.0),
        penalty_cost=cost(10 ** rng.uniform(-1, 4)),
        initial_inventory=round(rng.choice([0, 0, rng.uniform(0 if lost else -60, 250)]), 1),
        lead_time=lead,
        initial_pipeline=(np.resize(mean + 4 * sd, lead) * rng.choice([0.5, 1, 1, 1])).round(1),
        lost_sales=lost,
        capacity=round(rng.uniform(60, 300), 1) if rng.random() < 0.25 else None,
        discount=rng.choice([1, 1, 0.9]),
    )
    return problem, sd, rho


def faults(seed):
    problem, sd, rho = draw(seed)
    kinds = {"table": ApproximateDP, "rhc": RecedingHorizon, "base-stock": BaseStock}
    policies = {name: kind(problem) for name, kind in kinds.items()} | {"static": StaticRS(problem, solver="recursion")}
    with warnings.catch_warnings(action="ignore"):  # the loose `rel_error` only spares work on a lower bound
        result = compare(policies, problem, episodes=2000, confidence=0.9999, estimator="control", rel_error=0.01)
    reference, found = result.reference, [doubt for doubt in result.warnings if doubt.startswith("policy")]
    slack = reference.half_width + 1e-9 * (1 + reference.mean)
    for name, estimate in result.items():
        if estimate.interval[1] < reference.mean - slack:
            found.append(f"{name} costs {estimate}, below the {result.reference_kind} of {reference}")
    if result.reference_kind == "optimum":
        slack += TOLERANCE * reference.mean
        if reference.half_width > 5 * TOLERANCE * reference.mean + 1e-6:
            found.append(f"the optimum is vague: {reference}")
        # A miss is tried again on more episodes, which also shrinks the allowance for a mistake that was not seen.
        table = result["table"]
        if abs(table.mean - reference.mean) > slack:
            table = evaluate(policies["table"], problem, episodes=200_000, confidence=0.9999, estimator="control")
        if abs(table.mean - reference.mean) > slack + table.half_width:
            found.append(f"sdp costs {table}, but the optimum is {reference}")
        if rho == 0 and not (problem.lost_sales and problem.lead_time):
            other = brute_force.optimum_of_independent_demand(problem, problem.demand.mean, sd, 0.01)
            if abs(other - reference.mean) > TOLERANCE * other + 1e-4:
                found.append(f"the independent solver gives {other:.6g}, but the optimum is {reference}")
    return found


if __name__ == "__main__":
    failed = 0
    for seed in range(*map(int, sys.argv[1:])):
        found = faults(seed)
        failed += bool(found)
        for fault in found:
            print(f"seed {seed}: {fault}", flush=True)
    print(f"{failed} problems had a fault")
