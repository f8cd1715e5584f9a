"""Counts an item in bundles, where single units are too many or too fine to fit, or to plan for quickly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import CountDemand, Problem
from corrlot_env.data.fitting.api import Fit, Fitter
from corrlot_env.data.reading.series import Series
from policies.dp import solve

_BUNDLES_A_SALE = 20  # at least, on average
_BUNDLES_AN_SD = 3
_MOST_BUNDLES = 1000  # of a period's mean demand
_ERRATIC = 0.5  # the squared coefficient of variation beyond which the lognormal's tail asks for too much stock


def fit_in_bundles(series: Series, keywords: dict[str, Any]) -> tuple[Fit, float]:
    """Returns the fit, and the units in a bundle. The fit's quantities and costs are all for bundles."""
    fit = Fitter(**keywords).fit(series)
    details = fit.details
    sales = series.demand[series.demand > 0][-24:]
    erratic = details.get("multiplicative") and details.get("dispersion", 0.0) > _ERRATIC * details.get("level", 0.0)
    if not erratic or series.planned is not None:
        return fit, 1.0
    most = sales.mean() / _BUNDLES_A_SALE
    power = 10.0 ** np.floor(np.log10(most))
    size = float(max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most))
    if keywords.get("capacity") is not None and keywords["capacity"] < _BUNDLES_A_SALE * size:
        return fit, 1.0
    bundles = np.diff(np.round(np.cumsum(series.demand) / size), prepend=0.0)  # no rounding is lost from the total
    bundled = Fitter(**_for_bundles(keywords, size)).fit(replace(series, demand=bundles))
    if not bundled.problem.process.whole:
        return fit, 1.0
    description, *cautions = (
        f"in bundles of {size:g} units: {text}" for text in (bundled.description, *bundled.warnings)
    )
    return replace(bundled, description=description, warnings=tuple(cautions)), size


def _for_bundles(keywords: dict[str, Any], size: float) -> dict[str, Any]:
    given = {key: value for key, value in keywords.items() if value is not None}
    costs = given.keys() & {"holding_cost", "penalty_cost", "unit_cost"}
    return (
        keywords
        | {key: np.multiply(given[key], size).tolist() for key in costs}
        | ({"capacity": given["capacity"] // size} if "capacity" in given else {})
    )


def coarsened(problem: Problem, whole: bool) -> tuple[Problem, float]:
    """Under lost sales with a lead time, returns a similar problem of counts that is far quicker to solve, and its
    unit.

    Its demands are independent and gamma, with the spread that gives their total, over the lead time and an order
    cycle, its true variance. Any other problem comes back as it is.
    """
    from scipy.special import gammainc

    process = problem.process
    if process.whole or process.certain or not (problem.lost_sales and problem.lead_time) or process.mean.min() <= 0:
        return problem, 1.0
    covered = min(problem.lead_time + round(problem.cycle_length), problem.horizon)
    covariance = process.covariance(0, covered).given(process.mean)
    relative = covariance.sum() / (process.mean[:covered] ** 2).sum()  # each period's squared cv
    if not 0 < relative < 4:
        return problem, 1.0
    size = math.sqrt(relative) * process.mean[:covered].mean() / _BUNDLES_AN_SD
    size = max(math.floor(size), 1) if whole else size
    if process.mean.max() > _MOST_BUNDLES * size or (problem.capacity or math.inf) < _BUNDLES_A_SALE * size:
        return problem, 1.0
    means = process.mean / size
    edges = np.arange(means.max() * (1 + 7 * math.sqrt(relative) + 7 * relative) + 2) + 0.5
    below = gammainc(1 / relative, edges / (means[:, None] * relative))
    pmfs = np.diff(below / below[:, -1:], prepend=0.0).clip(0)
    costs: dict[str, Any] = {
        name: np.multiply(getattr(problem, name), size) for name in ("holding_cost", "penalty_cost", "unit_cost")
    }
    counted = replace(
        problem, demand=CountDemand(pmfs), capacity=problem.capacity and problem.capacity // size, **costs
    )
    return (problem, 1.0) if solve(counted).why_not_exact else (counted, float(size))


def with_stock(
    problem: Problem, bundle: float, spare: float, initial_inventory: float, initial_pipeline: list[float] | None
) -> Problem:
    """Returns the problem with this stock, which is given in units. Under counts, the running totals are rounded."""
    totals = np.cumsum([initial_inventory, *(initial_pipeline or ())]) + spare
    totals = (totals.clip(0) if problem.lost_sales and initial_inventory >= 0 else totals) / bundle
    totals = totals.round() if problem.process.whole else totals
    return replace(problem, initial_inventory=totals[0], initial_pipeline=np.diff(totals) if len(totals) > 1 else None)
