"""Intervals and bounds hold when demand has a rare, large event."""

from functools import partial

import numpy as np
import pytest
import rare_demands
from rare_demands import Growth, Jump, Lomax
from scipy.stats import norm, poisson
from support import problem_of

from corrlot_env import CountDemand, MVNDemand
from corrlot_env.demand.tails import tilted_noise
from evaluation import compare, evaluate, explain, lower_bound
from policies import SDP, BaseStock

pytestmark = pytest.mark.filterwarnings("ignore:.*reached max_episodes", "ignore:.*is only known to be")
FAMILY = rare_demands.family()


class ReadyForBooms:
    def act(self, obs):
        return float(self.act_batch(obs))

    def act_batch(self, obs):
        return np.maximum(np.where(obs["demand_state"][..., 0] == 1, 1400, 14) - obs["inventory"], 0)


def boom(chance, fixed_cost):
    return problem_of(Jump(6, chance, 1000, 0.0, stays=0.9), fixed_cost=fixed_cost, penalty_cost=9)


def test_tilted_noise_weighs_far_tails_and_long_drifts_rightly():
    noise, probabilities = tilted_noise(boom(1e-4, 0).process, 6, 200_000, np.random.default_rng(0))
    assert probabilities.sum() == pytest.approx(1, abs=0.01)
    assert probabilities @ (noise[2, 1] < norm.ppf(1e-7)) == pytest.approx(1e-7, rel=0.15)
    assert probabilities @ (noise[:, 0].sum(axis=0) > 5 * 6**0.5) == pytest.approx(norm.sf(5), rel=0.15)


def test_a_run_that_has_seen_no_boom_does_not_call_itself_converged():
    problem = boom(5e-5, 0)
    run_with = partial(evaluate, ReadyForBooms(), problem, rel_error=0.002, max_episodes=4096)
    controlled = [run_with(seed=seed, estimator="control") for seed in range(3)]  # its values know of booms
    assert all(abs(run.mean - 38.35) <= run.half_width < 0.2 for run in controlled)
    runs = [run_with(seed=seed, estimator="expected") for seed in range(12)]
    assert min(run.mean for run in runs) < 38  # some have seen none
    assert all(abs(run.mean - 38.35) <= run.half_width and not run.converged for run in runs)  # by plain simulation


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_bound_does_not_lie_above_a_simple_policy(seed):
    assert lower_bound(boom(1e-4, 50), seed=seed, episodes=256).interval[0] < 194.59  # by plain simulation


@pytest.mark.slow
@pytest.mark.parametrize("demand", [FAMILY[13], FAMILY[16], Growth(8, 1.1, 0.5), Lomax(4, 2.0)], ids=str)
def test_intervals_cover_the_closed_form(demand):
    assert sum(rare_demands.covered(demand, range(6), episodes=2000)) >= 5


@pytest.mark.exhaustive
def test_intervals_cover_and_bounds_hold_on_the_whole_family():
    hits = [rare_demands.covered(demand, range(6), rel_error=0.005, max_episodes=5000) for demand in FAMILY]
    assert len(hits) >= 30 and np.mean(hits) >= 0.96
    assert not [bound for demand in FAMILY[1::3] for bound in rare_demands.bounds_too_high(demand, range(2))]


@pytest.mark.slow
@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize("chance", [1e-5, 1e-6])
def test_a_rare_regime_of_counts_is_allowed_for(chance, long_run):
    """The rare regime lies between two common ones, and so in no tail of the noise."""
    means, counts = [5, 300, 6], np.arange(1000)
    moves = np.array([[0.6, chance, 0.4 - chance], [0.1, 0.9, 0], [0.5, 0, 0.5]])
    demand = CountDemand.markov([poisson(mean) for mean in means], moves, horizon=10)
    problem = problem_of(demand, fixed_cost=0, penalty_cost=9, long_run=long_run)
    costs = np.array([poisson(mean).pmf(counts) @ np.maximum(9 - counts, 9 * (counts - 9)) for mean in means])
    exact = sum(np.linalg.matrix_power(moves, t)[0] @ costs for t in ([5000] if long_run else range(10)))
    for seed in range(2):
        estimate = evaluate(BaseStock(problem, 9), problem, seed=seed, episodes=64 if long_run else 20_000)
        assert abs(estimate.mean - exact) <= estimate.half_width
    regret = explain(BaseStock(problem, 9), problem, episodes=32 if long_run else 20_000)
    assert abs(regret.total - (exact - SDP(problem).expected_cost)) <= regret.half_width


def test_a_dear_shortage_that_no_episode_has_met_is_allowed_for():
    problem = problem_of(MVNDemand.from_correlation([50], sd=5), fixed_cost=0, penalty_cost=1e6)
    exact = 22 + 5 * (1e6 + 1) * (norm.pdf(4.4) - 4.4 * norm.sf(4.4))
    estimate = evaluate(BaseStock(problem, 72), problem, episodes=4000, estimator="realised")
    assert estimate.penalty_cost == 0 and abs(estimate.mean - exact) <= estimate.half_width < 3 * (exact - 22)


def test_a_difference_allows_for_the_event_too():
    demand = Jump(6, 1e-5, 1000, 0.0, stays=0.9)
    problem = rare_demands.problem_of(demand)
    result = compare({"fixed": BaseStock(problem, 14), "ready": ReadyForBooms()}, problem, episodes=4000, rel_error=0.1)
    # In a boom the fixed level is short by about 986, and the other policy pays about 600 a period.
    booms = sum(mean - 10 for mean, _ in demand.moments(14)) / 990
    assert result.difference("fixed", "ready").interval[1] > booms * 7000


def test_a_policy_that_fails_only_on_a_rare_event_is_scored_with_a_warning():
    def timid(obs):
        assert obs["last_demand"] < 100
        return max(14 - obs["inventory"], 0)

    with pytest.warns(UserWarning, match="failed on an episode with a rare event.*AssertionError"):
        evaluate(timid, boom(1e-5, 0), episodes=1000, estimator="realised")


def test_on_ordinary_demand_a_policy_plays_only_the_episodes_asked_for():
    calls = []
    problem = problem_of(CountDemand.poisson([20] * 12), fixed_cost=0)
    evaluate(lambda obs: calls.append(1) or max(26 - obs["inventory"], 0), problem, episodes=200)
    assert len(calls) == 200 * 12
