"""The answer for a problem that no solution serves: policies can still be scored and compared."""

from typing import NoReturn

from corrlot_env import Problem
from corrlot_env.checks import Floats
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of
from corrlot_env.systems import Dynamics

from .solution import Solution


class Unsolved(Solution):
    serves = Dynamics

    @classmethod
    def declines(cls, problem: Problem) -> str | None:
        return None

    @property
    def why_not_exact(self) -> str:
        return self._reason or f"no solution knows {dynamics_of(self.problem).name}"

    why_no_reference = why_not_exact

    def cost(self) -> NoReturn:
        raise ValueError(f"neither the optimum nor a bound is known: {self.why_not_exact}")

    def orders(self, period: int, state: State) -> NoReturn:
        self.cost()

    def regrets(self, period: int, state: State, orders: Floats) -> NoReturn:
        self.cost()
