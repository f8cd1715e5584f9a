"""What environments, policies and estimators may ask of a demand process."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats, Ints

Batch = Mapping[str, Any]  # observations, each entry with a leading axis
COMPILED_FROM = 1024  # episodes in a batch; fewer are not worth importing numba for


@cache
def kernels() -> Any:
    from . import kernels

    return kernels


class Covariance(NamedTuple):
    """Of the coming demands. If `relative`, entry `(i, j)` must be multiplied by those two forecasts."""

    matrix: Floats
    relative: bool

    def given(self, forecast: Floats) -> Floats:
        """The covariance itself, for a forecast or, along a last axis, for each column of several."""
        level = forecast[: len(self.matrix)]
        matrix = self.matrix.reshape(*self.matrix.shape, *[1] * (level.ndim - 1))
        return matrix * level[:, None] * level if self.relative else matrix.copy()


class Process(ABC):
    """An immutable Markov process. For `n` episodes, a `state` has shape `(n, k)` and `noise` `(n, shocks)`.

    Attributes:
        horizon: the number of periods, T.
        shocks: how many standard normals a period draws.
        mean: each period's expected demand.
        certain: whether demand is known in advance.
        whole: whether demand comes in whole units, and so must orders.
        shown: how many numbers of the state the observation shows as `demand_state`.
        replayable: whether `observe` works.
        reentrant: whether several threads may use it at once.
        endless: whether it stays in period 0 for ever. `horizon` is then how far its forecasts reach.
        mixing, long_run_mean: if endless, the periods in which it forgets its opening state, and its mean after that.
    """

    horizon: int
    shocks: int
    mean: Floats
    certain = whole = endless = reentrant = False
    mixing = 0
    long_run_mean = 0.0
    shown = 0
    replayable = True

    @abstractmethod
    def opening(self, count: int, width: int | None = None) -> Floats:
        """The state of `count` episodes in period 0. With a `width`, it need give only so many forecasts."""

    @abstractmethod
    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The period's demands, and the next state."""

    @abstractmethod
    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        """The next state, on seeing `demand` and nothing else. For replay."""

    @abstractmethod
    def outlook(self, period: int, state: Floats) -> dict[str, Floats]:
        """The observation's entries: `forecast`, shape `(n, T)`, and any more that the state needs."""

    @abstractmethod
    def state_of(self, obs: Batch) -> Floats:
        """The state that some observations show."""

    @abstractmethod
    def covariance(self, period: int, size: int) -> Covariance:
        """Of the `size` demands from `period` on, given all that came before."""

    @abstractmethod
    def expected_excess(self, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The means of the stock left and of the shortage. An estimate may use the period's `noise`, without bias."""

    @abstractmethod
    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        """The quantile of the total demand of the next `periods` periods."""

    @abstractmethod
    def fan(self, period: int, state: Floats, shares: Floats) -> Floats:
        """For one state, each remaining period's quantiles: shape `(shares, T - period)`."""

    @abstractmethod
    def margin(self, total: Floats, variance: Floats, sds: float) -> Floats:
        """Roughly how far above its mean a total can come, as rarely as a normal comes `sds` above."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The `[demand]` table of a problem file."""

    @abstractmethod
    def describe(self) -> str:
        """A few words, for lists of problems."""

    def without_end(self, window: int) -> "Process":
        """The same process, made `endless`."""
        raise ValueError(
            "long_run needs one of the demand families, alike in every period, such as CountDemand.poisson([5] * 100); "
            "a class of your own has only its horizon"
        )

    @property
    def length(self) -> int:
        """The periods of an episode."""
        return int(vars(self).get("_length", self.horizon))

    def clock(self, played: int) -> int:
        """The period that an episode stands in, once it has played so many."""
        return 0 if self.endless else played

    def total_sds(self, period: int, state: Floats, size: int) -> Floats:
        """Shape `(n, size)`: the sds of the total demand of the next 1, 2, … periods."""
        matrix, relative = self.covariance(period, size)
        level = self.forecast(period, state)[:, :size] if relative else np.ones((1, size))
        added = level * (level @ (2 * np.triu(matrix) - np.diag(np.diag(matrix))))
        return np.broadcast_to(np.sqrt(added.cumsum(axis=1).clip(0)), (len(state), size))

    def start(self) -> Floats:
        """The opening state."""
        return self.opening(1)[0]

    def forecast(self, period: int, state: Floats) -> Floats:
        """The expected demands from `period` on, shape `(n, T - period)`."""
        return self.outlook(period, state)["forecast"][:, : self.horizon - period]

    def columns(self, period: int, state: Floats, width: int) -> Floats:
        """The first `width` forecasts, with a column for each episode, or one for all if they have no state."""
        return np.ascontiguousarray(self.outlook(period, state if state.shape[1] else state[:1])["forecast"].T[:width])

    def distinct(self, state: Floats) -> tuple[Floats, Ints]:
        """The same states, perhaps without repeats, and which of them is each episode's."""
        return (state, np.arange(len(state))) if state.shape[1] else (state[:1], np.zeros(len(state), np.int64))

    def compact(self) -> None:  # noqa: B027
        """Frees what it can work out again."""

    def identity(self) -> dict[str, Any]:
        """Plain data that changes whenever the process does: `to_dict`, if it has one."""
        return self.to_dict()

    @property
    def batch_limit(self) -> int:
        """How many episodes to hold at once: enough to hide Python's overhead, in about 16 MB an array."""
        return int(np.clip(2**21 // (self.length * self.shocks), 16, 8192))

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Shape `(T, shocks, count)`. The episode is the stream's slowest axis, so the batch's size changes none."""
        if count < COMPILED_FROM:
            return np.ascontiguousarray(rng.standard_normal((count, self.length, self.shocks)).transpose(1, 2, 0))
        kernels().fill_shocks(rng, draws := np.empty((self.length * self.shocks, count)))
        return draws.reshape(self.length, self.shocks, count)

    def conditional_covariance(self, period: int, forecast: ArrayLike | None = None) -> Floats:
        """The covariance of the demands `period … T-1`, given all that came before.

        `forecast` is an observation's forecast, which matters if the spread grows with it. The default is
        the opening forecast of those periods.
        """
        period = checks.whole("period", period, 0, self.horizon)
        left = self.horizon - period
        level = self.mean[period:] if forecast is None else checks.array("forecast", forecast, signed=True)
        if level.shape not in ((left,), (self.horizon,)):
            raise ValueError(f"forecast must have {self.horizon} or {left} entries, got shape {level.shape}")
        return self.covariance(period, left).given(level)

    def sample(self, episodes: int, seed: int | None = None) -> Floats:
        """Demand paths, shape `(episodes, T)`. Row `i` is episode `i` of `evaluate` with the same seed."""
        paths = np.empty((checks.whole("episodes", episodes, 0, 2**30 // self.horizon), self.horizon))
        rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed))
        for start in range(0, len(paths), self.batch_limit):
            some = paths[start : start + self.batch_limit]
            state = self.opening(len(some))
            for period, noise in enumerate(self.noise(rng, len(some))):
                some[:, period], state = self.step(period, state, noise.T)
        return paths

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a demand process is immutable; build a new one to change {name}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():  # pickling drops the read-only flag
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.describe()}; {self.horizon} periods, mean {self.mean.mean():.6g} a period>"
        )


def skewed_margin(total: Floats, variance: Floats, sds: float) -> Floats:
    """A lognormal's margin, one sd nearer and at most 50 times the mean: its far tail would stretch any grid."""
    log_sd = np.sqrt(np.log1p(np.divide(variance, total**2, out=np.zeros_like(total), where=total > 0)))
    return total * np.expm1((sds - 1) * log_sd - np.minimum(log_sd, 1) ** 2 / 2).clip(0.0, 50.0)
