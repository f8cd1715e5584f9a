"""Count demand as a finite Markov chain. Exact tables read its transition probabilities, and its loss function is
exact."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats, Ints
from .estimated import Estimated
from .process import COMPILED_FROM, kernels

_MOST_CELLS = 2**22  # states times counts; beyond that, estimates stand in for the closed forms
_CACHED_NUMBERS = 2**23


class Link(NamedTuple):
    """One period of the chain. In state `s`, demand is `d` with probability `probabilities[s, d]`.

    The next state is drawn from `moves[s]`; or, if `moves` is None, it is the demand itself.
    """

    probabilities: Floats
    moves: Floats | None


class Branches(NamedTuple):
    """All that can follow some states, with a row for each pair of a demand and a next state. `origins` says from which
    state."""

    origins: Ints
    probabilities: Floats
    demands: Floats
    states: Floats


class Chain(Estimated):
    """A demand whose state is a whole number below `states`, or is empty if there is only one. Demand is below
    `counts`."""

    whole = True
    states: int
    counts: int
    _keywords: dict[str, Any]

    @abstractmethod
    def _link(self, period: int) -> Link: ...

    def link(self, period: int) -> Link:
        """Returns how the chain moves in the period."""
        period = self.clock(period)
        return self._remembered(("link", period), lambda: self._link(period), self.states * self.counts)

    @property
    def tabulated(self) -> bool:
        """Whether links are small enough to use."""
        return self.states * self.counts <= _MOST_CELLS

    def index(self, state: Floats) -> Ints:
        """Returns each state's row in a link."""
        if not self.shown:
            return np.zeros(len(state), np.int64)
        return np.rint(state[:, 0]).astype(np.int64).clip(0, self.states - 1)

    def distinct(self, state: Floats) -> tuple[Floats, Ints]:
        if not self.shown or self.states > len(state) or state.max() >= self.states:  # a replay can pass the last state
            return super().distinct(state)
        return np.arange(self.states, dtype=float)[:, None], self.index(state)

    def branches(self, period: int, index: Ints, least: float = 0.0) -> Branches:
        """Returns all that can follow the states `index`, but for demands whose probability is at most `least`."""
        pmfs, moves = self.link(period)
        origins, demands = np.nonzero(pmfs[index] > least)
        probabilities = pmfs[index[origins], demands]
        following = demands
        if moves is not None:
            pairs, following = np.nonzero(moves[index[origins]])
            origins = origins[pairs]
            demands = demands[pairs]
            probabilities = probabilities[pairs] * moves[index[origins], following]
        return Branches(origins, probabilities, demands.astype(float), following[:, None].astype(float))

    def totals(self, period: int, periods: int) -> Floats:
        """Returns the distribution of the total demand of `periods` periods, with a row for each state."""
        if periods == 1:
            return self.link(period).probabilities
        period = self.clock(period)
        size = periods * (self.counts - 1) + 1

        def compute() -> Floats:  # backwards, on the Fourier transforms
            spectrum = np.ones((self.states, size // 2 + 1), complex)
            for probabilities, moves in map(self.link, reversed(range(period, period + periods))):
                if moves is None:
                    spectrum = probabilities @ (np.fft.rfft(np.eye(self.counts), size) * spectrum)
                else:
                    spectrum = np.fft.rfft(probabilities, size) * (moves @ spectrum)
            probabilities = np.fft.irfft(spectrum, size)
            return np.where(probabilities > 1e-15, probabilities, 0.0)

        return self._remembered(("totals", period, periods), compute, self.states * size)

    def excess(self, period: int, periods: int, index: Ints, stock: Floats) -> tuple[Floats, Floats]:
        """Returns the expected stock left and the expected shortage, after the total demand of `periods` periods."""

        def shortages() -> Floats:  # at a stock of 0, 1, 2, …
            above = np.cumsum(self.totals(period, periods)[:, :0:-1], axis=1)
            return np.pad(np.cumsum(above, axis=1)[:, ::-1], ((0, 0), (0, 1)))

        table = self._remembered(("short", period, periods), shortages, self.states * self.counts * periods)
        if np.ndim(stock) == 1 and np.shape(index) == stock.shape and len(stock) >= COMPILED_FROM:
            return kernels().look_up_excess(table, index, stock)  # type: ignore[no-any-return]
        short = table[index, stock.clip(0, table.shape[1] - 1).astype(np.int64)] + np.maximum(-stock, 0.0)
        return np.maximum(stock - table[index, 0] + short, 0.0), short

    def expected_excess(self, period: int, state: Floats, stock: Floats, noise: Floats) -> tuple[Floats, Floats]:
        if not self.tabulated:
            return super().expected_excess(period, state, stock, noise)
        return self.excess(period, 1, self.index(state), stock)

    def quantiles(self, period: int, periods: int, share: float) -> Floats:
        """Returns the `share` quantile of the total demand of `periods` periods, for each state."""

        def compute() -> Floats:
            return (self.totals(period, periods)[:, :-1].cumsum(axis=1) < share - 1e-12).sum(axis=1).astype(float)

        return self._remembered(("quantile", period, periods, share), compute, self.states)

    def total_quantile(self, period: int, state: Floats, periods: int, share: float) -> Floats:
        if self.states * self.counts * periods > _MOST_CELLS:
            return super().total_quantile(period, state, periods, share)
        return self.quantiles(period, periods, share)[self.index(state)]

    def _remembered(self, key: tuple[Any, ...], compute: Any, size: int) -> Any:
        if key not in self._memory:
            while self._memory and sum(held for _, held in self._memory.values()) + size > _CACHED_NUMBERS:
                self._memory.popitem()
            self._memory[key] = compute(), size
        return self._memory[key][0]

    @cached_property
    def _memory(self) -> dict[tuple[Any, ...], tuple[Any, int]]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._keywords)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and self._keywords == other._keywords

    def __hash__(self) -> int:
        return hash((self._keywords["kind"], *self.mean.tolist()))
