"""A lower bound by information relaxation (Brown, Smith and Sun, 2010).

A planner who sees the whole path does at least as well as any policy. A penalty of mean zero costs a
policy nothing, and takes back what the foresight is worth. The mean over paths is a lower bound.
"""

import math
from dataclasses import replace

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.episodes import Cohort, Episodes
from corrlot_env.loss import expected_costs
from policies.coverage import covers
from policies.dp.lookahead import DRIFT, MEAN, SD, START
from policies.dp.table import value_table
from policies.stock_range import tail_sds

from ..estimators.penalty import surprises
from .inner import relax_period, tangent

MAX_NODES = 4_000_000
_CELLS_AT_ONCE = 100_000  # paths times nodes: small enough for the processor's cache


class Relaxation:
    """Scores paths with numbers whose mean no policy can beat."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._first, self._sunk = problem, 0, 0.0
        relaxed = problem
        if problem.lost_sales and problem.lead_time:
            relaxed, self._first = _without_lead_time(problem), problem.lead_time
        else:
            self._sunk = _sunk_cost(problem)
        self.table, self._tail = value_table(relaxed), tail_sds(problem)
        self.work = 0  # nodes visited so far

    def scores(self, episodes: Episodes) -> Floats:
        problem, table, count = self.problem, self.table, len(episodes)
        cohort, total, periods = Cohort(problem, episodes), np.full(count, self._sunk), []
        for t in range(min(self._first, problem.horizon)):
            total += sum(expected_costs(problem, t, cohort.inventory + cohort.pipeline[0], cohort.expected))
            cohort.step(np.zeros(count))
        supply = cohort.inventory + sum(cohort.pipeline)
        for t in range(self._first, len(table.stages)):
            cover, obs = table.covers[t], cohort.observe()
            states, levels = table.states(t, obs), obs["forecast"][:, : cover.size].copy()
            states[START] = supply - states[MEAN]
            demand = cohort.step(np.zeros(count))[0]
            supply = supply - demand
            empties = demand - states[MEAN] if problem.lost_sales else np.full(count, -np.inf)
            tails = cover.outcome(states[MEAN], states[SD], np.array([[-5.0], [self._tail]])) - states[MEAN]
            periods.append((t, states, surprises(table, t, states, cohort), levels, empties, tails))
        return total + self._solve(periods) if periods else total

    def _solve(self, periods: list[tuple[int, Floats, Floats, Floats, Floats, Floats]]) -> Floats:
        table, step, capacity = self.table, self.table.step, self.problem.capacity
        # Above `top` nothing is short and the penalty is constant, so more stock cannot help. Below
        # `linear` all costs are linear, so a plan that orders at all orders at least that much.
        top, linear = 0.0, math.inf
        for t, states, _, _, empties, tails in periods:
            stage = table.stages[t]
            edge = stage.origin + states[DRIFT]
            highest = np.maximum(np.maximum(edge + step * stage.ahead.shape[1], tails[1]), empties)
            top = max(top, (highest - states[START]).max())
            linear = min(linear, (np.minimum(edge, tails[0]) - states[START]).min())
        skipped = 0.0
        if self.problem.lost_sales or capacity is None:
            skipped = step * max(math.floor(linear / step) - 2, 0) * (not self.problem.lost_sales)
        else:
            top = min(top, len(periods) * (capacity + step))
        size = math.ceil((top - skipped) / step) + 3
        if size > MAX_NODES:
            raise ValueError(
                f"the lower bound needs {size:,} stock levels, above the limit of {MAX_NODES:,}; "
                "the opening backlog or the demand's range is too large for its spread"
            )
        result = np.empty(periods[0][1].shape[1])
        together = max(_CELLS_AT_ONCE // size, 1)
        for start in range(0, len(result), together):
            some = slice(start, start + together)
            values = np.zeros((len(result[some]), size))
            for t, states, luck, levels, empties, tails in reversed(periods):
                states = states[:, some].copy()
                states[START] += skipped
                path = luck[:, some].copy(), levels[some], table.covers[t].exposure, empties[some]
                relax_period(table.stages[t], values, states, *path, tails[:, some].copy(), skipped)
            result[some] = values[:, 0]
        self.work += len(result) * len(periods) * (size + 2000)
        return result


def _without_lead_time(problem: Problem) -> Problem:
    """The system whose orders are decided as they arrive, at the prices of when they had to be placed."""
    fixed, unit, holding, penalty = problem._rates
    placed = np.maximum(np.arange(problem.horizon) - problem.lead_time, 0)
    return replace(
        problem,
        fixed_cost=fixed[placed],
        unit_cost=unit[placed],
        holding_cost=holding,
        penalty_cost=penalty,
        discount=1.0,
        lead_time=0,
        initial_pipeline=None,
        initial_inventory=problem.initial_inventory + sum(problem._pipeline),
    )


def _sunk_cost(problem: Problem) -> float:
    """Under backorders, the cost of the periods that no order can reach; from below if multiplicative."""
    cost, mean = 0.0, problem.demand.mean
    supply = problem.initial_inventory + np.cumsum(problem._pipeline)
    for t, cover in enumerate(covers(problem)[: problem.lead_time]):
        (total,), (sd,) = cover.moments(mean[None])
        y = supply[t] - total
        height, chance = tangent(y, total, sd, cover.lognormal, mean[: t + 1].copy(), cover.exposure)
        short = height - chance * y
        cost += problem._rates.holding[t] * (y + short) + problem._rates.penalty[t] * short
    return float(cost)
