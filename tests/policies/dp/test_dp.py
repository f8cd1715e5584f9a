import math

import brute_force
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support import MEAN, PAPER, UPDATES, certain, opening, play, problem_of

from corrlot_env import ARMADemand, MMFEDemand, MVNDemand, Problem, load_problem
from evaluation import compare, evaluate
from policies import SDP, ApproximateDP, CappedBaseStock, StaticRS

NEVER_SHORT = 1e6


def independent(mean, **spread):
    return MVNDemand.from_correlation(mean, **spread)


def test_the_optimum_matches_the_reference_on_all_90_instances():
    for name, figures in PAPER.items():
        assert SDP(name).expected_cost == pytest.approx(figures["reference_optimum"], rel=5e-5), name


@pytest.mark.parametrize(
    ("demand", "costs", "answer"),
    [
        (independent([20, 40, 60, 40], cv=0.25), (100, 0, 1, 10, 1), 362.58),
        (independent([20, 40, 60, 40] * 2, cv=0.25), (100, 0, 1, 10, 1), 699.72),
        (independent([18] * 10, sd=3), (0, 1, [1] * 9 + [1.98], [25] * 9 + [49.5], 0.98), 234.55),
        (independent([18] * 10, sd=3), (40, 1, [1] * 9 + [1.98], [25] * 9 + [49.5], 0.98), 519.10),
        (independent([100] * 5, sd=20), (50, 2, [1] * 4 + [2], [20] * 4 + [40], 1), 1558.9),
    ],
)
def test_known_optima_of_independent_demand(demand, costs, answer):
    keys = "fixed_cost", "unit_cost", "holding_cost", "penalty_cost", "discount"
    assert SDP(Problem(demand, **dict(zip(keys, costs)))).expected_cost == pytest.approx(answer, rel=5e-5)


@pytest.mark.parametrize(
    ("mean", "options", "answer"),
    [
        ([90, 120, 80, 70], {"fixed_cost": 500, "holding_cost": 2}, 1380),
        ([150, 100, 80, 200], {"fixed_cost": 120, "holding_cost": 0.8}, 424),
        ([10, 20, 30, 40], {"fixed_cost": 30}, 110),
        ([10, 20, 30, 40], {"fixed_cost": 30, "initial_inventory": 30}, 80),
        ([10, 20, 30, 40], {"fixed_cost": 40, "unit_cost": 1, "penalty_cost": 2}, 230),
        ([10, 20, 30, 40], {"fixed_cost": 40, "unit_cost": 1, "capacity": 30}, 280),
        ([0, 0, 0, 0, 0, 7], {"fixed_cost": [110, 108, 110, 120, 125, 134]}, 131),
    ],
)
def test_known_optima_of_deterministic_demand(mean, options, answer):
    problem = problem_of(certain(mean), **{"penalty_cost": NEVER_SHORT, **options})
    assert SDP(problem).expected_cost == pytest.approx(answer, rel=1e-12)
    estimate = evaluate(SDP(problem), problem)
    assert (estimate.mean, estimate.half_width) == pytest.approx((answer, 0))
    assert StaticRS(problem).plan.objective == pytest.approx(answer)


def test_the_levels_are_those_of_the_textbook_case():
    problem = problem_of(independent([20, 40, 60, 40], cv=0.25), fixed_cost=100, penalty_cost=10)
    policy = SDP(problem)
    seen = play(gym.make("CorrLot-v0", problem=problem), policy.act, seed=0)[0]
    np.testing.assert_allclose(
        [policy.levels(obs) for obs in seen[:-1]], [(14, 70), (29, 141), (58, 114), (28, 53)], atol=1
    )


def test_the_levels_follow_the_forecast_and_describe_the_orders():
    problem = problem_of("mvn", lead_time=1)
    policy, env, found = SDP(problem), gym.make("CorrLot-v0", problem=problem), []
    for first in (12, 28):
        obs = play(env, policy.act, options={"demand": [first, *MEAN[1:]]})[0][1]
        low, high = policy.levels(obs)
        orders = [policy.act({**obs, "inventory": x - obs["pipeline"][0]}) for x in (low - 900, low - 0.01, low + 0.01)]
        assert orders == pytest.approx([high - low + 900, high - low + 0.01, 0], abs=0.01)
        found.append(high)
    assert found[1] > found[0] + 5


def test_levels_do_not_pretend_under_a_capacity():
    problem = problem_of("mvn", capacity=40)
    with pytest.raises(ValueError, match=r"not of \(s, S\) form"):
        SDP(problem).levels(opening(problem))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_with_no_fixed_cost_the_optimum_is_the_newsvendors(scale):
    for horizon in (1, 5):
        policy = SDP(problem_of(independent([50 * scale] * horizon, cv=0.1), fixed_cost=0))
        exact = horizon * 9 * 5 * scale * norm.pdf(norm.ppf(8 / 9))
        assert abs(policy.expected_cost - exact) <= policy.numerical_error <= 5e-5 * exact


def test_edge_cases_have_their_closed_forms():
    demand = MVNDemand.from_correlation(MEAN, cv=0.1, rho=0.5)
    backlog = np.cumsum(MEAN).sum()
    dear = problem_of(demand, unit_cost=1000)
    assert SDP(dear).expected_cost == pytest.approx(8 * backlog, rel=1e-6)
    assert SDP(dear).levels(opening(dear)) == (-math.inf, -math.inf)
    assert SDP(problem_of(demand, initial_inventory=1e9)).expected_cost == pytest.approx(6e9 - backlog, rel=1e-10)
    assert SDP(problem_of(demand, lead_time=6)).expected_cost == pytest.approx(8 * backlog, rel=1e-6)
    assert SDP(problem_of(demand, holding_cost=0)).expected_cost == pytest.approx(60, rel=1e-5)
    owing = SDP(problem_of(demand, unit_cost=1, initial_inventory=-1e6)).expected_cost
    assert owing - 1e6 == pytest.approx(SDP(problem_of(demand, unit_cost=1)).expected_cost, rel=1e-4)


ONE_DIRECTION = {
    "rho=1": MVNDemand.from_correlation(MEAN, cv=0.2, rho=1),
    "rho=-1": MVNDemand.from_correlation(MEAN, cv=0.2, rho=-1),
    "gaps": MVNDemand.from_correlation([0, 30, 0, 0, 25, 0], cv=0.3, rho=0.5),
    "known at times": MVNDemand.from_correlation(MEAN, sd=[4, 0, 0, 5, 0, 3]),
    "ar1 as a matrix": MVNDemand(MEAN, ARMADemand(MEAN, ar=[0.7], sigma=4).conditional_covariance(0)),
    "ma2": ARMADemand(MEAN, ma=[0.8, -0.5], sigma=4),
    "arma11": ARMADemand(MEAN, ar=[0.6], ma=[0.4], sigma=4),
    "arma12": ARMADemand(MEAN, ar=[-0.6], ma=[0.4, 0.5], sigma=4),
    "ima11": ARMADemand(MEAN, ma=[-0.5], differences=1, sigma=4),
    "mmfe2": MMFEDemand(MEAN, 2 * UPDATES[:3, :3]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_DIRECTION)
def test_the_table_value_is_what_simulating_its_policy_costs(name):
    policy = SDP(problem := problem_of(ONE_DIRECTION[name]))
    estimate = evaluate(policy, problem, episodes=30_000, confidence=0.999)
    assert abs(estimate.mean - policy.expected_cost) <= estimate.half_width + policy.numerical_error
    assert policy.numerical_error < 2e-3 * policy.expected_cost


@given(st.integers(0, 10**6), st.floats(-0.99, 0.99), st.booleans())
@settings(max_examples=25)
def test_the_policy_achieves_the_table_value_on_random_problems(seed, rho, lost):
    rng = np.random.default_rng(seed)
    demand = independent(rng.uniform(5, 60, rng.integers(1, 9)), cv=rng.uniform(0.05, 0.4), rho=rho)
    costs = {
        "fixed_cost": rng.choice([0, 30, 300]),
        "unit_cost": rng.choice([0, 1, 6]),
        "penalty_cost": rng.uniform(1, 40),
    }
    system = {"lost_sales": lost, "lead_time": 0 if lost else rng.choice(3), "capacity": rng.choice([None, None, 70])}
    policy = SDP(problem := problem_of(demand, initial_inventory=rng.uniform(0, 80), **costs, **system))
    estimate = evaluate(policy, problem, episodes=4000, estimator="control")
    assert abs(estimate.mean - policy.expected_cost) <= policy.numerical_error + 2e-4 * estimate.mean


@pytest.mark.parametrize("family", ["arma", "additive", "multiplicative"])
def test_sdp_refuses_where_it_cannot_be_optimal(family):
    with pytest.raises(ValueError, match="ApproximateDP"):
        SDP(problem_of(family))


OPTIONS = {
    "none": {},
    "lead time": {"lead_time": 1, "initial_pipeline": [12]},
    "lost sales": {"lost_sales": True, "unit_cost": 2},
    "capacity": {"capacity": 14},
    "by period": {"fixed_cost": [10, 40, 5, 20], "unit_cost": [1, 0, 4, 1], "holding_cost": [1, 2, 1, 0.5]},
    "discount": {"discount": 0.8, "unit_cost": 2},
    "lead time, capacity, discount": {"lead_time": 1, "capacity": 19, "discount": 0.9, "initial_inventory": 6},
    "lost sales, capacity, by period": {"lost_sales": True, "capacity": 16, "penalty_cost": [4, 9, 20, 6]},
}


@pytest.mark.slow
@pytest.mark.parametrize("ar", [0, 0.5])
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_agrees_with_brute_force_and_plain_simulation(option, ar):
    mean = [10, 14, 9, 12]
    problem = problem_of(ARMADemand(mean, ar=[ar], sigma=2.5), **{"fixed_cost": 20, **OPTIONS[option]})
    policy = SDP(problem)
    assert policy.expected_cost == pytest.approx(brute_force.optimum(problem, mean, 2.5, ar), rel=1.5e-3)
    estimate = evaluate(policy, problem, episodes=40_000, confidence=0.999, estimator="realised")
    assert abs(estimate.mean - policy.expected_cost) <= estimate.half_width


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 1]), st.sampled_from([None, 6, 13]))
def test_deterministic_optima_agree_with_brute_force(seed, lost, lead, capacity):
    rng = np.random.default_rng(seed)
    mean, (fixed, unit, holding, penalty) = (rng.integers(0, 12, 5), rng.uniform(0, [[30], [4], [2], [12]], (4, 5)))
    costs = {"fixed_cost": fixed, "unit_cost": unit, "holding_cost": holding, "penalty_cost": penalty}
    problem = Problem(certain(mean), **costs, lost_sales=lost, lead_time=lead, capacity=capacity, initial_inventory=3)
    assert SDP(problem).expected_cost == pytest.approx(brute_force.optimum(problem, mean, 1e-3, step=1))


@pytest.mark.exhaustive
def test_approximate_dp_is_near_the_optimum_for_lost_sales_with_a_lead_time():
    mean = [10, 14, 9, 12, 11, 10]
    for fixed in (0, 25):
        problem = problem_of(
            independent(mean, sd=3), fixed_cost=fixed, lost_sales=True, lead_time=1, initial_inventory=14
        )
        best = brute_force.optimum(problem, mean, 3)
        result = compare({"adp": ApproximateDP(problem)}, problem, episodes=40_000)
        assert result.reference.interval[0] < best and result["adp"].mean == pytest.approx(best, rel=0.01)


@pytest.mark.exhaustive
def test_approximate_dp_holds_its_own_against_the_capped_base_stock():
    problem = load_problem("systems/lost-lead-2-no-fixed")
    result = compare({"adp": ApproximateDP(problem), "capped": CappedBaseStock(problem)}, problem, episodes=10_000)
    assert result.difference("adp", "capped").mean < 0


def test_the_error_allows_for_a_nearly_firm_period_that_reveals_much():
    demand = MVNDemand.from_correlation(
        [0, 36.2, 104.6, 64.3, 83.2, 73.5], sd=[0, 0, 5.23, 0.1929, 41.6, 36.75], rho=0.9
    )
    fixed = [13.446, 11.912, 11.078, 10.276, 7.454, 13.036]
    problem = Problem(demand, fixed_cost=fixed, holding_cost=1, penalty_cost=0.7108, discount=0.9)
    policy = SDP(problem)
    assert evaluate(policy, problem, episodes=50_000).mean == pytest.approx(
        policy.expected_cost, abs=policy.numerical_error
    )
