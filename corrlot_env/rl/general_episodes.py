"""The episodes of CorrLotRL-v1. Each is of a problem drawn from a suite, and its demand is drawn before it starts."""

import copy
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..catalogue.designs import Instance, Suite, read_suite
from ..checks import Floats, Ints
from ..compiled import inlined, kernel
from ..demand import lattice
from ..demand.process import context_of
from ..episodes import Episodes, Purpose, side_stream
from ..problem import LONG_RUN_WINDOW, TARGETS, Problem, refuse_target, require_standard_system
from . import memory
from .base import wants_expected_reward
from .general_encoding import GeneralEncoding, check_lead_time
from .general_kernels import AHEAD, ATOMS, MAX_LEAD, SDS, SETTING, EpisodeArrays

_KEPT_PROBLEMS = 4096
# The pools' sizes decide which episodes a seed gives, so these may never change.
_POOL_PERIODS = 2**26 // 856
_TOGETHER = 32  # episodes of one problem in a pool, which spreads Python's overhead
_FEWEST_PROBLEMS = 64


class _ArrayWidths(NamedTuple):
    """What must be known of every problem from the start."""

    horizon: int
    lead_time: int
    long_run: bool
    information: str
    covariates: int = 0


class Problems:
    """A suite's problems. A list may hold suites as well as problems.

    Attributes:
        settings, outlooks: what the episodes of a problem share, for each period of each problem built so far.
        censored: whether any problem shows only sales.
        covariates: the most that any problem has.
    """

    def __init__(self, suite: Suite, reward: str) -> None:
        if isinstance(suite, list | tuple) and not suite:
            raise ValueError("problem is an empty list; give at least one")
        parts: Any = suite if isinstance(suite, list | tuple) else [suite]
        if isinstance(suite, dict) and suite and all(isinstance(part, Problem) for part in suite.values()):
            parts = suite.values()
        self._sources: list[Problem | Instance] = [
            source for part in parts for source in ([part] if isinstance(part, Problem) else read_suite(part))
        ]
        sizes = [_dimensions_of(source, index) for index, source in enumerate(self._sources)]
        kinds = {size.information for size in sizes}
        self.expected = all([wants_expected_reward(reward, kind) for kind in sorted(kinds)])  # noqa: C419
        self.censored = "sales" in kinds
        self.remembers = kinds != {"forecast"}
        self.covariates = max(size.covariates for size in sizes)
        self.longest = max(size.horizon for size in sizes)
        self.outlook_size = SDS + max(
            min(one.lead_time + AHEAD, one.lead_time + LONG_RUN_WINDOW if one.long_run else one.horizon)
            for one in sizes
        )
        self.settings = np.zeros(1, SETTING)
        self.outlooks = np.zeros((1, self.outlook_size))
        self._used = 1  # the kernels work in row 0
        self._first_rows: dict[int, int] = {}
        self._encodings: dict[int, GeneralEncoding] = {}

    def __len__(self) -> int:
        return len(self._sources)

    def __getitem__(self, index: int) -> Problem:
        source = self._sources[index]
        return source if isinstance(source, Problem) else self.encoding(index).problem

    def encoding(self, index: int) -> GeneralEncoding:
        if index not in self._encodings:
            if len(self._encodings) >= _KEPT_PROBLEMS:
                self._encodings.popitem()
            source = self._sources[index]
            self._encodings[index] = GeneralEncoding(source if isinstance(source, Problem) else source.problem())
        return self._encodings[index]

    def first_row(self, index: int) -> int:
        """Returns the row of `settings` and `outlooks` at which the problem's periods begin."""
        if index not in self._first_rows:
            self._first_rows[index] = self._add_rows(self.encoding(index))
        return self._first_rows[index]

    def _add_rows(self, encoding: GeneralEncoding) -> int:
        process = encoding.problem.process
        first = self._used
        self._used += encoding.problem.horizon + 1
        if self._used > len(self.settings):
            self.settings = np.resize(self.settings, 2 * self._used)
            self.outlooks = np.resize(self.outlooks, (2 * self._used, self.outlook_size))
        state = process.opening(1, encoding.forecasts_needed)
        for row in range(first, self._used):
            period = process.clock(row - first)
            self.settings[row] = encoding.setting(period)[0]
            if row > first and process.endless:
                self.outlooks[row] = self.outlooks[first]
            elif not encoding.remembers:
                if not encoding.own_sds:
                    self.outlooks[row, :SDS] = encoding.sds(period, state)[0]
                if not encoding.own_forecasts:
                    forecasts = encoding.forecasts(period, state)[0]
                    self.outlooks[row, SDS : SDS + len(forecasts)] = forecasts
        return first

    def checked_weights(self, weights: Any) -> Floats | None:
        """Returns the weights as probabilities."""
        if weights is None:
            return None
        values = checks.array("weights", weights)
        if values.shape != (len(self),) or not values.any():
            raise ValueError(f"weights must be {len(self)} numbers, one for each problem, and not all 0")
        return checks.frozen(values / values.sum())


def _dimensions_of(source: Problem | Instance, index: int) -> _ArrayWidths:
    if isinstance(source, Instance) and source.error:
        raise ValueError(source.error)
    if (
        isinstance(source, Instance)
        and "mean" in source.table["demand"]
        and not {"system", *TARGETS} & set(source.table)
    ):
        table = source.table
        options = table.get("lead_time", 0), table.get("long_run", False), table.get("information", "forecast")
        size = _ArrayWidths(len(table["demand"]["mean"]), *options)
    else:
        problem = source if isinstance(source, Problem) else source.problem()
        require_standard_system(problem, "CorrLotRL-v1")
        refuse_target(problem, "CorrLotRL-v1")
        size = _ArrayWidths(
            problem.horizon,
            problem.lead_time,
            problem.long_run,
            problem.information,
            context_of(problem.process).covariate_count,
        )
    check_lead_time(size.lead_time, f"problem {index} ({getattr(source, 'name', 'problem')})")
    return size


@kernel
def _put(mine: tuple[Any, ...], rows: Ints, theirs: tuple[Any, ...], first: int) -> None:
    """Copies episodes between the fields of two `EpisodeArrays`. Only each episode's own periods are copied."""
    target = EpisodeArrays(*mine)
    source = EpisodeArrays(*theirs)
    for e, row in enumerate(rows, first):
        target.rows[row] = source.rows[e]
        target.played[row] = 0
        target.lengths[row] = source.lengths[e]
        _copy(source.stocks[e], target.stocks[row])
        _copy(source.memories[e], target.memories[row])
    for period in range(len(source.demands)):
        for e, row in enumerate(rows, first):
            if period <= source.lengths[e]:
                target.demands[period, row] = source.demands[period, e]
                _copy(source.outlooks[period, e], target.outlooks[period, row])
                _copy(source.atoms[period, e], target.atoms[period, row])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):
        target[k] = source[k]


class EpisodeTable:
    """Some episodes, and how far each has been played.

    Attributes:
        sources, places: each one's `Episodes`, and its place there.
        covariates: each one's covariates, in each period.
    """

    def __init__(self, problems: Problems, count: int) -> None:
        periods = problems.longest + 1
        self.problems = np.zeros(count, np.int64)
        self.endless = np.zeros(count, bool)
        self.sources = np.empty(count, object)
        self.places = np.zeros(count, np.int64)
        self.covariates = np.zeros((count, periods, problems.covariates))
        self.copies = EpisodeArrays(
            rows=np.zeros(count, np.int64),
            played=np.zeros(count, np.int64),
            lengths=np.zeros(count, np.int64),
            stocks=np.zeros((count, MAX_LEAD + 1)),
            memories=np.zeros((count, memory.SIZE if problems.remembers else 0)),
            demands=np.zeros((periods, count)),
            outlooks=np.zeros((periods, count, problems.outlook_size)),
            atoms=np.zeros((periods, count, 2 * ATOMS if problems.expected else 0)),
        )

    def __len__(self) -> int:
        return len(self.problems)

    def put(self, rows: Ints, other: "EpisodeTable", first: int) -> None:
        """Starts those `rows` on the `other`'s episodes from the `first` on."""
        taken = slice(first, first + len(rows))
        self.problems[rows] = other.problems[taken]
        self.endless[rows] = other.endless[taken]
        self.sources[rows] = other.sources[taken]
        self.places[rows] = other.places[taken]
        self.covariates[rows] = other.covariates[taken]
        _put(tuple(self.copies), rows, tuple(other.copies), first)

    def copy(self) -> "EpisodeTable":
        twin = copy.copy(self)
        vars(twin).update({key: copy.copy(value) for key, value in vars(self).items()})
        twin.copies = EpisodeArrays._make(map(np.copy, self.copies))
        return twin

    def episode(self, row: int) -> Episodes:
        episodes: Episodes = self.sources[row]
        return episodes[[self.places[row]]]

    def work_out(self, rows: Ints, problems: Problems, index: int, episodes: Episodes) -> None:
        """Starts those `rows`, which ascend, on the `episodes` of one problem."""
        encoding = problems.encoding(index)
        problem = encoding.problem
        process = problem.process
        copies = self.copies
        where = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows
        self.problems[where] = index
        self.endless[where] = problem.long_run
        self.sources[where] = np.fromiter([episodes], object)
        self.places[where] = np.arange(len(rows))
        copies.rows[where] = problems.first_row(index)
        copies.played[where] = 0
        copies.lengths[where] = problem.horizon
        copies.memories[where] = 0.0
        copies.stocks[where, : 1 + problem.lead_time] = problem.initial_inventory, *problem.opening_pipeline
        state = episodes.opening(encoding.forecasts_needed)
        context = context_of(process)
        self.covariates[where] = 0.0
        if context.history_length:
            copies.memories[where] = memory.first_memories(context.history(state))
        for played in range(problem.horizon + 1):
            period = process.clock(played)
            if context.covariate_count:
                self.covariates[where, played, : context.covariate_count] = context.covariates(period, state)
            if encoding.own_forecasts:
                states, which = process.distinct(state)
                spread = slice(None) if states is state else which
                forecasts = encoding.forecasts(period, states)[spread]
                copies.outlooks[played, where, SDS : SDS + forecasts.shape[1]] = forecasts
                if encoding.own_sds:
                    copies.outlooks[played, where, :SDS] = encoding.sds(period, states)[spread]
            if played == problem.horizon:
                break
            if problems.expected:
                weights, atoms, _ = lattice.outcomes(process, period, state, episodes.noise(played)[None], ATOMS - 2)
                copies.atoms[played, where] = np.hstack([atoms, weights])
            copies.demands[played, where], state = episodes.advance(played, state)
        process.compact()


class EpisodeSampler:
    """Draws pools of episodes that grow. A large suite comes a few problems at a time."""

    def __init__(self, problems: Problems, rng: np.random.Generator, weights: Floats | None) -> None:
        self._problems = problems
        self.rng = side_stream(int(rng.integers(2**63)), Purpose.TRAINING)
        self.reweigh(weights)

    def reweigh(self, weights: Floats | None) -> None:
        """Sets each problem's probability from now on. With None, they are equal."""
        self._weights = weights
        self._spare = EpisodeTable(self._problems, 0)
        self._used = self._last_size = 0

    def fill(self, table: EpisodeTable, rows: Ints) -> None:
        count = min(len(rows), len(self._spare) - self._used)
        if count:
            table.put(rows[:count], self._spare, self._used)
            self._used += count
        if count < len(rows):
            self._fill_afresh(table, rows[count:])

    def _fill_afresh(self, table: EpisodeTable, rows: Ints) -> None:
        """Draws new episodes. If many are wanted, they go straight to their rows. Those that are left over wait."""
        pools: list[Ints] = []
        draws: dict[int, list[Floats]] = {}
        while (drawn := sum(map(len, pools))) < len(rows):
            pools.append(self._next_pool(len(rows) - drawn))
            for index, count in zip(*np.unique(pools[-1], return_counts=True)):
                draws.setdefault(int(index), []).append(self._problems[index].process.noise(self.rng, count))
        chosen = np.concatenate(pools)
        straight = len(rows) if 2 * len(rows) >= len(chosen) else 0
        if len(self._spare) != len(chosen) - straight:
            self._spare = EpisodeTable(self._problems, len(chosen) - straight)
        self._used = 0
        for index, parts in draws.items():
            places = np.flatnonzero(chosen == index)
            noise = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
            now = int(np.searchsorted(places, straight))
            for target, where, some in (
                (table, rows[places[:now]], noise[:, :, :now]),
                (self._spare, places[now:] - straight, noise[:, :, now:]),
            ):
                if len(where):
                    episodes = Episodes(self._problems[index].process, np.ascontiguousarray(some))
                    target.work_out(where, self._problems, index, episodes)
        if not straight:
            self.fill(table, rows)

    def _next_pool(self, wanted: int) -> Ints:
        """Draws the problem of each episode of the next pool."""
        count = len(self._problems)
        most = max(_POOL_PERIODS // (self._problems.longest + 1), 1)
        self._last_size = size = min(max(4 * self._last_size, wanted), most)
        few = max(size // _TOGETHER, _FEWEST_PROBLEMS)
        if self._weights is None:
            return self.rng.choice(self.rng.choice(count, min(few, count), replace=False), size)
        if count <= few:
            return self.rng.choice(count, size, p=self._weights)
        return self.rng.choice(self.rng.choice(count, few, p=self._weights), size)
