"""Under backorders and a fixed lead time, the table's state is the inventory position."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm
from support import play

from corrlot_env import ARMADemand, CountDemand, LotSizing, MMFEDemand, Perishable, Problem, load_problem, save_problem
from evaluation import compare, evaluate, explain, lower_bound
from policies import SDP, ApproximateDP, ForecastLevel, RecedingHorizon, StaticRS

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
AR1 = ARMADemand([50] * 16, ar=[0.6], sigma=10)
YEAR = ARMADemand([50] * 52, ar=[0.6], sigma=10)
COSTS = {"holding_cost": 1, "penalty_cost": 10, "fixed_cost": 200}
PALLETS = {**COSTS, "pack_size": 12, "min_order": 96}
TRUCKS = {"holding_cost": 1, "penalty_cost": 10, "pack_size": 10, "truck_size": 130, "truck_cost": 150}
CARTONS = {"holding_cost": 1, "penalty_cost": 9, "fixed_cost": 30, "pack_size": 6, "min_order": 18}
UPDATES = 0.5 ** np.abs(np.subtract(*np.indices((3, 3))))


def terms(demand, long_run=False, **keywords):
    return Problem(demand, system=LotSizing(**keywords), long_run=long_run)


# By an independent script, which under AR(1) is itself good to 0.004%.
CASES = {
    "no-terms": (terms(AR1, **COSTS, lead_time=6, initial_inventory=350), 3007.10),
    "pallets": (terms(AR1, **PALLETS, lead_time=6, initial_inventory=350), 3007.60),
    "trucks": (terms(AR1, **TRUCKS, lead_time=4, initial_inventory=250), 2428.13),
    "cartons": (
        terms(CountDemand.poisson([5, 8, 12, 8] * 6), **CARTONS, lead_time=8, initial_inventory=70),
        767.127895,
    ),
    "cartons-long-run": (terms(CountDemand.poisson([5] * 50), long_run=True, **CARTONS, lead_time=6), 21.903775),
    "ar1-long-run": (Problem(AR1, **COSTS, lead_time=6, long_run=True), 186.867),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (name == "ar1-long-run")) for name in CASES])
def test_the_optimum_is_right_at_a_long_lead_time(name):
    problem, right = CASES[name]
    policy = SDP(problem)
    assert policy.expected_cost == pytest.approx(right, abs=policy.numerical_error + 1e-6)
    assert policy.numerical_error < 0.003 * right


@pytest.mark.parametrize("lead", [1, 3, pytest.param(26, marks=slow)])
@pytest.mark.parametrize("counts", [False, True])
def test_no_terms_cost_what_the_standard_system_does(lead, counts):
    demand = CountDemand.inar([3] * (lead + 8), 0.5) if counts else ARMADemand([50] * (lead + 8), ar=[0.6], sigma=10)
    mean = round(demand.mean[0])
    options = {**COSTS, "unit_cost": 2, "lead_time": lead, "initial_inventory": -2}
    options["initial_pipeline"] = np.resize([2 * mean, 0], lead)
    own, standard = (
        SDP(Problem(demand, system=LotSizing(**options), discount=0.98)),
        SDP(Problem(demand, **options, discount=0.98)),
    )
    assert own.expected_cost == pytest.approx(
        standard.expected_cost, abs=own.numerical_error + standard.numerical_error
    )


@slow
def test_a_long_run_with_no_fixed_cost_is_a_newsvendor_over_the_lead_time():
    problem = Problem(
        ARMADemand([50] * 9, sigma=10), fixed_cost=0, holding_cost=1, penalty_cost=9, lead_time=26, long_run=True
    )
    policy = SDP(problem)
    assert policy.expected_cost == pytest.approx(
        10 * 10 * 27**0.5 * norm.pdf(norm.ppf(0.9)), abs=policy.numerical_error
    )


@pytest.mark.parametrize(
    "problem",
    [
        CASES["cartons"][0],
        pytest.param(terms(AR1, **PALLETS, lead_time=3, outages=(0.1, 0.5), salvage_value=0.5), marks=slow),
        pytest.param(terms(YEAR, **PALLETS, lead_time=26, initial_pipeline=[50] * 26), marks=slow),
    ],
)
def test_the_control_variate_is_unbiased_and_regret_adds_up_to_the_gap(problem):
    rule = ForecastLevel(problem, safety_stock=5, reorder_margin=0, cover=3)
    realised = evaluate(rule, problem, episodes=40_000, estimator="realised", interval="plain")
    controlled = evaluate(rule, problem, episodes=1000, estimator="control", interval="plain", seed=1)
    assert abs(controlled.mean - realised.mean) < controlled.half_width + realised.half_width
    assert controlled.half_width < 0.5 * realised.half_width * 40**0.5
    regret = explain(rule, problem, episodes=500)
    assert abs(regret.total - (realised.mean - SDP(problem).expected_cost)) < regret.half_width + realised.half_width


@pytest.mark.parametrize(
    "demand",
    [
        pytest.param(MMFEDemand([50] * 12, 40 * UPDATES), marks=slow),
        pytest.param(MMFEDemand([50] * 12, 0.02 * UPDATES, multiplicative=True), marks=exhaustive),
        pytest.param(load_problem("hard/promotions-26").demand, marks=exhaustive),
    ],
)
def test_under_a_wide_state_adp_comes_near_a_bound_that_the_standard_system_respects(demand):
    options = {**COSTS, "lead_time": 4, "initial_pipeline": demand.sample(500, seed=0).mean(axis=0)[:4].round()}
    problem, standard = terms(demand, **options), Problem(demand, **options)
    result = compare({"adp": ApproximateDP(problem)}, problem, rel_error=0.004)
    realised = evaluate(ApproximateDP(problem), problem, episodes=20_000, estimator="realised", interval="plain")
    assert abs(result["adp"].mean - realised.mean) < result["adp"].half_width + realised.half_width
    assert result.gap("adp") < 0.02
    assert result.reference.interval[0] < evaluate(ApproximateDP(standard), standard, rel_error=0.003).interval[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        Problem(CountDemand.poisson([5] * 12), fixed_cost=30, holding_cost=1, service_level=0.9, lead_time=6),
        pytest.param(Problem(AR1, fixed_cost=200, holding_cost=1, service_level=0.95, lead_time=6), marks=slow),
        pytest.param(Problem(AR1, fixed_cost=200, holding_cost=1, fill_rate=0.98, lead_time=6), marks=exhaustive),
        pytest.param(Problem(YEAR, fixed_cost=200, holding_cost=1, fill_rate=0.98, lead_time=26), marks=exhaustive),
        pytest.param(Problem(AR1, system=LotSizing(**PALLETS, lead_time=6), fill_rate=0.98), marks=slow),
        Problem(CountDemand.poisson([5] * 8), system=LotSizing(**CARTONS, yields={0.5: 0.2, 1: 0.8}), fill_rate=0.97),
    ],
)
def test_a_service_target_has_a_bound_and_an_adp_that_meets_it(problem):
    policies = {"adp": ApproximateDP(problem), "rhc": RecedingHorizon(problem), "static": StaticRS(problem)}
    result = compare(policies, problem, episodes=20_000)
    assert result.reference_kind == "lower bound"
    assert all(estimate.meets_target for estimate in result.values())
    assert -result.gap_half_width("adp") < result.gap("adp") < 0.1
    assert "prices" in str(explain(policies["static"], problem, episodes=100))


def test_with_no_fixed_cost_a_service_bound_is_the_stock_of_a_quantile():
    """Each of the four periods that an order reaches must hold z sds of the demand of four periods."""
    problem = Problem(ARMADemand([100] * 7, sigma=10), fixed_cost=0, holding_cost=1, service_level=0.9, lead_time=3)
    z = norm.ppf(0.9)
    bound = lower_bound(problem)
    assert bound.mean == pytest.approx(4 * 20 * (z + norm.pdf(z) - 0.1 * z), rel=0.003)


def test_an_initial_pipeline_arrives_as_in_the_standard_system(tmp_path):
    options = {**COSTS, "lead_time": 3, "initial_pipeline": [70, 0, 40]}
    problem = terms(AR1, **options)
    own, standard = (
        play(gym.make("CorrLot-v0", problem=p), lambda obs: 45.0, seed=0)[1] for p in (problem, Problem(AR1, **options))
    )
    np.testing.assert_allclose(own, standard)
    save_problem(problem, tmp_path / "p.toml")
    assert (
        load_problem(tmp_path / "p.toml")
        == pickle.loads(pickle.dumps(problem))
        == problem
        != terms(AR1, **COSTS, lead_time=3)
    )
    assert StaticRS(problem).plan == StaticRS(Problem(AR1, **options)).plan


def test_ordering_terms_under_a_target_need_no_penalty_and_report_what_was_short(tmp_path):
    problem = Problem(AR1, system=LotSizing(holding_cost=1, pack_size=12), service_level=0.9)
    info = play(gym.make("CorrLot-v0", problem=problem), lambda obs: 0.0, seed=0)[2][0]
    assert (info["stock_out"], info["unmet"]) == (1, info["demand"])
    save_problem(problem, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == problem


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LotSizing(**COSTS, lead_time=2, initial_pipeline=[1]), "must list 2 quantities"),
        (lambda: LotSizing(**COSTS, lead_time={1: 0.5, 2: 0.5}, initial_pipeline=[1, 1]), "needs a fixed lead_time"),
        (lambda: terms(CountDemand.poisson([5] * 3), **COSTS, lead_time=1, initial_pipeline=[0.5]), "whole units"),
        (lambda: terms(AR1, holding_cost=1), "needs penalty_cost"),
        (lambda: Problem(AR1, system=LotSizing(**COSTS, lead_time=16), fill_rate=0.9), "lead_time leaves none"),
        (
            lambda: Problem(AR1, system=Perishable(shelf_life=2, waste_cost=1, **COSTS), fill_rate=0.9),
            "the standard system or a LotSizing",
        ),
        (lambda: lower_bound(Problem(AR1, system=LotSizing(**COSTS, max_order=40), fill_rate=0.9)), "cannot be met"),
        (lambda: SDP(terms(AR1, **PALLETS, lead_time=8, lost_sales=True)), "too large.*8 numbers.*shorter lead time"),
    ],
)
def test_what_cannot_be_done_is_refused_in_the_users_terms(build, message):
    with pytest.raises(ValueError, match=message):
        build()
