"""Which problems each solver is made for, and how large a table may be. These tests import no solver."""

from typing import NamedTuple, cast

from corrlot_env import Problem
from corrlot_env.demand.chain import Chain
from corrlot_env.demand.linear import LinearDemand
from corrlot_env.problem import has_target, is_standard

MOST_KNOWN_CELLS = 30_000_000  # in the table of one known path
USUAL_SWEEPS = 200  # in the long run


def has_chain(problem: Problem) -> bool:
    """Returns whether the demand is a chain that is small enough to tabulate."""
    return isinstance(problem.process, Chain) and problem.process.tabulated


def keeps_selling(problem: Problem) -> bool:
    """Returns whether any stock is sold in the end. If not, a long run's cost depends on where it starts."""
    return not problem.long_run or problem.process.long_run_mean > 0


def chain(problem: Problem) -> Chain:
    """Returns the problem's demand, which the caller knows to be a `Chain`."""
    return cast(Chain, problem.process)


def _has_standard_counts(problem: Problem) -> bool:
    return is_standard(problem) and isinstance(problem.process, Chain) and keeps_selling(problem)


def has_count_position(problem: Problem) -> bool:
    """Returns whether demand is a count, and the inventory position is all that matters of the stock."""
    return _has_standard_counts(problem) and not (problem.lost_sales and problem.lead_time)


def has_count_pipeline(problem: Problem) -> bool:
    """Returns whether demand is a count, and sales are lost during a lead time."""
    return _has_standard_counts(problem) and problem.lost_sales and problem.lead_time > 0


def known_cells(problem: Problem, total_demand: float) -> float:
    """Returns roughly the size of the table for one known path of demand."""
    loads = min(total_demand / problem.capacity, 2 * problem.span) if problem.capacity else 1
    return problem.span**2 * (loads + 1)


def has_known_demand(problem: Problem) -> bool:
    is_certain = is_standard(problem) and problem.process.certain and not problem.long_run
    return is_certain and known_cells(problem, problem.process.mean.sum()) <= MOST_KNOWN_CELLS


def has_loadings(problem: Problem) -> bool:
    """Returns whether demand is normal or lognormal, over a finite horizon."""
    return is_standard(problem) and isinstance(problem.process, LinearDemand) and not problem.long_run


def has_normal_pipeline(problem: Problem) -> bool:
    """Returns whether demand is normal over a finite horizon, and sales are lost during a lead time."""
    process = problem.process
    is_normal = isinstance(process, LinearDemand) and not (process.multiplicative or process.certain)
    return has_loadings(problem) and is_normal and problem.lost_sales and problem.lead_time > 0


def has_model(problem: Problem) -> bool:
    return problem.dynamics.model() is not None


def has_table(problem: Problem) -> bool:
    return has_target(problem) or has_count_pipeline(problem) or has_model(problem)


def can_be_fitted(problem: Problem) -> bool:
    """In the long run, fitted values cover only the forecast's window. That suits only counts."""
    return is_standard(problem) and (problem.process.whole or not problem.long_run)


def has_count_long_run(problem: Problem) -> bool:
    return is_standard(problem) and problem.long_run and problem.process.whole


def has_convex_costs(problem: Problem) -> bool:
    """Returns whether sales are lost during a lead time. The long run must also have counts and no fixed cost."""
    if not (is_standard(problem) and problem.lost_sales and 0 < problem.lead_time < problem.span):
        return False
    return not problem.long_run or (problem.process.whole and not problem.rates.fixed.any())


class TooLargeError(ValueError):
    """The table would pass a limit."""


def as_float(count: int) -> float:
    """Returns a count of states as a float. One that would overflow is too many anyway, and is cut."""
    return float(min(count, 10**99))


class Size(NamedTuple):
    """The size of a table, in all periods together.

    Attributes:
        cells: the numbers that it holds.
        work: the multiplications that fill it, or other work that takes as long. A billion take about a second.
    """

    cells: float
    work: float

    @classmethod
    def of(cls, problem: Problem, states: float, terms: float) -> "Size":
        """Returns the size of a table with so many states in a period, each a sum of so many terms."""
        cells = states * (1 if problem.long_run else problem.span)
        return cls(cells, cells * terms * (USUAL_SWEEPS if problem.long_run else 1))

    def times(self, limit: "Size") -> float:
        """Returns the share of the limit that it takes, in memory or in time."""
        return max(self.cells / limit.cells, self.work / limit.work)

    def excess_over(self, limit: "Size") -> str | None:
        """Returns a sentence that says by how much the size passes the limit, or None if it fits."""
        if self.cells > limit.cells:
            return f"solving it would take {8e-9 * self.cells:,.3g} GB, above the limit of {8e-9 * limit.cells:.2g} GB"
        if self.work > limit.work:
            return f"solving it would take about {self.work / 1e9:,.3g} s, above the limit of {limit.work / 1e9:g} s"
        return None

    def check(self, limit: "Size") -> None:
        if excess := self.excess_over(limit):
            raise TooLargeError(excess)


# A solver that has a good substitute gives way sooner.
STANDARD_LIMIT = Size(cells=16_000_000, work=3e10)  # the standard system under counts; then fitted values serve
COMPILED_LIMIT = Size(cells=40_000_000, work=2e11)  # the other built-in systems under counts; then a grid serves
EXACT_LIMIT = Size(cells=120_000_000, work=4e10)  # any system under counts; then a grid serves
GRID_LIMIT = Size(cells=80_000_000, work=1e10)  # a grid is as fine as this allows
