"""Trains a recurrent agent on the suite learning/, by gradients through the simulator, and scores it on any suites.

    python examples/train_recurrent.py learning shifted m3 --seeds 3 --out recurrent-run

The agent counts in units of the mean demand that it has seen, so it can be tried on series of any size. It trains on
learning/ alone. Needs the extra `rl`. Writes each seed's weights, and a study of each suite, to a new folder.
"""

import argparse
import dataclasses
from pathlib import Path

import torch

from corrlot_env import list_problems, load_problem
from corrlot_env.differentiable import simulate
from evaluation import run_study

LAGS, MEMORY = 12, 48
FIRST_GUESS, ITS_WEIGHT = 100.0, 0.1  # of the mean demand, in periods' worth of evidence


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        linear, elu = torch.nn.Linear, torch.nn.ELU
        self.remember = torch.nn.GRUCell(4, MEMORY)
        self.decide = torch.nn.Sequential(linear(MEMORY + LAGS + 5, 64), elu(), linear(64, 64), elu(), linear(64, 2))


class Agent(torch.nn.Module):
    """An (s, S) rule whose two levels come from the network. It reads only the costs and the system of `problem`."""

    def __init__(self, network, problem):
        super().__init__()
        self.network = network
        self.fixed_cost, self.lead_time, self.horizon = problem.fixed_cost, problem.lead_time, problem.horizon
        self.reset()

    def reset(self):
        self.memory = self.lags = self.unit = self.covariate = None
        self.periods = self.orders_placed = 0

    def begin(self, obs):
        nothing = torch.zeros_like(obs["inventory"])
        self.memory = nothing.new_zeros(len(nothing), MEMORY)
        self.lags = nothing.new_zeros(len(nothing), LAGS)
        self.unit, self.covariate, self.periods = nothing + FIRST_GUESS, nothing, 0
        for seen in obs["history"].T if "history" in obs else ():
            self.learn(seen, nothing)

    def learn(self, seen, sold_out):
        self.periods += 1
        unit = (self.unit + (seen.detach() - self.unit) / (self.periods + ITS_WEIGHT)).clamp(min=1.0)
        news = torch.stack([seen / unit - 1, torch.log(unit / self.unit), sold_out, self.covariate], 1)
        self.memory = self.network.remember(news, self.memory)
        self.lags = torch.cat([seen[:, None], self.lags[:, :-1]], 1)
        self.unit = unit

    def forward(self, obs):
        period, stock = int(obs["period"][0]), obs["inventory"]
        if period == 0:
            self.begin(obs)
        elif "last_sales" in obs:
            self.learn(obs["last_sales"], (stock <= 0).to(stock.dtype))
        else:
            self.learn(obs["last_demand"], torch.zeros_like(stock))
        if "covariates" in obs:
            self.covariate = obs["covariates"][:, 0]

        cycle = torch.sqrt(2 * self.fixed_cost / self.unit)  # periods that the economic order quantity lasts
        left = min(self.horizon - period - self.lead_time, 6) / 6
        setting = stock.new_tensor([self.lead_time, left, 1 / (1 + self.periods)]).expand(len(stock), 3)
        inputs = [self.memory, self.lags / self.unit[:, None], self.covariate[:, None], cycle[:, None], setting]
        cover, batch = self.network.decide(torch.cat(inputs, 1)).T
        position = stock + obs["pipeline"].sum(1) if self.lead_time else stock
        shortfall = self.lead_time + 1.3 + cover - position / self.unit
        if not self.fixed_cost:
            return self.unit * torch.relu(shortfall)

        # Whether to order is a step, whose gradient is taken from a smooth curve.
        smooth = torch.sigmoid(4 * shortfall)
        orders_now = (shortfall > 0).to(stock.dtype) + (smooth - smooth.detach())
        self.orders_placed = self.orders_placed + orders_now
        return self.unit * orders_now * torch.relu(shortfall + cycle * torch.sigmoid(batch + 1))


def train(steps, seed):
    """The agent pays its own fixed costs, since those of `simulate` have no gradient."""
    torch.manual_seed(seed)
    network = Network()
    problems = [load_problem(name) for name in list_problems("learning/")]
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        problem = problems[step % len(problems)]
        agent = Agent(network, problem)
        free = dataclasses.replace(problem, fixed_cost=0)
        costs = simulate(agent, free, episodes=64, seed=1 + seed * steps + step)  # the studies play seed 0
        optimiser.zero_grad()
        (costs + problem.fixed_cost * agent.orders_placed).mean().log().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if (step + 1) % 200 == 0:
            print(f"seed {seed}: {step + 1:,} of {steps:,} steps", flush=True)
    return network


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", default=["learning"])
    parser.add_argument("--steps", type=int, default=1600)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("recurrent-run"))
    arguments = parser.parse_args()
    if arguments.out.exists():
        parser.error(f"{arguments.out} already exists; choose another --out")
    torch.set_num_threads(1)  # faster for so small a network

    networks = [train(arguments.steps, seed) for seed in range(arguments.seeds)]
    arguments.out.mkdir(parents=True)
    for seed, network in enumerate(networks):
        torch.save(network.state_dict(), arguments.out / f"weights-{seed}.pt")
    runs = [lambda problem, network=network: Agent(network, problem) for network in networks]
    policies = {"recurrent": runs, "smoothed": "smoothed", "seasonal": "seasonal"}
    settings = {"episodes": arguments.episodes, "interval": "plain", "jobs": 1, "progress": True}
    for suite in arguments.suites:
        print(run_study(suite, arguments.out / suite.replace("/", "-"), policies=policies, **settings))


if __name__ == "__main__":
    main()
