"""`evaluate` and `compare`."""

import itertools
import warnings
from collections.abc import Mapping
from functools import partial

import policies
from corrlot_env import Problem, checks, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.problem import has_target
from policies.playing.driver import PolicyError as PolicyError
from policies.playing.driver import is_built_in, name_of

from ..background import meanwhile
from ..progress import Progress
from ..workers import cores
from .cheapest import cheapest_known, cost_of_adp, is_far_above
from .comparison import Comparison
from .diagnostics import cost_warning, reference_warning
from .methods import Method, Methods
from .reference import reference_cost
from .settings import CONFIDENCE, MAX_EPISODES, REL_ERROR, Settings
from .simulation import Simulation, may_share_cores
from .statistics import Estimate


def evaluate(
    policy: Method,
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
) -> Estimate:
    """The expected cost of a policy: an object with `act(obs)`, or a function of `obs`.

    In the long run it is the cost a period, and an episode is a run of about 1,000 periods with a warm-up.

    Args:
        policy: an object with `act(obs)`, or a function of `obs`.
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
        interval: "guarded" also allows for mistakes too rare to have been seen, which takes thousands of episodes.
            "plain" is Student's interval, and stops after as few as 32. Under the control variate it also allows for
            one unseen wrong order.
        jobs: play a slow policy's episodes in so many processes, or with -1 one for each core. Unless the policy is
            random, the result is the same as in one.

    Returns:
        An `Estimate`.

    Raises:
        PolicyError: the policy raised, or returned a bad order.

    >>> evaluate(lambda obs: 90 * (obs["period"] == 0), "paper/STA-1", rel_error=0.01).orders
    1.0
    """
    name = name_of(policy)
    settings = Settings(rel_error, confidence, seed, episodes, max_episodes, estimator, time_limit, interval)
    methods = Methods({name: policy}, load_problem(problem), settings, keep_costs, checked_jobs(jobs))
    with Progress(progress) as bar:
        methods.simulation.run(bar, advise=True)
    _warn_if_cut_short(methods.simulation)
    if finding := methods.finding(name):
        warnings.warn(f"policy {name!r}: {finding}", stacklevel=2)
    return methods.estimate(name)


def compare(
    policies: Mapping[str, Method],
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
) -> Comparison:
    """Evaluates named policies on the same episodes, each with its gap to the optimum or to a lower bound.

    A list is one method's training runs. It gets one row, whose interval includes the spread between them.

    Args:
        policies: a dict from a name to a policy, or to a list of them.
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        rel_error, confidence, seed, episodes, max_episodes, estimator: as for `evaluate`.
        progress, keep_costs, time_limit, interval, jobs: likewise.

    Returns:
        A `Comparison`, which prints as a table.

    >>> from policies import RecedingHorizon
    >>> result = compare({"rhc": RecedingHorizon("paper/LCY1-9")}, "paper/LCY1-9")
    >>> print(f"{result.gap('rhc'):.1%} above the {result.reference_kind}")
    3.1% above the optimum
    """
    settings = Settings(rel_error, confidence, seed, episodes, max_episodes, estimator, time_limit, interval)
    contest = Contest(policies, load_problem(problem), settings, keep_costs, jobs)
    contest.run(progress)
    _warn_if_cut_short(contest.simulation)
    result = contest.result()
    for finding in result.warnings:
        warnings.warn(finding, stacklevel=2)
    return result


class Contest:
    """A comparison whose result so far can be read after an interruption."""

    def __init__(
        self,
        policies: Mapping[str, Method],
        problem: Problem,
        settings: Settings,
        keep_costs: bool = False,
        jobs: int = 1,
    ) -> None:
        if not isinstance(policies, Mapping) or not policies or not all(isinstance(k, str) for k in policies):
            raise ValueError("policies must be a dict of at least one name and policy: {'mine': policy}")
        self.methods = Methods(policies, problem, settings, keep_costs, checked_jobs(jobs))
        self.simulation = self.methods.simulation
        self._reference: tuple[Estimate, str] | None = None
        self._adp: Estimate | None = None

    def run(self, progress: bool) -> None:
        with Progress(progress) as bar:
            self._play(bar)
            assert self._reference is not None
            bound, kind = self._reference
            if (
                kind != "lower bound"
                or self.simulation.settings.time_limit
                or any(map(self._is_optimal, self.simulation.drivers))
            ):
                return
            if all(is_far_above(cost, bound) for cost in self._trusted().values()):
                self._adp = cost_of_adp(self.simulation.problem, self.simulation.settings, bound, bar)

    def _play(self, bar: Progress) -> None:
        simulation = self.simulation
        measure = partial(reference_cost, simulation.problem, simulation.settings)
        if not self._overlaps():
            self._reference = measure()
            simulation.run(bar, advise=True)
            return
        with meanwhile(measure) as reference:
            try:
                simulation.run(bar, advise=True)
            finally:  # an interruption leaves a result so far only if there is a reference
                self._reference = reference.result() if reference.done() else None
        self._reference = reference.result()

    def _is_optimal(self, name: str) -> bool:
        """Whether the run is of the policy that the problem's solution gives."""
        policy = self.simulation.drivers[name].policy
        return type(policy) in (policies.SDP, policies.ApproximateDP) and policy.problem == self.simulation.problem

    def _finding(self, name: str) -> str | None:
        assert self._reference is not None
        cost = self.simulation.estimate(name)
        return self.simulation.finding(name) or cost_warning(
            cost, *self._reference, self._is_optimal(name), has_target(self.simulation.problem)
        )

    def _trusted(self) -> dict[str, Estimate]:
        """The methods whose costs are in no doubt, and that meet any target."""
        methods = self.methods
        sound = (name for name in methods.names() if not any(map(self._finding, methods.runs(name))))
        return {name: cost for name in sound if (cost := methods.estimate(name)).meets_target}

    def _overlaps(self) -> bool:
        """Whether a bound can be sampled while the policies play. A user's code would keep Python's lock from it."""
        from policies.dp import solve, why_no_reference

        problem = self.simulation.problem
        drivers = self.simulation.drivers.values()
        ours = may_share_cores(problem) and all(is_built_in(driver.policy) for driver in drivers)
        if not (ours and solve(problem).why_not_exact) or why_no_reference(solve(problem)):
            return False
        solve(problem).control()  # fills the table that both threads read
        return True

    @property
    def has_result(self) -> bool:
        return bool(self._reference and self.methods.names())

    def result(self) -> Comparison:
        assert self._reference is not None
        simulation = self.simulation
        methods = self.methods
        estimates = {name: methods.estimate(name) for name in methods.names()}
        differences = {
            pair: found for pair in itertools.product(estimates, estimates) if (found := methods.difference(*pair))
        }
        findings = [reference_warning(*self._reference, simulation.settings.rel_error)]
        for name in (run for method in estimates for run in methods.runs(method)):
            finding = self._finding(name)
            findings.append(finding and f"policy {name!r}: {finding}")
        reference, kind = self._reference
        cheapest = cheapest_known(self._trusted(), reference, self._adp) if kind == "lower bound" else None
        doubts = tuple(filter(None, findings))
        problem = simulation.problem
        return Comparison(
            estimates,
            differences,
            reference,
            kind,
            doubts,
            problem.long_run,
            cheapest,
            problem.published,
            problem.information,
            has_target(problem),
        )


def checked_jobs(jobs: int) -> int:
    return cores() if jobs == -1 else checks.whole("jobs", jobs, 1, 1024)


def _warn_if_cut_short(simulation: Simulation) -> None:
    settings = simulation.settings
    for name in simulation.moments:
        estimate = simulation.estimate(name)
        if settings.episodes is None and not estimate.converged and estimate.episodes >= settings.max_episodes:
            warnings.warn(
                f"policy {name!r} reached max_episodes={settings.max_episodes:,} before "
                f"rel_error={settings.rel_error:g}: {estimate}",
                stacklevel=3,
            )
