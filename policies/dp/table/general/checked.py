"""The finest grid that fits, and what it says of the true problem.

A grid's error falls with its step squared, so a table with twice the step gives an estimate of it. Two grids can agree
and both be wrong, though. So the policy is also played on the true system, and tried against the whole list of orders.

Where a period's demand is nearly certain, no noise smooths the costs, and the error falls only with the step itself.
What a step of stock costs in such periods is added to the error.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.progress import report

from ....search.trials import Trials
from ...size import GRID_LIMIT, Size, TooLargeError
from ...solution import Optimum, Relaxation
from ..visits import Visit, at_stake, settled_visits, usual_cost
from .grid import GridTable
from .limits import Limits, around, leans
from .relaxation import TableRelaxation
from .steps import finest, firmness, rounded

_LEEWAY = Size(1.5 * GRID_LIMIT.cells, 2 * GRID_LIMIT.work)  # since the step was chosen by a forecast of the size
_PATHS = 512
_HARMLESS = 5e-3  # the share of the cost that may lean on the limits
_DECISIONS = 40_000  # that the policy plays
_MOVES_TRIED = 3_000_000  # against the whole list of orders
_STATES_TRIED = 24
_LEAST_DOUBT = 0.25  # of the correction for the grid
_LARGE_CORRECTION = 0.02, 0.05  # of the cost: from where the doubt rises, and where it is the whole correction


class CheckedTable(GridTable):
    def __init__(self, problem: Problem, limits: Limits) -> None:
        try:
            super().__init__(problem, limits, _LEEWAY)
            return
        except TooLargeError:
            step = rounded(self.outline, 1.3 * limits.step)
        super().__init__(problem, limits._replace(step=step), _LEEWAY)

    def wider_limits(self) -> Limits | None:
        visits = settled_visits(self.problem, self.model, self.orders, _PATHS)
        whole_cost = usual_cost(visits) * (1 if self.problem.long_run else len(visits))
        if at_stake(visits, partial(leans, self.outline, self.limits)) <= _HARMLESS * whole_cost:
            return None
        return self.limits_holding(visits)

    def limits_holding(self, visits: list[Visit]) -> Limits:
        return finest(self, self.limits.joined(around(self.outline, visits, self.limits.step, margin=0.25)))

    @cached_property
    def grid_error(self) -> float:
        """An estimate of how much too high the table's own cost is."""
        coarser = GridTable(self.problem, self.limits._replace(step=2 * self.limits.step), _LEEWAY)
        return (coarser.cost - self.cost) / 3

    def optimum(self) -> Optimum:
        """The middle of a range. The policy's true cost is its upper end, and the corrected table says how much less
        the optimum may be. The larger the correction, the less it can be trusted."""
        played, noise, unseen = self._played()
        corrected = self.cost - self.grid_error
        doubt = np.interp(abs(self.grid_error), abs(played) * np.array(_LARGE_CORRECTION), (_LEAST_DOUBT, 1.0))
        lowest = played - unseen - abs(played - corrected) - doubt * abs(self.grid_error)
        # A long run's average is taken over a window, which can cut a long order cycle in the policy's favour.
        highest = max(played, corrected) if self.problem.long_run else played
        error = (highest - lowest) / 2 + noise + self.filled.error + 1e-4 * abs(played)
        return Optimum(float(highest + lowest) / 2, float(error), self.limits.step)

    def _played(self) -> tuple[float, float, float]:
        """The policy's cost on the true system, three standard errors of that, and what the grid may hide of it."""
        report("checking the table")
        trials = Trials(self.problem, _DECISIONS, control=self.controlled_cost)
        periods = len(trials.episodes.draws)
        tried = np.random.default_rng(0).permutation(periods)[:_STATES_TRIED]
        regrets = []

        def decide(batch: EpisodeBatch) -> Floats:
            orders = self.orders(batch.period, batch.state)
            if batch.played in tried:
                regret = self._regret_beside_the_list(batch, orders, _MOVES_TRIED // len(tried))
                regrets.append(regret + self._cost_of_a_step(batch, orders))
            return orders

        costs = trials.costs(decide)[1]
        regret = float(np.mean(regrets)) * (1 if self.problem.long_run else periods)
        return float(costs.mean()), 3 * float(costs.std()) / math.sqrt(len(costs)), regret

    def _cost_of_a_step(self, batch: EpisodeBatch, orders: Floats) -> float:
        """Returns the most that a step of stock, too much or too little, adds to a period of nearly certain demand."""
        period, (demand_state, stock) = batch.period, batch.state
        process = self.problem.process
        step = self.limits.step
        certainty = firmness(process.total_sds(period, demand_state, 1)[:, 0], step)
        if not certainty.any():
            return 0.0
        demand = process.forecast(period, demand_state)[:, 0]
        demand = np.rint(demand) if process.whole else demand
        chance = np.full(len(orders), 0.5)
        less, usual, more = (
            batch.dynamics.step(period, stock, orders, (demand + steps * step).clip(0.0), chance).reward
            for steps in (-2, 0, 2)
        )
        return float(np.mean(certainty * np.maximum(np.abs(less - usual), np.abs(more - usual)))) / 2

    def _regret_beside_the_list(self, batch: EpisodeBatch, orders: Floats, moves: int) -> float:
        """The mean over a few episodes, by one step of look-ahead. Each list is tried with the others' quantities
        kept, as far as the table reaches."""
        if not self.model.is_listed:  # a built-in system's costs hold no surprises
            return 0.0
        lists = [listed[listed[:, 0] <= largest] for listed, largest in zip(self.outline.lists, self.limits.largest)]
        an_order = self.futures_a_state * int(np.count_nonzero(self.model.event_probabilities))
        stride = math.ceil(sum(map(len, lists)) * an_order / moves)
        episodes = min(max(moves // (sum(map(len, lists)) * an_order), 1), len(orders))
        regrets = []
        for episode in range(episodes):
            rivals = [np.ravel(orders[episode])[None]]
            for place, listed in enumerate(lists):
                rivals.append(np.repeat(rivals[0], len(listed[batch.played % stride :: stride]), axis=0))
                rivals[-1][:, place : place + listed.shape[1]] = listed[batch.played % stride :: stride]
            every = np.vstack(rivals).reshape(-1, *orders.shape[1:])
            values = self.order_value(batch.period, batch.state.take(np.full(len(every), episode)), every)
            regrets.append(values[0] - values.min())
        return float(np.mean(regrets))

    def relaxations(self) -> Sequence[Relaxation]:
        return [TableRelaxation(self, self.grid_error)]
