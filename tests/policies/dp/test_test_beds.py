"""Perishables and two suppliers: their optima and their rules, against independent figures."""

import csv
import math

import numpy as np
import pytest
from own_systems import Dairy, Importer
from scipy import stats
from support import ROOT

from corrlot_env import ARMADemand, CountDemand, DualSourcing, Perishable, Problem, list_problems, load_problem
from evaluation import compare, evaluate, explain
from policies import SDP, BaseStock, BSPLowEW, CappedBaseStock, CappedDualIndex, RecedingHorizon, SingleSourcing
from policies.tuning.exact_cost import long_run_cost

# From an independent implementation.
with (ROOT / "tests/data/test_beds_reference.csv").open() as file:
    REFERENCE = {row["name"]: row for row in csv.DictReader(file)}


def rows(names, quick):
    return [pytest.param(name, marks=[] if quick(name) else pytest.mark.exhaustive) for name in names]


def is_small(name):
    return int(REFERENCE[name]["states"] or 0) < 15_000


@pytest.mark.parametrize("name", rows([n for n in REFERENCE if "temizoz/m5-L2" not in n], is_small))
def test_the_optimum_is_the_references(name):
    assert SDP(name).expected_cost == pytest.approx(float(REFERENCE[name]["optimum"]), abs=2e-4)


@pytest.mark.parametrize("name", rows(list_problems("demoor/"), lambda name: "m2" in name))
def test_the_tuned_base_stock_is_the_references(name):
    cost = long_run_cost(load_problem(name), BaseStock(name).act_batch, 10**7)
    assert cost == pytest.approx(float(REFERENCE[name]["rule_cost"]), abs=2e-4)


@pytest.mark.parametrize("name", rows(list_problems("dual-sourcing/"), lambda name: "d4" in name and "L2" in name))
def test_the_tuned_capped_dual_index_is_the_references(name):
    cost = long_run_cost(load_problem(name), CappedDualIndex(name).act_batch, 10**7)
    assert cost == pytest.approx(float(REFERENCE[name]["rule_cost"]), abs=2e-4)


def test_the_suites_are_whole_and_eighteen_logged_values_are_too_high():
    sizes = {"demoor": 32, "temizoz": 54, "dual-sourcing": 48, "perishable": 8, "two-suppliers": 8, "dehaybe": 28}
    assert {suite: len(list_problems(f"{suite}/")) for suite in sizes} == sizes
    published = {name: load_problem(name).published for name in list_problems("dual-sourcing/")}
    high = [name for name, one in published.items() if one.cost > float(REFERENCE[name]["optimum"]) + 0.005]
    assert len(high) == 18 and high == [name for name, one in published.items() if "above" in one.note]


def small_demand(rng, horizon, long_run):
    pmfs = rng.dirichlet(np.ones(3), 1 if long_run else horizon).tolist()
    if rng.random() < 0.5:
        return CountDemand(pmfs * (horizon if long_run else 1))
    return CountDemand.markov([pmfs[0], [0.1, 0, 0.9]], rng.dirichlet([2, 2], 2), horizon=horizon, start=1)


def criterion(rng):
    return [{"long_run": True}, {}, {"discount": 0.8}][rng.integers(3)]


def small_perishable(seed):
    rng = np.random.default_rng(seed)
    system = Perishable(
        shelf_life=int(rng.integers(1, 4)),
        lead_time=int(rng.integers(3)),
        issuing=str(rng.choice(["fifo", "lifo"])),
        **dict(zip(("holding_cost", "waste_cost", "unit_cost"), rng.uniform(0, 3, 3) * rng.integers(2, size=3))),
        penalty_cost=rng.uniform(1, 20),
        fixed_cost=rng.choice([0, 4]),
        max_order=4,
        max_position=[None, 3, 5][rng.integers(3)],
    )
    options = criterion(rng)
    demand = small_demand(rng, 6, "long_run" in options)
    if seed % 5 == 0:
        demand = CountDemand.inar([0.7] * 6, 0.6)
    return Problem(demand, system=system, **options), Problem(demand, system=Dairy(system), **options)


def small_dual_sourcing(seed):
    rng = np.random.default_rng(seed)
    slow = int(rng.integers(1, 4))
    system = DualSourcing(
        regular_lead_time=slow,
        expedited_lead_time=int(rng.integers(slow)),
        expedited_cost=rng.choice([0.5, 3, 8, 200]),
        regular_cost=rng.choice([0, 1]),
        holding_cost=rng.uniform(0.5, 3),
        penalty_cost=rng.uniform(2, 20),
    )
    options = criterion(rng)
    demand = small_demand(rng, 5, "long_run" in options)
    return Problem(demand, system=system, **options), Problem(demand, system=Importer(system), **options)


@pytest.mark.parametrize("make", [small_perishable, small_dual_sourcing])
@pytest.mark.parametrize("seed", rows(range(40), lambda seed: seed < 10))
def test_a_small_instance_agrees_with_the_same_system_as_a_users_class(make, seed):
    ours, theirs = make(seed)
    assert SDP(ours).expected_cost == pytest.approx(SDP(theirs).expected_cost, rel=2e-6, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("make", [small_perishable, small_dual_sourcing])
@pytest.mark.parametrize("seed", rows(range(12), lambda seed: seed < 2))
def test_every_estimator_and_the_regret_agree_on_a_policy_far_beyond_the_table(make, seed):
    problem, _ = make(seed)

    class Wild:
        def act(self, obs):
            raise NotImplementedError

        def act_batch(self, obs):
            big = 17.0 * (obs["inventory"] + obs.get("pipeline", np.zeros((1, 1))).sum(axis=1) < 1)
            return big if make is small_perishable else np.column_stack([big, obs["inventory"] < -1])

    keywords = {"episodes": 64 if problem.long_run else 4000, "confidence": 0.9999}
    paid = evaluate(Wild(), problem, estimator="realised", **keywords)
    for estimator in ("expected", "control"):
        found = evaluate(Wild(), problem, estimator=estimator, **keywords)
        assert abs(found.mean - paid.mean) < paid.half_width + found.half_width
    regret = explain(Wild(), problem, episodes=keywords["episodes"])
    # The two differ by the sum of w·(V - V'). Over a horizon that is the optimum. In a long run it is noise.
    slack = 0.02 * regret.half_width if problem.long_run else 1e-9
    assert regret.total == pytest.approx(found.mean - SDP(problem).expected_cost, abs=slack)
    best = evaluate(SDP(problem), problem, estimator="control", interval="plain", **keywords)
    assert best.half_width <= (2e-3 if problem.long_run else 1e-6) * best.mean
    assert best.mean == pytest.approx(SDP(problem).expected_cost, abs=best.half_width + 1e-6 * best.mean)


def test_with_a_shelf_life_of_one_it_is_the_newsvendor():
    system = Perishable(shelf_life=1, holding_cost=5, penalty_cost=9, waste_cost=1, unit_cost=2)
    demand = np.arange(200)
    pmf = stats.poisson(40).pmf(demand)
    costs = [2 * q + pmf @ (9 * np.maximum(demand - q, 0) + np.maximum(q - demand, 0)) for q in range(80)]
    problem = Problem(CountDemand.poisson([40] * 3), system=system)
    assert SDP(problem).expected_cost == pytest.approx(3 * min(costs))
    assert BaseStock(problem).level == np.argmin(costs)


@pytest.mark.slow
@pytest.mark.parametrize(("premium", "lead"), [(0, 1), (1e6, 3)])
@pytest.mark.parametrize(
    "demand", [CountDemand.inar([3] * 9, 0.7), CountDemand.geometric([2] * 9)], ids=["inar", "iid"]
)
@pytest.mark.parametrize("long_run", [False, True])
def test_a_free_or_a_ruinous_premium_leaves_one_supplier(premium, lead, demand, long_run):
    costs = {"holding_cost": 1, "penalty_cost": 9}
    two = DualSourcing(regular_lead_time=3, expedited_lead_time=1, expedited_cost=premium, **costs)
    one = SDP(Problem(demand, fixed_cost=0, lead_time=lead, long_run=long_run, **costs)).expected_cost
    assert SDP(Problem(demand, system=two, long_run=long_run)).expected_cost == pytest.approx(one, rel=2e-6)


def test_a_large_fixed_cost_finds_the_large_order_that_pays():
    system = Perishable(shelf_life=3, holding_cost=0, penalty_cost=10, waste_cost=0, fixed_cost=250)
    assert SDP(Problem(CountDemand([[0] * 10 + [1]] * 6), system=system)).expected_cost == pytest.approx(500)


@pytest.mark.parametrize(
    "system",
    [
        Perishable(shelf_life=30, holding_cost=1, penalty_cost=9, waste_cost=3, lead_time=10),
        DualSourcing(regular_lead_time=100, expedited_cost=3, holding_cost=1, penalty_cost=9),
    ],
    ids=["perishable", "dual"],
)
def test_a_table_that_is_too_large_is_refused_with_what_to_shorten(system):
    with pytest.raises(ValueError, match=r"times too large.*shorter lead time"):
        SDP(Problem(CountDemand.poisson([20] * 200), system=system))


def test_the_rules_follow_their_definitions():
    two = load_problem("dual-sourcing/d8-h5-b95-L3-c10")
    obs = {"period": 0, "inventory": 1.0, "pipeline": np.array([2.0, 4, 3]), "forecast": np.full(24, 4.0)}
    assert CappedDualIndex(two, 7, 20, 4).act(obs).tolist() == [4, 4]
    assert CappedDualIndex(two, 7, 20, math.inf).act(obs).tolist() == [6, 4]
    assert SingleSourcing(two, "regular", 15).act(obs).tolist() == [5, 0]
    shelf = {"period": 0, "inventory": 9, "shelf": [7, 2], "pipeline": [1, 1], "forecast": np.full(24, 4.0)}
    assert BSPLowEW("demoor/m3-L2-w7-fifo", 6, 14, 22).act(shelf) == 10 - 11 + 3
    assert BSPLowEW("demoor/m3-L2-w7-lifo", 6, 14, 22).act(shelf) == 10 - 11 + 6
    for kind, problem in ((BSPLowEW, two), (CappedDualIndex, "paper/STA-1"), (RecedingHorizon, two), (BaseStock, two)):
        with pytest.raises(ValueError, match="does not apply: it is made for"):
            kind(problem)


def test_the_exact_cost_of_a_rule_is_what_simulation_finds():
    problem = load_problem("two-suppliers/cycles-L2")
    rule = CappedDualIndex(problem, 9, 20, 5)
    low, high = evaluate(rule, problem, episodes=128, estimator="realised", confidence=0.999).interval
    assert low < long_run_cost(problem, rule.act_batch, 10**7) < high


@pytest.mark.exhaustive
def test_under_other_demand_the_rules_are_tuned_and_compared():
    demand = ARMADemand([100] * 12, ar=[0.6], sigma=15)
    milk = Problem(demand, system=Perishable(shelf_life=2, holding_cost=1, penalty_cost=9, waste_cost=4, lead_time=1))
    rules = {"tuned": BaseStock(milk), "capped": CappedBaseStock(milk), "low": BSPLowEW(milk)}
    result = compare(
        rules | {f"{k}": BaseStock(milk, k * rules["tuned"].level) for k in (0.93, 1.07)}, milk, episodes=4000
    )
    assert result.reference_kind == "optimum" and min(result["0.93"].mean, result["1.07"].mean) > result["tuned"].mean
    assert max(result["low"].mean, result["capped"].mean) < 1.002 * result["tuned"].mean
    two = Problem(demand, system=DualSourcing(regular_lead_time=3, expedited_cost=2, holding_cost=1, penalty_cost=9))
    result = compare({"one": SingleSourcing(two), "two": CappedDualIndex(two)}, two, episodes=4000)
    assert result.difference("one", "two").interval[0] > 0
