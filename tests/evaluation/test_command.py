import json
import signal
import subprocess

import pytest
from support import COMMAND, PAPER, corrlot, corrlot_json

MINE = """
from helper_rule import LEVEL

class Mine:
    def __init__(self, problem):
        print("chatter")
    def act(self, obs):
        return LEVEL if obs["period"] == 0 else 0

def broken(obs):
    return 1 / obs["period"]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "policies.py").write_text(MINE)
    (tmp_path / "helper_rule.py").write_text("LEVEL = 95")
    (tmp_path / "bad.py").write_text("\nimport no_such_module")
    (tmp_path / "bad.txt").write_text("import no_such_module")
    return tmp_path


def test_the_main_job_compares_the_papers_four_policies():
    result = corrlot("compare", "--json")
    report, figures = json.loads(result.stdout), PAPER["paper/LCY1-9"]
    assert report["problem"] == "paper/LCY1-9" and list(report["policies"]) == ["static-rs", "rhc", "sdp", "base-stock"]
    assert all(row["converged"] for row in report["policies"].values()) and "left out" not in result.stderr
    assert report["policies"]["rhc"]["gap"] == pytest.approx(
        figures["reference_rhc"] / figures["reference_optimum"] - 1, abs=1e-4
    )


def test_a_file_called_policies_joins_the_table_and_cannot_spoil_the_json(folder):
    arguments = "compare", "--policy", "all", "--policy", "policies.py:Mine", "--episodes", 200, "--explain"
    report = corrlot_json(*arguments, cwd=folder)
    assert list(report["policies"]) == ["static-rs", "rhc", "sdp", "base-stock", "Mine"]
    assert report["policies"]["Mine"]["explanation"]["worst"][0]["regret"] > 0


@pytest.mark.slow
def test_sdp_is_left_out_with_a_reason_where_it_does_not_apply():
    result = corrlot("compare", "mmfe/mult-h1-12", "--episodes", 100)
    assert "sdp is left out: it cannot be optimal here, since demand is multiplicative" in result.stderr
    assert "gap to lower bound" in result.stdout and "\nadp " in result.stdout


@pytest.mark.slow
def test_plan_shows_reviews_levels_and_the_order():
    plan = corrlot_json("plan", "paper/EMP1-2")
    assert plan["objective"] == pytest.approx(PAPER["paper/EMP1-2"]["reference_milp_objective"], rel=1e-6)
    assert plan["review_periods"][0] == 0 and plan["order_now"] == plan["order_up_to"][0]
    assert f"Order now: {plan['order_now']:.2f}" in corrlot("plan", "paper/EMP1-2").stdout


@pytest.mark.slow
def test_plan_adds_the_optimal_order_only_where_it_differs(tmp_path):
    # On these Poisson means the first optimal level is 67. With known demand the static plan is itself optimal.
    costs = "fixed_cost = 100\nholding_cost = 1\npenalty_cost = 10\n[demand]\nmean = [20, 40, 60, 40]\n"
    (counts := tmp_path / "counts.toml").write_text(costs + 'kind = "poisson"')
    (known := tmp_path / "known.toml").write_text(costs + 'kind = "mvn"\nsd = 0')
    plan = corrlot_json("plan", counts)
    assert (plan["best_order"], plan["best_order_kind"]) == (67, "optimal")
    assert ("The optimal order" in corrlot("plan", counts).stdout) == (plan["order_now"] != 67)
    assert "The optimal order" in corrlot("plan", "paper/LCY1-9").stdout
    assert "The optimal order" not in corrlot("plan", known).stdout


@pytest.mark.slow
def test_list_shows_the_catalogue():
    assert len(corrlot_json("list", "paper/")) == 90
    suites = {line.split()[0]: line.split()[-1] for line in corrlot("list").stdout.splitlines() if line}
    assert [suites[name] for name in ("arma", "mmfe", "systems")] == ["13", "13", "15"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "paper/LCY1-99"], "did you mean 'paper/LCY1-9'"),
        (["plan", "missing.toml"], "no problem file missing.toml"),
        (["plan", "bad.txt"], "not valid TOML"),
        (["plan", "bad.py"], "bad.py:OBJECT"),
        (["compare", "--policy", "rch"], "did you mean 'rhc'"),
        (["compare", "--policy", "policies.py"], "policies.py:OBJECT"),
        (["compare", "--policy", "policies.py:Mien"], "did you mean 'Mine'"),
        (["compare", "--policy", "bad.py:x"], "No module named 'no_such_module' (line 2)"),
        (["compare", "--policy", "policies.py:broken"], "episode 0, period 0: ZeroDivisionError"),
        (["compare", "mmfe/add-h6-16", "--policy", "sdp"], "Use ApproximateDP"),
        (["compare", "--confidence", "98"], "confidence must lie between 0 and 1"),
        (["plan", "\x1b[31m.toml"], "\\x1b[31m"),
    ],
)
def test_bad_input_exits_2_with_one_message(folder, arguments, message):
    result = corrlot(*arguments, cwd=folder, status=2)
    assert message in result.stderr and result.stdout == ""


@pytest.mark.slow
def test_a_slow_policy_shows_the_time_left_and_ctrl_c_prints_the_estimate_so_far(tmp_path):
    (tmp_path / "slow.py").write_text("import time\ndef slow(obs):\n    time.sleep(0.002)\n    return 11")
    arguments = [*COMMAND, "compare", "--policy", "slow.py:slow"]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert any(" left" in line for line in run.stderr)
        run.send_signal(signal.SIGINT)
        output, errors = run.communicate(timeout=60)
    assert run.returncode == 130 and "so far" in output and "\nslow " in output and "Traceback" not in errors


def test_kernels_work_with_nowhere_to_cache_them():
    from corrlot_env.compiled import kernel

    # numba finds no cache folder for a function with no file, just as in a read-only install.
    assert kernel(eval("lambda x: 2 * x"))(21) == 42
