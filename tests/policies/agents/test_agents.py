"""Agents with memory, wrappers or chance score what they cost in their own environment."""

import gymnasium as gym
import numpy as np
import pytest
from support import corrlot_json, play

from evaluation import check_policy, evaluate
from evaluation.registry import names as registry
from policies import AgentPolicy

sb3 = pytest.importorskip("stable_baselines3", reason="needs the extra rl, which brings torch")
contrib, torch = pytest.importorskip("sb3_contrib"), pytest.importorskip("torch")
torch.set_num_threads(1)

from stable_baselines3.common.callbacks import CheckpointCallback  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize  # noqa: E402

from corrlot_env.sb3 import CorrLotVecEnv  # noqa: E402

NAME, ID, EPISODES, SEED = "paper/LCY1-9", "CorrLotRL-v0", 30, 77
SCALE = gym.make(ID).encoding.reward_scale


def ours(policy):
    return evaluate(policy, policy.problem, episodes=EPISODES, seed=SEED, estimator="realised").mean


def theirs(agent, env):
    env.seed(SEED)
    return pytest.approx(-env.get_attr("encoding")[0].reward_scale * evaluate_policy(agent, env, EPISODES)[0], rel=1e-5)


def restless(env, **keywords):
    """Barely trained, with large weights: its orders change with any change in what it sees."""
    agent = sb3.PPO("MlpPolicy", env, n_steps=36, batch_size=36, n_epochs=1, seed=0).learn(36, **keywords)
    agent.policy.action_net.weight.data *= 100
    return agent


@pytest.mark.exhaustive
def test_a_trained_recurrent_agent_scores_as_in_the_librarys_own_evaluation(tmp_path):
    settings = {"n_steps": 16, "batch_size": 256, "n_epochs": 4, "gamma": 1, "learning_rate": 3e-3, "seed": 0}
    name = "paper/EMP2-1"
    env = CorrLotVecEnv(name, 32, reward="expected")
    agent = contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 16}, **settings)
    untrained = ours(AgentPolicy(agent, name))
    cost = ours(policy := AgentPolicy(agent.learn(15_000), name))
    assert cost == theirs(agent, make_vec_env(ID, env_kwargs={"problem": name})) and cost < 0.8 * untrained
    forgetful = AgentPolicy(lambda obs: agent.predict(obs, deterministic=True), name)
    assert cost != pytest.approx(ours(forgetful), rel=1e-3)
    check_policy(policy, name)
    agent.save(tmp_path / "a.zip")
    flags = "--policy", tmp_path / "a.zip", "--episodes", EPISODES, "--seed", SEED, "--estimator", "realised"
    assert corrlot_json("compare", name, *flags)["policies"]["a"]["mean"] == pytest.approx(cost)


class Counter:
    """Orders on every third call of an episode."""

    def reset(self):
        self.calls = 0

    def __call__(self, obs):
        self.calls += 1
        return np.array([1.0 if self.calls % 3 == 1 else -1.0, 0.0])


def test_a_callable_with_memory_is_reset_and_plays_whole_episodes():
    env, agent = gym.make(ID), Counter()
    returns = [agent.reset() or play(env, agent, seed=None if i else SEED)[1].sum() for i in range(EPISODES)]
    assert ours(AgentPolicy(Counter(), NAME)) == pytest.approx(-SCALE * np.mean(returns))


def frozen(env):
    if isinstance(env, VecNormalize):
        env.training = False
    elif hasattr(env, "venv"):
        frozen(env.venv)
    else:
        env.envs[0].set_wrapper_attr("update_running_mean", False)
    return env


WRAPPED = {
    "frames": lambda: VecFrameStack(make_vec_env(ID), 3),
    "frames of normalised": lambda: VecFrameStack(VecNormalize(make_vec_env(ID)), 2),
    "normalised frames": lambda: VecNormalize(VecFrameStack(make_vec_env(ID), 2)),
    "gymnasium's frames": lambda: make_vec_env(ID, wrapper_class=lambda e: gym.wrappers.FrameStackObservation(e, 3)),
    "flat frames with zeros": lambda: make_vec_env(
        ID,
        wrapper_class=lambda e: gym.wrappers.FlattenObservation(
            gym.wrappers.FrameStackObservation(e, 2, padding_type="zero")
        ),
    ),
    "gymnasium's normalisation": lambda: make_vec_env(ID, wrapper_class=gym.wrappers.NormalizeObservation),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRAPPED)
def test_wrappers_are_repeated_and_a_loaded_agent_is_refused_without_them(tmp_path, kind):
    agent = restless(env := WRAPPED[kind]())
    agent.save(tmp_path / "a.zip")
    cost, loaded = ours(AgentPolicy(agent, NAME)), sb3.PPO.load(tmp_path / "a.zip")
    with pytest.raises(ValueError, match="env="):
        AgentPolicy(loaded, NAME)
    assert ours(AgentPolicy(loaded, NAME, env=env)) == cost == theirs(agent, frozen(env))


def test_an_unknown_wrapper_is_refused():
    env = make_vec_env(ID, wrapper_class=lambda e: gym.wrappers.TimeAwareObservation(gym.wrappers.TimeLimit(e, 9)))
    with pytest.raises(ValueError, match=r"TimeAwareObservation.*normalize="):
        AgentPolicy(sb3.PPO("MlpPolicy", env), NAME)


def test_missing_statistics_are_never_guessed(tmp_path):
    agent = restless(env := VecNormalize(make_vec_env(ID)))
    agent.save(path := tmp_path / "a.zip")
    fresh = VecNormalize(make_vec_env(ID))
    for unsure in (agent.policy, *(sb3.PPO.load(path, env=e) for e in (None, make_vec_env(ID), fresh))):
        with pytest.raises(ValueError, match=r"env=.*normalize=False"):
            AgentPolicy(unsure, NAME)
        assert ours(AgentPolicy(unsure, NAME, normalize=env.normalize_obs)) == theirs(agent, frozen(env))
    assert ours(AgentPolicy(agent.predict, NAME)) == theirs(agent, env)


@pytest.mark.parametrize("steps", range(32, 40))
def test_an_agent_whose_rewards_alone_were_normalised_is_accepted(tmp_path, steps):
    env = VecNormalize(make_vec_env(ID), norm_obs=False)
    agent = sb3.PPO("MlpPolicy", env, n_steps=steps, batch_size=steps, n_epochs=1).learn(steps)
    agent.save(tmp_path / "a.zip")
    assert ours(AgentPolicy(sb3.PPO.load(tmp_path / "a.zip"), NAME)) == ours(
        AgentPolicy(agent.policy, NAME, normalize=False)
    )


def from_file(path):
    return registry.build(registry.parse_one(str(path))[1], gym.make(ID).problem)


def test_a_checkpoints_statistics_are_found(tmp_path):
    env = VecNormalize(make_vec_env(ID))
    restless(env, callback=CheckpointCallback(30, str(tmp_path), "run", save_vecnormalize=True))
    saved = frozen(VecNormalize.load(tmp_path / "run_vecnormalize_30_steps.pkl", make_vec_env(ID)))
    assert ours(from_file(tmp_path / "run_30_steps.zip")) == theirs(sb3.PPO.load(tmp_path / "run_30_steps.zip"), saved)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "count"),
    [("TQC", None), ("TRPO", None), ("ARS", None), ("CrossQ", None), ("QRDQN", 5), ("MaskablePPO", 5)],
)
def test_each_contributed_algorithm_loads(tmp_path, algorithm, count):
    agent = getattr(contrib, algorithm)("MlpPolicy", CorrLotVecEnv(NAME, 1, discrete_actions=count), seed=0)
    agent.save(tmp_path / "a.zip")
    policy = from_file(tmp_path / "a.zip")
    assert type(policy.agent) is type(agent) and ours(policy) == ours(AgentPolicy(agent, NAME))


@pytest.mark.parametrize("count", [None, 7])
def test_a_torch_module_is_asked_in_batches_and_left_as_it_was(count):
    torch.manual_seed(1)
    layers = torch.nn.Linear(12, 9), torch.nn.Dropout(), torch.nn.Linear(9, count or 2)
    network, sizes = torch.nn.Sequential(*layers).double(), []
    network.register_forward_hook(lambda module, inputs, output: sizes.append(len(output)))
    cost = ours(AgentPolicy(network, NAME, discrete_actions=count))
    assert max(sizes) > 10 and all(part.training for part in network.modules())

    def one(obs):
        output = network.eval()(torch.tensor(obs).double()).detach().numpy()
        return output.argmax() if count else output

    assert cost == pytest.approx(ours(AgentPolicy(one, NAME, discrete_actions=count)))


@pytest.mark.parametrize(("algorithm", "count"), [("PPO", None), ("DQN", 9)])
def test_random_actions_repeat_under_the_same_seed_and_spare_the_global_generators(algorithm, count):
    agent = getattr(sb3, algorithm)("MlpPolicy", CorrLotVecEnv(NAME, 1, discrete_actions=count), seed=0)
    agent.exploration_rate, before = 0.5, torch.get_rng_state()
    policy = AgentPolicy(agent, NAME, deterministic=False)
    first = ours(policy)
    assert torch.equal(before, torch.get_rng_state())
    torch.rand(5), agent.action_space.sample()
    assert first == ours(policy) != ours(AgentPolicy(agent, NAME))


def test_options_for_only_some_copies_apply():
    env = CorrLotVecEnv(NAME, 3)
    env.seed(5), env.set_options([{}, {"demand": [7] * 8}, {}]), env.reset()
    sold = [info["demand"] for info in env.step(np.zeros((3, 2)))[3]]
    drawn = env.env.problem.demand.sample(3, seed=5)[:, 0]
    assert sold == [drawn[0], 7, drawn[2]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["CorrLot-v0", ID])
def test_minari_records_infos_and_recovers_the_environment(tmp_path, monkeypatch, name):
    minari, problem = pytest.importorskip("minari"), gym.make(ID, problem="systems/lead-1").problem
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(name, problem=problem.to_dict()), record_infos=True)
    play(env, lambda obs: env.action_space.high, seed=4)
    dataset = env.create_dataset("corrlot/test-v0")
    np.testing.assert_allclose(dataset[0].infos["demand"][1:], problem.demand.sample(1, seed=4)[0])
    assert dataset.recover_environment().unwrapped.problem == problem
