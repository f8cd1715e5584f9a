"""CorrLot beside the user's own code, files and upgrades."""

import os
import shutil
import stat
import subprocess
import sys

import numba
import pytest
from support import PAPER, ROOT, corrlot

import corrlot_env
from corrlot_env import compiled, load_problem, save_problem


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
    source = tmp_path / "corrlot_env/dynamics.py"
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
