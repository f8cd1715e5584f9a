"""What each policy would have cost on the demand that really came."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from corrlot_env import MMFEDemand, MVNDemand, Problem, checks
from corrlot_env.checks import Floats
from corrlot_env.data.fitting.api import Fitter
from corrlot_env.data.fitting.fitted import FEWEST_PERIODS
from corrlot_env.data.fitting.forecast_log import standing_forecasts
from corrlot_env.data.reading.series import Series
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.dynamics import Path, settle
from corrlot_env.episodes import Episodes
from corrlot_env.printing import Printed, Table, amount
from policies.driver import Driver

from ..progress import Progress
from ..roster import names as roster

HINDSIGHT = "hindsight"
ORIGINS = 6


@dataclass(frozen=True)
class Replay:
    """One policy over the horizon that starts at `origin`, a count of periods from the start of the data."""

    origin: int
    policy: str
    ignores_correlation: bool
    cost: float
    fill_rate: float
    orders: int
    quantities: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Backtest(Printed):
    """`replays` has each origin's policies, with and without the correlation, and its plan in "hindsight"."""

    origins: tuple[int, ...]
    replays: tuple[Replay, ...]
    notes: tuple[str, ...]

    def summary(self) -> dict[str, dict[str, float]]:
        """For each policy, means over the origins."""
        result: dict[str, dict[str, float]] = {}
        for name, ignores in dict.fromkeys((r.policy, r.ignores_correlation) for r in self.replays):
            some = [r for r in self.replays if (r.policy, r.ignores_correlation) == (name, ignores)]
            for key in ("cost", "fill_rate", "orders"):
                value = float(np.mean([getattr(replay, key) for replay in some]))
                result.setdefault(name, {})[f"{key}_ignoring_correlation" if ignores else key] = value
        return result

    def _parts(self) -> list[str | Table]:
        summary = self.summary()
        best = summary[HINDSIGHT]["cost"]
        rows = (
            (
                name,
                amount(row["cost"]),
                f"{row['cost'] / best - 1:z.1%}" if best else "",
                f"{row['fill_rate']:.1%}",
                f"{row['orders']:.1f}",
                amount(row["cost_ignoring_correlation"]) if name != HINDSIGHT else "",
            )
            for name, row in summary.items()
        )
        return [
            Table(("policy", "cost", "over hindsight", "fill rate", "orders", "cost, correlation ignored"), rows),
            f"Means over {len(self.origins)} origins, after {self.origins[0]} to {self.origins[-1]} periods of "
            "history. One history is a small sample: close costs may be chance.",
        ]


def backtest(
    data: Any,
    *,
    horizon: int,
    origins: int | Sequence[int] = ORIGINS,
    policies: roster.Recipes = None,
    item: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Backtest:
    """From each origin: fits on the past alone, then replays the next `horizon` periods of real demand.

    Args:
        origins: how many, spread over the second half of the data; or a list of how many periods
            each has before it.
        policies: as for `run_study`. A class is built anew with each origin's problem.
        keywords: those of `fit`.
    """
    fitter = Fitter(horizon, **keywords)
    recipes, series = roster.recipes_of(policies), fitter.read_one(data, item)
    with Progress(progress) as bar:
        return run_backtest(fitter, series, origins, recipes, bar)


def run_backtest(
    fitter: Fitter, series: Series, origins: int | Sequence[int], recipes: dict[str, Any], bar: Progress
) -> Backtest:
    from policies.dp import best_orders

    if HINDSIGHT in recipes:
        raise ValueError(f"the name {HINDSIGHT!r} is taken; give the policy another")
    starts, replays, notes = _origins(origins, series, fitter.horizon), [], dict.fromkeys(series.notes)
    for done, origin in enumerate(starts):
        bar.show("origins", done, len(starts))
        problem, fitted = fitter.problem(series.before(origin))
        notes |= dict.fromkeys(warning for warning in fitted.warnings if origin == starts[-1])
        actual = series.demand[origin : origin + fitter.horizon]
        for ignores, believed in ((False, problem), (True, _independent(problem))):
            forecasts = _forecasts(believed, actual, None if ignores else series, origin)
            # ApproximateDP stands in for SDP, which applies to some origins' fits and not to others.
            for name, recipe in roster.expand(recipes, believed).items():
                name, recipe = ("adp", "adp") if name == "sdp" and name not in recipes else (name, recipe)
                orders = Driver(name, roster.build(recipe, believed), believed).play_one(
                    origin, Path(forecasts, actual.tolist())
                )
                replays.append(_account(problem, origin, name, ignores, orders, actual))
        best = best_orders(problem, 0, problem.initial_inventory, np.array(problem.opening_pipeline), actual)
        replays.append(_account(problem, origin, HINDSIGHT, False, best.tolist(), actual))
    return Backtest(tuple(starts), tuple(replays), tuple(notes))


def _origins(origins: int | Sequence[int], series: Series, horizon: int) -> list[int]:
    count, fewest = len(series.demand), FEWEST_PERIODS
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
    return sorted(set(chosen))


def _independent(problem: Problem) -> Problem:
    """The same means and variances with no correlation; for multiplicative demand, the mean log variance."""
    demand = cast(LinearDemand, problem.process)
    variances = np.diag(demand.shock_covariance(0, demand.horizon))
    if demand.multiplicative:
        return replace(problem, demand=MMFEDemand(demand.mean, [[variances.mean()]], multiplicative=True))
    with warnings.catch_warnings(action="ignore"):  # the fit has already said if demand is near zero
        return replace(problem, demand=MVNDemand.from_correlation(demand.mean, sd=np.sqrt(variances)))


def _forecasts(problem: Problem, actual: Floats, series: Series | None, origin: int) -> Floats:
    """What a policy sees in each period: the model's revisions, and the logged forecasts where there are any."""
    positive = cast(LinearDemand, problem.process).multiplicative
    path = actual.clip(0) if positive else actual
    forecasts = Episodes.replay(problem.process, path, 1).unrolled()[0].forecasts
    if series is not None and series.forecasts is not None:
        for t, logged in enumerate(standing_forecasts(series.forecasts)[origin : origin + len(actual)]):
            logged = logged[: len(actual) - t]
            np.copyto(forecasts[t, : len(logged)], logged, where=logged > 0 if positive else ~np.isnan(logged))
    return forecasts


def _account(problem: Problem, origin: int, name: str, ignores: bool, orders: list[float], actual: Floats) -> Replay:
    inventory, pipeline, cost, unmet, placed = problem.initial_inventory, problem.opening_pipeline, 0.0, 0.0, []
    for period, (order, demand) in enumerate(zip(orders, actual.tolist())):
        closing, following, order, *costs = settle(problem, period, inventory, pipeline, order, demand)
        unmet += max(demand - max(inventory + (pipeline[0] if pipeline else order), 0.0), 0.0)
        inventory, pipeline, cost = closing, following, cost + sum(costs)
        placed.append(order)
    fill_rate = 1 - unmet / (float(actual.clip(0).sum()) or 1.0)
    return Replay(origin, name, ignores, cost, fill_rate, sum(order > 0 for order in placed), tuple(placed))
