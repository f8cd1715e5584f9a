"""The answer for a problem that no solution serves: policies can still be scored and compared."""

from typing import NoReturn

from corrlot_env.checks import Floats
from corrlot_env.observations import State
from corrlot_env.problem import dynamics_of
from corrlot_env.systems import Dynamics

from .solution import Solution


class Unsolved(Solution):
    serves = Dynamics

    @property
    def why_not_exact(self) -> str:
        return self._reason or f"no solution knows {dynamics_of(self.problem).name}"

    why_no_policy = why_not_exact

    def orders(self, period: int, state: State) -> NoReturn:
        raise ValueError(f"no good policy is known: {self.why_no_policy}")

    def regrets(self, period: int, state: State, orders: Floats) -> NoReturn:
        self.orders(period, state)
