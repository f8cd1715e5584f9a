"""Two things are the same only if they are, and scoring leaves a user's things as they were."""

import json
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from own_systems import brute_force

from corrlot_env import CountDemand, Problem, System, fingerprint
from evaluation import evaluate, run_study
from policies import SDP, AgentPolicy

NAME = "arma/ar1-pos-12"
FEW = {"episodes": 64, "interval": "plain"}
POISSON = CountDemand.poisson([3] * 20)


def shop_step(penalty, state, order, demand):
    stock = np.minimum(state[:, 0] + order, 40)
    left = np.maximum(stock - demand, 0)
    return left[:, None], 20 * (order > 0) + left + penalty * np.maximum(demand - stock, 0)


class Shop(System):
    """It starts so full that random orders never leave it short, so only its data shows its penalty."""

    orders = range(31)

    def __init__(self, holder, read):
        self.holder = holder
        self.read = read

    def start(self):
        return [15]

    def step(self, period, state, order, demand, event):
        return shop_step(self.read(self.holder), state, order, demand)


def test_a_penalty_in_a_slot_makes_another_problem():
    @dataclass(slots=True)
    class Slotted(System):
        penalty: float
        orders = range(31)

        def start(self):
            return [15]

        def step(self, period, state, order, demand, event):
            return shop_step(self.penalty, state, order, demand)

    optima = [SDP(Problem(POISSON, system=Slotted(penalty))).expected_cost for penalty in (2, 9, 99)]
    assert optima == pytest.approx([122.75, 214.85, 266.72], abs=0.005)
    assert Problem(POISSON, system=Slotted(2)) == Problem(POISSON, system=Slotted(2))


def test_a_penalty_deep_inside_makes_another_problem():
    def nested(penalty):
        for _ in range(30):
            penalty = [penalty]
        return Problem(POISSON, system=Shop(penalty, lambda holder: np.ravel(holder)[0]))

    assert nested(2) == nested(2) != nested(9)


def test_what_cannot_be_looked_into_shares_no_table_and_no_result(tmp_path):
    def hidden(penalty):
        return Problem(CountDemand([[0.5] + [0] * 15 + [0.5]] * 2), system=Shop((penalty for _ in iter(int, 1)), next))

    for penalty in (2, 99):
        problem = hidden(penalty)
        best = brute_force(problem.system, 2, lambda period, known: [(0, 0.5, 0), (16, 0.5, 0)])
        assert SDP(problem).expected_cost == pytest.approx(best)
    assert hidden(2) != hidden(2)
    run_study({"shop": hidden(2)}, tmp_path, policies=["sdp"], jobs=1, **FEW)
    with pytest.raises(ValueError, match="cannot be inspected"):
        run_study({"shop": hidden(2)}, tmp_path, policies=["sdp"], jobs=1, **FEW)


FROZEN = """
from evaluation import evaluate

class UpTo:
    def reset(self):
        self.seen = []

    def act(self, obs):
        self.seen.append(obs["period"])
        return max(LEVEL - obs["inventory"], 0)

for LEVEL in (100, 150, 200):
    mine, plain = (
        evaluate(policy, "arma/ar1-pos-12", episodes=64, estimator="realised").mean
        for policy in (UpTo(), lambda obs: max(LEVEL - obs["inventory"], 0))
    )
    assert mine == plain and UpTo.act.__globals__ is globals()
"""


def test_a_class_of_the_main_script_keeps_its_globals():
    said = subprocess.run([sys.executable, "-c", FROZEN], capture_output=True, text=True).stderr
    assert [line for line in said.splitlines() if not line.startswith("corrlot: this run will call")] == []


@pytest.mark.slow
def test_new_weights_in_a_file_are_noticed(tmp_path):
    weights = tmp_path / "weights"

    class FromFile:
        def __init__(self):
            self.level = float(weights.read_text())

        def act(self, obs):
            return max(self.level - obs["inventory"], 0)

    def studied(**more):
        return run_study(NAME, tmp_path / "s", policies={"p": FromFile}, jobs=1, **FEW, **more)

    weights.write_text("100")
    first = studied()
    assert studied().rows == first.rows and "Note" not in str(studied())
    weights.write_text("150")
    with pytest.raises(ValueError, match="policy 'p' now orders differently on arma/ar1-pos-12"):
        studied()
    assert studied(overwrite=True).rows[0]["mean"] == pytest.approx(evaluate(FromFile(), NAME, **FEW).mean)


@pytest.mark.slow
def test_a_random_policys_result_is_computed_again_unless_it_is_trusted(tmp_path):
    def studied(**more):
        policies = {"dice": lambda obs: np.random.default_rng().uniform(50, 150)}
        return run_study(NAME, tmp_path, policies=policies, jobs=1, **FEW, **more)

    first, second, third = studied(), studied(trust_stored=True), studied()
    assert first.rows[0]["mean"] == second.rows[0]["mean"] != third.rows[0]["mean"]
    assert "orders differ from one run to the next" in str(second) and "unchecked" not in f"{first}{third}"
    assert "cannot be checked" not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_slow_policy_is_not_played_again(tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.study.tasks._SECONDS", 0.0)
    for _ in range(2):
        study = run_study(NAME, tmp_path, policies={"slow": lambda obs: 100}, jobs=1, trust_stored=True, **FEW)
    assert "too slow to play again" in str(study) and "too slow" in (tmp_path / "report.html").read_text()


def test_a_wrong_or_missing_reference_of_an_earlier_version_is_found_again(tmp_path):
    names = ["paper/STA-1", "paper/STA-2"]
    right = run_study(names, tmp_path, policies=["sdp"], jobs=1, **FEW).rows
    for file in tmp_path.glob("results/*.json"):
        record = json.loads(file.read_text())
        if record["instance"] == names[0]:
            record["estimate"]["mean"] *= 1.3
        elif record["policy"] is None:
            record["kind"] = "none"
        record.pop("version", None)
        file.write_text(json.dumps(record))
    assert run_study(names, tmp_path, policies=["sdp"], jobs=1, **FEW).rows == right


@pytest.mark.slow
def test_an_agent_that_has_trained_on_gets_its_new_cost(tmp_path):
    import gymnasium as gym

    ppo = pytest.importorskip("stable_baselines3").PPO
    name = "paper/STA-1"
    model = ppo("MlpPolicy", gym.make("CorrLotRL-v0", problem=name), n_steps=64, seed=0, learning_rate=3e-3)
    keywords = {"policies": {"ppo": lambda problem: AgentPolicy(model, problem)}, "jobs": 1, **FEW}
    model.learn(64)
    first = run_study(name, tmp_path, **keywords).rows
    assert run_study(name, tmp_path, **keywords).rows == first and model.policy.training
    model.learn(512)
    with pytest.raises(ValueError, match="policy 'ppo' has changed"):
        run_study(name, tmp_path, **keywords)
    (row,) = run_study(name, tmp_path, overwrite=True, **keywords).rows
    assert row["mean"] == pytest.approx(evaluate(AgentPolicy(model, name), name, **FEW).mean) != first[0]["mean"]


@pytest.mark.slow
def test_an_equal_network_that_is_built_again_resumes(tmp_path):
    torch = pytest.importorskip("torch")

    def studied(seed):
        torch.manual_seed(seed)
        network = torch.nn.Sequential(torch.nn.Linear(16, 2), torch.nn.Tanh())
        return run_study(NAME, tmp_path, policies={"net": AgentPolicy(network, NAME)}, jobs=1, **FEW).rows

    assert studied(0) == studied(0)
    with pytest.raises(ValueError, match="has changed"):
        studied(1)


def test_debians_folder_of_packages_counts_as_installed(monkeypatch):
    monkeypatch.setattr(np, "__file__", "lib/python3/dist-packages/numpy/__init__.py")
    assert fingerprint._is_installed("numpy") and not fingerprint._is_installed("own_systems")


class Scribbler:
    def __init__(self):
        self.table = np.zeros(2**18)

    def act(self, obs):
        self.table[0] = 100
        return self.table[0]


@pytest.mark.slow
def test_two_jobs_take_a_policy_that_writes_to_a_large_array_and_any_table(tmp_path):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    assert not run_study(NAME, tmp_path / "a", policies={"p": Scribbler()}, jobs=2, **FEW).failures
    name = "demoor/m2-L1-w7-fifo"
    assert pickle.loads(pickle.dumps(SDP(name))).expected_cost == SDP(name).expected_cost
    (row,) = run_study(name, tmp_path / "b", policies={"p": SDP(name)}, jobs=2, episodes=4).rows
    assert abs(row["gap"]) < 1e-3
