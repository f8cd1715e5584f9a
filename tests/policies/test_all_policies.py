import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import lognorm, norm
from support import FAMILIES, MEAN, PAPER, opening, play, problem_of

from corrlot_env import MVNDemand, load_problem
from evaluation import compare, evaluate
from policies import SDP, ApproximateDP, BaseStock, CappedBaseStock, RecedingHorizon, StaticRS

KINDS = [StaticRS, RecedingHorizon, ApproximateDP, BaseStock, CappedBaseStock]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"lead_time": 1, "lost_sales": True, "capacity": 70}])
def test_act_and_act_batch_agree_even_across_periods_and_pickling(kind, family, options):
    policy = kind(problem := problem_of(family, **options))
    env = gym.make("CorrLot-v0", problem=problem)
    seen = [obs for seed in range(5) for obs in play(env, policy.act, seed=seed)[0]]
    batch = {key: np.array([obs[key] for obs in seen]) for key in seen[0]}
    singly = [policy.act(obs) for obs in seen]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(policy)).act_batch(batch), singly, atol=1e-6)
    assert max(singly) > 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options", [{"lead_time": 6}, {"lead_time": 9, "lost_sales": True}, {"initial_inventory": 1e9}]
)
def test_nothing_is_ordered_when_it_cannot_help(kind, options):
    policy = kind(problem := problem_of("mvn", **options))
    assert evaluate(policy, problem, episodes=50).orders == 0


@pytest.mark.parametrize("kind", [StaticRS, RecedingHorizon, SDP])
@pytest.mark.parametrize("options", [{"unit_cost": 1e4}, {"penalty_cost": 0}])
def test_nothing_is_ordered_when_it_cannot_pay(kind, options):
    policy = kind(problem := problem_of("mvn", **options))
    assert evaluate(policy, problem, episodes=50).orders == 0


@pytest.mark.parametrize("kind", KINDS)
def test_an_observation_of_another_problem_is_refused(kind):
    with pytest.raises(ValueError, match="built for 6 periods"):
        kind(problem_of("mvn")).act(opening("paper/STA-1"))


def test_base_stock_orders_up_to_the_critical_quantile():
    def first_order(demand, level=None, **options):
        problem = problem_of(demand, **options)
        return BaseStock(problem, level).act(opening(problem))

    assert first_order("mvn", initial_inventory=5) == pytest.approx(norm.ppf(8 / 9, 20, 4) - 5)
    two_periods = norm.ppf(8 / 9, 50, np.sqrt(16 + 36 + 2 * 0.6 * 24))
    assert first_order("mvn", lead_time=1, initial_pipeline=[7]) == pytest.approx(two_periods - 7)
    assert first_order("multiplicative") == pytest.approx(lognorm.ppf(8 / 9, 0.03**0.5, scale=20 * np.exp(-0.015)))
    assert first_order("mvn", 12, initial_inventory=5) == 7


def test_the_capped_base_stock_tunes_to_the_newsvendor_level_when_that_is_optimal():
    problem = problem_of(MVNDemand.from_correlation([20] * 10, sd=4), fixed_cost=0)
    assert CappedBaseStock(problem).level == pytest.approx(norm.ppf(8 / 9, 20, 4), abs=0.3)
    assert (
        CappedBaseStock(problem_of(MVNDemand.from_correlation(MEAN, sd=1)), 40, 9).act(opening(problem_of("mvn"))) == 9
    )


@pytest.mark.parametrize("name", ["paper/LCY1-9", "paper/SIN1-1", "paper/EMP1-2", "paper/EMP4-3"])
def test_the_receding_horizon_cost_is_the_published_one(name):
    estimate = evaluate(RecedingHorizon(name), name)
    assert estimate.converged and estimate.mean == pytest.approx(PAPER[name]["published_rhc"], rel=0.0025)
    assert abs(estimate.mean - PAPER[name]["reference_rhc"]) <= 1e-4 * estimate.mean + estimate.half_width


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lead-1", "lead-3", "lost", "capacity-loose", "capacity-tight", "prices", "discount"])
def test_the_receding_horizon_is_within_3_percent_with_one_option(name):
    problem = load_problem(f"systems/{name}")
    result = compare({"rhc": RecedingHorizon(problem)}, problem, episodes=1000)
    assert result.reference_kind == "optimum" and 0 < result.gap("rhc") < 0.03
