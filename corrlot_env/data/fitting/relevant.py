"""Fits the part of a history that bears on today, by the estimator that suits it."""

from dataclasses import replace

import numpy as np

from ...checks import Floats
from ..reading.series import Series
from . import counts
from .fitted import FEWEST_PERIODS, Fitted, Request
from .history import fit_history
from .level_step import find_step, scaled_for_a_season
from .shared_season import places
from .smoothed import fit_smoothed, surge, why_doubtful
from .unusual import expected, weekly_or_yearly

LONGEST_HISTORY = 5000


def fit_relevant(series: Series, request: Request) -> Fitted:
    """From the launch on, or from a step in the level."""
    count = len(series.demand)
    known = series.known
    if known.sum() < FEWEST_PERIODS / 2:
        raise ValueError(f"only {known.sum()} of its {count} periods say anything of normal demand")
    first = max(np.flatnonzero(known)[before_launch(series.demand[known])], count - LONGEST_HISTORY)
    first = min(first, count - FEWEST_PERIODS)
    counted = first + np.flatnonzero(known[first:])
    filled = np.interp(np.arange(first, count), counted, series.demand[counted])
    step = find_step(filled, request.seasons)
    if step is None or known[first + step.period :].sum() < FEWEST_PERIODS:
        return _from_period(first, series, request)
    new_level = first + step.period
    scaled = None if series.season is not None else scaled_for_a_season(filled, step.period, request.seasons)
    if scaled is None:
        fitted = _from_period(new_level, series, request)
    else:
        at_new_level = np.append(series.demand[:first], scaled if (series.demand % 1).any() else scaled.round())
        fitted = _from_period(first, replace(series, demand=at_new_level), request)
    earlier = "left out" if scaled is None else "scaled to the new level"
    told = f"{fitted.description}; {count - new_level} periods ago {step}, so the earlier ones are {earlier}"
    return replace(fitted, description=told)


def _from_period(first: int, series: Series, request: Request) -> Fitted:
    count = len(series.demand)
    values = series.demand[first:]
    known = series.known[first:]
    slow = request.model == "counts" or (request.model == "auto" and counts.suits(values[known]))
    if series.season is not None:
        request = replace(request, index=series.season[places(series.calendar, count + request.horizon)][first:])
    if not known.all():
        index = 1.0 if request.index is None else request.index[: len(values)]
        usual = index * expected(values / index, known, weekly_or_yearly(series) if request.index is None else 1)
        values = np.where(known, values, usual if (values[known] % 1).any() else usual.round())
        request = replace(request, known=known)
    fitted = counts.fit_counts(values, request) if slow else fit_history(values, request)
    surged = surge(values)
    if not slow and request.model == "auto" and (doubt := surged or why_doubtful(fitted, values, request)):
        return fit_smoothed(values, request, doubt)
    return replace(fitted, warnings=(*fitted.warnings, surged)) if surged else fitted


def before_launch(demand: Floats) -> int:
    """How many opening zeros are too many for an item that has sold in most periods since."""
    sold = np.flatnonzero(demand)
    if not len(sold) or not sold[0]:
        return 0
    idle = 1 - len(sold) / (len(demand) - sold[0] + 2)
    return (
        int(np.clip(len(demand) - FEWEST_PERIODS, 0, sold[0]))
        if idle < 0.1 or (idle < 0.35 and idle ** sold[0] < 0.01)
        else 0
    )
