"""`corrlot list`."""

from typing import Annotated, Any

from typer import Argument

from corrlot_env import checks, list_problems, load_problem
from corrlot_env.printing import Table, brief
from corrlot_env.problem import COSTS, Problem

from . import options
from .console import emit_json


def list_command(
    prefix: Annotated[str, Argument(help="Show only the names that start with this.")] = "", json: options.Json = False
) -> None:
    """List the catalogue's problems."""
    names = list_problems(prefix)
    if not names:
        raise checks.unknown("suite", prefix, dict.fromkeys(name.split("/")[0] for name in list_problems()))
    if json:
        emit_json(names)
        return
    rows = ((name, *describe(load_problem(name))) for name in names)
    print(Table(("problem", "demand", "system", "T", "K", "c", "h", "b"), rows, labels=3))


def describe(problem: Problem) -> tuple[Any, ...]:
    system = [
        *(["long run"] if problem.long_run else []),
        *([f"lead time {problem.lead_time}"] if problem.lead_time else []),
        *(["lost sales"] if problem.lost_sales else []),
        *([f"capacity {problem.capacity:g}"] if problem.capacity else []),
        *([f"discount {problem.discount:g}"] if problem.discount < 1 else []),
    ]
    return (
        problem.process.describe(),
        ", ".join(system),
        problem.horizon,
        *(brief(getattr(problem, name)) for name in COSTS),
    )
