"""Methods: each is one policy, or a list of the policies that its training runs gave."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import Problem
from policies.protocol import PolicyLike

from .blocks import Blocks, paired_difference
from .settings import Settings
from .simulation import Simulation
from .statistics import Estimate

Method = PolicyLike | Sequence[PolicyLike]
MAX_RUNS = 100
_AVERAGED = ("mean", "half_width", "ordering_cost", "holding_cost", "penalty_cost", "orders", "fill_rate")
_SERVICE = ("fill_rate_half_width", "service_level", "service_level_half_width")


class Methods:
    """Simulates every run, and reports each method once."""

    def __init__(
        self,
        methods: Mapping[str, Method],
        problem: Problem,
        settings: Settings,
        keep_costs: bool = False,
        jobs: int = 1,
    ) -> None:
        self._runs: dict[str, list[str]] = {}
        policies: dict[str, Any] = {}
        for name, method in methods.items():
            if isinstance(method, list | tuple) and not 1 <= len(method) <= MAX_RUNS:
                listed = f"a list of {len(method)}" if method else "an empty list"
                raise ValueError(f"policy {name!r} is {listed}; give 1 to {MAX_RUNS} training runs")
            runs = (
                {f"{name}, run {i}": run for i, run in enumerate(method)}
                if isinstance(method, list | tuple)
                else {name: method}
            )
            self._runs[name] = list(runs)
            policies = policies | runs
        groups = {run: name for name, runs in self._runs.items() for run in runs}
        self.simulation = Simulation(policies, problem, settings, groups, keep_costs, jobs)

    def names(self) -> list[str]:
        """Of the methods whose every run has played."""
        return [name for name, runs in self._runs.items() if all(run in self.simulation.moments for run in runs)]

    def runs(self, name: str) -> list[str]:
        return self._runs[name]

    def estimate(self, name: str) -> Estimate:
        estimates = self._each(name)
        costs = [self.simulation.costs(run) for run in self._runs[name]]
        kept: Any = None if costs[0] is None else np.concatenate(costs)  # type: ignore[arg-type]
        means = tuple(estimate.mean for estimate in estimates) if len(estimates) > 1 else ()
        return replace(_mean(estimates, self._spread(name)), runs=len(estimates), costs=kept, run_means=means)

    def run_records(self, name: str) -> list[dict[str, Any]]:
        """For each run, plain data from which `stored_difference` can pair it with any other."""
        simulation = self.simulation
        return [
            {
                "mean": estimate.mean,
                "half_width": estimate.half_width,
                "mistake": simulation.mistake(run),
                "missed": simulation.missed(run),
                "blocks": simulation.blocks[run].packed(),
            }
            for run, estimate in zip(self._runs[name], self._each(name))
        ]

    def difference(self, a: str, b: str) -> Estimate | None:
        if a == b:
            return self.simulation.difference(self._runs[a][0], self._runs[a][0])
        pairs = list(itertools.product(self._runs[a], self._runs[b]))
        if not all(self.simulation.has_pair(*pair) for pair in pairs):
            return None
        return _mean(
            [self.simulation.difference(*pair) for pair in pairs], math.hypot(self._spread(a), self._spread(b))
        )

    def finding(self, name: str) -> str | None:
        return next(filter(None, map(self.simulation.finding, self._runs[name])), None)

    def _each(self, name: str) -> list[Estimate]:
        return [self.simulation.estimate(run) for run in self._runs[name]]

    def _spread(self, name: str) -> float:
        return spread_of_runs([estimate.mean for estimate in self._each(name)], self.simulation.settings.confidence)


def spread_of_runs(means: list[float], confidence: float) -> float:
    """Student's half-width for the mean of some training runs."""
    from scipy.special import stdtrit

    if len(means) == 1:
        return 0.0
    return float(stdtrit(len(means) - 1, (1 + confidence) / 2) * np.std(means, ddof=1) / len(means) ** 0.5)


def stored_difference(
    first: list[dict[str, Any]], second: list[dict[str, Any]], confidence: float, guarded: bool = True
) -> tuple[float, float] | None:
    """`Methods.difference` from two methods' `run_records`: the mean and the half-width."""
    pairs = []
    for a, b in itertools.product(first, second):
        found = paired_difference(Blocks.unpacked(a["blocks"]), Blocks.unpacked(b["blocks"]))
        if found is None or math.isinf(a["half_width"] + b["half_width"]):
            return None
        mean, sample = found
        mistake = max(a["mistake"], b["mistake"])
        sample = sample if guarded or mistake else sample._replace(worst=0.0)
        half_width = sample.half_width(confidence, mistake)
        pairs.append((mean, half_width + a["missed"] + b["missed"]))
    mean, half_width = np.mean(pairs, axis=0).tolist()
    spreads = (spread_of_runs([run["mean"] for run in runs], confidence) for runs in (first, second))
    return mean, math.hypot(half_width, *spreads)


def _mean(estimates: list[Estimate], spread: float) -> Estimate:
    """The runs played the same episodes, so their sampling errors may all lean one way: they are averaged."""
    if len(estimates) == 1:
        return estimates[0]
    means: dict[str, Any] = {
        name: float(np.mean([getattr(estimate, name) for estimate in estimates])) for name in (*_AVERAGED, *_SERVICE)
    }
    means |= {"half_width": math.hypot(means["half_width"], spread), "episodes": min(e.episodes for e in estimates)}
    means["parts"] = {name: float(np.mean([e.parts[name] for e in estimates])) for name in estimates[0].parts}
    means["meets_target"] = all(estimate.meets_target for estimate in estimates)
    means["note"] = next((estimate.note for estimate in estimates if estimate.note), "")
    return replace(estimates[0], converged=all(estimate.converged for estimate in estimates), **means)
