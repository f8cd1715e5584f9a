"""The demand as the fitted values see it: its states in each period, and the futures of any state."""

from typing import NamedTuple

import numpy as np

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.demand.custom import DemandError
from corrlot_env.demand.lattice import Futures, outcomes
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.demand.tails import tilted_noise
from corrlot_env.episodes import Purpose, side_stream

_PATHS = 3000
_MOST_NUMBERS = 2**24  # in all the sampled states
_WIDENING = 1.15  # of the noise, so that states a little beyond the usual ones are fitted too
_RARE_SHARE = 4  # one path in so many is drawn to meet rare events
_LEAST_WEIGHT = 0.02  # of such a path in a fit
_MOST_FORECASTS = 24


class DemandView:
    """The part of the demand's state that the values follow. Under normal or lognormal demand the state is the whole
    forecast, but only its first entries can have moved, or matter for today's order.

    Attributes:
        width: how many numbers of the state the values depend on.
    """

    def __init__(self, problem: Problem, lead: int) -> None:
        """Up to `lead + 1` periods of futures may be asked for."""
        self.problem = problem
        self.process = process = problem.process
        self._lead = lead
        self._forecasts = isinstance(process, LinearDemand)
        self.width = process.shown
        if isinstance(process, LinearDemand):
            relevant = problem.lead_time + int(np.clip(3 * problem.cycle_length + 3, 8, _MOST_FORECASTS))
            self.width = min(process.loadings.shape[1] - 1, relevant)

    def kept(self, state: Floats) -> Floats:
        """Returns the part of a state that `futures` needs."""
        return state[:, : self.width + self._lead + 1] if self._forecasts else state

    def futures(self, period: int, state: Floats, noise: Floats, points: int) -> Futures:
        """Returns the futures of one period, whose states have `width` numbers each. `noise` has shape `(n,
        shocks)`."""
        if self._forecasts:  # later shocks reach only later forecasts
            state = state[:, : self.width + 1]
            noise = noise[:, : self.width + 1]
        weights, total, following = outcomes(self.process, period, state, noise[None], points)
        return Futures(weights, total, np.ascontiguousarray(following[:, :, : self.width]))

    def covers(self, period: int, state: Floats, noise: Floats, points: int) -> Futures:
        """Returns the futures of the total demand of several periods. `noise` has shape `(periods, n, shocks)`."""
        if self._forecasts:
            state = state[:, : len(noise)]
            noise = noise[:, :, : len(noise)]
        return outcomes(self.process, period, state, noise, points)


class FittingPaths(NamedTuple):
    """The paths whose states are fitted. A problem always gets the same ones, and no seed of an episode leads to them.

    Attributes:
        states: for each period, `DemandView.kept` of each path's state.
        demands: shape `(periods, paths)`.
        weights: how much each path counts in a fit.
        usual: how many paths, the first, were not drawn to meet rare events.
    """

    states: list[Floats]
    demands: Floats
    weights: Floats
    usual: int


def sampled_paths(problem: Problem, view: DemandView) -> FittingPaths:
    process = problem.process
    periods = problem.span
    rng = side_stream(0, Purpose.FITTING)
    most = _PATHS * (2 if problem.capacity else 1)
    count = int(np.clip(_MOST_NUMBERS // (periods * (view.width + process.shocks + 1)), 400, most))
    usual = count - count // _RARE_SHARE
    noise = rng.standard_normal((periods, process.shocks, count))
    noise[:, :, : usual // 2] *= _WIDENING
    weights = np.ones(count)
    rare, probabilities = tilted_noise(process, periods, 2 * (count - usual), rng)
    try:
        tilted = np.concatenate([noise[:, :, :usual], rare[:, :, : count - usual]], axis=2)
        states, demands = _followed(problem, view, tilted)
        weights[usual:] = (count * probabilities[: count - usual]).clip(_LEAST_WEIGHT, 1.0)
    except DemandError:  # such extremes make it overflow
        states, demands = _followed(problem, view, noise)
    return FittingPaths(states, demands, weights, usual)


def _followed(problem: Problem, view: DemandView, noise: Floats) -> tuple[list[Floats], Floats]:
    state = problem.process.opening(noise.shape[2], view.kept(problem.process.opening(1)).shape[1])
    states = []
    demands = np.empty((len(noise), noise.shape[2]))
    for period, shocks in enumerate(noise):
        states.append(view.kept(state).copy())
        demands[period], state = problem.process.step(period, state, shocks.T)
    return states, demands
