"""A sales file as the problem of `corrlot compare` or `corrlot study`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from corrlot_env import Problem

from .data import parsed, remarks, shared_parameters, showing

_ENDINGS = ".csv", ".tsv", ".txt", ".xlsx", ".xls"
_OF_THE_SYSTEM = "fixed_cost", "holding_cost", "penalty_cost", "unit_cost", "lead_time", "capacity"
_OF_THE_FILE = """demand_column date_column item_column sheet encoding decimal date_order total_by missing week_start
role keep drop subtract ignore answers"""


def _own(
    *,
    history: Annotated[
        int | None, Option(help="For a sales file, as are the flags below: so many periods are given, and not played.")
    ] = None,
    periods: Annotated[int | None, Option(help="Keep so many of the last periods, with the history.")] = None,
) -> None:
    """Only the signature is used."""


def with_sales_options(command: Callable[..., None]) -> Callable[..., None]:
    shared = shared_parameters()
    optional = [shared[name].replace(default=None) for name in (*_OF_THE_SYSTEM, *_OF_THE_FILE.split())]
    optional.insert(len(_OF_THE_SYSTEM), shared["lost_sales"])
    return showing(command, [*inspect.signature(_own).parameters.values(), *optional])


def problem_of_sales(spec: str, information: str | None, keywords: dict[str, Any]) -> Problem | None:
    """None if `spec` is no sales file."""
    given = {name: value for name, value in parsed(keywords).items() if value is not False}
    is_toml = Path(spec).suffix.lower() == ".txt" and not given  # a problem file may have any name
    if Path(spec).suffix.lower() not in _ENDINGS or is_toml:
        if given:
            raise ValueError(f"--{next(iter(given)).replace('_', '-')} is for a sales file, and {spec} has its own")
        return None
    from corrlot_env.data.recording import recorded_sales

    if not given.keys() >= {"holding_cost", "penalty_cost"}:
        raise ValueError(f"to play the sales in {spec}, give --holding-cost and --penalty-cost")
    system = {name: given.pop(name) for name in (*_OF_THE_SYSTEM, "lost_sales") if name in given}
    demand, notes = recorded_sales(spec, given.pop("history", 0), given.pop("periods", None), given)
    remarks(notes)
    system.setdefault("fixed_cost", 0)
    return Problem(demand, **system, information=information or "demand")
