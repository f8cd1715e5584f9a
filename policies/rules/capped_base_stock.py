"""The capped base-stock policy, the usual baseline for lost sales with a lead time."""

from typing import Any

import numpy as np

from corrlot_env import checks
from corrlot_env.catalogue import ProblemLike
from corrlot_env.checks import Floats
from corrlot_env.dynamics import Batch, plain_position

from ..base import BuiltIn
from ..tuning import Point, tune


class CappedBaseStock(BuiltIn):
    """Orders the inventory position up to `level`, but never more than `cap` at once.

    A parameter that is not given is tuned by simulation, on episodes that `seed` picks from a stream of
    their own.
    """

    def __init__(
        self, problem: ProblemLike, level: float | None = None, cap: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem)
        problem, mean = self.problem, self.problem.process.mean
        sd = np.sqrt(
            max(problem.process.covariance(0, min(problem.lead_time + 1, problem.horizon)).given(mean).sum(), 0.0)
        )
        highest = (problem.lead_time + 2) * mean.max() + 4 * sd
        axes = [np.linspace(0, highest, 11), [*mean.mean() * np.array([0.7, 0.85, 1, 1.2, 1.5]), highest]]
        steps = [highest / 20, mean.mean() / 8]
        if level is not None:
            axes[0], steps[0] = [checks.number("level", level, signed=True)], 0.0
        if cap is not None:
            axes[1], steps[1] = [checks.number("cap", cap)], 0.0
        self.level, self.cap = tune(problem, self._trial, axes, steps, 6, checks.whole("seed", seed))

    def _trial(self, point: Point, obs: Any) -> Floats:
        self.level, self.cap = point
        return self.act_batch(obs)

    def _orders(self, period: int, obs: Batch) -> Floats:
        return np.minimum(self.level - plain_position(obs), self.cap)
