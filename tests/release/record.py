"""What a release promises, as plain data. Run in a checkout of a release, this freezes it:

python tests/release/record.py FOLDER
"""

import dataclasses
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
from corrlot_env import ARMADemand, MMFEDemand, MVNDemand, Problem

ROOT = Path(__file__).parents[2]
ON_DEMAND = {"corrlot_env": ["fit", "fit_items", "Fit"], "evaluation": ["backtest", "Backtest"]}
EPISODE_PROBLEMS = ("paper/LCY1-9", "arma/ar2-neg-12", "mmfe/mult-h1-12", "systems/everything")
COSTS = ["--horizon", "4", "--fixed-cost", "900", "--holding-cost", "1", "--penalty-cost", "9"]
SALES = str(ROOT / "examples/data/sales.csv")
COMMANDS = {
    "compare": ["compare", "--episodes", "20", "--explain", "--policy", "rhc"],
    "plan": ["plan", "systems/lead-1"],
    "study": ["study", "paper/STA-1", "--out", "study", "--episodes", "20", "--jobs", "1", "--policy", "rhc"],
    "fit": ["fit", SALES, "--out", "fitted.toml", *COSTS],
    "backtest": ["backtest", SALES, "--origins", "1", "--policy", "rhc", *COSTS],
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
    return {name: describe(getattr(module, name)) for name in [*module.__all__, *ON_DEMAND.get(package, ())]}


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
    if copies:
        env = gym.make_vec(name, copies, problem=problem, **keywords)
    else:
        env = gym.make(name, problem=problem, **keywords)
    rng, rows, space = np.random.default_rng(1), [], env.action_space
    env.reset(seed=7)
    while len(rows) < 2 * env.unwrapped.problem.horizon:
        if "discrete_actions" in keywords:
            action = rng.integers(keywords["discrete_actions"], size=space.shape)
        elif name == "CorrLot-v0":
            action = rng.uniform(-200, 300, space.shape).clip(0)
        else:
            action = rng.uniform(-1, 1, space.shape).astype(np.float32)
        obs, reward, ended, _, info = env.step(action)
        seen = np.concatenate([np.ravel(obs[key]) for key in sorted(obs)]) if isinstance(obs, dict) else obs.ravel()
        values = seen.astype(float) @ np.linspace(1, 2, len(seen)), reward, info["demand"], info["order"]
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
    for problem in EPISODE_PROBLEMS
    for copies in (None, 3, 1100)
}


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


def freeze(folder):
    from stable_baselines3 import PPO

    from corrlot_env.sb3 import CorrLotVecEnv
    from evaluation import evaluate, run_study
    from policies import AgentPolicy, RecedingHorizon

    used = problems()
    costs = [evaluate(RecedingHorizon(p), p, episodes=50, estimator="realised").mean for p in used]  # fills caches
    (folder / "problems.pickle").write_bytes(pickle.dumps(used))
    specs = [gym.make(name, problem="systems/lead-1").spec.to_json() for name in ("CorrLot-v0", "CorrLotRL-v0")]
    (folder / "design.toml").write_text(DESIGN)
    study = run_study(folder / "design.toml", folder / "design-study", policies=["rhc"], episodes=50, jobs=1)
    agent = PPO("MlpPolicy", CorrLotVecEnv(num_envs=8), n_steps=32, policy_kwargs={"net_arch": [8]}, seed=0)
    agent.learn(5000).save(folder / "agent.zip")
    record = {
        "exported": {name: exported(name) for name in ("corrlot_env", "corrlot_env.sb3", "policies", "evaluation")},
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
        "specs": specs,
        "vector entry points": [gym.spec(name).vector_entry_point for name in ("CorrLot-v0", "CorrLotRL-v0")],
        "pickled costs": costs,
        "study rows": study.rows,
        "agent cost": evaluate(
            AgentPolicy(agent, "paper/LCY1-9"), "paper/LCY1-9", episodes=50, estimator="realised"
        ).mean,
        "catalogue": corrlot_env.list_problems(),
        **{key: episodes(name, problem, copies, **more) for key, (name, problem, copies, more) in EPISODES.items()},
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (folder / "record.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
