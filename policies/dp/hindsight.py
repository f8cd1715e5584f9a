"""What the information relaxations share."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from corrlot_env import Demand, Problem
from corrlot_env.checks import Floats
from corrlot_env.compiled import inlined
from corrlot_env.problem import COSTS

MAX_NODES = 4_000_000


def checked_size(size: int) -> int:
    if size > MAX_NODES:
        raise ValueError(
            f"the lower bound needs {size:,} stock levels, above the limit of {MAX_NODES:,}; "
            "the opening backlog or the demand's range is too large for its spread"
        )
    return size


@inlined
def stop_at_zero(value: Floats, empty: float) -> None:
    """Lost sales lift every state below `empty` to it, which bends the value within one cell."""
    if empty > 0.0:
        node = min(int(empty), len(value) - 2)
        part = empty - node
        lifted = value[node] + part * (value[node + 1] - value[node])
        sag = max(part * (value[node + 1] - lifted), 0.0)
        for i in range(node + 1):
            value[i] = lifted
        value[node] -= sag
        value[node + 1] -= sag


def without_lead_time(problem: Problem) -> Problem:
    """The system whose orders are decided as they arrive, at the prices of when they had to be placed."""
    fixed, unit, holding, penalty = problem.rates
    placed = np.maximum(np.arange(problem.span) - problem.lead_time, 0)
    if problem.long_run:  # a finite problem over the forecast's window
        costs: dict[str, Any] = dict(zip(COSTS, problem.rates))
        problem = replace(problem, demand=cast(Demand, problem.process), long_run=False, **costs)
    return replace(
        problem,
        demand=getattr(problem.process, "source", problem.demand),
        fixed_cost=fixed[placed],
        unit_cost=unit[placed],
        holding_cost=holding,
        penalty_cost=penalty,
        discount=1.0,
        lead_time=0,
        initial_pipeline=None,
        initial_inventory=problem.initial_inventory + sum(problem.opening_pipeline),
    )
