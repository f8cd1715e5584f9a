"""Finds a policy's best parameters by simulation. All trials play the same episodes, which no seed given to
`evaluate` or `reset` leads to.

The same trials show how near a policy comes to a service target.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes, Purpose, side_stream, window
from corrlot_env.observations import State
from corrlot_env.printing import report

from ..base import Control

Point = tuple[float, ...]
Decide = Callable[[EpisodeBatch], Floats]  # the orders for a batch as it stands
DECISIONS = 40_000  # in one trial
_MOST_TRIALS = 400
_DECISIONS = 120_000
_SURE = 2.5  # standard errors
_WITHOUT_LIMIT = 1e15  # an order that only the system can cut


class Trials:
    """A set of episodes with about so many `decisions` in all. With a `control`, their costs are less noisy."""

    def __init__(
        self, problem: Problem, decisions: int = DECISIONS, seed: int = 0, control: Control | None = None
    ) -> None:
        demand = problem.process
        self.problem = problem
        self._control = control
        if problem.long_run:
            # Runs start empty, since a bad opening state would outlast a short warm-up.
            if problem.system is None:
                self.problem = replace(problem, initial_inventory=0, initial_pipeline=None)
            warm_up = max(32, 4 * problem.dynamics.lead_time, min(demand.mixing, 256))
            self._weights = window(warm_up, max(4 * warm_up, int(8 * problem.dynamics.cycle_length)))
            numbers = range(max(decisions // len(self._weights), 8))
            self.episodes = Episodes.runs(demand, seed, Purpose.TUNING, numbers, len(self._weights))
        else:
            certain = demand.certain and not problem.dynamics.has_events
            count = 1 if certain else min(max(decisions // problem.horizon, 50), demand.batch_limit)
            self._weights = np.ones(problem.horizon)
            self.episodes = Episodes.draw(demand, side_stream(seed, Purpose.TUNING), count)

    def cost(self, decide: Decide) -> float:
        return float(self.costs(decide)[1].mean())

    def costs(self, decide: Decide) -> Floats:
        """Returns a row of each episode's cost, and a row of its cost with the control variate."""
        batch = EpisodeBatch(self.problem, self.episodes)
        expected = self.problem.process.whole and batch.dynamics.cheap_expectation
        totals = np.zeros((2, len(batch)))
        for weight in self._weights:
            played = batch.play(decide(batch), expected=bool(weight and expected))
            if weight:
                totals[0] += weight * played.expected
                totals[1] += weight * (self._control(played) if self._control else played.expected)
        return totals


def search(
    cost: Callable[[Point], float], points: Iterable[Point], steps: Sequence[float], halvings: int, starts: int = 1
) -> Point:
    """Returns the best point that a pattern search finds from the best few of `points`. Its `steps` halve that many
    times."""
    costs: dict[Point, float] = {}

    def known(point: Point) -> float:
        if point not in costs:
            report("tuning", len(costs))
            costs[point] = cost(point)
        return costs[point]

    # Along each axis, and along the diagonals of each pair of axes.
    axes = np.diag(steps)
    ends = []
    pairs = (a * u + b * v for u, v in itertools.combinations(axes, 2) for a in (-1, 1) for b in (-1, 1))
    pattern = np.array([0 * axes[0], *-axes, *axes, *pairs])
    for best in sorted(points, key=known)[:starts]:
        moves = pattern
        left = halvings
        limit = len(costs) + _MOST_TRIALS
        while left and len(costs) < limit and known(best) < math.inf:
            trial = min((tuple((best + move).round(12).tolist()) if move.any() else best for move in moves), key=known)
            if trial == best:
                moves = moves / 2
                left = left - 1
            best = trial
        ends.append(best)
    return tuple(map(float, min(ends, key=known)))


def corrected(
    problem: Problem,
    orders: Callable[[int, State, Point], Floats],
    axes: list[list[float]],
    steps: list[float],
    halvings: int,
) -> Point:
    """Returns the best setting of a solution's `orders`, found from the grid `axes`."""
    trials = Trials(problem)

    def decide(point: Point, batch: EpisodeBatch) -> Floats:
        useful = batch.period + problem.lead_time < problem.span
        return orders(batch.period, batch.state, point) if useful else np.zeros(len(batch))

    return search(lambda point: trials.cost(partial(decide, point)), itertools.product(*axes), steps, halvings)


class Served(NamedTuple):
    """How well a policy serves. A target is a list of constraints: one for each period's stock-outs, and one for the
    unmet demand.

    Attributes:
        usage: for each, the share of what it allows that the policy uses.
        noise: how much more that may be.
    """

    cost: float
    usage: Floats
    noise: Floats

    @property
    def surely_meets(self) -> bool:
        return bool((self.usage + self.noise <= 1).all())

    @property
    def surely_misses(self) -> bool:
        return bool((self.usage - 1.5 * self.noise > 1 + 1e-3).any())


def served(problem: Problem, decide: Decide) -> Served:
    """Simulates a policy against the problem's target. Each period counts with its expected shortage, given the
    order."""
    batch = EpisodeBatch(problem, _trials(problem).episodes)
    process = problem.process
    unit = 1.0 if process.whole else 1e-5 * (np.abs(process.mean).mean() or 1.0)
    cost = 0.0
    stock_outs = []
    unmet, demanded = np.zeros((2, len(batch)))
    for period in range(problem.horizon):
        played = batch.play(decide(batch))
        cost += float(played.expected.mean())
        if period < batch.dynamics.shortest_lead_time:
            continue
        moved = played.moved
        available = np.maximum(moved.stock.inventory, 0.0) - moved.short + moved.demand
        stocks = available, available + unit, np.maximum(available, 0.0), 0 * available
        short, less_short, beyond_stock, positive = (
            process.expected_excess(period, played.before.demand, stock, played.noise)[1] for stock in stocks
        )
        stock_outs.append((short - less_short) / unit)
        unmet += beyond_stock
        demanded += positive
    rows = [each / (1 - problem.service_level) for each in stock_outs] if problem.service_level else []
    if problem.fill_rate:
        rows.append(unmet / (1 - problem.fill_rate) / (demanded.mean() or 1.0))
    return Served(cost, np.mean(rows, axis=1), _SURE * np.std(rows, axis=1) / math.sqrt(len(batch)))


@lru_cache(maxsize=1)
def _trials(problem: Problem) -> Trials:
    return Trials(problem, _DECISIONS)


def require_reachable(problem: Problem) -> None:
    """Raises if the target is missed even by ordering as much as possible, since no policy serves better than that."""
    dynamics = problem.dynamics
    most = float(dynamics.placed(0, np.array([_WITHOUT_LIMIT]))[0])
    is_limited = most < _WITHOUT_LIMIT / 2 or getattr(problem.system, "max_position", None) or dynamics.has_events
    if is_limited and not served(problem, lambda batch: np.full(len(batch), most)).surely_meets:
        order = f"the capacity, {most:g}," if most < _WITHOUT_LIMIT / 2 else "all that the terms allow"
        raise ValueError(f"the service target cannot be met, even by ordering {order} in every period")
