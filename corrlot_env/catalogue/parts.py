"""The parts from which the catalogue's problems are built. Most problems are tables, as in a problem file."""

from typing import Any

import numpy as np

from ..checks import Floats
from ..demand.pmfs import negative_binomial

Table = dict[str, Any]
EPISODE = 200  # periods, in the long run
Step = tuple[Floats, Floats]  # a period's demands, and the next state


def uniform(noise: Floats) -> Floats:
    """Turns standard normals into uniform numbers."""
    from scipy.special import ndtr

    return ndtr(noise)


def factor(noise: Floats, sd: float | Floats) -> Floats:
    """Turns standard normals into lognormal factors with a mean of 1."""
    return np.exp(sd * noise - sd**2 / 2)


def standard(demand: Table, fixed: Any, penalty: Any, **options: Any) -> Table:
    """Returns a problem of the standard system, with a holding cost of 1."""
    return {"demand": demand, "fixed_cost": fixed, "holding_cost": 1, "penalty_cost": penalty, **options}


def with_system(kind: str, demand: Table, long_run: bool = False, **keywords: Any) -> Table:
    """Returns a problem of another built-in system."""
    return {"demand": demand, "system": {"kind": kind, **keywords}, "long_run": long_run}


def mvn(shape: str, horizon: int, mean: float, cv: float, rho: float) -> Table:
    means = [round(mean * usual / 100, 6) for usual in shaped_means(shape, horizon)]
    return {"kind": "mvn", "mean": means, "cv": cv, "rho": rho}


def poisson(mean: list[Any]) -> Table:
    return {"kind": "poisson", "mean": mean}


def inar(mean: list[Any], rho: float) -> Table:
    return {"kind": "inar", "mean": mean, "rho": rho}


def steady(pmf: Floats) -> Table:
    """Returns demand that is alike in every period. Its probabilities are rounded, to be the same on every machine."""
    return {"kind": "counts", "pmfs": [np.trim_zeros(pmf.round(12), "b").tolist()] * EPISODE}


def regimes(means: list[float], transition: list[list[float]], horizon: int = EPISODE) -> Table:
    """Returns demand that is Poisson in each regime. Its probabilities are rounded too."""
    pmfs = [negative_binomial(mean, mean).round(9).tolist() for mean in means]
    return {"kind": "markov", "pmfs": pmfs, "transition": transition, "horizon": horizon}


SEASON = [2, 2, 3, 4, 6, 8, 9, 8, 6, 4, 3, 2]


def shaped_means(shape: str, horizon: int) -> list[float]:
    """Returns means of about 100 a period, which are flat, or make two seasonal waves, or one life cycle."""
    phase = 2 * np.pi * np.arange(horizon) / horizon
    curve = {"flat": 0 * phase, "seasonal": np.sin(2 * phase), "cycle": -np.cos(phase)}[shape]
    return np.round(100 + 30 * curve).tolist()


def arma(shape: str, horizon: int, sigma: float, **model: Any) -> Table:
    return {"kind": "arma", "mean": shaped_means(shape, horizon), "sigma": sigma, **model}


def mmfe(shape: str, horizon: int, ahead: int, sd: float, rho: float, multiplicative: bool = False) -> Table:
    """Returns MMFE demand whose updates give each period's demand a standard deviation of `sd`. The nearer updates are
    larger."""
    lags = np.arange(ahead + 1)
    sds = sd * 0.85**lags / np.linalg.norm(0.85**lags)
    covariance = np.outer(sds, sds) * rho ** np.abs(np.subtract.outer(lags, lags))
    return {
        "kind": "mmfe",
        "mean": shaped_means(shape, horizon),
        "update_covariance": covariance.round(8).tolist(),
        "multiplicative": multiplicative,
    }
