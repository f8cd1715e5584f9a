"""Programs written against a release, and what they stored, keep working. `record.py` made the samples."""

import importlib.util
import json
import pickle
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec, load_env_creator
from release import checkable, pickles, record
from support import PAPER, corrlot, corrlot_json

from corrlot_env import MVNDemand, Problem, list_problems, load_problem
from evaluation import evaluate, load_pickle, run_study
from policies import SDP, RecedingHorizon

FOLDERS = {name: Path(__file__).with_name(name) for name in ("fc4cecd", "b99d390", "298392c", "5ba606d")}
RECORDS = {name: json.loads((folder / "record.json").read_text()) for name, folder in FOLDERS.items()}
FIRST, SECOND, THIRD, FOURTH = FOLDERS.values()
# Ten regions gave wrong plans under high penalties. The default is still ten wherever that was right.
CORRECTED = {("regions", "10"): "None", ("--regions", "10"): "None"}
# system= can now take their place. Without either, `Problem` still raises a TypeError.
CORRECTED |= {(name, "required"): "None" for name in ("fixed_cost", "holding_cost", "penalty_cost")}
# --fill-rate can now take its place. Without either, the command still fails.
LOOSENED = {("backtest", "--penalty-cost"): "None"}
# They fill an item file's blank cells only if they are given. With no item file, both are still 0.
LOOSENED |= {("order", "--lead-time"): "None", ("order", "--initial-inventory"): "None"}
NEEDS_RL = pytest.mark.skipif(not importlib.util.find_spec("stable_baselines3"), reason="needs the extra rl")


@pytest.fixture(params=FOLDERS)
def release(request):
    return request.param


@pytest.fixture
def frozen(release):
    return RECORDS[release]


def assert_takes_the_same_calls(old, new, where):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        assert now[name][1:] in ((kind, default), (kind, CORRECTED.get((name, default)))), (where, name)
        assert now[name][0] == place or "POSITIONAL" not in kind, (where, name)
    required = [{name for name, _, default in some if default == "required"} for some in (old, new)]
    assert required[1] <= required[0], where


@pytest.mark.parametrize(
    "package", [pytest.param(name, marks=[NEEDS_RL] if "." in name else []) for name in record.PACKAGES]
)
def test_exported_names_keep_their_members_and_signatures(package):
    now = record.exported(package)
    for frozen in RECORDS.values():
        for name, members in frozen["exported"].get(package, {}).items():
            for member, old in members.items():
                assert member in now[name], (name, member)
                if old is not None:
                    assert_takes_the_same_calls(old, now[name][member], (name, member))


def test_commands_keep_their_flags_and_defaults(frozen):
    now = record.flags()
    for command, old in frozen["flags"].items():
        kept = {flag: LOOSENED.get((command, flag), CORRECTED.get((flag, value), value)) for flag, value in old.items()}
        assert kept.items() <= now[command].items()
        assert all(flag in old for flag, value in now[command].items() if value == "required")


@pytest.mark.slow
@pytest.mark.parametrize("command", record.COMMANDS)
def test_json_keeps_its_keys(command):
    promised = {key for frozen in RECORDS.values() for key in frozen["json"].get(command, ())}
    assert promised and promised <= set(record.json_keys(command))


@pytest.mark.parametrize("key", record.EPISODES)
def test_seeded_episodes_never_change(key):
    name, problem, copies, keywords = record.EPISODES[key]
    rounding = 1e-10 if name == "CorrLot-v0" else 1e-6  # float32 observations, on another processor
    if problem in record.CLASS_PROBLEMS:  # their forecasts are fitted, by linear algebra that each processor rounds
        rounding = 1e-6
    now = record.episodes(name, problem, copies, **keywords)
    for promised in (RECORDS["298392c"][key], *(frozen[key] for frozen in RECORDS.values() if key in frozen)):
        np.testing.assert_allclose(now, promised, rounding, rounding)


@pytest.mark.filterwarnings("error")
def test_catalogue_problems_never_change():
    now = record.catalogue()
    for release, folder in FOLDERS.items():
        pinned = json.loads((folder / "catalogue.json").read_text())
        assert {name: now[name] for name in pinned} == pinned
        assert [name for name in list_problems() if name in pinned] == RECORDS[release]["catalogue"]
    assert len(list_problems("paper/")) == 90


def test_a_problem_file_with_every_key_opens():
    demand = MVNDemand([10, 12], [[4, 1], [1, 4]])
    costs = {"fixed_cost": [5, 6], "unit_cost": 2, "holding_cost": 1, "penalty_cost": 9}
    options = {"lead_time": 1, "initial_pipeline": [7], "lost_sales": True, "capacity": 30, "discount": 0.9}
    assert load_problem(FIRST / "format-1.toml") == Problem(demand, initial_inventory=3, **costs, **options)


def test_pickled_problems_open_and_cost_the_same(release, frozen):
    stored = load_pickle(FOLDERS[release] / "problems.pickle")
    assert stored == record.problems() and [p.to_dict() for p in stored] == [p.to_dict() for p in record.problems()]
    costs = [evaluate(RecedingHorizon(p), p, episodes=50, estimator="realised").mean for p in stored]
    assert costs == pytest.approx(frozen["pickled costs"], rel=1e-9)


def test_stored_problems_of_counts_and_the_long_run_open_and_have_the_same_optimum():
    *pickled, of_a_class = load_pickle(SECOND / "counts.pickle")
    assert pickled == record.count_problems() and of_a_class == load_problem(record.CLASS_PROBLEMS[0])
    assert pickled == [load_problem(SECOND / f"counts/{number}.toml") for number in range(len(pickled))]
    optima = [SDP(problem).expected_cost for problem in pickled]
    assert optima == pytest.approx(RECORDS["b99d390"]["count optima"], rel=1e-7)


def test_stored_environment_specs_open(frozen):
    for text, entry_point in zip(frozen["specs"], frozen["vector entry points"], strict=True):
        assert gym.make(EnvSpec.from_json(text)).unwrapped.problem == load_problem("systems/lead-1")
        assert load_env_creator(entry_point)(num_envs=2).num_envs == 2


def stored(folder):
    """When each policy's result was written."""
    files = [file for file in folder.glob("results/*.json") if json.loads(file.read_text())["policy"]]
    return {file.name: file.stat().st_mtime_ns for file in files}


def assert_same_rows(old_rows, new_rows):
    """References are found again, and may move within their errors."""
    for old, new in zip(old_rows, new_rows, strict=True):
        derived = {"reference", "reference_half_width", "gap", "gap_half_width"}
        assert {key: value for key, value in old.items() if key not in derived}.items() <= new.items()
        error = old["reference_half_width"] + new["reference_half_width"]
        assert new["reference"] == pytest.approx(old["reference"], abs=error, rel=1e-9)
        assert new["gap"] == pytest.approx(old["gap"], abs=old["gap_half_width"])


def reopened(source, tmp_path, suite, **keywords):
    """The rows of a stored study, which must play no policy again."""
    folder = shutil.copytree(source, tmp_path / "study")
    before = stored(folder)
    rows = run_study(suite, folder, jobs=1, **keywords).rows
    assert stored(folder) == before
    return rows


def test_a_study_of_the_catalogue_opens_whole(tmp_path):
    (row,) = reopened(FIRST / "study-format-1", tmp_path, "paper/LCY1-9", policies=["rhc"])
    assert row["mean"] == pytest.approx(PAPER["paper/LCY1-9"]["reference_rhc"], abs=0.01)


def test_a_design_file_gives_the_instances_that_its_study_stored(release, frozen, tmp_path):
    folder = FOLDERS[release]
    rows = reopened(folder / "design-study", tmp_path, folder / "design.toml", policies=["rhc"], episodes=50)
    assert_same_rows(frozen["study rows"], rows)


def test_a_study_of_counts_the_long_run_and_training_runs_opens_whole(tmp_path):
    rows = reopened(SECOND / "count-study", tmp_path, record.STUDIED, policies=record.STUDIED_POLICIES, episodes=20)
    assert_same_rows(RECORDS["b99d390"]["count study rows"], rows)


def test_stored_problems_of_other_systems_and_hidden_demand_open_and_have_the_same_optimum():
    pickled = load_pickle(THIRD / "systems.pickle")
    assert pickled == record.system_problems()
    assert pickled[:-1] == [load_problem(THIRD / f"systems/{number}.toml") for number in range(len(pickled) - 1)]
    optima = [SDP(problem).expected_cost for problem in pickled]
    assert optima == pytest.approx(RECORDS["298392c"]["system optima"], rel=2e-6)


@pytest.mark.slow
def test_a_study_of_other_systems_and_hidden_demand_opens_whole(tmp_path):
    promised = RECORDS["298392c"]["system study rows"]
    rows = reopened(THIRD / "system-study", tmp_path, record.SYSTEMS_STUDIED, policies=["sdp"], episodes=20)
    assert_same_rows(promised, rows)


def test_a_study_of_a_users_system_and_policy_opens_whole_and_says_that_it_is_unchecked(tmp_path):
    suite = {"late": record.system_problems()[-1]}
    keywords = {"policies": {"six": record.order_six}, "episodes": 20}
    if json.loads((THIRD / "own-study/study.json").read_text())["versions"][0]["python"][:4] != sys.version[:4]:
        pytest.skip("a digest of code holds for one version of Python")
    with pytest.raises(ValueError, match="--trust-stored"):
        reopened(THIRD / "own-study", tmp_path / "first", suite, **keywords)
    keywords["trust_stored"] = True
    rows = reopened(THIRD / "own-study", tmp_path, suite, **keywords)
    assert_same_rows(RECORDS["298392c"]["own study rows"], rows)
    assert "earlier release" in rows[0]["unchecked"]
    assert run_study(suite, tmp_path / "study", jobs=1, **keywords).rows == rows


CHECKABLE = json.loads((FOURTH / "checkable.json").read_text())


def resumed(name, tmp_path):
    """The folder, its rows, and the policies' results that were written again."""
    folder = shutil.copytree(FOURTH / name, tmp_path / name)
    before = stored(folder)
    rows = checkable.study(name, folder).rows
    again = [json.loads((folder / "results" / file).read_text()) for file, _ in stored(folder).items() - before.items()]
    return folder, rows, sorted((record["instance"], record["policy"]) for record in again)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kept-study", "series-study"])
def test_a_study_with_kept_orders_verifies_and_resumes(name, tmp_path):
    assert "Verified" in corrlot("verify", FOURTH / name, "--jobs", 1).stdout
    folder, rows, played_again = resumed(name, tmp_path)
    assert not played_again
    assert [row["mean"] for row in rows] == [row["mean"] for row in CHECKABLE[name]]
    assert "Verified" in corrlot("verify", folder, "--jobs", 1).stdout


@pytest.mark.slow
def test_a_study_with_wrong_references_gets_the_right_ones_when_it_is_resumed(tmp_path):
    _, rows, played_again = resumed("wrong-study", tmp_path)
    right = {"minimum": 3204.0, "fixed-cost": 4659.9795, "target-no-demand": 133.315}
    assert played_again == [(name, "adp") for name in sorted(right)]
    for old, new in zip(CHECKABLE["wrong-study"], rows, strict=True):
        assert old["reference"] > 1.5 * right[old["instance"]]
        assert new["reference"] == pytest.approx(right[new["instance"]], abs=new["reference_half_width"] + 1e-3)
        assert new["gap"] > -new["gap_half_width"]


def test_a_study_of_a_policy_that_calls_built_in_ones_resumes(tmp_path):
    if json.loads((FOURTH / "calling-study/study.json").read_text())["versions"][0]["python"][:4] != sys.version[:4]:
        pytest.skip("a digest of code holds for one version of Python")
    _, rows, played_again = resumed("calling-study", tmp_path)
    assert not played_again
    assert_same_rows(CHECKABLE["calling-study"], rows)


def test_a_transcript_spares_its_model_every_question(tmp_path):
    transcript = Path(shutil.copy(FOURTH / "transcript.jsonl", tmp_path))
    assert checkable.text_cost(checkable.model, transcript) == pytest.approx(CHECKABLE["transcript"], rel=1e-9)
    assert transcript.read_bytes().startswith((FOURTH / "transcript.jsonl").read_bytes())
    assert transcript.read_text().count('"reply"') == 24


@pytest.mark.slow
def test_an_answers_file_gives_the_same_order_list():
    assert checkable.orders("--answers", FOURTH / "answers.toml") == pytest.approx(CHECKABLE["answers"], rel=0.02)


def pickled(names):
    found = [(release, name) for release in FOLDERS for name in names if name in expected(release)]
    return [pytest.param(*pair, marks=[pytest.mark.slow] * pair[1].startswith("adp")) for pair in found]


def expected(release):
    with zipfile.ZipFile(FOLDERS[release] / "pickles.zip") as archive:
        return json.loads(archive.read("expected.json"))


def unpickled(release, name, load=load_pickle):
    with zipfile.ZipFile(FOLDERS[release] / "pickles.zip") as archive, tempfile.TemporaryDirectory() as folder:
        return load(archive.extract(name, folder))


@pytest.mark.parametrize("name", [name for name in expected("5ba606d") if "adp" not in name and "agent" not in name])
def test_a_versioned_pickle_also_opens_with_plain_pickle(name):
    plain = unpickled("5ba606d", name, lambda path: pickle.loads(Path(path).read_bytes()))
    assert type(plain) is type(unpickled("5ba606d", name))


def test_importing_installs_no_import_hook():
    assert not [hook for hook in sys.meta_path if type(hook).__module__.startswith(("corrlot_env", "policies"))]


@pytest.mark.parametrize(("release", "name"), pickled(pickles.POLICIES))
def test_a_pickled_policy_gives_the_same_orders(release, name):
    problem = pickles.POLICIES[name][0]()
    orders = pickles.orders(unpickled(release, name), problem)
    recorded = expected(release)[name]
    if not name.startswith("adp"):
        np.testing.assert_allclose(orders, recorded, rtol=1e-6, atol=1e-9)
        return
    # Values are fitted again on loading. The first two releases fitted in other ways, and a fit depends on how the
    # processor rounds: on another one, the third release's own code misses its record by 1%.
    np.testing.assert_allclose(orders, recorded, rtol=0.03, atol=1e-9)
    if release in ("298392c", "5ba606d") and not np.allclose(orders, recorded, rtol=1e-6, atol=1e-9):
        np.testing.assert_array_equal(orders, pickles.orders(pickles.POLICIES[name][1](problem), problem))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("adp" in name)) for name in pickles.POLICIES]
)
def test_a_policy_is_pickled_without_its_inside(name):
    problem = pickles.POLICIES[name][0]()
    policy = pickles.POLICIES[name][1](problem)
    orders = pickles.orders(policy, problem)
    content = pickle.dumps(policy)
    assert pickles.orders(pickle.loads(content), problem) == orders
    assert not re.search(rb"policies\.(dp|rs|rules|stock_levels|tuning|sdp|static_rs|receding_horizon)", content)


@pytest.mark.parametrize(("release", "name"), pickled(pickles.RESULTS))
def test_a_pickled_result_holds_its_figures_and_prints(release, name):
    result = unpickled(release, name)
    for copy in (result, pickle.loads(pickle.dumps(result))):
        now = pickles.figures(copy)
        assert {key: now[key] for key in expected(release)[name]} == pytest.approx(expected(release)[name], nan_ok=True)
    assert str(result) and getattr(result, "to_dict", str)() is not None


@pytest.mark.slow
@NEEDS_RL
@pytest.mark.parametrize(
    ("release", "file", "key"),
    [(name, "agent.zip", "agent cost") for name in FOLDERS] + [("b99d390", "general-agent.zip", "general agent cost")],
)
def test_a_trained_agent_scores_as_it_did(release, file, key):
    report = corrlot_json("compare", "--policy", FOLDERS[release] / file, "--episodes", 50, "--estimator", "realised")
    assert report["policies"][Path(file).stem]["mean"] == pytest.approx(RECORDS[release][key], rel=1e-5)


@pytest.mark.slow
@NEEDS_RL
@pytest.mark.parametrize(("kind", "problem"), zip(("system", "hidden"), record.SYSTEMS_STUDIED[1:]))
def test_an_agent_of_another_system_or_of_hidden_demand_scores_as_it_did(kind, problem):
    flags = "--policy", THIRD / f"{kind}-agent.zip", "--episodes", 50, "--estimator", "realised"
    mean = corrlot_json("compare", problem, *flags)["policies"][f"{kind}-agent"]["mean"]
    assert mean == pytest.approx(RECORDS["298392c"][f"{kind} agent cost"], rel=1e-5)


@NEEDS_RL
@pytest.mark.parametrize("name", record.GRADIENTS)
def test_gradients_through_the_simulator_stay_the_same(name):
    assert record.gradient(name) == pytest.approx(RECORDS["b99d390"]["gradients"][name], rel=1e-9)


def test_the_order_list_keeps_its_fields_and_its_orders():
    now = record.order_list()
    for item, old in RECORDS["b99d390"]["order list"].items():
        assert old.keys() <= now[item].keys()
        assert now[item]["order"] == pytest.approx(old["order"], rel=0.02)  # a fit's optimiser rounds by processor
        assert (now[item]["order_date"], now[item]["arrives"]) == (old["order_date"], old["arrives"])
