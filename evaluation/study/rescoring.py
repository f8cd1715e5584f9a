"""Scores a study's stored orders again, with no policy, and sets the result beside the stored one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem, __version__
from corrlot_env.catalogue.designs import Instance
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.problem import dynamics_of

from ..comparing.methods import estimate_of
from ..playing.orders import from_array
from ..scoring.blocks import Blocks
from ..scoring.scorer import Scorer
from ..scoring.scores import Scores
from ..scoring.statistics import Estimate
from ..scoring.tally import Tally
from ..settings import Settings
from ..stopping.rule import StoppingRule
from ..stopping.schedule import schedule_for
from ..stopping.warm_up import is_possible
from .orders_file import StoredRun, unpacked
from .reuse import disagree
from .tasks import Key, figures_of, reference_record

_ROUNDING = 1e-7  # of a figure; another processor may move it so far
_NOT_FROM_ORDERS = "note", "calls", "version"


class Rescoring(NamedTuple):
    """One stored `record`, whose other files are beside its `path`."""

    key: Key
    instance: Instance
    settings: Settings
    record: dict[str, Any]
    path: Path

    def work(self) -> dict[str, Any]:
        """Its `faults`, and how many `orders` were scored."""
        problem = self.instance.problem()
        if self.key[1] is None:
            return {"faults": self._faults_of_the_reference(problem), "orders": 0}
        if not self.path.with_suffix(".npz").is_file():
            raise ValueError("its file of orders is missing")
        runs = unpacked(self.path.with_suffix(".npz").read_bytes(), self.record["played"])
        tallies = [_tally_of(run, problem, self.settings.on(problem), "costs" in self.record) for run in runs]
        estimate = estimate_of([self._estimate(tally) for tally in tallies], tallies)
        found = figures_of(estimate, tallies)
        if estimate.costs is not None:
            found["costs"] = estimate.costs
        stored = self.record | ({"costs": np.load(self.path.with_suffix(".npy"))} if "costs" in found else {})
        faults = [*_differences(found, stored, abs(estimate.mean)), *self._unstated_doubts(tallies)]
        return {"faults": faults, "orders": sum(tally.count * tally.plan.periods for tally in tallies)}

    def _estimate(self, tally: Tally) -> Estimate:
        estimate = tally.estimate()
        rule = StoppingRule.of(tally.scorer.problem, tally.scorer.settings)
        converged = rule.has_converged(estimate.episodes, estimate.mean, estimate.half_width)
        may_be_cut = self.settings.time_limit or self.settings.max_calls or not tally.plan.settled
        has_ended = estimate.episodes == rule.most or (rule.may_stop(estimate.episodes) and converged)
        if estimate.episodes > rule.most or not (has_ended or may_be_cut):
            raise ValueError(f"the study's settings would not have stopped it after {estimate.episodes:,} episodes")
        return replace(estimate, converged=converged)

    def _unstated_doubts(self, tallies: list[Tally]) -> Iterator[str]:
        if self.record["warning"]:
            return
        if any(not tally.plan.settled or tally.needs_rare_events() for tally in tallies):
            yield "its interval does not allow for a warm-up or for rare events, and it has no warning of that"
        if any(tally.shows_foresight() for tally in tallies):
            yield "its orders anticipate the demand, and it has no warning of that"

    def _faults_of_the_reference(self, problem: Problem) -> list[str]:
        found = reference_record(problem, self.settings)
        if self.record.get("version") != __version__ and not disagree(self.record | {"kind": "optimum"}, found):
            return []  # another release may find it in another way
        return list(_differences(found, self.record, abs(found["estimate"]["mean"])))


def _tally_of(run: StoredRun, problem: Problem, settings: Settings, keep_costs: bool) -> Tally:
    if not is_possible(run.plan, problem):
        raise ValueError("its episodes are of a length that the evaluator never plays")
    tally = Tally(Scorer(problem, settings, run.traits), run.plan, keep_costs)
    schedule = schedule_for(problem, settings)
    for orders in run.orders.batches:
        tally.add(_scores(tally, schedule.episodes(tally.count, orders.shape[1], run.plan.periods), orders))
    if run.orders.rare_events is not None:
        tally.add_rare_events(_scores(tally, tally.rare_events().episodes, run.orders.rare_events))
    return tally


def _scores(tally: Tally, episodes: Episodes, orders: Floats) -> Scores:
    dynamics = dynamics_of(tally.scorer.problem)
    orders = np.ascontiguousarray(orders, np.float64)
    if orders.shape != (tally.plan.periods, len(episodes), *dynamics.order_shape):
        raise ValueError("its orders do not fit its episodes")
    if dynamics.first_bad(orders.reshape(-1, *dynamics.order_shape)) is not None:
        raise ValueError("some of its orders are negative or not finite")
    return tally.scorer.score(episodes, from_array(orders), tally.plan)


def _differences(found: Any, stored: Any, scale: float, name: str = "") -> Iterator[str]:
    """Of all that is `found`. `scale` is the cost, beside which a figure near 0 is judged."""
    if name == "blocks":
        found, stored = (np.append(*Blocks.unpacked(some)) for some in (found, stored))
    if isinstance(found, Mapping):
        for key in (key for key in found if key not in _NOT_FROM_ORDERS):
            yield from _differences(found[key], stored.get(key), scale, key)
    elif name == "runs" and isinstance(found, list) and len(found) == len(stored):
        for pair in zip(found, stored):
            yield from _differences(*pair, scale)
    elif not is_same(found, stored, scale if math.isfinite(scale) else 0.0):
        yield f"its {name} differ" if np.ndim(found) else f"its {name} is stored as {stored}, but is {found}"


def is_same(found: Any, stored: Any, scale: float = 0.0) -> bool:
    if isinstance(found, str | bool | int | None):
        return bool(found == stored)
    try:
        same_shape = np.shape(found) == np.shape(stored)
        return same_shape and np.allclose(found, stored, _ROUNDING, 1e-3 * _ROUNDING * scale, equal_nan=True)
    except (TypeError, ValueError):
        return False
