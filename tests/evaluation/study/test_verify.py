"""Stored orders: scoring them again, and resuming from them."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, corrlot

from corrlot_env import CountDemand, DualSourcing, Problem
from evaluation import run_study
from evaluation.study.verification import verify
from policies import BaseStock

NAMES = ["paper/STA-1", "paper/EMP1-2"]


def up_to(level):
    return lambda obs: max(level - obs["inventory"], 0)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    policies = {
        "rhc": "rhc",
        "static-rs": "static-rs",
        "mine": [up_to(25), up_to(30)],
        "fixed": lambda problem: BaseStock(problem, 25),
    }
    run_study(NAMES, folder, policies=policies, episodes=40, jobs=1, keep_orders=True, keep_costs=True)
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "study")


def result(folder, policy):
    return next(
        path for path in sorted(folder.glob("results/*.json")) if json.loads(path.read_text())["policy"] == policy
    )


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def replace_in(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")


def test_a_study_verifies_and_says_what_that_cannot_prove(made):
    found = verify(made, jobs=1)
    assert found.verified and set(found.results.values()) == {2} and found.orders == 2 * 5 * 40 * 8
    assert "cannot prove that a policy had not seen these episodes" in str(found)


@pytest.mark.parametrize("policy", ["mine", "static-rs", None])
@pytest.mark.parametrize("figure", ["mean", "half_width", "episodes"])
def test_a_changed_figure_is_found(folder, policy, figure):
    edit(
        result(folder, policy),
        lambda record: record["estimate"].update({figure: record["estimate"][figure] * 0.9999 - 1e-4}),
    )
    (fault,) = verify(folder, jobs=1).faults
    assert f"its {figure} is stored as" in fault


@pytest.mark.parametrize("with_its_digest", [False, True])
def test_a_changed_order_is_found(folder, with_its_digest):
    path = result(folder, "mine").with_suffix(".npz")
    arrays = dict(np.load(path))
    arrays["run 1, batch 3"][5, 2] += 0.01
    np.savez(path, **arrays)
    if with_its_digest:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        edit(path.with_suffix(".json"), lambda record: record["played"].update(sha256=digest))
    (fault,) = verify(folder, jobs=1).faults
    assert fault.startswith("mine on") and ("is stored as" if with_its_digest else "changed or cut short") in fault


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-40])


DAMAGE = {
    "results.csv gives the episodes": lambda folder: replace_in(folder / "results.csv", ",40,", ",400,"),
    "runs.csv": lambda folder: cut_short(folder / "runs.csv"),
    "problem-costs.tex": lambda folder: replace_in(folder / "tables/problem-costs.tex", r"\textbf", ""),
    "report.html": lambda folder: replace_in(folder / "report.html", "<td>2</td>", "<td>3</td>"),
    "damaged or cut short": lambda folder: cut_short(result(folder, "rhc")),
    "changed or cut short": lambda folder: cut_short(result(folder, "rhc").with_suffix(".npz")),
    "orders is missing": lambda folder: result(folder, "rhc").with_suffix(".npz").unlink(),
    "incomplete": lambda folder: result(folder, "rhc").unlink(),
    "costs differ": lambda folder: np.save(path := result(folder, "rhc").with_suffix(".npy"), np.load(path) + 1),
    "not the catalogue's": lambda folder: replace_in(
        next(folder.glob("results/*.toml")), "holding_cost = 1", "holding_cost = 2"
    ),
    "study.json has been changed": lambda folder: edit(
        folder / "study.json", lambda study: study["settings"].update(seed=1)
    ),
    "later release": lambda folder: edit(result(folder, "rhc"), lambda record: record["played"].update(format=2)),
    "is no built-in policy": lambda folder: replace_in(result(folder, "static-rs"), "StaticRS", "tune"),
}


@pytest.mark.parametrize("said", DAMAGE)
def test_other_damage_is_named(folder, said):
    DAMAGE[said](folder)
    found = verify(folder, jobs=1)
    assert not found.verified and said in found.faults[0] and "Not verified" in str(found)


def test_a_result_without_its_orders_is_not_called_verified(folder):
    edit(result(folder, "mine"), lambda record: record.pop("played"))
    found = verify(folder, jobs=1)
    assert not found.verified and "without --keep-orders" in found.unchecked[0]


@pytest.mark.parametrize(
    ("said", "damage"),
    [
        ("upgrade corrlot", lambda study: study.update(format=2)),
        ("later release", lambda study: study["versions"][0].update(corrlot="11.0.0")),
        ("is damaged", lambda study: study["settings"].update(seed="x")),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(folder, said, damage):
    edit(folder / "study.json", damage)
    with pytest.raises(ValueError, match=said):
        verify(folder)


def test_an_old_folder_has_no_orders_until_it_is_run_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/release/fc4cecd/study-format-1", tmp_path / "old")
    with pytest.raises(ValueError, match="--keep-orders"):
        verify(folder)
    run_study("paper/LCY1-9", folder, policies=["rhc"], jobs=1, keep_orders=True)
    assert verify(folder, jobs=1).verified


TWO = DualSourcing(regular_lead_time=2, expedited_cost=5, holding_cost=5, penalty_cost=95)
KINDS = {
    "the long run": ("zipkin/poisson-p9-L1", ["base-stock"], {"rel_error": 0.01}),
    "two orders": (Problem(CountDemand.poisson([2] * 5), system=TWO), {"both": lambda obs: [1, 1.2]}, {"episodes": 9}),
    "hidden": ("counts/lost-lead-2", ["smoothed"], {"information": "sales", "rel_error": 0.1, "interval": "plain"}),
    "calls": ("paper/STA-1", {"mine": up_to(20)}, {"max_calls": 100}),
    "time": ("paper/STA-1", {"mine": up_to(20)}, {"time_limit": 0.05}),
    "catalogue's code": ("hard/bulk-orders-24", {"mine": up_to(300)}, {"episodes": 20, "rel_error": 0.05}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("code" in kind)) for kind in KINDS])
def test_every_kind_of_study_verifies(tmp_path, kind):
    suite, policies, keywords = KINDS[kind]
    assert not run_study(suite, tmp_path, policies=policies, jobs=1, keep_orders=True, **keywords).failures
    found = verify(tmp_path, jobs=1)
    assert found.verified and found.orders, found


@pytest.mark.slow
def test_a_problem_that_is_code_is_run_only_if_the_reviewer_gives_it(tmp_path):
    spec = f"{ROOT / 'examples/packs_and_salvage.py'}:problem"
    corrlot("study", spec, "--out", tmp_path, "--policy", "sdp", "--episodes", 20, "--keep-orders", "--jobs", 1)
    assert "--problems FILE.py:OBJECT" in corrlot("verify", tmp_path, status=2).stdout
    assert "Verified" in corrlot("verify", tmp_path, "--problems", spec, "--jobs", 1).stdout


@pytest.mark.slow
def test_a_trained_agents_study_verifies_without_torch(tmp_path):
    pytest.importorskip("stable_baselines3")
    agent = shutil.copy(ROOT / "tests/release/298392c/agent.zip", tmp_path)
    corrlot(
        "study",
        "paper/LCY1-9",
        "--out",
        "s",
        "--policy",
        agent,
        "--episodes",
        50,
        "--keep-orders",
        "--jobs",
        1,
        cwd=tmp_path,
    )
    assert {"torch", "stable_baselines3"} <= json.loads((tmp_path / "s/study.json").read_text())["libraries"][
        "agent"
    ].keys()
    Path(agent).unlink()
    (tmp_path / "torch.py").write_text("raise ImportError")
    keywords = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path)}}
    assert "Verified" in corrlot("verify", "s", "--jobs", 1, **keywords).stdout
    edit(result(tmp_path / "s", "agent"), lambda record: record["estimate"].update(mean=440.0))
    assert "Differs: agent on paper/LCY1-9" in corrlot("verify", "s", "--jobs", 1, status=1, **keywords).stdout


def logged(tmp_path):
    """A policy that notes each call in a file, takes its level from another, and stops where a third says."""

    def act(obs):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
            if (tmp_path / f"stop at {calls.tell()}").exists():
                raise KeyboardInterrupt
        return max(float((tmp_path / "level").read_text()) - obs["inventory"] - sum(obs.get("pipeline", ())), 0)

    (tmp_path / "level").write_text("14")
    return act


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stop", "length"), [("paper/STA-1", 8 * 27 + 3, 8), ("zipkin/poisson-p9-L1", 7680 + 2100, 1024)]
)
def test_a_study_resumes_from_its_last_finished_episode(tmp_path, name, stop, length):
    episodes = 40 if length == 8 else 3
    keywords = {
        "policies": {"mine": logged(tmp_path)},
        "episodes": episodes,
        "interval": "plain",
        "jobs": 1,
        "keep_orders": True,
    }
    whole = run_study(name, tmp_path / "whole", **keywords).rows
    needed = (tmp_path / "calls").stat().st_size
    (tmp_path / "calls").unlink()
    (tmp_path / f"stop at {stop}").touch()
    with pytest.raises(KeyboardInterrupt):
        run_study(name, tmp_path / "broken", **keywords)
    (journal,) = tmp_path.glob("broken/results/*.unfinished-0")
    journal.write_bytes(journal.read_bytes() + b'\n{"format": 1, "episodes": ["')
    assert run_study(name, tmp_path / "broken", **keywords).rows == whole
    lost, checked = (3, 8) if length == 8 else (2100 - 2048, 96)
    assert (tmp_path / "calls").stat().st_size == needed + lost + checked
    assert not journal.exists() and verify(tmp_path / "broken", jobs=1).verified


@pytest.mark.slow
def test_episodes_of_a_policy_that_has_changed_since_are_not_reused(tmp_path):
    keywords = {"policies": {"mine": logged(tmp_path)}, "episodes": 40, "interval": "plain", "jobs": 1}
    (tmp_path / "stop at 200").touch()
    with pytest.raises(KeyboardInterrupt):
        run_study("paper/STA-1", tmp_path / "broken", **keywords)
    (tmp_path / "level").write_text("25")
    resumed, fresh = (run_study("paper/STA-1", tmp_path / out, **keywords).rows for out in ("broken", "fresh"))
    assert resumed == fresh


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    run_study("arma/ma4-pos-20", folder, policies=["base-stock"], episodes=100, jobs=1, keep_orders=True)
    return folder


@pytest.mark.slow
def test_a_fitted_problem_verifies_on_a_processor_that_rounds_otherwise(fitted):
    assert "Verified" in corrlot("verify", fitted, "--jobs", 1, env={"OPENBLAS_CORETYPE": "Nehalem"}).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elsewhere", "half_widths", "caught"), [(False, 0.01, True), (True, 0.01, False), (True, 0.6, True)]
)
def test_only_a_fit_from_elsewhere_gets_slack_and_only_a_little(fitted, tmp_path, elsewhere, half_widths, caught):
    def change(record):
        record["estimate"]["mean"] -= half_widths * record["estimate"]["half_width"]
        record["arithmetic"] += "x" * elsewhere

    folder = shutil.copytree(fitted, tmp_path / "study")
    edit(result(folder, "base-stock"), change)
    found = verify(folder, jobs=1)
    assert any("its mean is stored" in fault for fault in found.faults) == caught
    assert found.refitted == ["base-stock on arma/ma4-pos-20"] * elsewhere
