from dataclasses import replace

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from support import MEAN, certain, problem_of, systems

from corrlot_env import ARMADemand, CountDemand, list_problems, load_problem
from evaluation import compare, evaluate, explain, lower_bound
from policies import SDP, ApproximateDP, CappedBaseStock, RecedingHorizon
from policies.dp import solve
from policies.dp.bounds.cutting_planes import cutting_planes
from policies.dp.scope import Size
from policies.dp.table import lost_sales as pipeline

LOST = {"lost_sales": True, "fixed_cost": 0}


def planes_bound(problem, rounds):
    planes = cutting_planes(problem, np.random.default_rng(0))
    for _ in range(rounds):
        planes.improve()
    return planes.bound


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"capacity": 17}, {"unit_cost": [1, 4, 1, 2], "penalty_cost": [9, 6, 7, 5], "discount": 0.9}]
)
@pytest.mark.parametrize("ar", [0.0, 0.5, -0.5])
def test_the_bound_is_just_below_brute_force_with_a_lead_time_of_1(ar, options):
    mean = [15, 18, 14, 16]
    demand = ARMADemand(mean, ar=[ar], sigma=3)
    problem = problem_of(demand, lead_time=1, initial_pipeline=[17], **LOST, **options)
    bound, optimum = lower_bound(problem), brute_force.optimum(problem, mean, 3, ar, step=0.25, top=50)
    assert 0.997 * optimum <= bound.interval[0] <= optimum <= 1.001 * bound.interval[1]
    assert 0.99 * optimum <= planes_bound(problem, 200) <= optimum


@pytest.mark.slow
def test_the_bound_and_approximate_dp_enclose_brute_force_with_a_lead_time_of_2():
    problem = problem_of(ARMADemand(MEAN, sigma=4), lead_time=2, initial_pipeline=[24, 31], **LOST)
    optimum = brute_force.optimum_with_two_in_transit(problem, MEAN, 4, step=0.5, top=90)
    assert 0.99 * optimum <= lower_bound(problem).interval[0] <= optimum
    assert evaluate(ApproximateDP(problem), problem, rel_error=0.001).mean == pytest.approx(optimum, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("lead", [1, 3])
def test_on_known_demand_the_planes_reach_the_optimum(lead):
    problem = problem_of(certain(MEAN), lead_time=lead, capacity=26, unit_cost=[1, 1, 4, 1, 2, 1], **LOST)
    assert planes_bound(problem, 60) == pytest.approx(SDP(problem).expected_cost, rel=1e-6)


@pytest.mark.slow
def test_a_penalty_that_jumps_cannot_lift_the_planes_above_the_optimum():
    mean, options = [15, 18, 14, 16], {"penalty_cost": [1, 1, 30, 2], "capacity": 12, "initial_inventory": 25}
    problem = problem_of(ARMADemand(mean, sigma=3), lead_time=1, **LOST, **options)
    assert 0 < planes_bound(problem, 100) <= brute_force.optimum(problem, mean, 3)


@pytest.mark.slow
@given(systems())
@settings(max_examples=12)
def test_no_policy_beats_the_planes(problem):
    lead = min(max(problem.lead_time, 1), 3)
    problem = replace(problem, lost_sales=True, initial_inventory=10, lead_time=lead, initial_pipeline=[25] * lead)
    estimate = evaluate(ApproximateDP(problem), problem, episodes=5000, confidence=0.9999)
    assert 0 < planes_bound(problem, 100) <= estimate.interval[1]


@pytest.mark.slow
def test_the_standard_benchmark_gets_a_tight_gap():
    problem = load_problem("systems/lost-lead-2-no-fixed")
    result = compare({"adp": ApproximateDP(problem), "capped": CappedBaseStock(problem)}, problem, rel_error=0.001)
    assert -result.gap_half_width("adp") < result.gap("adp") < 0.01 and result.gap("capped") < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("fixed", "method"), [(400, "information relaxation"), (0, "cutting planes")])
def test_where_no_table_fits_a_large_fixed_cost_keeps_the_relaxation(fixed, method):
    problem = problem_of("multiplicative", lost_sales=True, lead_time=1, initial_pipeline=[25], fixed_cost=fixed)
    assert lower_bound(problem, episodes=100, rel_error=0.01).estimator == method


@pytest.mark.parametrize(
    "options", [{}, {"capacity": 24, "discount": 0.9}, {"unit_cost": [1, 9, 9, 1], "penalty_cost": 30}]
)
@pytest.mark.parametrize("ar", [0.0, 0.5])
def test_the_pipeline_table_is_the_optimum_with_a_fixed_cost(ar, options):
    mean = [15, 18, 14, 16]
    problem = problem_of(
        ARMADemand(mean, ar=[ar], sigma=3),
        fixed_cost=25,
        lost_sales=True,
        lead_time=1,
        initial_pipeline=[17],
        **options,
    )
    policy, optimum = SDP(problem), brute_force.optimum(problem, mean, 3, ar)
    assert abs(policy.expected_cost - optimum) <= policy.numerical_error + 3e-4 * optimum < 0.005 * optimum


def test_the_pipeline_table_has_room_for_stock_built_ahead_of_a_capacity():
    mean = [8] * 8 + [22] * 8
    problem = problem_of(ARMADemand(mean, sigma=1.5), lead_time=1, capacity=16, penalty_cost=40, **LOST)
    optimum = brute_force.optimum(problem, mean, 1.5, top=100)
    assert SDP(problem).expected_cost == pytest.approx(optimum, rel=0.002)


@pytest.mark.parametrize("name", ["lost-K0", pytest.param("lost-flat", marks=pytest.mark.slow)])
def test_the_pipeline_table_stays_accurate_over_a_hundred_periods(name):
    policy = SDP(f"dehaybe/{name}")
    paid = evaluate(policy, f"dehaybe/{name}", episodes=2000, estimator="expected", interval="plain")
    assert policy.numerical_error < 0.002 * paid.mean
    assert abs(paid.mean - policy.expected_cost) < paid.half_width + policy.numerical_error


@given(systems(("mvn", "additive", "arma")))
@settings(max_examples=10)
@pytest.mark.exhaustive
def test_simulating_the_pipeline_tables_policy_confirms_its_reference(problem):
    lead = min(max(problem.lead_time, 1), 2)
    problem = replace(problem, lost_sales=True, initial_inventory=10, lead_time=lead, initial_pipeline=[25] * lead)
    result = compare({"adp": ApproximateDP(problem)}, problem, episodes=5000, rel_error=0.02)
    paid = evaluate(ApproximateDP(problem), problem, episodes=20_000, seed=1, estimator="realised")
    allowed = 1.5 * (paid.half_width + result.reference.half_width)
    assert result.reference.mean - allowed < paid.mean and not result.warnings
    assert result.reference_kind != "optimum" or paid.mean < result.reference.mean + allowed


@pytest.mark.slow
@pytest.mark.parametrize(("name", "about"), [("lost-lead-2", 4364), ("everything", None)])
def test_adp_is_certified_on_the_catalogues_lost_sales_with_a_lead_time(name, about):
    name = f"systems/{name}"
    result = compare({"adp": ApproximateDP(name), "rhc": RecedingHorizon(name)}, name, rel_error=0.001)
    assert result.reference_kind == "optimum" and abs(result.gap("adp")) < 0.002 and not result.warnings
    assert about is None or result.reference.mean == pytest.approx(about, abs=2)
    found = explain(RecedingHorizon(name), name)
    assert found.total == pytest.approx(result.difference("rhc", "adp").mean, rel=0.3)


@pytest.mark.exhaustive
def test_a_pipeline_too_long_for_a_table_is_bounded_by_later_decisions():
    problem = replace(load_problem("systems/lost-lead-2"), lead_time=5, initial_pipeline=[110] * 5)
    result = compare({"adp": ApproximateDP(problem)}, problem, rel_error=0.005)
    assert result.reference.estimator.startswith("the optimum of lead time") and 0 < result.gap("adp") < 0.08


@pytest.mark.exhaustive
def test_cutting_planes_bound_the_catalogues_multiplicative_lost_sales():
    name = "systems/lost-lead-2-mult"
    result = compare({"adp": ApproximateDP(name)}, name, rel_error=0.002)
    assert result.reference.estimator == "cutting planes" and 0 < result.gap("adp") < 0.04


def counts_problem(demand, **options):
    return problem_of(demand, **{"lead_time": 2, "penalty_cost": 9, **LOST, **options})


STEADY = CountDemand.poisson([5] * 8)
REGIMES = CountDemand.markov([[0.5, 0.3, 0.2], [0, 0.1, 0.2, 0.3, 0.4]], [[0.8, 0.2], [0.3, 0.7]], horizon=8, start=1)


@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize(
    ("demand", "options"),
    [
        (STEADY, {"lead_time": 1}),
        (STEADY, {"capacity": 5, "unit_cost": 2}),
        (REGIMES, {"lead_time": 3}),
        pytest.param(CountDemand.inar([2] * 8, 0.7), {}, marks=pytest.mark.slow),
    ],
)
def test_under_counts_the_planes_lie_just_below_the_exact_table(demand, options, long_run):
    problem = counts_problem(demand, long_run=long_run, **options)
    optimum = SDP(problem).expected_cost
    planes = cutting_planes(problem, np.random.default_rng(0), optimum)
    for _ in range(48 if long_run and demand in (STEADY, REGIMES) else 200):
        planes.improve()
    assert 0.94 * optimum < planes.bound <= optimum * (1 + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in list_problems("zipkin/") if name[-2:] in ("L1", "L2", "L3", "L4")])
def test_a_charge_above_the_optimum_cannot_lift_the_planes_above_it(name):
    optimum = load_problem(name).published.cost + 0.005  # printed to the cent
    planes = cutting_planes(load_problem(name), np.random.default_rng(0), 1.1 * optimum)
    for _ in range(32):
        planes.improve()
    assert 0.85 * optimum < planes.bound <= optimum


@pytest.mark.slow
@pytest.mark.parametrize(("fixed", "method"), [(0, "cutting planes"), (9, "the optimum of lead time 0")])
def test_where_no_table_fits_the_long_runs_bound_is_below_the_optimum(monkeypatch, fixed, method):
    problem = counts_problem(STEADY, long_run=True, fixed_cost=fixed)
    optimum = SDP(problem).expected_cost
    monkeypatch.setattr(pipeline, "STANDARD_LIMIT", Size(0, 0)), solve.cache_clear()
    bound = lower_bound(problem, rel_error=0.02)
    solve.cache_clear()
    assert bound.estimator == method and (0.7 if fixed else 0.93) * optimum < bound.mean <= optimum


@pytest.mark.exhaustive
def test_the_best_known_cost_of_a_long_lead_time_is_within_five_percent_of_the_bound():
    problem = load_problem("zipkin/poisson-p9-L10")
    bound = lower_bound(problem, rel_error=0.005)
    assert bound.estimator == "cutting planes" and 1 < problem.published.cost / bound.mean < 1.05
