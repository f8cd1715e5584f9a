"""Nothing that a problem hides may reach a policy."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from own_systems import LateSupplier
from support import FAMILIES, play, problem_of, quietly

from corrlot_env import CountDemand, DualSourcing, MVNDemand, Perishable, Problem, load_problem, save_problem
from corrlot_env.wrappers import DiscreteActions
from evaluation import evaluate, expert_data
from policies import AgentPolicy

COSTS = {"holding_cost": 1, "penalty_cost": 8}
SELLERS = {
    "standard": {"fixed_cost": 3, "unit_cost": 1, "lost_sales": True, "discount": 0.9, **COSTS},
    "lead": {"fixed_cost": 0, "lost_sales": True, "lead_time": 2, "capacity": 40, **COSTS},
    "perishable": {"system": Perishable(shelf_life=2, waste_cost=3, lead_time=1, **COSTS)},
}
IDS = ["CorrLot-v0", "CorrLotRL-v0", "CorrLotRL-v1"]
CASES = [(name, seller) for name in IDS for seller in SELLERS if (name, seller) != ("CorrLotRL-v1", "perishable")]


def all_that_is_shown(name, problem, path, copies, mode="ansi"):
    env = (gym.make_vec if copies else gym.make)(
        name, **({"num_envs": copies} if copies else {}), problem=problem, render_mode=mode
    )
    shape = env.action_space.shape
    action = np.full(shape, 6.3) if name == "CorrLot-v0" else np.full(shape, 0.3, np.float32)
    seen, rewards, infos = play(env, lambda obs: action, seed=0, options={"demand": path})
    encoding = getattr(env.unwrapped, "encoding", None)
    scales = encoding and (encoding.demand_scale, encoding.stock_scale, encoding.reward_scale, encoding.names)
    return seen, rewards, infos, env.observation_space, env.action_space, scales, env.render()


@pytest.mark.parametrize("copies", [0, 2])
@pytest.mark.parametrize(("name", "seller"), CASES)
def test_two_models_and_two_paths_with_the_same_sales_look_the_same(name, seller, copies):
    models = FAMILIES["arma"], MVNDemand.from_correlation([900, 50, 700, 10, 3, 40], cv=0.1, rho=-0.3)
    paths = [500.1, 300.3, 0.2, 400.7, 0.4, 900.9], [777.7, 1e9 / 7, 0.2, 1e4 / 3, 0.4, 1e6 / 3]
    problems = [Problem(model, information="sales", **SELLERS[seller]) for model in models]
    one, other = (all_that_is_shown(name, *pair, copies) for pair in zip(problems, paths))
    assert data_equivalence(one[:3], other[:3], exact=True) and one[3:] == other[3:]
    assert (
        not {"demand", "penalty_cost", "cost"} & one[2][0].keys()
        and 0 < np.max([info["sales"] for info in one[2]]) < 300
    )
    told = [all_that_is_shown(name, replace(problems[0], information="demand"), path, copies) for path in paths]
    assert not data_equivalence(told[0][0], told[1][0])


@pytest.mark.parametrize("information", ["demand", "sales"])
def test_a_picture_shows_nothing_of_the_model(information):
    models = CountDemand.inar([3] * 4, 0.9), CountDemand.poisson([50, 1, 70, 9])
    problems = [Problem(model, information=information, **SELLERS["standard"]) for model in models]
    paths = [[30, 1, 2, 50], [30, 1, 2, 50 if information == "demand" else 90]]
    one, other = (all_that_is_shown("CorrLot-v0", *pair, 0, "rgb_array") for pair in zip(problems, paths))
    assert np.array_equal(one[-1], other[-1]) and data_equivalence(one[:3], other[:3], exact=True)


OTHERS = [{"system": LateSupplier()}, {"system": DualSourcing(regular_lead_time=2, expedited_cost=3, **COSTS)}]


@pytest.mark.parametrize("name", IDS[:2])
@pytest.mark.parametrize("options", [*OTHERS, {"fixed_cost": 5, **COSTS}], ids=["own", "dual", "backorders"])
def test_any_system_can_hide_its_model_but_only_lost_sales_its_demand(options, name):
    models = CountDemand.inar([3] * 4, 0.9), CountDemand.poisson([50, 1, 70, 9])
    one, other = (all_that_is_shown(name, Problem(m, information="demand", **options), [3, 1, 9, 2], 0) for m in models)
    assert data_equivalence(one[:3], other[:3], exact=True) and one[3:] == other[3:]
    with pytest.raises(ValueError, match="needs lost_sales=True or a Perishable"):
        Problem(models[0], information="sales", **options)


def test_the_reward_for_sales_is_minus_the_cost_plus_the_penalty_on_all_demand():
    path = [9, 2, 30, 0, 4, 7]
    plain, censored = (
        play(
            gym.make("CorrLot-v0", problem=Problem(FAMILIES["arma"], information=kind, **SELLERS["standard"])),
            lambda obs: 5,
            options={"demand": path},
        )
        for kind in ("forecast", "sales")
    )
    assert censored[1] == pytest.approx(plain[1] + 8 * 0.9 ** np.arange(6) * path)
    assert [obs["last_sales"] for obs in censored[0]] == [0, 5, 2, 8, 0, 4, 7]
    assert set(censored[0][0]) == {"period", "inventory", "last_sales"}


@pytest.mark.parametrize("name", IDS[1:])
def test_the_expected_reward_is_refused(name):
    with pytest.raises(ValueError, match="would reveal"):
        gym.make(name, problem="unknown/demand-inar", reward="expected")


@pytest.mark.parametrize("discrete", [None, 12])
@pytest.mark.parametrize("information", ["demand", "sales"])
@pytest.mark.parametrize(("name", "seller"), CASES[3:])
def test_an_agent_is_scored_on_what_it_saw_in_training(name, seller, information, discrete):
    problem = Problem(FAMILIES["arma"], information=information, **SELLERS[seller])
    env = gym.make(name, problem=problem, discrete_actions=discrete)
    quietly(check_env, env.unwrapped, skip_render_check=True)
    shown = []

    def agent(features):
        shown.append(np.array(features))
        return (
            1 + int(7 * features.sum()) % 11
            if discrete
            else np.sin(features.sum()) * np.ones(env.action_space.shape) ** 2
        )

    path = FAMILIES["arma"].sample(1, seed=5)[0]
    seen, *_ = play(env, agent, options={"demand": path})
    policy = AgentPolicy(agent, problem, env_id=name, discrete_actions=discrete, batched=False)
    shown.clear()
    play(gym.make("CorrLot-v0", problem=problem), policy.act, options={"demand": path})
    assert np.array(shown) == pytest.approx(np.array(seen[:-1]), abs=1e-5)
    data = expert_data(policy, problem, episodes=1, seed=5, env_id=name, discrete_actions=discrete)
    assert data.observations == pytest.approx(np.array(seen[:-1]), abs=1e-3)


@pytest.mark.parametrize("name", IDS[1:])
def test_a_fork_and_a_partial_reset_keep_each_copys_memory(name):
    env = gym.make_vec(name, 3, problem="unknown/sales-steady").unwrapped
    action = np.full(env.action_space.shape, 0.3, np.float32)
    first, _ = env.reset(seed=0)
    for _ in range(5):
        obs, *_ = env.step(action)
    env.fork(1).step(action)
    after, _ = env.reset(options={"reset_mask": np.array([False, True, False])})
    assert np.array_equal(after, [obs[0], first[1], obs[2]]) and not np.array_equal(obs, first)


def test_the_simulator_hides_the_same_and_counts_the_true_cost():
    torch = pytest.importorskip("torch")
    from corrlot_env.differentiable import simulate

    problem = Problem(FAMILIES["arma"], information="sales", **SELLERS["lead"])

    def policy(obs):
        assert set(obs) == {"period", "inventory", "pipeline", "last_sales"}
        return torch.add(obs["last_sales"].clamp(min=0), 3)

    paid = evaluate(policy, problem, episodes=20, keep_costs=True).costs
    assert simulate(policy, problem, episodes=20).numpy() == pytest.approx(paid)


def test_a_file_keeps_it_and_the_default_adds_no_key(tmp_path):
    problem = problem_of("arma", lost_sales=True, information="sales")
    save_problem(problem, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == problem != replace(problem, information="demand")
    assert "information" not in problem_of("arma").to_dict()


def test_hidden_problems_in_a_suite_leave_the_others_as_they_were():
    alone, mixed = (
        gym.make("CorrLotRL-v1", problem=suite) for suite in ("paper/STA-1", ["paper/STA-1", "unknown/sales-inar"])
    )
    options = {"problem": 0, "demand": [9.0] * 8}
    one, other = (play(env, lambda obs: np.full(3, 0.2, np.float32), options=options) for env in (alone, mixed))
    assert data_equivalence(one[:2], other[:2], exact=True)


@pytest.mark.parametrize("count", [3, 200])
def test_the_mix_of_problems_can_change_in_training(count):
    env = gym.make_vec("CorrLotRL-v1", 600, problem=[load_problem("paper/STA-1")] * count).unwrapped
    env.reset(seed=0)
    env.weights = [3, 0, 1] + [0] * (count - 3)
    drawn = env.reset()[1]["problem"]
    assert set(drawn) == {0, 2} and 0.6 < np.mean(drawn == 0) < 0.9
    with pytest.raises(ValueError, match=f"weights must be {count} numbers"):
        env.weights = [1, 2]


def test_a_problem_is_built_only_when_it_is_drawn():
    from corrlot_env import Demand

    stepped = set()

    class Numbered(Demand):
        horizon = 2

        def __init__(self, number):
            self.number = number

        def start(self):
            return []

        def step(self, period, state, noise):
            stepped.add(self.number)
            return self.number + np.exp(noise[:, 0]), state

    env = gym.make("CorrLotRL-v1", problem=[problem_of(Numbered(k)) for k in range(50)])
    assert not stepped
    assert {env.reset(seed=0)[1]["problem"]} == stepped


def test_the_discrete_wrapper_is_the_keyword():
    wrapped = DiscreteActions(gym.make("CorrLotRL-v1", problem="arma"), 20)
    plain = gym.make("CorrLotRL-v1", problem="arma", discrete_actions=20)
    one, other = (play(env, lambda obs: int(obs.sum() * 9) % 20, seed=1) for env in (wrapped, plain))
    assert data_equivalence(one, other) and len({info["order"] for info in one[2]}) > 3
    with pytest.raises(ValueError, match="whole number below 20"):
        wrapped.step(20)


def test_under_a_target_info_does_not_reveal_lost_demand():
    problem = Problem(
        CountDemand.poisson([5] * 2), fixed_cost=0, holding_cost=1, fill_rate=0.9, lost_sales=True, information="sales"
    )
    env = gym.make("CorrLot-v0", problem=problem)
    infos = []
    for demand in (3, 50):
        env.reset(options={"demand": [demand, 0]})
        infos.append(env.step(3)[-1])
    assert infos[0] == infos[1] and infos[0]["sales"] == 3
