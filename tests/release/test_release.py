"""Programs written against a release, and what they stored, keep working. `record.py` made the samples."""

import hashlib
import importlib.util
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec, load_env_creator
from release import record
from support import PAPER, corrlot_json

from corrlot_env import MVNDemand, Problem, list_problems, load_problem
from evaluation import evaluate, run_study
from policies import RecedingHorizon

SAMPLES = Path(__file__).with_name("fc4cecd")
FROZEN = json.loads((SAMPLES / "record.json").read_text())
# Ten regions gave wrong plans under high penalties. The default is still ten wherever that was right.
CORRECTED = {("regions", "10"): "None", ("--regions", "10"): "None"}
# --fill-rate can now take its place. Without either, the command still fails.
LOOSENED = {("backtest", "--penalty-cost"): "None"}
NEEDS_RL = pytest.mark.skipif(not importlib.util.find_spec("stable_baselines3"), reason="needs the extra rl")


def assert_takes_the_same_calls(old, new, where):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        assert now[name][1:] == (kind, CORRECTED.get((name, default), default)), (where, name)
        assert now[name][0] == place or "POSITIONAL" not in kind, (where, name)
    required = [{name for name, _, default in some if default == "required"} for some in (old, new)]
    assert required[1] <= required[0], where


@pytest.mark.parametrize(
    "package", ["corrlot_env", "policies", "evaluation", pytest.param("corrlot_env.sb3", marks=NEEDS_RL)]
)
def test_exported_names_keep_their_members_and_signatures(package):
    now = record.exported(package)
    for name, members in FROZEN["exported"][package].items():
        for member, old in members.items():
            assert member in now[name], (name, member)
            if old is not None:
                assert_takes_the_same_calls(old, now[name][member], (name, member))


def test_commands_keep_their_flags_and_defaults():
    now = record.flags()
    for command, old in FROZEN["flags"].items():
        kept = {flag: LOOSENED.get((command, flag), CORRECTED.get((flag, value), value)) for flag, value in old.items()}
        assert kept.items() <= now[command].items()
        assert all(flag in old for flag, value in now[command].items() if value == "required")


@pytest.mark.parametrize("command", record.COMMANDS)
def test_json_keeps_its_keys(command):
    assert set(FROZEN["json"][command]) <= set(record.json_keys(command))


@pytest.mark.parametrize("key", record.EPISODES)
def test_seeded_episodes_never_change(key):
    name, problem, copies, keywords = record.EPISODES[key]
    rounding = 1e-10 if name == "CorrLot-v0" else 1e-6  # float32 observations, on another processor
    np.testing.assert_allclose(record.episodes(name, problem, copies, **keywords), FROZEN[key], rounding, rounding)


@pytest.mark.filterwarnings("error")
def test_catalogue_problems_never_change():
    pinned = json.loads((SAMPLES / "catalogue.json").read_text())
    for name in FROZEN["catalogue"]:
        table = {key: value for key, value in load_problem(name).to_dict().items() if key != "format"}
        assert hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:12] == pinned[name], name
    assert [name for name in list_problems() if name in pinned] == FROZEN["catalogue"]
    assert len(list_problems("paper/")) == 90


def test_a_problem_file_with_every_key_opens():
    demand = MVNDemand([10, 12], [[4, 1], [1, 4]])
    costs = {"fixed_cost": [5, 6], "unit_cost": 2, "holding_cost": 1, "penalty_cost": 9}
    options = {"lead_time": 1, "initial_pipeline": [7], "lost_sales": True, "capacity": 30, "discount": 0.9}
    assert load_problem(SAMPLES / "format-1.toml") == Problem(demand, initial_inventory=3, **costs, **options)


def test_pickled_problems_open_and_cost_the_same():
    stored = pickle.loads((SAMPLES / "problems.pickle").read_bytes())
    assert stored == record.problems() and [p.to_dict() for p in stored] == [p.to_dict() for p in record.problems()]
    costs = [evaluate(RecedingHorizon(p), p, episodes=50, estimator="realised").mean for p in stored]
    assert costs == pytest.approx(FROZEN["pickled costs"], rel=1e-9)


def test_stored_environment_specs_open():
    for text, entry_point in zip(FROZEN["specs"], FROZEN["vector entry points"], strict=True):
        assert gym.make(EnvSpec.from_json(text)).unwrapped.problem == load_problem("systems/lead-1")
        assert load_env_creator(entry_point)(num_envs=2).num_envs == 2


def stored(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("results/*.json")}


def test_a_study_of_the_catalogue_opens_whole_and_computes_nothing_again(tmp_path):
    folder = shutil.copytree(SAMPLES / "study-format-1", tmp_path / "study")
    before = stored(folder)
    (row,) = run_study("paper/LCY1-9", folder, policies=["rhc"], jobs=1).rows
    assert stored(folder) == before and row["mean"] == pytest.approx(PAPER["paper/LCY1-9"]["reference_rhc"], abs=0.01)


def test_a_design_file_gives_the_instances_that_its_study_stored(tmp_path):
    folder = shutil.copytree(SAMPLES / "design-study", tmp_path / "study")
    before = stored(folder)
    rows = run_study(SAMPLES / "design.toml", folder, policies=["rhc"], episodes=50, jobs=1).rows
    assert stored(folder) == before
    assert all(old.items() <= new.items() for old, new in zip(FROZEN["study rows"], rows, strict=True))


@NEEDS_RL
def test_a_trained_agent_scores_as_it_did():
    report = corrlot_json("compare", "--policy", SAMPLES / "agent.zip", "--episodes", 50, "--estimator", "realised")
    assert report["policies"]["agent"]["mean"] == pytest.approx(FROZEN["agent cost"], rel=1e-5)
