"""Counts a slow item in bundles, if its sales are too large or too fine to be fitted as counts of single units."""

from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env.data.fitting.api import Fit, Fitter
from corrlot_env.data.reading.series import Series

_BUNDLES_A_SALE = 20  # at least, on average
_ERRATIC = 0.5  # the squared coefficient of variation beyond which the lognormal's tail asks for too much stock


def fit_in_bundles(series: Series, keywords: dict[str, Any]) -> tuple[Fit, float]:
    """The fit, and the units in a bundle. The fit's quantities and costs are all for bundles."""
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
    stocks = given.keys() & {"initial_inventory", "initial_pipeline"}
    return (
        keywords
        | {key: np.multiply(given[key], size).tolist() for key in costs}
        | {key: np.round(np.divide(given[key], size)).tolist() for key in stocks}
        | ({"capacity": given["capacity"] // size} if "capacity" in given else {})
    )
