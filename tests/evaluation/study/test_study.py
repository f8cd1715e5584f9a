import contextlib
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest
from support import COMMAND, corrlot, kill, problem_of

from corrlot_env import save_problem
from corrlot_env.catalogue.designs import read_suite
from evaluation import compare, run_study
from policies import BaseStock, RecedingHorizon

MINE = """
import time
from levels import LEVEL

def mine(obs):
    time.sleep(0.0001)
    return max(LEVEL - obs["inventory"], 0) if obs["inventory"] < 8 else 0
"""
STUDY = ["study", "paper/STA", "--policy", "rhc", "--policy", "mine.py:mine", "--episodes", "300"]
DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = [*LOCAL, "--nthreads", "1", "--no-nanny"]
DESIGN = """
holding_cost = 1
penalty_cost = 10
[demand]
kind = "mvn"
cv = 0.1
[levels]
pattern = ["STA", "mine"]
fixed_cost = [150, 300]
rho = [-0.5, 0, 0.5]
[patterns]
mine = [5, 6, 7]
"""


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("results/*.json")}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def started(command, cwd, stderr=subprocess.DEVNULL):
    process = subprocess.Popen(command, cwd=cwd, start_new_session=True, stderr=stderr)
    try:
        yield process
    finally:
        kill(process)
        process.wait()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with a user's policy, and in `one` its study on one worker."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "mine.py").write_text(MINE)
    (folder / "levels.py").write_text("LEVEL = 45")
    corrlot(*STUDY, "--jobs", 1, "--out", "one", cwd=folder)
    assert len(rows(folder / "one")) == 20
    return folder


def same_as_one_worker(home, name):
    return (home / name / "results.csv").read_bytes() == (home / "one/results.csv").read_bytes()


@pytest.mark.slow
def test_two_workers_give_the_same_results_as_one_and_as_compare(home):
    corrlot(*STUDY, "--jobs", 2, "--out", "two", cwd=home)
    assert same_as_one_worker(home, "two")
    result, row = (compare({"rhc": RecedingHorizon("paper/STA-1")}, "paper/STA-1", episodes=300), rows(home / "two")[0])
    assert (float(row["mean"]), float(row["gap"])) == pytest.approx((result["rhc"].mean, result.gap("rhc")), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [getattr(signal, "SIGKILL", signal.SIGTERM), signal.SIGINT])
def test_a_stopped_study_resumes_to_the_same_results(home, stop):
    with started([*COMMAND, *STUDY, "--jobs", "2", "--out", stop.name], home) as process:
        wait_for(lambda: len(stored(home / stop.name)) >= 5)
        os.killpg(process.pid, stop)
        assert process.wait(60) == (130 if stop == signal.SIGINT else -9)
    before = stored(home / stop.name)
    assert len(before) < 30
    corrlot(*STUDY, "--out", stop.name, cwd=home)
    assert same_as_one_worker(home, stop.name) and before.items() <= stored(home / stop.name).items()


@contextlib.contextmanager
def scheduler(folder):
    record = folder / "scheduler.json"
    with started([*DASK, "scheduler", *LOCAL, "--port", "0", "--scheduler-file", record], folder) as process:
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        yield json.loads(record.read_text())["address"], process


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(home, tmp_path):
    private = tmp_path / "private"
    shutil.copytree(home, private, ignore=shutil.ignore_patterns("*-*", "one", "two", "SIG*"))
    with scheduler(tmp_path) as (address, _):
        worker = [*DASK, "worker", address, *WORKER]
        study = [*COMMAND, *STUDY, "--scheduler", address, "--out", home / "dask"]
        with started(study, private) as process:
            # Workers start only once the policy's files are gone, as on machines with no shared disk.
            wait_for((home / "dask/study.json").exists)
            (private / "mine.py").unlink(), (private / "levels.py").unlink()
            with started(worker, tmp_path) as doomed, started(worker, tmp_path):
                wait_for(lambda: len(stored(home / "dask")) >= 8)
                doomed.kill()
                assert len(stored(home / "dask")) < 30 and process.wait(180) == 0
    assert same_as_one_worker(home, "dask")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "extra", "message"),
    [
        (None, ["--seed", "1"], "seed was 0 and is now 1"),
        ("mine.py", [], "policy 'mine' has changed"),
        ("levels.py", [], "policy 'mine' has changed"),
    ],
)
def test_old_results_are_never_reused_for_something_else(home, tmp_path, file, extra, message):
    shutil.copytree(home / "one", tmp_path / "one")
    for name in ("mine.py", "levels.py"):
        (tmp_path / name).write_text((home / name).read_text() + "\nLEVEL = 60" * (name == file))
    assert message in corrlot(*STUDY, *extra, "--out", "one", cwd=tmp_path, status=2).stderr
    corrlot(*STUDY, *extra, "--out", "one", "--overwrite", cwd=tmp_path)
    assert rows(tmp_path / "one")[1]["mean"] != rows(home / "one")[1]["mean"]


@pytest.mark.slow
def test_a_changed_problem_or_live_policy_is_noticed_and_a_new_policy_is_added(tmp_path):
    def study(level=20, **keywords):
        policies = {"fixed": lambda problem: BaseStock(problem, level)}
        return run_study(
            tmp_path / "suite", tmp_path / "out", **{"policies": policies, "episodes": 20, "jobs": 1, **keywords}
        )

    save_problem(problem_of("mvn"), tmp_path / "suite/a.toml")
    assert study().rows == study().rows
    with pytest.raises(ValueError, match="policy 'fixed' has changed"):
        study(21)
    assert [row["policy"] for row in study(policies=["rhc"]).rows] == ["fixed", "rhc"]
    save_problem(problem_of("mvn", fixed_cost=1), tmp_path / "suite/a.toml", overwrite=True)
    with pytest.raises(ValueError, match="problem 'a' has changed"):
        study()


@pytest.mark.slow
def test_failures_are_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "bad.py").write_text("import os\ndef raises(obs): return 1 / 0\ndef dies(obs): os._exit(3)")
    save_problem(problem_of("mvn"), tmp_path / "suite/good.toml")
    (tmp_path / "suite/broken.toml").write_text("fixed_cost = ")
    policies = "--policy", "bad.py:dies", "--policy", "bad.py:raises", "--policy", "rhc"
    corrlot("study", "suite", "--out", "out", *policies, "--episodes", 20, "--jobs", 2, cwd=tmp_path, status=1)
    errors = {(row["instance"], row["policy"]): row["error"] for row in rows(tmp_path / "out")}
    assert errors["good", "rhc"] == "" and "ZeroDivisionError" in errors["good", "raises"]
    assert "died" in errors["good", "dies"] and "not valid TOML" in errors["broken", "rhc"]


def test_a_users_files_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="not a study folder"):
        run_study("paper/STA-1", tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_design_is_crossed_in_full_or_sampled_evenly(tmp_path):
    (tmp_path / "d.toml").write_text(DESIGN)
    full = read_suite(tmp_path / "d.toml")
    assert len({instance.digest() for instance in full}) == 12 and full[-1].table["demand"]["mean"] == [5, 6, 7]
    (tmp_path / "d.toml").write_text(DESIGN + '[sampling]\nmethod = "latin-hypercube"\nsamples = 30')
    drawn = read_suite(tmp_path / "d.toml")
    for factor, count in (("fixed_cost", 15), ("rho", 10)):
        assert set(Counter((i.levels["pattern"], i.levels[factor]) for i in drawn).values()) == {count}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rho = [", "roh = [", "did you mean 'rho'"),
        ("0.5]", "5]", "STA-3: rho must lie in"),
        ("fixed_cost = [150, 300]", "penalty_cost = [1]", "penalty_cost is set twice"),
        ("[patterns]", "[sampling]\nsamples = 60000\n[patterns]", "above the limit of 100,000"),
    ],
)
def test_a_mistake_in_a_design_is_named(tmp_path, old, new, message):
    (tmp_path / "d.toml").write_text(DESIGN.replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_suite(tmp_path / "d.toml")


@pytest.mark.slow
def test_a_running_study_locks_its_folder_and_takes_its_workers_with_it_when_killed(home):
    command = [*COMMAND, *STUDY[:-1], "30000", "--jobs", "2", "--out", "killed"]
    with started(command, home) as process:
        wait_for(lambda: stored(home / "killed"))
        assert "another study is running" in corrlot(*command[1:], cwd=home, status=2).stderr
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill(), process.wait()
        assert len(workers) >= 2
        wait_for(lambda: not any(map(is_alive, workers)), 30)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_a_lost_scheduler_is_a_failure_and_not_bad_input(home, tmp_path):
    with scheduler(tmp_path) as (address, server), started([*DASK, "worker", address, *WORKER], tmp_path):
        command = [*COMMAND, *STUDY[:-1], "3000", "--scheduler", address, "--out", "lost"]
        with started(command, home, stderr=subprocess.PIPE) as process:
            wait_for(lambda: stored(home / "lost"))
            server.kill()
            errors = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 1 and "was lost" in errors and "Traceback" not in errors


def test_a_csv_that_is_held_open_does_not_cost_the_report_and_has_a_mark_for_excel(tmp_path, monkeypatch):
    swap = Path.replace

    def refuse(draft, target):  # as Windows does
        if target.name == "results.csv":
            raise PermissionError
        return swap(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.warns(UserWarning, match="results.csv is open in another program.*results.new.csv"):
        run_study("paper/STA-1", tmp_path, policies={"Müller": "rhc"}, episodes=5, jobs=1)
    content = (tmp_path / "results.new.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf") and "Müller" in content.decode() and (tmp_path / "report.html").exists()
