"""The two entry points, `evaluate` for one policy and `compare` for several, and the comparison that is under way."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import policies
from corrlot_env import Problem, checks, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.problem import has_target, is_recorded
from policies.belief import is_a_belief
from policies.driver import name_of

from ..progress import Progress, meanwhile
from ..registry import names as registry
from ..scoring.statistics import Estimate
from ..settings import CONFIDENCE, MAX_EPISODES, REL_ERROR, Settings
from ..workers import checked_jobs
from .cheapest import cheapest_known, cost_of_adp, is_far_above
from .comparison import Comparison, gap
from .diagnostics import Verdict, contradicts, reference_warning, verdict, withdrawn
from .methods import Method, PolicyOrRuns, cost_on_fresh_episodes, paired_gap_half_width, run_record
from .reference import reference_cost, unavoidable_cost
from .run import Keep, Run
from .simulation import Simulation, may_share_cores


def evaluate(
    policy: registry.PolicySource | Sequence[registry.PolicySource],
    problem: ProblemLike,
    *,
    rel_error: float = REL_ERROR,
    confidence: float = CONFIDENCE,
    seed: int = 0,
    episodes: int | None = None,
    max_episodes: int = MAX_EPISODES,
    estimator: str = "auto",
    progress: bool = False,
    keep_costs: bool = False,
    time_limit: float | None = None,
    interval: str = "guarded",
    jobs: int = 1,
    max_calls: int | None = None,
) -> Estimate:
    """Returns the expected cost of a policy, with its confidence interval.

    In the long run it is the cost per period, and an episode is a run of about 1,000 periods with a warm-up.
    Recorded series are played once each, and the interval is Student's over them.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`; or anything else that `compare` takes as one.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        rel_error: stop once the half-width is at most this share of the mean.
        confidence: how often the interval should contain the true value.
        seed: episode `i` depends on the seed and on `i` alone.
        episodes: run exactly this many instead.
        max_episodes: give up here, with a warning, and return the estimate so far.
        estimator: "realised", "expected", "control" or "auto". All estimate the same number.
        progress: show progress and the time left on standard error.
        keep_costs: keep each episode's realised cost, in 8 bytes, as the estimate's `costs`.
        time_limit: stop after playing for about so many seconds, with the interval reached by then. Finding the
            optimum or the bound, and compiling, come on top.
        interval: "guarded" also allows for an unseen mistake of limited size, which takes thousands of episodes.
            "plain" is Student's interval, and stops after as few as 32. Under the control variate it also allows for
            one unseen wrong order.
        jobs: play a slow policy's episodes in so many processes, or with -1 one for each core. Unless the policy is
            random, the result is the same as in one.
        max_calls: the policy decides at most so often, in warm-ups and checks too. It stops with the interval reached
            by then.

    Returns:
        An `Estimate`.

    Raises:
        PolicyError: the policy raised, or returned a bad order. Its `partial` is the estimate so far.
        ValueError: it remembers earlier episodes, ran in training mode, or anticipates the demand.

    >>> evaluate(lambda obs: 90 * (obs["period"] == 0), "paper/STA-1", rel_error=0.01).orders
    1.0
    """
    name = policy if isinstance(policy, str) else name_of(policy)
    settings = Settings(rel_error, confidence, seed, episodes, max_episodes, estimator, time_limit, interval, max_calls)
    problem = load_problem(problem)
    with Progress(progress) as bar:
        built, *others = registry.build_all({name: policy}, problem).values()
        if others:
            raise ValueError("evaluate plays one policy; use compare for several")
        method = Method.of(name, built, problem, settings, Keep(keep_costs))
        Simulation([method.runs], checked_jobs(jobs), advise=True).run(bar)
    _warn_if_cut_short(method.runs)
    if fault := next(filter(None, (run.fault() for run in method.runs)), None):
        raise ValueError(f"policy {name!r} cannot be scored: {fault}")
    if finding := method.finding():
        warnings.warn(f"policy {name!r}: {finding}", stacklevel=2)
        return replace(method.estimate(), half_width=math.inf, converged=False)
    return method.estimate()


def compare(
    policies: registry.PolicySources,
    problem: ProblemLike,
    *,
    rel_error: float = REL_ERROR,
    confidence: float = CONFIDENCE,
    seed: int = 0,
    episodes: int | None = None,
    max_episodes: int = MAX_EPISODES,
    estimator: str = "auto",
    progress: bool = False,
    keep_costs: bool = False,
    time_limit: float | None = None,
    interval: str = "guarded",
    jobs: int = 1,
    max_calls: int | None = None,
    baseline: str | None = None,
) -> Comparison:
    """Evaluates named policies on the same episodes, each with its gap to the optimum or to a lower bound.

    A list is one method's training runs. It gets one row, whose interval includes the spread between them.

    Args:
        policies: as for `run_study`: a list of built-in names, or a dict from a name to a built-in name, a class, a
            function of `problem`, a policy, or a list of those.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        rel_error, confidence, seed, episodes, max_episodes, estimator: as for `evaluate`.
        progress, keep_costs, time_limit, interval, jobs, max_calls: likewise.
        baseline: also show each cost less this policy's, paired. Recorded series always have one: "smoothed" if it is
            among the policies, or else the first.

    Returns:
        A `Comparison`, which prints as a table.

    >>> from policies import RecedingHorizon
    >>> result = compare({"rhc": RecedingHorizon("paper/LCY1-9")}, "paper/LCY1-9")
    >>> print(f"{result.gap('rhc'):.1%} above the {result.reference_kind}")
    3.1% above the optimum
    """
    settings = Settings(rel_error, confidence, seed, episodes, max_episodes, estimator, time_limit, interval, max_calls)
    problem = load_problem(problem)
    with Progress(progress):
        built = registry.build_all(policies, problem)
    running = RunningComparison(built, problem, settings, keep_costs, jobs, baseline)
    running.run(progress)
    _warn_if_cut_short(running.simulation.runs)
    result = running.result()
    for finding in result.warnings:
        warnings.warn(finding, stacklevel=2)
    return result


def _warn_if_cut_short(runs: list[Run]) -> None:
    for run in runs:
        settings = run.settings
        if settings.episodes is None and run.totals.count >= settings.max_episodes and not run.has_converged:
            warnings.warn(
                f"policy {run.name!r} reached max_episodes={settings.max_episodes:,} before "
                f"rel_error={settings.rel_error:g}: {run.estimate()}",
                stacklevel=3,
            )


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
