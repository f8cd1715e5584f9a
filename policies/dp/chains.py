"""For the solvers that work on the chain of a count demand."""

from typing import cast

from corrlot_env import Problem
from corrlot_env.demand.chain import Chain


def has_chain(problem: Problem) -> bool:
    """Whether the demand is a chain that is small enough to tabulate."""
    return isinstance(problem.process, Chain) and problem.process.tabulated


def keeps_selling(problem: Problem) -> bool:
    """Whether any stock is sold in the end. If not, a long run's cost depends on where it starts."""
    return not problem.long_run or problem.process.long_run_mean > 0


def chain(problem: Problem) -> Chain:
    return cast(Chain, problem.process)
