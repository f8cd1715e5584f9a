"""The last check of a table: whether a rival that its limits hide is clearly cheaper than its own policy."""

from collections.abc import Sequence

from ..base import Table
from ..visits import Decide, Visit
from .limits import leans
from .rivals import rivals_of
from .survey import coarse_policies
from .table import GeneralTable


def of_compiled_table(table: Table) -> list[Visit] | None:
    """Such a table claims to be exact, so no rival at all may beat it."""
    return next((rival.visits for rival in rivals_of(table) if rival.is_clearly_cheaper), None)


def of_surveyed_table(table: GeneralTable) -> list[Visit] | None:
    return of_general_table(table, coarse_policies(table.problem, table.limits))


def of_general_table(table: GeneralTable, others: Sequence[Decide] = ()) -> list[Visit] | None:
    """What a rival gains within the limits is the grid's error, which is stated."""
    rivals = [rival for rival in rivals_of(table, table.limits.largest, others) if rival.is_clearly_cheaper]
    hidden = [r for r in rivals if any(leans(table.outline, table.limits, visit).any() for visit in r.visits)]
    return max(hidden, key=lambda rival: rival.saving).visits if hidden else None
