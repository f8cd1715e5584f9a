"""The table as a `Solution`: which way of filling it is chosen, and how its limits are widened."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.observations import State
from corrlot_env.problem import has_target

from ..scope import TooLargeError, has_count_pipeline, has_model
from ..solution import Control, Optimum, Relaxation, Solution
from . import lost_sales, perishable, service_targets, two_suppliers
from .base import Table
from .general import limit_search
from .general.exact import ExactTable
from .general.grid import CheckedTable
from .visits import Visit, note_on_caps

_COARSE = 0.01  # of the cost: what a grid's policy may lose without a note


class _Backup(NamedTuple):
    """One way to fill the table.

    Attributes:
        applies: whether it is made for a problem. It answers at once.
        obstacle: as for a `Solution`.
        first_limits: it may raise `TooLargeError`.
        rounds: the most tables that are filled while the limits widen.
        cheaper_rival: finds the visits of a policy that the limits hide, and that beats the table's own.
    """

    applies: Callable[[Problem], bool]
    first_limits: Callable[[Problem], Any]
    table: type[Table]
    obstacle: Callable[[Problem], str | None] = lambda problem: None
    rounds: int = 24
    cheaper_rival: Callable[[Any], list[Visit] | None] = limit_search.rival_to_exact_table


def _no_rival(table: Table) -> None:
    """The table has no limits, or solves the standard system, in which a limit binds only where the policy meets it."""


# The best first.
_BACKUPS = (
    _Backup(
        has_count_pipeline,
        lost_sales.first_limits,
        lost_sales.LostSalesTable,
        lost_sales.obstacle,
        cheaper_rival=_no_rival,
    ),
    _Backup(perishable.applies, perishable.first_limits, perishable.ShelvesTable, perishable.obstacle),
    _Backup(two_suppliers.applies, two_suppliers.first_limits, two_suppliers.SuppliersTable, two_suppliers.obstacle),
    _Backup(limit_search.may_need_no_limits, lambda problem: None, ExactTable, cheaper_rival=_no_rival),
    _Backup(
        limit_search.has_whole_units,
        limit_search.limits_in_whole_units,
        ExactTable,
        cheaper_rival=limit_search.rival_to_searched_table,
    ),
    _Backup(
        has_model,
        limit_search.limits_of_finest_grid,
        CheckedTable,
        rounds=6,
        cheaper_rival=limit_search.rival_to_searched_table,
    ),
)


_UNDER_A_TARGET = _Backup(
    has_target,
    service_targets.first_limits,
    service_targets.TargetTable,
    rounds=5,
    cheaper_rival=service_targets.cheaper_rival,
)


def _backups_for(problem: Problem) -> list[_Backup]:
    return [_UNDER_A_TARGET] if has_target(problem) else [backup for backup in _BACKUPS if backup.applies(problem)]


class _Outcome(NamedTuple):
    """The table, if there is one; and why it does not settle the problem, if it does not."""

    table: Table | None
    obstacle: str | None


def _widened(problem: Problem, backup: _Backup) -> _Outcome:
    """Widens the limits until the table's own policy stays clear of them, and no rival beyond them beats it."""
    try:
        limits = backup.first_limits(problem)
        for _ in range(backup.rounds):
            table = None  # frees the narrower one first
            table = backup.table(problem, limits)
            try:
                limits = table.wider_limits()
                if limits is None and (rival := backup.cheaper_rival(table)):
                    limits = table.limits_holding(rival)
            except TooLargeError as error:
                return _Outcome(table, f"no table that fits holds its own best policy: {error}")
            if limits is None:
                return _Outcome(table, None)
    except TooLargeError as error:
        return _Outcome(None, str(error))
    return _Outcome(table, f"the best policy still reaches the table's limits after {backup.rounds} rounds")


class TableSolution(Solution):
    """The solution of any system that has a model. Only filling the table shows for sure whether it fits."""

    revised_in = "0.4.0"

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        obstacles = [backup.obstacle(problem) for backup in _backups_for(problem)]
        return obstacles[0] if all(obstacles) else None

    @cached_property
    def _outcome(self) -> _Outcome:
        for backup in _backups_for(self.problem):
            if not backup.obstacle(self.problem):
                outcome = None  # frees a table that was too narrow
                outcome = _widened(self.problem, backup)
                if outcome.obstacle is None:
                    break
        assert outcome is not None
        return outcome

    @property
    def table(self) -> Table:
        if self._outcome.table is None:
            raise ValueError(f"no good policy is known: {self._outcome.obstacle}")
        return self._outcome.table

    @property
    def why_not_exact(self) -> str | None:
        return self._outcome.obstacle or self.table.why_not_exact

    @property
    def why_no_policy(self) -> str | None:
        return self._outcome.obstacle if self._outcome.table is None else None

    @property
    def has_relaxations(self) -> bool:
        return not (self._outcome.obstacle or self.problem.long_run) and self.table.why_not_exact is not None

    def relaxations(self) -> Sequence[Relaxation]:
        return self.table.relaxations()

    @cached_property
    def _optimum(self) -> Optimum:
        return self.table.optimum()

    def optimum(self) -> Optimum:
        return super().optimum() if self.why_not_exact else self._optimum

    @cached_property
    def note(self) -> str:
        model = self.problem.dynamics.model()
        if self.why_no_policy or model is None or not model.is_listed:
            return ""
        return note_on_caps(self.table, "optimum" if self.why_not_exact is None else "bound")

    @property
    def note_on_policy(self) -> str:
        if self.why_not_exact:
            return ""
        cost, error, step = self._optimum
        if step is None or 2 * error <= _COARSE * abs(cost):
            return ""
        return f"its table's grid is coarse, so it may cost up to {2 * error:.3g} more than the optimum"

    def orders(self, period: int, state: State) -> Floats:
        return self.table.orders(period, state)

    def optimal_values(self, period: int, state: State) -> Floats:
        return self.table.value(period, state)

    def regrets(self, period: int, state: State, orders: Floats) -> tuple[Floats, Floats]:
        return self.table.regrets(period, state, orders)

    def control(self) -> Control:
        return super().control() if self.why_no_policy else self.table.controlled_cost
