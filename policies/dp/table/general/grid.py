"""The general table on a grid of the system's state, with the demands and the orders on the same step.

The step is the shortest that fits, down to an eighth of the demand's sd. It leaves at most 5,000 orders to choose from.
The optimum is given as the middle of a range.

- The upper end is the cost of the table's policy on the true system, which no grid affects.
- A grid's error falls with its step squared, so a table with twice the step gives a corrected cost. The lower end lies
  below the policy's cost by the difference between those two, by a quarter of the correction, and by the policy's
  regret against the whole list of orders. A correction of over 2% of the cost is trusted less, and one of 5% not at
  all.
- Where a period's demand is almost certain, the error falls only with the step itself. The lower end then also allows
  for the cost of one step of stock in each such period.

A lower bound has the correction taken off, and half of it added to its half-width.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from corrlot_env import Problem
from corrlot_env.batch import EpisodeBatch
from corrlot_env.checks import Floats
from corrlot_env.demand.chain import Branches
from corrlot_env.demand.lattice import Futures, outcomes
from corrlot_env.episodes import Episodes
from corrlot_env.observations import State
from corrlot_env.printing import report

from ....tuning.trials import Trials
from ...scope import GRID_LIMIT, Size, TooLargeError
from ...solution import Optimum, Relaxation
from ..visits import Visit, cost_at_limits, settled_visits, usual_cost
from .demand import between
from .limits import Limits, allowed, around, finest, firmness, orders_of, rounded, ticks_of, touches_limits
from .moves import MoveLayout, Outcomes
from .nodes import GridNodes
from .profile import SystemProfile, profile_of
from .sampled import DemandPaths, SampledSide
from .table import GeneralTable, cost_to_go, least_values

_CONTROL_POINTS = 13
_REGRET_POINTS = 61
_TIE = 3e-7  # of an order's value, which is kept in single precision
_NUDGE = 1e-10  # of a step: too little to move a state off its node
_POINTS = 251  # the planner exploits the errors of the means
_PATHS_AT_ONCE = 64
_WORK_A_NANOSECOND = 0.3  # in the units of `Relaxation.work`
_LEEWAY = Size(1.5 * GRID_LIMIT.cells, 2 * GRID_LIMIT.work)  # since the step was chosen by a forecast of the size
_PATHS = 512
_HARMLESS = 5e-3  # the share of the cost that may be paid at the limits
_DECISIONS = 40_000  # that the policy plays
_MOVES_TRIED = 3_000_000  # against the whole list of orders
_STATES_TRIED = 24
_LEAST_UNCERTAINTY = 0.25  # of the correction for the grid
_LARGE_CORRECTION = 0.02, 0.05  # of the cost: from where the uncertainty rises, and where it is the whole correction


def grid_layout(profile: SystemProfile, limits: Limits, demands: Floats) -> MoveLayout:
    orders = orders_of(profile, limits)
    ticks = ticks_of(profile, limits)
    nudges = _NUDGE * limits.step * np.array([-1.0, 1.0])
    if profile.problem.process.whole or not _jumps(profile, ticks, orders.all, demands, nudges):
        nudges = np.zeros(1)
    possible = Outcomes.of(demands, profile.model.event_probabilities, nudges)
    return MoveLayout(
        partial(GridNodes, ticks), orders, possible, partial(allowed, profile, limits, orders), bounded=True
    )


def _jumps(profile: SystemProfile, ticks: list[Floats], orders: Floats, demands: Floats, nudges: Floats) -> bool:
    """Returns whether something jumps as the demand passes a node, such as a fee for running out.

    A node stands for the demands on both sides of it, so it must then be tried on both.
    """
    rng = np.random.default_rng(0)
    count = 4096
    model = profile.model
    states = np.column_stack([rng.choice(axis, count) for axis in ticks])
    some_orders = orders[(rng.random(count) ** 2 * len(orders)).astype(int)]
    demand = rng.choice(demands, count)
    events = rng.choice(np.flatnonzero(model.event_probabilities), count)
    for period in {visit.period for visit in profile.random_visits[:: max(len(profile.random_visits) // 4, 1)]}:
        below, above = (np.column_stack(model.move(period, states, some_orders, demand + n, events)) for n in nudges)
        if (np.abs(above - below) > 1e-6 * (np.abs(above).max(axis=0) + 1e-300)).any():
            return True
    return False


class GridTable(GeneralTable):
    """A table on a grid. Its policy acts on the true state: it reads W between the nodes, and looks between the table's
    orders too."""

    limits: Limits
    precision = np.float32
    tolerance = 1e-5

    def __init__(self, problem: Problem, limits: Limits, most: Size, rough: bool = False) -> None:
        """A `rough` table takes little trouble over the demand."""
        profile = profile_of(problem)
        side = profile.demand.side(limits.step, rough)
        super().__init__(problem, limits, side, grid_layout(profile, limits, side.demands), most)

    def wider_limits(self) -> Limits | None:
        return None

    def chosen(self, values: Floats) -> Floats:
        best = self.choices.refined(values, self.choices.cheapest(values, _TIE))
        return self.problem.dynamics.placed(0, best)

    @property
    def futures_a_state(self) -> int:
        return _REGRET_POINTS

    def futures(self, period: int, demand_state: Floats, noise: Floats | None) -> Branches:
        points = _REGRET_POINTS if noise is None else _CONTROL_POINTS
        return self.lattice(period, demand_state, noise, points)

    def lattice(self, period: int, demand_state: Floats, noise: Floats | None, points: int) -> Branches:
        """Samples the futures by a lattice. With no `noise`, all states share one shift."""
        process = self.problem.process
        if noise is None:
            noise = np.tile(np.random.default_rng(period).standard_normal(process.shocks), (len(demand_state), 1))
        if isinstance(paths := self.profile.demand, DemandPaths):
            weights, demands, states = paths.futures(period, demand_state, noise, points).expected()
        else:
            weights, demands, states = outcomes(process, period, demand_state, noise[None], points).expected()
        origins = np.repeat(np.arange(len(weights)), weights.shape[1])
        return Branches(origins, weights.ravel(), demands.ravel(), states.reshape(weights.size, -1))

    def least_order_value(self, period: int, state: State, best: Floats) -> Floats:
        """Returns the best order's own value. V carries the grid's error, which a difference of two orders' values does
        not."""
        states = self.model.states_of(state.stock)
        ticks = ticks_of(self.profile, self.limits)
        beyond = ((states < [axis[0] for axis in ticks]) | (states > [axis[-1] for axis in ticks])).any(axis=1)
        return np.where(beyond, super().least_order_value(period, state, best), self.order_value(period, state, best))


class TableRelaxation:
    """A lower bound for any system, by information relaxation (Brown, Smith and Sun, 2010).

    A planner sees the whole path of demand. In each period it pays the expected cost of its order, plus a penalty: the
    mean of V' less the V' that came. Every policy pays its own expected cost, whatever was fitted; and the planner, who
    could follow any policy, pays no more. That is the table's own recursion, with a column for each path.

    It is a bound for the problem on the grid. For the true problem the grid's error is taken off, and half of it is
    stated as the bound's error.
    """

    method = "information relaxation"

    def __init__(self, table: GridTable, grid_error: float, allowance: float = 0.0) -> None:
        """The `allowance` is taken off each score."""
        assert isinstance(table.side, SampledSide)
        self._table = table
        self._side = table.side
        self._offset = grid_error + allowance
        self.work = 0
        self.error = abs(grid_error) / 2
        self.step: float | None = table.limits.step

    def scores(self, episodes: Episodes) -> Floats:
        table = self._table
        a_path = table.dimensions.work_a_sweep(table.move_counts) / table.dimensions.design_points
        a_path = a_path * (len(table.moves) if table.move_counts.shared else 1) + len(table.moves) * _POINTS * 1000
        self.work += int(_WORK_A_NANOSECOND * a_path * len(episodes))
        starts = range(0, len(episodes), _PATHS_AT_ONCE)
        scores = np.concatenate([self._scores(episodes[start : start + _PATHS_AT_ONCE]) for start in starts])
        return scores - self._offset

    def _scores(self, episodes: Episodes) -> Floats:
        table = self._table
        paths = self._side.paths
        state = paths.process.opening(len(episodes))
        states = []
        for period in range(len(table.moves)):
            states.append(paths.kept(state).copy())
            _, state = episodes.advance(period, state)
        later = None
        for period in reversed(range(len(table.moves))):
            futures = paths.futures(period, states[period], episodes.noise(period), _POINTS)
            charges = table.charges(period, states[period], episodes.noise(period), _POINTS)
            later = self._one_period_back(period, futures, charges, later)
        assert later is not None
        nodes, shares = table.moves[0].nodes.find(table.profile.opening)
        arrivals = replace(table.arrivals, points=_POINTS)
        return shares[0] @ later[nodes[0]] + sum(arrivals.sunk(t, episodes.noise(t)) for t in range(len(table.moves)))

    def _one_period_back(self, period: int, futures: Futures, charges: Floats | float, later: Floats | None) -> Floats:
        """Returns the planner's least cost from each node, with a column for each path. `later` is the same a period
        on."""
        table = self._table
        moves = table.moves[period]
        weight = table.weight(period)
        penalty = self._side.link_of(period, futures)  # the future that came has a weight of -1
        below, shares = between(self._side.demands, futures.total[:, -1])
        came = np.zeros(penalty.probabilities.shape)
        np.put_along_axis(came, below[:, None] + np.arange(shares.shape[1]), shares, axis=1)
        expected = penalty.probabilities + came
        if later is None:
            return least_values(moves, weight, moves.costs @ (weight * expected.T) + charges)

        def ahead(some: slice) -> Floats:
            return penalty.ahead(table.filled.values[period + 1], some) + later[:, None, some] * came[some].T

        return least_values(moves, weight, cost_to_go(moves, expected, weight, ahead) + charges)


class CheckedTable(GridTable):
    """The finest grid that fits, with an estimate of its error.

    A grid's error falls with its step squared, so a table with twice the step gives an estimate of it. Two grids can
    agree and both be wrong, though. So the policy is also played on the true system, and tried against the whole list
    of orders. Where a period's demand is nearly certain, no noise smooths the costs, and the error falls only with the
    step itself. What a step of stock costs in such periods is added to the error.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        try:
            super().__init__(problem, limits, _LEEWAY)
            return
        except TooLargeError:
            step = rounded(self.profile, 1.3 * limits.step)
        super().__init__(problem, limits._replace(step=step), _LEEWAY)

    def wider_limits(self) -> Limits | None:
        visits = settled_visits(self.problem, self.model, self.orders, _PATHS)
        whole_cost = usual_cost(visits) * (1 if self.problem.long_run else len(visits))
        if cost_at_limits(visits, partial(touches_limits, self.profile, self.limits)) <= _HARMLESS * whole_cost:
            return None
        return self.limits_holding(visits)

    def limits_holding(self, visits: list[Visit]) -> Limits:
        return finest(self, self.limits.joined(around(self.profile, visits, self.limits.step, margin=0.25)))

    @cached_property
    def grid_error(self) -> float:
        """An estimate of how much too high the table's own cost is."""
        coarser = GridTable(self.problem, self.limits._replace(step=2 * self.limits.step), _LEEWAY)
        return (coarser.cost - self.cost) / 3

    def optimum(self) -> Optimum:
        """Returns the middle of a range. The policy's true cost is its upper end, and the corrected table says how much
        less the optimum may be. The larger the correction, the less it can be trusted."""
        played, noise, unseen = self._played()
        corrected = self.cost - self.grid_error
        uncertainty = np.interp(
            abs(self.grid_error), abs(played) * np.array(_LARGE_CORRECTION), (_LEAST_UNCERTAINTY, 1.0)
        )
        lowest = played - unseen - abs(played - corrected) - uncertainty * abs(self.grid_error)
        # A long run's average is taken over a window, which can cut a long order cycle in the policy's favour.
        highest = max(played, corrected) if self.problem.long_run else played
        error = (highest - lowest) / 2 + noise + self.filled.error + 1e-4 * abs(played)
        return Optimum(float(highest + lowest) / 2, float(error), self.limits.step)

    def _played(self) -> tuple[float, float, float]:
        """Returns the policy's cost on the true system, three standard errors of that, and what the grid may hide of
        it."""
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
        """Returns the policy's mean regret against the system's whole list of orders, in a few episodes, by one step of
        look-ahead. Each list is tried with the other lists' quantities kept, as far as the table reaches."""
        if not self.model.is_listed:  # a built-in system's costs hold no surprises
            return 0.0
        lists = [listed[listed[:, 0] <= largest] for listed, largest in zip(self.profile.lists, self.limits.largest)]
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
