"""The demand's side for any other demand, from sampled paths.

If one number determines the future, as for AR(1), the design points are a grid of that number, and φ interpolates
between them. Otherwise they are the paths' own states, and φ is a set of regression features.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.features import FeatureBudget, Features
from corrlot_env.demand.lattice import Futures, outcomes
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.episodes import Purpose, side_stream

from .demand import DemandSide, DenseLink, Reading, between, demand_nodes

_PATHS = 768
_WIDENING = 1.25  # of half the paths' noise, so that states a little beyond the usual ones are fitted too
_LONGEST_WARM_UP = 2000  # periods, before the long run's states are taken
_LINE_SDS = 4.5  # how far the grid of the one number reaches
_MOST_STEPS_ON_A_LINE = 96
_FIRST_FORECASTS = 8  # that features read, beyond the lead time and the order cycle
_MOST_FORECASTS = 24


class _RegressionEffort(NamedTuple):
    """How many states are fitted, by how many features that bend, from how many futures of each."""

    design_points: int
    features: int
    futures: int


_ROUGH = _RegressionEffort(96, 12, 31)
_FULL = _RegressionEffort(_PATHS, 80, 127)


class _Line(NamedTuple):
    """The states `centre + z·direction`, or their logarithms, where the direction's largest entry is 1.

    Attributes:
        sd: the standard deviation of z.
        place: where that entry is.
    """

    centre: Floats
    direction: Floats
    sd: float
    place: int


class DemandPaths:
    """What is known of a demand from its paths, whatever the step.

    Attributes:
        width: how many numbers of a state matter.
        states: for each period, the paths' states, with one more number that only a step needs.
        lines: for each period, the line on which all states lie; or None, if some period has no such line.
        usual, extreme: ranges of a period's demand.
    """

    def __init__(self, problem: Problem, lead_time: int) -> None:
        """The `lead_time` is 0 unless the table's state is the inventory position."""
        self.process = process = problem.process
        self._forecasts = isinstance(process, LinearDemand)
        self._logs = isinstance(process, LinearDemand) and process.multiplicative
        moving = process.loadings.shape[1] - 1 if isinstance(process, LinearDemand) else process.shown
        dynamics = problem.dynamics
        self._lead_time = lead_time
        relevant = min(_FIRST_FORECASTS + dynamics.lead_time + int(dynamics.cycle_length), _MOST_FORECASTS + lead_time)
        self.width = min(moving, relevant) if self._forecasts else moving

        self.states: list[Floats] = []
        lines: list[_Line | None] = []
        demands = []
        rng = side_stream(0, Purpose.FITTING)
        spreads = np.resize([1.0, _WIDENING], (_PATHS, 1))
        state = process.opening(_PATHS, moving + 1)
        for _ in range(min(process.mixing, _LONGEST_WARM_UP) if problem.long_run else 0):
            _, state = process.step(0, state, spreads * rng.standard_normal((_PATHS, process.shocks)))
        for period in range(1 if problem.long_run else problem.horizon):
            self.states.append(self.kept(state).copy())
            lines.append(None if None in lines else self._line(state[::2, :moving]))
            demand, state = process.step(period, state, spreads * rng.standard_normal((_PATHS, process.shocks)))
            demands.append(demand)
        self.lines = None if None in lines else [line for line in lines if line]
        if self.lines and self._forecasts:
            self.width = min(max(lead_time, *(line.place for line in self.lines)) + 1, moving)
        self.usual = float(np.min(demands)), float(np.max(demands))
        extremes = np.concatenate([self._extreme_demands(period, came) for period, came in enumerate(demands)])
        self.extreme = float(extremes.min()), float(extremes.max())

    def kept(self, states: Floats) -> Floats:
        """Returns the part of some states that a step needs."""
        return states[:, : self.width + 1] if self._forecasts else states

    def futures(self, period: int, states: Floats, noise: Floats, points: int) -> Futures:
        """Returns the futures of one period, on a lattice that the `noise` of each state shifts."""
        if self._forecasts:  # later shocks reach only later forecasts
            noise = noise[:, : self.width + 1]
        found = outcomes(self.process, period, self.kept(states), noise[None], points)
        return found._replace(state=found.state[:, :, : self.width])

    def fixed_noise(self, period: int, count: int) -> Floats:
        """Returns one shift for all states, so that what is computed from their futures is smooth."""
        return np.tile(np.random.default_rng(period).standard_normal(self.process.shocks), (count, 1))

    def _extreme_demands(self, period: int, came: Floats) -> Floats:
        ranked = np.argsort(came)
        states = self.states[period][np.append(ranked[:4], ranked[-4:])]
        futures = self.futures(period, states, self.fixed_noise(period, len(states)), 509).expected()
        return np.append(futures.total[futures.weights > 1e-9], came)

    def _line(self, states: Floats) -> _Line | None:
        """Returns the line on which the states lie, or None if they fill more. Nothing is assumed of a user's class
        that has a state."""
        if not states.shape[1]:
            return _Line(np.zeros(0), np.zeros(0), 0.0, 0)
        if not self._forecasts:
            return None
        numbers = self.linear(states)
        centre = numbers.mean(axis=0)
        sds = numbers.std(axis=0)
        place = int(np.argmax(sds >= 0.5 * sds.max()))
        if sds[place] <= 1e-12 * np.abs(centre).max():
            return _Line(centre, 0 * centre, 0.0, 0)
        z = numbers[:, place] - centre[place]
        direction = z @ (numbers - centre) / (z @ z)
        on_the_line = np.abs(numbers - centre - np.outer(z, direction)).max() <= 1e-6 * sds[place]
        return _Line(centre, direction, float(sds[place]), place) if on_the_line and place < self.width else None

    def linear(self, states: Floats) -> Floats:
        """Returns the numbers in which shocks add up: the states, or their logs."""
        return np.log(np.maximum(states, 1e-300)) if self._logs else states

    def along(self, period: int, z: Floats) -> Floats:
        """Returns the states at `z` on the period's line."""
        assert self.lines is not None
        line = self.lines[period]
        states = np.tile(self.kept(self.states[period][:1]), (len(z), 1))
        numbers = (line.centre + np.outer(z, line.direction))[:, : states.shape[1]]
        states[:, : numbers.shape[1]] = np.exp(numbers) if self._logs else numbers
        return states

    def z_a_unit(self, line: _Line) -> float:
        """Returns how far z must move to move a forecast by one unit."""
        return math.exp(-line.centre[line.place]) if self._logs and line.sd else 1.0

    def side(self, step: float, rough: bool = False) -> "SampledSide":
        if self.lines:
            return _LineSide(self, step, rough)
        return _RegressionSide(self, step, self._rough_features if rough else self._features, rough)

    @cached_property
    def _rough_features(self) -> list[Features]:
        return self._laid(_ROUGH)

    @cached_property
    def _features(self) -> list[Features]:
        return self._laid(_FULL)

    def _laid(self, effort: _RegressionEffort) -> list[Features]:
        laid = []
        for period, states in enumerate(self.states):
            states = states[: effort.design_points]
            predicted = self.process.forecast(period, states)[:, : self._lead_time + _FIRST_FORECASTS]
            if self._lead_time:  # only the total up to the order's arrival matters
                to_arrival, later = np.hsplit(predicted, [self._lead_time + 1])
                predicted = np.column_stack([to_arrival.sum(axis=1), later])
            laid.append(Features(states[:, : self.width], predicted, FeatureBudget(mixed=effort.features, ridge=1e-5)))
            laid[-1].forget_design()
        return laid


class SampledSide(DemandSide):
    def __init__(self, paths: DemandPaths, step: float) -> None:
        self.paths = paths
        self.demands = demand_nodes(step, paths.usual, paths.extreme)

    def link_of(self, period: int, futures: Futures) -> DenseLink:
        """Returns the link of the states that have these futures."""
        count, points = futures.weights.shape
        below, shares = between(self.demands, futures.total)
        spread = np.zeros((count, len(self.demands), points))
        state, point = np.indices(below.shape)
        for side in range(shares.shape[2]):
            spread[state, below + side, point] = futures.weights * shares[:, :, side]
        features = self._next_features(period, futures.state.reshape(count * points, -1)).reshape(count, points, -1)
        return DenseLink(spread.sum(axis=2), np.ascontiguousarray((spread @ features).T))

    def _next_features(self, period: int, states: Floats) -> Floats:
        following = self.paths.process.clock(period + 1)
        if following == len(self.paths.states):  # after the end, V is 0
            return np.ones((len(states), 1))
        first, weights = self.reading(following, states)
        if weights.shape[1] == self._size(following):
            return weights
        features = np.zeros((len(states), self._size(following)))
        np.put_along_axis(features, first[:, None] + np.arange(weights.shape[1]), weights, axis=1)
        return features

    @abstractmethod
    def _size(self, period: int) -> int:
        """Returns how many features the period has."""


class _LineSide(SampledSide):
    def __init__(self, paths: DemandPaths, step: float, rough: bool) -> None:
        super().__init__(paths, step)
        assert paths.lines is not None
        self._lines = paths.lines
        self._points = 127 if rough else 509 if paths.process.shocks == 1 else 2039
        self._grids: list[Floats] = []
        for line in self._lines:
            reach = _LINE_SDS * line.sd
            z_step = min(max(step * paths.z_a_unit(line), 2 * reach / _MOST_STEPS_ON_A_LINE), reach / 2)
            half = math.ceil(reach / z_step) if reach else 0
            self._grids.append(z_step * np.arange(-half, half + 1, dtype=np.float64))
        self.design_points = self.features = max(map(len, self._grids))

    def states(self, period: int) -> Floats:
        return self.paths.along(period, self._grids[period])

    def link(self, period: int) -> DenseLink:
        design_points = self.states(period)
        futures = self.paths.futures(
            period, design_points, self.paths.fixed_noise(period, len(design_points)), self._points
        )
        weights, demands, states = (part[:, : self._points] for part in futures)  # these weights are all positive
        return self.link_of(period, Futures(weights / weights.sum(axis=1, keepdims=True), demands, states))

    def reading(self, period: int, states: Floats) -> Reading:
        line = self._lines[period]
        z = self.paths.linear(states[:, line.place]) - line.centre[line.place] if line.sd else np.zeros(len(states))
        return between(self._grids[period], z)

    def _size(self, period: int) -> int:
        return len(self._grids[period])


class _RegressionSide(SampledSide):
    def __init__(self, paths: DemandPaths, step: float, features: list[Features], rough: bool) -> None:
        super().__init__(paths, step)
        self._features = features
        self._points = (_ROUGH if rough else _FULL).futures
        self.design_points = len(features[0].design_points)
        self.features = max(laid.size for laid in features)
        self.why_not_exact = "one number does not determine all later forecasts, as it would for AR(1)"
        if not isinstance(paths.process, LinearDemand):
            self.why_not_exact = "this demand can only be sampled"

    def states(self, period: int) -> Floats:
        return self.paths.states[period][: self.design_points]

    def shifts(self, period: int) -> Floats:
        """Gives each design point's lattice a shift of its own, so that their errors average out in the fit."""
        return np.random.default_rng(period).standard_normal((self.design_points, self.paths.process.shocks))

    def link(self, period: int) -> DenseLink:
        futures = self.paths.futures(period, self.states(period), self.shifts(period), self._points)
        return self.link_of(period, futures.expected())

    def fit(self, period: int, values: Floats) -> Floats:
        return values @ self._features[period].fit(np.eye(self.design_points)).T

    def reading(self, period: int, states: Floats) -> Reading:
        return Reading(np.zeros(len(states), np.int64), self._features[period].values(states[:, : self.paths.width]))

    def _size(self, period: int) -> int:
        return self._features[period].size
