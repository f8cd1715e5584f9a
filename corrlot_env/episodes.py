"""The random numbers of episodes. They are drawn before play, so every policy meets the same demand."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from . import checks
from .checks import Floats
from .demand.process import COMPILED_FROM, Process, context_of, kernels, observed
from .demand.recorded import Recorded

_RUNS_A_STREAM = 32


class Purpose(IntEnum):
    """What a `side_stream` is for. Each number fixes results, so none may change or be used twice."""

    BOUND_PATHS = 1
    BOUND_PENALTY = 2
    TUNING = 3
    CUTS = 4
    FORK = 5
    AGENT = 6
    LONG_RUN = 7
    WARM_UP = 8
    TRAINING = 9
    RARE_EVENTS = 10
    FITTING = 11
    FRESH = 12
    UNAVOIDABLE = 13


def side_stream(seed: int | None, purpose: Purpose, *more: int) -> np.random.Generator:
    """Returns random numbers that share nothing with the episodes of any seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose.value, *more)))


def fork_stream(seed: int | None) -> np.random.Generator:
    return side_stream(None if seed is None else checks.whole("seed", seed), Purpose.FORK)


@dataclass(slots=True)
class Path:
    """One episode, worked out in advance for a loop that plays one period at a time.

    Attributes:
        forecasts: a row for each period, and one for the end.
        demands: one for each period.
        states: the demand's states, if the observation shows them.
        chances: uniform numbers that pick the supply events, if there are any.
        covariates: a row for each period, if the demand has any.
        history: the demands before the first period, if any are given.
    """

    forecasts: Floats
    demands: list[float]
    states: Floats | None = None
    chances: list[float] | None = None
    covariates: Floats | None = None
    history: Floats | None = None


@dataclass(frozen=True)
class Episodes:
    """The random numbers of a batch of episodes.

    Attributes:
        demand: the process that turns shocks into demands.
        draws: standard normal shocks, of shape `(periods, shocks, episodes)`.
        replayed: how many of the first periods replay given demands. `draws[t, 0]` then holds the demands themselves.
        replay_chances: uniform numbers that pick the supply events of replayed periods.
        replay_covariates: entry `t` has the covariates of period `t + 1` in a replay.
    """

    demand: Process
    draws: Floats
    replayed: int = 0
    replay_chances: Floats | None = None
    replay_covariates: Floats | None = None

    @classmethod
    def draw(cls, demand: Process, rng: np.random.Generator, count: int) -> "Episodes":
        return cls(demand, demand.noise(rng, count))

    @classmethod
    def numbered(cls, demand: Process, rng: np.random.Generator, numbers: Any) -> "Episodes":
        """Draws the episodes with those `numbers`, which come next in a seed's stream. Recorded episode `i` is series
        `i`."""
        draws = demand.noise(rng, len(numbers))
        return cls(demand, demand.numbered(draws, np.asarray(numbers)) if isinstance(demand, Recorded) else draws)

    @classmethod
    def runs(cls, demand: Process, seed: int, purpose: Purpose, numbers: range, periods: int) -> "Episodes":
        """Draws long runs. Time is the slowest axis of their random streams, so a longer run begins as a shorter one
        does."""
        draws = np.empty((periods, demand.shocks, len(numbers)))
        for first in range(numbers.start - numbers.start % _RUNS_A_STREAM, numbers.stop, _RUNS_A_STREAM):
            rng = side_stream(seed, purpose, first)
            low = max(first, numbers.start)
            high = min(first + _RUNS_A_STREAM, numbers.stop)
            if high - low == _RUNS_A_STREAM and len(numbers) >= COMPILED_FROM:
                kernels().fill_columns(rng, draws.reshape(-1, len(numbers)), low - numbers.start, _RUNS_A_STREAM)
                continue
            block = rng.standard_normal((periods, demand.shocks, _RUNS_A_STREAM))
            draws[:, :, low - numbers.start : high - numbers.start] = block[:, :, low - first : high - first]
        return cls(demand, draws)

    @classmethod
    def replay(
        cls, demand: Process, paths: Any, count: int, rng: np.random.Generator | None = None, covariates: Any = None
    ) -> "Episodes":
        """Returns episodes with the given demand `paths`. Supply events need `rng`, and a demand with covariates needs
        those too."""
        if isinstance(demand, Recorded):
            raise ValueError('recorded demand plays only its own series; choose one with the reset option "series"')
        paths = checks.array("demand", paths, signed=True)
        if paths.shape not in ((demand.length,), (count, demand.length)):
            raise ValueError(f"demand to replay must have {demand.length} values an episode, got shape {paths.shape}")
        draws = np.broadcast_to(paths, (count, demand.length)).T[:, None]
        chances = rng.random((demand.length, count)) if rng else None
        return cls(demand, draws, demand.length, chances, _next_covariates(demand, covariates, count))

    def redrawn(self, period: int, rng: np.random.Generator) -> "Episodes":
        """Returns episodes with the same past, and a new future from `period` on."""
        if isinstance(self.demand, Recorded):
            raise ValueError("recorded demand has no other future to draw, and a fork would reveal the true one")
        draws = Episodes.draw(self.demand, rng, len(self)).draws
        draws[:period, : self.draws.shape[1]] = self.draws[:period]
        return Episodes(self.demand, draws, min(self.replayed, period), replay_covariates=self.replay_covariates)

    def __len__(self) -> int:
        return self.draws.shape[2]

    def __getitem__(self, index: Any) -> "Episodes":
        given = (None if some is None else some[:, index] for some in (self.replay_chances, self.replay_covariates))
        return Episodes(self.demand, np.ascontiguousarray(self.draws[:, :, index]), self.replayed, *given)

    def opening(self, width: int | None = None) -> Floats:
        """Returns the demand's state in period 0. With a `width`, it may hold only that many forecasts."""
        if isinstance(self.demand, Recorded):
            return self.demand.opening_of(self.draws)
        return self.demand.opening(len(self), width)

    def names(self) -> list[str]:
        """Returns a name for each episode: the bits of its first shock. It is the same in any batch, process or length
        of run."""
        return [f"{bits:016x}" for bits in np.array(self.draws[0, 0]).view(np.uint64).tolist()]

    def advance(self, period: int, state: Floats) -> tuple[Floats, Floats]:
        """Returns the demands once `period` periods have been played, and the next state."""
        if period >= self.replayed:
            return self.demand.step(self.demand.clock(period), state, self.draws[period].T)
        actual = self.draws[period, 0].copy()
        covariates = None if self.replay_covariates is None else self.replay_covariates[period]
        return actual, observed(self.demand, self.demand.clock(period), state, actual, covariates)

    def noise(self, period: int) -> Floats:
        """Returns the period's shocks, of shape `(episodes, shocks)`. They are 0 in a replayed period."""
        return self.draws[period].T if period >= self.replayed else np.zeros((len(self), self.demand.shocks))

    def chance(self, period: int) -> Floats:
        """Returns a uniform number for each episode, which picks the period's supply event.

        It is a hash of the bits of the period's first shock (the finaliser of SplitMix64). So it is as good as
        independent of the demand, takes nothing from the demand's stream, and goes wherever the episode does.
        """
        if period < self.replayed and self.replay_chances is not None:
            return self.replay_chances[period]
        bits = np.array(self.draws[period, 0]).view(np.uint64)
        for places, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            bits = (bits ^ (bits >> np.uint64(places))) * np.uint64(factor)
        return (bits >> np.uint64(11)) * 2.0**-53

    def unrolled(self, width: int | None = None, events: bool = False) -> list[Path]:
        """Returns each episode as a `Path`, with the first `width` forecasts or all, and with supply `events` if
        asked."""
        demand = self.demand
        periods = len(self.draws)
        width = min(width or demand.horizon, demand.horizon)
        forecasts = np.empty((len(self), periods + 1, width))
        demands = np.empty((len(self), periods))
        state = self.opening(width)
        context = context_of(demand)
        history = context.history(state)
        covariates = np.empty((len(self), periods + 1, context.covariate_count))
        states = np.empty((len(self), periods + 1, demand.shown))
        for played in range(periods + 1):
            states[:, played] = state[:, : demand.shown]
            forecasts[:, played] = demand.columns(demand.clock(played), state, width).T
            if context.covariate_count:
                covariates[:, played] = context.covariates(played, state)
            if played < periods:
                demands[:, played], state = self.advance(played, state)
        nothing = [None] * len(self)
        chances = np.transpose([self.chance(t) for t in range(periods)]).tolist() if events else nothing
        shown, known, earlier = (some if some.shape[-1] else nothing for some in (states, covariates, history))
        return [Path(*parts) for parts in zip(forecasts, demands.tolist(), shown, chances, known, earlier)]


def _next_covariates(demand: Process, given: Any, count: int) -> Floats | None:
    shape = demand.length, context_of(demand).covariate_count
    if given is None:
        if shape[1] and demand.shown:
            raise ValueError(f'to replay {demand.describe()}, also give the option "covariates", of shape {shape}')
        return np.zeros((shape[0], count, shape[1])) if shape[1] else None
    covariates = checks.array("covariates", given, signed=True)
    if covariates.shape not in (shape, (count, *shape)):
        raise ValueError(f"covariates to replay must have shape {shape} for an episode, got {covariates.shape}")
    by_period = np.broadcast_to(covariates, (count, *shape)).transpose(1, 0, 2)
    return np.concatenate([by_period[1:], np.zeros((1, count, shape[1]))])


def episodes_at_most(demand: Process, wanted: int) -> int:
    """Returns `wanted`, or the number of recorded series if there are fewer."""
    return min(wanted, demand.series_count) if isinstance(demand, Recorded) else wanted


def unroll_limit(demand: Process, periods: int = 0, width: int | None = None) -> int:
    """Returns how many episodes to unroll at once, in about 16 MB."""
    return int(np.clip(2**21 // ((periods or demand.length) * (width or demand.horizon)), 1, 512))


def window(warm_up: int, measured: int) -> Floats:
    """Returns each period's weight in a long run's average. The weights sum to 1, and rise and fall gently, so that it
    hardly matters where in an order cycle the window ends."""
    ramp = np.minimum(np.arange(measured) + 0.5, np.arange(measured)[::-1] + 0.5) / (measured / 4)
    weights = np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2
    return np.append(np.zeros(warm_up), weights / weights.sum())
