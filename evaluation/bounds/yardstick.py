"""What a policy's cost is measured against: the optimum where it is known, and otherwise a lower bound."""

from collections.abc import Iterator

from corrlot_env import Problem, load_problem
from corrlot_env.catalogue import ProblemLike
from corrlot_env.episodes import Episodes, Purpose, batch_limit, side_stream

from ..progress import Progress
from ..settings import CONFIDENCE, REL_ERROR, Settings
from ..statistics import Estimate, Moments

_FEWEST_PATHS = 256
_MOST_PATHS = 100_000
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
    """An estimate of a cost that no policy can beat.

    It samples paths until the half-width is at most `rel_error · mean`, or for a few seconds' worth of
    work. `episodes` fixes the number of paths instead. For lost sales with a lead time it also tries cutting
    planes, and returns the higher bound.
    """
    settings = Settings(rel_error, confidence, seed, episodes)
    with Progress(progress) as bar:
        return _bound(load_problem(problem), settings, bar)


def _bound(problem: Problem, settings: Settings, bar: Progress) -> Estimate:
    from policies.dp import known_demand

    if known_demand.is_small(problem):
        return _optimum(problem, settings)
    estimates = _relaxation_estimates(problem, settings, bar)
    if not (problem.lost_sales and 0 < problem.lead_time < problem.horizon):
        return list(estimates)[-1]
    from .cuts import cut_bound

    pilot, rng = next(estimates), side_stream(settings.seed, Purpose.CUTS)
    cost, paths = cut_bound(problem, rng, settings.rel_error, pilot.interval[0], bar)
    planes = Estimate(cost, 1e-6 * cost, paths, True, settings.confidence, "cutting planes")
    if cost > pilot.interval[1]:
        return planes
    relaxed = [pilot, *estimates][-1]
    return planes if cost > relaxed.mean else relaxed


def _relaxation_estimates(problem: Problem, settings: Settings, bar: Progress) -> Iterator[Estimate]:
    """Ever more precise, up to the one that `settings` asks for."""
    from .relaxation import Relaxation

    bar.show("lower bound", 0, None)
    rng, inner_rng = side_stream(settings.seed, Purpose.BOUND_PATHS), side_stream(settings.seed, Purpose.BOUND_PENALTY)
    relaxation = Relaxation(problem, inner_rng)
    moments, count, goal = None, 0, settings.episodes or _MOST_PATHS
    while True:
        size = min(max(count // 4, 32), goal - count, batch_limit(problem.demand))
        scores = relaxation.scores(Episodes.draw(problem.demand, rng, size))
        moments, count = Moments.of(scores[None]).merged(moments), count + size
        mean = float(moments.mean[0])
        half_width = max(moments.half_width(0, settings.confidence, 0.0), 1e-9 * abs(mean))
        converged = half_width <= settings.rel_error * abs(mean)
        enough = count >= _FEWEST_PATHS and (converged or relaxation.work >= _MOST_WORK)
        yield Estimate(mean, half_width, count, converged, settings.confidence, "information relaxation")
        if count >= goal or (enough and settings.episodes is None):
            return
        affordable = max(count * _MOST_WORK / max(relaxation.work, 1), _FEWEST_PATHS)
        bar.show("lower bound", count, settings.episodes or min(affordable, goal))


def _optimum(problem: Problem, settings: Settings) -> Estimate:
    from policies import SDP

    optimal = SDP(problem)
    cost, error = optimal.expected_cost, optimal.numerical_error
    converged = error <= settings.rel_error * abs(cost)
    return Estimate(cost, error, 0, converged, settings.confidence, "dynamic programming")


def yardstick(problem: Problem, settings: Settings, bar: Progress) -> tuple[Estimate, str]:
    """The cost to measure gaps from, and whether it is the "optimum" or a "lower bound"."""
    from policies.dp.table import why_not_exact

    bar.show("value table", 0, None)
    if why_not_exact(problem) is None:
        return _optimum(problem, settings), "optimum"
    return _bound(problem, Settings(settings.rel_error, settings.confidence, settings.seed), bar), "lower bound"
