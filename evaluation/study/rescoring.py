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
from corrlot_env.problem import has_target, is_recorded

from ..comparing.methods import estimate_of
from ..comparing.warm_up import is_possible
from ..playing.orders import from_array
from ..scoring.blocks import Blocks
from ..scoring.scorer import Scorer
from ..scoring.scores import Scores
from ..scoring.statistics import Estimate
from ..scoring.totals import ScoreTotals
from ..settings import Settings
from ..stopping_rule import StoppingRule, schedule_for
from .evidence import StoredRun, unpacked_orders
from .reuse import disagree
from .tasks import Key, figures_of, reference_record
from .versions import arithmetic, is_before, random_numbers

_ROUNDING = 1e-7  # of a figure; another processor may move it so far
_NOT_FROM_ORDERS = "note", "calls", "knows_model", "version", "arithmetic", "random numbers"
_FROM_THE_FIT = "mean", "run_means", "half_width", "missed", "parts", "ordering_cost", "holding_cost", "penalty_cost"
_REFITTED = 0.5  # of the half-width


class Tolerance(NamedTuple):
    """How far a figure may differ. One near 0 is judged beside the cost `scale`. One that rests on a fit may be off by
    `slack`."""

    scale: float
    slack: float = 0.0

    def differences(self, found: Any, stored: Any, name: str = "") -> Iterator[str]:
        """Yields a sentence for each figure in `found` that differs from the stored one."""
        if name == "parts" and found.keys() == stored.keys():
            found, stored = ([parts[key] for key in found] for parts in (found, stored))
        if name == "blocks":
            if not self._same_blocks(Blocks.unpacked(found), Blocks.unpacked(stored)):
                yield "its blocks differ"
        elif isinstance(found, Mapping):
            for key in (key for key in found if key not in _NOT_FROM_ORDERS):
                yield from self.differences(found[key], stored.get(key), key)
        elif name == "runs" and isinstance(found, list) and len(found) == len(stored):
            for pair in zip(found, stored):
                yield from self.differences(*pair)
        elif name == "estimator" and self.slack:
            return  # where two are about as tight, either may have been chosen
        elif not is_same(found, stored, self.scale, self.slack if name in _FROM_THE_FIT else 0.0):
            yield f"its {name} differ" if np.ndim(found) else f"its {name} is stored as {stored}, but is {found}"

    def _same_blocks(self, found: Blocks, stored: Blocks) -> bool:
        """Returns whether the sums agree. Only those of the last estimator rest on the fit."""
        if found.episodes != stored.episodes or found.sums.shape != stored.sums.shape:
            return False
        if not self.slack:
            return is_same(found.sums, stored.sums, self.scale)
        drift = np.abs(np.cumsum(found.sums[-1] - stored.sums[-1])).max() / found.episodes
        return is_same(found.sums[:-1], stored.sums[:-1], self.scale) and bool(drift <= self.slack)


def is_same(found: Any, stored: Any, scale: float = 0.0, slack: float = 0.0) -> bool:
    if isinstance(found, str | bool | int | None):
        return bool(found == stored)
    near_zero = 1e-3 * _ROUNDING * scale if math.isfinite(scale) else 0.0
    try:
        same_shape = np.shape(found) == np.shape(stored)
        return same_shape and np.allclose(found, stored, _ROUNDING, near_zero + slack, equal_nan=True)
    except (TypeError, ValueError):
        return False


class Rescoring(NamedTuple):
    """The check of one stored `record`, whose other files are beside its `path`."""

    key: Key
    instance: Instance
    settings: Settings
    record: dict[str, Any]
    path: Path

    def work(self) -> dict[str, Any]:
        """Returns the record's `faults`, how many `orders` were scored, and whether it agrees only as far as it was
        `refitted`.

        It also lists the figures that have been `corrected` since it was stored, and what must stay `unchecked`.
        """
        outcome = self._checked(self.instance.problem())
        if outcome["faults"] and self.record.get("random numbers", random_numbers()) != random_numbers():
            return {"faults": [], "unchecked": ["NumPy's random numbers differ here from those where it was played"]}
        return outcome

    def _is_from_before(self, release: str) -> bool:
        """Returns whether an earlier release stored the record. Those before 0.4 did not note their version in it."""
        return is_before(self.record.get("version", "0.3.0"), release)

    def _checked(self, problem: Problem) -> dict[str, Any]:
        if self.key[1] is None:
            return self._check_the_reference(problem) | {"orders": 0}
        if not self.path.with_suffix(".npz").is_file():
            raise ValueError("its file of orders is missing")
        runs = unpacked_orders(self.path.with_suffix(".npz").read_bytes(), self.record["played"])
        all_totals = [_totals_of(run, problem, self.settings.on(problem), "costs" in self.record) for run in runs]
        estimate = estimate_of(
            [self._estimate(*run) for run in zip(all_totals, self.record["runs"], strict=True)], all_totals
        )
        found = figures_of(estimate, all_totals)
        if estimate.costs is not None:
            found["costs"] = estimate.costs
        stored = self.record | ({"costs": np.load(self.path.with_suffix(".npy"))} if "costs" in found else {})
        corrected = []
        if self._is_from_before("0.4.0") and has_target(problem) and problem.dynamics.shortest_lead_time:
            corrected.append(
                f"its fill rate is now that of the periods that an order can reach, {estimate.fill_rate:.4f}"
            )
            del found["estimate"]["fill_rate"], found["estimate"]["fill_rate_half_width"]
        outcome = self._compared(found, stored, problem, any(totals.scorer.control for totals in all_totals))
        outcome["corrected"] = corrected + outcome.get("corrected", [])
        outcome["faults"] += self._missing_warnings(all_totals)
        return outcome | {"orders": sum(totals.count * totals.plan.periods for totals in all_totals)}

    def _compared(
        self, found: dict[str, Any], stored: dict[str, Any], problem: Problem, solved: bool
    ) -> dict[str, Any]:
        """Returns the faults that a comparison of the figures shows.

        A fit magnifies rounding. So another processor gets another control variate and bound, which are just as valid.
        """
        from policies.dp import solve

        scale, half_width = abs(found["estimate"]["mean"]), found["estimate"]["half_width"]
        faults = list(Tolerance(scale).differences(found, stored))
        if faults and solved and self._is_from_before(solve(problem).revised_in):
            slack = half_width + stored["estimate"]["half_width"]
            corrected = "its control variate has been revised, so its cost is checked only to its half-width"
            return {"faults": list(Tolerance(scale, slack).differences(found, stored)), "corrected": [corrected]}
        elsewhere = self.record.get("arithmetic") != arithmetic()
        if not (faults and solved and elsewhere and math.isfinite(half_width) and solve(problem).why_not_exact):
            return {"faults": faults, "refitted": False}
        if self.key[1] is None:  # a bound may then also stop after another number of paths
            found = {"kind": found["kind"], "estimate": {key: found["estimate"][key] for key in ("mean", "half_width")}}
        return {"faults": list(Tolerance(scale, _REFITTED * half_width).differences(found, stored)), "refitted": True}

    def _estimate(self, totals: ScoreTotals, stored: dict[str, Any]) -> Estimate:
        """Returns a run's estimate. The stopping rule is applied to its `stored` figures, which are checked later."""
        estimate = totals.estimate()
        rule = StoppingRule.of(totals.scorer.problem, totals.scorer.settings)
        converged = rule.has_converged(estimate.episodes, stored["mean"], stored["half_width"])
        may_be_cut = self.settings.time_limit or self.settings.max_calls or not totals.plan.settled
        has_ended = estimate.episodes == rule.most or (rule.may_stop(estimate.episodes) and converged)
        if estimate.episodes > rule.most or not (has_ended or may_be_cut):
            raise ValueError(f"the study's settings would not have stopped it after {estimate.episodes:,} episodes")
        return replace(estimate, converged=converged)

    def _missing_warnings(self, all_totals: list[ScoreTotals]) -> Iterator[str]:
        if self.record["warning"]:
            return
        if any(not totals.plan.settled or totals.needs_rare_events() for totals in all_totals):
            yield "its interval does not allow for a warm-up or for rare events, and it has no warning of that"
        if any(totals.shows_foresight() for totals in all_totals):
            yield "its orders anticipate the demand, and it has no warning of that"

    def _check_the_reference(self, problem: Problem) -> dict[str, Any]:
        from policies.dp import solve

        found = reference_record(problem, self.settings)
        if self.record.get("version") == __version__:
            return self._compared(found, self.record, problem, not is_recorded(problem))
        if not disagree(self.record | {"kind": "optimum"}, found):  # another release may find it in another way
            paired = ["the interval of a gap to hindsight is now paired by series"] if "series" in found else []
            return {"faults": [], "corrected": paired}
        if is_recorded(problem) or not self._is_from_before(solve(problem).revised_in):
            return self._compared(found, self.record, problem, False)
        old, new = (Estimate(**record["estimate"]).mean for record in (self.record, found))
        corrected = f"it was stored as {old:,.7g}, and its solver has been corrected since: it is now {new:,.7g}"
        return {"faults": [], "unchecked": [f"{corrected}. The study's own command brings its gaps up to date"]}


def _totals_of(run: StoredRun, problem: Problem, settings: Settings, keep_costs: bool) -> ScoreTotals:
    if not is_possible(run.plan, problem):
        raise ValueError("its episodes are of a length that the evaluator never plays")
    totals = ScoreTotals(Scorer(problem, settings, run.traits), run.plan, keep_costs)
    schedule = schedule_for(problem, settings)
    for orders in run.orders.batches:
        totals.add(_scores(totals, schedule.episodes(totals.count, orders.shape[1], run.plan.periods), orders))
    if run.orders.rare_events is not None:
        totals.add_rare_events(_scores(totals, totals.rare_events().episodes, run.orders.rare_events))
    return totals


def _scores(totals: ScoreTotals, episodes: Episodes, orders: Floats) -> Scores:
    problem = totals.scorer.problem
    orders = np.ascontiguousarray(orders, np.float64)
    if orders.shape != (totals.plan.periods, len(episodes), *problem.dynamics.order_shape):
        raise ValueError("its orders do not fit its episodes")
    if problem.presentation.first_bad(orders.reshape(-1, *problem.dynamics.order_shape)) is not None:
        raise ValueError("some of its orders are negative or not finite")
    return totals.scorer.score(episodes, from_array(orders), totals.plan)
