"""A user's own system in both environments, in studies and on the command line."""

import importlib.util
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from own_systems import LateSupplier, TwoSuppliers
from scipy import stats
from support import ROOT, corrlot, corrlot_json, play, problem_of

from corrlot_env import CountDemand, Problem, System
from evaluation import (
    check_policy,
    compare,
    evaluate,
    expert_data,
    plot_comparison,
    plot_decisions,
    plot_episode,
    run_study,
)
from policies import SDP, AgentPolicy, tune

DEMAND = CountDemand.inar([3] * 6, 0.5)
PROBLEMS = [Problem(DEMAND, system=system, discount=0.95) for system in (LateSupplier(), TwoSuppliers())]
EACH = pytest.mark.parametrize("problem", PROBLEMS, ids=["one order", "two orders"])


@EACH
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
def test_it_passes_gymnasiums_checker_and_renders(name, problem):
    check_env(gym.make(name, problem=problem).unwrapped)
    for env in (
        gym.make(name, problem=problem, render_mode="ansi"),
        gym.make_vec(name, 2, problem=problem, render_mode="ansi"),
    ):
        env.reset(seed=0), env.step(env.action_space.sample())
        assert "state 0" in str(env.render())


@EACH
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_loop_a_vector_and_the_evaluator_play_the_same_episodes(problem, mode):
    policy, vector = SDP(problem), gym.make_vec("CorrLot-v0", 3, problem=problem, autoreset_mode=mode)
    obs, totals = vector.reset(seed=5)[0], 0
    for _ in range(problem.horizon):
        obs, rewards, *_ = vector.step(policy.act_batch(obs))
        totals -= rewards
    env = gym.make("CorrLot-v0", problem=problem)
    episodes = [play(env, policy.act, seed=seed) for seed in (5, None, None)]
    assert [sum(info["cost"] for info in infos) for _, _, infos in episodes] == pytest.approx(totals)
    for played in (policy, lambda obs: policy.act(obs)):
        kept = evaluate(played, problem, episodes=3, seed=5, estimator="realised", keep_costs=True)
        assert kept.costs == pytest.approx(totals)
    check_policy(policy, problem)
    assert vector.step(policy.act_batch(obs))[4]["order"].shape == vector.action_space.shape


def test_an_action_becomes_the_nearest_order_and_info_shows_the_parts():
    one, two = (gym.make("CorrLot-v0", problem=problem) for problem in PROBLEMS)
    assert list(one.reset(seed=0)[0]) == ["period", "system_state", "forecast", "last_demand", "demand_state"]
    assert [one.step(action)[4]["order"] for action in (2.9, 3, 100, np.array([11.0]))] == [0, 6, 18, 12]
    two.reset(seed=0)
    *_, info = two.step([3.4, 7])
    assert (
        info["order"].tolist() == [3, 2] and info["buying"] == 9 and info["cost"] == 9 + info["holding"] + info["short"]
    )
    for bad in (1.0, [1, np.nan], [-1, 0]):
        with pytest.raises(ValueError, match="an order must be"):
            two.step(bad)


class Recorder(System):
    orders = (0, 1)
    events = (0.2, 0.5, 0.3)

    def start(self):
        return [0]

    def step(self, period, state, order, demand, event):
        return event[:, None], 1.0 * order


def test_events_are_independent_of_the_demand_and_of_the_policy():
    def seen(problem, order, **reset):
        env = gym.make_vec("CorrLot-v0", 20_000, problem=problem)
        env.reset(**reset)
        steps = [env.step(np.full(20_000, order))[0] for _ in range(3)]
        return [
            np.array([obs[key].ravel() for obs in steps]) for key in ("last_demand", "system_state") if key in steps[0]
        ]

    problem = Problem(DEMAND, system=Recorder())
    demands, events = seen(problem, 0.0, seed=1)
    np.testing.assert_array_equal([demands, events], seen(problem, 1.0, seed=1))
    np.testing.assert_array_equal(demands, seen(problem_of(DEMAND), 0.0, seed=1)[0])
    for drawn in (events, seen(problem, 0.0, seed=1, options={"demand": [2] * 6})[1]):
        assert np.bincount(drawn.astype(int).ravel()) / drawn.size == pytest.approx(Recorder.events, abs=0.008)
    for other in (demands[0].clip(0, 6), demands[1].clip(0, 6), events[1]):
        assert stats.chi2_contingency(stats.contingency.crosstab(events[0], other).count).pvalue > 0.001


@EACH
@pytest.mark.parametrize("keywords", [{}, {"discrete_actions": 4}, {"reward": "expected"}], ids=str)
def test_an_agent_is_scored_as_it_plays_in_the_learning_environment(problem, keywords):
    env, vector = (
        gym.make("CorrLotRL-v0", problem=problem, **keywords),
        gym.make_vec("CorrLotRL-v0", 1, problem=problem, **keywords),
    )

    def agent(obs):
        return (
            3 * int(obs[1] < 0.5) if "discrete_actions" in keywords else np.full(env.action_space.shape, 0.3 - obs[1])
        )

    _, rewards, _ = play(env, agent, seed=2)
    np.testing.assert_allclose(play(vector, lambda obs: [agent(obs[0])], seed=2)[1].ravel(), rewards)
    policy = AgentPolicy(agent, problem, discrete_actions=keywords.get("discrete_actions"))
    cost = evaluate(policy, problem, episodes=1, seed=2, estimator=keywords.get("reward", "realised")).mean
    assert cost == pytest.approx(-rewards.sum() * env.unwrapped.encoding.reward_scale)
    data = expert_data(SDP(problem), problem, episodes=1, seed=2)
    assert data.orders.tolist() == [
        np.asarray(i["order"]).tolist()
        for i in play(gym.make("CorrLot-v0", problem=problem), SDP(problem).act, seed=2)[2]
    ]


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("stable_baselines3"), reason="needs the extra rl")
def test_stable_baselines_learns_on_it():
    from stable_baselines3 import PPO

    from corrlot_env.sb3 import CorrLotVecEnv

    problem = PROBLEMS[1]
    agent = PPO("MlpPolicy", CorrLotVecEnv(problem, 32), n_steps=32, batch_size=256, learning_rate=0.002, seed=0)
    before = evaluate(AgentPolicy(agent, problem), problem, episodes=500)
    assert evaluate(AgentPolicy(agent.learn(20_000), problem), problem, episodes=500).interval[1] < before.interval[0]


def test_tuning_and_plots_take_it_and_what_does_not_apply_says_so():
    problem = PROBLEMS[0]

    def rule(level):
        def act(obs):
            return 6 * (obs["system_state"].sum(axis=-1) < level)

        return SimpleNamespace(act=act, act_batch=act)

    best = tune(rule, problem, {"level": (0, 20)}, whole=True)["level"]
    result = compare({str(level): rule(level) for level in range(3, 10)}, problem, episodes=10_000)
    assert result.gap(str(best)) < min(map(result.gap, result)) + 0.003  # levels 5 and 7 are all but tied
    assert len(plot_comparison(result).axes) == 2
    assert len(plot_episode(SDP(PROBLEMS[1]), PROBLEMS[1]).axes[0].containers) == 2
    for refusing in (lambda: gym.make("CorrLotRL-v1", problem=problem), lambda: plot_decisions(rule(5), problem)):
        with pytest.raises(ValueError, match="made for the standard system"):
            refusing()


class Wide(TwoSuppliers):
    """It also remembers its last twelve demands, which no table can hold."""

    def start(self):
        return [2] * 13

    def step(self, period, state, order, demand, event):
        following, costs = super().step(period, state, order, demand, event)
        return np.column_stack([following, demand, state[:, 1:-1]]), costs


@pytest.mark.slow
def test_a_study_takes_systems_with_and_without_an_optimum(tmp_path):
    suite = {"two": PROBLEMS[1], "smooth": Problem(problem_of("mvn").demand, system=Wide())}
    study = run_study(suite, tmp_path, policies={"all": "all", "mine": lambda obs: [2, 1]}, episodes=50, jobs=1)
    rows = {(row["instance"], row["policy"]): row for row in study.rows}
    assert list(rows) == [("two", "sdp"), ("two", "mine"), ("smooth", "mine")] and not study.failures
    assert rows["two", "mine"]["gap"] > 0 and "times too large" in rows["smooth", "mine"]["no_gap"]
    assert (
        "part: buying" in (tmp_path / "results.csv").read_text() and "buying" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.slow
def test_the_command_takes_it(tmp_path):
    spec = f"{ROOT}/examples/packs_and_salvage.py:problem"
    assert "salvage" in corrlot("compare", spec, "--explain", "--episodes", 50, "--plot", tmp_path / "a.png").stdout
    (row,) = corrlot_json("study", spec, "--out", tmp_path / "out", "--episodes", 50, "--jobs", 2)["results"]
    assert row["gap"] == pytest.approx(0, abs=1e-9) and row["parts"]["salvage"] < 0
    assert "made for the standard system" in corrlot("plan", spec, status=2).stderr
