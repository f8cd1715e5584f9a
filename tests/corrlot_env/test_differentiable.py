from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from support import FAMILIES, problem_of, systems

from corrlot_env import LotSizing, Problem, list_problems, load_problem
from evaluation import PolicyError, check_policy, evaluate, explain

torch = pytest.importorskip("torch", reason="needs the extra rl, which brings torch")

from corrlot_env.differentiable import simulate  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:a fixed cost has no gradient")


def rule(weights):
    def policy(obs):
        position = obs["inventory"] + (obs["pipeline"].sum(1) if "pipeline" in obs else 0)
        wanted = weights[0] * obs["forecast"][:, 0] + weights[1] * obs["last_demand"] - weights[2] * position
        return torch.nn.functional.softplus(wanted)

    return policy


def weights():
    return torch.tensor([1.7, 0.2, 0.6], dtype=torch.float64, requires_grad=True)


def assert_matches_the_evaluator(problem):
    policy = rule(weights())
    kept = evaluate(policy, problem, episodes=9, seed=5, keep_costs=True, estimator="realised").costs
    np.testing.assert_allclose(simulate(policy, problem, episodes=9, seed=5).detach(), kept, rtol=1e-12)


def assert_matches_finite_differences(problem, **options):
    def costs(values):
        return simulate(rule(values), problem, episodes=3, seed=2, **options)

    assert torch.autograd.gradcheck(costs, weights(), eps=1e-7, atol=1e-3, rtol=1e-5)


@given(systems())
def test_costs_and_gradients_are_right_for_every_option(problem):
    assert_matches_the_evaluator(problem := replace(problem, capacity=problem.capacity and problem.capacity + 0.1))
    assert_matches_finite_differences(problem)


@pytest.mark.parametrize("name", ["counts/inar-seasonal-capacity", "counts/lost-lead-2", "hard/promotions-lost"])
def test_they_are_for_counts_and_a_users_demand(name):
    assert_matches_the_evaluator(name)
    assert_matches_finite_differences(name, rounded=False, smoothing=3.0)


def test_a_long_runs_cost_is_the_average_over_the_environments_episode():
    problem, policy = load_problem("zipkin/poisson-p9-L2"), rule(weights())
    env, rewards = gym.make_vec("CorrLot-v0", 4, problem=problem), []
    obs = env.reset(seed=1)[0]
    for _ in range(problem.horizon):
        obs, reward, *_ = env.step(policy({key: torch.tensor(value) for key, value in obs.items()}).detach().numpy())
        rewards.append(reward)
    np.testing.assert_allclose(
        simulate(policy, problem, episodes=4, seed=1, warm_up=20).detach(), -np.mean(rewards[20:], 0)
    )
    assert_matches_finite_differences(problem, rounded=False, periods=12)


def test_a_fixed_cost_is_said_to_have_no_gradient_and_has_a_stand_in():
    problem, order = problem_of("mvn", holding_cost=0, penalty_cost=0), torch.tensor(2.0, requires_grad=True)
    with pytest.warns(UserWarning, match="no gradient"):
        assert simulate(lambda obs: order.expand(1), problem, episodes=1).item() == 6 * 60
    simulate(lambda obs: order.expand(1), problem, episodes=1, smoothing=4).backward()
    assert order.grad.item() == pytest.approx(6 * 60 / 4 * np.exp(-0.5))


def test_a_single_precision_network_goes_to_every_tool_with_no_glue():
    torch.manual_seed(0)
    layer, problem = torch.nn.Linear(6, 1), problem_of("mvn")

    def policy(obs):
        return layer(obs["forecast"]).abs()

    cost = simulate(policy, problem, episodes=40).mean().item()
    assert evaluate(policy, problem, episodes=40, estimator="realised").mean == pytest.approx(cost, rel=1e-6)
    check_policy(policy, problem)
    assert explain(policy, problem, episodes=5).total > 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: torch.abs(obs["forecast"]), r"tensor of shape \(\d,\).*got shape \(\d, 6\)"),
        (lambda obs: torch.abs(obs["inventory"]).sum(), r"got shape \(\)"),
        (lambda obs: -torch.exp(obs["inventory"]), "not negative, got -1"),
    ],
)
def test_a_bad_result_is_named(policy, message):
    with pytest.raises(ValueError, match=message):
        simulate(policy, problem_of("mvn"), episodes=4)
    with pytest.raises(PolicyError, match=message):
        evaluate(policy, problem_of("mvn"), episodes=4)


@pytest.mark.parametrize("name", [name for name in list_problems("terms/") if name[6:] not in ("late", "everything")])
def test_ordering_terms_cost_what_the_evaluator_counts(name):
    problem = load_problem(name)
    assert_matches_the_evaluator(replace(problem, long_run=False))


@pytest.mark.parametrize("lost_sales", [False, True])
def test_ordering_terms_without_rounding_have_true_gradients(lost_sales):
    costs = {"holding_cost": 1, "penalty_cost": 8, "unit_cost": 2, "salvage_value": 1, "fixed_cost": 9}
    terms = LotSizing(**costs, min_order=25, max_order=33, lead_time=1, lost_sales=lost_sales)
    assert_matches_finite_differences(Problem(FAMILIES["arma"], system=terms))


def test_repeats_play_each_path_again_and_periods_add_up():
    problem, policy = problem_of("arma", lead_time=1), rule(weights())
    once = simulate(policy, problem, episodes=5)
    repeated = simulate(policy, problem, episodes=5, repeats=3, by_period=True)
    assert repeated.shape == (6, 5, 3)
    np.testing.assert_allclose(repeated.sum(0).detach(), once.detach()[:, None].expand(5, 3), rtol=1e-12)


def test_training_episodes_are_not_the_evaluators():
    problem, policy = problem_of("arma"), rule(weights())
    scored, trained = (
        simulate(policy, problem, episodes=500, training=flag).detach().numpy() for flag in (False, True)
    )
    assert not np.isin(trained, scored).any()
    assert trained.mean() == pytest.approx(scored.mean(), rel=0.02)
