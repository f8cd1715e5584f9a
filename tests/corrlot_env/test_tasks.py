"""The benchmark's twelve environments. Their ids, problems, observations and actions never change."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from corrlot_env import TASKS
from corrlot_env.batch import EpisodeBatch
from corrlot_env.episodes import Episodes
from policies import ApproximateDP

each_task = pytest.mark.parametrize("task", TASKS, ids=lambda task: task.name)
NAMES = "Paper AR1 AR2 MMFE LogMMFE LeadTime LostSales Capacity MinimumOrder Outbreaks Promotions LongRun"
PROBLEMS = """paper/EMP1-2 arma/ar1-pos-52 arma/ar2-wave-36 mmfe/add-h6-16 mmfe/mult-h3-18 systems/lead-3
systems/lost-lead-2 systems/capacity-tight terms/minimum counts/outbreaks-26 hard/promotions-26
long-run/lost-regimes-K10-L2"""


def test_the_tasks_never_change():
    assert [task.id for task in TASKS] == [f"CorrLot/{name}-v0" for name in NAMES.split()]
    assert [task.problem_name for task in TASKS] == PROBLEMS.split()


@each_task
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_nothing_to_say(task):
    env = gym.make(task.id)
    assert env.action_space == gym.spaces.Box(-1, 1, (2,), np.float32)
    check_env(env.unwrapped, skip_render_check=True)


@each_task
def test_a_large_vector_plays_what_single_environments_and_the_plain_one_do(task):
    copies = 1100  # enough for the compiled paths
    envs, single, plain = gym.make_vec(task.id, copies), gym.make(task.id), gym.make("CorrLot-v0", problem=task.problem)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, copies, 2)).astype(np.float32)
    envs.reset(seed=3)
    steps = [envs.step(action) for action in actions]
    for copy in range(4):
        for env in (single, plain):
            env.reset(seed=None if copy else 3)
        for action, (observations, rewards, *_) in zip(actions, steps):
            obs, reward, _, _, info = single.step(action[copy])
            np.testing.assert_allclose(obs, observations[copy], atol=1e-6)
            assert reward == pytest.approx(rewards[copy])
            assert reward * single.unwrapped.encoding.reward_scale == pytest.approx(plain.step(info["order"])[1])


@each_task
def test_the_observation_determines_the_whole_state(task):
    """In each period the state is a linear function of the observation, or else has one value for each observation."""
    problem, encoding, rng = task.problem, gym.make(task.id).unwrapped.encoding, np.random.default_rng(0)
    batch = EpisodeBatch(problem, Episodes.draw(problem.process, rng, 300))
    for _ in range(min(problem.horizon, 52)):
        obs = batch.observe()
        features = np.column_stack([encoding.observation(obs), np.ones(300)])
        wanted = [obs["inventory"], *obs.get("pipeline", np.zeros((300, 0))).T]
        if "demand_state" in obs:
            forecasts = features[:, [name.startswith("forecast") for name in (*encoding.names, "")]]
            together = np.column_stack([forecasts, obs["demand_state"]])
            assert len(np.unique(together, axis=0)) == len(np.unique(forecasts, axis=0))
        else:
            wanted += list(obs["forecast"].T)
        fitted = features @ np.linalg.lstsq(features, np.transpose(wanted), rcond=1e-6)[0]
        np.testing.assert_allclose(fitted, np.transpose(wanted), atol=1e-3 * encoding.demand_scale)
        batch.step(encoding.orders(rng.uniform(-1, 1, (300, 2)), obs))


@pytest.mark.slow
@each_task
def test_the_best_policy_loses_under_a_thousandth_through_the_action(task):
    problem, encoding, best = task.problem, gym.make(task.id).unwrapped.encoding, ApproximateDP(task.problem)
    episodes = Episodes.draw(problem.process, np.random.default_rng(1), 500)

    def cost(decide):
        batch = EpisodeBatch(problem, episodes)
        return sum(batch.play(decide(batch.observe())).expected.mean() for _ in range(problem.horizon))

    through = cost(lambda obs: encoding.orders(encoding.actions(best.act_batch(obs), obs), obs))
    assert through == pytest.approx(cost(best.act_batch), rel=0.001)


def test_a_minimum_order_is_covered_by_periods_of_the_forecast():
    env = gym.make("CorrLot/MinimumOrder-v0")
    for action, order in ([-1, 1], 0), ([1, -1], 0), ([1, -0.7], 150):  # 25 is nearer to no order than to the minimum
        env.reset(seed=0)
        assert env.step(np.array(action, np.float32))[4]["order"] == order
    assert env.unwrapped.encoding.stock_scale == pytest.approx(150)


def test_a_task_keeps_its_problem():
    with pytest.raises(ValueError, match="always the problem mmfe/add-h6-16"):
        gym.make("CorrLot/MMFE-v0", problem="paper/STA-1")


@pytest.mark.slow
@each_task
def test_stable_baselines_trains_with_no_wrapper(task):
    sb3 = pytest.importorskip("stable_baselines3")
    assert sb3.PPO("MlpPolicy", task.id, n_steps=256, n_epochs=1).learn(256).num_timesteps == 256
