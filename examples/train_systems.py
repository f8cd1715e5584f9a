"""Trains PPO on a problem with perishable stock or two suppliers, and compares it with that field's rules.

    python examples/train_systems.py perishable/weather-m3-L1 --seed 0 --out system-run

Needs the extra `rl`. Writes agent.zip to a new folder.
"""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import PPO

from corrlot_env import DualSourcing, Perishable, load_problem
from corrlot_env.sb3 import CorrLotVecEnv
from evaluation import compare
from policies import AgentPolicy, BaseStock, BSPLowEW, CappedDualIndex, ForecastDualIndex, ForecastLevel

RULES = {
    Perishable: {"base-stock": BaseStock, "bsp-low-ew": BSPLowEW, "forecast-level": ForecastLevel},
    DualSourcing: {"capped-dual-index": CappedDualIndex, "forecast-dual-index": ForecastDualIndex},
}
TEST_SEED = 1_000_002  # not one that training uses


def train(problem, steps, seed):
    agent = PPO(
        "MlpPolicy",
        CorrLotVecEnv(problem, num_envs=256, reward="expected"),
        n_steps=32,
        batch_size=1024,
        n_epochs=4,
        gamma=0.95,  # an order's effects are over within a few periods
        gae_lambda=0.8,
        learning_rate=lambda remaining: 1e-3 * remaining,
        policy_kwargs={"log_std_init": -1.0},
        seed=seed,
        device="cpu",
    )
    return agent.learn(steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", nargs="?", default="perishable/weather-m3-L1")
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rel-error", type=float, default=1e-3)
    parser.add_argument("--out", type=Path, default=Path("system-run"))
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    problem = load_problem(arguments.problem)
    if type(problem.system) not in RULES:
        parser.error("this script is for a Perishable or a DualSourcing; see train_ppo.py for the standard system")
    torch.set_num_threads(1)  # faster for so small a network

    agent = train(problem, arguments.steps, arguments.seed)
    arguments.out.mkdir(parents=True)
    agent.save(arguments.out / "agent.zip")
    rules = {name: kind(problem) for name, kind in RULES[type(problem.system)].items()}
    policies = {"ppo": AgentPolicy(agent, problem), **rules}
    print(compare(policies, problem, seed=TEST_SEED, rel_error=arguments.rel_error, progress=True))


if __name__ == "__main__":
    main()
