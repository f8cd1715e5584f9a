"""The reference learner: a small neural network that is trained through the simulator. It needs the extra `rl`.

A fixed cost has no gradient. So the network's decision has a discrete part, which is sampled, and a continuous part,
which is differentiated. In each period it gives

- a probability for "no order", and one for each choice "order enough for k periods";
- a correction to each choice's order-up-to level S(k), which starts as the forecast of those periods plus safety stock.

Each demand path is played several times. With C(t) the cost of the next few order cycles from period t on, and a(t) the
sampled choice, the gradient of the expected cost is estimated by

    ∇ (the episode's cost) + Σ_t (C(t) - b(t)) · ∇ log P(a(t)).

The first term is the pathwise gradient through the simulator. The second is the score-function gradient, whose baseline
b(t) is the mean of C(t) over the other plays of the same path. A bonus for entropy keeps the choices open at first.
Once it is trained, the policy always takes its likeliest choice.

Training can settle on the wrong number of orders. That costs most on a short horizon, where training is also cheap. So
a short horizon gets several networks, and the one that costs least on further training episodes is kept.
"""

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from corrlot_env import LotSizing, Problem, checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.process import Batch
from corrlot_env.differentiable import simulate
from corrlot_env.episodes import Purpose, side_stream
from corrlot_env.files import read_bytes, write_file
from corrlot_env.printing import report
from corrlot_env.problem import why_not_with_target

from .base import BuiltIn

STEPS = 500  # of gradient descent
PATHS = 256  # of demand in each step
REPEATS = 4  # plays of each path
WIDTH = 32  # of each of the two hidden layers
FORECASTS = 12  # that the network sees, beyond the lead time
CHOICES = 12  # the most covers that it chooses among
LEARNING_RATE = 0.01  # at the top of its one cycle
ENTROPY = 0.15  # the bonus at the start, in units of a period's mean cost. It falls to 0 by 80% of the steps
MEMORY = 2  # order cycles with their lead time, for which a cost counts in full towards a choice. It then fades
PERIOD_GAIN = 5.0  # how much faster than the weights each period's own bias learns
LOGIT_GAIN = 2.0  # the same, for the logits
SHORT = 24  # periods. A horizon gets as many networks as it fits into this, from one to three
_LONGEST_CYCLE = 160  # periods, in the long run. A training episode then has about 1,000
_FORMAT = 1
_MOST_BYTES = 2**26


class Network(torch.nn.Module):
    """Maps a batch of observations, all of one period, to the logits of the choices, and to the order of each
    choice."""

    def __init__(self, problem: Problem, generator: torch.Generator) -> None:
        super().__init__()
        process = problem.process
        dynamics = problem.dynamics
        self.problem = problem
        self.lead_time = dynamics.lead_time
        self.unit = float(np.abs(process.mean).mean()) or 1.0
        self.cycle = max(dynamics.cycle_length, 1.0)
        self.smallest = getattr(dynamics, "smallest", 0.0)
        self.mean_yield = getattr(dynamics, "mean_yield", 1.0)
        self.sd = max(math.sqrt(np.diag(process.conditional_covariance(0)).mean()), 0.05 * self.unit)
        longest = math.ceil(2 * self.cycle) if problem.long_run else min(math.ceil(2 * self.cycle), problem.horizon)
        self.covers = torch.linspace(1, longest, min(longest, CHOICES)).round().long()
        usual = np.full(problem.span, process.long_run_mean) if problem.long_run else process.mean
        padding = (0, self.lead_time + max(FORECASTS, longest))
        self.usual = torch.tensor(np.pad(usual, padding, "edge" if problem.long_run else "constant")).float()
        self.by_period = torch.nn.Parameter(torch.zeros(problem.span, WIDTH))  # tells the network the period
        self.safety = self.sd * torch.sqrt(self.lead_time + self.covers)  # about one sd of the demand that is covered

        samples = _observations_with_no_orders(problem)
        states = torch.cat([obs.get("demand_state", obs["forecast"][:, :0]) for obs in samples]).float()
        self.state_mean = torch.nn.Buffer(states.mean(dim=0))
        self.state_sd = torch.nn.Buffer((states - self.state_mean).square().mean(dim=0).sqrt().clamp(min=1e-6))

        inputs = self.features(samples[0])[0].shape[1]
        sizes = (inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, 2 * len(self.covers) + 1)
        self.layers = torch.nn.ModuleList(torch.nn.utils.skip_init(torch.nn.Linear, *size) for size in sizes)
        for layer, gain in zip(self.layers, (1.0, 1.0, 0.01)):
            torch.nn.init.orthogonal_(layer.weight, gain, generator)
            torch.nn.init.zeros_(layer.bias)

    def features(self, obs: Mapping[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the inputs, and how far the inventory position is below the forecast of each cover."""
        period = int(obs["period"][0])
        reach = self.lead_time + max(FORECASTS, int(self.covers[-1]))
        forecast = obs["forecast"][:, :reach]
        if missing := reach - forecast.shape[1]:
            forecast = torch.nn.functional.pad(
                forecast, (0, missing), "replicate" if self.problem.long_run else "constant"
            )
        totals = forecast.cumsum(dim=1)
        stock = obs["inventory"][:, None]
        if self.lead_time:
            stock = torch.cat([stock, self.mean_yield * obs["pipeline"]], dim=1)
        position = stock.sum(dim=1, keepdim=True)
        shortfall = totals[:, self.lead_time, None] - position  # in the period in which an order would arrive
        inputs = [
            torch.cat([stock, shortfall], dim=1) / (self.unit * self.cycle),
            torch.tanh(shortfall / (2 * self.safety[0])) * 2,
            (forecast - self.usual[period : period + reach])[:, : self.lead_time + FORECASTS] / (2 * self.sd),
        ]
        if "demand_state" in obs:
            inputs.append((obs["demand_state"] - self.state_mean) / self.state_sd)
        if "supplier_up" in obs:
            inputs.append(obs["supplier_up"][:, None])
        return torch.cat(inputs, dim=1), totals[:, self.lead_time + self.covers - 1] - position

    def forward(self, obs: Mapping[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the logits and the orders, each of shape `(episodes, 1 + covers)`. Choice 0 is no order."""
        inputs, uncovered = self.features(obs)
        first, second, last = self.layers
        hidden = torch.relu(first(inputs) + PERIOD_GAIN * self.by_period[int(obs["period"][0])])
        logits, corrections = last(torch.relu(second(hidden))).split([len(self.covers) + 1, len(self.covers)], dim=1)
        orders = torch.addcmul(uncovered + self.safety, self.safety, corrections) / self.mean_yield
        return LOGIT_GAIN * logits, torch.nn.functional.pad(orders.clamp(min=self.smallest), (1, 0))

    def likeliest_orders(self, obs: Mapping[str, torch.Tensor]) -> torch.Tensor:
        logits, orders = self({key: value.float() for key, value in obs.items()})
        return torch.gather(orders, 1, logits.argmax(dim=1, keepdim=True))[:, 0]


def _observations_with_no_orders(problem: Problem) -> list[Mapping[str, torch.Tensor]]:
    """Returns a batch of observations for each period. They show how the demand's state is spread."""
    seen = []

    def watch(obs: Mapping[str, torch.Tensor]) -> torch.Tensor:
        seen.append(obs)
        return torch.zeros(PATHS)

    simulate(watch, problem, episodes=PATHS, training=True)
    return seen


class Explorer(torch.nn.Module):
    """Plays the network with sampled choices, and keeps each period's logits and choices."""

    def __init__(self, network: Network, generator: torch.Generator) -> None:
        super().__init__()
        self.network = network
        self.generator = generator

    def reset(self) -> None:
        self.logits: list[torch.Tensor] = []
        self.choices: list[torch.Tensor] = []

    def forward(self, obs: Mapping[str, torch.Tensor]) -> torch.Tensor:
        logits, orders = self.network(obs)
        gumbel = -torch.log(-torch.log(torch.rand(logits.shape, generator=self.generator)))
        self.logits.append(logits)
        self.choices.append((logits.detach() + gumbel).argmax(dim=1, keepdim=True))
        return orders.gather(1, self.choices[-1])


def train(network: Network, steps: int, rng: np.random.Generator, generator: torch.Generator) -> None:
    """Trains the network on its problem. `rng` fixes the demand paths, and `generator` the sampled choices."""
    problem = network.problem
    memory = MEMORY * (network.cycle + network.lead_time)
    length = problem.horizon
    long_run: dict[str, Any] = {}
    if problem.long_run:
        length = math.ceil(6 * network.cycle) + 3 * network.lead_time + 10
        long_run = {"periods": length}
    lags = torch.arange(length) - torch.arange(length)[:, None]
    to_go = (2 - lags / memory).clamp(0, 1) * (lags >= 0)  # entry (t, s): how much period s counts for choice t
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.4, cycle_momentum=False
    )

    explorer = Explorer(network, generator)
    for step in range(steps):
        report("training", step, steps)

        seed = int(rng.integers(2**62))
        costs = simulate(
            explorer, problem, episodes=PATHS, seed=seed, training=True, repeats=REPEATS, by_period=True, **long_run
        ).float()  # of shape (periods, paths, repeats)
        costs = costs / costs.detach().abs().mean().clamp(min=1e-12)

        ahead = torch.einsum("ts,spr->tpr", to_go, costs.detach())
        advantage = (ahead - ahead.mean(dim=2, keepdim=True)) * REPEATS / (REPEATS - 1)  # over the other plays' mean
        log_probabilities = torch.log_softmax(torch.stack(explorer.logits), dim=2)
        chosen = log_probabilities.gather(2, torch.stack(explorer.choices)).reshape(costs.shape)
        entropy = -(log_probabilities.exp() * log_probabilities).sum(dim=2).mean()
        bonus = ENTROPY * max(1 - step / (0.8 * steps), 0.0)
        loss = (costs + advantage * chosen).mean() - bonus * entropy

        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def best_network(problem: Problem, steps: int, rng: np.random.Generator, generator: torch.Generator) -> Network:
    """Trains one network, or several on a short horizon, and returns the cheapest."""
    networks = []
    for _ in range(1 if problem.long_run else min(max(SHORT // problem.horizon, 1), 3)):
        networks.append(Network(problem, generator))
        train(networks[-1], steps, rng, generator)
    if len(networks) == 1:
        return networks[0]
    seed = int(rng.integers(2**62))

    def cost(network: Network) -> float:
        with torch.no_grad():
            return float(simulate(network.likeliest_orders, problem, episodes=4096, seed=seed, training=True).mean())

    return min(networks, key=cost)


class NeuralPolicy(BuiltIn):
    """A small neural network, which is trained on the problem when the policy is built. It needs the extra `rl`.

    It serves the standard system, and `LotSizing` with a fixed lead time, unless the problem has a service target.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        seed: fixes the training run. Its episodes are none of those that the evaluator plays.
        steps: how many steps of gradient descent to take.
        weights: the `weights` of a policy that was trained on this problem. If they are given, it is not trained.

    >>> policy = NeuralPolicy("paper/STA-1", steps=20)
    >>> policy.save("neural.npz")
    >>> NeuralPolicy.load("neural.npz", "paper/STA-1").steps
    20
    """

    _parameters = ("seed", "steps", "weights")

    def __init__(
        self, problem: ProblemLike, seed: int = 0, *, steps: int = STEPS, weights: Mapping[str, ArrayLike] | None = None
    ) -> None:
        super().__init__(problem)
        self.seed = checks.whole("seed", seed)
        self.steps = checks.whole("steps", steps, 10)
        rng = side_stream(self.seed, Purpose.AGENT)
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        if weights is None:
            with threadpool_limits(1), torch.enable_grad():  # more threads only slow so small a network
                self._network = best_network(self.problem, self.steps, rng, generator)
        else:
            self._network = Network(self.problem, generator)
            self._network.load_state_dict({name: torch.tensor(np.asarray(value)) for name, value in weights.items()})

    @property
    def weights(self) -> dict[str, Floats]:
        """The network's weights, by name."""
        return {name: value.numpy().copy() for name, value in self._network.state_dict().items()}

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        is_lot_sizing = isinstance(problem.system, LotSizing)
        if problem.system is not None and not (is_lot_sizing and problem.dynamics.differentiable):
            return "it is made for the standard system, and for LotSizing with a fixed lead time"
        if problem.long_run and problem.dynamics.cycle_length > _LONGEST_CYCLE:
            return f"an order cycle is longer than the limit of {_LONGEST_CYCLE} periods; count in longer periods"
        return why_not_with_target(problem)

    def _orders(self, period: int, obs: Batch) -> Floats:
        tensors = {key: torch.tensor(value) for key, value in obs.items()}
        with torch.no_grad():
            return np.asarray(self._network.likeliest_orders(tensors), np.float64)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the trained network as a NumPy archive, which holds numbers and text but no code."""
        about = {"format": _FORMAT, "seed": self.seed, "steps": self.steps, "problem": _identity(self.problem)}
        about["forecast"] = self.problem.process.mean.tolist()
        arrays: dict[str, Any] = {"about": json.dumps(about), **self.weights}
        np.savez(content := io.BytesIO(), **arrays)
        write_file(path, content.getvalue(), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str], problem: ProblemLike) -> Self:
        """Returns the policy that `save` wrote, with no training. It must have been trained on the same problem."""
        content = read_bytes(Path(path), _MOST_BYTES)
        try:
            weights = dict(np.load(io.BytesIO(content), allow_pickle=False))
            about = json.loads(str(weights.pop("about")))
            if about["format"] > _FORMAT:
                raise ValueError("a later release wrote it")
            policy = cls(problem, about["seed"], steps=about["steps"], weights=weights)
            same_forecast = np.allclose(about["forecast"], policy.problem.process.mean, rtol=1e-3)
            if about["problem"] != _identity(policy.problem) or not same_forecast:
                raise ValueError("it was trained on another problem")
        except (ValueError, TypeError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is no NeuralPolicy for this problem: {error}") from None
        return policy


def _identity(problem: Problem) -> Any:
    """Returns the problem as JSON holds it. A demand class goes by its name, since its digest differs between
    machines."""
    table = problem.identity()
    table["demand"] = {key: value for key, value in table["demand"].items() if key != "digest"}
    return json.loads(json.dumps(table))
