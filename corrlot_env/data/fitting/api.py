"""The entry points for fitting demand to a file: `fit` and `fit_items`."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ... import checks
from ...catalogue.problem_file import PROBLEM_KEYS
from ...checks import Floats
from ...demand import ARMADemand
from ...files import check_keys
from ...printing import Printed
from ...problem import Problem
from ..reading.answers import with_saved_answers
from ..reading.layout import Layout
from ..reading.reader import read_series
from ..reading.series import Series
from . import counts
from .fitted import FEWEST_PERIODS, MODELS, TOTAL_PERIODS, Fitted, Request, pooled
from .forecasts import fit_log, fit_own
from .relevant import (
    LONGEST_HISTORY,
    before_launch,
    fit_relevant,
    without_closures,
    without_outliers,
    without_stock_outs,
)
from .shared_season import with_shared_season

_SHORT = 48  # periods; a shorter history borrows the calibration of the file's other items
_POOLED_ITEMS = 40
_LOSES_BADLY = 2.0  # times a naive forecast's error
_SEASONS = {"day": (7,), "week": (52,), "month": (12,), "quarter": (4,), "year": (), "period": (12, 4, 7, 52)}


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Printed):
    """A problem whose demand was fitted to data.

    Attributes:
        history: the demand that was read, oldest first.
        description: the model that was chosen.
        details: its parameters, and for a forecast log the forecasts' bias.
        holdout: for a history, the mean absolute errors of the method and of a seasonal naive forecast on
            the last periods, when fitted without them. None if there are too few.
        notes: every choice made in reading the data.
        warnings: why the fit may be poor.

    >>> from corrlot_env import fit
    >>> fitted = fit([100, 120, 90, 110] * 6, horizon=4, fixed_cost=50, holding_cost=1, penalty_cost=9)
    >>> len(fitted.history)
    24
    """

    problem: Problem
    history: Floats
    description: str
    details: dict[str, Any]
    holdout: dict[str, float] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _parts(self) -> list[str]:
        return [
            *self.summary().splitlines(),
            *(f"Note: {n}" for n in self.notes),
            *(f"Warning: {w}" for w in self.warnings),
        ]

    def summary(self) -> str:
        """Returns the model, its forecast and its errors, without the notes and warnings."""
        demand = self.problem.process
        sd = np.sqrt(np.diag(demand.conditional_covariance(0)))
        shown = min(demand.horizon, 6)
        lines = [
            f"Model: {self.description}",
            "Forecast: "
            + ", ".join(f"{m:.5g} (sd {s:.3g})" for m, s in zip(demand.mean[:shown], sd))
            + (", …" if demand.horizon > shown else ""),
        ]
        if self.holdout:
            naive = "seasonal naive forecast" if self.holdout["season"] > 1 else "naive forecast (no season)"
            lines.append(
                f"Mean absolute error on the last {self.holdout['periods']} periods, held out: "
                f"{self.holdout['error']:.4g}, against {self.holdout['naive_error']:.4g} for a {naive}"
            )
        if coverage := self.details.get("coverage"):
            lines.append(
                f"On the past, {coverage['level']:.0%} intervals of this width covered {coverage['periods']:.0%} of "
                f"periods and {coverage['totals']:.0%} of {TOTAL_PERIODS}-period totals"
            )
        if "bias" in self.details:
            listed = ", ".join(
                f"{entry['share']:+.1%}{'*' if entry['significant'] else ''}" for entry in self.details["bias"]
            )
            lines.append(f"Forecast bias from 1 period ahead on: {listed} (* if beyond chance)")
        return "\n".join(lines)


class Fitter:
    """The checked keywords of `fit`, ready to apply to any series."""

    def __init__(self, horizon: int, season: int | None = None, model: str = "auto", **keywords: Any) -> None:
        keywords = with_saved_answers(keywords)
        reading = [field.name for field in fields(Layout)]
        check_keys(keywords, (*PROBLEM_KEYS[1:], *reading), ("fixed_cost", "holding_cost", "penalty_cost"), "")
        self.horizon = checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)
        self.season = None if season is None else checks.whole("season", season, 1)
        self.model = checks.choice("model", model, MODELS)
        self.layout = Layout(**{key: value for key, value in keywords.items() if key in reading})
        costs = {key: value for key, value in keywords.items() if key not in reading}
        self._template = Problem(ARMADemand(np.zeros(self.horizon), sigma=0), **costs)

    def read(self, data: Any) -> dict[str | None, Series | ValueError]:
        return self.prepared(read_series(data, self.layout))

    def prepared(self, items: dict[str | None, Series | ValueError]) -> dict[str | None, Series | ValueError]:
        """Gives each item what it can learn from the file's others."""
        return self._pooled(self._together(items))

    def _together(self, items: dict[str | None, Series | ValueError]) -> dict[str | None, Series | ValueError]:
        """Adds what only all the file's items together can show: when the business was closed, and the season that they
        share."""
        histories = {
            name: series
            for name, series in items.items()
            if isinstance(series, Series) and series.forecasts is None and not series.skipped
        }
        if len({series.ends for series in histories.values()}) != 1:
            return items
        histories = without_closures(histories)
        return items | (with_shared_season(histories) if self.season is None else histories)

    def _pooled(self, items: dict[str | None, Series | ValueError]) -> dict[str | None, Series | ValueError]:
        """Gives short histories the mean calibration of a sample of the file's items."""
        usable = {
            name: series for name, series in items.items() if isinstance(series, Series) and series.forecasts is None
        }
        usable = {
            name: series
            for name, series in usable.items()
            if len(series.demand) >= FEWEST_PERIODS and not counts.suits(series.demand)
        }
        short = [name for name, series in usable.items() if len(series.demand) < _SHORT]
        if not short or len(usable) < 3 or self.model == "counts":
            return items
        records = []
        for name in sorted(usable, key=str)[:: -(-len(usable) // _POOLED_ITEMS)]:
            with contextlib.suppress(ValueError):
                records.append(self.demand(replace(usable[name], planned=None), 1).record)
        spread = pooled([record for record in records if record and record.periods])
        return items | {name: replace(usable[name], spread=spread) for name in short}

    def problem(self, series: Series) -> tuple[Problem, Fitted]:
        fitted = self.demand(series, self.horizon)
        return replace(self._template, demand=fitted.demand), fitted

    def fit(self, series: Series) -> Fit:
        problem, fitted = self.problem(series)
        count = len(series.demand)
        notes = [
            f"read {count:,} periods from {series.calendar.label(0)} on; period 0 is the one after them",
            *series.notes,
        ]
        cautions = list(fitted.warnings)
        if count > LONGEST_HISTORY and series.forecasts is None:
            notes.append(f"fitted the last {LONGEST_HISTORY:,} periods")
        if series.demand.min() < 0:
            notes.append(f"{(series.demand < 0).sum():,} periods have negative demand, which counts as returns")
        if count < 24:
            cautions.append(f"{count} periods are a short history, so the fit is rough")
        if len(seasons := self._seasons(series)) == 1 and count < 2 * seasons[0] and series.season is None:
            notes.append(f"a season of {seasons[0]} needs {2 * seasons[0]} periods, so none was fitted")
        if series.forecasts is None and (waiting := before_launch(series.demand)):
            notes.append(f"the first {waiting:,} periods count as the time before the launch, not as zero demand")
        if series.planned is not None and np.isnan(series.planned[count:]).all():
            notes.append("the file's forecast does not go beyond its last sale, so the history was used instead")
        holdout = self._holdout(series, fitted) if series.forecasts is None else None
        # Forecasting no sale at all has the least absolute error for a slow item, so counts are allowed their own sd.
        noise = (
            max(float(problem.process.conditional_covariance(0)[0, 0]), 1.0) ** 0.5 if problem.process.whole else 0.0
        )
        if holdout and holdout["error"] > _LOSES_BADLY * holdout["naive_error"] + noise + 1e-9 * series.demand.max():
            cautions.append(
                f"the fit loses badly to a naive forecast on the last {holdout['periods']} periods "
                f"({holdout['error']:.4g} against {holdout['naive_error']:.4g}), so check the forecast"
            )
        return Fit(problem, series.demand, fitted.description, fitted.details, holdout, tuple(notes), tuple(cautions))

    def fit_each(self, items: dict[str | None, Series | ValueError]) -> Iterator[tuple[str, Fit | ValueError]]:
        for name, series in items.items():
            try:
                yield str(name), self.fit(series) if isinstance(series, Series) else series
            except ValueError as error:
                yield str(name), error

    def _seasons(self, series: Series) -> tuple[int, ...]:
        if self.season is not None:
            return (self.season,) if self.season > 1 else ()
        if self.layout.missing == "skip" and series.calendar.unit == "day":
            return 5, 6, 7  # a working week
        return _SEASONS[series.calendar.unit if series.calendar.step == 1 else "period"]

    def demand(self, series: Series, horizon: int) -> Fitted:
        if len(series.demand) < FEWEST_PERIODS:
            raise ValueError(
                f"the history is too short: {len(series.demand)} periods, and a fit needs at least {FEWEST_PERIODS}"
            )
        leads = int(np.clip(self._template.lead_time + 2 * TOTAL_PERIODS, 1, 30))
        request = Request(horizon, self._seasons(series), self.model, leads, series.spread)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # a poor fit says so in `warnings`
            if series.forecasts is not None:
                fitted = fit_log(series.demand, series.forecasts, horizon, request.seasons, self.model)
            else:
                series = without_stock_outs(series)
                series = without_outliers(series, request.seasons, counts.suits(series.demand[series.known]))
                fitted = fit_relevant(series, request)
            if series.planned is not None and not np.isnan(series.planned[len(series.demand) :][:horizon]).all():
                fitted = fit_own(series.demand, series.planned, request, fitted)
        return replace(fitted, warnings=(*series.warnings, *fitted.warnings))

    def _holdout(self, series: Series, fitted: Fitted) -> dict[str, float] | None:
        count = len(series.demand)
        seasons = self._seasons(series)
        held = min(max(self.horizon, 4), count // 4, count - FEWEST_PERIODS)
        if held < 1:
            return None
        past = replace(series.before(count - held), season=series.season)
        counted = series.known[-held:]
        if not counted.any() or past.known.sum() < FEWEST_PERIODS / 2:
            return None
        actual = series.demand[-held:]
        season = seasons[0] if len(seasons) == 1 else fitted.details.get("season") or 1
        season = season if season <= count - held else 1
        errors = (
            np.abs(actual - f)[counted].mean()
            for f in (self.demand(past, held).demand.mean, np.resize(past.demand[-season:], held))
        )
        return {"periods": held, "season": season, **dict(zip(("error", "naive_error"), map(float, errors)))}


def only(items: dict[str | None, Series | ValueError], item: str | None) -> Series:
    """Returns the series of `item`, or of the only item."""
    names = [name for name in items if name is not None]
    if item is not None and str(item) not in names:
        raise checks.unknown("item", item, names[:1000] or ["(the data has no item column)"])
    if item is None and len(items) > 1:
        raise ValueError(
            f"the data has {len(items):,} items, such as {names[0]!r}; choose one with item=, or use fit_items"
        )
    series = next(iter(items.values())) if item is None else items[str(item)]
    if isinstance(series, ValueError):
        raise series
    return series


def fit(data: Any, *, horizon: int, item: str | None = None, **keywords: Any) -> Fit:
    """Fits a problem of `horizon` periods to a sales history or a forecast log.

    Args:
        data: the path of a CSV, TSV, xlsx or xls file, a DataFrame, a Series or an array.
        horizon: how many periods to plan.
        item: which item to fit, if the data has several.
        keywords: those of `Problem`, of which the three costs are required; `season`, in periods (1 for
            none); `model`, "additive", "multiplicative" or "counts"; and the flags of `corrlot fit` that say how to
            read a file, such as `demand_column` for `--demand-column`, or `answers` for a file of them.

    Returns:
        A `Fit`, with the problem and what was chosen on the way.

    >>> fitted = fit([100, 120, 90, 110] * 6, horizon=4, fixed_cost=50, holding_cost=1, penalty_cost=9)
    >>> fitted.problem.horizon
    4
    """
    fitter = Fitter(horizon, **keywords)
    return fitter.fit(only(fitter.read(data), item))


def fit_items(data: Any, *, horizon: int, **keywords: Any) -> dict[str, Fit | ValueError]:
    """Calls `fit` for each item of the data. An item that cannot be fitted has its error in place of a `Fit`.

    Args:
        data: as for `fit`.
        horizon: how many periods to plan.
        keywords: those of `fit`.

    Returns:
        A dict by item.

    >>> import pandas as pd
    >>> sales = pd.DataFrame({"week": [*range(1, 25)] * 2, "item": ["A"] * 24 + ["B"] * 24, "sales": [9, 12, 10] * 16})
    >>> list(fit_items(sales, horizon=4, fixed_cost=50, holding_cost=1, penalty_cost=9))
    ['A', 'B']
    """
    fitter = Fitter(horizon, **keywords)
    items = fitter.read(data)
    if None in items:
        raise ValueError("the data has no item column; name it with item_column=, or use fit")
    return dict(fitter.fit_each(items))
