"""CorrLot beside the user's own code, files and upgrades."""

import os
import pickle
import shutil
import signal
import stat
import subprocess
import sys

import numba
import numpy as np
import openpyxl
import pytest
from support import COMMAND, PAPER, ROOT, corrlot

import corrlot_env
from corrlot_env import compiled, load_problem, save_problem
from evaluation import OrderList

COST_NAMES = "fixed", "holding", "penalty"


def python(code, cwd=None):
    return subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_an_upgrade_of_a_file_that_a_kernel_calls_changes_the_kernels_results(tmp_path):
    shutil.copytree(ROOT / "corrlot_env", tmp_path / "corrlot_env", ignore=shutil.ignore_patterns("__pycache__"))
    code = """
import gymnasium as gym, numpy as np, corrlot_env
for copies in (2, 4096):
    env = gym.make_vec("CorrLot-v0", copies)
    env.reset(seed=0)
    print(env.step(np.ones(copies))[4]["ordering_cost"][0])
"""
    assert python(code, tmp_path).stdout.split() == ["150.0"] * 2
    assert "compiling" not in python(code, tmp_path).stderr
    source = tmp_path / "corrlot_env/systems/accounting.py"
    source.write_text(source.read_text().replace("fixed * (order > 0.0)", "2 * fixed * (order > 0.0)"))
    assert python(code, tmp_path).stdout.split() == ["300.0"] * 2


@pytest.mark.parametrize("order", ["theirs(), ours(), theirs()", "ours(), theirs(), ours()"])
def test_the_users_own_highs_solves_and_ours_leave_each_other_alone(order):
    code = f"""
import highspy
from policies import StaticRS

def theirs():
    highs = highspy.Highs()
    highs.silent(), highs.setOptionValue("threads", 2)
    highs.maximize(highs.addIntegral(ub=7.5))
    assert highs.getObjectiveValue() == 7

def ours():
    print(StaticRS("paper/STA-1", solver="milp").plan.objective)

{order}
"""
    assert float(python(code).stdout.split()[-1]) == pytest.approx(PAPER["paper/STA-1"]["reference_milp_objective"])


def test_a_users_jitclass_compiles(monkeypatch):
    monkeypatch.setattr(compiled._NOTICE, "said", False)

    @numba.experimental.jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(3.0).value == 3 and not compiled._NOTICE.said


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes, and links need a privilege")
def test_overwriting_writes_through_a_link_and_keeps_the_permissions(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.write_text("old"), real.chmod(0o600), link.symlink_to(real)
    save_problem(load_problem("paper/STA-1"), link, overwrite=True)
    assert link.is_symlink() and load_problem(real) == load_problem("paper/STA-1")
    assert stat.S_IMODE(os.stat(real).st_mode) == 0o600


@pytest.mark.parametrize(
    ("line", "status"),
    [("from policies import BaseStock", 2), ("from policies import Mine", 2), ("from policies import SDP", 0)],
)
def test_a_policy_file_that_imports_the_users_own_policies_is_told_what_happened(tmp_path, line, status):
    (tmp_path / "policies.py").write_text("class BaseStock: pass\nclass Mine: pass")
    (tmp_path / "mine.py").write_text(f"{line}\ndef rule(obs): return 1")
    result = corrlot("compare", "--policy", "mine.py:rule", "--episodes", 2, cwd=tmp_path, status=status)
    assert "Your policies.py is hidden by CorrLot's own package" in result.stderr


def test_the_version_is_shown():
    assert corrlot("--version").stdout == f"corrlot {corrlot_env.__version__}\n"


VECTOR_STEP = """
import gymnasium as gym, numpy as np, corrlot_env
env = gym.make_vec("CorrLot-v0", 4096)
env.reset(seed=0)
print(env.step(np.ones(4096))[4]["ordering_cost"][0])
"""


def flip_a_byte(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 255]) + data[middle + 1 :]


@pytest.mark.slow
def test_a_damaged_or_full_compile_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert python(full_disk + VECTOR_STEP).stdout == python(VECTOR_STEP).stdout == "150.0\n"
    for ending, damage in ("nbi", lambda data: b""), ("nbc", lambda data: data[: len(data) // 2]), ("nbc", flip_a_byte):
        for file in tmp_path.rglob(f"*.{ending}"):
            file.write_bytes(damage(file.read_bytes()))
        result = python(VECTOR_STEP)
        assert result.stdout == "150.0\n" and "compiling" in result.stderr
    assert "compiling" not in python(VECTOR_STEP).stderr


@pytest.mark.slow
def test_numbas_switch_for_debugging_changes_nothing(tmp_path):
    arguments = "compare", "--episodes", 2000
    switched = corrlot(*arguments, env={"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)})
    assert switched.stdout == corrlot(*arguments).stdout


@pytest.mark.slow
def test_ctrl_c_ends_a_milp():
    command = [*COMMAND, "plan", "arma/ar1-pos-52", "--solver", "milp"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("solving the MILP" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130  # the solve itself takes hours
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["order", "missing.csv", "--out", "plain/orders.csv"],
        ["compare", "missing.toml", "--plot", "plain/deeper/gaps.png"],
        ["plan", "arma/ar1-pos-52", "--solver", "milp", "--write-model", "plain/plan.lp"],
        ["study", "paper/STA-1", "--out", "plain/study"],
        ["fit", "missing.csv", "--out", "plain/p.toml", "--horizon=3", *(f"--{n}-cost=1" for n in COST_NAMES)],
    ],
    ids=lambda command: command[0],
)
def test_an_output_path_is_checked_before_the_work_starts(tmp_path, command):
    (tmp_path / "plain").write_text("mine")
    assert "plain is a file, not a folder" in corrlot(*command, cwd=tmp_path, status=2).stderr
    assert [file.name for file in tmp_path.iterdir()] == ["plain"]


def test_a_name_that_xml_forbids_leaves_a_workbook_that_opens(tmp_path):
    OrderList({}, {"Bolt\uffff\ufffe": "no sales"}, ()).save(tmp_path / "orders.xlsx")
    assert openpyxl.load_workbook(tmp_path / "orders.xlsx").active["A2"].value == r"Bolt\uffff\ufffe"


def test_a_problem_from_another_processor_equals_the_catalogues():
    problem = load_problem("mmfe/mult-h3-18")
    stored = pickle.loads(pickle.dumps(problem))
    rounded_otherwise = np.nextafter(stored.demand.loadings, 1.0)
    vars(stored.demand).update(loadings=rounded_otherwise, _loadings=rounded_otherwise)
    assert stored == problem and hash(stored) == hash(problem) and stored != load_problem("mmfe/mult-h6-16")
