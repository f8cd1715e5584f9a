"""What each policy would have cost on the demand that really came."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from corrlot_env import MMFEDemand, MVNDemand, Problem, RecordedDemand, checks
from corrlot_env.checks import Floats
from corrlot_env.data.fitting.api import Fitter, only
from corrlot_env.data.fitting.fitted import FEWEST_PERIODS
from corrlot_env.data.fitting.forecasts import standing_forecasts
from corrlot_env.data.reading.series import Series
from corrlot_env.demand.base import process_of
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.episodes import Episodes
from policies import StaticRS
from policies.driver import Driver

from ..playing.orders import from_array
from ..progress import Progress
from ..registry import names as registry
from ..scoring.scores import Row, score
from .extra_policies import MovingAverage, Refitting, needs_refitting
from .fill_rate import checked_fill_rate, with_fill_rate
from .replays import HINDSIGHT, MOVING_AVERAGE, Backtest, Backtests, Replay

ORIGINS = 6


def backtest(
    data: Any,
    *,
    horizon: int,
    origins: int | Sequence[int] = ORIGINS,
    policies: registry.PolicySources = None,
    item: str | None = None,
    fill_rate: float | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Backtest | Backtests:
    """From each origin, fits on the past alone, and then replays the next `horizon` periods of real demand.

    Each policy is shown that past as `obs["history"]`. For several items it returns
    each one's result by name, with a `summary()` that sums them.

    Args:
        data: as for `fit`.
        horizon: how many periods to replay from each origin.
        origins: how many, spread over the second half of the data; or a list of how many periods
            each has before it.
        policies: as for `run_study`. A class is built anew with each origin's problem.
        item: only this one.
        fill_rate: in place of `penalty_cost`, which is then found for each origin as `order` finds it.
        progress: show progress on standard error.
        keywords: those of `fit`.

    Returns:
        A `Backtest`; for several items, a mapping of them.

    >>> costs = {"fixed_cost": 50, "holding_cost": 1, "penalty_cost": 9}
    >>> result = backtest([100, 120, 90, 110] * 6, horizon=4, origins=1, policies=["rhc"], **costs)
    >>> result.summary()["rhc"]["fill_rate"] > 0.9
    True
    """
    if (fill_rate is None) != ("penalty_cost" in keywords):
        raise ValueError("give one of penalty_cost and fill_rate (--penalty-cost, --fill-rate)")
    target = None if fill_rate is None else checked_fill_rate(fill_rate)
    if target is not None:
        keywords["penalty_cost"] = 1
    fitter = Fitter(horizon, **keywords)
    sources = registry.sources_of(policies)
    items = fitter.read(data)
    results = dict[str, Backtest]()
    failures = dict[str, str]()
    with Progress(progress) as bar:
        if item is not None or len(items) == 1:
            return _run(fitter, only(items, item), origins, sources, target, partial(bar.show, "origins"))
        for done, name in enumerate(map(str, items)):
            bar.show("items", done, len(items))
            try:
                with Progress(False):
                    results[name] = _run(fitter, only(items, name), origins, sources, target, lambda *_: None)
            except ValueError as error:
                if isinstance(error.__cause__, SystemError):  # how Ctrl-C leaves a compiled kernel
                    raise
                failures[name] = str(error)
    return Backtests(results, failures)


def _run(
    fitter: Fitter,
    series: Series,
    origins: int | Sequence[int],
    sources: dict[str, Any],
    target: float | None,
    tick: Callable[[int, int], None],
) -> Backtest:
    from policies.dp import hindsight_orders

    if HINDSIGHT in sources:
        raise ValueError(f"the name {HINDSIGHT!r} is taken; give the policy another")
    starts = _origins(origins, series, fitter.horizon)
    replays = []
    notes = dict.fromkeys(series.notes)
    for done, origin in enumerate(starts):
        tick(done, len(starts))
        problem, fitted = fitter.problem(series.before(origin))
        notes |= dict.fromkeys(warning for warning in fitted.warnings if origin == starts[-1])
        if target is not None:
            problem = with_fill_rate(problem, target)
        actual = series.demand[origin : origin + fitter.horizon]
        recorded = RecordedDemand(series.demand[: origin + fitter.horizon], history=origin)
        episode = Episodes.numbered(process_of(recorded), np.random.default_rng(0), [0])
        (seen,) = episode.unrolled()
        played = dict[str, list[float]]()
        # Each policy plays twice: with the fitted model, and with a model that ignores the correlation.
        for ignores, believed in ((False, problem), (True, _independent(problem))):
            path = replace(seen, forecasts=_forecasts(believed, actual, None if ignores else series, origin))
            for name, source in registry.expand(sources, believed).items():
                # ApproximateDP stands in for SDP, which applies to some origins' fits and not to others.
                name, source = ("adp", "adp") if name == "sdp" and name not in sources else (name, source)
                if not ignores or believed is not problem:  # otherwise the first play's orders stand
                    built_in = source if isinstance(source, str) else None
                    if built_in in ("adp", "sdp") and needs_refitting(believed):
                        policy: Any = Refitting(fitter, series, origin, problem, target)
                    elif built_in == "static-rs":  # the MILP has the same optimum, and takes far longer
                        policy = StaticRS(believed, solver="recursion")
                    else:
                        policy = registry.build(source, believed)
                    played[name] = Driver(name, policy, believed).play_one(origin, path)
                replays.append(_account(problem, origin, name, ignores, played[name], episode))
        if MOVING_AVERAGE not in sources:
            orders = Driver(MOVING_AVERAGE, MovingAverage(problem), problem).play_one(origin, path)
            replays.append(_account(problem, origin, MOVING_AVERAGE, False, orders, episode))
        best = hindsight_orders(problem, actual[None])[:, 0]
        replays.append(_account(problem, origin, HINDSIGHT, False, best.tolist(), episode))
    return Backtest(tuple(starts), tuple(replays), tuple(notes))


def _origins(origins: int | Sequence[int], series: Series, horizon: int) -> list[int]:
    count = len(series.demand)
    fewest = FEWEST_PERIODS
    fewest += 0 if series.forecasts is None else series.forecasts.shape[1] + 1
    last = count - horizon
    if last < fewest:
        raise ValueError(
            f"the history is too short: a backtest of horizon {horizon} needs at least {fewest + horizon} "
            f"periods, and there are {count}"
        )
    if np.ndim(origins):
        chosen = [checks.whole("an origin", origin, fewest, last) for origin in np.ravel(origins).tolist()]
        checks.whole("the number of origins", len(chosen), 1)
    else:
        first = min(max(count // 2, fewest), last)
        chosen = np.linspace(last, first, checks.whole("origins", origins, 1, 10_000)).round().astype(int).tolist()
    usable = {origin for origin in chosen if not series.knows_stock or series.known[origin : origin + horizon].all()}
    if not usable or (np.ndim(origins) and usable != set(chosen)):
        raise ValueError("demand is unknown in marked periods, such as those out of stock; replay others, or fewer")
    return sorted(usable)


def _independent(problem: Problem) -> Problem:
    """Returns the problem with the same means and variances, but with no correlation."""
    demand = problem.process
    if not isinstance(demand, LinearDemand) or demand.certain:  # fitted counts are independent
        return problem
    variances = np.diag(demand.shock_covariance(0, demand.horizon))
    if demand.multiplicative:
        return replace(problem, demand=MMFEDemand(demand.mean, [[variances.mean()]], multiplicative=True))
    with warnings.catch_warnings(action="ignore"):  # the fit has already said if demand is near zero
        return replace(problem, demand=MVNDemand.from_correlation(demand.mean, sd=np.sqrt(variances)))


def _forecasts(problem: Problem, actual: Floats, series: Series | None, origin: int) -> Floats:
    """Returns the forecasts that a policy sees in each period: the model's, or the logged ones where there are any."""
    positive = isinstance(problem.process, LinearDemand) and problem.process.multiplicative
    path = actual.clip(0) if positive else actual
    forecasts = Episodes.replay(problem.process, path, 1).unrolled()[0].forecasts
    if series is not None and series.forecasts is not None:
        for t, logged in enumerate(standing_forecasts(series.forecasts)[origin : origin + len(actual)]):
            logged = logged[: len(actual) - t]
            np.copyto(forecasts[t, : len(logged)], logged, where=logged > 0 if positive else ~np.isnan(logged))
    return forecasts


def _account(problem: Problem, origin: int, name: str, ignores: bool, orders: list[float], episode: Episodes) -> Replay:
    """Returns the outcome of one replay. Its fill rate leaves out the periods before the first delivery, which no
    policy can serve."""
    asked = np.array(orders)[:, None]
    scores = score(problem, episode, from_array(asked), np.ones(problem.horizon), np.zeros(0), True).rows[:, 0].tolist()
    demand = scores[Row.DEMANDED] - scores[Row.EARLY_DEMANDED]
    fill_rate = 1 - (scores[Row.UNMET] - scores[Row.EARLY_UNMET]) / (demand or 1.0)
    placed = tuple(problem.dynamics.placed(0, asked[:, 0]).tolist())
    return Replay(origin, name, ignores, scores[Row.PAID], fill_rate, round(scores[Row.ORDERS]), placed, demand)
