"""The problems of CorrLotRL-v1, each built when it is first drawn."""

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..catalogue.designs import Instance, Suite, read_suite
from ..checks import Floats
from ..demand.context import context_of
from ..problem import LONG_RUN_WINDOW, TARGETS, Problem, refuse_target, require_standard_system
from .base import wants_expected_reward
from .general_encoding import GeneralEncoding, check_lead_time
from .general_kernels import AHEAD, SDS, SETTING

_KEPT_PROBLEMS = 4096


class _Outline(NamedTuple):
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
        outlines = [_outline(source, index) for index, source in enumerate(self._sources)]
        kinds = {outline.information for outline in outlines}
        self.expected = all([wants_expected_reward(reward, kind) for kind in sorted(kinds)])  # noqa: C419
        self.censored = "sales" in kinds
        self.remembers = kinds != {"forecast"}
        self.covariates = max(outline.covariates for outline in outlines)
        self.longest = max(outline.horizon for outline in outlines)
        self.outlook_size = SDS + max(
            min(one.lead_time + AHEAD, one.lead_time + LONG_RUN_WINDOW if one.long_run else one.horizon)
            for one in outlines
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
        """Of the problem's periods, and the end, in `settings` and `outlooks`."""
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
        """As probabilities."""
        if weights is None:
            return None
        values = checks.array("weights", weights)
        if values.shape != (len(self),) or not values.any():
            raise ValueError(f"weights must be {len(self)} numbers, one for each problem, and not all 0")
        return checks.frozen(values / values.sum())


def _outline(source: Problem | Instance, index: int) -> _Outline:
    if isinstance(source, Instance) and source.error:
        raise ValueError(source.error)
    if (
        isinstance(source, Instance)
        and "mean" in source.table["demand"]
        and not {"system", *TARGETS} & set(source.table)
    ):
        table = source.table
        options = table.get("lead_time", 0), table.get("long_run", False), table.get("information", "forecast")
        outline = _Outline(len(table["demand"]["mean"]), *options)
    else:
        problem = source if isinstance(source, Problem) else source.problem()
        require_standard_system(problem, "CorrLotRL-v1")
        refuse_target(problem, "CorrLotRL-v1")
        outline = _Outline(
            problem.horizon,
            problem.lead_time,
            problem.long_run,
            problem.information,
            context_of(problem.process).covariate_count,
        )
    check_lead_time(outline.lead_time, f"problem {index} ({getattr(source, 'name', 'problem')})")
    return outline
