"""The episodes of CorrLotRL-v1: each is of a problem drawn from a suite, and worked out before it starts."""

from typing import Any, NamedTuple

import numpy as np

from ..catalogue.designs import Instance, Suite, read_suite
from ..checks import Floats, Ints, Records
from ..demand import lattice
from ..episodes import Episodes, Purpose, side_stream
from ..problem import Problem, require_standard_system
from .general_encoding import GeneralEncoding, check_lead_time
from .general_kernels import ATOMS, CONTEXT, MAX_LEAD, OUTCOME, RULES

_POOL_BYTES = 2**26
_TOGETHER = 32  # episodes of one problem that are worked out at once, which spreads Python's overhead
_FEWEST_PROBLEMS = 64  # in a pool
_KEPT_PROBLEMS = 4096


class EpisodeTable(NamedTuple):
    """Some episodes, a row each. `contexts` and `outcomes` have a column for each period of the suite's longest."""

    problems: Ints
    lengths: Ints
    endless: Any
    stocks: Floats  # the opening inventory and pipeline
    contexts: Records
    outcomes: Records
    sources: Any  # for each, its `Episodes` and its place there

    @classmethod
    def blank(cls, count: int, periods: int) -> "EpisodeTable":
        numbers = (np.zeros(count, kind) for kind in (np.int64, np.int64, bool))
        tables = (np.zeros((count, periods + 1), kind) for kind in (CONTEXT, OUTCOME))
        return cls(*numbers, np.zeros((count, MAX_LEAD + 1)), *tables, np.empty(count, object))  # type: ignore[call-arg]

    def put(self, rows: Any, other: "EpisodeTable", taken: Any = slice(None)) -> None:
        for mine, theirs in zip(self, other):
            mine[rows] = theirs[taken]


class Problems:
    """A suite's problems, built as they are needed. A list may hold suites as well as problems."""

    def __init__(self, suite: Suite, expected: bool) -> None:
        if isinstance(suite, list | tuple) and not suite:
            raise ValueError("problem is an empty list; give at least one")
        parts = suite if isinstance(suite, list | tuple) else [suite]
        self.instances: list[Instance] = [instance for part in parts for instance in read_suite(part)]
        self._expected = expected
        self.longest = 0
        self._encodings = dict[int, GeneralEncoding]()
        for index, instance in enumerate(self.instances):
            if instance.error:
                raise ValueError(instance.error)
            if "system" in instance.table:
                require_standard_system(instance.problem(), "CorrLotRL-v1")
            check_lead_time(instance.table.get("lead_time", 0), f"problem {index} ({instance.name})")
            self.longest = max(self.longest, len(instance.table["demand"].get("mean", ())) or self[index].horizon)

    def __len__(self) -> int:
        return len(self.instances)

    def __getitem__(self, index: int) -> Problem:
        return self.encoding(index).problem

    def encoding(self, index: int) -> GeneralEncoding:
        if index not in self._encodings:
            if len(self._encodings) >= _KEPT_PROBLEMS:
                self._encodings.popitem()
            self._encodings[index] = GeneralEncoding(self.instances[index].problem())
        return self._encodings[index]

    def work_out(self, index: int, episodes: Episodes, table: EpisodeTable, rows: Ints) -> None:
        encoding = self.encoding(index)
        problem = encoding.problem
        process = encoding.problem.process
        table.problems[rows] = index
        table.lengths[rows] = problem.horizon
        table.endless[rows] = problem.long_run
        table.stocks[rows] = np.pad(
            [problem.initial_inventory, *problem.opening_pipeline], (0, MAX_LEAD - problem.lead_time)
        )
        for place, row in enumerate(rows):
            table.sources[row] = episodes, place
        state = process.opening(len(rows), encoding.forecasts_needed)
        outcomes = np.zeros((len(rows), problem.horizon), OUTCOME)
        outcomes["scale"] = encoding.reward_scale
        outcomes["rules"] = np.array([problem.rules[process.clock(t)] for t in range(problem.horizon)], RULES)
        for played in range(problem.horizon):
            period = process.clock(played)
            now = outcomes[:, played]
            table.contexts[rows, played] = encoding.contexts(period, state)
            if self._expected:
                weights, atoms, _ = lattice.outcomes(process, period, state, episodes.noise(played)[None], ATOMS - 2)
                now["weights"][:, :-1] = weights[:, :-1]
                now["atoms"] = atoms
            now["demand"], state = episodes.advance(played, state)
        table.contexts[rows, problem.horizon] = encoding.contexts(process.clock(problem.horizon), state)
        table.outcomes[rows, : problem.horizon] = outcomes


class EpisodeSampler:
    """Draws from pools that grow. Each problem is as likely as any other; a large suite comes a few at a time."""

    def __init__(self, problems: Problems, rng: np.random.Generator) -> None:
        self._problems = problems
        self.rng = side_stream(int(rng.integers(2**63)), Purpose.TRAINING)
        self._pool = EpisodeTable.blank(0, 0)
        self._used = 0

    def fill(self, table: EpisodeTable, rows: Ints) -> None:
        while len(rows):
            if self._used == len(self._pool.problems):
                self._refill(len(rows))
            count = min(len(rows), len(self._pool.problems) - self._used)
            table.put(rows[:count], self._pool, slice(self._used, self._used + count))
            rows = rows[count:]
            self._used = self._used + count

    def _refill(self, wanted: int) -> None:
        problems = self._problems
        rng = self.rng
        most = max(_POOL_BYTES // ((problems.longest + 1) * (CONTEXT.itemsize + OUTCOME.itemsize)), 1)
        size = min(max(4 * len(self._pool.problems), wanted), most)
        some = rng.choice(len(problems), min(max(size // _TOGETHER, _FEWEST_PROBLEMS), len(problems)), replace=False)
        chosen = rng.choice(some, size)
        self._pool = EpisodeTable.blank(size, problems.longest)
        self._used = 0
        for index in np.unique(chosen).tolist():
            rows = np.flatnonzero(chosen == index)
            problems.work_out(index, Episodes.draw(problems[index].process, rng, len(rows)), self._pool, rows)
