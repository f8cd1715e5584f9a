"""Trains one PPO agent on the problems of a design file, and plots its gap on problems that it never sees.

    python examples/train_general.py examples/training.toml --out general-run
    corrlot study arma --out arma-study --policy general-run/agent.zip --policy rhc

Needs the extra `rl`. Writes agent.zip and learning_curve.png to a new folder.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from corrlot_env.sb3 import CorrLotVecEnv
from evaluation import evaluate
from policies import SDP, AgentPolicy, RecedingHorizon

ENV = "CorrLotRL-v1"
WATCHED = ("arma/ar1-pos-12", "mmfe/add-h2-24")  # only watched: nothing is chosen by them


class Curve(BaseCallback):
    """The mean gap on the watched problems, at even intervals."""

    def __init__(self, every):
        super().__init__()
        self.every, self.steps, self.gaps, self.began = every, [], [], time.monotonic()
        self.optima = {name: SDP(name).expected_cost for name in WATCHED}

    def gap(self, make):
        return np.mean(
            [100 * (evaluate(make(name), name, episodes=500).mean / best - 1) for name, best in self.optima.items()]
        )

    def _on_step(self):
        if self.num_timesteps >= self.every * len(self.steps):
            self.steps.append(self.num_timesteps)
            self.gaps.append(self.gap(lambda name: AgentPolicy(self.model, name, env_id=ENV)))
            print(
                f"{self.num_timesteps:>12,} steps, {time.monotonic() - self.began:4.0f} s: gap {self.gaps[-1]:.2f}%",
                flush=True,
            )
        return True


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", nargs="?", default=Path(__file__).with_name("training.toml"))
    parser.add_argument("--steps", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("general-run"))
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    torch.set_num_threads(1)  # faster for so small a network

    with warnings.catch_warnings(action="ignore"):  # some of the design's demands are negative now and then
        env = CorrLotVecEnv(arguments.suite, num_envs=512, env_id=ENV, reward="expected")
    agent = PPO(
        "MlpPolicy",
        env,
        n_steps=32,
        batch_size=2048,
        n_epochs=3,
        gamma=0.98,  # a little below 1, so that the critic need not count the periods of a long horizon
        gae_lambda=0.85,
        learning_rate=lambda remaining: 1.5e-3 * remaining,
        policy_kwargs={"log_std_init": -1.2},
        seed=arguments.seed,
        device="cpu",
    )
    curve = Curve(max(arguments.steps / 20, 20_000))
    agent.learn(arguments.steps, callback=curve)
    arguments.out.mkdir(parents=True)
    agent.save(arguments.out / "agent.zip")

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(curve.steps, curve.gaps, "k.-", label="ppo")
    axes.axhline(curve.gap(RecedingHorizon), linestyle="--", label="rhc")
    axes.set(xlabel="training steps", ylabel="mean gap on two unseen problems, %", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend()
    figure.savefig(arguments.out / "learning_curve.png", dpi=150)


if __name__ == "__main__":
    main()
