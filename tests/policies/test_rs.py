import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import PAPER, certain, opening, play, problem_of, quietly

from corrlot_env import MMFEDemand, MVNDemand, Problem, load_problem
from policies import RecedingHorizon, StaticRS
from policies.rs.model import partition


def pieces(regions):
    return np.transpose(partition(regions).tolist())


def erratic(seed, horizon, **options):
    """Lumpy demand with a general covariance, where a plan often wants to order a negative amount."""
    rng = np.random.default_rng(seed)
    mean = rng.choice([0, 1, 5, 40, 200], horizon) * rng.uniform(0.5, 1.5, horizon)
    root = rng.normal(size=(horizon, rng.integers(1, horizon + 2))) * (0.2 * mean[:, None] + rng.choice([0, 0.5]))
    size = horizon if options.pop("by_period", False) else None
    return Problem(
        quietly(MVNDemand, mean, root @ root.T),
        fixed_cost=rng.choice([0, 3, 30, 300]) * rng.uniform(0.3, 1, size),
        unit_cost=rng.choice([0, 1, 12]) * rng.uniform(0.3, 1, size),
        holding_cost=rng.uniform(0.1, 2, size),
        penalty_cost=rng.choice([1, 8, 40]) * rng.uniform(0.3, 1, size),
        initial_inventory=rng.choice([0, -30, 20, 150, 5000]),
        **options,
    )


def test_the_partition_matches_the_published_one():
    mass, mean, error = pieces(10)
    np.testing.assert_allclose(mass[:5], [0.0420611, 0.0836356, 0.1107433, 0.1276821, 0.1358778], atol=1e-7)
    np.testing.assert_allclose(mean[5:], [0.171990, 0.526575, 0.918200, 1.397682, 2.133986], atol=1e-6)
    np.testing.assert_allclose(error, 0.005885975, atol=1e-9)


@pytest.mark.parametrize("regions", [1, 2, 5, 33])
def test_the_pieces_miss_the_loss_function_by_the_same_error_everywhere(regions):
    mass, mean, error = pieces(regions)
    exact = norm.pdf(mean) - mean * norm.sf(mean)
    np.testing.assert_allclose(exact - np.maximum(mean - mean[:, None], 0) @ mass, error[0], atol=1e-9)


def test_the_recursion_matches_the_reference_on_all_90_instances():
    for name, figures in PAPER.items():
        objective = StaticRS(name, solver="recursion").plan.objective
        assert objective == pytest.approx(figures["reference_milp_objective"], rel=1e-6), name


@pytest.mark.parametrize("name", list(PAPER)[::15])
def test_the_milp_matches_the_reference(name):
    assert StaticRS(name, solver="milp").plan.objective == pytest.approx(
        PAPER[name]["reference_milp_objective"], rel=1e-6
    )


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([1, 4, 10]))
def test_recursion_and_milp_have_the_same_optimum(seed, horizon, regions):
    problem = erratic(seed, horizon)
    fast, slow = (StaticRS(problem, regions=regions, solver=s).plan.objective for s in ("recursion", "milp"))
    assert fast == pytest.approx(slow, rel=1e-6, abs=1e-6)


@given(st.integers(0, 10**6), st.integers(3, 7), st.integers(0, 2), st.sampled_from([1, 0.8]))
def test_they_agree_with_lead_time_costs_by_period_and_discount(seed, horizon, lead, discount):
    problem = erratic(seed, horizon, by_period=True, lead_time=lead, initial_pipeline=[9] * lead, discount=discount)
    policy = StaticRS(problem, solver="recursion")
    model = policy.milp()
    model.solve(pulp.HiGHS(msg=False, gapRel=0, threads=1))
    assert policy.plan.objective == pytest.approx(pulp.value(model.objective), rel=1e-6, abs=1e-4)


def test_erratic_demand_does_bind_the_rule_against_negative_orders():
    binding = 0
    for seed in range(60):
        problem = erratic(seed, 7)
        plan = StaticRS(problem, solver="recursion").plan
        supply = np.array(plan.order_up_to) + [problem.demand.mean[:t].sum() for t in plan.review_periods]
        binding += np.isclose(np.diff(supply), 0).any()
    assert binding >= 10


def unpruned_optimum(problem):
    """The model's optimum by a plain recursion over every cycle and every breakpoint."""
    horizon, (mass, mean, error) = problem.horizon, pieces(4)
    covariance, net = (
        problem.demand.conditional_covariance(0),
        problem.demand.mean.cumsum() - problem.initial_inventory,
    )
    pairs = list(itertools.combinations_with_replacement(range(horizon), 2))
    sd = {(i, t): np.sqrt(max(covariance[i : t + 1, i : t + 1].sum(), 0)) for i, t in pairs}
    totals = np.unique(np.concatenate([[0], *(net[t] + sd[i, t] * mean for i, t in pairs)]).clip(0))

    def from_start(i):
        closing = totals - net[i:, None]
        spread = np.array([sd[i, t] for t in range(i, horizon)])[:, None]
        short = np.maximum((spread * mean)[:, None] - closing[:, :, None], 0) @ mass + spread * error[0]
        costs = np.cumsum(problem.holding_cost * (closing + short) + problem.penalty_cost * short, axis=0)
        return (costs + value[i + 1 :]).min(axis=0)

    value = np.tile(problem.unit_cost * totals, (horizon + 1, 1))
    for i in reversed(range(horizon)):
        value[i] = problem.fixed_cost + np.minimum.accumulate(from_start(i)[::-1])[::-1]
    return min(value[0, 0], from_start(0)[0])


@given(st.integers(0, 10**6), st.integers(10, 30))
def test_pruning_loses_nothing_on_long_horizons(seed, horizon):
    problem = erratic(seed, horizon)
    assert StaticRS(problem, regions=4, solver="recursion").plan.objective == pytest.approx(
        unpruned_optimum(problem), rel=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mvn", "multiplicative"])
def test_a_replan_is_the_static_plan_of_the_conditional_problem(family):
    problem = problem_of(family, fixed_cost=30, unit_cost=1)
    fast, slow = RecedingHorizon(problem), RecedingHorizon(problem, solver="milp")
    for t, obs in enumerate(play(gym.make("CorrLot-v0", problem=problem), fast.act, seed=1)[0][:-1]):
        rest = MVNDemand(obs["forecast"][: 6 - t], problem.demand.conditional_covariance(t, obs["forecast"]))
        rest = problem_of(rest, fixed_cost=30, unit_cost=1, initial_inventory=float(obs["inventory"]))
        assert fast.act(obs) == pytest.approx(StaticRS(rest).act(opening(rest)), abs=1e-5)
        assert fast.act(obs) == pytest.approx(slow.act(obs), abs=1e-5)


@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize("rho", [0.4, -0.4])
def test_work_shared_between_the_rows_of_a_batch_changes_nothing(multiplicative, rho):
    rng = np.random.default_rng(0)
    updates = np.array([[1, rho], [rho, 1]]) * (0.05 if multiplicative else 30)
    demand = quietly(MMFEDemand, rng.choice([3, 30, 90], 30), updates, multiplicative=multiplicative)
    policy = RecedingHorizon(problem_of(demand))
    forecast = np.tile(demand.mean, (200, 1))
    forecast[:, :2] *= rng.uniform(0.5, 1.5, (200, 2))
    obs = {"period": np.zeros(200, int), "inventory": rng.uniform(-50, 90, 200) ** 3 / 1e3, "forecast": forecast}
    singly = [policy.act({key: value[i] for key, value in obs.items()}) for i in range(200)]
    np.testing.assert_allclose(policy.act_batch(obs), singly, atol=1e-9)


@pytest.mark.parametrize("solver", ["milp", "recursion"])
def test_wagner_whitin_plans_are_found(solver):
    plan = StaticRS(
        problem_of(certain([90, 120, 80, 70]), fixed_cost=500, holding_cost=2, penalty_cost=1e4), solver=solver
    ).plan
    assert plan.review_periods == (0, 2)
    assert (*plan.order_up_to, plan.objective) == pytest.approx((210, 150, 1380))


@pytest.mark.parametrize("scale", [1e-3, 1e6])
@pytest.mark.parametrize("solver", ["milp", "recursion"])
def test_units_do_not_matter(scale, solver):
    demand = MVNDemand.from_correlation(load_problem("paper/EMP1-2").demand.mean * scale, cv=0.2, rho=0.25)
    plan = StaticRS(problem_of(demand, fixed_cost=150 * scale, penalty_cost=20), solver=solver).plan
    assert plan.objective / scale == pytest.approx(PAPER["paper/EMP1-2"]["reference_milp_objective"], rel=1e-6)


def test_a_window_plans_only_that_far():
    problem = problem_of(certain([10] * 6), fixed_cost=100, penalty_cost=1000)
    assert [RecedingHorizon(problem, window=w).act(opening(problem)) for w in (1, 3, None)] == [10, 30, 60]


def test_a_users_solver_is_used_and_its_failure_is_noticed():
    plan = StaticRS("paper/STA-1", solver=pulp.HiGHS(msg=False, gapRel=0, threads=1)).plan
    assert plan.objective == pytest.approx(PAPER["paper/STA-1"]["reference_milp_objective"], rel=1e-6)
    with pytest.raises(RuntimeError, match="did not prove"):
        StaticRS("paper/EMP2-1", solver=pulp.HiGHS(msg=False, threads=1, timeLimit=1e-6))
    with pytest.raises(ValueError, match="did you mean 'milp'"):
        StaticRS("paper/STA-1", solver="mlip")


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_written_model_has_the_same_optimum_in_highs(tmp_path, suffix):
    StaticRS("paper/LCY1-3", solver="recursion").write_model(path := tmp_path / f"plan{suffix}")
    code = (
        "import highspy, sys; h = highspy.Highs(); h.silent(); h.setOptionValue('mip_rel_gap', 0.0);"
        "h.readModel(sys.argv[1]); h.run(); print(h.getObjectiveValue())"
    )
    objective = float(subprocess.check_output([sys.executable, "-c", code, path]))
    assert objective == pytest.approx(PAPER["paper/LCY1-3"]["reference_milp_objective"], rel=1e-6)


def test_plans_respect_a_capacity():
    problem = problem_of(certain([10, 20, 30, 40]), fixed_cost=40, unit_cost=1, penalty_cost=1e3, capacity=30)
    assert StaticRS(problem, solver="milp").plan.objective == pytest.approx(280)
    cost = -play(gym.make("CorrLot-v0", problem=problem), RecedingHorizon(problem).act)[1].sum()
    assert cost == pytest.approx(280, rel=0.01)
