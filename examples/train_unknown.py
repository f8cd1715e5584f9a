"""Trains one PPO agent that learns the demand as it goes, and scores it beside the baselines on the suite unknown/.

    python examples/train_unknown.py --seed 0 --out unknown-run

The agent sees a window of the last 20 periods. It trains on problems drawn at random, and never on the suite's own.
Needs the extra `rl`. Writes agent.zip and a study to a new folder.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO

from corrlot_env import CountDemand, Problem
from corrlot_env.sb3 import CorrLotVecEnv
from evaluation import run_study

PERIODS = 120


def random_problem(rng):
    level = rng.uniform(3, 14)
    periods = np.arange(PERIODS)
    steps = np.repeat(level * rng.uniform(0.3, 1.7, PERIODS), rng.integers(15, 50, PERIODS))[:PERIODS]
    wave = level * (1 + rng.uniform(0.2, 0.6) * np.sin(2 * np.pi * (periods / rng.uniform(8, 30) + rng.random())))
    demand = [
        lambda: CountDemand.negative_binomial([level] * PERIODS, level * rng.choice([1, 1, 3, 6])),
        lambda: CountDemand.inar([level] * PERIODS, rng.uniform(0.4, 0.9)),
        lambda: CountDemand.poisson(steps.round(1)),
        lambda: CountDemand.poisson(wave.round(1)),
    ][rng.integers(4)]()
    return Problem(
        demand,
        fixed_cost=rng.choice([0, 0, 4, 8]) * level,
        holding_cost=1,
        penalty_cost=9,
        lead_time=int(rng.choice([0, 0, 0, 1, 2])),
        lost_sales=True,
        information=str(rng.choice(["demand", "sales"])),
    )


def train(steps, seed):
    rng = np.random.default_rng(seed)
    env = CorrLotVecEnv([random_problem(rng) for _ in range(48)], num_envs=512, env_id="CorrLotRL-v1")
    agent = PPO(
        "MlpPolicy",
        env,
        n_steps=32,
        batch_size=2048,
        n_epochs=4,
        gamma=0.9,
        gae_lambda=0.7,
        learning_rate=lambda remaining: 1e-3 * remaining,
        policy_kwargs={"log_std_init": -1.0},
        seed=seed,
        device="cpu",
    )
    return agent.learn(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", nargs="?", default="unknown")
    parser.add_argument("--steps", type=int, default=4_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("unknown-run"))
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    torch.set_num_threads(1)  # faster for so small a network

    agent = train(arguments.steps, arguments.seed)
    arguments.out.mkdir(parents=True)
    agent.save(arguments.out / "agent.zip")
    policies = {"ppo": arguments.out / "agent.zip", "empirical": "empirical", "smoothed": "smoothed"}
    settings = {"episodes": arguments.episodes, "interval": "plain", "jobs": 1, "progress": True}
    print(run_study(arguments.suite, arguments.out / "study", policies=policies, **settings))


if __name__ == "__main__":
    main()
