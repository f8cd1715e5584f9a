"""`corrlot list`."""

from collections import Counter
from typing import Annotated, Any

from typer import Argument

from corrlot_env import checks, list_problems, load_problem
from corrlot_env.printing import PrintedTable, brief
from corrlot_env.problem import COSTS, Problem

from . import options
from .console import emit_json


def list_command(
    prefix: Annotated[str, Argument(help="Show the problems whose names start with this, such as arma.")] = "",
    json: options.Json = False,
) -> None:
    """List the built-in suites, or the problems of one."""
    names = list_problems(prefix)
    if not names:
        raise checks.unknown("suite", prefix, dict.fromkeys(name.split("/")[0] for name in list_problems()))
    if json:
        emit_json(names)
        return
    if not prefix:
        suites: dict[str, list[str]] = {}
        for name in names:
            suites.setdefault(name.partition("/")[0], []).append(name)
        print(
            PrintedTable(
                ("suite", "first problem", "problems"), ((s, own[0], len(own)) for s, own in suites.items()), 2
            )
        )
        print("`corrlot list SUITE` shows a suite's problems.")
        return
    problems = {name: load_problem(name) for name in names}
    rows = ((name, *describe(problem)) for name, problem in problems.items())
    print(PrintedTable(("problem", "demand", "system", "T", "K", "c", "h", "b", "published"), rows, labels=3))
    print("T periods. Costs: K an order, c a unit ordered, h a unit held for a period, b a unit short.")
    for (suite, source, note), count in Counter(
        (name.partition("/")[0], problem.published.source, problem.published.note)
        for name, problem in problems.items()
        if problem.published
    ).items():
        print(f"Published for {count} of {suite}/, by {source}: {note}.")


def describe(problem: Problem) -> tuple[Any, ...]:
    system = (
        "long run" if problem.long_run else "",
        problem.presentation.describe(),
        f"service level {problem.service_level:g}" if problem.service_level else "",
        f"fill rate {problem.fill_rate:g}" if problem.fill_rate else "",
        f"discount {problem.discount:g}" if problem.discount < 1 else "",
        f"sees {problem.information} only" if problem.information != "forecast" else "",
    )
    costs = (getattr(problem.system or problem, name, None) for name in COSTS)
    return (
        problem.process.describe(),
        ", ".join(filter(None, system)),
        problem.horizon,
        *("" if cost is None else brief(cost) for cost in costs),
        f"{problem.published.cost:,g}" if problem.published else "",
    )
