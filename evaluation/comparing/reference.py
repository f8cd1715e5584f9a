"""The reference that gaps are measured from: the optimum where it is known, and otherwise a lower bound.

A bound comes from a relaxation, such as a planner who knows each demand path but pays a penalty for that knowledge.
Its cost is sampled path by path, so it has a confidence interval of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from corrlot_env import Problem, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.episodes import Episodes, Purpose, side_stream
from corrlot_env.printing import report
from corrlot_env.problem import is_recorded

from ..playing.orders import from_array
from ..progress import Progress
from ..scoring.rare_events import RareEvents, rare_events
from ..scoring.scores import Row, score
from ..scoring.statistics import Estimate, Moments, Tail, unknown_cost
from ..settings import CONFIDENCE, REL_ERROR, Settings
from .diagnostics import HINDSIGHT

if TYPE_CHECKING:
    from policies.dp import Relaxation, Solution

_FEWEST_PATHS = 256
_MOST_PATHS = 100_000
_UNAVOIDABLE_PATHS = 16_384
_RARE_AT_ONCE = 16  # paths of like severity, which need grids of like size
_ROUNDING = 1e-9  # of the demand: so much stock may be left by an order that is meant to meet it exactly
_MOST_WORK = 1.5e9  # nodes; a few seconds


def lower_bound(
    problem: ProblemLike,
    *,
    seed: int = 0,
    rel_error: float = REL_ERROR,
    confidence: float = CONFIDENCE,
    episodes: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Returns an estimate of a cost that no policy can beat.

    It samples paths until the half-width is at most `rel_error · mean`, or for a few seconds' worth of
    work. `episodes` fixes the number of paths instead. For lost sales with a lead time it also tries cutting
    planes, and returns the higher bound.

    Args:
        problem: a `Problem`, a catalogue name, or the path of a problem file.
        seed: fixes the paths.
        rel_error: stop once the half-width is at most this share of the mean.
        confidence: how often the interval should contain the true value.
        episodes: sample exactly this many paths instead.
        progress: show progress on standard error.

    Returns:
        An `Estimate`: the optimum itself, where that is known. For recorded demand, the least cost in hindsight.

    >>> round(lower_bound("paper/LCY1-9").mean, 1)
    439.3
    """
    settings = Settings(rel_error, confidence, seed, episodes)
    with Progress(progress):
        found, kind = reference_cost(load_problem(problem), settings, paths=episodes)
    if kind == "none":
        raise ValueError(f"no lower bound is known: {found.note}")
    return found


def _bound(solution: "Solution", settings: Settings) -> Estimate:
    """Returns the highest of the sampled bounds and the certain ones. Only the most promising relaxation is run to its
    end."""
    from policies.dp import Goal, best_bound

    relaxations = solution.relaxations() if solution.has_relaxations else []
    runs = [_relaxation_estimates(solution.problem, relaxation, settings) for relaxation in relaxations]
    trials = [(next(run), run) for run in runs]
    pilot, estimates = max(trials, key=lambda trial: trial[0].interval[0], default=(None, ()))
    rival = pilot.interval[0] if pilot else 0.0
    sure = best_bound(solution, Goal(side_stream(settings.seed, Purpose.CUTS), settings.rel_error, rival))
    found = [Estimate(sure.cost, 1e-6 * sure.cost, sure.paths, True, settings.confidence, sure.method)] if sure else []
    if pilot and not (sure and sure.cost > pilot.interval[1]):
        found.insert(0, [pilot, *estimates][-1])
    highest = max(found, key=lambda estimate: estimate.mean)
    return replace(highest, note=_joined(highest.note, solution.note))


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _note_on_grid(reference: str, step: float | None) -> str:
    if step is None:
        return ""
    return f"the {reference} is computed on a grid with a step of {step:.3g}, whose estimated error is in its interval"


def _relaxation_estimates(problem: Problem, relaxation: "Relaxation", settings: Settings) -> Iterator[Estimate]:
    """Yields ever more precise estimates of a relaxation's cost, up to the one that `settings` asks for."""
    report("lower bound")
    rng = side_stream(settings.seed, Purpose.BOUND_PATHS)
    goal = settings.episodes or _MOST_PATHS
    moments: Moments | None = None
    tail: Tail | None = None
    count = 0
    while True:
        size = min(max(count // 128 * 32, 32), goal - count, problem.process.batch_limit)
        scores = relaxation.scores(Episodes.draw(problem.process, rng, size))
        moments = Moments.of(scores[None]).merged(moments)
        count += size
        tail = tail or _rare_scores(problem, relaxation, moments, settings.confidence)
        mean = float(moments.mean[0])
        sampling_error = max(moments.half_width(0, settings.confidence, 0.0, tail), 1e-9 * abs(mean))
        half_width = sampling_error + relaxation.error
        converged = half_width <= settings.rel_error * abs(mean)
        futile = sampling_error < relaxation.error / 2  # more paths would hardly narrow it
        enough = count >= _FEWEST_PATHS and (converged or futile or relaxation.work >= _MOST_WORK)
        note = _note_on_grid("bound", relaxation.step)
        yield Estimate(mean, half_width, count, converged, settings.confidence, relaxation.method, note=note)
        if count >= goal or (enough and settings.episodes is None):
            return
        affordable = max(count * _MOST_WORK / max(relaxation.work, 1), _FEWEST_PATHS)
        report("lower bound", count, settings.episodes or min(affordable, goal))


def _rare_scores(problem: Problem, relaxation: "Relaxation", moments: Moments, confidence: float) -> Tail | None:
    """Returns the relaxation's scores on the demand's rare events, if those could matter. Normal demand has none."""
    process = problem.process
    if isinstance(process, LinearDemand) and not process.multiplicative:
        return None
    events = rare_events(problem, np.ones(problem.horizon))
    if not events.matter(moments.count, confidence, 0.0, moments.half_width(0, confidence, 0.0)):
        return None
    work = relaxation.work
    scores = np.concatenate([_scores_or_severities(relaxation, events, part, moments) for part in _parts(events)])
    relaxation.work = work  # they take nothing from the paths that the mean is made of
    return events.tail(scores[None], sampled=True)


def _parts(events: RareEvents) -> list[slice]:
    return [slice(first, first + _RARE_AT_ONCE) for first in range(0, len(events.episodes), _RARE_AT_ONCE)]


def _scores_or_severities(relaxation: "Relaxation", events: RareEvents, part: slice, moments: Moments) -> Floats:
    """Returns the scores of some rare events. If their demand is too large for any grid, their severities stand in."""
    try:
        return relaxation.scores(events.episodes[part])
    except ValueError:
        return moments.mean[0] + events.severities[part]


def _optimum(solution: "Solution", settings: Settings) -> Estimate:
    cost, error, step = solution.optimum()
    converged = error <= settings.rel_error * abs(cost)
    note = _joined(_note_on_grid("optimum", step), solution.note)
    return Estimate(cost, error, 0, converged, settings.confidence, "dynamic programming", note=note)


def reference_cost(problem: Problem, settings: Settings, paths: int | None = None) -> tuple[Estimate, str]:
    """Returns the cost to measure gaps from, and its kind: "optimum", "lower bound", "hindsight" or "none".

    With "none", its figures are NaN and its `note` says why. `paths` fixes how many paths a bound is sampled on.
    """
    from policies.dp import solve, why_no_reference

    if is_recorded(problem):
        return _in_hindsight(problem, settings)
    if (solution := solve(problem)).why_not_exact is None:
        return _optimum(solution, settings), "optimum"
    if reason := why_no_reference(solution):
        return _none(reason, settings)
    return _bound(solution, replace(settings, episodes=paths)), "lower bound"


def _none(reason: str, settings: Settings) -> tuple[Estimate, str]:
    return unknown_cost(settings.confidence, reason), "none"


def _in_hindsight(problem: Problem, settings: Settings) -> tuple[Estimate, str]:
    """Returns the mean least cost of the series that are played, had each been known. Its `costs` has that of each
    series."""
    from policies.dp import hindsight_orders, why_no_hindsight

    count = settings.on(problem).episodes or 0
    demands = problem.demand.sample(count)
    if reason := why_no_hindsight(problem, demands):
        return _none(reason, settings)
    costs = np.zeros(count)
    for first in range(0, count, problem.process.batch_limit):
        numbers = range(first, min(first + problem.process.batch_limit, count))
        report(HINDSIGHT, first, count)
        episodes = Episodes.numbered(problem.process, np.random.default_rng(0), numbers)
        orders = from_array(hindsight_orders(problem, demands[first : numbers.stop]))
        costs[numbers] = score(problem, episodes, orders, np.ones(problem.horizon), np.zeros(0), True).rows[Row.PAID]
    if costs.sum() < _ROUNDING * np.abs(demands).sum() * np.max(problem.holding_cost):
        costs[:] = 0.0
    return Estimate(float(costs.mean()), 0.0, count, True, settings.confidence, HINDSIGHT, costs=costs), HINDSIGHT


def unavoidable_cost(problem: Problem, settings: Settings) -> Estimate | None:
    """Returns the expected cost of the periods before any order can arrive, or None if there are none."""
    periods = min(problem.dynamics.shortest_lead_time, problem.horizon)
    if problem.long_run or not periods:
        return None
    recorded = is_recorded(problem)
    count = settings.on(problem).episodes or 0 if recorded else _UNAVOIDABLE_PATHS
    rng = side_stream(settings.seed, Purpose.UNAVOIDABLE)
    moments = None
    for first in range(0, count, problem.process.batch_limit):
        numbers = range(first, min(first + problem.process.batch_limit, count))
        nothing = from_array(np.zeros((periods, len(numbers), *problem.dynamics.order_shape)))
        scores = score(
            problem, Episodes.numbered(problem.process, rng, numbers), nothing, np.ones(periods), np.zeros(0), recorded
        )
        moments = Moments.of(scores.rows[[Row.PLAIN]]).merged(moments)
    assert moments is not None
    half_width = 0.0 if recorded else moments.plain_half_width(0, settings.confidence)
    return Estimate(float(moments.mean[0]), half_width, count, True, settings.confidence, "expected")
