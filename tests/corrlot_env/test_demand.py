import pickle

import gymnasium as gym
import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf
from support import FAMILIES, MEAN, UPDATES, certain, play, problem_of, quietly

from corrlot_env import ARMADemand, MMFEDemand, MVNDemand


def random_covariance(rank, seed=0):
    root = np.random.default_rng(seed).normal(size=(len(MEAN), rank))
    return root @ root.T


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_have_the_stated_mean_and_covariance(family):
    demand = FAMILIES[family]
    paths, covariance = demand.sample(200_000, seed=1), demand.conditional_covariance(0)
    np.testing.assert_allclose(paths.mean(axis=0), MEAN, atol=0.07)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.015 * covariance.max())


@pytest.mark.parametrize("rank", [0, 1, 3, 6, 9])
def test_any_semidefinite_covariance_is_reproduced(rank):
    covariance = random_covariance(rank)
    np.testing.assert_allclose(MVNDemand(MEAN, covariance).conditional_covariance(0), covariance, atol=1e-10)


def test_periods_of_very_different_size_keep_their_variance():
    sd = np.array([1e-4, 1e5, 0, 1.0])
    covariance = np.outer(sd, sd) * 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    for demand in (MVNDemand(10 * sd, covariance), MVNDemand.from_correlation(10 * sd, sd=sd, rho=0.5)):
        np.testing.assert_allclose(demand.conditional_covariance(0), covariance, rtol=1e-12)


@pytest.mark.parametrize("rank", [2, 6])
def test_forecasts_follow_the_conditional_normal_formula(rank):
    covariance, mean = random_covariance(rank, 3), np.array(MEAN, float)
    demand = MVNDemand(mean, covariance)
    seen, _, infos = play(gym.make("CorrLot-v0", problem=problem_of(demand)), lambda obs: 0, seed=4)
    path = np.array([info["demand"] for info in infos])
    for t in range(1, 6):
        gain = covariance[t:, :t] @ np.linalg.pinv(covariance[:t, :t], rcond=1e-10)
        np.testing.assert_allclose(seen[t]["forecast"][: 6 - t], mean[t:] + gain @ (path[:t] - mean[:t]), atol=1e-7)
        remaining = covariance[t:, t:] - gain @ covariance[:t, t:]
        np.testing.assert_allclose(demand.conditional_covariance(t), remaining, atol=1e-7)
        assert not seen[t]["forecast"][6 - t :].any()


@pytest.mark.parametrize(("ar", "ma"), [([0.7], []), ([], [0.5, -0.3]), ([0.5, -0.2], [0.4])])
def test_arma_autocovariances_settle_on_those_of_statsmodels(ar, ma):
    covariance = ARMADemand([50] * 120, ar=ar, ma=ma, sigma=2).conditional_covariance(0)
    expected = arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], nobs=6, sigma2=4)
    np.testing.assert_allclose(covariance[110, 110:116], expected, atol=1e-9)


def test_ima_variance_grows_linearly():
    variance = np.diag(ARMADemand([90] * 9, ma=[-0.6], differences=1, sigma=3).conditional_covariance(0))
    np.testing.assert_allclose(variance, 9 * (1 + 0.4**2 * np.arange(9)))


def test_mmfe_covariance_sums_the_updates_that_reach_both_periods():
    covariance = FAMILIES["additive"].conditional_covariance(1)
    for i, lag in np.ndindex(4, 2):
        assert covariance[i, i + lag] == pytest.approx(np.diag(UPDATES, lag)[: i + 1].sum())


def test_multiplicative_covariance_scales_with_the_forecast():
    variance = FAMILIES["multiplicative"].conditional_covariance(4, [10, 40, 0, 0, 0, 0])[1, 1]
    assert variance == pytest.approx(1600 * np.expm1(15 / 300))


def test_an_episode_depends_on_the_seed_and_its_number_alone():
    demand = FAMILIES["additive"]
    assert np.array_equal(demand.sample(9000, seed=5)[:3], demand.sample(3, seed=5))


def test_likely_returns_draw_one_warning():
    with pytest.warns(UserWarning, match="negative") as caught:
        problem_of(MVNDemand.from_correlation([10, 10], cv=0.5))
    assert [warning.filename for warning in caught] == [__file__]


def test_problems_are_immutable_and_survive_pickling():
    problem = problem_of("arma", holding_cost=[1, 2, 3, 4, 5, 6])
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem != problem_of("arma") and hash(copy) == hash(problem)
    for array in (copy.demand.mean, copy.holding_cost):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        problem.fixed_cost = 1
    with pytest.raises(AttributeError):
        problem.demand.mean = MEAN


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: certain([1, np.nan]), r"mean\[1\] must be finite, got nan"),
        (lambda: certain([1, -2]), r"mean\[1\] must not be negative, got -2"),
        (lambda: MVNDemand.from_correlation([], cv=0), "1 to 1,000 periods"),
        (lambda: MVNDemand.from_correlation([1] * 1001, cv=0), "1 to 1,000 periods"),
        (lambda: MVNDemand(["a"], [[1]]), "mean must be a number"),
        (lambda: MVNDemand([5, 5], np.eye(3)), "covariance must be 2 by 2"),
        (lambda: MVNDemand([5, 5], [[1, 2], [2, 1]]), r"not positive semidefinite \(smallest eigenvalue -1\)"),
        (lambda: MVNDemand([5, 5], [[0, 1], [1, 1]]), "not positive semidefinite"),
        (lambda: MVNDemand([5, 5], [[-1, 0], [0, 1]]), "not positive semidefinite"),
        (lambda: MVNDemand([5, 5], [[1, 0.2], [0.1, 1]]), "not symmetric"),
        (lambda: MVNDemand.from_correlation(MEAN, cv=0.1, rho=1.5), "rho must lie in .*1.5"),
        (lambda: MVNDemand.from_correlation(MEAN, cv=0.1, sd=1), "exactly one of cv and sd"),
        (lambda: MVNDemand.from_correlation(MEAN, sd=[1, 2]), "sd must be one number or 6"),
        (lambda: quietly(ARMADemand, [9] * 900, ar=[3], sigma=1), "explode"),
        (lambda: MMFEDemand(MEAN, [[400]], multiplicative=True), "covariance of the logs"),
        (lambda: problem_of("mvn", holding_cost=-1), "holding_cost must not be negative, got -1"),
        (lambda: problem_of("mvn", fixed_cost=True), "fixed_cost must be a number"),
        (lambda: problem_of("mvn", lead_time=-1), "lead_time must be a whole number.*-1"),
        (lambda: problem_of("mvn", lead_time=1.5), "lead_time must be a whole number.*1.5"),
        (lambda: problem_of("mvn", lead_time=2, initial_pipeline=[1]), "initial_pipeline must list 2"),
        (lambda: problem_of("mvn", lost_sales=True, initial_inventory=-3), "initial_inventory.*lost_sales.*-3"),
        (lambda: problem_of("mvn", lost_sales="no"), "lost_sales must be true or false"),
        (lambda: problem_of("mvn", discount=0), r"discount must lie in \(0, 1\], got 0"),
        (lambda: problem_of("mvn", discount=1.1), r"discount must lie in \(0, 1\], got 1.1"),
        (lambda: problem_of("mvn", capacity=-4), "capacity must not be negative"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
