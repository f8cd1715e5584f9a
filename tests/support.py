"""Problems, strategies and small drivers that several test files use."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

from corrlot_env import ARMADemand, CountDemand, MMFEDemand, MVNDemand, Problem

ROOT = Path(__file__).parents[1]
COMMAND = [str(Path(sys.executable).with_name("corrlot"))]
MEAN = [20, 30, 25, 18, 22, 28]
UPDATES = np.array([[9.0, 3, 1, 0.5], [3, 6, 2, 1], [1, 2, 4, 1], [0.5, 1, 1, 3]])
FAMILIES = {
    "mvn": MVNDemand.from_correlation(MEAN, cv=0.2, rho=0.6),
    "arma": ARMADemand(MEAN, ar=[0.5, 0.2], ma=[0.3], sigma=3),
    "additive": MMFEDemand(MEAN, UPDATES),
    "multiplicative": MMFEDemand(MEAN, UPDATES / 300, multiplicative=True),
}
PMFS = [[0.5, 0.3, 0.2], [0.1, 0.1, 0.3, 0.5], [1.0], [0.2, 0, 0, 0.8]]
MOVES = [[0.8, 0.2], [0.4, 0.6]]
COUNTS = {
    "independent": CountDemand(PMFS),
    "inar": CountDemand.inar([0.5, 0.9, 0.6, 0.5], 0.6),
    "markov": CountDemand.markov(PMFS[:2], MOVES, horizon=4, start=1),
}
with (ROOT / "tests/data/paper_reference.csv").open() as file:
    PAPER = {row.pop("name"): {k: float(v) for k, v in row.items()} for row in csv.DictReader(file)}


def problem_of(demand, **changes):
    demand = FAMILIES[demand] if isinstance(demand, str) else demand
    return Problem(demand, **{"fixed_cost": 60, "holding_cost": 1, "penalty_cost": 8, **changes})


def certain(mean):
    return MVNDemand(mean, np.zeros((len(mean), len(mean))))


def quietly(build, *args, **keywords):
    """For demand that is meant to be negative at times."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return build(*args, **keywords)


def opening(problem):
    return gym.make("CorrLot-v0", problem=problem).reset(seed=0)[0]


def play(env, act, **reset):
    """One episode's observations, rewards and infos."""
    seen, rewards, infos, done = [env.reset(**reset)[0]], [], [], False
    while not done:
        obs, reward, terminated, truncated, info = env.step(act(seen[-1]))
        done = np.any(terminated | truncated)
        seen.append(obs)
        rewards.append(reward)
        infos.append(info)
    return seen, np.array(rewards), infos


def corrlot(*args, cwd=None, status=0, env=None):
    result = subprocess.run(
        [*COMMAND, *map(str, args)], cwd=cwd, capture_output=True, text=True, env={**os.environ, **(env or {})}
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def kill(process):
    """Ends a process that leads a session of its own; and its descendants, where the system has process groups."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()


def corrlot_json(*args, **keywords):
    return json.loads(corrlot(*args, "--json", **keywords).stdout)


@st.composite
def systems(draw, families=tuple(FAMILIES)):
    """A problem with any mixture of the inventory system's options."""
    rng, horizon = np.random.default_rng(draw(st.integers(0, 10**6))), len(MEAN)
    lead, lost = draw(st.sampled_from([0, 0, 1, 2, horizon])), draw(st.booleans())
    size = horizon if draw(st.booleans()) else None
    return Problem(
        FAMILIES[draw(st.sampled_from(families))],
        fixed_cost=rng.uniform(20, 90, size) * draw(st.sampled_from([1, 1, 0])),
        unit_cost=rng.uniform(0, 3, size),
        holding_cost=rng.uniform(0.5, 2, size),
        penalty_cost=rng.uniform(3, 15, size),
        initial_inventory=rng.uniform(0 if lost else -20, 50),
        lead_time=lead,
        initial_pipeline=rng.uniform(0, 40, lead),
        lost_sales=lost,
        capacity=draw(st.sampled_from([None, None, 27.0, 55.0])),
        discount=draw(st.sampled_from([1.0, 0.9])),
    )
