"""The total demand of several periods, set against a stock that must last through them."""

import numpy as np

from ..checks import Floats
from .chain import Chain
from .lattice import outcomes
from .linear import LinearDemand
from .process import Process, kernels

_FIXED_POINTS = 509


def expected_excess(
    process: Process, period: int, periods: int, states: Floats, levels: Floats, noise: Floats | None, points: int
) -> tuple[Floats, Floats]:
    """Returns E[max(level - D, 0)] and E[max(D - level, 0)], where D is the demand of the next `periods` periods.

    `states` has n rows. `levels` has shape `(n, m)` or `(1, m)`, and both results have shape `(n, m)`. They are exact
    for counts and for normal demand. Any other is sampled on a lattice: without bias, by so many `points`, if the
    period's `noise` is given; and otherwise with one shift for all states, so that the result is smooth.
    """
    from .total import expected_shortage

    if isinstance(process, Chain) and process.tabulated:
        return process.excess(period, periods, process.index(states)[:, None], levels)
    if isinstance(process, LinearDemand):  # a narrow state leaves out forecasts that no shock has moved yet
        unmoved = process.mean[period + states.shape[1] : period + periods]
        states = np.hstack([states[:, :periods], np.tile(unmoved, (len(states), 1))])
    if has_closed_form(process, periods):
        assert isinstance(process, LinearDemand)
        mean, sd = (moment[:, None] for moment in process.total(period, periods).moments(states))
        short = expected_shortage(levels, mean, sd, process.multiplicative)
        return levels - mean + short, short
    shocks = min(process.shocks, periods) if isinstance(process, LinearDemand) else process.shocks
    shifts = _shifts(noise, len(states), periods, shocks)
    futures = outcomes(process, period, states, shifts, _FIXED_POINTS if noise is None else points).expected()
    levels = np.array(np.broadcast_to(levels, (len(states), levels.shape[1])), float, order="C")
    short = kernels().mean_shortages(futures.weights, futures.total, levels)
    return levels - futures.mean(futures.total)[:, None] + short, short


def has_closed_form(process: Process, periods: int) -> bool:
    if isinstance(process, LinearDemand):
        return periods == 1 or not process.multiplicative
    return isinstance(process, Chain) and process.tabulated


def _shifts(noise: Floats | None, count: int, periods: int, shocks: int) -> Floats:
    """Returns normals of shape `(periods, count, shocks)`. The later digits of `noise` give all of them."""
    from scipy.special import ndtr, ndtri

    rng = np.random.default_rng(0)
    if noise is None:
        return np.repeat(rng.standard_normal((periods, 1, shocks)), count, axis=1)
    multiples = rng.integers(10**3, 10**6, (periods, 1, shocks))
    return ndtri((multiples * ndtr(noise[:, :1]) % 1).clip(1e-12, 1 - 1e-12))
