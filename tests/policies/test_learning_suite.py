"""Covariates, the suite that cannot be memorised, and the learner of seasons."""

from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize
from support import play, problem_of

from corrlot_env import Demand, Problem, RecordedDemand, list_problems, load_problem
from evaluation import check_demand, compare, evaluate
from policies import ApproximateDP, Seasonal

LEARNING = list_problems("learning/")
EXHAUSTIVE = [pytest.mark.slow, pytest.mark.exhaustive]


@dataclass
class Promoted(Demand):
    """Demand is 10, or 30 in a period of promotion."""

    horizon: int = 8

    def start(self):
        return [0.0]

    def step(self, period, state, noise):
        return 10 + 20 * state[:, 0], (noise > 0).astype(float)

    def covariates(self, period, state):
        return state

    def observe(self, period, state, demand, covariates):
        return covariates


@dataclass
class WithAField(Demand):
    covariates: tuple = (1.0, 2.0)
    horizon: int = 2

    def step(self, period, state, noise):
        return self.covariates[period] + 0 * noise[:, 0], state


@pytest.mark.parametrize("information", ["forecast", "demand", "sales"])
def test_covariates_show_under_every_information(information):
    problem = problem_of(Promoted(), fixed_cost=0, lost_sales=True, information=information)
    assert evaluate(lambda obs: 10 + 20 * obs["covariates"][0], problem, episodes=20, interval="plain").mean == 0
    env = gym.make("CorrLot-v0", problem=problem)
    assert all(obs in env.observation_space for obs in play(env, lambda obs: 1.0, seed=0)[0])


@pytest.mark.parametrize("env_id", ["CorrLotRL-v0", "CorrLotRL-v1"])
def test_an_encoding_shows_them(env_id):
    env = gym.make(env_id, problem=problem_of(Promoted(), information="demand"))
    seen, _, infos = play(env, lambda obs: np.zeros(env.action_space.shape, np.float32), seed=0)
    place = list(env.unwrapped.encoding.names).index("covariate 0")
    assert [10 + 20 * (obs[place] > 0) for obs in seen[:-1]] == [info["demand"] for info in infos]


def test_simulate_shows_them_and_the_history():
    torch = pytest.importorskip("torch")
    from corrlot_env.differentiable import simulate

    problem = problem_of(Promoted(), fixed_cost=0, information="demand")
    assert not simulate(lambda obs: 10 + 20 * obs["covariates"][:, 0], problem, episodes=9).any()
    rising = problem_of(RecordedDemand([[1, 2, 3], [1, 4, 7]], 1), fixed_cost=0, lost_sales=True, information="demand")
    weight = torch.tensor(1.0, requires_grad=True)
    costs = simulate(lambda obs: weight * obs["history"][:, -1], rising)
    assert costs.tolist() == [8 * 2, 8 * 6] and torch.autograd.grad(costs.sum(), weight)[0] == -8 * (1 + 2 + 1 + 4)


def test_a_field_of_that_name_is_refused_with_its_cause():
    with pytest.raises(ValueError, match="That name is for the method covariates"):
        problem_of(WithAField())


@pytest.mark.parametrize("name", ["level", "change", "promotion", "weather"])
def test_the_classes_pass_their_check(name):
    assert check_demand(load_problem(f"learning/{name}").demand) is None


def test_a_belief_draws_what_its_prior_would():
    """So each episode has a level of its own, of which the state knows only what history has shown."""
    logs = np.log(load_problem("learning/level").demand.sample(20_000, seed=0))
    assert logs.mean(axis=0) == pytest.approx(np.log(90), abs=0.02)
    assert np.cov(logs.T) == pytest.approx(0.5**2 + 0.15**2 * np.eye(36), abs=0.012)


def blind_cost(problem):
    """Of a level for each period, at its best on the very paths that it is scored on."""
    paths = problem.demand.sample(4000, seed=1)

    def cost(levels):
        stock, coming, total = np.zeros(len(paths)), list(problem.initial_pipeline if problem.lead_time else ()), 0.0
        for level, demand in zip(levels, paths.T):
            coming.append(np.maximum(level - stock - sum(coming), 0))
            stock = stock + coming.pop(0) - demand
            total += np.maximum(stock, -9 * stock).mean()
            stock = np.maximum(stock, 0) if problem.lost_sales else stock
        return total

    start = (problem.lead_time + 1) * np.quantile(paths, 0.88, axis=0)
    return minimize(cost, start, method="L-BFGS-B", options={"eps": 0.05, "maxiter": 30}).fun


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if name == "learning/promotion" else EXHAUSTIVE) for name in LEARNING],
)
def test_blind_levels_lose_and_the_best_learner_is_found(name):
    problem = load_problem(name)
    told = replace(problem, information="demand")
    result = compare({"adp": ApproximateDP(told)}, told, episodes=1000, interval="plain")
    assert "price of learning" not in str(result) and "the best learner" in str(result)
    assert result.gap("adp") < 0.015
    assert problem.fixed_cost or blind_cost(problem) > 1.25 * result.reference.mean


def on(series, covariates=None, history=48, **options):
    costs = {"fixed_cost": 0, "holding_cost": 1, "penalty_cost": 9, "information": "demand"}
    return Problem(RecordedDemand(series, history, covariates), **costs | options)


@pytest.mark.slow
@pytest.mark.parametrize("length", [4, 7, 12])
def test_seasonal_nearly_reaches_the_newsvendor_who_knows_the_season_and_the_effects(length):
    rng = np.random.default_rng(0)
    covariates = rng.normal([20, 0], [5, 0.01], (300, 120, 2))
    means = 200 + rng.normal(0, 30, (300, length))[:, np.arange(120) % length] + covariates @ [3, -900]
    problem = on(means + rng.normal(0, 5, means.shape), covariates, history=0)
    envs = gym.make_vec("CorrLot-v0", 300, problem=problem)
    costs = -play(envs, Seasonal(problem).act_batch, options={"series": np.arange(300)})[1]
    newsvendor = 5 * 1.755  # the sd, and (b + h) times the normal density at its 90% quantile
    assert 1 < costs[80:].mean() / newsvendor < 1.3


def test_a_covariate_far_outside_the_first_ones_brings_no_wild_order():
    series, covariates = [[100, 100, 110, 90, 100]], [[0, 0, 1, 1 + 1e-6, -50]]
    problem = on(series, covariates, history=2)
    assert evaluate(Seasonal(problem), problem).mean < 1000


@pytest.mark.parametrize("series", [[0] * 60, [5] * 60, [0] * 59 + [9], [1e9, 0] * 30, [3, -4] * 30])
@pytest.mark.parametrize("information", ["demand", "sales"])
def test_seasonal_copes_with_odd_series(series, information):
    problem = on([series] * 2, np.ones((2, 60)), lost_sales=True, lead_time=1, information=information)
    assert 0 <= evaluate(Seasonal(problem), problem).mean <= 9 * np.abs(series[48:]).sum() + 1
