import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from support import COUNTS, play, problem_of

from corrlot_env import CountDemand, load_problem, save_problem


@pytest.mark.parametrize(
    ("demand", "law"),
    [
        (CountDemand.poisson([3.5]), stats.poisson(3.5)),
        (CountDemand.poisson([4000]), stats.poisson(4000)),
        (CountDemand.geometric([5]), stats.geom(1 / 6, loc=-1)),
        (CountDemand.negative_binomial([2], 8), stats.nbinom(2 / 3, 0.25)),
        (CountDemand([stats.binom(9, 0.3)]), stats.binom(9, 0.3)),
        (CountDemand.inar([6, 9, 7], 0.6), stats.poisson(7)),
        (CountDemand.inar([3000, 3000], 0.6), stats.poisson(3000)),
    ],
)
def test_the_last_periods_counts_follow_their_law(demand, law):
    counts = np.sort(demand.sample(20_000, seed=0)[:, -1])
    points = law.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
    np.testing.assert_allclose(np.searchsorted(counts, points, "right") / len(counts), law.cdf(points), atol=0.011)
    assert (demand.mean[-1], demand.conditional_covariance(0)[-1, -1]) == pytest.approx(law.stats())


@pytest.mark.parametrize("family", COUNTS)
def test_forecasts_and_covariances_are_those_of_the_samples(family):
    demand, env = COUNTS[family], gym.make_vec("CorrLot-v0", 100_000, problem=problem_of(COUNTS[family]))
    env.reset(seed=2), env.step(np.zeros(100_000))
    obs, paths = env.step(np.zeros(100_000))[0], demand.sample(100_000, seed=2)
    errors = paths[:, 2:] - obs["forecast"][:, :2]
    for some in (slice(None), obs["forecast"][:, 0] >= np.quantile(obs["forecast"][:, 0], 0.8)):
        np.testing.assert_allclose(errors[some].mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(errors.T), demand.conditional_covariance(2), atol=0.05)
    np.testing.assert_allclose(np.cov(paths.T), demand.conditional_covariance(0), atol=0.05)
    assert ("demand_state" in obs) == (family != "independent")


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("family", COUNTS)
def test_orders_are_rounded_and_problems_are_stored(tmp_path, family):
    problem = problem_of(COUNTS[family], capacity=7)
    env = gym.make("CorrLot-v0", problem=problem)
    assert [info["order"] for info in play(env, lambda obs: [0.49, 0.5, 2.5, 9.9][obs["period"]])[2]] == [0, 1, 3, 7]
    check_env(env.unwrapped)
    save_problem(problem, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == problem == pickle.loads(pickle.dumps(problem))


def test_the_state_of_autocorrelated_counts_is_the_last_demand_also_in_a_replay():
    env = gym.make("CorrLot-v0", problem=problem_of(CountDemand.inar([4, 4, 4], 0.5)))
    obs = play(env, lambda obs: 0, options={"demand": [10, 0, 3]})[0][1]
    assert obs["demand_state"].tolist() == [10] and obs["forecast"].tolist() == [7, 5.5, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CountDemand([[0.5, 0.5], [0.5, 0.4]]), r"pmfs\[1\] must sum to 1, but sum to 0.9"),
        (lambda: CountDemand([0.5, 0.5]), r"pmfs\[0\] must list the chances"),
        (lambda: CountDemand([stats.norm(5)]), "continuous"),
        (lambda: CountDemand([stats.skellam(2, 2)]), "0, 1, 2"),
        (lambda: CountDemand.poisson([1e9]), "limit of 2,000,000"),
        (lambda: CountDemand.inar([10, 2], 0.5), "more than these means allow.*The most is 0.2"),
        (lambda: CountDemand.inar([1, 1], -0.5), r"rho.*must lie in \[0, 1\]"),
        (lambda: CountDemand.negative_binomial([2, 5], 4), "variance of period 1, 4, is below its mean, 5"),
        (lambda: CountDemand.markov([[1], [0, 1]], [[1, 0], [0.5, 0.6]], horizon=3), r"transition\[1\] must sum to 1"),
        (lambda: CountDemand.markov([[1]], [[1]], horizon=3, start=1), "start must be a whole number from 0 to 0"),
        (lambda: problem_of(COUNTS["inar"], capacity=2.5), "capacity must be in whole units"),
        (lambda: problem_of(COUNTS["inar"], lead_time=1, initial_pipeline=[0.5]), "initial_pipeline must be in whole"),
    ],
)
def test_bad_counts_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
