"""Trains PPO on a CorrLot problem, plots its gap as it learns, and compares it with the built-in policies.

    python examples/train_ppo.py paper/LCY1-9 --seed 0 --out ppo-run

Needs the extra `rl`. Writes agent.zip and learning_curve.png to a new folder.
"""

import argparse
from pathlib import Path

import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from corrlot_env import load_problem
from corrlot_env.sb3 import CorrLotVecEnv
from evaluation import compare, evaluate
from policies import AgentPolicy, ApproximateDP, BaseStock, RecedingHorizon, StaticRS

# Training, the learning curve and the final score each have episodes of their own.
CURVE_SEED, TEST_SEED = 1_000_001, 1_000_002


class Curve(BaseCallback):
    """Evaluates the agent at even intervals."""

    def __init__(self, problem, every):
        super().__init__()
        self.problem, self.every, self.steps, self.costs = problem, every, [], []

    def _on_step(self):
        if self.num_timesteps >= self.every * len(self.steps):
            estimate = evaluate(AgentPolicy(self.model, self.problem), self.problem, episodes=2000, seed=CURVE_SEED)
            self.steps.append(self.num_timesteps)
            self.costs.append(estimate.mean)
            print(f"{self.num_timesteps:>12,} steps: {estimate}", flush=True)
        return True


def train(problem, steps, seed):
    agent = PPO(
        "MlpPolicy",
        CorrLotVecEnv(problem, num_envs=256, reward="expected"),
        n_steps=32,
        batch_size=1024,
        n_epochs=4,
        gamma=1.0,  # the objective is the total cost; any discount is already in the reward
        gae_lambda=0.9,
        learning_rate=lambda remaining: 1e-3 * remaining,
        policy_kwargs={"log_std_init": -1.0},
        seed=seed,
        device="cpu",
    )
    curve = Curve(problem, steps / 25)
    return agent.learn(steps, callback=curve), curve


def plot(curve, result):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(curve.steps, [100 * (cost / result.reference.mean - 1) for cost in curve.costs], "k.-", label="ppo")
    for index, name in enumerate(name for name in result if name != "ppo"):
        axes.axhline(100 * result.gap(name), color=f"C{index}", linestyle="--", label=name)
    axes.set_yscale("symlog", linthresh=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="training steps", ylabel=f"gap to the {result.reference_kind}, %", ylim=(-0.2, None))
    figure.legend(loc="outside right center")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", nargs="?", default="paper/LCY1-9")
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rel-error", type=float, default=5e-4)
    parser.add_argument("--out", type=Path, default=Path("ppo-run"))
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    problem = load_problem(arguments.problem)
    torch.set_num_threads(1)  # faster for so small a network

    agent, curve = train(problem, arguments.steps, arguments.seed)
    arguments.out.mkdir(parents=True)
    agent.save(arguments.out / "agent.zip")
    baselines = {"static-rs": StaticRS, "rhc": RecedingHorizon, "adp": ApproximateDP, "base-stock": BaseStock}
    policies = {"ppo": AgentPolicy(agent, problem)} | {name: kind(problem) for name, kind in baselines.items()}
    result = compare(policies, problem, seed=TEST_SEED, rel_error=arguments.rel_error, progress=True)
    print(result)
    plot(curve, result).savefig(arguments.out / "learning_curve.png", dpi=150)


if __name__ == "__main__":
    main()
