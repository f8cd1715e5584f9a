"""Plays several methods and finds the reference, and makes a `Comparison` of them."""

import math
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

import policies
from corrlot_env import Problem, checks
from corrlot_env.problem import has_target, is_recorded
from policies.belief import is_a_belief

from ..progress import Progress, meanwhile
from ..scoring.statistics import Estimate
from ..settings import Settings
from ..workers import checked_jobs
from .cheapest import cheapest_known, cost_of_adp, is_far_above
from .comparison import Comparison, gap
from .diagnostics import Verdict, contradicts, reference_warning, verdict, withdrawn
from .methods import Method, PolicyOrRuns, cost_on_fresh_episodes, paired_gap_half_width, run_record
from .reference import reference_cost, unavoidable_cost
from .run import Keep, Run
from .simulation import Simulation, may_share_cores


def default_baseline(names: Collection[str]) -> str:
    """Returns the baseline for recorded series, on which a difference says more than a gap does."""
    return "smoothed" if "smoothed" in names else next(iter(names))


class RunningComparison:
    """A comparison that is under way. Its result so far can be read after an interruption."""

    def __init__(
        self,
        policies: Mapping[str, PolicyOrRuns],
        problem: Problem,
        settings: Settings,
        keep_costs: bool = False,
        jobs: int = 1,
        baseline: str | None = None,
    ) -> None:
        self._policies = policies
        self._problem = problem
        self._settings = settings
        self._baseline = default_baseline(policies) if is_recorded(problem) and len(policies) > 1 else None
        if baseline is not None:
            self._baseline = checks.choice("baseline", baseline, policies)
        keep = Keep(keep_costs)
        self.methods = {name: Method.of(name, given, problem, settings, keep) for name, given in policies.items()}
        self.simulation = Simulation([method.runs for method in self.methods.values()], checked_jobs(jobs), advise=True)
        self._reference: tuple[Estimate, str] | None = None
        self._adp: Estimate | None = None
        self._fresh: dict[str, Estimate | None] = {}

    def run(self, progress: bool) -> None:
        with Progress(progress) as bar:
            self._play(bar)
            assert self._reference is not None
            self._replay_what_contradicts(bar)
            bound, kind = self._standing_reference()
            if kind != "lower bound" or self._settings.time_limit or any(map(self._is_optimal, self.simulation.runs)):
                return
            if all(is_far_above(cost, bound) for cost in self._trusted().values()):
                self._adp = cost_of_adp(self._problem, self._settings, bound, bar)

    def _play(self, bar: Progress) -> None:
        measure = partial(reference_cost, self._problem, self._settings)
        if not self._overlaps():
            self._reference = measure()
            self.simulation.run(bar)
            return
        with meanwhile(measure) as reference:
            try:
                self.simulation.run(bar)
            finally:  # an interruption leaves a result so far only if there is a reference
                self._reference = reference.result() if reference.done() else None
        self._reference = reference.result()

    def _overlaps(self) -> bool:
        """Returns whether a bound can be sampled while the policies play. A user's code would hold Python's lock
        meanwhile."""
        from policies.dp import solve, why_no_reference

        problem = self._problem
        ours = may_share_cores(problem) and all(run.player.traits.built_in for run in self.simulation.runs)
        if not (ours and solve(problem).why_not_exact) or why_no_reference(solve(problem)):
            return False
        solve(problem).control()  # fills the table that both threads read
        return True

    def _is_optimal(self, run: Run) -> bool:
        """Returns whether the run is of the policy that the problem's solution gives."""
        policy = run.player.driver.policy
        return type(policy) in (policies.SDP, policies.ApproximateDP) and policy.problem == self._problem

    def _replay_what_contradicts(self, bar: Progress) -> None:
        assert self._reference is not None
        reference, kind = self._reference
        for name, method in self._played().items():
            is_optimum = kind == "optimum" and all(map(self._is_optimal, method.runs))
            if not method.finding() and contradicts(method.estimate(), reference, is_optimum):
                self._fresh[name] = cost_on_fresh_episodes(self._policies[name], self._problem, self._settings, bar)

    def _verdicts(self) -> dict[str, Verdict]:
        """Returns the methods that can have no gap, each with the reason."""
        assert self._reference is not None
        targets = self._problem.service_level, self._problem.fill_rate
        found = {}
        for name, method in self._played().items():
            optimal = all(map(self._is_optimal, method.runs))
            if finding := method.finding():
                found[name] = Verdict(finding)
            elif judged := verdict(method.estimate(), self._fresh.get(name), *self._reference, optimal, targets):
                found[name] = judged
        return found

    def _standing_reference(self) -> tuple[Estimate, str]:
        assert self._reference is not None
        for name, (reason, blames_reference) in self._verdicts().items():
            if blames_reference:
                return withdrawn(*self._reference, name, reason)
        return self._reference

    def _played(self) -> dict[str, Method]:
        return {name: method for name, method in self.methods.items() if method.has_played}

    def _trusted(self) -> dict[str, Estimate]:
        """Returns the cost of each method that meets any service target, and that no check has found fault with."""
        faulted = self._verdicts()
        sound = {name: method for name, method in self._played().items() if name not in faulted}
        return {name: cost for name, method in sound.items() if (cost := method.estimate()).meets_target}

    @property
    def has_result(self) -> bool:
        return bool(self._reference and self._played())

    def result(self) -> Comparison:
        assert self._reference is not None
        problem = self._problem
        reference, kind = self._standing_reference()
        methods = self._played()
        differences = {(a, b): methods[a].less(methods[b], self.simulation) for a in methods for b in methods}
        findings = [reference_warning(reference, kind, self._settings.rel_error)]
        untrusted = {}
        for name, (reason, blames_reference) in self._verdicts().items():
            findings.append(reference.note if blames_reference else f"policy {name!r}: {reason}")
            if not blames_reference:
                untrusted[name] = reason
        paired = {}
        for name, method in methods.items() if reference.costs is not None else ():
            if math.isfinite(share := gap(method.estimate(), reference)[0]) and reference.mean:
                runs = [run_record(run.totals) for run in method.runs]
                paired[name] = paired_gap_half_width(
                    runs, share, np.asarray(reference.costs), self._settings.confidence
                )
        return Comparison(
            {name: method.estimate() for name, method in methods.items()},
            {pair: found for pair, found in differences.items() if found},
            reference,
            kind,
            warnings=tuple(dict.fromkeys(filter(None, findings))),
            untrusted=untrusted,
            unavoidable=None if kind == "none" else unavoidable_cost(problem, self._settings),
            _paired_half_widths=paired,
            long_run=problem.long_run,
            cheapest=cheapest_known(self._trusted(), reference, self._adp) if kind == "lower bound" else None,
            published=problem.published,
            information=problem.information,
            has_target=has_target(problem),
            baseline=self._baseline,
            recorded=is_recorded(problem),
            learnable=problem.information == "demand" and is_a_belief(problem.process),
        )
