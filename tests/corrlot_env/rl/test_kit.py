import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from support import FAMILIES, play, problem_of, systems

from evaluation import check_policy, evaluate, expert_data
from policies import AgentPolicy, ApproximateDP, BaseStock, RecedingHorizon, StaticRS


def rule(obs):
    """Orders when the coming period looks short. For one observation or a batch."""
    return np.stack([-obs[..., 3], obs[..., 0] - 0.8], axis=-1).astype(np.float32)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("keywords", [{}, {"discrete_actions": 9, "reward": "expected"}])
def test_gymnasiums_checker_has_nothing_to_say(family, keywords):
    env = gym.make("CorrLotRL-v0", problem=problem_of(family, lead_time=1), **keywords).unwrapped
    check_env(env)
    assert len(env.encoding.names) == env.observation_space.shape[0]


def test_the_encoding_is_as_documented():
    env = gym.make("CorrLotRL-v0", problem=problem_of("mvn", initial_inventory=10))
    obs, mean = env.reset(seed=0)[0], 143 / 6
    cycle, sd = np.sqrt(2 * 60 / mean), 0.2 * np.sqrt(np.mean(np.square([20, 30, 25, 18, 22, 28])))
    np.testing.assert_allclose(
        obs[:5], [1, 10 / cycle / mean, -10 / cycle / mean, np.tanh(-10 / 3 / sd), 20 / mean - 1], rtol=1e-6
    )
    most = 2.5 * cycle + 1 + 3 * sd / mean
    _, reward, _, _, info = env.step([0.1, 2 * (2.5 - 0.5) / (most - 0.5) - 1])
    assert info["order"] == pytest.approx(20 + 30 + 12.5 - 10)
    scale = 60 + cycle**2 * mean / 2 + sd * cycle
    assert reward * scale == pytest.approx(-info["ordering_cost"] - info["holding_cost"] - info["penalty_cost"])


def test_half_of_all_actions_order_nothing():
    env = gym.make_vec("CorrLotRL-v0", 2000)
    env.reset(seed=0), env.action_space.seed(0)
    assert np.mean(env.step(env.action_space.sample())[4]["order"] == 0) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(("count", "action"), [(None, [np.nan, 0]), (None, [0.5]), (5, 5), (5, 1.5), (5, -1)])
def test_a_bad_action_is_refused(count, action):
    env = gym.make("CorrLotRL-v0", discrete_actions=count)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)


@given(systems())
@settings(max_examples=20)
def test_an_agent_costs_the_same_in_training_and_through_agent_policy(problem):
    env, vector = gym.make("CorrLotRL-v0", problem=problem), gym.make_vec("CorrLotRL-v0", 5, problem=problem)
    returns = [play(env, rule, seed=4 if i == 0 else None)[1].sum() for i in range(5)]
    obs, total = vector.reset(seed=4)[0], 0
    for _ in range(problem.horizon):
        obs, rewards, *_ = vector.step(rule(obs))
        total += rewards
    np.testing.assert_allclose(total, returns)
    estimate = evaluate(AgentPolicy(rule, problem), problem, episodes=5, seed=4, estimator="realised")
    assert estimate.mean == pytest.approx(-np.mean(returns) * env.encoding.reward_scale)


def test_functions_of_one_observation_and_of_a_batch_both_work():
    problem = problem_of("mvn")
    agents = rule, lambda obs: [-obs[3], obs[0] - np.float32(0.8)], lambda obs: rule(obs[:, :])
    costs = [evaluate(AgentPolicy(agent, problem), problem, episodes=8).mean for agent in agents]
    assert costs == pytest.approx([costs[0]] * 3)


@pytest.mark.parametrize("options", [{}, {"lead_time": 1, "lost_sales": True}])
def test_the_expected_reward_has_the_same_mean_and_less_noise(options):
    totals = []
    for reward in ("realised", "expected"):
        env = gym.make_vec("CorrLotRL-v0", 40_000, problem=problem_of("multiplicative", **options), reward=reward)
        obs, total = env.reset(seed=0)[0], 0
        for _ in range(6):
            obs, rewards, *_ = env.step(rule(obs))
            total += rewards
        totals.append(total)
    assert totals[1].mean() == pytest.approx(totals[0].mean(), abs=4 * totals[0].std() / 200)
    assert totals[1].std() < totals[0].std()


@pytest.mark.parametrize("keywords", [{}, {"discrete_actions": 30, "reward": "expected"}])
@pytest.mark.parametrize("batched", [True, False])
def test_expert_data_replays_in_the_environment(keywords, batched):
    policy = RecedingHorizon(problem := problem_of("additive", lead_time=1))
    data = expert_data(policy if batched else policy.act, problem, episodes=4, seed=9, **keywords)
    env, actions = gym.make("CorrLotRL-v0", problem=problem, **keywords), iter(data.actions)
    played = [play(env, lambda obs: next(actions), seed=9 if i == 0 else None) for i in range(4)]
    np.testing.assert_allclose(data.observations, np.concatenate([episode[0][:-1] for episode in played]), atol=1e-6)
    np.testing.assert_allclose(
        data.next_observations, np.concatenate([episode[0][1:] for episode in played]), atol=1e-6
    )
    np.testing.assert_allclose(data.rewards, np.concatenate([episode[1] for episode in played]))
    assert data.terminated.tolist() == ([False] * 5 + [True]) * 4 and data.actions[0] in env.action_space
    if not keywords:
        cost = evaluate(policy, problem, episodes=4, seed=9, estimator="realised").mean
        assert -data.rewards.sum() / 4 * env.encoding.reward_scale == pytest.approx(cost, rel=1e-6)


def test_expert_data_says_when_orders_are_out_of_range():
    with pytest.raises(ValueError, match="outside the range"):
        expert_data(lambda obs: 1e6, "paper/STA-1", episodes=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
def test_both_render_modes_follow_the_episode_and_record_video(tmp_path, name):
    env = gym.make(name, problem="systems/everything", render_mode="ansi")
    infos = play(env, lambda obs: env.action_space.high, seed=0)[2]
    assert "16 of 16 periods" in env.render() and f"{infos[-1]['demand']:.5g}" in env.render()
    vector = gym.make_vec(name, 2, render_mode="rgb_array")
    vector.reset(seed=0), vector.step(vector.action_space.high)
    first, second = vector.render()
    assert first.shape == (480, 640, 3) and first.dtype == np.uint8 and not np.array_equal(first, second)
    with gym.wrappers.RecordVideo(
        gym.make(name, render_mode="rgb_array"), str(tmp_path / "v"), disable_logger=True
    ) as env:
        play(env, lambda obs: env.action_space.high, seed=0)
    assert next(tmp_path.glob("v/*.mp4")).stat().st_size > 5000


@pytest.mark.parametrize("kind", [StaticRS, RecedingHorizon, ApproximateDP, BaseStock, lambda p: AgentPolicy(rule, p)])
def test_the_built_in_policies_pass_the_policy_check(kind):
    assert check_policy(kind(problem := problem_of("additive", lead_time=1)), problem) is None


class Remembers:
    total = 0.0

    def act(self, obs):
        self.total += abs(float(obs["last_demand"]))
        return self.total


class Forgets(Remembers):
    def reset(self):
        self.total = 0.0


class Disagrees:
    def act(self, obs):
        return 5.0

    def act_batch(self, obs):
        return np.full(len(obs["period"]), 6.0)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: -1, "not negative"),
        (lambda obs: obs["forecast"].fill(0) or 1, r"changed obs\['forecast'\]"),
        (Remembers(), "State leaks"),
        (Disagrees(), "act ordered 5 but act_batch 6"),
    ],
)
def test_the_policy_check_names_each_fault(policy, message):
    check_policy(Forgets(), "paper/STA-1")
    with pytest.raises(AssertionError, match=message):
        check_policy(policy, "paper/STA-1")
