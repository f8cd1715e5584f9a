"""Finds out whether a cap in a user's system binds.

A user's system may cap its orders or its stock only to keep its table small. If such a cap binds, the optimum is that
of another model than the one that they have in mind.
"""

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.systems.model import Model

from .base import Table
from .visits import Visit, sampled_visits

_PATHS = 512
_LONG_RUN_PERIODS = 96
_FEWEST_QUANTITIES = 4  # a shorter list is a few choices, and no range that could go on
_OFTEN = 1e-3  # of the decisions


def note_on_caps(table: Table, reference: str) -> str:
    """Returns a note that is empty unless the table's policy meets a cap. `reference` is "optimum" or "bound"."""
    problem = table.problem
    model = table.model
    periods = _LONG_RUN_PERIODS if problem.long_run else problem.horizon
    visits = sampled_visits(problem, model, table.orders, np.ones(_PATHS), periods)
    lists = [np.unique(column) for quantities in model.quantities(1.0, 0.0) for column in quantities.T]
    ranges = {place: listed for place, listed in enumerate(lists) if len(listed) >= _FEWEST_QUANTITIES}
    typical = float(np.rint(problem.process.mean.mean()))

    findings = []
    for place, listed in ranges.items():
        if _is_often([_columns(visit)[:, place] == listed[-1] for visit in visits]):
            findings.append(f"places the largest order that is listed, {listed[-1]:g}")
    if any(_is_often([_fills_up(model, visit, *item) for visit in visits]) for item in ranges.items()):
        findings.append("orders up to a cap on the stock")
    if _is_often([_is_forgiven(model, visit, typical) for visit in visits]):
        findings.append("reaches a cap on the backorders")
    if not findings:
        return ""
    return (
        f"the {reference} is that of the capped model: its policy {' and '.join(findings)}. "
        f"If {model.name} has that cap only to keep its table small, raise it"
    )


def _is_often(happened: list[Floats]) -> bool:
    return bool(np.mean(happened) >= _OFTEN)


def _columns(visit: Visit) -> Floats:
    return visit.orders.reshape(len(visit.orders), -1)


def _after(model: Model, visit: Visit, orders: Floats, demand: float) -> Floats:
    """Returns the next states under each supply event, side by side."""
    count = len(orders)
    orders = orders.reshape(visit.orders.shape)
    events = np.flatnonzero(model.event_probabilities)[:8]
    demands = np.full(count, demand)
    return np.hstack([model.move(visit.period, visit.states, orders, demands, np.full(count, e))[0] for e in events])


def _fills_up(model: Model, visit: Visit, place: int, listed: Floats) -> Floats:
    """Returns whether a smaller order would leave another state, while a larger one would leave the same."""
    if len(model.quantities(1.0, 0.0)) < _columns(visit).shape[1]:  # other orders may not be on the list
        return np.zeros(len(visit.orders))
    index = np.searchsorted(listed, _columns(visit)[:, place])
    nudge = max(len(listed) // 100, 1)  # a grid's policy may stop just short of the cap

    def after(shift: int) -> Floats:
        orders = _columns(visit).copy()
        orders[:, place] = listed[(index + shift).clip(0, len(listed) - 1)]
        return _after(model, visit, orders, 0.0)

    near = after(nudge - 1)
    has_room = (index > 0) & (index + nudge < len(listed))
    return has_room & (near == after(len(listed))).all(axis=1) & (near != after(-nudge)).any(axis=1)


def _is_forgiven(model: Model, visit: Visit, typical: float) -> Floats:
    """Returns whether some number of the state is below 0, falls with demand, and then falls no further."""
    none, usual, more = (_after(model, visit, visit.orders, demand) for demand in (0.0, typical + 1, typical + 2))
    return ((usual < 0) & (usual < none) & (more == usual)).any(axis=1)
