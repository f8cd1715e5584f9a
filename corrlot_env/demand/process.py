"""`Process`: what environments, policies and estimators may ask of any demand.

A demand is a Markov process that is driven by standard normal shocks. In period t,

    demand, next state = step(t, state, shocks)

The state holds all that is known of later demand when the order is placed.
"""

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
MAX_COVARIATES = 32


@cache
def kernels() -> Any:
    from . import kernels

    return kernels


class Covariance(NamedTuple):
    """The covariance of the coming demands. If it is `relative`, entry `(i, j)` must be multiplied by forecasts i and
    j."""

    matrix: Floats
    relative: bool

    def given(self, forecast: Floats) -> Floats:
        """Returns the covariance itself. `forecast` has shape `(periods,)`, or `(periods, n)` for `n` forecasts at
        once."""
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
        """Returns the state of `count` episodes in period 0. With a `width`, it may hold only that many forecasts."""

    @abstractmethod
    def step(self, period: int, state: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Returns the period's demands, of shape `(n,)`, and the next state."""

    @abstractmethod
    def observe(self, period: int, state: Floats, demand: Floats) -> Floats:
        """Returns the next state, given the period's `demand` and nothing else. A replay uses this."""

    @abstractmethod
    def outlook(self, period: int, state: Floats) -> dict[str, Floats]:
        """Returns the observation's entries: `forecast`, shape `(n, T)`, and any more that the state needs."""

    @abstractmethod
    def state_of(self, obs: Batch) -> Floats:
        """Returns the state that some observations show."""

    @abstractmethod
    def covariance(self, period: int, size: int) -> Covariance:
        """Returns the covariance of the `size` demands from `period` on, given all that came before."""

    @abstractmethod
    def expected_excess(self, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Returns E[max(stock - D, 0)] and E[max(D - stock, 0)] for the period's demand D. An estimate of them may use
        the period's `noise`, but must have no bias."""

    @abstractmethod
    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        """Returns the quantile of the total demand of the next `periods` periods."""

    @abstractmethod
    def fan(self, period: int, state: Floats, shares: Floats) -> Floats:
        """Returns the quantiles of each remaining period's demand, for one state. The shape is `(shares, T -
        period)`."""

    @abstractmethod
    def margin(self, total: Floats, variance: Floats, sds: float) -> Floats:
        """Returns roughly the safety stock that covers a total demand as often as `sds` standard deviations cover a
        normal one."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Returns the `[demand]` table of a problem file."""

    @abstractmethod
    def describe(self) -> str:
        """Returns a few words for lists of problems."""

    def without_end(self, window: int) -> "Process":
        """Returns the same process, made `endless`."""
        raise ValueError(
            "long_run needs one of the demand families, alike in every period, such as CountDemand.poisson([5] * 100); "
            "a class of your own has only its horizon"
        )

    @property
    def length(self) -> int:
        """The number of periods in an episode."""
        return int(vars(self).get("_length", self.horizon))

    def clock(self, played: int) -> int:
        """Returns the period that an episode is in once it has `played` so many. In the long run it is always 0."""
        return 0 if self.endless else played

    def total_sds(self, period: int, state: Floats, size: int) -> Floats:
        """Returns the standard deviations of the total demand of the next 1, 2, … periods. The shape is `(n, size)`."""
        matrix, relative = self.covariance(period, size)
        level = self.forecast(period, state)[:, :size] if relative else np.ones((1, size))
        added = level * (level @ (2 * np.triu(matrix) - np.diag(np.diag(matrix))))
        return np.broadcast_to(np.sqrt(added.cumsum(axis=1).clip(0)), (len(state), size))

    def start(self) -> Floats:
        """Returns the opening state."""
        return self.opening(1)[0]

    def forecast(self, period: int, state: Floats) -> Floats:
        """Returns the expected demands from `period` on, shape `(n, T - period)`."""
        return self.outlook(period, state)["forecast"][:, : self.horizon - period]

    def columns(self, period: int, state: Floats, width: int) -> Floats:
        """Returns the first `width` forecasts, with a column for each episode. With no state, one column serves all."""
        return np.ascontiguousarray(self.outlook(period, state if state.shape[1] else state[:1])["forecast"].T[:width])

    def distinct(self, state: Floats) -> tuple[Floats, Ints]:
        """Returns the states, perhaps without repeats, and for each episode the row of its own state."""
        return (state, np.arange(len(state))) if state.shape[1] else (state[:1], np.zeros(len(state), np.int64))

    def compact(self) -> None:  # noqa: B027
        """Frees what it can work out again."""

    def identity(self) -> dict[str, Any]:
        """Returns plain data that changes whenever the process does: `to_dict`, if it has one."""
        return self.to_dict()

    @property
    def batch_limit(self) -> int:
        """How many episodes to hold at once: enough to hide Python's overhead, in about 16 MB an array."""
        return int(np.clip(2**21 // (self.length * self.shocks), 16, 8192))

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws shocks of shape `(T, shocks, count)`. They are drawn episode by episode, so the size of a batch changes
        none."""
        if count < COMPILED_FROM:
            return np.ascontiguousarray(rng.standard_normal((count, self.length, self.shocks)).transpose(1, 2, 0))
        kernels().fill_shocks(rng, draws := np.empty((self.length * self.shocks, count)))
        return draws.reshape(self.length, self.shocks, count)

    def conditional_covariance(self, period: int, forecast: ArrayLike | None = None) -> Floats:
        """Returns the covariance of the demands `period … T-1`, given all that came before.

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
        """Returns demand paths, shape `(episodes, T)`. Row `i` is episode `i` of `evaluate` with the same seed."""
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
    """Returns a lognormal's margin, one sd nearer and at most 50 times the mean: its far tail would stretch any
    grid."""
    log_sd = np.sqrt(np.log1p(np.divide(variance, total**2, out=np.zeros_like(total), where=total > 0)))
    return total * np.expm1((sds - 1) * log_sd - np.minimum(log_sd, 1) ** 2 / 2).clip(0.0, 50.0)


class Context:
    """What a policy may see besides forecasts and the last demand. A `Process` with covariates or a history extends
    this class.

    Attributes:
        covariate_count: how many numbers are seen besides demand, such as the weather.
        history_length: how many of the latest periods are shown, from before the first on.
    """

    covariate_count = 0
    history_length = 0

    def covariates(self, period: int, state: Floats) -> Floats:
        """Returns the period's covariates, of shape `(n, covariate_count)`. After the last period they are 0."""
        return np.zeros((len(state), 0))

    def history(self, state: Floats) -> Floats:
        """Returns the demands before the first period, oldest first. The shape is `(n, history_length)`."""
        return np.zeros((len(state), 0))

    def observe_with(self, period: int, state: Floats, demand: Floats, covariates: Floats) -> Floats:
        """Returns the next state, given the period's demand and the next period's covariates."""
        raise ValueError("this demand has no covariates")


_NONE = Context()


def context_of(process: Process) -> Context:
    return process if isinstance(process, Context) else _NONE


def observed(process: Process, period: int, state: Floats, demand: Floats, covariates: Floats | None) -> Floats:
    """Returns the next state, on seeing the period's `demand` and the next one's `covariates`, if the process has
    any."""
    context = context_of(process)
    if not context.covariate_count:
        return process.observe(period, state, demand)
    if covariates is None:
        raise ValueError(f"{process.describe()} has covariates, and its state cannot be followed without them")
    return context.observe_with(period, state, demand, covariates)
