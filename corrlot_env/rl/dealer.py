"""The episodes of CorrLotRL-v1: each is of a problem drawn from a suite, and worked out before it starts."""

from typing import Any, NamedTuple

import numpy as np

from ..catalogue.designs import Instance, Suite, read_suite
from ..checks import Floats, Ints, Records
from ..demand.lattice import outcomes
from ..episodes import Episodes, Purpose, side_stream
from ..problem import Problem
from .general_encoding import GeneralEncoding, check_lead_time
from .general_kernels import ATOMS, CONTEXT, FATE, MAX_LEAD

_POOL_BYTES = 2**26
_TOGETHER = 32  # episodes of one problem that are worked out at once, which spreads Python's overhead
_FEWEST_PROBLEMS = 64  # in a pool
_KEPT_PROBLEMS = 4096


class Deal(NamedTuple):
    """Some episodes, a row each. `contexts` and `fates` have a column for each period of the suite's longest."""

    problems: Ints
    lengths: Ints
    endless: Any
    stocks: Floats  # the opening inventory and pipeline
    contexts: Records
    fates: Records
    sources: Any  # for each, its `Episodes` and its place there

    @classmethod
    def blank(cls, count: int, periods: int) -> "Deal":
        numbers = (np.zeros(count, kind) for kind in (np.int64, np.int64, bool))
        tables = (np.zeros((count, periods + 1), kind) for kind in (CONTEXT, FATE))
        return cls(*numbers, np.zeros((count, MAX_LEAD + 1)), *tables, np.empty(count, object))  # type: ignore[call-arg]

    def put(self, rows: Any, other: "Deal", taken: Any = slice(None)) -> None:
        for mine, theirs in zip(self, other):
            mine[rows] = theirs[taken]


class Problems:
    """A suite's problems, built as they are needed. A list may hold suites as well as problems."""

    def __init__(self, suite: Suite, expected: bool) -> None:
        if isinstance(suite, list | tuple) and not suite:
            raise ValueError("problem is an empty list; give at least one")
        parts = suite if isinstance(suite, list | tuple) else [suite]
        self.instances: list[Instance] = [instance for part in parts for instance in read_suite(part)]
        self._expected, self.longest, self._encodings = expected, 0, dict[int, GeneralEncoding]()
        for index, instance in enumerate(self.instances):
            if instance.error:
                raise ValueError(instance.error)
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

    def work_out(self, index: int, episodes: Episodes, deal: Deal, rows: Ints) -> None:
        encoding = self.encoding(index)
        problem, process = encoding.problem, encoding.problem.process
        deal.problems[rows], deal.lengths[rows], deal.endless[rows] = index, problem.horizon, problem.long_run
        deal.stocks[rows] = np.pad(
            [problem.initial_inventory, *problem.opening_pipeline], (0, MAX_LEAD - problem.lead_time)
        )
        for place, row in enumerate(rows):
            deal.sources[row] = episodes, place
        state, fates = (
            process.opening(len(rows), encoding.forecasts_needed),
            np.zeros((len(rows), problem.horizon), FATE),
        )
        fates["scale"], fates["rules"] = (
            encoding.reward_scale,
            [problem.rules[process.clock(t)] for t in range(problem.horizon)],
        )
        for played in range(problem.horizon):
            period, now = process.clock(played), fates[:, played]
            deal.contexts[rows, played] = encoding.contexts(period, state)
            if self._expected:
                weights, atoms, _ = outcomes(process, period, state, episodes.noise(played)[None], ATOMS - 2)
                now["weights"][:, :-1], now["atoms"] = weights[:, :-1], atoms
            now["demand"], state = episodes.advance(played, state)
        deal.contexts[rows, problem.horizon] = encoding.contexts(process.clock(problem.horizon), state)
        deal.fates[rows, : problem.horizon] = fates


class Dealer:
    """Deals from pools that grow. Each problem is as likely as any other; a large suite comes a few at a time."""

    def __init__(self, problems: Problems, rng: np.random.Generator) -> None:
        self._problems, self.rng = problems, side_stream(int(rng.integers(2**63)), Purpose.TRAINING)
        self._pool, self._used = Deal.blank(0, 0), 0

    def deal(self, deal: Deal, rows: Ints) -> None:
        while len(rows):
            if self._used == len(self._pool.problems):
                self._refill(len(rows))
            count = min(len(rows), len(self._pool.problems) - self._used)
            deal.put(rows[:count], self._pool, slice(self._used, self._used + count))
            rows, self._used = rows[count:], self._used + count

    def _refill(self, wanted: int) -> None:
        problems, rng = self._problems, self.rng
        most = max(_POOL_BYTES // ((problems.longest + 1) * (CONTEXT.itemsize + FATE.itemsize)), 1)
        size = min(max(4 * len(self._pool.problems), wanted), most)
        some = rng.choice(len(problems), min(max(size // _TOGETHER, _FEWEST_PROBLEMS), len(problems)), replace=False)
        chosen = rng.choice(some, size)
        self._pool, self._used = Deal.blank(size, problems.longest), 0
        for index in np.unique(chosen).tolist():
            rows = np.flatnonzero(chosen == index)
            problems.work_out(index, Episodes.draw(problems[index].process, rng, len(rows)), self._pool, rows)
