"""Times CorrLot beside its peers, interleaved, and prints each ratio as a median with its range.

python benchmarks/run.py [GROUP ...]
groups: env, training, tasks, slow, peer, compare, hard, planner, sdp, import, study, horizon, scale, series
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import subjects as s

from corrlot_env import TASKS, load_problem, save_problem

RELEASE = "b99d390"
HERE = Path(__file__).resolve().parents[1]


def duration(seconds):
    unit, size = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= pair[1])
    return f"{seconds / (size or 1e-9):.3g} {unit}"


def row(what, ours, peer_name, peer, rounds=7, cost=False):
    """With `cost`, the ratio is our time over the peer's; otherwise it is how many times faster we are."""
    if rounds > 3:
        ours(), peer()  # compiles, and fills caches
    times = np.array([(ours(), peer()) for _ in range(rounds)])
    ratios = (times[:, 0] / times[:, 1]) ** (1 if cost else -1)
    low, median, high = (f"{r:,.0f}" if r >= 100 else f"{r:.3g}" for r in np.percentile(ratios, [0, 50, 100]))
    mine, theirs = map(duration, np.median(times, axis=0))
    ratio = f"{median}× {'the time' if cost else 'as fast'} ({low} to {high})"
    print(f"| {what} | {mine} | {peer_name} | {theirs} | {ratio} |", flush=True)


def env():
    ours, cartpole = s.steps("CorrLot-v0", [0.0, 25.0]), s.steps("CartPole-v1", [0, 1])
    row("CorrLot-v0, a step", ours, "CartPole-v1", cartpole)
    row("the same", ours, "stokasta", s.steps("stokasta:stokasta/DynamicInventory-v0", [0, 6]))
    row("the same, with array actions", s.steps("CorrLot-v0", [np.array(0.0), np.array(25.0)]), "CartPole-v1", cartpole)
    vector, cartpoles = s.vector_steps("CorrLot-v0", [0.0, 25.0]), s.vector_steps("CartPole-v1", [0, 1])
    row("4,096 copies, a step", vector, "CartPole's native vector", cartpoles)
    row("the same", vector, "one normal number from NumPy", s.normal_draws())
    for family in ("arma", "mmfe"):
        for horizon in (52, 365):
            problem, name = s.long_problem(family, horizon), f"{family.upper()}, {horizon} periods"
            row(f"{name}, a step", s.steps("CorrLot-v0", [0.0, 200.0], problem=problem), "CartPole-v1", cartpole)
            many = s.vector_steps("CorrLot-v0", [0.0, 200.0], horizon + 1, problem=problem)
            row(f"{name}, 4,096 copies", many, "CartPole's native vector", cartpoles, 4)


def training():
    actions, cartpole, cartpoles = s.rl_actions(), s.steps("CartPole-v1", [0, 1]), s.vector_steps("CartPole-v1", [0, 1])
    arma, year = s.long_problem("arma", 52), s.long_problem("arma", 365)
    for name in ("CorrLotRL-v0", "CorrLotRL-v1"):
        row(f"{name}, a step", s.steps(name, s.rl_actions(name)), "CartPole-v1", cartpole)
        suites = [(f"the suite {suite}/", suite) for suite in ("arma", "unknown") if name == "CorrLotRL-v1"]
        for label, problem in (("8 periods", s.PAPER), ("ARMA, 52 periods", arma), ("counts", s.ZIPKIN), *suites):
            many = s.vector_steps(name, s.rl_actions(name), 212, problem=problem)
            row(f"4,096 copies, {label}", many, "CartPole's native vector", cartpoles, 5)
    for name in (
        "demoor/m5-L2-w7-fifo",
        "dual-sourcing/d8-h5-b95-L4-c5",
        "perishable/weather-m3-L1",
        "two-suppliers/inar-L3",
    ):
        many = s.vector_steps("CorrLotRL-v0", s.rl_actions(problem=name), 202, problem=name)
        row(f"CorrLotRL-v0, 4,096 copies, {name}", many, "CartPole's native vector", cartpoles, 5)
    longer, shorter = (s.steps("CorrLotRL-v0", actions, 70_000, problem=problem) for problem in (year, arma))
    row("CorrLotRL-v0, a step at 365 periods", longer, "52 periods", shorter, 5, cost=True)
    longer, shorter = (
        s.vector_steps("CorrLotRL-v0", actions, 502, problem=s.long_problem("arma", t)) for t in (500, 50)
    )
    row("4,096 copies, a step at 500 periods", longer, "50 periods", shorter, 3, cost=True)
    larger = s.vector_steps("CorrLotRL-v0", actions, 45, 40_960)
    row("40,960 copies, a step of one", larger, "4,096 copies", s.vector_steps("CorrLotRL-v0", actions), cost=True)
    row("`CorrLotVecEnv`, 64 copies", s.sb3_steps(), "SB3's `make_vec_env` of CartPole", s.sb3_cartpole_steps())
    part, whole = s.ppo_parts()
    row("`CorrLotVecEnv` within PPO", part, "the whole PPO run", whole, 3, cost=True)


def tasks():
    actions, cartpole, cartpoles = s.rl_actions(), s.steps("CartPole-v1", [0, 1]), s.vector_steps("CartPole-v1", [0, 1])
    for task in TASKS:
        row(f"{task.name}, a step", s.steps(task.id, actions), "CartPole-v1", cartpole, 5)
        many = s.vector_steps(task.id, actions, 2 * max(task.problem.horizon + 1, 100))
        row(f"{task.name}, 4,096 copies", many, "CartPole's native vector", cartpoles, 5)


def slow():
    row("`evaluate` of a policy that sleeps 10 ms, two jobs", s.sleeper(2), "one job", s.sleeper(1), 2, cost=True)
    row("starting CorrLotRL-v1 on 1,000 problems", s.start_on(1000), "100 problems", s.start_on(100), 3, cost=True)


def peer():
    many = s.vector_steps("CorrLotRL-v0", s.rl_actions(), 202, problem=s.ZIPKIN)
    row("CorrLotRL-v0, 4,096 copies", many, "DynaPlex's vector", s.dynaplex_vector_steps())
    comparer = s.dynaplex_simulation()
    for estimator in ("realised", "auto"):
        row(
            f"`evaluate`, a step of base stock, {estimator}",
            s.simulation(estimator),
            "DynaPlex's comparer",
            comparer,
            15,
        )
    row("the optimum", s.sdp(load_problem(s.ZIPKIN), 4.7285), "DynaPlex's exact solver", s.dynaplex_solve(), 4)


@contextmanager
def released():
    """The last release's source, which is taken from git."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "-C", HERE, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        yield release


def compare():
    with released() as release:
        for what, problem, cold in (
            ("first run", s.PAPER, True),
            ("later runs", s.PAPER, False),
            ("mmfe/add-h6-16", "mmfe/add-h6-16", False),
        ):
            ours, theirs = (s.command(tree, "compare", problem, cold=cold) for tree in (HERE, release))
            row(f"`corrlot compare`, {what}", ours, f"release {RELEASE}", theirs, 2 if cold else 4, cost=True)


def hard():
    with released() as release:
        for name in ("hard/regimes-16", "hard/hidden-regimes-20", "hard/volatile-24", "hard/obsolescence-24"):
            ours, theirs = (s.command(tree, "compare", name, "--rel-error", "0.001") for tree in (HERE, release))
            row(f"`corrlot compare {name}`", ours, f"release {RELEASE}", theirs, 4, cost=True)


def planner():
    milp = s.replans(s.PAPER, 6, "milp")
    row("8-period re-plan in `act_batch`", s.replans(s.PAPER, 50_000), "PuLP with HiGHS", milp, 5)
    row("the same through `act`", s.replans(s.PAPER, 20_000, batch=False), "PuLP with HiGHS", milp, 5)
    for horizon in (80, 365):
        longer = s.replans(s.smooth(horizon), 2000)
        row(f"{horizon}-period re-plan, smooth demand", longer, "8 periods", s.replans(s.smooth(8), 20_000), cost=True)
    row(
        "80-period re-plan, erratic demand",
        s.erratic_replans(80, 100),
        "8 periods",
        s.erratic_replans(8, 1000),
        cost=True,
    )


def sdp():
    row("SDP, 8 independent periods", s.sdp(s.textbook(), 699.72), "stockpyl", s.stockpyl(), 4)
    row(f"SDP, {s.PAPER}", s.sdp(load_problem(s.PAPER), 439.293), "one HiGHS solve", s.highs_solve(s.PAPER))


def importing():
    row(
        "`import corrlot_env`",
        s.importing("corrlot_env"),
        "`import gymnasium`",
        s.importing("gymnasium"),
        15,
        cost=True,
    )


def study():
    row("the paper study on two cores", s.study(2), "one core", s.study(1), 2)


def measure(*command, tree=HERE):
    """Two cells: a command's time, run in an empty folder, and the peak memory of the largest process in it."""
    # A child's peak starts at its parent's size, so a small process launches it.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        variables, start = os.environ | {"PYTHONPATH": str(tree)}, time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", launcher, *command], env=variables, cwd=folder)
        seconds = time.perf_counter() - start
    return f"{duration(seconds)} | {int(peak) / (2**20 if sys.platform == 'darwin' else 2**10):,.0f} MB"


def both(what, release, *command, warm):
    """A row for a command today and in the release. With `warm`, a run of each comes first, to compile."""
    for _ in range(1 + warm):
        cells = [measure(*command, tree=tree) for tree in (HERE, release)]
    print(f"| {what} | {' | '.join(cells)} |", flush=True)


def horizon():
    with released() as release, tempfile.TemporaryDirectory() as folder:
        both(f"`corrlot compare {s.PAPER}`", release, s.COMMAND, "compare", warm=True)
        code = "from evaluation import lower_bound; lower_bound('mmfe/add-h6-52')"
        both("table and `lower_bound`, mmfe/add-h6-52", release, sys.executable, "-c", code, warm=True)
        for family in ("arma", "mmfe"):
            for periods in (52, 365):
                save_problem(s.long_problem(family, periods), path := Path(folder, f"{family}{periods}.toml"))
                what = f"`corrlot compare`, {family.upper()}, {periods} periods"
                both(what, release, s.COMMAND, "compare", path, warm=periods == 52)


def scale():
    design = (HERE / "examples/design.toml").read_text()
    with released() as release, tempfile.TemporaryDirectory() as folder:
        for samples in (10, 100):
            (path := Path(folder, f"{samples}.toml")).write_text(design.replace("samples = 10", f"samples = {samples}"))
            options = "--policy", "rhc", "--policy", "sdp", "--out", "study"
            what = f"a design of {9 * samples} instances, rhc and sdp"
            both(what, release, s.COMMAND, "study", path, *options, warm=samples == 10)


def series():
    for count in (10_000, 100_000):
        for learner in ("Empirical", "Smoothed", "Seasonal"):
            cells = measure(sys.executable, "-c", s.ON_SERIES.format(count=count, learner=learner))
            print(f"| `compare`, {count:,} series of 100 periods, `{learner}` | {cells} |", flush=True)


GROUPS = {
    "env": env,
    "training": training,
    "tasks": tasks,
    "slow": slow,
    "peer": peer,
    "compare": compare,
    "hard": hard,
    "planner": planner,
    "sdp": sdp,
    "import": importing,
    "study": study,
    "horizon": horizon,
    "scale": scale,
    "series": series,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= GROUPS.keys():
        sys.exit(__doc__)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for group in sys.argv[1:] or GROUPS:
        GROUPS[group]()
