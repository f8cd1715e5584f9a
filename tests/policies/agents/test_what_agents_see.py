"""An agent is scored on what its training environment showed it, or it is refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Dict, flatten, flatten_space
from support import corrlot_json

from corrlot_env import CountDemand, Problem
from evaluation import evaluate, expert_data
from policies import SDP, AgentPolicy

EMP = "paper/EMP1-2"
FEW = {"episodes": 20, "estimator": "realised"}


def agent(seen):
    return [1.0 if seen[2] < 1 else -1.0, 0.0]


def cost_in(env, act, episodes=20):
    """By the environment's own loop, on the evaluator's episodes."""
    total = 0.0
    for episode in range(episodes):
        obs, done = env.reset(seed=None if episode else 0)[0], False
        while not done:
            obs, _, done, _, info = env.step(act(obs))
            total += info["ordering_cost"] + info["holding_cost"] + info["penalty_cost"]
    return total / episodes


class PlusOne(gym.Wrapper):
    def reset(self, **keywords):
        obs, info = self.env.reset(**keywords)
        return obs + 1, info

    def step(self, action):
        obs, *rest = self.env.step(action)
        return obs + 1, *rest


class BlindAtTheEnd(gym.Wrapper):
    def step(self, action):
        obs, *rest = self.env.step(action)
        return obs * (obs[0] > 0.3), *rest


class NeverTwiceInARow(gym.Wrapper):
    def reset(self, **keywords):
        self.ordered = False
        return self.env.reset(**keywords)

    def step(self, action):
        *result, info = self.env.step(np.array([-1.0, 0.0], np.float32) if self.ordered else action)
        self.ordered = info["order"] > 0
        return *result, info


class Logged(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.demands = []

    def step(self, action):
        obs, reward, *ended, info = self.env.step(action)
        self.demands.append(info["demand"])
        return obs, 2 * reward, *ended, info


@pytest.mark.parametrize("wrapper", [PlusOne, BlindAtTheEnd, NeverTwiceInARow])
def test_a_wrapper_that_cannot_be_repeated_is_refused_by_name(wrapper):
    env = wrappers.RecordEpisodeStatistics(Logged(wrapper(gym.make("CorrLotRL-v0", problem=EMP))))
    with pytest.raises(ValueError, match=f"passed through {wrapper.__name__}"):
        AgentPolicy(agent, EMP, env=env)


def test_a_wrapper_that_changes_only_the_reward_is_accepted_and_left_as_it_was():
    env = Logged(gym.make("CorrLotRL-v0", problem=EMP))
    policy = AgentPolicy(agent, EMP, env=env)
    assert env.demands == []
    assert evaluate(policy, EMP, **FEW).mean == pytest.approx(cost_in(env, agent))


def test_a_function_in_place_of_a_wrapper_gives_the_cost_behind_it():
    policy = AgentPolicy(agent, EMP, normalize=lambda obs: obs + 1)
    assert evaluate(policy, EMP, **FEW).mean == pytest.approx(
        cost_in(PlusOne(gym.make("CorrLotRL-v0", problem=EMP)), agent)
    )


def test_a_vec_env_wrapper_is_checked_too():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from corrlot_env.sb3 import CorrLotVecEnv

    class Doubled(vec_env.VecEnvWrapper):
        def reset(self):
            return 2 * self.venv.reset()

        def step_wait(self):
            obs, *rest = self.venv.step_wait()
            return 2 * obs, *rest

    with pytest.raises(ValueError, match="observations passed through Doubled"):
        AgentPolicy(agent, EMP, env=vec_env.VecMonitor(Doubled(CorrLotVecEnv(EMP, 3))))


def test_a_tuple_from_an_actor_is_refused_and_the_advice_works():
    torch = pytest.importorskip("torch")

    class Actor(torch.nn.Module):
        def forward(self, obs):
            mean = torch.stack([-0.3 * obs[..., 3], torch.full_like(obs[..., 0], 0.9)], -1)
            return mean, torch.zeros_like(mean)

    with pytest.raises(ValueError, match=r"tuple of 2.*returns the action alone"):
        AgentPolicy(Actor(), EMP)

    def squashed(obs):
        return torch.tanh(Actor()(torch.as_tensor(obs))[0])

    own = cost_in(gym.make("CorrLotRL-v0", problem=EMP), lambda obs: squashed(obs).numpy())
    assert evaluate(AgentPolicy(squashed, EMP, batched=True), EMP, **FEW).mean == pytest.approx(own)
    with pytest.raises(ValueError, match=r"no forward\(\).*pass its actor"):
        AgentPolicy(type("Agent", (torch.nn.Module,), {})(), EMP)


def as_vectors(env):
    parts = env.observation_space
    flat = Dict({key: flatten_space(part) for key, part in parts.items()})
    return wrappers.TransformObservation(env, lambda obs: {key: flatten(parts[key], obs[key]) for key in obs}, flat)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "wrap"), [("MlpPolicy", wrappers.FlattenObservation), ("MultiInputPolicy", as_vectors)]
)
def test_an_agent_of_the_plain_environment_costs_what_it_does_there(network, wrap, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO(network, wrap(gym.make("CorrLot-v0", problem=EMP)), n_steps=64, seed=0).learn(64)
    model.policy.action_net.bias.data += 15
    model.policy.action_net.weight.data *= 300
    own = cost_in(wrap(gym.make("CorrLot-v0", problem=EMP)), lambda obs: model.predict(obs, deterministic=True)[0])
    assert evaluate(AgentPolicy(model, EMP), EMP, **FEW).mean == pytest.approx(own, rel=1e-5)
    model.save(tmp_path / "agent.zip")
    report = corrlot_json(
        "compare", EMP, "--policy", tmp_path / "agent.zip", "--episodes", 20, "--estimator", "realised"
    )
    assert report["policies"]["agent"]["mean"] == pytest.approx(own, rel=1e-5)


@pytest.mark.parametrize("discrete_actions", [None, 21])
def test_expert_data_that_would_be_another_policys_are_refused(discrete_actions):
    problem = Problem(
        CountDemand.poisson([10] * 12), fixed_cost=5, holding_cost=1, penalty_cost=9, unit_cost=[0] + [20] * 11
    )
    with pytest.raises(ValueError, match=r'outside the range.*env_id="CorrLot-v0"'):
        expert_data(SDP(problem), problem, episodes=30, discrete_actions=discrete_actions)
    data = expert_data(SDP(problem), problem, episodes=300, env_id="CorrLot-v0")
    assert -data.rewards.sum() / 300 == pytest.approx(SDP(problem).expected_cost, rel=0.03)


@pytest.mark.parametrize(
    ("env_id", "problem", "message"),
    [("CorrLotRL-v0", "arma", "is a suite.*CorrLotRL-v1"), ("CorrLotRL-v1", "service", "service target")],
)
def test_an_environment_declines_when_it_is_made(env_id, problem, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, problem=problem)
