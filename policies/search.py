"""Finds a policy's best parameters by simulation. All trials play the same episodes, which no seed given to
`evaluate` or `reset` leads to."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch
from corrlot_env.episodes import Cohort, Episodes, Purpose, side_stream, window
from corrlot_env.progress import report

Point = tuple[float, ...]
Decide = Callable[[int, Batch], Floats]  # the periods played and a batch of observations give orders
DECISIONS = 40_000  # in one trial
_MOST_TRIALS = 400


class Trials:
    """Episodes with about so many `decisions`. With a `control`, their costs are taken without the luck."""

    def __init__(self, problem: Problem, decisions: int = DECISIONS, seed: int = 0, control: Any = None) -> None:
        demand, self.problem, self._control = problem.process, problem, control
        if problem.long_run:
            # Runs start empty, since a bad opening state would outlast a short warm-up.
            self.problem = replace(problem, initial_inventory=0, initial_pipeline=None)
            warm_up = max(32, 4 * problem.lead_time, min(demand.mixing, 256))
            self._weights = window(warm_up, max(4 * warm_up, int(8 * problem.cycle_length)))
            numbers = range(max(decisions // len(self._weights), 8))
            self.episodes = Episodes.runs(demand, seed, Purpose.TUNING, numbers, len(self._weights))
        else:
            count = 1 if demand.certain else min(max(decisions // problem.horizon, 50), demand.batch_limit)
            self._weights = np.ones(problem.horizon)
            self.episodes = Episodes.draw(demand, side_stream(seed, Purpose.TUNING), count)

    def cost(self, decide: Decide) -> float:
        cohort, total = Cohort(self.problem, self.episodes), 0.0
        for played, weight in enumerate(self._weights):
            obs = cohort.observe()
            orders = decide(played, obs)
            expected = sum(cohort.expected_costs(orders)) if weight and self.problem.process.whole else None
            _, orders, ordering, holding, penalty = cohort.step(orders)
            costs = holding + penalty if expected is None else expected
            if weight and self._control:
                costs = self._control(obs, orders, cohort, holding + penalty, costs)
            total += weight * float((ordering + costs).mean())
        return total


def search(
    cost: Callable[[Point], float], points: Iterable[Point], steps: Sequence[float], halvings: int, starts: int = 1
) -> Point:
    """The best few of `points`, each improved by a pattern search whose `steps` halve that many times."""
    costs: dict[Point, float] = {}

    def known(point: Point) -> float:
        if point not in costs:
            report("tuning", len(costs))
            costs[point] = cost(point)
        return costs[point]

    # Along each axis, and along the diagonals of each pair of axes.
    axes, ends = np.diag(steps), []
    pairs = (a * u + b * v for u, v in itertools.combinations(axes, 2) for a in (-1, 1) for b in (-1, 1))
    pattern = np.array([0 * axes[0], *-axes, *axes, *pairs])
    for best in sorted(points, key=known)[:starts]:
        moves, left, limit = pattern, halvings, len(costs) + _MOST_TRIALS
        while left and len(costs) < limit and known(best) < math.inf:
            trial = min((tuple((best + move).round(12).tolist()) if move.any() else best for move in moves), key=known)
            if trial == best:
                moves, left = moves / 2, left - 1
            best = trial
        ends.append(best)
    return tuple(map(float, min(ends, key=known)))


def corrected(
    problem: Problem,
    orders: Callable[[int, Batch, Point], Floats],
    axes: list[list[float]],
    steps: list[float],
    halvings: int,
) -> Point:
    """The best setting of a solution's `orders`, from the grid `axes`."""
    trials = Trials(problem)

    def decide(point: Point, obs: Batch) -> Floats:
        period = int(obs["period"][0])
        return orders(period, obs, point) if period + problem.lead_time < problem.span else 0 * obs["inventory"]

    return search(
        lambda point: trials.cost(lambda _, obs: decide(point, obs)), itertools.product(*axes), steps, halvings
    )
