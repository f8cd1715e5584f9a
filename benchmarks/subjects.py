"""What is timed. Each function sets up, and returns a job: a function that gives the seconds for one unit."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np

from corrlot_env import ARMADemand, Demand, MMFEDemand, MVNDemand, Problem, load_problem
from evaluation import evaluate
from policies import SDP, BaseStock, RecedingHorizon
from policies.dp import solve
from policies.dp.grid.reduction import reduce_state
from policies.rs import recursion
from policies.rs.planner import Planner

COMMAND = str(Path(sys.executable).with_name("corrlot"))
PAPER = "paper/LCY1-9"
ZIPKIN = "zipkin/poisson-p4-L4"
COSTS = {"fixed_cost": 150, "holding_cost": 1, "penalty_cost": 10}


def timed(work, units=1):
    def job():
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / units

    return job


def long_problem(family, horizon):
    mean, lags = 100 + 30 * np.sin(2 * np.pi * np.arange(horizon) / 26), np.arange(7)
    if family == "arma":
        demand = ARMADemand(mean, ar=[0.6], ma=[0.3], sigma=15)
    else:
        demand = MMFEDemand(mean, 100 * 0.5 ** np.abs(lags[:, None] - lags))
    return Problem(demand, fixed_cost=600, holding_cost=1, penalty_cost=10)


def steps(name, actions, count=30_000, **keywords):
    env, plan = (gym.make(name, **keywords), [actions[i] for i in np.random.default_rng(0).integers(2, size=count)])
    env.reset(seed=0)

    def work():
        for action in plan:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return timed(work, count)


def vector_steps(name, actions, count=450, copies=4096, **keywords):
    """A call that only resets the copies counts for time, but not as a step."""
    env, rng = gym.make_vec(name, copies, "vector_entry_point", **keywords), np.random.default_rng(0)
    plan = [rng.choice(actions, copies) for _ in range(count)]

    def job():
        env.reset(seed=0)
        seconds, ended = 0.0, 0
        for action in plan:
            start = time.perf_counter()
            _, _, terminated, truncated, _ = env.step(action)
            seconds += time.perf_counter() - start
            ended += int((terminated | truncated).sum())
        return seconds / (count * copies - ended)

    return job


def rl_actions(name="CorrLotRL-v0", problem=PAPER):
    size = gym.make(name, problem=problem).action_space.shape[0]
    return list(np.array([[-1, 0, 0], [1, 0.2, 0.1]], np.float32)[:, :size].copy())


def sb3_steps(count=400, copies=64):
    from corrlot_env.sb3 import CorrLotVecEnv

    return _vec_env_steps(CorrLotVecEnv(PAPER, copies), rl_actions(), count)


def sb3_cartpole_steps(count=100, copies=64):
    from stable_baselines3.common.env_util import make_vec_env

    return _vec_env_steps(make_vec_env("CartPole-v1", copies), [0, 1], count)


def _vec_env_steps(env, actions, count):
    plan = np.random.default_rng(0).choice(actions, (count, env.num_envs))
    env.reset()
    return timed(lambda: [env.step(action) for action in plan], count * env.num_envs)


def ppo_parts(steps=65_536):
    """Two jobs: a step's time in the environment, and in the whole of a PPO run."""
    from stable_baselines3 import PPO

    from corrlot_env.sb3 import CorrLotVecEnv

    env, spent = CorrLotVecEnv(PAPER, 64), [0.0, 0.0]
    step = env.step_wait

    def timed_step():
        start = time.perf_counter()
        result = step()
        spent[0] += time.perf_counter() - start
        return result

    def in_environment():
        spent[0] = 0.0
        spent[1] = timed(lambda: PPO("MlpPolicy", env, n_steps=64, batch_size=1024, seed=0).learn(steps))()
        return spent[0] / steps

    env.step_wait = timed_step
    return in_environment, lambda: spent[1] / steps


def normal_draws():
    rng, out = np.random.default_rng(0), np.empty(4096)
    return timed(lambda: [rng.standard_normal(out=out) for _ in range(450)], 450 * 4096)


def distinct_states(problem, count):
    """Every forecast differs from row to row, so no row can reuse another's work."""
    rng, mean = np.random.default_rng(0), problem.demand.mean
    return {
        "period": np.zeros(count, int),
        "inventory": rng.uniform(-0.5, 2, count) * mean[0],
        "forecast": mean * rng.uniform(0.8, 1.2, (count, len(mean))),
        "last_demand": np.zeros(count),
    }


def replans(problem, count, solver="auto", batch=True):
    policy, obs = RecedingHorizon(problem, solver=solver), distinct_states(load_problem(problem), count)
    if batch:
        return timed(lambda: policy.act_batch(obs), count)
    singles = [{key: value[i, ...] for key, value in obs.items()} | {"period": 0} for i in range(count)]
    return timed(lambda: [policy.act(single) for single in singles], count)


def smooth(horizon):
    mean = 10 + 4 * np.sin(2 * np.pi * np.arange(horizon) / 8)
    return Problem(MVNDemand.from_correlation(mean, cv=0.2, rho=0.25), **COSTS)


def erratic_replans(horizon, count):
    """Over ten lumpy demand patterns, only states in which the rule against negative orders binds."""
    rng, batches = np.random.default_rng(0), []
    while len(batches) < 10:
        mean = np.where(rng.random(horizon) < 0.25, rng.uniform(150, 400, horizon), rng.uniform(1, 20, horizon))
        problem = Problem(MVNDemand.from_correlation(mean, cv=0.35, rho=0.25), **COSTS)
        obs, planner = distinct_states(problem, count), Planner(problem, 10, "recursion")
        obs["inventory"][:] = 0  # so that it is the demand that binds, not the opening stock
        model, scratch = planner.model(0), (np.empty((1, 2)), np.empty(horizon))
        binds = [
            recursion.solve(model.rates, model.spread, planner.pieces, 0, row[None], np.zeros(1), *scratch, True) > 0
            for row in obs["forecast"]
        ]
        if np.mean(binds) > 0.5:
            batches.append((RecedingHorizon(problem), {key: value[binds] for key, value in obs.items()}))
    return timed(lambda: [policy.act_batch(obs) for policy, obs in batches], sum(len(o["period"]) for _, o in batches))


def sdp(problem, answer):
    def work():
        for cache in (solve, reduce_state):
            cache.cache_clear()
        assert abs(SDP(problem.to_dict()).expected_cost / answer - 1) < 5e-5

    return timed(work)


def textbook():
    demand = MVNDemand.from_correlation([20, 40, 60, 40] * 2, cv=0.25)
    return Problem(demand, fixed_cost=100, holding_cost=1, penalty_cost=10)


def stockpyl():
    from stockpyl.finite_horizon import finite_horizon_dp

    def work():
        mean = [20, 40, 60, 40] * 2
        with warnings.catch_warnings(action="ignore"):
            cost = finite_horizon_dp(8, 1, 10, 0, 0, 0, 100, mean, [m / 4 for m in mean])[2]
        assert abs(cost / 699.72 - 1) < 2e-3

    return timed(work)


def highs_solve(name):
    """The solver's time alone, without building the model."""
    from corrlot_env.observations import opening_batch

    problem = load_problem(name)
    return lambda: timed(Planner(problem, 10, "milp").milp(0, opening_batch(problem)).solve)()


def importing(module):
    code = f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
    return lambda: float(subprocess.check_output([sys.executable, "-c", code]))


def study(jobs):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [COMMAND, "study", "paper", "--out", folder, "--jobs", str(jobs)], check=True, capture_output=True
            )

    return timed(work)


def dynaplex_model():
    from dynaplex.modelling import DiscreteDist
    from dynaplex.models.lost_sales import LostSalesMDP

    return LostSalesMDP(p=4.0, h=1.0, leadtime=4, demand_dist=DiscreteDist.poisson(5.0))


def dynaplex_solve():
    """It compiles for each solver that it builds, so there is no time without that."""
    from dynaplex import ExactSolver

    def work():
        assert abs(ExactSolver(dynaplex_model()).solve().cost / 4.7285 - 1) < 5e-5

    return timed(work)


def dynaplex_vector_steps(count=200):
    from dynaplex.gym import VectorEnv
    from dynaplex.models.lost_sales import LostSalesFeaturizer

    env = VectorEnv(dynaplex_model(), features=LostSalesFeaturizer, num_envs=4096, workers=1)
    plan = np.zeros((count, 4096), np.int64)  # ordering nothing is the one action that is always allowed

    def job():
        env.reset(seed=0)
        return timed(lambda: [env.step(action) for action in plan], count * 4096)()

    return job


def dynaplex_simulation(runs=4096):
    from dynaplex.models.lost_sales import BaseStockPolicy
    from dynaplex.utilities import PolicyComparer

    model = dynaplex_model()
    comparer, policy = (
        PolicyComparer(model, number_of_trajectories=runs, warmup_time=64, horizon=960, workers=1),
        BaseStockPolicy(model),
    )
    return timed(lambda: comparer.assess(policy), runs * 1024)


def simulation(estimator, runs=4096):
    """A run is 64 periods of warm-up and 960 that count."""
    policy = BaseStock(ZIPKIN, 25)
    return timed(lambda: evaluate(policy, ZIPKIN, episodes=runs, estimator=estimator), runs * 1024)


def command(tree, *arguments, cold=False):
    """`corrlot` as the source in the folder `tree` has it. A `cold` run has to compile."""
    kept = tempfile.TemporaryDirectory()

    def work():
        with tempfile.TemporaryDirectory() as empty:
            variables = os.environ | {"NUMBA_CACHE_DIR": empty if cold else kept.name, "PYTHONPATH": str(tree)}
            subprocess.run([COMMAND, *arguments], check=True, capture_output=True, env=variables)

    return timed(work)


ON_SERIES = """
import numpy as np
from corrlot_env import Problem, RecordedDemand
from evaluation import compare
from policies import {learner}

rng = np.random.default_rng(0)
means = rng.lognormal(2, 1, ({count}, 1)) * (1 + np.sin(np.arange(100) * np.pi / 6) / 2)
costs = dict(fixed_cost=20, holding_cost=1, penalty_cost=9, lead_time=2, lost_sales=True)
problem = Problem(RecordedDemand(rng.poisson(means)), **costs, information="sales")
compare({{"learner": {learner}(problem)}}, problem)
"""


def sleeper(jobs):
    best = RecedingHorizon(PAPER)

    def policy(obs):
        time.sleep(0.01)
        return best.act(obs)

    return timed(lambda: evaluate(policy, PAPER, episodes=200, interval="plain", jobs=jobs))


@dataclass
class Fashion(Demand):
    memory: float
    horizon = 24

    def start(self):
        return [0.0]

    def step(self, period, state, noise):
        mood = self.memory * state + 0.3 * noise
        return 80 * np.exp(mood[:, 0]), mood


def start_on(count):
    """64 copies, on so many problems of a user's own."""

    def job():
        problems = [Problem(Fashion(memory), **COSTS) for memory in np.linspace(0, 0.8, count)]
        return timed(lambda: gym.make_vec("CorrLotRL-v1", 64, problem=problems).reset(seed=0))()

    return job
