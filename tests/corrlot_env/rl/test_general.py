import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from support import ROOT, certain, play, problem_of, systems

from corrlot_env import ARMADemand, Problem, list_problems, load_problem
from evaluation import compare, evaluate, expert_data
from policies import AgentPolicy, ApproximateDP

ID = "CorrLotRL-v1"
MIXED = ["paper/STA-1", "systems/everything", "counts/inar-26", "hard/volatile-24", "zipkin/poisson-p9-L10"]
NAMES = gym.make(ID).encoding.names


def rule(obs):
    surplus, left = obs[..., NAMES.index("surplus in sds")], obs[..., NAMES.index("time left")]
    return np.stack([0.3 - surplus, 0.4 * left - 0.1, 0.3 - 0.5 * left], axis=-1).astype(np.float32)


def episode(env, **reset):
    (obs, info), total, infos, ended = env.reset(**reset), 0.0, [], False
    while not ended:
        obs, reward, terminated, truncated, step = env.step(rule(obs))
        total, ended = total + reward, terminated or truncated
        infos.append(step)
    return info["problem"], -total * env.encoding.reward_scale, [step["demand"] for step in infos], truncated


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", [MIXED, "arma", ROOT / "examples/design.toml", problem_of("mvn", lead_time=12)])
@pytest.mark.parametrize("reward", ["realised", "expected"])
def test_gymnasiums_checker_has_nothing_to_say(problem, reward):
    env = gym.make(ID, problem=problem, reward=reward).unwrapped
    check_env(env, skip_render_check=True)
    assert env.observation_space == gym.make(ID).observation_space and len(NAMES) == env.observation_space.shape[0]


def test_the_older_environment_is_not_called_out_of_date():
    code = "import gymnasium, corrlot_env; gymnasium.make('CorrLotRL-v0')"
    assert (
        subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True, check=True).stderr
        == ""
    )


def test_each_episode_draws_a_problem_and_costs_what_the_agents_policy_does_on_the_same_demand():
    env, drawn = gym.make(ID, problem=MIXED), set()
    for number in range(25):
        index, cost, demand, truncated = episode(env, seed=None if number else 0)
        problem, drawn = load_problem(MIXED[index]), drawn | {index}
        assert truncated == problem.long_run and len(demand) == problem.horizon
        if index in (0, 2, 4):  # a replay of the others would hide some of their shocks
            policy, plain = AgentPolicy(rule, problem, env_id=ID), gym.make("CorrLot-v0", problem=problem)
            obs, total = plain.reset(options={"demand": demand})[0], 0.0
            for _ in demand:
                obs, reward, *_ = plain.step(policy.act(obs))
                total -= reward
            assert total == pytest.approx(cost)
    assert drawn == set(range(5))


@pytest.mark.slow
@given(systems())
@settings(max_examples=15)
def test_the_mean_cost_in_the_environment_is_the_agents_score(problem):
    estimate = evaluate(AgentPolicy(rule, problem, env_id=ID, batched=True), problem, episodes=3000, confidence=0.9999)
    for reward in ("realised", "expected"):
        env = gym.make_vec(ID, 1000, problem=problem, reward=reward)
        obs, total = env.reset(seed=0)[0], 0.0
        for _ in range(problem.horizon):
            obs, rewards, *_ = env.step(rule(obs))
            total -= rewards * env.encoding.reward_scale
        assert total.mean() == pytest.approx(estimate.mean, abs=estimate.half_width + 4.5 * total.std() / 1000**0.5)


def test_the_observation_is_free_of_units():
    def seen(units, money):
        demand = ARMADemand(np.array([50, 80, 60, 70]) * units, ar=[0.5], sigma=9 * units)
        costs = {"fixed_cost": 90 * money, "holding_cost": money / units, "penalty_cost": 7 * money / units}
        problem = Problem(demand, **costs, lead_time=1, initial_pipeline=[55 * units], capacity=200 * units)
        return [np.hstack(part) for part in play(gym.make(ID, problem=problem), rule, seed=2)[:2]]

    for plain, scaled in zip(seen(1, 1), seen(1e4, 0.003)):
        np.testing.assert_allclose(plain, scaled, atol=1e-5)


def test_the_second_number_covers_whole_periods_and_the_third_adjusts_the_level():
    env = gym.make(ID, problem=Problem(certain([100] * 30), fixed_cost=300, holding_cost=1, penalty_cost=10))

    def order(*action):
        env.reset(seed=0)
        return env.step(action)[4]["order"]

    assert {order(1, a, 0) for a in np.linspace(-0.5, 0.5, 41)} == {200, 300}  # the economic cycle is 2.45 periods
    assert [order(1, 0, a) for a in (-1, 0, 1)] == pytest.approx([100, 200, 300])
    assert 200 < order(1, 0, 0.01) < 201 and order(0, 1, 1) == 0


def test_a_state_that_only_changes_the_variance_shows():
    seen = np.array(play(gym.make(ID, problem="hard/volatile-24"), rule, seed=0)[0][:-1])
    assert np.ptp(seen[:, NAMES.index("sd through arrival + 0")]) > 0.03


def test_no_seed_leads_to_the_evaluators_episodes_and_a_fork_has_its_own():
    env = gym.make(ID, problem="paper/STA-1", render_mode="ansi")
    assert not np.isin(episode(env, seed=3)[2], env.problem.demand.sample(2000, seed=3)).any()
    env.reset(seed=3), env.step([1, 0, 0])
    infos = [each.step([-1, 0, 0])[4] for each in (env.fork(1), env.fork(1), env)]
    assert infos[0] == infos[1] != infos[2] and "2 of 8 periods" in env.render()
    assert infos[0]["holding_cost"] + infos[0]["demand"] == pytest.approx(infos[2]["holding_cost"] + infos[2]["demand"])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset_matches_gymnasiums_generic_vector(mode):
    problem = problem_of(certain([5, 9, 4]), lead_time=1)
    native = gym.make_vec(ID, 3, problem=problem, autoreset_mode=mode)
    generic = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, problem=problem)
    np.testing.assert_equal(native.reset(seed=0), generic.reset(seed=0))
    for actions in np.random.default_rng(0).uniform(-1, 1, (8, 3, 3)):
        ours, theirs = native.step(actions), generic.step(actions)
        np.testing.assert_equal(
            *([*r[:4], {k: list(v) if k == "final_obs" else v for k, v in r[4].items()}] for r in (ours, theirs))
        )
        if mode == AutoresetMode.DISABLED and ours[2].any():
            np.testing.assert_equal(*(env.reset(options={"reset_mask": ours[2].copy()}) for env in (native, generic)))


def test_copies_on_different_problems_end_at_their_own_times():
    env = gym.make_vec(ID, 40, problem=MIXED[:3])
    problems, ends = env.reset(seed=0)[1]["problem"], np.zeros(40, int)
    for step in range(1, 27):
        ends = np.where((ends == 0) & env.step(np.zeros((40, 3)))[2], step, ends)
    assert ends.tolist() == np.array([8, 16, 26])[problems].tolist() and len(set(problems)) == 3


def loss_through_the_actions(name):
    policy = ApproximateDP(name)
    encoding = gym.make(ID, problem=name).encoding

    class Through:
        def act(self, obs):
            raise AssertionError

        def act_batch(self, obs):
            return encoding.orders(encoding.actions(policy.act_batch(obs), obs), obs)

    count = 8 if policy.problem.long_run else 300
    direct, through = (evaluate(p, name, episodes=count, estimator="realised").mean for p in (policy, Through()))
    return through / direct - 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("suite", ["paper/EMP", "arma/", "mmfe/add", "systems/", "counts/", "hard/", "long-run/"])
def test_adp_loses_nothing_through_the_actions(suite):
    assert max(map(loss_through_the_actions, list_problems(suite)[:: 5 if suite == "paper/EMP" else 1])) < 5e-4


def test_expert_data_replays_in_the_environment():
    policy = ApproximateDP(problem := problem_of("mvn", lead_time=1))
    data = expert_data(policy, problem, episodes=1, seed=4, env_id=ID)
    actions, options = iter(data.actions), {"demand": problem.demand.sample(1, seed=4)[0]}
    seen, rewards, _ = play(gym.make(ID, problem=problem), lambda obs: next(actions), options=options)
    np.testing.assert_allclose(data.next_observations, seen[1:], atol=1e-5)
    np.testing.assert_allclose(data.rewards, rewards)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(ID, problem=[]), "empty list"),
        (
            lambda: gym.make(ID, problem=["paper/STA-1", problem_of("mvn", lead_time=13)]),
            "up to 12, but problem 1 .* has 13",
        ),
        (lambda: AgentPolicy(rule, problem_of("mvn", lead_time=13), env_id=ID), "lead time of up to 12"),
        (lambda: AgentPolicy(rule, "paper/STA-1", env_id="CorrLotRL-v2"), "unknown env_id"),
        (lambda: gym.make(ID, problem=MIXED).reset(options={"demand": [1] * 8}), 'also give the option "problem"'),
        (lambda: compare({"ppo": []}, "paper/STA-1"), "'ppo' is an empty list"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
