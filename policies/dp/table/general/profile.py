"""What can be learnt of a system by playing it at random, before any table is built."""

import math
from functools import cached_property, lru_cache

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Flags, Floats, Ints
from corrlot_env.episodes import Purpose, side_stream

from ...scope import has_chain
from ..visits import Visit
from .demand import Counts
from .nodes import FEW, can_be_thinned
from .sampled import DemandPaths

_PAIRS_OF_PATHS = 128
_LONG_RUN_PERIODS = 128
_MOST_COUNTED = 400  # values of an entry that counts periods
_MOST_QUANTITIES = 100_000  # in a list that the table asks for
_PROBES = 12  # states, on which a whole list of orders is tried
_PERIODS_PROBED = 12
_MOST_BREAKS = 200  # in a list


@lru_cache(maxsize=2)
def profile_of(problem: Problem) -> "SystemProfile":
    return SystemProfile(problem)


class SystemProfile:
    """The shape of one problem's system. All of it is worked out on first use.

    Attributes:
        lead_time: 0 unless the state is the inventory position.
        demand: makes the demand's side for any step.
    """

    def __init__(self, problem: Problem) -> None:
        model = problem.dynamics.model()
        assert model is not None
        self.problem = problem
        self.model = model
        self.lead_time = model.position_lead_time
        self.demand = Counts(problem, self.lead_time) if has_chain(problem) else DemandPaths(problem, self.lead_time)
        self.opening = model.states_of(problem.dynamics.opening(1))

    def in_time(self, visits: list[Visit]) -> list[Visit]:
        """Returns the visits of the periods in which the state matters. The position does only until the last order."""
        return visits if self.problem.long_run else visits[: max(len(visits) - self.lead_time, 1)]

    @cached_property
    def sd(self) -> float:
        """The scale of the grid: the standard deviation of a period's demand, in the quieter periods. Certain demand
        gets a stand-in."""
        process = self.problem.process
        periods = np.unique(np.linspace(0, 0 if self.problem.long_run else process.horizon - 1, 16).astype(int))
        sds = np.sqrt([max(process.covariance(t, 1).given(process.mean[t:])[0, 0], 0.0) for t in periods])
        return float(max(np.quantile(sds, 0.25), sds.mean() / 4, np.abs(process.mean).mean() / 50)) or 1.0

    @cached_property
    def lists(self) -> list[Floats]:
        """The model's lists of quantities."""
        return self.model.quantities(self.resolution, max(self.demand.extreme[1], self.sd))

    @cached_property
    def resolution(self) -> float:
        """The step at which a system that takes any quantity lists its orders."""
        largest = max(self.demand.extreme[1], self.sd)
        ample = max(float(listed.max()) for listed in self.model.quantities(largest, largest))
        resolution = 2.0 ** math.floor(math.log2(max(self.sd / 16, 2 * ample / _MOST_QUANTITIES)))
        if not self.problem.process.whole:
            return resolution
        return 1.0 if ample <= _MOST_QUANTITIES else max(resolution, 1.0)

    @cached_property
    def unit(self) -> float:
        """The usual distance between quantities. A step that is a multiple of it lets most moves end on a node."""
        gaps = max((np.diff(np.unique(column)) for listed in self.lists for column in listed.T), key=len)
        return float(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else 1.0

    @cached_property
    def random_visits(self) -> list[Visit]:
        """The visits of random play. Paths come in pairs, which order in the same periods and meet the same events, but
        in other amounts.

        Each path has its own size of order and its own frequency, so that some run out and some pile up.
        """
        problem = self.problem
        process = problem.process
        count = 2 * _PAIRS_OF_PATHS
        rng = side_stream(0, Purpose.FITTING, 1)
        sizes = [np.exp(rng.uniform(math.log(min(2, len(own))), math.log(len(own)), count)) for own in self.lists]
        frequency = rng.uniform(-0.1, 1.5, _PAIRS_OF_PATHS)
        states = np.repeat(self.opening, count, axis=0)
        demand_state = process.opening(count)
        visits = []
        for played in range(_LONG_RUN_PERIODS if problem.long_run else problem.horizon):
            period = process.clock(played)
            columns = []
            for listed, size in zip(self.lists, sizes):
                ordering = np.tile(rng.random(_PAIRS_OF_PATHS) < frequency, 2) & (len(listed) > 1)
                ranks = ordering * np.ceil(rng.random(count) * (size - 1 + 1e-9)).astype(int).clip(0, len(listed) - 1)
                columns.append(listed[np.argsort(np.abs(listed).sum(axis=1), kind="stable")[ranks]])
            orders = np.hstack(columns).reshape(count, *self.model.order_shape)
            demand, demand_state = process.step(period, demand_state, rng.standard_normal((count, process.shocks)))
            after, costs = self.model.move(period, states, orders, demand, np.tile(self._events(rng, count // 2), 2))
            visits.append(Visit(period, states, orders, np.full(count, 1 / count), costs))
            states = after
        return visits

    def _events(self, rng: np.random.Generator, count: int) -> Ints:
        """Draws supply events, the rare ones as often as any."""
        return rng.choice(np.flatnonzero(self.model.event_probabilities), count)

    @cached_property
    def spans(self) -> Floats:
        """How far each entry of the state ranges."""
        return np.ptp(np.vstack([visit.states for visit in self.random_visits]), axis=0)

    @cached_property
    def own_values(self) -> list[Floats | None]:
        """For each entry of the state that is a flag or counts periods, its values. None for a quantity."""
        states = np.array([visit.states for visit in self.random_visits])
        heeds_amounts = (states[:, :_PAIRS_OF_PATHS] != states[:, _PAIRS_OF_PATHS:]).any(axis=(0, 1))
        distinct = [np.unique(entry.round(9)) for entry in states.reshape(-1, states.shape[2]).T]
        return [
            values if len(values) <= (FEW if heeds else _MOST_COUNTED) else None
            for values, heeds in zip(distinct, heeds_amounts)
        ]

    @cached_property
    def cost_unit(self) -> float:
        """A small cost, by which others are judged to be equal."""
        costs = np.abs(np.concatenate([visit.costs for visit in self.random_visits]))
        return float(np.quantile(costs[costs > 0], 0.01)) if costs.any() else 1.0

    @cached_property
    def breaks(self) -> list[Flags]:
        """For each list: its ends, both sides of its gaps, and wherever the cost or the next state jumps or bends.

        Running out of stock bends the cost too, but at another order in each state. A break is where several agree.
        """
        every = [np.ones(len(listed), bool) for listed in self.lists]
        return [self._breaks_of(k) if can_be_thinned(own) else every[k] for k, own in enumerate(self.lists)]

    def _breaks_of(self, place: int) -> Flags:
        values = self.lists[place][:, 0]
        rng = np.random.default_rng(0)
        visits = self.random_visits
        strengths = np.zeros(len(values))
        for index in np.unique(np.linspace(0, len(visits) - 1, _PERIODS_PROBED).astype(int)):
            visit = visits[index]
            votes = np.zeros(len(values))
            for path, event in zip(rng.integers(len(visit.states), size=_PROBES), self._events(rng, _PROBES)):
                orders = np.tile(np.ravel(visit.orders[path]), (len(values), 1))
                orders[:, place] = values
                demand = rng.uniform(*self.demand.usual)
                after, costs = self.model.move(
                    visit.period,
                    np.tile(visit.states[path], (len(values), 1)),
                    orders.reshape(-1, *self.model.order_shape),
                    np.full(len(values), round(demand) if self.problem.process.whole else demand, float),
                    np.full(len(values), event),
                )
                votes += _bends(values, np.column_stack([after, costs]))
            strengths = np.maximum(strengths, votes)
        gaps = np.diff(values)
        strengths[1:-1] += _PROBES * (np.maximum(gaps[1:], gaps[:-1]) > 3 * np.minimum(gaps[1:], gaps[:-1]))
        strengths[[0, -1]] = np.inf
        breaks = np.zeros(len(values), bool)
        breaks[np.argsort(-strengths, kind="stable")[:_MOST_BREAKS]] = True
        return breaks & (strengths >= _PROBES / 3)


def _bends(values: Floats, results: Floats) -> Flags:
    """Returns where the slope of some column changes by far more than it does two places away."""
    slopes = np.diff(results, axis=0) / np.diff(values)[:, None]
    changes = np.abs(np.diff(slopes, axis=0))
    around = np.pad(changes, ((2, 2), (0, 0)), constant_values=np.inf)
    rounding = 1e-9 * np.abs(results).max(axis=0) / np.diff(values).min()
    bends = changes > 3 * np.minimum(around[:-4], around[4:]) + rounding
    return np.pad(bends.any(axis=1), 1)
