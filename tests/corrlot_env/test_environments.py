import subprocess
import sys
import warnings
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given
from support import FAMILIES, certain, play, problem_of, systems

from evaluation import evaluate


def top_up(obs):
    """Works on one observation and on a batch."""
    return np.where(obs["inventory"] < 15, 2 * obs["forecast"][..., 0].clip(0) + 10, 0.0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"lead_time": 2, "lost_sales": True, "capacity": 50}])
def test_gymnasium_checker_only_remarks_on_the_unnormalised_action(family, options):
    env = gym.make("CorrLot-v0", problem=problem_of(family, **options)).unwrapped
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env)
    assert [str(w.message) for w in caught if "symmetric and normalized" not in str(w.message)] == []


def test_costs_match_a_calculation_by_hand():
    env = gym.make("CorrLot-v0", problem=problem_of(certain([10, 20, 5]), unit_cost=2))
    seen, rewards, infos = play(env, lambda obs: [25, 0, 10][obs["period"]])
    assert rewards.tolist() == [-(60 + 50 + 15), -8 * 5, -(60 + 20)]
    assert [float(obs["inventory"]) for obs in seen] == [0, 15, -5, 0]
    assert infos[0] == {"demand": 10, "order": 25, "ordering_cost": 110, "holding_cost": 15, "penalty_cost": 0}


def test_all_options_match_a_calculation_by_hand():
    options = {"lead_time": 2, "initial_pipeline": [4, 30], "lost_sales": True, "capacity": 12, "discount": 0.5}
    env = gym.make("CorrLot-v0", problem=problem_of(certain([10, 20, 25]), holding_cost=[1, 3, 1], **options))
    seen, rewards, infos = play(env, lambda obs: [99, 0, 0][obs["period"]])
    assert rewards.tolist() == [-(60 + 8 * 6), -0.5 * 30, -0.25 * 8 * 3]
    assert [obs["pipeline"].tolist() for obs in seen] == [[4, 30], [30, 12], [12, 0], [0, 0]]
    assert infos[0]["order"] == 12


@pytest.mark.parametrize("action", [3, 3.0, np.float32(3), np.array(3.0), np.array([3]), [3], Fraction(3)])
def test_any_real_number_is_an_order(action):
    env = gym.make("CorrLot-v0")
    env.reset(seed=0)
    info = env.step(action)[4]
    assert info["order"] == 3 and {type(value) for value in info.values()} == {float}


@pytest.mark.parametrize("action", [-1e-9, np.nan, np.inf, "3", None, [1, 2], 1j])
def test_a_bad_order_changes_nothing(action):
    env, twin = gym.make("CorrLot-v0"), gym.make("CorrLot-v0")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="order must be"):
        env.step(action)
    assert env.step(5.0)[1] == twin.step(5.0)[1]


def test_stepping_outside_an_episode_raises():
    env = gym.make("CorrLot-v0")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    play(env, top_up)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_changing_an_observation_changes_nothing():
    def vandal(obs):
        order = top_up(obs)
        obs["forecast"][...] = obs["inventory"][...] = -1
        return order

    for make in (gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=1, **k)):
        env = make("CorrLot-v0", problem=problem_of("mvn"))
        assert np.array_equal(play(env, vandal, seed=3)[1], play(env, top_up, seed=3)[1])


@pytest.mark.parametrize("family", ["mvn", "arma"])
def test_replay_rebuilds_the_forecasts(family):
    env = gym.make("CorrLot-v0", problem=problem_of(family))
    seen, rewards, infos = play(env, top_up, seed=2)
    again, same, _ = play(env, top_up, options={"demand": [info["demand"] for info in infos]})
    np.testing.assert_allclose([o["forecast"] for o in again], [o["forecast"] for o in seen])
    np.testing.assert_allclose(same, rewards)


def test_replay_of_mmfe_revises_by_regression_on_the_surprise():
    path = {"demand": [26, 0, 0, 0, 0, 0]}
    seen = play(gym.make("CorrLot-v0", problem=problem_of("additive")), top_up, options=path)[0]
    np.testing.assert_allclose(seen[1]["forecast"][:2], [30 + 6 * 3 / 9, 25 + 6 * 1 / 9])
    seen = play(gym.make("CorrLot-v0", problem=problem_of("multiplicative")), top_up, options=path)[0]
    logs = (np.log(26 / 20) + 0.015) / 3 - 0.03 / 9 / 2
    assert seen[1]["forecast"][0] == pytest.approx(30 * np.exp(logs))
    assert np.isfinite([obs["forecast"] for obs in seen]).all()


@pytest.mark.parametrize("options", [{"demand": [1, 2]}, {"demand": [np.nan] * 8}, {"demnd": [1] * 8}])
def test_a_bad_replay_is_refused(options):
    with pytest.raises(ValueError, match="demand"):
        gym.make("CorrLot-v0").reset(options=options)


@given(systems())
def test_loop_vector_and_evaluator_agree_and_conserve_stock(problem):
    env, vector = gym.make("CorrLot-v0", problem=problem), gym.make_vec("CorrLot-v0", 7, problem=problem)
    episodes = [play(env, top_up, seed=11 if i == 0 else None) for i in range(7)]
    obs = vector.reset(seed=11)[0]
    for t in range(problem.horizon):
        obs, rewards, ended, _, _ = vector.step(top_up(obs))
        np.testing.assert_allclose(rewards, [episode[1][t] for episode in episodes], rtol=1e-12)
        for key, values in obs.items():
            np.testing.assert_allclose(values, [episode[0][t + 1][key] for episode in episodes], atol=1e-10)
    assert ended.all() and obs in vector.observation_space
    estimate = evaluate(top_up, problem, episodes=7, seed=11, estimator="realised")
    assert estimate.mean == pytest.approx(-np.mean([episode[1].sum() for episode in episodes]), rel=1e-12)

    for (seen, _, infos), path in zip(episodes, problem.demand.sample(7, seed=11)):
        np.testing.assert_allclose([info["demand"] for info in infos], path)
        lost = sum(
            i["penalty_cost"] / problem.discount**t / np.resize(problem.penalty_cost, 6)[t] for t, i in enumerate(infos)
        )
        first, last = (float(o["inventory"]) + np.sum(o.get("pipeline", 0)) for o in (seen[0], seen[-1]))
        ordered = sum(info["order"] for info in infos)
        assert first + ordered - path.sum() + lost * problem.lost_sales == pytest.approx(last, abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"lead_time": 2, "lost_sales": True, "capacity": 50, "discount": 0.9}])
def test_the_compiled_loops_of_large_batches_give_the_same_bits(family, options):
    small, large = (gym.make_vec("CorrLot-v0", n, problem=problem_of(family, **options)) for n in (500, 2001))
    obs, many = small.reset(seed=1)[0], large.reset(seed=1)[0]
    for _ in range(6):
        (obs, rewards, _, _, info), (many, more, _, _, infos) = small.step(top_up(obs)), large.step(top_up(many))
        assert_same((obs | info, rewards), ({k: v[:500] for k, v in (many | infos).items()}, more[:500]))


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, tuple) or np.asarray(ours).dtype == object:
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset_matches_gymnasiums_generic_vector(mode):
    problem = problem_of(certain([5, 9, 4]), lead_time=1)
    native = gym.make_vec("CorrLot-v0", 3, problem=problem, autoreset_mode=mode)
    generic = gym.make_vec("CorrLot-v0", 3, "sync", {"autoreset_mode": mode}, problem=problem)
    assert_same(native.reset(seed=0), generic.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).uniform(0, 9, (8, 3))):
        result = native.step(actions)
        assert_same(result, generic.step(actions))
        mask = result[2] if mode == AutoresetMode.DISABLED else np.zeros(3, bool)
        mask = mask | (np.arange(3) == 1) & (step == 0) & (mode == AutoresetMode.DISABLED)
        if mask.any():
            assert_same(native.reset(options={"reset_mask": mask}), generic.reset(options={"reset_mask": mask}))


def test_a_list_of_seeds_starts_each_copy_on_its_own():
    vector = gym.make_vec("CorrLot-v0", 2)
    vector.reset(seed=[5, 9])
    expected = [vector.problem.demand.sample(1, seed)[0, 0] for seed in (5, 9)]
    assert vector.step(np.zeros(2))[4]["demand"].tolist() == expected


def test_the_vector_refuses_bad_steps_and_stays_put():
    vector = gym.make_vec("CorrLot-v0", 3, autoreset_mode="Disabled")
    vector.reset(seed=0)
    with pytest.raises(ValueError, match="nan for copy 1"):
        vector.step([0, np.nan, 0])
    with pytest.raises(ValueError, match="expected 3 real orders"):
        vector.step([0, 0])
    for _ in range(8):
        ended = vector.step(np.zeros(3))[2]
    assert ended.all()
    with pytest.raises(gym.error.ResetNeeded):
        vector.step(np.zeros(3))


def test_light_imports_stay_light():
    heavy = "{'numba', 'pulp', 'matplotlib', 'pandas', 'statsmodels', 'scipy', 'torch'}"
    code = f"import sys, corrlot_env, policies, evaluation.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
