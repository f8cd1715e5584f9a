"""The reference learner. The optima that it is held to come from the exact tables."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import opening, problem_of

from corrlot_env import CountDemand, LotSizing, Problem, RecordedDemand, load_problem
from evaluation import compare
from evaluation.registry.names import applicable, build

torch = pytest.importorskip("torch", reason="needs the extra rl, which brings torch")

from policies import NeuralPolicy  # noqa: E402

SMALL = problem_of("mvn", lead_time=1)


@pytest.fixture(scope="module")
def policy():
    return NeuralPolicy(SMALL, steps=10)


def test_a_seed_fixes_the_run_and_global_generators_are_left_alone(policy):
    before = torch.get_rng_state()
    again, other = (NeuralPolicy(SMALL, seed, steps=10) for seed in (0, 1))
    assert torch.equal(before, torch.get_rng_state())
    assert np.array_equal(again.weights["layers.2.weight"], policy.weights["layers.2.weight"])
    assert not np.array_equal(other.weights["layers.2.weight"], policy.weights["layers.2.weight"])


def test_it_is_saved_and_pickled_without_training_again(policy, tmp_path, monkeypatch):
    monkeypatch.setattr("policies.neural.train", None)
    policy.save(tmp_path / "net")
    obs = opening(SMALL) | {"inventory": np.array(-40.0)}
    for copy in (NeuralPolicy.load(tmp_path / "net", SMALL), pickle.loads(pickle.dumps(policy))):
        assert copy.act(obs) == policy.act(obs) > 0
    with pytest.raises(FileExistsError):
        policy.save(tmp_path / "net")


def test_a_file_of_another_problem_or_with_code_is_refused(policy, tmp_path):
    policy.save(tmp_path / "net.npz")
    with pytest.raises(ValueError, match="another problem"):
        NeuralPolicy.load(tmp_path / "net.npz", problem_of("mvn", lead_time=1, penalty_cost=9))
    np.savez(tmp_path / "code.npz", about=np.array(print, object))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "net.npz").read_bytes()[:900])
    (tmp_path / "empty.npz").write_bytes(b"")
    for name in ("code.npz", "cut.npz", "empty.npz"):
        with pytest.raises(ValueError, match="is no NeuralPolicy"):
            NeuralPolicy.load(tmp_path / name, SMALL)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        ("terms/late", "fixed lead time"),
        ("demoor/m2-L1-w7-lifo", "standard system"),
        ("service/level-poisson", "target"),
        (problem_of(CountDemand.poisson([0.02] * 50), fixed_cost=5000, long_run=True), "limit of 160"),
        (problem_of(RecordedDemand([[1, 2, 3]]), information="demand"), "recorded demand"),
    ],
)
def test_it_declines_the_rest(problem, reason):
    with pytest.raises(ValueError, match=f"NeuralPolicy does not apply.*{reason}"):
        NeuralPolicy(problem)


def test_all_leaves_it_out_and_a_list_of_its_name_has_a_seed_for_each(monkeypatch):
    monkeypatch.setattr("policies.neural.train", lambda *given: None)
    assert "neural" not in applicable(SMALL)[0]
    assert [run.seed for run in build(["neural"] * 3, SMALL)] == [0, 1, 2]


@pytest.mark.parametrize(
    "problem",
    [
        problem_of(CountDemand.poisson([0.0] * 3)),
        problem_of("mvn", lead_time=8),
        problem_of("mvn", holding_cost=0),
        problem_of("multiplicative", information="demand"),
        problem_of(CountDemand.poisson([0.5] * 50), long_run=True),
        load_problem("terms/outages-minimum-lead"),
    ],
    ids=["no demand", "nothing arrives", "free stock", "hidden", "a long cycle", "outages"],
)
def test_an_extreme_problem_gives_finite_weights(problem, monkeypatch):
    monkeypatch.setattr("policies.neural.PATHS", 4)
    assert all(np.isfinite(value).all() for value in NeuralPolicy(problem, steps=10).weights.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        "paper/LCY1-9",
        Problem(CountDemand.poisson([20, 40, 60, 40]), system=LotSizing(holding_cost=1, penalty_cost=10, min_order=70)),
    ],
)
def test_it_comes_near_the_optimum_and_beats_the_milp(problem):
    result = compare(["neural", "rhc"], problem, rel_error=0.002)
    assert result.gap("neural") < min(0.01, result.gap("rhc"))


@pytest.mark.parametrize("learns", [0, 1, 2])
def test_on_a_short_horizon_the_cheapest_of_three_networks_is_kept(monkeypatch, learns):
    trained = []

    def train(network, *_):
        """Makes all the networks but one refuse to order."""
        network.layers[-1].bias.data[0] = -9 if len(trained) == learns else 9
        trained.append(network)

    monkeypatch.setattr("policies.neural.train", train)
    obs, _ = gym.make("CorrLot-v0", problem="paper/STA-1").reset(seed=0)
    assert NeuralPolicy("paper/STA-1").act(obs) > 0
    assert len(trained) == 3
