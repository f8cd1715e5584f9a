"""The two entry points: `evaluate` for one policy, and `compare` for several."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

from corrlot_env import load_problem
from corrlot_env.catalogue import ProblemLike
from policies.driver import name_of

from ..progress import Progress
from ..registry import names as registry
from ..scoring.statistics import Estimate
from ..settings import CONFIDENCE, MAX_EPISODES, REL_ERROR, Settings
from ..workers import checked_jobs
from .comparison import Comparison
from .methods import Method
from .run import Keep, Run
from .running import RunningComparison
from .simulation import Simulation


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

    In the long run it is the cost a period, and an episode is a run of about 1,000 periods with a warm-up.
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
