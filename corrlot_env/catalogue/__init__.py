"""Named problems, and the one function that finds a problem by name or path."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .. import checks
from ..problem import Problem
from . import m3
from .problem_file import from_table, read_problem
from .published import best_published

DEFAULT_PROBLEM = "paper/LCY1-9"
ProblemLike = Problem | str | os.PathLike[str] | Mapping[str, Any]


# The function that lists each suite. It is imported on first use.
_SUITES = {
    "paper": "paper:suite",
    "arma": "standard_system:arma_suite",
    "mmfe": "standard_system:mmfe_suite",
    "systems": "standard_system:systems_suite",
    "counts": "standard_system:counts_suite",
    "zipkin": "standard_system:zipkin_suite",
    "zheng-federgruen": "standard_system:zheng_federgruen_suite",
    "long-run": "standard_system:long_run_suite",
    "hard": "hard:suite",
    "demoor": "other_systems:de_moor_suite",
    "temizoz": "other_systems:temizoz_suite",
    "perishable": "other_systems:perishable_suite",
    "dual-sourcing": "other_systems:dual_sourcing_suite",
    "two-suppliers": "other_systems:two_suppliers_suite",
    "dehaybe": "standard_system:dehaybe_suite",
    "unknown": "standard_system:unknown_suite",
    "fresh": "other_systems:fresh_suite",
    "expediting": "other_systems:expediting_suite",
    "terms": "other_systems:terms_suite",
    "service": "standard_system:service_suite",
    "hendrix": "other_systems:hendrix_suite",
    "learning": "learning:suite",
    "shifted": "learning:shifted_suite",
    "m3": "m3:suite",
}


@cache
def _suite(suite: str) -> dict[str, Any]:
    """Returns a suite's problems by their full names, as tables or as functions that build them."""
    listed = resolve_name(f"{__name__}.{_SUITES[suite]}")() if suite in _SUITES else {}
    return {f"{suite}/{name}": entry for name, entry in listed.items()}


def _from_catalogue(name: str, entry: Any) -> Problem:
    problem: Problem = entry() if callable(entry) else from_table(entry)
    object.__setattr__(problem, "published", best_published().get(name))
    return problem


def list_problems(prefix: str = "") -> list[str]:
    """Returns the catalogue's names, or those that start with `prefix`.

    Without the extra `data`, `m3/` is listed only if it is asked for.

    Args:
        prefix: such as "arma/".

    Returns:
        A list of names.

    >>> len(list_problems("paper/"))
    90
    """
    names = [name for suite in _SUITES for name in _suite(suite) if name.startswith(prefix)]
    return names if prefix.startswith("m3") or m3.is_installed() else [n for n in names if not n.startswith("m3/")]


def load_problem(name_or_path: ProblemLike) -> Problem:
    """Returns a catalogue problem such as `"paper/LCY1-9"`, the one in a problem file, or one from `Problem.to_dict`.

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
    if isinstance(name_or_path, str) and (entry := _suite(name_or_path.partition("/")[0]).get(name_or_path)):
        return _from_catalogue(name_or_path, entry)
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
    message = str(checks.unknown("problem", name_or_path, list_problems())).partition("; choose from")[0]
    raise ValueError(f"{message} (no such file either; `corrlot list` shows the catalogue)")
