import dataclasses
import json

import numpy as np
import pytest
from support import corrlot, problem_of

from corrlot_env import MVNDemand, save_problem
from evaluation import compare, evaluate, run_study
from policies import SDP, BaseStock, RecedingHorizon

PROBLEM = problem_of(MVNDemand.from_correlation([50] * 3, sd=10), fixed_cost=0)
ORACLE = """
class Oracle:
    def __init__(self, problem):
        self.demands = iter(problem.demand.sample(500, seed=0).ravel())

    def act(self, obs):
        return next(self.demands)
"""
exec(ORACLE, scope := {})


@pytest.mark.parametrize(("estimator", "message"), [("realised", "clearly below"), ("auto", "anticipate the demand")])
def test_a_policy_that_has_seen_the_episodes_is_called_out(estimator, message):
    with pytest.warns(UserWarning, match=f"policy 'oracle': .*{message}.*has seen these episodes"):
        result = compare(
            {"oracle": scope["Oracle"](PROBLEM), "sdp": SDP(PROBLEM)}, PROBLEM, episodes=500, estimator=estimator
        )
    assert len(result.warnings) == 1 and "Warning: policy 'oracle'" in str(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("penalty", [0.01, 8, 1e4])
def test_honest_policies_raise_no_alarm(penalty):
    problem = dataclasses.replace(PROBLEM, penalty_cost=penalty)
    policies = {kind.__name__: kind(problem) for kind in (SDP, RecedingHorizon, BaseStock)}
    assert not any(compare(policies, problem, episodes=n, seed=n).warnings for n in range(2, 400, 23))
    assert evaluate(scope["Oracle"](PROBLEM), PROBLEM, episodes=500, seed=1).mean > SDP(PROBLEM).expected_cost


@pytest.mark.parametrize(
    ("name", "factor", "message"),
    [("expected_cost", 0.9, "optimum has been withdrawn"), ("numerical_error", 1e4, "only known to be")],
)
def test_a_faulty_table_is_reported(monkeypatch, tmp_path, name, factor, message):
    from policies.dp import solve

    table = solve(PROBLEM).table
    monkeypatch.setattr(table, name, factor * getattr(table, name))
    with pytest.warns(UserWarning, match=message):
        compare({"sdp": SDP(PROBLEM)}, PROBLEM, episodes=500)
    save_problem(PROBLEM, tmp_path / "p.toml")
    study = run_study(tmp_path / "p.toml", tmp_path / "out", policies=["sdp"], episodes=500, jobs=1)
    assert message in study.rows[0]["warning"] and message in str(study)
    assert all(message in (study.folder / file).read_text("utf-8") for file in ("report.html", "results.csv"))


def order_up_to_62(obs):
    return max(62 - obs["inventory"], 0)


@pytest.mark.parametrize("policy", [BaseStock(PROBLEM), order_up_to_62])
def test_a_reference_that_is_beaten_on_fresh_episodes_is_withdrawn(monkeypatch, tmp_path, policy):
    from policies.dp import solve

    table = solve(PROBLEM).table
    monkeypatch.setattr(table, "expected_cost", 1.5 * table.expected_cost)
    policies = {"good": policy, "idle": lambda obs: 0}
    with pytest.warns(UserWarning, match="optimum has been withdrawn.*'good'.*on fresh episodes"):
        result = compare(policies, PROBLEM, episodes=500)
    assert result.reference_kind == "none"
    assert np.isnan([result.gap("good"), result.gap("idle")]).all()
    assert "has seen" not in str(result)
    rows = run_study({"p": PROBLEM}, tmp_path, policies=policies, episodes=500, jobs=1).rows
    assert [(row["gap"], row["reference"]) for row in rows] == [(None, None)] * 2


def test_a_policy_that_has_seen_the_episodes_leaves_the_others_their_gaps(tmp_path):
    policies = {"oracle": scope["Oracle"], "sdp": "sdp"}
    oracle, sdp = run_study(
        {"p": PROBLEM}, tmp_path, policies=policies, episodes=400, estimator="realised", jobs=1
    ).rows[::-1]
    assert (oracle["policy"], oracle["gap"], oracle["standing"]) == ("oracle", None, None)
    assert abs(sdp["gap"]) < 2 * sdp["gap_half_width"]


def test_the_json_carries_the_warning(tmp_path):
    (tmp_path / "oracle.py").write_text(ORACLE)
    save_problem(PROBLEM, tmp_path / "p.toml")
    result = corrlot("compare", "p.toml", "--policy", "oracle.py:Oracle", "--episodes", 500, "--json", cwd=tmp_path)
    assert "has seen" in json.loads(result.stdout)["warnings"][0] and "warning: policy 'Oracle'" in result.stderr


class Learner:
    def __init__(self):
        self.seen = []

    def act(self, obs):
        self.seen += [float(obs["last_demand"])] if obs["period"] else []
        return max((max(self.seen[-50:]) if self.seen else 10) - obs["inventory"], 0)


def test_a_learner_that_keeps_its_lessons_between_episodes_is_called_out():
    learner = Learner()
    for policy in (Learner(), lambda obs: learner.act(obs)):
        with pytest.warns(UserWarning, match=r"keeps data from one episode to the next.*reset\(\)"):
            assert len(compare({"learner": policy}, PROBLEM, episodes=50).warnings) == 1


@pytest.mark.filterwarnings("error")
def test_a_reset_a_cache_or_chance_is_no_such_memory():
    forgetful, cache, rng = type("Forgetful", (Learner,), {"reset": Learner.__init__})(), {}, np.random.default_rng(0)
    policies = {
        "forgetful": forgetful,
        "cached": lambda obs: cache.setdefault(float(obs["inventory"]), max(60 - obs["inventory"], 0)),
        "random": lambda obs: rng.uniform(40, 60),
    }
    assert not compare(policies, PROBLEM, episodes=50).warnings
