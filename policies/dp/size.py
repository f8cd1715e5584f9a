"""How large a table may be."""

from typing import NamedTuple

from corrlot_env import Problem

USUAL_SWEEPS = 200  # in the long run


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
