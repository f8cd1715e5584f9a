"""Forks, assigned problems, and what the environments share with their callers."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from support import FAMILIES, play, problem_of

from corrlot_env import load_problem


def demands(env, steps):
    return [env.step(env.action_space.high)[4]["demand"] for _ in range(steps)]


@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
@pytest.mark.parametrize("copies", [None, 3])
def test_a_fork_has_a_future_of_its_own_and_a_deep_copy_does_not(name, copies):
    problem = problem_of("additive", lead_time=1)
    env = (gym.make_vec(name, copies, problem=problem) if copies else gym.make(name, problem=problem)).unwrapped
    env.reset(seed=0), demands(env, 2)
    clone, forks = copy.deepcopy(env), [demands(env.fork(seed=seed), 4) for seed in (0, 0, 1)]
    real = demands(env, 4)
    assert np.array_equal(real, demands(clone, 4)) and np.array_equal(forks[0], forks[1])
    assert not np.isin(forks[0], real).any() and not np.isin(forks[0], forks[2]).any()
    np.testing.assert_allclose(np.ravel(real[0])[0], problem.demand.sample(1, seed=0)[0, 2])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [None, {"demand": [28, 39, 25, 18, 22, 28]}])
def test_forks_draw_from_the_conditional_distribution(family, options):
    env = gym.make("CorrLot-v0", problem=problem_of(family)).unwrapped
    env.reset(seed=3, options=options), env.step(5.0)
    obs = env.step(0.0)[0]
    steps = [env.fork(seed=seed).step(0.0) for seed in range(600)]
    sold, sd = (
        np.array([step[4]["demand"] for step in steps]),
        env.problem.demand.conditional_covariance(2, obs["forecast"])[0, 0] ** 0.5,
    )
    assert sold.mean() == pytest.approx(obs["forecast"][0], abs=4 * sd / 600**0.5) and sold.std() == pytest.approx(
        sd, rel=0.15
    )
    np.testing.assert_allclose([step[0]["inventory"] for step in steps], obs["inventory"] - sold)


@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
@pytest.mark.parametrize("copies", [None, 1])
def test_an_assigned_problem_applies_whole_from_the_next_reset(name, copies):
    def make(problem):
        return gym.make_vec(name, copies, problem=problem) if copies else gym.make(name, problem=problem)

    env, old, new = make("paper/STA-1"), make("paper/STA-1"), make("systems/everything")
    env.reset(seed=0), old.reset(seed=0)
    env.unwrapped.problem = "systems/everything"
    assert env.step(old.action_space.high)[1] == old.step(old.action_space.high)[1]
    rewards = [play(each, lambda obs: new.action_space.high, seed=1)[1] for each in (env, new)]
    assert np.array_equal(*rewards) and env.observation_space == new.observation_space


def test_a_problems_dict_is_json_and_makes_the_same_problem():
    problem = load_problem("systems/everything")
    spec = gym.make("CorrLot-v0", problem=problem.to_dict()).spec
    assert gym.make(type(spec).from_json(spec.to_json())).unwrapped.problem == problem
    assert load_problem(json.loads(json.dumps(problem.to_dict()))) == problem


def test_no_two_arrays_of_a_vector_step_share_memory():
    env = gym.make_vec("CorrLot-v0", 3)
    env.reset(seed=0)
    *arrays, info = env.step(np.ones(3))[1:]
    arrays += info.values()
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_editing_a_forecast_leaves_a_partial_reset_alone():
    env = gym.make_vec("CorrLot-v0", 3, autoreset_mode="Disabled")
    env.reset(seed=0)
    forecast = env.step(np.ones(3))[0]["forecast"]
    kept, forecast[:] = forecast.copy(), -1
    obs = env.reset(options={"reset_mask": np.array([True, False, False])})[0]
    assert np.array_equal(obs["forecast"][1:], kept[1:])
