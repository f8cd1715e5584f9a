"""Named problems, and the one function that finds a problem by name or path."""

import os
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from .. import checks
from ..problem import Problem
from . import (
    counts,
    dehaybe,
    forecast_systems,
    hard,
    learning,
    long_run,
    m3,
    paper,
    perishables,
    suites,
    terms_and_targets,
    two_suppliers,
    unknown,
)
from .problem_file import from_table, read_problem
from .published import best_published

DEFAULT_PROBLEM = "paper/LCY1-9"
ProblemLike = Problem | str | os.PathLike[str] | Mapping[str, Any]


@cache
def _builders() -> dict[str, Callable[[], Problem]]:
    tables = paper.tables() | suites.tables() | counts.tables() | long_run.tables()
    beds = perishables.tables() | two_suppliers.tables() | dehaybe.tables() | unknown.tables()
    return (
        _from_tables(tables)
        | hard.builders()
        | _from_tables(beds | forecast_systems.tables() | terms_and_targets.tables())
        | learning.builders()
        | m3.builders()
    )


def _from_tables(tables: Mapping[str, Any]) -> dict[str, Callable[[], Problem]]:
    return {name: partial(from_table, table) for name, table in tables.items()}


def _from_catalogue(name: str) -> Problem:
    problem = _builders()[name]()
    object.__setattr__(problem, "published", best_published().get(name))
    return problem


def list_problems(prefix: str = "") -> list[str]:
    """The catalogue's names, or those that start with `prefix`. Without the extra `data`, `m3/` is listed only if it is
    asked for.

    Args:
        prefix: such as "arma/".

    Returns:
        A list of names.

    >>> len(list_problems("paper/"))
    90
    """
    names = [name for name in _builders() if name.startswith(prefix)]
    return names if prefix.startswith("m3") or m3.is_installed() else [n for n in names if not n.startswith("m3/")]


def load_problem(name_or_path: ProblemLike) -> Problem:
    """A catalogue problem such as `"paper/LCY1-9"`, the one in a problem file, or one from `Problem.to_dict`.

    Args:
        name_or_path: the name, the path, or the dict.

    Returns:
        The `Problem`.

    >>> load_problem("paper/LCY1-9").fixed_cost
    150.0
    """
    if isinstance(name_or_path, Problem):
        return name_or_path
    if isinstance(name_or_path, Mapping):
        return from_table(name_or_path)
    if not isinstance(name_or_path, str | os.PathLike):
        kind = type(name_or_path).__name__
        raise ValueError(f"problem must be a Problem, its dict, a catalogue name or a path, got {kind}")
    if isinstance(name_or_path, str) and name_or_path in _builders():
        return _from_catalogue(name_or_path)
    path = Path(name_or_path)
    if path.exists():
        return read_problem(path)
    if path.suffix.lower() == ".toml" or not isinstance(name_or_path, str):
        raise FileNotFoundError(f"there is no problem file {path}")
    if suite := list_problems(name_or_path.rstrip("/") + "/"):
        raise ValueError(
            f"{name_or_path!r} is a suite of {len(suite)} problems, such as {suite[0]!r}; name one of them. "
            "The environment CorrLotRL-v1 and `corrlot study` take a whole suite"
        )
    message = str(checks.unknown("problem", name_or_path, _builders())).partition("; choose from")[0]
    raise ValueError(f"{message} (no such file either; `corrlot list` shows the catalogue)")
