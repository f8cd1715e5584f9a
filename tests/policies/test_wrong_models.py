"""A policy that was built for other demand acts on its own model's forecasts."""

from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import poisson
from support import FAMILIES, MEAN, PMFS, UPDATES, opening, play, problem_of

from corrlot_env import ARMADemand, CountDemand, Demand, MMFEDemand, MVNDemand, load_problem
from evaluation import compare, evaluate, plot_decisions, run_study
from policies import SDP, BaseStock, RecedingHorizon, with_own_forecasts

pytestmark = pytest.mark.filterwarnings("error")


def looped(act, problem, episodes=20, reset=lambda: None):
    env, costs = gym.make("CorrLot-v0", problem=problem), []
    for episode in range(episodes):
        reset()
        costs.append(-play(env, act, seed=None if episode else 0)[1].sum())
    return np.mean(costs)


def realised(policy, problem):
    return evaluate(policy, problem, episodes=20, estimator="realised")


def test_ignoring_the_correlation_costs_4_percent():
    truth = load_problem("arma/ar1-pos-12")
    sd = np.diag(truth.demand.conditional_covariance(0)) ** 0.5
    blind = SDP(replace(truth, demand=MVNDemand.from_correlation([100] * 12, sd=sd)))
    by_hand = looped(lambda obs: blind.act(obs | {"forecast": 100.0 * (np.arange(12) < 12 - obs["period"])}), truth)
    assert realised(blind, truth).mean == realised(blind.act, truth).mean == pytest.approx(by_hand)
    assert looped(with_own_forecasts(blind).act, truth) == pytest.approx(by_hand) != looped(blind.act, truth)
    result = compare({"blind": blind, "sdp": SDP(truth)}, truth, rel_error=0.001)
    assert result.gap("blind") == pytest.approx(0.0416, abs=0.002)
    assert len(result.notes) == 1 and "Note: policy 'blind': it was built for other demand" in str(result)
    assert len(plot_decisions(blind, truth).axes) == 3


@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize("kind", [SDP, RecedingHorizon, BaseStock])
def test_too_low_a_mean_costs_what_its_level_does(kind, long_run):
    truth = problem_of(CountDemand.poisson([20] * 12), fixed_cost=0, penalty_cost=9, long_run=long_run)
    policy = kind(replace(truth, demand=CountDemand.poisson([15] * 12)))
    counts = np.arange(100)  # all three order up to 20, the 90% quantile of their model
    exact = poisson(20).pmf(counts) @ np.maximum(20 - counts, 9 * (counts - 20)) * (1 if long_run else 12)
    estimate = evaluate(policy, truth, rel_error=0.005)
    assert abs(estimate.mean - exact) <= estimate.half_width and "other demand" in str(estimate)


@pytest.mark.parametrize("long_run", [False, True])
def test_a_models_state_follows_the_demands_seen(long_run):
    truth = problem_of(CountDemand.poisson([6] * 8), fixed_cost=10, long_run=long_run)
    model = replace(truth, demand=CountDemand.inar([6] * 8, 0.8))
    policy, own = SDP(model), with_own_forecasts(SDP(model))
    orders, demands = zip(
        *((i["order"], i["demand"]) for i in play(gym.make("CorrLot-v0", problem=truth), own.act, seed=1)[2])
    )
    replayed = play(gym.make("CorrLot-v0", problem=model), policy.act, options={"demand": demands})[2]
    assert list(orders) == [info["order"] for info in replayed]


def test_copies_of_a_vector_may_stand_in_different_periods():
    truth, policy = problem_of("mvn"), RecedingHorizon(problem_of(ARMADemand(MEAN, ar=[-0.5], sigma=4)))
    env = gym.make_vec("CorrLot-v0", 2, problem=truth, autoreset_mode="Disabled")
    together, alone, obs = with_own_forecasts(policy), [with_own_forecasts(policy) for _ in "ab"], env.reset(seed=0)[0]
    for step in range(5):
        if step == 2:
            obs = env.reset(options={"reset_mask": np.array([True, False])})[0]
        orders = together.act_batch(obs)
        assert orders == pytest.approx([own.act({k: v[i] for k, v in obs.items()}) for i, own in enumerate(alone)])
        obs = env.step(orders)[0]
    with pytest.raises(ValueError, match="every period in order"):
        with_own_forecasts(policy).act(opening(truth) | {"period": 3})


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (FAMILIES["additive"], MMFEDemand(MEAN, UPDATES / 4)),
        tuple(CountDemand.markov(PMFS[:2], [[p, 1 - p], [1 - p, p]], horizon=6) for p in (0.5, 0.95)),
    ],
)
def test_what_is_published_is_kept(truth, model):
    truth, policy = problem_of(truth, fixed_cost=3), BaseStock(problem_of(model, fixed_cost=3))
    assert realised(policy, truth).mean == pytest.approx(looped(policy.act, truth))
    assert looped(with_own_forecasts(policy, truth).act, truth) == pytest.approx(looped(policy.act, truth))


@dataclass
class Walk(Demand):
    horizon = 6

    def start(self):
        return [20.0]

    def step(self, period, state, noise):
        return state[:, 0] + noise[:, 0], state + noise


def test_a_model_that_cannot_follow_the_demand_is_refused():
    with pytest.raises(ValueError, match="Walk needs a method observe"):
        realised(BaseStock(problem_of(Walk())), problem_of("mvn"))
    assert not realised(BaseStock(problem_of(Walk()), level=30), problem_of("mvn")).note
    with pytest.raises(ValueError, match="only a built-in policy"):
        with_own_forecasts(lambda obs: 0)


def test_a_study_notes_it(tmp_path):
    study = run_study(
        [problem_of("mvn")],
        tmp_path,
        policies={"p": SDP(problem_of(MVNDemand.from_correlation(MEAN, cv=0.2)))},
        episodes=20,
        jobs=1,
    )
    assert "other demand" in study.rows[0]["note"] and "Note: p:" in str(study)
