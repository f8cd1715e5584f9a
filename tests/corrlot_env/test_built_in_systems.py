"""`Perishable` and `DualSourcing`, wherever a problem goes."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import FAMILIES, corrlot, corrlot_json, play, quietly

from corrlot_env import CountDemand, DualSourcing, MVNDemand, Perishable, Problem, load_problem, save_problem
from evaluation import evaluate, run_study

COSTS = {"holding_cost": 1, "penalty_cost": 10}
MILK = {"shelf_life": 3, "waste_cost": 100, **COSTS}
SYSTEMS = {
    "fifo": Perishable(**MILK, lead_time=2, unit_cost=2, fixed_cost=7, max_order=30, max_position=70),
    "lifo": Perishable(**MILK, issuing="lifo"),
    "bread": Perishable(**MILK | {"shelf_life": 1}),
    "two": DualSourcing(regular_lead_time=3, expedited_lead_time=1, expedited_cost=4, regular_cost=1, **COSTS),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def replay(system, orders, demand):
    env = gym.make("CorrLot-v0", problem=Problem(CountDemand.poisson([3] * len(demand)), system=system))
    return play(env, lambda obs: orders[obs["period"]], options={"demand": demand})


@pytest.mark.parametrize(
    ("issuing", "shelves", "costs"),
    [
        ("fifo", [[0, 0], [0, 4], [2, 3], [3, 0], [0, 0]], [10, 4, 5, 103, 30]),
        ("lifo", [[0, 0], [0, 4], [4, 1], [0, 0], [0, 0]], [10, 4, 5, 400, 60]),
    ],
)
def test_perishable_stock_ages_as_worked_out_by_hand(issuing, shelves, costs):
    seen, rewards, _ = replay(Perishable(**MILK, lead_time=1, issuing=issuing), [5, 3, 0, 0, 0], [1, 1, 2, 1, 6])
    assert [obs["shelf"].tolist() for obs in seen[1:]] == shelves and (-rewards).tolist() == costs
    assert [obs["inventory"] for obs in seen[1:]] == [sum(shelf) for shelf in shelves]


def test_two_suppliers_share_a_pipeline_as_worked_out_by_hand():
    seen, rewards, infos = replay(SYSTEMS["two"], [(5, 2), (0, 1), (0, 3), (0, 0)], [1, 0, 4, 2])
    assert [obs["pipeline"].tolist() for obs in seen[1:]] == [[2, 0, 5], [1, 5, 0], [8, 0, 0], [0, 0, 0]]
    assert (-rewards).tolist() == [13 + 10, 4 + 1, 12 + 20, 4] and infos[0]["order"].tolist() == [5, 2]


@each_system
@pytest.mark.parametrize("name", ["CorrLot-v0", "CorrLotRL-v0"])
def test_the_single_and_the_vector_environment_agree(system, name):
    problem = Problem(FAMILIES["arma"], system=system, discount=0.9)
    single = gym.make(name, problem=problem, render_mode="ansi")
    quietly(check_env, single.unwrapped, skip_render_check=True)
    single.action_space.seed(0)
    action = single.action_space.sample()
    seen, rewards, _ = play(single, lambda obs: action, seed=3)
    many, all_rewards, _ = play(gym.make_vec(name, 2, problem=problem), lambda obs: np.array([action] * 2), seed=3)
    assert all_rewards[:, 0] == pytest.approx(rewards)
    last = many[-1][0] if name != "CorrLot-v0" else many[-1]["inventory"][0]
    assert last == pytest.approx(seen[-1] if name != "CorrLot-v0" else seen[-1]["inventory"])
    assert ("expedited" if isinstance(system, DualSourcing) else "oldest") in single.render()


@each_system
def test_a_picture_is_drawn(system):
    env = gym.make("CorrLot-v0", problem=Problem(FAMILIES["arma"], system=system), render_mode="rgb_array")
    play(env, lambda obs: env.action_space.high, seed=0)
    assert env.render().std() > 10


@pytest.mark.slow
@each_system
def test_the_expected_cost_is_the_realised_ones_mean_even_with_negative_demand(system):
    problem = Problem(quietly(MVNDemand.from_correlation, [4] * 6, sd=4, rho=0.5), system=system, discount=0.9)
    order = [3, 1] if isinstance(system, DualSourcing) else 5
    paid, expected = (
        evaluate(lambda obs: order, problem, episodes=6000, estimator=e) for e in ("realised", "expected")
    )
    assert expected.parts == pytest.approx(paid.parts, rel=0.04) and abs(paid.mean - expected.mean) < paid.half_width


@pytest.mark.slow
@each_system
def test_the_differentiable_simulator_has_the_same_costs_and_true_gradients(system):
    torch = pytest.importorskip("torch")
    from corrlot_env.differentiable import simulate

    problem = Problem(FAMILIES["arma"], system=system, discount=0.9)

    def policy_at(level):
        def policy(obs):
            order = (level - 0.5 * obs["inventory"]).clamp(min=0.1)
            return torch.stack([order, order / 7], 1) if isinstance(system, DualSourcing) else order

        return policy

    level = torch.tensor(27.3, dtype=torch.float64, requires_grad=True)
    costs = quietly(simulate, policy_at(level), problem, episodes=50)
    paid = evaluate(policy_at(27.3), problem, episodes=50, keep_costs=True).costs
    assert costs.detach().numpy() == pytest.approx(paid)
    above, below = (simulate(policy_at(27.3 + step), problem, episodes=50).mean() for step in (1e-6, -1e-6))
    assert torch.autograd.grad(costs.mean(), level)[0].item() == pytest.approx((above - below).item() / 2e-6, rel=1e-4)


@each_system
def test_files_and_pickles_give_the_same_problem(system, tmp_path):
    problem = Problem(CountDemand.poisson([3] * 5), system=system, long_run=True)
    save_problem(problem, tmp_path / "p.toml")
    assert load_problem(tmp_path / "p.toml") == problem == pickle.loads(pickle.dumps(problem))
    assert load_problem(problem.to_dict()).system == system


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shelf_life": 0}, "shelf_life must be a whole number from 1"),
        ({"shelflife": 2}, "did you mean 'shelf_life'"),
        ({"issuing": "fefo"}, "unknown issuing"),
        ({"max_order": 2.5}, "max_order must be in whole units"),
        ({"kind": "perishible"}, "did you mean 'perishable'"),
        ({"long_run": True}, r"belongs above the \[system\] line"),
        ({"waste_cost": -1}, "waste_cost must not be negative"),
    ],
)
def test_a_bad_system_table_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        load_problem({"demand": {"kind": "poisson", "mean": [3]}, "system": {"kind": "perishable", **MILK, **change}})


def test_a_subclass_with_its_own_step_is_not_run_as_if_it_had_none():
    class Leaky(Perishable):
        def step(self, period, state, order, demand, event):
            return state, order

    with pytest.raises(ValueError, match="extend System itself"):
        Problem(FAMILIES["arma"], system=Leaky(**MILK))


@pytest.mark.slow
def test_a_design_varies_a_system_and_a_study_shows_what_is_published(tmp_path):
    (tmp_path / "d.toml").write_text(
        "[demand]\nkind = 'poisson'\nmean = [2, 2, 2]\n[levels]\nshelf_life = [1, 2]\npenalty_cost = [9]\n"
        "[system]\nkind = 'perishable'\nholding_cost = 0\nwaste_cost = 3\n"
    )
    short, long = run_study(tmp_path / "d.toml", tmp_path / "a", policies=["sdp"], episodes=9, jobs=1).rows
    assert short["reference"] > long["reference"] and (short["shelf_life"], short["published"]) == (1, None)
    name = "dual-sourcing/d8-h5-b95-L2-c5"
    (row,) = run_study(name, tmp_path / "b", policies=["sdp"], episodes=2, jobs=1).rows
    assert row["published"] > row["reference"] and "not a figure from their" in (tmp_path / "b/report.html").read_text()


@pytest.mark.slow
def test_the_command_shows_the_rules_that_apply_and_the_published_cost():
    result = corrlot_json("compare", "dual-sourcing/d4-h5-b95-L2-c5", "--episodes", 4, "--explain")
    assert list(result["policies"]) == ["sdp", "single-sourcing", "dual-index", "capped-dual-index"]
    assert result["published"]["cost"] == 16.771
    assert "bsp-low-ew" in corrlot("compare", "demoor/m2-L1-w7-fifo", "--episodes", 4, "--explain").stdout
    assert "1,457" in corrlot("list", "demoor").stdout
