"""Methods. A method is one policy, or the list of policies that several training runs gave."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Purpose, side_stream
from corrlot_env.problem import is_recorded
from policies.driver import PolicyError, asks_a_model
from policies.protocol import PolicyLike

from ..playing.orders import Journal
from ..playing.player import Player
from ..progress import Progress
from ..scoring.blocks import Blocks, paired_difference
from ..scoring.statistics import Estimate, unknown_cost
from ..scoring.totals import ScoreTotals
from ..settings import CONFIDENCE, Settings
from .run import Keep, Run
from .simulation import Simulation

PolicyOrRuns = PolicyLike | Sequence[PolicyLike]
MAX_RUNS = 100
_AVERAGED = ("mean", "half_width", "ordering_cost", "holding_cost", "penalty_cost", "orders", "fill_rate")
_SERVICE = ("fill_rate_half_width", "service_level", "service_level_half_width")


class Method(NamedTuple):
    """The runs of one method. It is reported as one row, however many runs it has."""

    runs: list[Run]

    @classmethod
    def of(
        cls,
        name: str,
        given: PolicyOrRuns,
        problem: Problem,
        settings: Settings,
        keep: Keep,
        journal: Callable[[int], Journal | None] = lambda run: None,
    ) -> "Method":
        if isinstance(given, list | tuple) and not 1 <= len(given) <= MAX_RUNS:
            listed = f"a list of {len(given)}" if given else "an empty list"
            raise ValueError(f"policy {name!r} is {listed}; give 1 to {MAX_RUNS} training runs")
        named: dict[str, Any] = (
            {f"{name}, run {i}": run for i, run in enumerate(given)}
            if isinstance(given, list | tuple)
            else {name: given}
        )
        settings = settings.on(problem)
        players = (Player(*item, problem, settings, journal(number)) for number, item in enumerate(named.items()))
        return cls([Run(player, problem, settings, keep) for player in players])

    @property
    def has_played(self) -> bool:
        return all(run.totals.count for run in self.runs)

    def estimate(self) -> Estimate:
        return estimate_of([run.estimate() for run in self.runs], [run.totals for run in self.runs])

    def finding(self) -> str | None:
        return next(filter(None, (run.finding() for run in self.runs)), None)

    def less(self, other: "Method", simulation: Simulation) -> Estimate | None:
        """Returns this method's cost less the other's, paired on the episodes that both played."""
        if other is self:
            own = self.runs[0].estimate()
            return Estimate(0.0, 0.0, own.episodes, True, own.confidence, own.estimator, 0.0, 0.0, 0.0, 0.0, 0.0)
        pairs = [simulation.difference(*pair) for pair in itertools.product(self.runs, other.runs)]
        found = [pair for pair in pairs if pair is not None]
        return _mean(found, math.hypot(self.spread(), other.spread())) if len(found) == len(pairs) else None

    def spread(self) -> float:
        return spread_of_runs([run.totals.mean() for run in self.runs], self.runs[0].settings.confidence)


def estimate_of(estimates: list[Estimate], all_totals: list[ScoreTotals]) -> Estimate:
    """Returns a method's estimate, from the estimates and the totals of its runs."""
    means = [estimate.mean for estimate in estimates]
    costs = [kept for totals in all_totals if (kept := totals.costs) is not None]
    return replace(
        _mean(estimates, spread_of_runs(means, estimates[0].confidence)),
        runs=len(estimates),
        costs=np.concatenate(costs) if costs else None,
        run_means=tuple(means) if len(means) > 1 else (),
        calls=max(estimate.calls for estimate in estimates),
    )


def run_record(totals: ScoreTotals) -> dict[str, Any]:
    """Returns plain data from which `stored_difference` can pair a run with any other."""
    figures = {"mean": totals.mean(), "half_width": totals.half_width(), "mistake": totals.mistake()}
    return figures | {"missed": totals.missed(), "blocks": totals.blocks.packed()}


def spread_of_runs(means: list[float], confidence: float) -> float:
    """Returns student's half-width for the mean of some training runs."""
    from scipy.special import stdtrit

    if len(means) == 1:
        return 0.0
    return float(stdtrit(len(means) - 1, (1 + confidence) / 2) * np.std(means, ddof=1) / len(means) ** 0.5)


def stored_difference(
    first: list[dict[str, Any]], second: list[dict[str, Any]], confidence: float, guarded: bool = True
) -> tuple[float, float] | None:
    """Returns the mean and the half-width of the difference between two methods, from their `run_record`s."""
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


def paired_gap_half_width(runs: list[dict[str, Any]], gap: float, least: Floats, confidence: float) -> float:
    """Returns the half-width of a gap to hindsight, from a method's `run_record`s and each series' `least` cost.

    The gap is a ratio of two means over the same series. To first order, its error is that of the mean of each series'
    cost less 1 + gap times its least cost.
    """
    blocks = Blocks(0, np.zeros((1, 0))).extended((1 + gap) * least[None]).packed()
    scaled = {"mean": 0.0, "half_width": 0.0, "mistake": 0.0, "missed": 0.0, "blocks": blocks}
    paired = stored_difference(runs, [scaled], confidence, guarded=False)
    return paired[1] / abs(float(least.mean())) if paired else math.inf


def _mean(estimates: list[Estimate], spread: float) -> Estimate:
    """Returns the mean of the runs' estimates. They played the same episodes, so their half-widths are averaged too."""
    if len(estimates) == 1:
        return estimates[0]
    means: dict[str, Any] = {
        name: float(np.mean([getattr(estimate, name) for estimate in estimates])) for name in (*_AVERAGED, *_SERVICE)
    }
    means |= {"half_width": math.hypot(means["half_width"], spread), "episodes": min(e.episodes for e in estimates)}
    means["parts"] = {name: float(np.mean([e.parts[name] for e in estimates])) for name in estimates[0].parts}
    means["meets_target"] = all(estimate.meets_target for estimate in estimates)
    means["knows_model"] = any(estimate.knows_model for estimate in estimates)
    means["note"] = next((estimate.note for estimate in estimates if estimate.note), "")
    return replace(estimates[0], converged=all(estimate.converged for estimate in estimates), **means)


def cost_on_fresh_episodes(
    policy: PolicyOrRuns, problem: Problem, settings: Settings, bar: Progress
) -> Estimate | None:
    """Returns a policy's cost on another seed, which tells whether it has only learned the usual episodes by heart.

    The result is None if there are no other episodes, or if the policy's calls are counted or paid for. A policy that
    fails on the other episodes gets a cost of NaN.
    """
    seed = int(side_stream(settings.seed, Purpose.FRESH).integers(2**62))
    settings = replace(settings, seed=seed, confidence=max(settings.confidence, CONFIDENCE))
    method = Method.of("replayed", policy, problem, settings, Keep())
    if is_recorded(problem) or settings.max_calls or any(asks_a_model(run.player.driver.owner) for run in method.runs):
        return None
    try:
        Simulation([method.runs]).run(bar)
    except PolicyError:
        return unknown_cost(settings.confidence)
    return method.estimate()
