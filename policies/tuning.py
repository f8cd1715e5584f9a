"""Tunes a few parameters of a policy by simulation."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch
from corrlot_env.episodes import Episodes, Purpose, side_stream, total_costs

Point = tuple[float, ...]
_DECISIONS = 40_000  # in one trial
_MOST_TRIALS = 400


def tune(
    problem: Problem,
    orders: Callable[[Point, Batch], Floats],
    axes: Sequence[Any],
    steps: Sequence[float],
    halvings: int,
    seed: int = 0,
) -> Point:
    """The best of the grid `axes`, improved by a pattern search whose `steps` halve that many times.

    All trials play the same episodes, which no seed given to `evaluate` or `reset` leads to.
    """
    demand = problem.process
    count = 1 if demand.certain else min(max(_DECISIONS // problem.horizon, 50), demand.batch_limit)
    episodes, costs = Episodes.draw(demand, side_stream(seed, Purpose.TUNING), count), dict[Point, float]()

    def cost(point: Point) -> float:
        if point not in costs:
            costs[point] = float(total_costs(problem, episodes, lambda obs: orders(point, obs)).mean())
        return costs[point]

    best = min(itertools.product(*axes), key=cost)
    moves = np.array(list(itertools.product((0, -1, 1), repeat=len(steps)))) * steps
    while halvings and len(costs) < _MOST_TRIALS:
        trial = min((tuple(best + move) for move in moves), key=cost)
        if trial == best:
            moves, halvings = moves / 2, halvings - 1
        best = trial
    return tuple(map(float, best))
