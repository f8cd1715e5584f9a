"""`corrlot list`."""

from typing import Annotated, Any

import numpy as np
from typer import Argument

from corrlot_env import checks, list_problems, load_problem
from corrlot_env.problem import COSTS, Problem

from ..text import table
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
    print(table(("problem", "demand", "system", "T", "K", "c", "h", "b"), rows, labels=3))


def describe(problem: Problem) -> tuple[Any, ...]:
    keywords = problem.demand._keywords
    if keywords["kind"] == "arma":
        demand = f"ARIMA({len(keywords['ar'])},{keywords['differences']},{len(keywords['ma'])})"
    elif keywords["kind"] == "mmfe":
        form = "multiplicative" if keywords["multiplicative"] else "additive"
        demand = f"{form} MMFE, H {len(keywords['update_covariance']) - 1}"
    else:
        demand = "normal" + "".join(f", {k} {_brief(keywords[k])}" for k in ("cv", "sd", "rho") if k in keywords)
    system = [
        *([f"lead time {problem.lead_time}"] if problem.lead_time else []),
        *(["lost sales"] if problem.lost_sales else []),
        *([f"capacity {problem.capacity:g}"] if problem.capacity else []),
        *([f"discount {problem.discount:g}"] if problem.discount < 1 else []),
    ]
    return demand, ", ".join(system), problem.horizon, *(_brief(getattr(problem, name)) for name in COSTS)


def _brief(value: Any) -> str:
    return f"{value:g}" if np.ndim(value) == 0 else f"{value.min():.4g}-{value.max():.4g}"
