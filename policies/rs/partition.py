"""Partitions of a standard normal, which give the MILP its linear pieces."""

import itertools
import math
from functools import cache
from statistics import NormalDist

import numpy as np

from corrlot_env.checks import Records
from corrlot_env.compiled import record

MAX_REGIONS = 200
REGION = record("mass mean error")  # its chance, its conditional mean, and the loss that the mean misses
_NORMAL = NormalDist()
_PAPERS_REGIONS = 10
_TAIL_RATIO = 0.7  # tails that shrink by this from region to region miss the loss function by under 2% of itself


def partition_for(risk: float) -> Records:
    """The regions for a plan that may want to be short in only this share of periods.

    The paper's ten serve unless that is rarer than their top region, whose mean is the most safety stock that
    they can ask for. Otherwise the upper half is cut ever finer, to beyond `risk`. The error that is added
    everywhere is then the top region's: a larger one, times the penalty, would swamp the true costs.
    """
    usual = partition(_PAPERS_REGIONS)
    if risk >= usual["mass"][-1]:
        return usual
    tails = 0.5 * _TAIL_RATIO ** np.arange(math.ceil(math.log(max(risk, 1e-8) / 2, _TAIL_RATIO)))
    edges = [*(-_NORMAL.inv_cdf(tail) for tail in tails), 40.0]
    upper = np.array([_region(*pair) for pair in itertools.pairwise(edges)], REGION)
    pieces = np.concatenate([usual[: _PAPERS_REGIONS // 2], upper])
    pieces["error"] = upper["error"][-1]
    return pieces


@cache
def partition(regions: int) -> Records:
    """A `REGION` for each, from the lowest up.

    Replacing each region by its conditional mean understates the loss function, most of all at that
    mean. The best partition makes this error the same in all regions (Rossi, Tarim, Prestwich and Hnich,
    2014). Here the error is bisected: each trial cuts regions of that error from the left.
    """
    low = 0.0
    high = 0.4
    for _ in range(52):
        error = (low + high) / 2
        edges = [-40.0]
        for _ in range(regions - 1):
            edges.append(_next_edge(edges[-1], error))
        low, high = (error, high) if _region(edges[-1], 40.0)[-1] > error else (low, error)
    edges.append(40.0)
    symmetric = (np.array(edges) - edges[::-1]) / 2
    return np.array([_region(*pair) for pair in itertools.pairwise(symmetric)], REGION)


def _region(left: float, right: float) -> tuple[float, float, float]:
    def below(z: float) -> float:
        return 0.5 * math.erfc(-z / math.sqrt(2))

    mass = below(right) - below(left)
    if mass < 1e-13:
        return mass, right, 0.0
    mean = (_NORMAL.pdf(left) - _NORMAL.pdf(right)) / mass
    return mass, mean, mean * (below(mean) - below(left)) + _NORMAL.pdf(mean) - _NORMAL.pdf(left)


def _next_edge(left: float, error: float) -> float:
    low = max(left, -8.0)
    high = 8.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _region(left, middle)[-1] < error else (low, middle)
    return high
