import gymnasium as gym
import numpy as np
import pytest
from support import FAMILIES, corrlot, corrlot_json, play, problem_of

from evaluation import compare, evaluate
from policies import AgentPolicy

sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra rl, which brings torch")

from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize  # noqa: E402

from corrlot_env.sb3 import CorrLotVecEnv  # noqa: E402

NAME = "paper/LCY1-9"
pytest.importorskip("torch").set_num_threads(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [None, 12])
def test_the_checker_has_nothing_to_say(family, count):
    assert check_env(gym.make("CorrLotRL-v0", problem=problem_of(family), discrete_actions=count)) is None


def test_the_native_vec_env_matches_the_librarys_own():
    ours, theirs = CorrLotVecEnv(NAME, 1), make_vec_env("CorrLotRL-v0", 1, seed=3)
    ours.seed(3)
    np.testing.assert_allclose(ours.reset(), theirs.reset())
    for action in np.random.default_rng(0).uniform(-1, 1, (20, 1, 2)).astype(np.float32):
        (*a, (info,)), (*b, (other,)) = ours.step(action), theirs.step(action)
        for mine, reference in zip(a, b):
            np.testing.assert_allclose(mine, reference, rtol=1e-6)
        assert ("episode" in info) == ("episode" in other) and info["order"] == pytest.approx(other["order"])
        if "episode" in info:
            assert info["episode"]["r"] == pytest.approx(other["episode"]["r"], abs=1e-5)
            np.testing.assert_allclose(info["terminal_observation"], other["terminal_observation"])


@pytest.mark.slow
def test_subprocesses_and_normalisation_work_and_the_statistics_follow_the_agent(tmp_path):
    env = VecNormalize(make_vec_env("corrlot_env:CorrLotRL-v0", 2, seed=0, vec_env_cls=SubprocVecEnv))
    agent = sb3.PPO("MlpPolicy", env, n_steps=64, seed=0).learn(256)
    policy, single = AgentPolicy(agent, NAME), gym.make("CorrLotRL-v0")
    rewards = play(single, lambda obs: agent.predict(env.normalize_obs(obs), deterministic=True)[0], seed=0)[1]
    cost = evaluate(policy, NAME, episodes=1, estimator="realised").mean
    assert cost == pytest.approx(-rewards.sum() * single.encoding.reward_scale, rel=1e-5)
    agent.save(tmp_path / "a.zip")
    arguments = "compare", "--policy", tmp_path / "a.zip", "--episodes", 1, "--estimator", "realised"
    assert "a_vecnormalize.pkl" in corrlot(*arguments, status=2).stderr
    env.save(tmp_path / "a_vecnormalize.pkl")
    env.close()
    assert corrlot_json(*arguments)["policies"]["a"]["mean"] == pytest.approx(cost)


@pytest.mark.exhaustive
def test_brief_training_improves_ppo():
    env = CorrLotVecEnv(NAME, 64, reward="expected")
    agent = sb3.PPO("MlpPolicy", env, n_steps=32, batch_size=512, n_epochs=4, gamma=1, learning_rate=1e-3, seed=0)
    before = evaluate(AgentPolicy(agent, NAME), NAME, episodes=2000)
    after = compare({"ppo": AgentPolicy(agent.learn(120_000), NAME)}, NAME, episodes=2000)
    assert after["ppo"].interval[1] < before.interval[0] and after.gap("ppo") < 0.2
    mean_return = evaluate_policy(agent, env, n_eval_episodes=2048)[0]
    assert -mean_return * env.env.encoding.reward_scale == pytest.approx(after["ppo"].mean, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "count"), [("DQN", 12), ("A2C", None), ("SAC", None), ("TD3", None)])
def test_a_saved_agent_scores_as_it_did_before_saving(tmp_path, algorithm, count):
    from evaluation.registry import names as registry

    agent = getattr(sb3, algorithm)("MlpPolicy", CorrLotVecEnv(NAME, 2, discrete_actions=count), seed=0).learn(120)
    agent.save(tmp_path / "a.zip")
    live = AgentPolicy(agent, NAME)
    loaded = registry.build(registry.parse_one(str(tmp_path / "a.zip"))[1], live.problem)
    assert evaluate(loaded, NAME, episodes=20) == evaluate(live, NAME, episodes=20)
    with pytest.raises(ValueError, match="trained on observations of shape"):
        AgentPolicy(agent, "mmfe/add-h6-16")


V1, MIXED = "CorrLotRL-v1", [NAME, "systems/lead-1", "zipkin/poisson-p4-L2"]


@pytest.mark.filterwarnings("error")
def test_the_checker_has_nothing_to_say_of_the_general_environment():
    assert check_env(gym.make(V1, problem=MIXED)) is None


def test_the_general_vec_env_ends_each_copy_on_its_own():
    env, lengths = CorrLotVecEnv(MIXED, 12, env_id=V1), set()
    env.seed(0), env.reset()
    for _ in range(200):
        _, _, ended, infos = env.step(np.zeros((12, 3)))
        assert ["episode" in info for info in infos] == ended.tolist()
        lengths |= {
            (info["problem"], info["episode"]["l"], info["TimeLimit.truncated"]) for info in infos if "episode" in info
        }
    assert lengths == {(0, 8, False), (1, 16, False), (2, 200, True)}


@pytest.mark.slow
def test_a_general_agent_runs_on_other_problems_and_is_told_from_the_older_kind(tmp_path):
    agent = sb3.PPO("MlpPolicy", CorrLotVecEnv(MIXED, 4, env_id=V1), n_steps=16, seed=0).learn(64)
    agent.save(tmp_path / "a.zip")
    report = corrlot_json("compare", "counts/inar-26", "--policy", tmp_path / "a.zip", "--episodes", 20)
    live = evaluate(AgentPolicy(agent, "counts/inar-26", env_id=V1), "counts/inar-26", episodes=20)
    assert report["policies"]["a"]["mean"] == pytest.approx(live.mean)
    with pytest.raises(ValueError, match="pass env_id='CorrLotRL-v1'"):
        AgentPolicy(agent, NAME)
    with pytest.raises(ValueError, match="pass env_id='CorrLotRL-v0'"):
        AgentPolicy(sb3.PPO("MlpPolicy", CorrLotVecEnv(NAME, 1), n_steps=64), NAME, env_id=V1)
