"""Scores a study's stored orders again, with no policy, and sets the result beside the stored one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from corrlot_env import Problem, __version__
from corrlot_env.catalogue.designs import Instance
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from corrlot_env.problem import dynamics_of, has_target, is_recorded

from ..comparing.methods import estimate_of
from ..playing.orders import from_array
from ..scoring.scorer import Scorer
from ..scoring.scores import Scores
from ..scoring.statistics import Estimate
from ..scoring.tally import Tally
from ..settings import Settings
from ..stopping.rule import StoppingRule
from ..stopping.schedule import schedule_for
from ..stopping.warm_up import is_possible
from .agreement import Tolerance
from .orders_file import StoredRun, unpacked
from .reuse import disagree
from .tasks import Key, figures_of, reference_record
from .versions import arithmetic, is_before, random_numbers

_REFITTED = 0.5  # of the half-width


class Rescoring(NamedTuple):
    """One stored `record`, whose other files are beside its `path`."""

    key: Key
    instance: Instance
    settings: Settings
    record: dict[str, Any]
    path: Path

    def work(self) -> dict[str, Any]:
        """Its `faults`, how many `orders` were scored, and whether it agrees only as far as it was `refitted`.

        It also lists the figures that have been `corrected` since it was stored, and what must stay `unchecked`.
        """
        outcome = self._checked(self.instance.problem())
        if outcome["faults"] and self.record.get("random numbers", random_numbers()) != random_numbers():
            return {"faults": [], "unchecked": ["NumPy's random numbers differ here from those where it was played"]}
        return outcome

    def _is_from_before(self, release: str) -> bool:
        """Releases before 0.4 did not note their version in a policy's record."""
        return is_before(self.record.get("version", "0.3.0"), release)

    def _checked(self, problem: Problem) -> dict[str, Any]:
        if self.key[1] is None:
            return self._check_the_reference(problem) | {"orders": 0}
        if not self.path.with_suffix(".npz").is_file():
            raise ValueError("its file of orders is missing")
        runs = unpacked(self.path.with_suffix(".npz").read_bytes(), self.record["played"])
        tallies = [_tally_of(run, problem, self.settings.on(problem), "costs" in self.record) for run in runs]
        estimate = estimate_of(
            [self._estimate(*run) for run in zip(tallies, self.record["runs"], strict=True)], tallies
        )
        found = figures_of(estimate, tallies)
        if estimate.costs is not None:
            found["costs"] = estimate.costs
        stored = self.record | ({"costs": np.load(self.path.with_suffix(".npy"))} if "costs" in found else {})
        corrected = []
        if self._is_from_before("0.4.0") and has_target(problem) and dynamics_of(problem).shortest_lead_time:
            corrected.append(
                f"its fill rate is now that of the periods that an order can reach, {estimate.fill_rate:.4f}"
            )
            del found["estimate"]["fill_rate"], found["estimate"]["fill_rate_half_width"]
        outcome = self._compared(found, stored, problem, any(tally.scorer.control for tally in tallies))
        outcome["corrected"] = corrected + outcome.get("corrected", [])
        outcome["faults"] += self._unstated_doubts(tallies)
        return outcome | {"orders": sum(tally.count * tally.plan.periods for tally in tallies)}

    def _compared(
        self, found: dict[str, Any], stored: dict[str, Any], problem: Problem, solved: bool
    ) -> dict[str, Any]:
        """A fit magnifies rounding. Another processor gets another control variate and bound, which are as valid."""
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

    def _estimate(self, tally: Tally, stored: dict[str, Any]) -> Estimate:
        """The rule is put to the `stored` figures of the run, which are checked later."""
        estimate = tally.estimate()
        rule = StoppingRule.of(tally.scorer.problem, tally.scorer.settings)
        converged = rule.has_converged(estimate.episodes, stored["mean"], stored["half_width"])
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
