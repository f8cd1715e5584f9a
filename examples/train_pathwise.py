"""Trains a small network by gradients through the simulator, on a lost-sales problem of Zipkin's.

    python examples/train_pathwise.py zipkin/poisson-p9-L4 --seed 0 --out pathwise-run

Needs the extra `rl`. Writes weights.pt and learning_curve.png to a new folder.
"""

import argparse
import time
from pathlib import Path

import torch
from matplotlib.figure import Figure

from corrlot_env import load_problem
from corrlot_env.differentiable import simulate
from evaluation import compare, evaluate
from policies import SDP


class Network(torch.nn.Module):
    """From the stock and the later deliveries, in periods of mean demand, to an order."""

    def __init__(self, problem):
        super().__init__()
        self.unit, linear = float(problem.demand.mean.mean()), torch.nn.Linear
        self.layers = torch.nn.Sequential(
            linear(problem.lead_time, 32), torch.nn.ELU(), linear(32, 32), torch.nn.ELU(), linear(32, 1)
        )

    def forward(self, obs):
        line = torch.cat([obs["inventory"][:, None] + obs["pipeline"][:, :1], obs["pipeline"][:, 1:]], 1)
        return self.unit / 4 * torch.nn.functional.softplus(3 + 4 * self.layers(line / self.unit - 1))


def train(network, problem, steps, seed):
    """Yields the gap now and then. Training runs and the evaluator's share no demand."""
    optimiser, optimum = torch.optim.Adam(network.parameters()), SDP(problem).expected_cost
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        # Whole orders would give the loss flat steps, so they are rounded only in the evaluation.
        costs = simulate(
            network, problem, episodes=512, seed=seed * steps + step, rounded=False, periods=50, warm_up=15
        )
        optimiser.zero_grad()
        (costs.mean() / optimum).backward()
        optimiser.step()
        schedule.step()
        if (step + 1) % max(steps // 10, 10) == 0:
            yield step + 1, 100 * (evaluate(network, problem, episodes=32, seed=1).mean / optimum - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", nargs="?", default="zipkin/poisson-p9-L4")
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rel-error", type=float, default=2e-4)
    parser.add_argument("--out", type=Path, default=Path("pathwise-run"))
    arguments, began = parser.parse_args(), time.monotonic()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    problem = load_problem(arguments.problem)
    if not (problem.long_run and problem.lead_time):
        parser.error("this network is for long-run problems with a lead time, such as those of zipkin/")
    torch.set_num_threads(1)  # faster for so small a network
    torch.manual_seed(arguments.seed)

    network, curve = Network(problem), {}
    for step, gap in train(network, problem, arguments.steps, arguments.seed):
        curve[step] = gap
        print(f"{step:6,} steps, {time.monotonic() - began:3.0f} s: gap {gap:.2f}%", flush=True)
    arguments.out.mkdir(parents=True)
    torch.save(network.state_dict(), arguments.out / "weights.pt")
    print(compare({"network": network}, problem, rel_error=arguments.rel_error, progress=True))

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(curve), list(curve.values()), "k.-")
    axes.set(xlabel="gradient steps", ylabel="gap to the optimum, %", ylim=(0, None))
    figure.savefig(arguments.out / "learning_curve.png", dpi=150)


if __name__ == "__main__":
    main()
