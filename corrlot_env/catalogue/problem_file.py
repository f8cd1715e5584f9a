"""Problem files: TOML with the constructors' own keywords."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .. import checks
from ..demand import ARMADemand, CountDemand, Demand, MMFEDemand, MVNDemand, RecordedDemand
from ..files import check_keys, read_toml, without_format, write_file
from ..problem import FILE_FORMAT, FOR_ANY_SYSTEM, TARGETS, Problem
from ..systems import DualSourcing, LotSizing, Perishable, System

_KINDS: dict[str, Callable[..., Demand]] = {
    "mvn": MVNDemand.from_correlation,
    "arma": ARMADemand,
    "mmfe": MMFEDemand,
    "counts": CountDemand,
    "poisson": CountDemand.poisson,
    "geometric": CountDemand.geometric,
    "negative_binomial": CountDemand.negative_binomial,
    "inar": CountDemand.inar,
    "markov": CountDemand.markov,
    "recorded": RecordedDemand,
}
_SYSTEMS: dict[str, Callable[..., System]] = {
    "perishable": Perishable,
    "dual_sourcing": DualSourcing,
    "lot_sizing": LotSizing,
}
SYSTEM_KEYS = tuple(dict.fromkeys(key for build in _SYSTEMS.values() for key in inspect.signature(build).parameters))
PROBLEM_KEYS = tuple(inspect.signature(Problem).parameters)
DEMAND_KEYS = (
    "kind",
    "covariance",
    *dict.fromkeys(k for b in _KINDS.values() for k in inspect.signature(b).parameters),
)


def read_problem(path: Path) -> Problem:
    try:
        return from_table(read_toml(path))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_problem(problem: Problem, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Writes a file that `load_problem` reads back exactly. An existing file is kept unless `overwrite`.

    Args:
        problem: one whose demand and system are built in.
        path: the TOML file to write.
        overwrite: replace it if it exists.

    Returns:
        None.

    >>> from corrlot_env import load_problem
    >>> save_problem(load_problem("paper/STA-1"), "copy.toml")
    >>> load_problem("copy.toml") == load_problem("paper/STA-1")
    True
    """
    import tomli_w

    write_file(path, tomli_w.dumps(problem.to_dict()), overwrite=overwrite)


def from_table(table: Mapping[str, Any]) -> Problem:
    table = without_format(table, FILE_FORMAT)
    demand = table.get("demand")
    if not isinstance(demand, Mapping):
        check_keys(table, PROBLEM_KEYS, (), "")
        raise ValueError("the [demand] table is missing")
    for key in demand:
        if key in PROBLEM_KEYS or key == "format":
            raise ValueError(f"the key {key!r} belongs above the [demand] line")
    has_target = bool(table.keys() & set(TARGETS))
    required = ("fixed_cost", "holding_cost") if has_target else ("fixed_cost", "holding_cost", "penalty_cost")
    check_keys(table, PROBLEM_KEYS, () if "system" in table else required, "")
    system = {"system": _system(table["system"])} if "system" in table else {}
    return Problem(**{**table, "demand": _demand(dict(demand)), **system})


def _pop_kind(table: dict[str, Any], name: str, kinds: Mapping[str, Any]) -> str:
    if "kind" not in table:
        raise ValueError(f"the [{name}] key 'kind' is missing; choose from {', '.join(kinds)}")
    kind = table.pop("kind")
    return checks.choice(
        f"{name} kind", kind.strip().lower().replace("-", "_") if isinstance(kind, str) else kind, kinds
    )


def _system(given: Any) -> System:
    if not isinstance(given, Mapping) or "digest" in given:
        raise ValueError(
            f"system must be a [system] table, whose kind is {' or '.join(_SYSTEMS)}. A system of your own is code, "
            "which a problem file never holds; give it as FILE.py:OBJECT"
        )
    table = dict(given)
    build = _SYSTEMS[_pop_kind(table, "system", _SYSTEMS)]
    for key in table.keys() & {*FOR_ANY_SYSTEM, *TARGETS, "format"}:
        raise ValueError(f"the key {key!r} belongs above the [system] line")
    _check_call(build, table, "[system] ")
    return build(**table)


def _demand(table: dict[str, Any]) -> Demand:
    kind = _pop_kind(table, "demand", _KINDS)
    build = _KINDS[kind]
    if kind == "mvn":
        check_keys(table, ("mean", "covariance", "cv", "sd", "rho"), (), "[demand] ")
        if "covariance" in table:
            if clash := table.keys() & {"cv", "sd", "rho"}:
                raise ValueError(f"give either covariance or {', '.join(sorted(clash))}, not both")
            build = MVNDemand
    _check_call(build, table, "[demand] ")
    return build(**table)


def _check_call(build: Callable[..., Any], table: dict[str, Any], where: str) -> None:
    parameters = inspect.signature(build).parameters
    check_keys(table, parameters, (k for k, p in parameters.items() if p.default is p.empty), where)
