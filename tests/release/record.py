"""What a release promises, as plain data. Run in a checkout of a release, this freezes it:

python tests/release/record.py FOLDER

A later release promises more, so an earlier one's record has only some of the entries.
"""

import dataclasses
import hashlib
import importlib
import inspect
import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import corrlot_env
from corrlot_env import ARMADemand, CountDemand, MMFEDemand, MVNDemand, Problem, load_problem, save_problem

ROOT = Path(__file__).parents[2]
ON_DEMAND = {"corrlot_env": ["fit", "fit_items", "Fit"], "evaluation": ["backtest", "Backtest", "order", "OrderList"]}
PACKAGES = ("corrlot_env", "corrlot_env.sb3", "corrlot_env.differentiable", "policies", "evaluation")
EPISODE_PROBLEMS = ("paper/LCY1-9", "arma/ar2-neg-12", "mmfe/mult-h1-12", "systems/everything")
COUNT_PROBLEMS = ("counts/inar-lost-lead-1", "counts/outbreaks-26", "long-run/lost-regimes-K10-L2")
CLASS_PROBLEMS = ("hard/regimes-lead-2", "hard/promotions-lost", "hard/launch-16")
SYSTEM_PROBLEMS = ("demoor/m3-L2-w7-lifo", "perishable/weeks-m2-lifo", "two-suppliers/inar-L3-both-slow")
HIDDEN_PROBLEMS = ("unknown/demand-regimes", "unknown/sales-step")
SYSTEMS_STUDIED = ["perishable/weeks-m2-lifo", "two-suppliers/season-L2", "unknown/sales-step"]
STUDIED = ["counts/lumpy-24", "zipkin/poisson-p4-L1"]
STUDIED_POLICIES = {"rhc": "rhc", "runs": ["rhc", "base-stock"]}
COSTS = ["--horizon", "4", "--fixed-cost", "900", "--holding-cost", "1", "--penalty-cost", "9"]
SALES = str(ROOT / "examples/data/sales.csv")
EXPORT = str(ROOT / "examples/data/export.csv")
ORDER_COSTS = ["--fixed-cost", "50", "--holding-cost", "0.5", "--fill-rate", "0.95", "--jobs", "1"]
COMMANDS = {
    "compare": ["compare", "--episodes", "20", "--explain", "--policy", "rhc"],
    "plan": ["plan", "systems/lead-1"],
    "study": ["study", "paper/STA-1", "--out", "study", "--episodes", "20", "--jobs", "1", "--policy", "rhc"],
    "fit": ["fit", SALES, "--out", "fitted.toml", *COSTS],
    "backtest": ["backtest", SALES, "--origins", "1", "--policy", "rhc", *COSTS],
    "order": ["order", EXPORT, *ORDER_COSTS],
}
DESIGN = """format = 1
holding_cost = 1
penalty_cost = 10
[demand]
kind = "mvn"
cv = 0.1
[levels]
pattern = ["STA", "launch"]
fixed_cost = [40, 150]
rho = [-0.5, 0, 0.5]
[patterns]
launch = [2, 9, 20, 12]
[sampling]
method = "latin-hypercube"
samples = 2
seed = 3
"""


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(value):
    """By name: a function's parameters, or None for an attribute."""
    if not isinstance(value, type):
        return {"": parameters(value)}
    if issubclass(value, Exception | dict):
        return {}
    members = {"": parameters(value)}
    if dataclasses.is_dataclass(value):
        members |= {field.name: None for field in dataclasses.fields(value) if field.name[0] != "_"}
    members |= {
        name: None for kind in value.__mro__ for name in vars(kind).get("__annotations__", ()) if name[0] != "_"
    }
    for name in dir(value):
        member = inspect.getattr_static(value, name)
        owner = next(kind for kind in value.__mro__ if name in vars(kind))
        if name[0] != "_" and owner.__module__.split(".")[0] in ("corrlot_env", "policies", "evaluation"):
            callable_ = inspect.isfunction(member) or isinstance(member, classmethod)
            members[name] = parameters(getattr(value, name)) if callable_ else None
    return members


def exported(package):
    module = importlib.import_module(package)
    values = {name: getattr(module, name) for name in [*module.__all__, *ON_DEMAND.get(package, ())]}
    return {name: describe(value) if callable(value) else {} for name, value in values.items()}


def flags():
    from evaluation.cli import app

    return {
        name: {p.opts[0]: "required" if p.required else repr(p.default) for p in command.params}
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}/{key}")} | {path}
    return {found for item in value for found in key_paths(item, path)} | {path} if isinstance(value, list) else {path}


def json_keys(command):
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-c", "from evaluation.cli import main; main()", *COMMANDS[command], "--json"]
        return sorted(key_paths(json.loads(subprocess.check_output(arguments, cwd=folder, stderr=subprocess.DEVNULL))))


def episodes(name, problem, copies=None, **keywords):
    """For each step of two episodes: a weighted sum of the observation, the reward, the demand and the order."""
    if problem == "a user's system":
        problem = system_problems()[-1]
    if copies:
        env = gym.make_vec(name, copies, problem=problem, **keywords)
    else:
        env = gym.make(name, problem=problem, **keywords)
    rng, rows, space = np.random.default_rng(1), [], env.action_space
    env.reset(seed=7)
    steps = 2 * min(env.unwrapped.problem.horizon, 26)
    while len(rows) < steps:
        if "discrete_actions" in keywords:
            action = rng.integers(keywords["discrete_actions"], size=space.shape)
        elif name == "CorrLot-v0":
            action = rng.uniform(-200, 300, space.shape).clip(0)
        else:
            action = rng.uniform(-1, 1, space.shape).astype(np.float32)
        obs, reward, ended, _, info = env.step(action)
        seen = np.concatenate([np.ravel(obs[key]) for key in sorted(obs)]) if isinstance(obs, dict) else obs.ravel()
        values = seen.astype(float) @ np.linspace(1, 2, len(seen)), reward, info.get("demand", 0), info["order"]
        rows.append([float(np.sum(value)) for value in values])
        if np.all(ended):
            env.reset()
    return rows


EPISODES = {
    f"{name} {problem} {copies} {keywords}": (name, problem, copies, keywords)
    for name, keywords in (
        ("CorrLot-v0", {}),
        ("CorrLotRL-v0", {}),
        ("CorrLotRL-v0", {"discrete_actions": 9, "reward": "expected"}),
    )
    for problem in (*EPISODE_PROBLEMS, *COUNT_PROBLEMS, *CLASS_PROBLEMS)
    for copies in (None, 3, 1100)
} | {
    f"CorrLotRL-v1 {problem} {copies} {keywords}": ("CorrLotRL-v1", problem, copies, keywords)
    for keywords in ({}, {"reward": "expected"})
    for problem in ("arma", "counts", "systems/everything", COUNT_PROBLEMS[-1], CLASS_PROBLEMS[0])
    for copies in (None, 40)
}
EPISODES |= {
    f"{name} {problem} {copies} {keywords}": (name, problem, copies, keywords)
    for name, keywords in (("CorrLot-v0", {}), ("CorrLotRL-v0", {}), ("CorrLotRL-v0", {"discrete_actions": 4}))
    for problem in (*SYSTEM_PROBLEMS, *HIDDEN_PROBLEMS, "a user's system")
    for copies in (None, 3)
}


def catalogue():
    """A digest of each problem's file; or, where the demand is a class, some of its paths' totals."""

    def pinned(problem):
        if type(problem.demand).__module__.startswith("corrlot_env.catalogue"):
            return [repr(problem), *problem.demand.sample(3, seed=0).sum(axis=1).round(6).tolist()]
        table = {key: value for key, value in problem.to_dict().items() if key != "format"}
        return hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:12]

    return {name: pinned(load_problem(name)) for name in corrlot_env.list_problems()}


GRADIENTS = {
    "zipkin/poisson-p9-L4": {"periods": 40, "warm_up": 10},
    "zipkin/poisson-p4-L1": {"rounded": False},
    "systems/everything": {"smoothing": 20},
    "counts/inar-seasonal-capacity": {"smoothing": 2},
}


def gradient(name):
    """The mean cost of ordering up to three periods' mean demand, and its derivative in that level."""
    import torch

    from corrlot_env.differentiable import simulate

    level = torch.tensor(3 * load_problem(name).demand.mean.mean(), requires_grad=True)

    def policy(obs):
        return torch.relu(level - obs["inventory"] - (obs["pipeline"].sum(1) if "pipeline" in obs else 0))

    cost = simulate(policy, name, episodes=16, seed=3, **GRADIENTS[name]).mean()
    cost.backward()
    return [cost.item(), level.grad.item()]


def order_list():
    from evaluation import order

    return order(EXPORT, fixed_cost=50, holding_cost=0.5, fill_rate=0.95, jobs=1).to_dict()


def problems():
    mean = [20, 30, 25]
    demands = (
        MVNDemand(mean, [[9, 3, 0], [3, 16, 2], [0, 2, 4]]),
        MVNDemand.from_correlation(mean, cv=0.2, rho=0.6),
        ARMADemand(mean, ar=[0.5], ma=[0.3], sigma=3),
        MMFEDemand(mean, [[9, 3], [3, 6]]),
        MMFEDemand(mean, [[0.04, 0.01], [0.01, 0.02]], multiplicative=True),
    )
    options = {"lead_time": 1, "initial_pipeline": [7], "lost_sales": True, "capacity": 60, "discount": 0.9}
    return [Problem(d, fixed_cost=[50, 60, 70], holding_cost=1, penalty_cost=9, **options) for d in demands]


def count_problems():
    pmfs = [[0.5, 0.3, 0.2], [0.1, 0.1, 0.3, 0.5]]
    demands = (
        CountDemand([pmfs[0]] * 4),
        CountDemand.poisson([3] * 4),
        CountDemand.geometric([3] * 4),
        CountDemand.negative_binomial([3] * 4, 7),
        CountDemand.inar([3] * 4, 0.5),
        CountDemand.markov(pmfs, [[0.8, 0.2], [0.4, 0.6]], horizon=4, start=1),
    )
    costs = {"fixed_cost": 5, "holding_cost": 1, "penalty_cost": 9, "lead_time": 1, "lost_sales": True}
    return [Problem(demand, long_run=long_run, **costs) for demand in demands for long_run in (False, True)]


def freeze_counts(folder):
    """Problem files, pickles and a study of counts and the long run."""
    from evaluation import run_study
    from policies import SDP

    used = count_problems()
    optima = [SDP(problem).expected_cost for problem in used]  # fills caches
    for number, problem in enumerate(used):
        save_problem(problem, folder / f"counts/{number}.toml")
    (folder / "counts.pickle").write_bytes(pickle.dumps([*used, load_problem(CLASS_PROBLEMS[0])]))
    study = run_study(STUDIED, folder / "count-study", policies=STUDIED_POLICIES, episodes=20, jobs=1)
    return {"count optima": optima, "count study rows": study.rows}


def system_problems():
    """The last is a user's class, which no file can hold."""
    from own_systems import LateSupplier

    from corrlot_env import DualSourcing, Perishable

    demand = CountDemand.inar([2] * 5, 0.5)
    costs = {"holding_cost": 1, "penalty_cost": 9}
    limits = {"unit_cost": 1, "fixed_cost": 2, "max_order": 6, "max_position": 9}
    milk = Perishable(shelf_life=2, waste_cost=4, lead_time=1, issuing="lifo", **costs, **limits)
    two = DualSourcing(regular_lead_time=3, expedited_lead_time=1, expedited_cost=4, regular_cost=1, **costs)
    return [
        Problem(demand, system=milk, discount=0.9),
        Problem(demand, system=milk, long_run=True, information="sales"),
        Problem(demand, system=two),
        Problem(demand, fixed_cost=5, information="demand", **costs),
        Problem(demand, system=LateSupplier()),
    ]


def freeze_systems(folder):
    """Problem files, pickles, a study and agents of the other systems, and of hidden demand."""
    from evaluation import run_study
    from policies import SDP

    used = system_problems()
    optima = [SDP(problem).expected_cost for problem in used]  # fills caches
    for number, problem in enumerate(used[:-1]):
        save_problem(problem, folder / f"systems/{number}.toml")
    (folder / "systems.pickle").write_bytes(pickle.dumps(used))
    study = run_study(SYSTEMS_STUDIED, folder / "system-study", episodes=20, jobs=1)
    own = run_study({"late": used[-1]}, folder / "own-study", policies={"six": order_six}, episodes=20, jobs=1)
    return {
        "system optima": optima,
        "system study rows": study.rows,
        "own study rows": own.rows,
        "system agent cost": trained(folder, "system-agent.zip", "CorrLotRL-v0", *[SYSTEMS_STUDIED[1]] * 2),
        "hidden agent cost": trained(folder, "hidden-agent.zip", "CorrLotRL-v0", *[SYSTEMS_STUDIED[2]] * 2),
    }


def order_six(obs):
    return 6 * (obs["system_state"].sum() < 4)


def trained(folder, file, env_id, problem, scored_on="paper/LCY1-9"):
    """Saves a small agent, and returns its cost."""
    from stable_baselines3 import PPO

    from corrlot_env.sb3 import CorrLotVecEnv
    from evaluation import evaluate
    from policies import AgentPolicy

    env = CorrLotVecEnv(problem, num_envs=8, env_id=env_id)
    agent = PPO("MlpPolicy", env, n_steps=32, policy_kwargs={"net_arch": [8]}, seed=0).learn(5000)
    agent.save(folder / file)
    policy = AgentPolicy(agent, scored_on, env_id=env_id)
    return evaluate(policy, scored_on, episodes=50, estimator="realised").mean


def freeze(folder):
    from evaluation import evaluate, run_study
    from policies import RecedingHorizon

    used = problems()
    costs = [evaluate(RecedingHorizon(p), p, episodes=50, estimator="realised").mean for p in used]  # fills caches
    (folder / "problems.pickle").write_bytes(pickle.dumps(used))
    specs = [gym.make(name, problem="systems/lead-1").spec.to_json() for name in ("CorrLot-v0", "CorrLotRL-v0")]
    (folder / "design.toml").write_text(DESIGN)
    study = run_study(folder / "design.toml", folder / "design-study", policies=["rhc"], episodes=50, jobs=1)
    record = {
        "exported": {name: exported(name) for name in PACKAGES},
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
        "specs": specs,
        "vector entry points": [gym.spec(name).vector_entry_point for name in ("CorrLot-v0", "CorrLotRL-v0")],
        "pickled costs": costs,
        "study rows": study.rows,
        "agent cost": trained(folder, "agent.zip", "CorrLotRL-v0", "paper/LCY1-9"),
        "general agent cost": trained(folder, "general-agent.zip", "CorrLotRL-v1", "arma"),
        "gradients": {name: gradient(name) for name in GRADIENTS},
        "order list": order_list(),
        **freeze_counts(folder),
        **freeze_systems(folder),
        "catalogue": corrlot_env.list_problems(),
        **{key: episodes(name, problem, copies, **more) for key, (name, problem, copies, more) in EPISODES.items()},
    }
    (folder / "catalogue.json").write_text(json.dumps(catalogue(), indent=0) + "\n")
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (folder / "record.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    sys.path.append(str(ROOT / "tests"))
    freeze(Path(sys.argv[1]))
