"""The problems of a study: from the catalogue, a folder of problem files, or a design file."""

import hashlib
import itertools
import json
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import checks
from ..files import check_keys, read_toml, without_format
from ..fingerprint import OPAQUE
from ..problem import TARGETS, Problem, Published
from . import ProblemLike, list_problems, load_problem
from .paper import PATTERNS
from .problem_file import DEMAND_KEYS, PROBLEM_KEYS, SYSTEM_KEYS, from_table

Suite = ProblemLike | Sequence[ProblemLike] | Mapping[str, ProblemLike]
DESIGN_FORMAT = 1
MAX_INSTANCES = 100_000
_DEFAULTS = {"unit_cost": 0.0, "lead_time": 0, "discount": 1.0, "initial_inventory": 0.0, "lost_sales": False}
_LONGEST_SETTING = 40  # characters; a longer list, such as the means, is data


@dataclass(frozen=True)
class Instance:
    """A study's problem, held as the table of its file, which is small enough to send to workers. Or it says why it
    could not be read.

    If its demand or its system is code or recorded series, the table only identifies it, and `build` makes it.
    """

    name: str
    table: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    build: Callable[[], Problem] | None = None
    published: Published | None = None
    horizon: int | None = None

    @classmethod
    def of(cls, name: str, problem: Problem, build: Callable[[], Problem] | None = None) -> "Instance":
        table = problem.identity()
        is_code = "digest" in table["demand"] or "digest" in table.get("system", ())
        build = (build or partial(load_problem, problem)) if is_code else None
        return cls(name, table, _pattern_of(name), build=build, published=problem.published, horizon=problem.horizon)

    def with_information(self, information: str) -> "Instance":
        """Returns the same problem, of which a policy sees something else."""
        if self.error:
            return self
        build = partial(_with_information, self.problem, information)
        try:
            return replace(self, table=build().identity(), build=self.build and build, published=None)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def problem(self) -> Problem:
        with warnings.catch_warnings(action="ignore"):  # already given when the suite was read
            return self.build() if self.build else from_table(self.table)

    @property
    def is_opaque(self) -> bool:
        """Whether its demand or its system is code whose changes cannot be seen."""
        return any(self.table.get(part, {}).get("digest", "").startswith(OPAQUE) for part in ("demand", "system"))

    @property
    def is_recorded(self) -> bool:
        return bool(self.table.get("demand", {}).get("kind") == "recorded")

    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.table, sort_keys=True).encode()).hexdigest()

    def factors(self) -> dict[str, Any]:
        """Returns every setting that fits in a cell, for a report to group by."""
        if not self.table:
            return {}
        table: dict[str, Any] = self.table | {"horizon": self.horizon, "long_run": self.table.get("long_run", False)}
        values = {key: value for key, value in self.levels.items() if key == "pattern"}
        values |= ({} if "system" in table else _DEFAULTS) | {"information": "forecast"} | table
        for part in (part for part in ("system", "demand") if part in table):
            values |= {part if key == "kind" else key: value for key, value in table[part].items() if key != "digest"}
        values = {key: value for key, value in values.items() if _fits_in_a_cell(value) and key != "mean"} | self.levels
        factors = {key: str(value) if isinstance(value, list | dict) else value for key, value in values.items()}
        return {f"{key}_target" if key in TARGETS else key: v for key, v in factors.items()}  # a result has the others


def _fits_in_a_cell(value: Any) -> bool:
    is_short = not isinstance(value, list) or len(value) <= _LONGEST_SETTING  # spares writing out a matrix
    return value is not None and is_short and len(str(value)) <= _LONGEST_SETTING


def _with_information(build: Callable[[], Problem], information: str) -> Problem:
    return replace(build(), information=information)


def read_suite(suite: Suite) -> list[Instance]:
    """Returns a suite's problems. A catalogue suite's name wins over a folder of that name; write `./paper` for the
    folder."""
    if not isinstance(suite, str | os.PathLike):
        return _listed(suite)
    path = Path(suite)
    names = list_problems(str(suite).partition("/")[0])
    if isinstance(suite, str):
        whole = [name for name in names if name == suite or name.startswith(suite.rstrip("/") + "/")]
        found = whole or ([] if path.exists() and suite else list_problems(suite or "?"))
        if found:
            return [Instance.of(name, load_problem(name)) for name in found]
    if path.is_dir():
        files = sorted(f for f in path.iterdir() if f.suffix.lower() == ".toml" and not f.name.startswith("."))
        if not 0 < len(files) <= MAX_INSTANCES:
            raise ValueError(f"{path} must hold 1 to {MAX_INSTANCES:,} .toml problem files, found {len(files):,}")
        distinct = len({file.stem for file in files}) == len(files)
        return [_from_file(file.stem if distinct else file.name, file) for file in files]
    if not path.is_file():
        suites = dict.fromkeys(name.split("/")[0] for name in list_problems())
        raise ValueError(f"{checks.unknown('suite', str(suite), suites)} (no such folder or file either)")
    try:
        content = without_format(read_toml(path), DESIGN_FORMAT)
        if content.keys() <= set(PROBLEM_KEYS):
            return [Instance.of(path.stem, from_table(content))]
        return list(_design(content))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _listed(suite: Problem | Sequence[ProblemLike] | Mapping[str, Any]) -> list[Instance]:
    if isinstance(suite, Problem) or (isinstance(suite, Mapping) and _is_one_problem(suite)):
        return [Instance.of("problem", load_problem(suite))]
    if not isinstance(suite, Sequence | Mapping) or not 0 < len(suite) <= MAX_INSTANCES:
        raise ValueError(f"a suite must be a name, a path, or a list or dict of 1 to {MAX_INSTANCES:,} problems")
    if isinstance(suite, Mapping):
        return [Instance.of(str(name), load_problem(item)) for name, item in suite.items()]
    named = all(isinstance(item, str) for item in suite) and len(set(suite)) == len(suite)
    return [Instance.of(str(item) if named else f"problem-{i}", load_problem(item)) for i, item in enumerate(suite, 1)]


def _is_one_problem(table: Mapping[str, Any]) -> bool:
    return "fixed_cost" in table or (isinstance(table.get("system"), Mapping) and "kind" in table["system"])


def _pattern_of(name: str) -> dict[str, str]:
    return {"pattern": name.split("/")[1].split("-")[0]} if name.startswith("paper/") else {}


def _from_file(name: str, file: Path) -> Instance:
    try:
        return Instance.of(name, load_problem(file))
    except (ValueError, OSError) as error:
        return Instance(name, error=str(error).replace(str(file), file.name))


def _design(content: dict[str, Any]) -> Iterator[Instance]:
    check_keys(content, (*PROBLEM_KEYS, "levels", "sampling", "patterns"), ["levels"], "")
    levels, sampling, patterns, demand = (_table(content, key) for key in ("levels", "sampling", "patterns", "demand"))
    system = _table(content, "system")
    system_keys = SYSTEM_KEYS if system else ()
    base = {key: value for key, value in content.items() if key in PROBLEM_KEYS}
    own_keys = [key for key in PROBLEM_KEYS if key not in ("demand", "system", *system_keys)]
    check_keys(levels, ("pattern", "horizon", *own_keys, *system_keys, *DEMAND_KEYS), (), "[levels] ")
    for key, values in levels.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"[levels] {key} must be a list of at least one level, got {values!r}")
        if ("mean" if key == "pattern" else key) in (*base, *demand, *system) or {key, *levels} >= {"mean", "pattern"}:
            raise ValueError(f"{key} is set twice; give it either one value or [levels]")
    patterns = {**PATTERNS, **patterns}
    for name in levels.get("pattern", ()):
        checks.choice("pattern", name, patterns)
    counts: dict[str, int] = {}
    for chosen in _combinations(levels, sampling):
        stem = chosen.get("pattern", "instance")
        counts[stem] = counts.get(stem, 0) + 1
        name = f"{stem}-{counts[stem]}"
        varied = {key: value for key, value in chosen.items() if key in DEMAND_KEYS}
        varied |= {"mean": patterns[stem]} if "pattern" in chosen else {}
        table = {**base, **{k: v for k, v in chosen.items() if k in own_keys}, "demand": {**demand, **varied}}
        if "horizon" in chosen and "mean" in table["demand"]:
            table["demand"].pop("horizon", None)
            table["demand"]["mean"] = _means_over(table["demand"]["mean"], chosen["horizon"])
        if system:
            table["system"] = system | {key: value for key, value in chosen.items() if key in system_keys}
        try:
            yield replace(Instance.of(name, from_table(table)), levels=chosen)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None


def _means_over(mean: Any, horizon: Any) -> list[float]:
    """Returns the first so many means. A mean that never changes serves any horizon."""
    horizon = checks.whole("horizon", horizon, 1, checks.MAX_HORIZON)
    means = checks.array("mean", mean).ravel().tolist()
    if len(set(means)) == 1:
        return means[:1] * horizon
    if horizon > len(means):
        raise ValueError(f"[levels] has a horizon of {horizon}, but mean has only {len(means)} periods")
    return means[:horizon]


def _table(content: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(content.get(key, {}), dict):
        raise ValueError(f"{key} must be a table, written [{key}]")
    return dict(content.get(key, {}))


def _combinations(levels: dict[str, list[Any]], sampling: dict[str, Any]) -> Iterator[dict[str, Any]]:
    check_keys(sampling, ("method", "samples", "seed"), (), "[sampling] ")
    method = sampling.get("method", "latin-hypercube" if "samples" in sampling else "full")
    if checks.choice("method", method, ("full", "latin-hypercube")) == "full":
        if "samples" in sampling:
            raise ValueError('[sampling] samples needs method = "latin-hypercube"')
        _check_size(math.prod(map(len, levels.values())))
        yield from (dict(zip(levels, values)) for values in itertools.product(*levels.values()))
        return
    from scipy.stats import qmc

    check_keys(sampling, sampling, ["samples"], "[sampling] ")
    samples = checks.whole("samples", sampling["samples"], 1)
    drawn = [key for key in levels if key != "pattern"]
    strata = [{"pattern": name} for name in levels["pattern"]] if "pattern" in levels else [{}]
    _check_size(samples * len(strata))
    engine = qmc.LatinHypercube(len(drawn), rng=checks.whole("seed", sampling.get("seed", 0)))
    for stratum in strata:
        for point in engine.random(samples):
            yield {**stratum, **{key: levels[key][int(u * len(levels[key]))] for key, u in zip(drawn, point)}}


def _check_size(count: int) -> None:
    if count > MAX_INSTANCES:
        raise ValueError(f"the design has {count:,} instances, above the limit of {MAX_INSTANCES:,}")
